"""Read one sheet of a workbook into cells of text."""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

from rankicc_xp._files.cells import Table, number_rows
from rankicc_xp._files.grid import data_rows
from rankicc_xp._files.header import HEAD_ROWS, Header, choose_columns, find_header
from rankicc_xp._files.missing import blank
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.tidying import fold
from rankicc_xp._messages import listing, note, quoted

if TYPE_CHECKING:
    from fastexcel import DType, ExcelReader


def read_excel(data: bytes, settings: Settings) -> Table:
    """Read the requested columns of an Excel or OpenDocument workbook."""
    import fastexcel

    try:
        book = fastexcel.read_excel(data)
        sheet, text, header = _choose_sheet(book, settings)
        columns = choose_columns(header, settings)
        numbers, flags = _load(book, sheet, "float"), _load(book, sheet, "boolean")
    except fastexcel.FastExcelError as error:
        raise ValueError(
            "the file is not a workbook that can be read: it may be damaged, protected by a "
            f"password, or a zip archive that needs unpacking ({str(error).splitlines()[0]})"
        ) from None
    for name, at in columns.positions.items():
        cells, fractions = text[str(at)], _fractions(numbers[str(at)], flags[str(at)])
        # The text of a number cell is rounded to nine decimals, so fractions are written anew.
        if name in columns.labels:
            written = _as_label(fractions)
        else:
            has_commas = settings.decimal == "," or cells.slice(header.row).str.contains(",").any()
            written = _as_number(fractions, has_commas)
        text = text.with_columns(written.fill_null(cells).alias(cells.name))
    grid = number_rows(text.slice(header.row), header.row + 1, settings.skip_rows)
    return Table(data_rows(grid, header, columns, settings), columns)


def _load(book: ExcelReader, sheet: str, kind: DType) -> pl.DataFrame:
    """Load every cell from row 1 and column A on as one kind. An error cell comes as empty."""
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind)
    positions = [column.absolute_index for column in loaded.selected_columns]
    if not positions:
        return pl.DataFrame()
    frame = loaded.to_polars()
    frame.columns = [str(at) for at in positions]
    margin = (pl.lit(None, frame.dtypes[0]).alias(str(at)) for at in range(positions[0]))
    return frame.select(*margin, pl.all())


def _choose_sheet(book: ExcelReader, settings: Settings) -> tuple[str, pl.DataFrame, Header]:
    """Take the sheet of ``--sheet``, or else the only one that holds the requested columns."""
    names = book.sheet_names if settings.sheet is None else [_named(book, settings.sheet)]
    sheets = []
    for name in names:
        text = _load(book, name, "string")
        if not text.is_empty():
            head = text.head(HEAD_ROWS + (settings.header_row or 0)).fill_null("").rows()
            sheets.append((name, text, find_header(head, settings)))
    if not sheets:
        raise ValueError(f"there are no cells in sheet {listing(names)}")
    most = max(header.found for _, _, header in sheets)
    best = [sheet for sheet in sheets if sheet[2].found == most]
    if len(best) > 1:
        choices = listing([name for name, _, _ in best], 12)
        problem = "several sheets have" if most == len(settings.names) else "no sheet has all"
        raise ValueError(f"{problem} these columns; choose one with --sheet: {choices}")
    if len(sheets) > 1:
        note(f"reading sheet {quoted(best[0][0])}; --sheet chooses another")
    return best[0]


def _named(book: ExcelReader, wanted: str) -> str:
    names = book.sheet_names
    for name in [wanted, *names]:
        if name in names and fold(name) == fold(wanted):
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise ValueError(f"no sheet {quoted(wanted)}; --sheet takes one of {listing(names, 12)}")


def _fractions(numbers: pl.Series, flags: pl.Series) -> pl.Series:
    """Keep the number cells that are not whole."""
    # Text such as "1.5" converts to a number too, but only true numbers convert to booleans.
    return blank(numbers, flags.is_null() | (numbers == numbers.floor()))


def _as_label(fractions: pl.Series) -> pl.Series:
    """Write the 15 digits that Excel shows, so that a typed 1.2 is a computed 1.1 + 0.1."""
    written = {number: f"{number:.15g}" for number in fractions.drop_nulls().unique()}
    return fractions.replace_strict(written, default=None, return_dtype=pl.String)


def _as_number(fractions: pl.Series, has_commas: bool) -> pl.Series:
    """Write every digit. An exponent marks a point as decimal where that could be doubted."""
    doubtful = r"^([^e]*)$" if has_commas else r"^(-?[1-9]\d{0,2}\.\d{3})$"
    return fractions.cast(pl.String).str.replace(doubtful, "${1}e0")
