"""Keep the rows of a sheet or text file that are data: not gaps, repeated headers or totals."""

import re

import polars as pl

from rankicc_xp._files import suspect_rows
from rankicc_xp._files.captions import FOOTER_ROWS, STATISTIC, TOTAL
from rankicc_xp._files.cells import ROW, leave_out
from rankicc_xp._files.header import Columns, Header
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.tidying import fold, fold_cells, is_blank, tidy
from rankicc_xp._messages import listing

_MOST_SUSPECTS = 20


def data_rows(
    grid: pl.DataFrame, header: Header, columns: Columns, settings: Settings
) -> pl.DataFrame:
    """Take the chosen columns, by name, from a grid of `ROW` and text columns "0", "1", ...."""
    first, position = next(iter(columns.positions.items()))
    cells = grid.columns[1:]
    # One column narrows the search to a few rows, which saves a pass over all the others.
    suspects = grid.filter(is_blank(str(position)))
    empty = suspects.filter(pl.all_horizontal(map(is_blank, cells)))
    grid = _leave_out_rows(grid, empty[ROW].to_list(), "empty")

    if header.names[position]:
        suspects = grid.filter(
            pl.col(str(position)).str.contains_any(
                [first, header.names[position]], ascii_case_insensitive=True
            )
        )
        for at in list(columns.positions.values())[:10]:
            suspects = suspects.filter(fold_cells(suspects[str(at)]) == fold(header.names[at]))
        # Columns may be named 1, 2, 3, and a row of data may hold just those numbers.
        if not header.names[position].isdigit():
            grid = _leave_out_rows(grid, suspects[ROW].to_list(), "the header again")
    _refuse_reordered_header(grid, header, columns)

    summaries = _summary_rows(grid, columns, settings)
    reason = f"a summary, {listing(list(summaries.values()))}; --keep takes such a label as data"
    grid = _leave_out_rows(grid, list(summaries), reason)
    suspect_rows.warn_of_doubtful_rows(grid, columns, settings)
    if settings.wide:
        suspect_rows.warn_of_detached_foot(grid, empty[ROW], columns)
    return grid.select(
        ROW, *(pl.col(str(at)).alias(name) for name, at in columns.positions.items())
    )


def _leave_out_rows(grid: pl.DataFrame, rows: list[int], reason: str) -> pl.DataFrame:
    return leave_out(grid, grid[ROW].is_in(rows), reason) if rows else grid


def _refuse_reordered_header(grid: pl.DataFrame, header: Header, columns: Columns) -> None:
    """Skipping the header of a second table would put its cells under the wrong names."""
    names = [name for name in header.names if any(map(str.isalpha, name))]
    if not names:
        return
    outcome = str(columns.positions[columns.values[0]])
    suspects = grid.filter(pl.col(outcome).str.contains_any(names, ascii_case_insensitive=True))
    suspects = suspects.filter(fold_cells(suspects[outcome]).is_in(list(map(fold, names))))
    wanted = {fold(header.names[at]) for at in columns.positions.values()}
    for row, *cells in suspects.head(_MOST_SUSPECTS).rows():
        if wanted <= {fold(cell or "") for cell in cells}:
            raise ValueError(
                f"row {row} is the header again, in another order; "
                "put the columns of both tables in one order"
            )


def _summary_rows(grid: pl.DataFrame, columns: Columns, settings: Settings) -> dict[int, str]:
    """Find the rows such as Total, Mean and SD at the foot of the table, with their captions."""
    kept = {fold(text) for text in settings.keep}
    kept |= {fold(category) for order in settings.order for category in order}
    outcomes = {columns.positions[name] for name in columns.values}
    captions: dict[int, str] = {}
    for row, *cells in reversed(grid.tail(FOOTER_ROWS).rows()):
        filled = {at: cell for at, cell in enumerate(cells) if cell and tidy(cell)}
        found = [
            tidy(cell)
            for at, cell in filled.items()
            if at not in outcomes
            and re.match(f"{TOTAL}|{STATISTIC}", fold(cell))
            and fold(cell) not in kept
            and _is_caption(at, filled, columns)
            and (grid[str(at)] == cell).sum() == 1
        ]
        if found:
            captions[row] = found[0]
        elif len(filled) > 1:
            break
    has_total = any(re.match(TOTAL, fold(caption)) for caption in captions.values())
    return dict(sorted(captions.items())) if has_total else {}


def _is_caption(at: int, filled: dict[int, str], columns: Columns) -> bool:
    """A caption stands in place of a label, or in a row that has none, or leads its row."""
    labels = {columns.positions[name] for name in columns.clusters}
    return at in labels or not labels & filled.keys() or at == min(filled)
