"""Find summaries by their arithmetic, whatever their label is."""

import warnings
from collections.abc import Sequence

import numpy as np
import polars as pl

from rankicc_xp._files.cells import ROW, Cells, place, row_numbers, skip_rows_flag
from rankicc_xp._files.grid.suspect_rows import FOOTER_ROWS
from rankicc_xp._messages import quoted, warn

# A summary is of at least this many rows or clusters.
_MIN_SUMMED = 3
# Below a sum or mean, this many rows may be statistics that are not recognised.
_MAX_UNKNOWN_ROWS = 2
# On a scale with fewer values than this, a rating often equals the rounded mean by chance.
_FINE_SCALE = 50
# Working columns. As in `ROW`, the leading space keeps them apart from the file's names.
_WHOLE, _IS_TOTAL = " whole", " is total"


def warn_of_total_cluster(
    frame: pl.DataFrame, labels: Sequence[str], outcome: str, count: str
) -> None:
    """Point out a cluster whose count of each value is the sum of the other clusters' counts.

    Among nested clusters that can happen by chance, so it must hold in every outer unit.
    """
    counts = frame.select(ROW, *labels, outcome, pl.col(count).cast(pl.Float64))
    counts = counts.with_columns(pl.repeat(0, pl.len()).alias(_WHOLE))
    amount, is_total = pl.col(count).sum(), pl.col(_IS_TOTAL)
    for depth, name in enumerate(labels):
        outer, path = [_WHOLE, *labels[:depth]], labels[: depth + 1]
        has_half = 2 * amount.over(path) == amount.over(outer)
        if not counts.select(has_half.any()).item():
            continue
        is_half = 2 * amount.over(*path, outcome) == amount.over(*outer, outcome)
        marked = (
            counts.filter(pl.col(name).n_unique().over(outer) > 2)
            .with_columns((has_half & is_half).alias(_IS_TOTAL))
            .with_columns(is_total.all().over(path))
        )
        totals, others = marked.filter(is_total), marked.filter(~is_total)
        is_everywhere = marked.group_by(outer).agg(is_total.any())[_IS_TOTAL].all()
        if is_everywhere and len(others.unique(path)) >= _MIN_SUMMED:
            rows = totals[ROW].unique().sort()
            warn(
                f"{quoted(totals[name][0])} in {quoted(name)} ({row_numbers(rows)}) holds the sums "
                "of the others, but was taken as data; if it is their total, give "
                f"{skip_rows_flag(rows) or '--missing ' + quoted(f'{name}={totals[name][0]}')}"
            )
            return


def warn_of_summary_row(cells: Cells, index: np.ndarray, rows: pl.Series) -> None:
    """Point out a row at the foot of a wide table that sums or averages the rows above it.

    `index` places each cell in `rows`. The advice skips only rows that are shown to be statistics.
    """
    numbers = cells.values.cast(pl.Float64).to_numpy()
    first, width = max(_MIN_SUMMED, len(rows) - FOOTER_ROWS), len(cells.names)
    if np.isinf(numbers).any() or first >= len(rows):
        return
    above, below = (index < first) & ~np.isnan(numbers), index >= first
    sums = np.bincount(cells.columns[above], numbers[above], width)
    counts = np.bincount(cells.columns[above], minlength=width)
    footer = np.full((len(rows) - first, width), np.nan)
    footer[index[below] - first, cells.columns[below]] = numbers[below]
    for at, row in enumerate(footer, first):
        is_sum = sums.all() and np.allclose(row, sums, rtol=1e-6, atol=0)
        # Whole ratings often equal their mean by chance.
        if is_sum or ((row % 1).any() and rounds_to(sums / np.maximum(counts, 1), row)):
            data = np.full((at, width), np.nan)
            data[index[index < at], cells.columns[index < at]] = numbers[index < at]
            later = np.arange(at + 1, len(rows))
            known = later[_are_statistics(footer[later - first], data)]
            n_unknown, scale = len(later) - len(known), np.unique(data)
            is_off_scale = not np.isin(row, scale).all() and n_unknown <= _MAX_UNKNOWN_ROWS
            if is_off_scale or (len(scale) >= _FINE_SCALE and not n_unknown):
                skip = skip_rows_flag(rows.gather([at, *known.tolist()]))
                warn(
                    f"row {place(rows[at])} is the {'sum' if is_sum else 'mean'} of the rows "
                    f"above; if so meant, {skip or 'remove it'}"
                    + ", and check the rows below it"
                    * bool(n_unknown)
                )
                return
        sums, counts = sums + np.nan_to_num(row), counts + np.isfinite(row)


def _are_statistics(rows: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Mark the rows that hold one of the usual statistics of each column of the data."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        n, mean = np.isfinite(data).sum(axis=0), np.nanmean(data, axis=0)
        variances = [np.nanvar(data, axis=0, ddof=ddof) for ddof in (0, 1)]
        quartiles = np.nanquantile(data, [0, 0.25, 0.5, 0.75, 1], axis=0)
        spreads = [*variances, *np.sqrt(variances), np.sqrt(variances[1] / n)]
    statistics = [n, n * mean, mean, *spreads, *quartiles]
    return np.array([any(rounds_to(exact, row) for exact in statistics) for row in rows], bool)


def rounds_to(exact: np.ndarray, written: np.ndarray, digits: range = range(8)) -> bool:
    """Allow halves to go to the even digit, as in R, or away from 0, as in spreadsheets."""
    return any(
        np.allclose(written, numbers.round(n), rtol=1e-6, atol=0)
        for numbers in (exact, exact * (1 + 1e-12))
        for n in digits
    )
