"""Read the sheets of an Excel workbook.

The libraries for this fill the whole rectangle up to the farthest cell, which for one stray cell
can be hundreds of gigabytes. They also cannot tell a formula with no saved value from a blank.
"""

import posixpath
import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache

import polars as pl

from rankicc_xp._files.formats.sheets import Package, check_extent, refusing_faults, wanted_sheets
from rankicc_xp._files.grid.header import HEAD_CELLS, HEAD_ROWS
from rankicc_xp._files.grid.sparse import UNSAVED, GridBuilder

# The number formats for dates and times that every workbook has.
_DATE_FORMATS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59), *range(71, 82)}
# In a format of the workbook's own: quoted text, an escaped character, or a colour or locale.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^]]*\]', re.IGNORECASE)
_ESCAPE = re.compile(r"_x(00[0-7][\dA-Fa-f])_")
# Cells that have only a style, and then empty rows, unless what follows counts its place from them.
_EMPTY = [
    re.compile(rb'(?:<c r="[A-Z]+\d+"(?: [st]="\w+")* ?/>)+(?=</row>|<c r=")'),
    re.compile(rb'(?:<row r="\d+"[^<>]*(?:/>|></row>))+(?=<row r=")'),
]
_TRUE = ("1", "true")

Element = tuple[str, dict[str, str]]


def read_xlsx(data: bytes, sheet: str | None) -> dict[str, pl.DataFrame]:
    """Read one sheet whole, or the first rows of each of several."""
    with refusing_faults():
        book = _Book(Package(data))
    names = wanted_sheets(list(book.sheets), sheet)
    with refusing_faults():
        return {name: _Sheet(book, name).read(whole=len(names) == 1) for name in names}


class _Text:
    """Gathers a value or a string, but not a formula or the phonetic guide of Japanese text."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self.is_open = self.is_phonetic = False

    def add(self, text: str) -> None:
        if self.is_open:
            self.parts.append(text)

    def take(self) -> str:
        text, self.parts = "".join(self.parts), []
        return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text

    def start(self, tag: str) -> None:
        self.is_phonetic |= tag == "rPh"
        self.is_open = tag in ("v", "t") and not self.is_phonetic

    def end(self, tag: str) -> None:
        self.is_phonetic &= tag != "rPh"
        self.is_open = False


class _Book:
    """What the sheets refer to."""

    def __init__(self, package: Package) -> None:
        self.package = package
        links = [link for _, link in self._elements("xl/_rels/workbook.xml.rels", "Relationship")]
        paths = {
            link["Id"]: posixpath.normpath(posixpath.join("/xl", link["Target"])).lstrip("/")
            for link in links
        }
        by_type = {link["Type"].rpartition("/")[2]: paths[link["Id"]] for link in links}
        about = self._elements("xl/workbook.xml", "sheet", "workbookPr", "calcPr")
        self.sheets = {
            sheet["name"]: paths.get(sheet.get("id", ""), "")
            for tag, sheet in about
            if tag == "sheet"
        }
        flags = {key for _, found in about for key, value in found.items() if value in _TRUE}
        self.epoch = datetime(1904, 1, 1) if "date1904" in flags else datetime(1899, 12, 30)
        self.awaits_calculation = "fullCalcOnLoad" in flags
        self.date_styles = self._date_styles(by_type.get("styles", "xl/styles.xml"))
        self.strings = self._strings(by_type.get("sharedStrings", "xl/sharedStrings.xml"))

    def _elements(self, part: str, *tags: str) -> list[Element]:
        found: list[Element] = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            if _bare(tag) in tags:
                found.append((_bare(tag), {_bare(key): value for key, value in attributes.items()}))

        self.package.parse(part, start)
        return found

    def _date_styles(self, part: str) -> set[str]:
        if part not in self.package:
            return set()
        is_date = dict.fromkeys(map(str, _DATE_FORMATS), True)
        styles: list[bool] = []
        for tag, found in self._elements(part, "numFmt", "cellXfs", "xf"):
            if tag == "numFmt":
                code = _LITERAL.sub("", found.get("formatCode", ""))
                is_date[found["numFmtId"]] = bool(re.search("(?i)[dmyhs]", code))
            elif tag == "cellXfs":
                styles = []  # Those before it belong to named styles.
            else:
                styles.append(is_date.get(found.get("numFmtId", ""), False))
        return {str(index) for index, shows_date in enumerate(styles) if shows_date}

    def _strings(self, part: str) -> list[str]:
        strings: list[str] = []
        text = _Text()

        def end(tag: str) -> None:
            text.end(_bare(tag))
            if _bare(tag) == "si":
                strings.append(text.take())

        if part in self.package:
            self.package.parse(part, lambda tag, _: text.start(_bare(tag)), end, text.add)
        return strings


class _Sheet:
    def __init__(self, book: _Book, name: str) -> None:
        self.book, self.name = book, name
        self.cells, self.text = GridBuilder(), _Text()
        self.row = self.column = 0
        self.cell: dict[str, str] = {}
        self.is_formula = False
        self.zero_formulas: list[tuple[int, int]] = []
        self.was_calculated = not book.awaits_calculation

    def read(self, *, whole: bool) -> pl.DataFrame:
        part = self.book.sheets[self.name]
        if part:
            is_enough = None if whole else self._has_head
            self.book.package.parse(
                part, self._start, self._end, self.text.add, is_enough=is_enough, idle=_EMPTY
            )
        # Programs that cannot calculate save 0 for every formula, and ask for a calculation.
        for row, column in [] if self.was_calculated else self.zero_formulas:
            self.cells.add(row, column - 1, UNSAVED, False)
        return self.cells.grid()

    def _has_head(self) -> bool:
        return len(self.cells) > HEAD_CELLS or (len(self.cells) > 0 and self.row > 5 * HEAD_ROWS)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = _bare(tag)
        if tag == "c":
            self.cell, self.is_formula = attributes, False
            # A cell or row that does not say where it is follows the one before.
            if place := attributes.get("r"):
                letters = place.rstrip("0123456789")
                self.row, self.column = int(place[len(letters) :]), _column_number(letters)
            else:
                self.column += 1
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "f":
            self.is_formula = True
        else:
            self.text.start(tag)

    def _end(self, tag: str) -> None:
        tag = _bare(tag)
        if tag != "c":
            self.text.end(tag)
            return
        text, kind = self.text.take(), self.cell.get("t", "n")
        if self.is_formula:
            if text == "0":
                self.zero_formulas.append((self.row, self.column))
            elif text:
                self.was_calculated = True
            elif kind != "str":
                text, kind = UNSAVED, "str"
        if not text or kind == "e":
            return
        if kind == "s":
            text = self.book.strings[int(text)]
        elif kind == "b":
            text = str(text in _TRUE).lower()
        elif kind == "n" and self.cell.get("s", "0") in self.book.date_styles:
            with suppress(OverflowError, ValueError):
                elapsed = timedelta(milliseconds=round(float(text) * 86_400_000))
                text, kind = str(self.book.epoch + elapsed), "d"
        check_extent(self.name, self.row, self.column)
        self.cells.add(self.row, self.column - 1, text, kind == "n")


@cache
def _bare(name: str) -> str:
    """Drop the prefix of a namespace."""
    return name.rpartition(":")[2]


@cache
def _column_number(letters: str) -> int:
    """A is 1, and AA is 27."""
    digits = (ord(letter) - ord("A") + 1 for letter in reversed(letters[:8].upper()))
    return sum(digit * 26**place for place, digit in enumerate(digits))
