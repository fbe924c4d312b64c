"""Read the sheets of a binary Excel workbook, ``.xls`` or ``.xlsb``."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from rankicc_xp._files.formats.isolation import isolated
from rankicc_xp._files.formats.workbook import UNREADABLE, wanted_sheets
from rankicc_xp._files.grid.sparse import in_reading_order, make_grid

if TYPE_CHECKING:
    from fastexcel import DType, ExcelReader

# fastexcel fills the rectangle up to the farthest cell, so its memory has to be bounded.
_MAX_BYTES = 1.5e9
_MAX_EXPANSION = 100

# From the record that starts a workbook of Excel 97 or later to the one that names a code page.
_CODE_PAGE = re.compile(rb"(?s)\x09\x08\x10\x00\x00\x06\x05\x00.{12,600}?\x42\x00\x02\x00")
_UNICODE = (1200).to_bytes(2, "little")


def read_xls(data: bytes, sheet: str | None) -> dict[str, pl.DataFrame]:
    """Read one sheet, or all."""
    return isolated(
        _read_sheets,
        data,
        sheet,
        max_bytes=max(_MAX_BYTES, _MAX_EXPANSION * len(data)),
        failure="the workbook is damaged, or a sheet has a stray cell far from the others; "
        "save it as .xlsx",
    )


def _read_sheets(data: bytes, sheet: str | None) -> dict[str, pl.DataFrame]:
    import fastexcel

    # Such a workbook holds Unicode whatever page it names, but fastexcel would go by the page.
    if found := _CODE_PAGE.search(data):
        data = data[: found.end()] + _UNICODE + data[found.end() + 2 :]
    try:
        book = fastexcel.read_excel(data)
        return {name: _grid(book, name) for name in wanted_sheets(book.sheet_names, sheet)}
    except fastexcel.FastExcelError as error:
        raise ValueError(f"{UNREADABLE} ({str(error).splitlines()[0]})") from None


def _grid(book: ExcelReader, sheet: str) -> pl.DataFrame:
    """Load every cell from row 1 on. An error cell comes as empty."""

    def load(kind: DType, positions: list[int] | None = None) -> tuple[list[int], pl.DataFrame]:
        keep = None if positions is None else lambda column: column.absolute_index in positions
        loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind, use_columns=keep)
        found = [column.absolute_index for column in loaded.selected_columns]
        return found, loaded.to_polars() if found else pl.DataFrame()

    everywhere, text = load("string")
    filled = {at: column for at, column in zip(everywhere, text, strict=True) if column.count()}
    if not filled:
        return make_grid([], [], pl.Series(dtype=pl.String), [])
    (_, numbers), (_, flags) = load("float", list(filled)), load("boolean", list(filled))
    parts = []
    for (at, cells), number, flag in zip(filled.items(), numbers, flags, strict=True):
        rows = cells.is_not_null().arg_true()
        cells, number = cells.gather(rows), number.gather(rows)
        # The text of a number cell is rounded to nine decimals, so fractions are written anew.
        # Text such as "1.5" converts to a number too, but only true numbers convert to booleans.
        is_fraction = (flag.gather(rows).is_not_null() & (number % 1 != 0)).fill_null(False)
        cells = number.cast(pl.String).zip_with(is_fraction, cells)
        parts.append(make_grid(rows + 1, np.full(len(rows), at), cells, is_fraction))
    return in_reading_order(pl.concat(parts))
