"""What all workbooks share: choosing the sheet, its limits, and reading zipped XML."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from xml.parsers import expat

import polars as pl

from rankicc_xp._files import limits
from rankicc_xp._files.cells import RawTable
from rankicc_xp._files.columns import choose_columns
from rankicc_xp._files.grid.data_rows import make_table
from rankicc_xp._files.grid.header import find_header, head_of, padded, with_second_row
from rankicc_xp._files.grid.sparse import AT
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.source import refusing_bad_archive
from rankicc_xp._files.text import fold
from rankicc_xp._messages import listing, note, quoted

UNREADABLE = "the file is not a workbook that can be read: it may be damaged or have a password"

_BLOCK_BYTES = 2**20

# Gives the grid of the sheet that is named, or else at least the first rows of every sheet.
Reader = Callable[[bytes, str | None], dict[str, pl.DataFrame]]


def read_workbook(data: bytes, read: Reader, settings: Settings) -> RawTable:
    """Read the requested columns of an Excel or OpenDocument workbook."""
    sheets = read(data, settings.sheet)
    name = _choose_sheet(sheets, settings)
    grid = sheets[name] if len(sheets) == 1 else read(data, name)[name]
    head = head_of(grid, settings)
    header = with_second_row(find_header(head, settings), head, settings)
    header = padded(header, int(grid[AT].to_numpy().max()) + 1)
    return make_table(grid, header, choose_columns(header, settings), settings)


def _choose_sheet(sheets: dict[str, pl.DataFrame], settings: Settings) -> str:
    found = {
        name: find_header(head_of(grid, settings), settings).count_found(settings.names)
        for name, grid in sheets.items()
        if not grid.is_empty()
    }
    if not found:
        raise ValueError(f"there are no cells in sheet {listing(list(sheets))}".strip())
    most = max(found.values())
    best = [name for name, count in found.items() if count == most]
    if len(best) > 1:
        problem = "several sheets have" if most == len(settings.names) else "no sheet has all"
        raise ValueError(f"{problem} these columns; choose one with --sheet: {listing(best, 12)}")
    if len(found) > 1:
        note(f"reading sheet {quoted(best[0])}; --sheet chooses another")
    return best[0]


def wanted_sheets(names: Sequence[str], wanted: str | None) -> Sequence[str]:
    """Take the sheet of ``--sheet``, or else all."""
    if wanted is None:
        return names
    for name in [wanted, *names]:
        if name in names and fold(name) == fold(wanted):
            return [name]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return [names[int(wanted) - 1]]
    raise ValueError(f"no sheet {quoted(wanted)}; --sheet takes one of {listing(names, 12)}")


def check_extent(sheet: str, row: int, column: int) -> None:
    """Refuse a filled cell that lies outside the largest sheet. Both count from 1."""
    if not (0 < row <= limits.SHEET_ROWS and 0 < column <= limits.SHEET_COLUMNS):
        raise limits.LimitError(
            f"sheet {quoted(sheet)} has a cell in row {row:,} and column {column:,}, past the "
            f"limit of {limits.SHEET_ROWS:,} rows and {limits.SHEET_COLUMNS:,} columns; "
            "delete it, or save the sheet as CSV"
        )


@contextmanager
def refusing_bad_xml() -> Iterator[None]:
    """Turn whatever malformed XML leads to into one refusal."""
    try:
        yield
    except limits.LimitError:
        raise
    except (expat.ExpatError, LookupError, ValueError, OverflowError, RuntimeError) as error:
        raise ValueError(f"{UNREADABLE} ({error})") from None


class Package:
    """The XML parts of a zipped workbook, which are read as streams."""

    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        members = self._archive.infolist()
        self._parts = {member.filename.lower().replace("\\", "/"): member for member in members}
        self._expanded = 0

    def __contains__(self, part: str) -> bool:
        return part.lower() in self._parts

    def parse(
        self,
        part: str,
        start: Callable[[str, dict[str, str]], None],
        end: Callable[[str], None] | None = None,
        text: Callable[[str], None] | None = None,
        *,
        is_done: Callable[[], bool] | None = None,
        skipped: Sequence[re.Pattern[bytes]] = (),
    ) -> None:
        """Call the handlers for each tag and text, to the part's end or until `is_done`.

        What matches a `skipped` pattern is cut out before parsing, for speed.
        """
        member = self._parts[part.lower()]
        if is_done is None:
            limits.check_expanded(self._expanded + member.file_size)
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = text
        parser.EntityDeclHandler = _refuse_entity
        with refusing_bad_archive(), self._archive.open(member) as stream:
            last_tag = 0
            while block := stream.read(_BLOCK_BYTES):
                self._expanded += len(block)
                limits.check_expanded(self._expanded)
                last_tag = 0 if b"<" in block else last_tag + len(block)
                if last_tag > limits.LINE_BYTES:
                    raise limits.too_long("a cell of the workbook")
                for pattern in skipped:
                    block = pattern.sub(b"", block)
                parser.Parse(block)
                if is_done is not None and is_done():
                    return
        parser.Parse(b"", True)


@cache
def local_name(name: str) -> str:
    """Drop the namespace prefix of an XML name, which each writer is free to choose."""
    return name.rpartition(":")[2]


def _refuse_entity(*_: object) -> None:
    raise expat.ExpatError("it declares an XML entity")
