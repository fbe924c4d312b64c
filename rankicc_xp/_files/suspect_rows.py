"""Warn of rows that are taken as data, but may be summaries, captions or comments.

In a long table such a row is mostly a cluster of one, which has no effect. In a wide table it
passes for a subject, so there more signs are heeded.
"""

import numpy as np
import polars as pl

from rankicc_xp._files import missing
from rankicc_xp._files.captions import FOOTER_ROWS, SUBTOTAL, TOTAL
from rankicc_xp._files.cells import ROW, row_numbers
from rankicc_xp._files.header import Columns
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.tidying import fold, fold_cells, is_blank
from rankicc_xp._messages import quoted, warn

# Subtotals and comments run through a file, so its start and its foot are enough to find some.
_SEARCHED_ROWS = 10_000
_COMMENT = r"^ *#(?:$|[^A-Z]|[A-Z][a-z])"


def warn_of_doubtful_rows(grid: pl.DataFrame, columns: Columns, settings: Settings) -> None:
    """Point out the rows whose text suggests that they are not data."""
    searched = pl.concat([grid.head(_SEARCHED_ROWS), grid[_SEARCHED_ROWS:].tail(FOOTER_ROWS)])
    grid = _with_values(searched, columns)
    kept = [fold(text) for text in settings.keep]
    # A plain Total among the labels is refused once the labels have been read.
    labels = {str(columns.positions[name]) for name in columns.clusters}
    others = grid.drop(ROW, *_outcomes(columns))
    has_subtotal = others.select(pl.all().str.contains(SUBTOTAL).any())
    for column in (others[found.name] for found in has_subtotal if found.item()):
        folded = fold_cells(column)
        is_subtotal = column.str.contains(SUBTOTAL) & ~folded.is_in(kept)
        if column.name in labels:
            is_subtotal &= ~folded.str.contains(TOTAL)
        if columns.positions.get(columns.by or "") != int(column.name):
            _warn_of_rows(grid[ROW], column, is_subtotal, "a summary")
    _warn_of_rows(grid[ROW], grid["0"], grid["0"].str.contains(_COMMENT), "a comment")
    if settings.wide:
        for name in sorted(labels or {"0"} & set(others.columns)):
            _warn_of_rows(grid[ROW], grid[name], _words_among_ids(grid[name], kept), "a caption")


def warn_of_detached_foot(grid: pl.DataFrame, empty: pl.Series, columns: Columns) -> None:
    """Point out a few last rows below the only gap in a table."""
    if empty.is_empty():
        return
    rows = _with_values(grid, columns)[ROW]
    starts = {at for at in rows.search_sorted(empty) if 0 < at < len(rows)}
    foot = rows[starts.pop() :] if len(starts) == 1 else rows[:0]
    if 0 < len(foot) <= min(FOOTER_ROWS, (len(rows) - 1) // 2):
        warn(
            f"what follows the empty row at the foot ({row_numbers(foot)}) was taken as data; "
            f"if it is a summary, give {_skipping(foot)}"
        )


def warn_of_computed_row(values: pl.Series, rows: pl.Series) -> None:
    """Point out one of a wide table's last rows that sums or averages the rows above it."""
    table = values.cast(pl.Float64).to_numpy().reshape(-1, len(rows))
    if np.isinf(table).any():
        return
    first = max(3, len(rows) - FOOTER_ROWS)
    sums, counts = np.nansum(table[:, :first], axis=1), np.isfinite(table[:, :first]).sum(axis=1)
    for at in range(first, len(rows)):
        row, means = table[:, at], sums / np.maximum(counts, 1)
        is_sum = sums.all() and np.allclose(row, sums, rtol=1e-6, atol=0)
        # Whole ratings often equal their mean by chance.
        is_mean = (row % 1).any() and any(
            np.allclose(row, means.round(digits), rtol=1e-6, atol=0) for digits in range(1, 8)
        )
        if is_sum or is_mean:
            warn(
                f"row {rows[at]} is the {'sum' if is_sum else 'mean'} of the rows above; "
                f"if so meant, {_skipping(rows[at:])}"
            )
            return
        sums, counts = sums + np.nan_to_num(row), counts + np.isfinite(row)


def _outcomes(columns: Columns) -> list[str]:
    return [str(columns.positions[name]) for name in columns.values]


def _with_values(grid: pl.DataFrame, columns: Columns) -> pl.DataFrame:
    return grid.filter(~pl.all_horizontal(map(is_blank, _outcomes(columns))))


def _words_among_ids(cells: pl.Series, kept: list[str]) -> pl.Series:
    """Mark the one-off cells without a digit, if all the others are numbered, as 7 or P07 are."""
    folded = fold_cells(cells).fill_null("")
    is_word = ~folded.str.contains(r"\d") & ~folded.is_in([*missing.IN_OUTCOMES, *kept])
    is_reported = folded.str.contains(SUBTOTAL) | folded.str.contains(_COMMENT)
    return is_word & ~is_reported & folded.filter(is_word).is_unique().all()


def _warn_of_rows(rows: pl.Series, cells: pl.Series, mask: pl.Series, what: str) -> None:
    # What most rows have is the way that the column is written.
    if 0 < 2 * mask.sum() <= len(mask):
        warn(
            f"{quoted(cells.filter(mask)[0])} looks like {what} ({row_numbers(rows.filter(mask))}),"
            " but was taken as data; if it is not, remove such rows or give --skip-rows"
        )


def _skipping(rows: pl.Series) -> str:
    return f"--skip-rows {rows[0]}" + f"-{rows[-1]}" * (len(rows) > 1)
