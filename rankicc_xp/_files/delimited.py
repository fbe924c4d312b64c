"""Read CSV and its relatives into cells of text.

Polars reads the rows. The standard library's slower, more lenient reader looks at the first
lines, and rewrites a file whose quoting or spacing Polars does not take.
"""

from __future__ import annotations

import csv
import io
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import polars as pl

from rankicc_xp._files.cells import ROW, Table, number_rows, row_numbers
from rankicc_xp._files.encoding import to_utf8
from rankicc_xp._files.grid import data_rows
from rankicc_xp._files.header import HEAD_ROWS, Header, choose_columns, find_header
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.tidying import is_blank
from rankicc_xp._messages import counted, note, warn

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"

# Polars pads a short row without a trace. A last cell put on every line shows where it ended;
# a file that holds this character has already been refused as not being text.
_END = "\0"
_LENGTH = " length"


def read_delimited(data: bytes, settings: Settings) -> Table:
    """Read the requested columns of a text file."""
    expected = [*settings.names, *(category for order in settings.order for category in order)]
    data = _plain_line_ends(to_utf8(data, settings.encoding, expected))
    csv.field_size_limit(2**31 - 1)
    lines = [
        line.decode() for line in islice(io.BytesIO(data), HEAD_ROWS + (settings.header_row or 0))
    ]
    delimiter, header = _find_layout(lines, settings)
    reader = _lenient_reader(lines, delimiter)
    for _ in islice(reader, header.row):
        pass
    body = data[len("".join(lines[: reader.line_num]).encode()) :]
    if _has_row_names(next(reader, []), body, delimiter, header):
        note("the header is one name short, so the first column was taken as R's row names")
        header = replace(header, names=["", *header.names])
    columns = choose_columns(header, settings)
    if not body:
        raise ValueError("the file has a header but no rows of data")

    grid = number_rows(_split(body, delimiter, header), header.row + 1, settings.skip_rows)
    _check_lengths(grid, delimiter, header)
    grid = grid.select(ROW, *map(str, range(len(header.names))))
    return Table(data_rows(grid, header, columns, settings), columns, delimiter)


def _plain_line_ends(data: bytes) -> bytes:
    # The second round is for text that was converted twice, whose lines end in CR CR LF.
    for line_end in (b"\r\n", b"\r\n", b"\r"):
        if b"\r" in data:
            data = data.replace(line_end, b"\n")
    if data.endswith(b"\n") and not data.endswith(b"\n\n"):
        return data
    # Some old Windows programs end a file with Ctrl-Z.
    return data.rstrip(b"\n\x1a") + b"\n"


def _lenient_reader(lines: list[str], delimiter: str) -> Reader:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip(" \n") + "\n" for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_layout(lines: list[str], settings: Settings) -> tuple[str, Header]:
    """Choose the delimiter under which some row holds the requested names."""

    def layout(delimiter: str) -> tuple[str, Header]:
        return delimiter, find_header(list(_lenient_reader(lines, delimiter)), settings)

    def merit(candidate: tuple[str, Header]) -> tuple[int, int, bool]:
        delimiter, header = candidate
        lengths = [len(row) for row in _lenient_reader(lines, delimiter)]
        rows_that_fit = lengths.count(len(header.names)) if len(header.names) > 1 else 0
        # Commas may be decimal marks, so they lose a tie.
        return header.found, rows_that_fit, rows_that_fit > 0 and delimiter != ","

    if settings.delimiter is not None:
        return layout(settings.delimiter)
    best = max(map(layout, _DELIMITERS), key=merit)
    if best[1].found == 0:
        # Spaces come last, because they also split a title into what looks like names.
        return max(best, layout(" "), key=lambda candidate: merit(candidate)[:2])
    return best


def _has_row_names(first_row: list[str], body: bytes, delimiter: str, header: Header) -> bool:
    """Recognise ``write.table``, which starts each row with a quoted name that has no header."""
    if len(first_row) != len(header.names) + 1 or not body.startswith(b'"') or not first_row[-1]:
        return False
    lines = [line.decode() for line in islice(io.BytesIO(body), HEAD_ROWS)]
    rows = list(_lenient_reader(lines, delimiter))
    names = {row[0] for row in rows if len(row) == len(first_row) and row[0].isdigit()}
    return len(names) == len(rows)


def _split(body: bytes, delimiter: str, header: Header) -> pl.DataFrame:
    """Split rows into text columns "0", "1", ..., with each row's count of cells in `_LENGTH`."""
    if delimiter != " " and not _has_space_before_quote(body, delimiter):
        try:
            return _read_with_polars(body, delimiter, header)
        except pl.exceptions.ComputeError:
            pass
    return _read_with_polars(_rewrite(body, delimiter, header), ",", header)


def _has_space_before_quote(body: bytes, delimiter: str) -> bool:
    # The quickest searches come first, and rule out nearly every file.
    if b'"' not in body or b" " not in body or b' "' not in body:
        return False
    return any(f'{before} "'.encode() in body for before in (delimiter, " ", "\n"))


def _rewrite(body: bytes, delimiter: str, header: Header) -> bytes:
    """Rewrite loosely quoted or space-separated text as standard CSV."""
    lines = body.decode().removesuffix("\n").split("\n")
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    else:
        lines = [line.rstrip(" ").replace(f'" {delimiter}', f'"{delimiter}') for line in lines]
    reader = csv.reader(
        (f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rewritten = io.StringIO()
    writer = csv.writer(rewritten, lineterminator="\n")
    row = header.row + 1
    try:
        for cells in reader:
            writer.writerow(cells)
            row += 1
    except csv.Error:
        raise ValueError(
            f"row {row} has a quotation mark that does not close at the end of its cell; "
            'mend it, and write a mark inside a quoted cell as ""'
        ) from None
    return rewritten.getvalue().encode()


def _read_with_polars(body: bytes, delimiter: str, header: Header) -> pl.DataFrame:
    ending = f"{delimiter}{_END}\n"
    marked = body.replace(b"\n", ending.encode())
    width = len(header.names)
    spare = 1
    while True:
        grid = pl.read_csv(
            marked,
            has_header=False,
            separator=delimiter,
            schema=dict.fromkeys(map(str, range(width + spare)), pl.String),
            missing_columns="insert",
            extra_columns="ignore",
            truncate_ragged_lines=True,
        )
        if grid[str(width)].eq_missing(_END).all():
            grid = grid.with_columns(pl.lit(width).alias(_LENGTH))
            break
        ends = (pl.when(pl.col(name) == _END).then(int(name)) for name in grid.columns)
        lengths = grid.select(pl.coalesce(ends)).to_series()
        if not lengths.has_nulls():
            ended = [str(length) for length in lengths.unique()]
            grid = grid.with_columns(pl.col(ended).replace(_END, None), lengths.alias(_LENGTH))
            break
        if spare > len(marked):
            raise pl.exceptions.ComputeError("a row has no end")
        spare *= 4
    if len(marked) - len(body) != 2 * grid.height:
        grid = grid.with_columns(pl.col(pl.String).str.replace_all(ending, "\n", literal=True))
        _check_line_breaks(grid, delimiter, header)
    return grid


def _check_line_breaks(grid: pl.DataFrame, delimiter: str, header: Header) -> None:
    """Two stray quotation marks make one cell of all the rows between them."""
    cells = pl.col(pl.String)
    swallows = cells.str.contains("\n", literal=True) & (
        cells.str.count_matches(delimiter, literal=True)
        >= (len(header.names) - 1) * cells.str.count_matches("\n", literal=True)
    )
    rows = grid.select(pl.any_horizontal(swallows)).to_series().arg_true() + header.row + 1
    if len(rows):
        warn(
            f"a quoted cell in {row_numbers(rows)} runs over several lines that look like rows "
            "of data; if they are, remove the stray quotation marks"
        )


def _check_lengths(grid: pl.DataFrame, delimiter: str, header: Header) -> None:
    """Refuse or report rows whose cells may have slipped into other columns."""
    width = len(header.names)
    uneven = grid.filter(pl.col(_LENGTH) != width)
    if uneven.is_empty():
        return
    cells = [name for name in grid.columns if name not in (ROW, _LENGTH)]
    overflowing = uneven.filter(~pl.all_horizontal(map(is_blank, cells[width:])))
    if not overflowing.is_empty():
        row, length = overflowing.select(ROW, _LENGTH).row(0)
        raise ValueError(
            f"row {row} has {length} cells but the header has {width}; a cell that holds the "
            f"delimiter {delimiter!r} needs quotation marks. Mend the row, or give --delimiter, "
            f"--header-row or --skip-rows {row}"
        )
    # A line with one cell is a note, and nothing in it can have slipped.
    uneven = uneven.filter(pl.sum_horizontal(~is_blank(name) for name in cells) > 1)
    named = max((at for at, name in enumerate(header.names, 1) if name), default=width)
    short = uneven.filter(pl.col(_LENGTH) < named)[ROW]
    if len(short) and delimiter == " ":
        raise ValueError(
            f"row {short[0]} has fewer cells than the header, and spaces do not show which is "
            f"missing; write NA there, or give --skip-rows {short[0]}"
        )
    if len(short):
        warn(
            f"{counted(len(short), 'row')} ({row_numbers(short)}) with fewer cells than the "
            "header: the last columns were taken as empty; check that no cell is out of place"
        )
    usual = max(width, grid[_LENGTH].mode().max())  # type: ignore[type-var]
    long = uneven.filter(pl.col(_LENGTH) > usual)[ROW]
    if len(long):
        warn(
            f"{counted(len(long), 'row')} ({row_numbers(long)}) with more cells than the others, "
            f"the last of them empty; check that no unquoted {delimiter!r} has split a cell"
        )
