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

from rankicc_xp._files.formats.workbook import (
    Package,
    check_extent,
    local_name,
    refusing_bad_xml,
    wanted_sheets,
)
from rankicc_xp._files.grid.header import HEAD_CELLS, HEAD_ROWS
from rankicc_xp._files.grid.sparse import UNSAVED, GridBuilder

# The number formats for dates and times that every workbook has.
_DATE_FORMATS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59), *range(71, 82)}
# In a format of the workbook's own: quoted text, an escaped character, or a colour or locale.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^]]*\]', re.IGNORECASE)
_ESCAPE = re.compile(r"_x([\dA-Fa-f]{4})_")
# Styled empty cells and empty rows, cut out before parsing if what follows has its own reference.
_EMPTY = [
    re.compile(rb'(?:<c r="[A-Z]+\d+"(?: [st]="\w+")* ?/>)+(?=</row>|<c r=")'),
    re.compile(rb'(?:<row r="\d+"[^<>]*(?:/>|></row>))+(?=<row r=")'),
]
_TRUE = ("1", "true")

Element = tuple[str, dict[str, str]]


def read_xlsx(data: bytes, sheet: str | None) -> dict[str, pl.DataFrame]:
    """Read one sheet whole, or the first rows of each of several."""
    with refusing_bad_xml():
        book = _Book(Package(data))
    names = wanted_sheets(list(book.sheets), sheet)
    with refusing_bad_xml():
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
        return _unescape(text) if "_x" in text else text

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
        root = dict(self._relationships("").values())
        main = root.get("officeDocument", "xl/workbook.xml")
        links = self._relationships(main)
        by_type = dict(links.values())
        about = self._elements(main, "sheet", "workbookPr", "calcPr")
        self.sheets = {
            _unescape(sheet["name"]): links[sheet["id"]][1] if sheet.get("id") in links else ""
            for tag, sheet in about
            if tag == "sheet"
        }
        flags = {key for _, found in about for key, value in found.items() if value in _TRUE}
        self.epoch = datetime(1904, 1, 1) if "date1904" in flags else datetime(1899, 12, 30)
        self.awaits_calculation = "fullCalcOnLoad" in flags
        self.date_styles = self._date_styles(by_type.get("styles", "xl/styles.xml"))
        self.strings = self._strings(by_type.get("sharedStrings", "xl/sharedStrings.xml"))

    def _relationships(self, part: str) -> dict[str, tuple[str, str]]:
        """Give the type and path of each part that `part` refers to; "" is the package itself."""
        folder, name = posixpath.split(part)
        listed = posixpath.join(folder, "_rels", f"{name}.rels")
        if not part and listed not in self.package:
            return {}
        return {
            link["Id"]: (
                link["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join("/", folder, link["Target"])).lstrip("/"),
            )
            for _, link in self._elements(listed, "Relationship")
        }

    def _elements(self, part: str, *tags: str) -> list[Element]:
        found: list[Element] = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            if local_name(tag) in tags:
                found.append(
                    (local_name(tag), {local_name(key): value for key, value in attributes.items()})
                )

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
            text.end(local_name(tag))
            if local_name(tag) == "si":
                strings.append(text.take())

        if part in self.package:
            self.package.parse(part, lambda tag, _: text.start(local_name(tag)), end, text.add)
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
            is_done = None if whole else self._has_head
            self.book.package.parse(
                part, self._start, self._end, self.text.add, is_done=is_done, skipped=_EMPTY
            )
        # Programs that cannot calculate save 0 for every formula, and ask for a calculation.
        for row, column in [] if self.was_calculated else self.zero_formulas:
            self.cells.add(row, column - 1, UNSAVED, False)
        return self.cells.grid()

    def _has_head(self) -> bool:
        return len(self.cells) > HEAD_CELLS or (len(self.cells) > 0 and self.row > 5 * HEAD_ROWS)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = local_name(tag)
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
        tag = local_name(tag)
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


def _unescape(text: str) -> str:
    """Decode each ``_xHHHH_``, a UTF-16 code unit, and join the surrogate pairs."""
    units = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


@cache
def _column_number(letters: str) -> int:
    """A is 1, and AA is 27."""
    digits = (ord(letter) - ord("A") + 1 for letter in reversed(letters[:8].upper()))
    return sum(digit * 26**place for place, digit in enumerate(digits))
