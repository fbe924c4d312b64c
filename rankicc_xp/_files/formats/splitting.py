"""Split the rows of a text file into a grid, a few megabytes at a time.

Polars reads all the cells as one column, with a sentinel after each row, so a short or a long
row costs only its own cells. Rectangular blocks are read faster, as ordinary CSV. The standard
library's slow, lenient reader takes over where Polars does not accept the quoting or spacing.
"""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from rankicc_xp._files import limits
from rankicc_xp._files.cells import ROW
from rankicc_xp._files.grid.sparse import AT, TEXT
from rankicc_xp._files.grid.suspect_rows import SEARCHED_ROWS
from rankicc_xp._files.text import is_blank

# A file that holds this character has already been refused as not being text.
_ROW_END = "\0"
_BLOCK_BYTES = 2**22
_BLOCK_CELLS = 2**19
# Polars spends time on each column of a block, which does not pay in wider tables.
_MAX_RECTANGULAR_COLUMNS = 1000


class Split(NamedTuple):
    """Some rows of a file."""

    grid: pl.DataFrame
    # For each row that holds something: its "length" in cells, how many of them are "filled",
    # and its "extent": the position of the last filled one, from 1.
    shapes: pl.DataFrame
    multiline: pl.DataFrame  # the cells that hold a line break
    last_row: int


def split_rows(
    data: bytes, start: int, row: int, delimiter: str, width: int, used: list[int]
) -> Split:
    """Split the text from byte `start`, which follows row number `row`.

    Between the first rows and the last, only the `used` columns and each row's first cell are kept.
    """
    parts: list[Split] = []
    lenient: Iterator[tuple[pl.Series, int]] | None = None
    n_rows = n_cells = 0
    while not parts or start < len(data):
        part = None
        if lenient is None and delimiter != " ":
            end = _end_of_block(data, start)
            block = data[start:end]
            if not block.strip(f"{delimiter}\n".encode()):
                part = _from_cells(
                    pl.Series([_ROW_END]), row + _count(block, "\n") - 1, has_breaks=False
                )
            elif n_rows > 2 * SEARCHED_ROWS and end < len(data) - _BLOCK_BYTES:
                part = _split_rectangular(block, row, delimiter, width, used)
            part = part or _split_ragged(block, row, delimiter)
        if part is None:
            lenient = lenient or _lenient_cells(data, start, row, delimiter)
            cells, end = next(lenient)
            part = _from_cells(cells, row, has_breaks=True)
        if n_rows > 2 * SEARCHED_ROWS and end < len(data) - _BLOCK_BYTES:
            part = part._replace(grid=_keep_used(part.grid, used))
            limits.check_cells(n_cells + part.grid.height * (len(data) - end) / (end - start))
        parts.append(part)
        row, start = part.last_row, end
        n_rows, n_cells = n_rows + part.shapes.height, n_cells + part.grid.height
        limits.check_cells(n_cells)
    grids, shapes, multiline, _ = zip(*parts, strict=True)
    return Split(pl.concat(grids), pl.concat(shapes), pl.concat(multiline), row)


def without_padding(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """Take out the spaces that only align cells, which `csv.reader` would keep or refuse."""
    for line in lines:
        if delimiter == " ":
            yield line.replace("\t", " ").strip(" \n") + "\n"
        else:
            yield line.rstrip(" \n").replace(f'" {delimiter}', f'"{delimiter}') + "\n"


def _keep_used(grid: pl.DataFrame, used: list[int]) -> pl.DataFrame:
    is_used = np.isin(grid[AT].to_numpy(), used)
    if is_used.all():
        return grid
    return grid.filter(is_used | (np.diff(grid[ROW].to_numpy(), prepend=np.uint32(0)) > 0))


def _count(block: bytes, mark: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(mark)))


def _end_of_block(data: bytes, start: int) -> int:
    """Find a line end that is outside quotation marks, if one is near."""
    end = data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(data)
    marks = _count(data[start:end], '"') if data.find(b'"', start, end) >= 0 else 0
    while marks % 2 and end < min(len(data), start + 2 * _BLOCK_BYTES):
        previous, end = end, data.find(b"\n", end) + 1
        marks += data.count(b'"', previous, end)
    return end


def _has_irregular_quotes(block: bytes, delimiter: str) -> bool:
    if b'"' not in block:
        return False
    after_space = (f'{before} "'.encode() in b"\n" + block for before in (delimiter, " ", "\n"))
    return _count(block, '"') % 2 == 1 or (b' "' in block and any(after_space))


def _split_rectangular(
    block: bytes, row: int, delimiter: str, width: int, used: list[int]
) -> Split | None:
    """Take the used columns, one after another, if every line is a row of `width` cells."""
    n_rows = _count(block, "\n")
    is_rectangular = width <= _MAX_RECTANGULAR_COLUMNS and _count(block, delimiter) == n_rows * (
        width - 1
    )
    if not is_rectangular or _has_irregular_quotes(block, delimiter):
        return None
    try:
        names = list(map(str, range(width)))
        # A header fixes the number of columns, which Polars would take from the first row.
        table = pl.read_csv(
            f"{delimiter.join(names)}\n".encode() + block, separator=delimiter, infer_schema=False
        )
    except pl.exceptions.ComputeError:
        return None
    # A delimiter in quotation marks could make up for one that a short row lacks.
    if table.shape != (n_rows, width) or (b'"' in block and table[names[-1]].has_nulls()):
        return None
    rows = pl.int_range(row + 1, row + 1 + n_rows, dtype=pl.UInt32, eager=True).alias(ROW)
    columns = [
        pl.DataFrame([rows, table[:, at].alias(TEXT)]).select(
            ROW, pl.lit(at, pl.UInt32).alias(AT), TEXT
        )
        for at in used
    ]
    spaces = {b'"', b" ", b"\t"} - {delimiter.encode()}
    if block.isascii() and not any(space in block for space in spaces):
        columns = [column.drop_nulls() for column in columns]
    else:
        columns = [column.filter(~is_blank(TEXT)) for column in columns]
    if columns[0].height < n_rows:
        return None
    counts = {name: pl.lit(width, pl.UInt32) for name in ("length", "filled", "extent")}
    return Split(
        pl.concat(columns), rows.to_frame().with_columns(**counts), columns[0][:0], rows[-1]
    )


def _split_ragged(block: bytes, row: int, delimiter: str) -> Split | None:
    if _has_irregular_quotes(block, delimiter):
        return None
    ending = f"{delimiter}{_ROW_END}{delimiter}"
    try:
        # A leading sentinel keeps Polars from skipping empty cells at the start.
        cells = pl.read_csv(
            ending[1:].encode() + block.replace(b"\n", ending.encode()),
            has_header=False,
            separator="\n",
            eol_char=delimiter,
            schema={TEXT: pl.String},
        )[TEXT]
    except pl.exceptions.ComputeError:
        return None
    if cells[-1] != _ROW_END:
        return None
    cells = cells[1:].rechunk()
    has_breaks = b'"' in block and (cells == _ROW_END).sum() < _count(block, "\n")
    if has_breaks:
        cells = cells.str.replace_all(ending, "\n", literal=True)
    return _from_cells(cells, row, has_breaks=has_breaks)


def _lenient_cells(
    data: bytes, start: int, row: int, delimiter: str
) -> Iterator[tuple[pl.Series, int]]:
    """Give the cells of whole rows, and the byte where they end."""
    stream = io.BytesIO(data)
    stream.seek(start)
    lines = without_padding(map(bytes.decode, stream), delimiter)
    cells: list[str] = []
    try:
        for found in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            cells += found
            cells.append(_ROW_END)
            row += 1
            if len(cells) > _BLOCK_CELLS:
                yield pl.Series(cells, dtype=pl.String), stream.tell()
                cells = []
    except csv.Error:
        raise ValueError(
            f"row {row + 1} has a quotation mark that does not close at the end of its cell; "
            'mend it, and write a mark inside a quoted cell as ""'
        ) from None
    yield pl.Series(cells, dtype=pl.String), len(data)


def _from_cells(cells: pl.Series, last_row: int, *, has_breaks: bool) -> Split:
    """Give a row and a position to each cell of a flat list, in which a sentinel ends each row."""
    is_end = cells.eq_missing(_ROW_END)
    is_filled = ~(is_end | cells.to_frame(TEXT).select(is_blank(TEXT)).to_series())
    ends, index = is_end.arg_true().to_numpy(), is_filled.arg_true().to_numpy()
    starts = np.concatenate([np.zeros(1, np.uint32), ends + 1])
    line = np.cumsum(is_end.to_numpy(), dtype=np.uint32)[index]
    at = index - starts[line]
    grid = pl.DataFrame({ROW: line + (last_row + 1), AT: at, TEXT: cells.filter(is_filled)})
    last = np.flatnonzero(np.diff(line, append=np.uint32(len(ends))))
    shape = {
        ROW: line[last] + (last_row + 1),
        "length": (ends - starts[:-1])[line[last]],
        "filled": np.diff(last, prepend=-1).astype(np.uint32),
        "extent": at[last] + 1,
    }
    multiline = grid.filter(pl.col(TEXT).str.contains("\n")) if has_breaks else grid[:0]
    return Split(grid, pl.DataFrame(shape), multiline, last_row + len(ends))
