"""Read the sheets of an OpenDocument workbook, without filling in the empty cells."""

import re
from datetime import datetime, timedelta

import polars as pl

from rankicc_xp._files import limits
from rankicc_xp._files.formats.workbook import (
    Package,
    check_extent,
    local_name,
    refusing_bad_xml,
    wanted_sheets,
)
from rankicc_xp._files.grid.sparse import UNSAVED, GridBuilder
from rankicc_xp._messages import quoted

_CELLS = ("table-cell", "covered-table-cell")
_SPACES = ("s", "tab", "line-break", "p", "h")
# The elements that make up a cell's own text. Any other, such as a comment or a text box, is only
# anchored there.
_TEXT = {*_SPACES, "span", "a", "list", "list-item", "date", "time", "sheet-name", "title"}
# These may hold tables that are not sheets: drawings, and the cached data of links.
_OUTSIDE_SHEETS = ("shapes", "dde-links")
_VALUES = ("boolean-value", "date-value", "string-value")
# How an error is shown, in any language: #DIV/0!, #NV, #¡VALOR! or Err:502.
_ERROR = re.compile(r"#[¡¿]?[^\W\d]|[^\W\d]+:[57]\d\d$")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")

# Cells that are alike and side by side: the first one's position, how many, and what they hold.
Run = tuple[int, int, str, bool]


def read_ods(data: bytes, sheet: str | None) -> dict[str, pl.DataFrame]:
    """Read one sheet, or all."""
    content = _Content()
    with refusing_bad_xml():
        Package(data).parse("content.xml", content.start, content.end, content.add_text)
    names = wanted_sheets(list(content.sheets), sheet)
    return {name: _grid(name, content.sheets[name]) for name in names}


class _Content:
    """Gathers each sheet's filled rows as the file has them, with their counts of repeats."""

    def __init__(self) -> None:
        self.sheets: dict[str, list[tuple[range, list[Run]]]] = {}
        self.sheet: list[tuple[range, list[Run]]] = []
        self.rows, self.at = range(1, 1), 0
        self.runs: list[Run] = []
        self.cell: dict[str, str] | None = None
        self.parts: list[str] = []
        self.has_paragraph = False
        self.ignored_depth = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = local_name(tag)
        is_anchored = self.cell is not None and tag not in _TEXT
        if self.ignored_depth or is_anchored or tag in _OUTSIDE_SHEETS:
            self.ignored_depth += 1
        elif tag in _SPACES:
            self.add_text(" ")
            self.has_paragraph = True
        elif tag in _CELLS:
            self.cell, self.parts, self.has_paragraph = _by_local_name(attributes), [], False
        elif tag == "table-row":
            count = int(_by_local_name(attributes).get("number-rows-repeated", 1))
            self.rows, self.at, self.runs = range(self.rows.stop, self.rows.stop + count), 0, []
        elif tag == "table":
            name = _by_local_name(attributes).get("name", f"Sheet{len(self.sheets) + 1}")
            self.sheet, self.rows = self.sheets.setdefault(name, []), range(1, 1)

    def add_text(self, text: str) -> None:
        if self.cell is not None and not self.ignored_depth:
            self.parts.append(text)

    def end(self, tag: str) -> None:
        tag = local_name(tag)
        if self.ignored_depth:
            self.ignored_depth -= 1
        elif tag in _CELLS and self.cell is not None:
            count = int(self.cell.get("number-columns-repeated", 1))
            text, is_number = _value(self.cell, "".join(self.parts).strip(), self.has_paragraph)
            if text and count > 0:
                self.runs.append((self.at, count, text, is_number))
            self.cell, self.at = None, self.at + max(count, 0)
        elif tag == "table-row" and self.runs and self.rows:
            self.sheet.append((self.rows, self.runs))


def _by_local_name(attributes: dict[str, str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, value in attributes.items():
        # LibreOffice marks an error by a second value-type, in a namespace of its own.
        if local_name(name) not in found or value == "error":
            found[local_name(name)] = value
    return found


def _value(cell: dict[str, str], shown: str, has_paragraph: bool) -> tuple[str, bool]:
    kind = cell.get("value-type")
    # Other programs save an error as the value 0, and only its text tells.
    if kind == "error" or (kind not in (None, "string") and _ERROR.match(shown)):
        return "", False
    if "value" in cell:
        return cell["value"], True
    if duration := _DURATION.fullmatch(cell.get("time-value", "")):
        days, hours, minutes, seconds = (float(part or 0) for part in duration.groups()[1:])
        elapsed = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        return str(datetime(1899, 12, 30) + (-elapsed if duration[1] else elapsed)), False
    text = next((cell[key] for key in _VALUES if key in cell), shown)
    # A formula that gave empty text has no type either, but it has an empty paragraph.
    is_unsaved = "formula" in cell and kind is None and not (text or has_paragraph)
    return UNSAVED if is_unsaved else text, False


def _grid(name: str, sheet: list[tuple[range, list[Run]]]) -> pl.DataFrame:
    for rows, runs in sheet:
        check_extent(name, rows[-1], runs[-1][0] + runs[-1][1])
    count = sum(len(rows) * run[1] for rows, runs in sheet for run in runs)
    if count > limits.SHEET_CELLS:
        raise limits.LimitError(
            f"sheet {quoted(name)} has {count:,} filled cells, past the limit of "
            f"{limits.SHEET_CELLS:,}; save it as CSV"
        )
    cells = GridBuilder()
    for rows, runs in sheet:
        for row in rows:
            for first, repeats, text, is_number in runs:
                for at in range(first, first + repeats):
                    cells.add(row, at, text, is_number)
    return cells.grid()
