"""Split the rows of a text file into a grid, a few megabytes at a time.

Polars reads all the cells as one column, with a mark after each row's last. So a short or a long
row costs only its own cells. The standard library's slower, more lenient reader takes over where
Polars does not accept the quoting or spacing.
"""

import csv
import io
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from rankicc_xp._files import limits
from rankicc_xp._files.cells import ROW
from rankicc_xp._files.grid.sparse import AT, TEXT
from rankicc_xp._files.grid.suspect_rows import SEARCHED_ROWS
from rankicc_xp._files.tidying import is_blank

# A file that holds this character has already been refused as not being text.
_END = "\0"
_BLOCK_BYTES = 2**22
_BLOCK_CELLS = 2**19


class Split(NamedTuple):
    grid: pl.DataFrame
    # For each row that holds something: how many cells it has, how many of them are "filled",
    # and how far those "reach".
    shapes: pl.DataFrame
    broken: pl.DataFrame  # the cells of `grid` that hold a line break
    last_row: int


def split_rows(data: bytes, start: int, row: int, delimiter: str, used: Collection[int]) -> Split:
    """Split the text from byte `start`, which follows row number `row`.

    Between the first rows and the last, only the `used` columns and each row's first cell are kept.
    """
    grids, shapes, broken = [], [], []
    n_rows = n_cells = 0
    for cells, end, has_breaks in _blocks(data, start, row, delimiter):
        grid, shape, count = _as_grid(cells, row)
        broken.append(grid.filter(pl.col(TEXT).str.contains("\n") if has_breaks else False))
        if n_rows > 2 * SEARCHED_ROWS and end < len(data) - _BLOCK_BYTES:
            is_first = np.diff(grid[ROW].to_numpy(), prepend=np.uint32(0)) > 0
            grid = grid.filter(is_first | np.isin(grid[AT].to_numpy(), list(used)))
            limits.check_cells(n_cells + grid.height * (len(data) - end) / (end - start))
        grids.append(grid)
        shapes.append(shape)
        row, start = row + count, end
        n_rows, n_cells = n_rows + shape.height, n_cells + grid.height
        limits.check_cells(n_cells)
    return Split(pl.concat(grids, rechunk=True), pl.concat(shapes), pl.concat(broken), row)


def spaced_out(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """Take out the spaces that only align cells, which `csv.reader` would keep or refuse."""
    for line in lines:
        if delimiter == " ":
            yield line.replace("\t", " ").strip(" \n") + "\n"
        else:
            yield line.rstrip(" \n").replace(f'" {delimiter}', f'"{delimiter}') + "\n"


def _blocks(
    data: bytes, start: int, row: int, delimiter: str
) -> Iterator[tuple[pl.Series, int, bool]]:
    """Give the cells of whole rows, the byte where they end, and whether any has a line break."""
    while start < len(data) and delimiter != " ":
        end = _end_of_block(data, start)
        cells = _quick_cells(data[start:end], delimiter)
        if cells is None:
            break
        n_rows = int((cells == _END).sum())
        has_breaks = n_rows < data.count(b"\n", start, end)
        if has_breaks:
            cells = cells.str.replace_all(f"{delimiter}{_END}{delimiter}", "\n", literal=True)
        yield cells, end, has_breaks
        start, row = end, row + n_rows
    yield from _lenient_blocks(data, start, row, delimiter)


def _end_of_block(data: bytes, start: int) -> int:
    """Find a line end that is outside quotation marks, if one is near."""
    end = data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(data)
    marks = data.count(b'"', start, end)
    while marks % 2 and end < min(len(data), start + 2 * _BLOCK_BYTES):
        previous, end = end, data.find(b"\n", end) + 1
        marks += data.count(b'"', previous, end)
    return end


def _quick_cells(block: bytes, delimiter: str) -> pl.Series | None:
    if b'"' in block and (block.count(b'"') % 2 or _has_space_before_quote(block, delimiter)):
        return None
    ending = f"{delimiter}{_END}{delimiter}".encode()
    try:
        # The mark in front keeps Polars from skipping empty cells at the start.
        cells = pl.read_csv(
            ending[1:] + block.replace(b"\n", ending),
            has_header=False,
            separator="\n",
            eol_char=delimiter,
            schema={TEXT: pl.String},
        )[TEXT]
    except pl.exceptions.ComputeError:
        return None
    return cells[1:].rechunk() if cells[-1] == _END else None


def _has_space_before_quote(block: bytes, delimiter: str) -> bool:
    befores = (delimiter, " ", "\n")
    return b' "' in block and any(f'{before} "'.encode() in b"\n" + block for before in befores)


def _lenient_blocks(
    data: bytes, start: int, row: int, delimiter: str
) -> Iterator[tuple[pl.Series, int, bool]]:
    stream = io.BytesIO(data)
    stream.seek(start)
    lines = spaced_out(map(bytes.decode, stream), delimiter)
    cells: list[str] = []
    try:
        for found in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            cells += found
            cells.append(_END)
            row += 1
            if len(cells) > _BLOCK_CELLS:
                yield pl.Series(cells, dtype=pl.String), stream.tell(), True
                cells = []
    except csv.Error:
        raise ValueError(
            f"row {row + 1} has a quotation mark that does not close at the end of its cell; "
            'mend it, and write a mark inside a quoted cell as ""'
        ) from None
    yield pl.Series(cells, dtype=pl.String), len(data), True


def _as_grid(cells: pl.Series, last_row: int) -> tuple[pl.DataFrame, pl.DataFrame, int]:
    """Return the filled cells, the shapes of their rows, and the count of all rows."""
    is_end = cells.eq_missing(_END)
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
        "reach": at[last] + 1,
    }
    return grid, pl.DataFrame(shape), len(ends)
