"""Build a grid, and take rows and columns from it."""

from typing import Any

import numpy as np
import polars as pl

from rankicc_xp._files import limits
from rankicc_xp._files.cells import ROW, Cells, reindex
from rankicc_xp._files.text import is_blank

# A grid's other columns: the position from 0, the text, and whether it is a stored number that
# is not whole. The last is absent where a file holds nothing but text.
AT, TEXT, IS_FRACTION = "at", "text", "is_fraction"

# The text of a formula that has no saved value. No file can hold this character.
UNSAVED = "\0formula"

_PACKED_CELLS = 2**16

# Rows by their numbers, each with its cells by position.
Rows = dict[int, dict[int, str]]


class GridBuilder:
    """Buffers cells in a list, and flushes them to a frame in batches."""

    def __init__(self) -> None:
        self._cells: list[tuple[int, int, str, bool]] = []
        self._packed: list[pl.DataFrame] = []

    def __len__(self) -> int:
        return _PACKED_CELLS * len(self._packed) + len(self._cells)

    def add(self, row: int, at: int, text: str, is_number: bool) -> None:
        self._cells.append((row, at, text, is_number))
        if len(self._cells) == _PACKED_CELLS:
            self._pack()
            limits.check_cells(len(self))

    def grid(self) -> pl.DataFrame:
        self._pack()
        return in_reading_order(pl.concat(self._packed, rechunk=True))

    def _pack(self) -> None:
        rows, positions, text, is_number = ([cell[k] for cell in self._cells] for k in range(4))
        self._packed.append(make_grid(rows, positions, pl.Series(text, dtype=pl.String), is_number))
        self._cells = []


def make_grid(rows: Any, positions: Any, text: pl.Series, is_number: Any) -> pl.DataFrame:
    """Make the grid of a file whose cells have types, with each number in its shortest form."""
    grid = pl.DataFrame(
        {ROW: np.asarray(rows, np.uint32), AT: np.asarray(positions, np.uint32), TEXT: text}
    )
    written = pl.when(pl.Series(is_number, dtype=pl.Boolean)).then(TEXT)
    number = written.cast(pl.Float64, strict=False)
    whole = pl.when(number == number.floor()).then(number).cast(pl.Int128, strict=False)
    grid = grid.with_columns(
        pl.coalesce(whole.cast(pl.String), number.cast(pl.String), TEXT).alias(TEXT),
        (number.is_finite() & whole.is_null()).fill_null(False).alias(IS_FRACTION),
    ).filter(~is_blank(TEXT))
    return in_reading_order(grid)


def in_reading_order(grid: pl.DataFrame) -> pl.DataFrame:
    """Sort the cells. Of two in one place, the later counts."""
    place = grid[ROW].cast(pl.Int64) * 2**32 + grid[AT]
    if (place.diff() > 0).all():
        return grid
    return grid.unique([ROW, AT], keep="last", maintain_order=True).sort(ROW, AT)


def as_rows(grid: pl.DataFrame) -> Rows:
    rows: Rows = {}
    for row, at, text in grid.select(ROW, AT, TEXT).iter_rows():
        rows.setdefault(row, {})[at] = text
    return rows


def filled_rows(grid: pl.DataFrame) -> pl.Series:
    """Number the rows that hold something."""
    rows = np.maximum.accumulate(grid[ROW].to_numpy())
    return pl.Series(ROW, np.concatenate([rows[:1], rows[1:][rows[1:] > rows[:-1]]]))


def between(grid: pl.DataFrame, first: int, last: int = 2**32 - 1) -> pl.DataFrame:
    """Take the rows from `first` to `last`."""
    return grid[grid[ROW].search_sorted(first) : grid[ROW].search_sorted(last, "right")]


def column_at(grid: pl.DataFrame, at: int, rows: pl.Series) -> pl.Series:
    """Take the text of one column in these rows."""
    cells = grid.filter(pl.col(AT) == at)
    return reindex(cells[TEXT], cells[ROW], rows)


def take_cells(
    grid: pl.DataFrame, positions: dict[str, int], decimal: str | None, *, as_labels: bool = False
) -> Cells:
    """Take named columns end to end."""
    wanted = list(positions.values())
    if len(wanted) == 1:
        cells = grid.filter(grid[AT] == wanted[0])
        columns = np.zeros(cells.height, np.uint32)
    else:
        index = pl.col(AT).replace_strict(
            wanted, range(len(wanted)), default=None, return_dtype=pl.UInt32
        )
        cells = grid.with_columns(index).drop_nulls(AT).sort(AT, maintain_order=True)
        columns = cells[AT].to_numpy()
    text = cells[TEXT]
    if IS_FRACTION in cells.columns and cells[IS_FRACTION].any():
        written = _as_label(text, cells[IS_FRACTION]) if as_labels else _as_number(text, decimal)
        text = written.zip_with(cells[IS_FRACTION], text)
    return Cells(text, list(positions), cells[ROW], columns)


def _as_label(text: pl.Series, is_fraction: pl.Series) -> pl.Series:
    """Write the 15 digits that Excel shows, so that a typed 1.2 is a computed 1.1 + 0.1."""
    shown = {cell: f"{float(cell):.15g}" for cell in text.filter(is_fraction).unique()}
    return text.replace(shown)


def _as_number(text: pl.Series, decimal: str | None) -> pl.Series:
    """Append e0 to stored numbers such as 1.250, so that the point is never read as thousands."""
    has_commas = decimal == "," or text.str.contains(",", literal=True).any()
    doubtful = r"^([^e]*)$" if has_commas else r"^(-?[1-9]\d{0,2}\.\d{3})$"
    return text.str.replace(doubtful, "${1}e0")
