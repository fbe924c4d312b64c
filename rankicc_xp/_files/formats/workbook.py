"""Read the one sheet of a workbook that holds the requested columns."""

import polars as pl

from rankicc_xp._files.cells import Table
from rankicc_xp._files.formats.ods import read_ods
from rankicc_xp._files.formats.xls import read_xls
from rankicc_xp._files.formats.xlsx import read_xlsx
from rankicc_xp._files.grid.data_rows import make_table
from rankicc_xp._files.grid.header import find_header, head_of, widened, with_second_row
from rankicc_xp._files.grid.sparse import AT
from rankicc_xp._files.naming import choose_columns
from rankicc_xp._files.settings import Settings
from rankicc_xp._messages import listing, note, quoted

# Each gives the grid of the sheet that is named, or else at least the first rows of every sheet.
READERS = {"xlsx": read_xlsx, "ods": read_ods, "xls": read_xls, "xlsb": read_xls}


def read_workbook(data: bytes, kind: str, settings: Settings) -> Table:
    """Read the requested columns of an Excel or OpenDocument workbook."""
    sheets = READERS[kind](data, settings.sheet)
    name = _choose_sheet(sheets, settings)
    grid = sheets[name] if len(sheets) == 1 else READERS[kind](data, name)[name]
    head = head_of(grid, settings)
    header = with_second_row(find_header(head, settings), head, settings)
    header = widened(header, int(grid[AT].to_numpy().max()) + 1)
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
