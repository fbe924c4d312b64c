"""The limits that the manual states. Each is checked before the memory is taken."""

import psutil

EXPANDED_BYTES = 10**9
LINE_BYTES, LINE_CELLS = 32 * 10**6, 2 * 10**6
SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384
SHEET_CELLS = 50 * 10**6

# The least that a cell costs on its way to a result.
_BYTES_PER_CELL = 48


class LimitError(ValueError):
    """A file is past a limit, which is no sign of damage."""


def memory() -> int:
    return psutil.virtual_memory().total


def check_cells(count: float) -> None:
    """Refuse what cannot fit, since Polars ends the process when memory runs out."""
    if count * _BYTES_PER_CELL > memory():
        raise MemoryError(
            f"about {count:,.0f} cells are too many for this machine's {memory() / 1e9:.0f} GB of "
            "memory; choose fewer columns, or read the file in Python as a lazy frame"
        )


def check_expanded(size: float) -> None:
    if size > EXPANDED_BYTES:
        raise LimitError(
            f"the file expands to more than the limit of {EXPANDED_BYTES / 1e9:g} GB; "
            "unpack it first, or save a workbook's sheet as CSV"
        )


def too_long(what: str) -> LimitError:
    return LimitError(
        f"{what} is longer than the limit of {LINE_BYTES / 1e6:g} MB; "
        "check that the file is a table"
    )
