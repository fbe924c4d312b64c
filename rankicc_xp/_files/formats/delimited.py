"""Read CSV and its relatives: find the delimiter and the header, and check that rows fit it."""

import csv
import io
import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from rankicc_xp._files import limits
from rankicc_xp._files.cells import ROW, RawTable, is_skipped, row_numbers, skip_rows_flag
from rankicc_xp._files.columns import Header, choose_columns
from rankicc_xp._files.formats.encoding import to_utf8
from rankicc_xp._files.formats.splitting import split_rows, without_padding
from rankicc_xp._files.grid.data_rows import make_table
from rankicc_xp._files.grid.header import (
    HEAD_CELLS,
    HEAD_ROWS,
    find_header,
    padded,
    with_second_row,
)
from rankicc_xp._files.grid.sparse import TEXT, Rows
from rankicc_xp._files.settings import Settings
from rankicc_xp._messages import counted, note, warn

_DELIMITERS = ",;\t|"
_LINE_ENDS = b"\n\r"
_HEAD_BYTES = 10 * HEAD_CELLS
_MIN_LINES = 4


class _Layout(NamedTuple):
    """The first lines as one delimiter splits them."""

    delimiter: str
    rows: list[list[str]]
    ends: list[int]  # the count of lines up to the end of each row, from that of row 0
    head: Rows
    header: Header


def read_delimited(data: bytes, settings: Settings) -> RawTable:
    """Read the requested columns of a text file."""
    _check_line_lengths(data)
    data = _plain_line_ends(to_utf8(data, settings))
    csv.field_size_limit(2**31 - 1)
    lines = _first_lines(data, settings.header_row or 0)
    delimiter, rows, ends, head, header = _find_layout(lines, settings)
    if header.names and header.row:
        header = padded(header, len(rows[header.row - 1]))
        if _has_row_names(rows[header.row :], lines[ends[header.row] :], delimiter, header):
            note("the header is one name short, so the first column was taken as R's row names")
            header = replace(header, names=["", *header.names])
    elif header.names:
        header = padded(header, max(map(len, rows)))
    header = with_second_row(header, head, settings)
    columns = choose_columns(header, settings)

    start = len("".join(lines[: ends[header.row]]).encode())
    used = sorted({0, *columns.positions.values()})
    body = split_rows(data, start, header.row, delimiter, len(header.names), used)
    _check_line_breaks(body.multiline, delimiter, header)
    _check_lengths(body.shapes.filter(~is_skipped(settings.skip_rows)), delimiter, header)
    table = make_table(body.grid, header, columns, settings, body.last_row)
    return replace(table, delimiter=delimiter)


def _check_line_lengths(data: bytes) -> None:
    """Check the limits on a line. Stride over the file, and examine only lines that long."""
    start, stride = 0, min(limits.LINE_BYTES, limits.LINE_CELLS - 1)
    while (stop := start + stride + 1) <= len(data):
        end = data.rfind(b"\n", start, stop) + 1 or data.rfind(b"\r", start, stop) + 1
        if not end:
            end = min(len(data), start + limits.LINE_BYTES + 1)
            for mark in _LINE_ENDS:
                end = found if (found := data.find(mark, stop, end)) >= 0 else end
            line = data[start:end]
            if len(line) > limits.LINE_BYTES:
                raise limits.too_long(_line_at(data, start))
            counts = [line.count(mark) + 1 for mark in _DELIMITERS.encode()]
            if max(*counts, len(line.split(None, limits.LINE_CELLS))) > limits.LINE_CELLS:
                raise limits.LimitError(
                    f"{_line_at(data, start)} has more than the limit of {limits.LINE_CELLS:,} "
                    "cells; check that the file is a table, or split its columns over several files"
                )
            end += 1
        start = end


def _line_at(data: bytes, start: int) -> str:
    return f"line {max(data.count(mark, 0, start) for mark in _LINE_ENDS) + 1}"


def _plain_line_ends(data: bytes) -> bytes:
    # The second round is for text that was converted twice, whose lines end in CR CR LF.
    for line_end in (b"\r\n", b"\r\n", b"\r"):
        if b"\r" in data:
            data = data.replace(line_end, b"\n")
    if data.endswith(b"\n") and not data.endswith(b"\n\n"):
        return data
    # Some old Windows programs end a file with Ctrl-Z.
    return data.rstrip(b"\n\x1a") + b"\n"


def _first_lines(data: bytes, skipped: int) -> list[str]:
    stream, lines = io.BytesIO(data), []
    for line in stream:
        lines.append(line.decode())
        count = len(lines) - skipped
        if count >= HEAD_ROWS or (count >= _MIN_LINES and stream.tell() > _HEAD_BYTES):
            break
    return lines


def _find_layout(lines: list[str], settings: Settings) -> _Layout:
    """Choose the delimiter under which some row holds the requested names."""

    def layout(delimiter: str) -> _Layout:
        reader = csv.reader(
            without_padding(lines, delimiter), delimiter=delimiter, skipinitialspace=True
        )
        rows, ends, head = [], [0], {}
        for row, cells in enumerate(reader, 1):
            rows.append(cells)
            ends.append(reader.line_num)
            if filled := {at: cell for at, cell in enumerate(cells) if cell.strip()}:
                head[row] = filled
        return _Layout(delimiter, rows, ends, head, find_header(head, settings))

    def score(candidate: _Layout) -> tuple[int, int, bool]:
        header, lengths = candidate.header, [len(row) for row in candidate.rows]
        width = lengths[header.row - 1] if header.row and header.names else len(header.names)
        rows_that_fit = lengths.count(width) if width > 1 else 0
        # Commas may be decimal marks, so they lose a tie.
        wins_tie = rows_that_fit > 0 and candidate.delimiter != ","
        return header.count_found(settings.names), rows_that_fit, wins_tie

    if settings.delimiter is not None:
        return layout(settings.delimiter)
    present = [mark for mark in _DELIMITERS if any(mark in line for line in lines)]
    best = max(map(layout, present or ","), key=score)
    if score(best)[0] == 0 or not present:
        # Spaces come last, because they also split a title into what looks like names.
        return max(best, layout(" "), key=lambda candidate: score(candidate)[:2])
    return best


def _has_row_names(rows: list[list[str]], lines: list[str], delimiter: str, header: Header) -> bool:
    """Recognise ``write.table``, which starts each row with a name that has no header."""
    rows = [row for row in rows if row]
    names = {row[0] for row in rows if len(row) == len(header.names) + 1}
    if len(names) < max(len(rows), 2) or not any(row[-1] for row in rows):
        return False
    if delimiter not in ", " or lines[0].startswith('"'):
        return True
    # A comma or a space may also have split a name or a number in two.
    if not all(map(str.isdigit, names)):
        return False
    return delimiter == " " or not all(map(_may_have_decimal_comma, rows))


def _may_have_decimal_comma(row: list[str]) -> bool:
    return any(re.fullmatch(r"-?[\d.]+,\d+", f"{left},{right}") for left, right in pairwise(row))


def _check_line_breaks(cells: pl.DataFrame, delimiter: str, header: Header) -> None:
    """Warn of quoted cells that seem to hold whole rows, as two stray quotation marks cause."""
    delimiters, breaks = (
        pl.col(TEXT).str.count_matches(mark, literal=True) for mark in (delimiter, "\n")
    )
    rows = cells.filter(delimiters >= (len(header.names) - 1) * breaks)[ROW].unique().sort()
    if len(rows):
        warn(
            f"a quoted cell in {row_numbers(rows)} runs over several lines that look like rows "
            "of data; if they are, remove the stray quotation marks"
        )


def _check_lengths(shapes: pl.DataFrame, delimiter: str, header: Header) -> None:
    """Refuse or report rows whose cells may have slipped into other columns."""
    width, length = len(header.names), pl.col("length")
    uneven = shapes.filter(length != width)
    if uneven.is_empty():
        return
    overflowing = uneven.filter(pl.col("extent") > width)
    if not overflowing.is_empty():
        row, count = overflowing.select(ROW, length).row(0)
        skip = skip_rows_flag(overflowing[ROW]) if 2 * overflowing.height < shapes.height else ""
        raise ValueError(
            f"row {row} has {count} cells but the header has {width}; a cell that holds the "
            f"delimiter {delimiter!r} needs quotation marks. Mend the row, or give "
            f"{skip or '--delimiter or --header-row'}"
        )
    # A line with one cell is a note, and nothing in it can have slipped.
    uneven = uneven.filter(pl.col("filled") > 1)
    named = max((at for at, name in enumerate(header.names, 1) if name), default=width)
    short = uneven.filter(length < named)[ROW]
    if len(short) and delimiter == " ":
        raise ValueError(
            f"row {short[0]} has fewer cells than the header, and spaces do not show which is "
            f"missing; write NA there, or give {skip_rows_flag(short) or '--skip-rows'}"
        )
    if len(short):
        warn(
            f"{counted(len(short), 'row')} ({row_numbers(short)}) with fewer cells than the "
            "header: the last columns were taken as empty; check that no cell is out of place"
        )
    usual = max(width, shapes["length"].mode().to_numpy().max())
    long = uneven.filter(length > usual)[ROW]
    if len(long):
        warn(
            f"{counted(len(long), 'row')} ({row_numbers(long)}) with more cells than the others, "
            f"the last of them empty; check that no unquoted {delimiter!r} has split a cell"
        )
