"""Read the sheets of an OpenDocument workbook, without filling in the empty cells."""

import re
from datetime import datetime, timedelta

import polars as pl

from rankicc_xp._files import limits
from rankicc_xp._files.formats.sheets import Package, check_extent, refusing_faults, wanted_sheets
from rankicc_xp._files.grid.sparse import UNSAVED, GridBuilder
from rankicc_xp._messages import quoted

_CELLS = ("table:table-cell", "table:covered-table-cell")
_SPACES = ("text:s", "text:tab", "text:line-break", "text:p")
_VALUES = ("office:boolean-value", "office:date-value", "office:string-value")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")

# Cells that are alike and side by side: the first one's position, how many, and what they hold.
Run = tuple[int, int, str, bool]


def read_ods(data: bytes, sheet: str | None) -> dict[str, pl.DataFrame]:
    """Read one sheet, or all."""
    content = _Content()
    with refusing_faults():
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
        self.cell: dict[str, str] = {}
        self.parts: list[str] = []
        self.in_comment = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            self.cell, self.parts = attributes, []
        elif tag in _SPACES:
            self.add_text(" ")
        elif tag == "table:table-row":
            count = int(attributes.get("table:number-rows-repeated", 1))
            self.rows, self.at, self.runs = range(self.rows.stop, self.rows.stop + count), 0, []
        elif tag == "table:table":
            self.sheet, self.rows = (
                self.sheets.setdefault(attributes["table:name"], []),
                range(1, 1),
            )
        elif tag == "office:annotation":
            self.in_comment = True

    def add_text(self, text: str) -> None:
        if not self.in_comment:
            self.parts.append(text)

    def end(self, tag: str) -> None:
        if tag in _CELLS:
            count = int(self.cell.get("table:number-columns-repeated", 1))
            text, is_number = _value(self.cell, "".join(self.parts).strip())
            if text and count > 0:
                self.runs.append((self.at, count, text, is_number))
            self.at += max(count, 0)
        elif tag == "table:table-row" and self.runs and self.rows:
            self.sheet.append((self.rows, self.runs))
        elif tag == "office:annotation":
            self.in_comment = False


def _value(cell: dict[str, str], shown: str) -> tuple[str, bool]:
    if cell.get("calcext:value-type") == "error":
        return "", False
    if "office:value" in cell:
        return cell["office:value"], True
    if duration := _DURATION.fullmatch(cell.get("office:time-value", "")):
        days, hours, minutes, seconds = (float(part or 0) for part in duration.groups()[1:])
        elapsed = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        return str(datetime(1899, 12, 30) + (-elapsed if duration[1] else elapsed)), False
    text = next((cell[key] for key in _VALUES if key in cell), shown)
    is_unsaved = "table:formula" in cell and "office:value-type" not in cell and not shown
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
