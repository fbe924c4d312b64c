"""Point out tables that can be read as asked, but whose numbers show another layout."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from rankicc_xp._files.cells import ROW, Cells, Origins
from rankicc_xp._files.cleaning.totals import rounds_to
from rankicc_xp._messages import note, quoted, warn

# A wide table is judged by its first rows, up to this many cells; a long one by its first clusters.
_MOST_CELLS, _MOST_CLUSTERS = 100_000, 200
# Columns that were computed from the ratings are looked for among this many at the end.
_LAST_COLUMNS = 6
# The rows needed to rule out a chance match with a formula: exact, and rounded to whole numbers.
_FEWEST_EXACT, _FEWEST_ROUNDED = 8, 40
# A table of counts has at most this many grades.
_MOST_GRADES = 12
# Fewer cells than this may all hold an even number of rows by chance.
_FEWEST_CELLS = 20
_ROW_FOR_EACH = "give a table with a row for each subject, and a column for each rater"


def first_rows(cells: Cells, index: np.ndarray, n_rows: int) -> np.ndarray:
    """Lay out the top of a wide table, with NaN for what is missing. `index` gives the rows."""
    table = np.full((min(n_rows, _MOST_CELLS // len(cells.names)), len(cells.names)), np.nan)
    kept = index < len(table)
    table[index[kept], cells.columns[kept]] = cells.values.filter(kept).cast(pl.Float64).to_numpy()
    return np.where(np.abs(table) < 1e150, table, np.nan)


def find_computed_column(table: np.ndarray) -> tuple[int, str] | None:
    """Return the first column that is a formula of those before it, and the formula's name."""
    for at in range(max(2, table.shape[1] - _LAST_COLUMNS), table.shape[1]):
        rows = table[~np.isnan(table[:, : at + 1]).any(axis=1)]
        rows = rows[np.ptp(rows[:, :at], axis=1) > 0]  # Raters who agree all equal their mean.
        column = rows[:, at]
        if len(rows) < _FEWEST_EXACT or not np.ptp(column):
            continue
        digits = range(0 if len(rows) >= _FEWEST_ROUNDED else 1, 8)
        for name, exact in _formulas(rows[:, :at]):
            if rounds_to(exact, column, digits):
                return at, name
    return None


def _formulas(ratings: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    yield "sum", ratings.sum(axis=1)
    yield "mean", ratings.mean(axis=1)
    change = ratings[:, -1] - ratings[:, 0]
    for difference in (change, -change, np.ptp(ratings, axis=1)):
        yield "difference", difference
    yield "standard deviation", ratings.std(axis=1, ddof=1)


def warn_of_cross_tabulation(table: np.ndarray, n_rows: int) -> None:
    """Point out counts of two raters' grades, as a square or as a list of its cells."""
    if n_rows > len(table) or n_rows < 3:
        return
    if _is_square_of_counts(np.nan_to_num(table)):
        warn(
            "the table is square, with its largest numbers on the diagonal; if it counts one "
            f"rater's grades against another's, the result is wrong: {_ROW_FOR_EACH}"
        )
    elif table.shape[1] == 2 and _lists_each_pair_once(table):
        warn(
            "no two rows have the same pair of values; if another column counts the subjects "
            "with each pair, the result is wrong: name that column in --frequency"
        )


def _is_square_of_counts(table: np.ndarray) -> bool:
    n = len(table)
    if table.shape != (n, n) or n > _MOST_GRADES or table.min() < 0 or (table % 1).any():
        return False
    diagonal = np.trace(table)
    return bool(diagonal * (n - 1) > 2 * (table.sum() - diagonal))  # twice the others, on average


def _lists_each_pair_once(pairs: np.ndarray) -> bool:
    n, n_grades = len(pairs), len(np.unique(pairs))
    if np.isnan(pairs).any() or n_grades > _MOST_GRADES or len(np.unique(pairs, axis=0)) < n:
        return False
    # The list is complete, or so long that even random ratings would have three repeats on average.
    return n == n_grades**2 or n * (n - 1) / 2 >= 3 * n_grades**2


def warn_of_repeated_rows(frame: pl.DataFrame, labels: Sequence[str], outcome: str) -> None:
    """Point out a long table in which every value occurs a multiple of k times in its cluster."""
    first = frame[labels[-1]].head(_MOST_CELLS).unique(maintain_order=True).head(_MOST_CLUSTERS)
    rows = frame.select(pl.struct(labels).alias("unit"), value=outcome)
    cells = rows.filter(frame[labels[-1]].is_in(first.implode())).group_by("unit", "value").len()
    # Clusters of equal size in perfect agreement have such counts too.
    counts = cells.filter(pl.len().over("unit") > 1)["len"].to_numpy()
    if len(counts) >= _FEWEST_CELLS and (times := np.gcd.reduce(counts)) > 1:
        warn(
            f"within each {quoted(labels[-1])}, every value of {quoted(outcome)} comes in sets of "
            f"{times:,} rows; if a merge or a reshaping repeated the rows, the result is wrong: "
            "keep one of each"
        )


def note_clusters_in_several_files(
    frame: pl.DataFrame, labels: Sequence[str], origins: Origins
) -> None:
    """A file for each site may number its own clusters from 1, which the data cannot show."""
    if len(origins.files) < 2:
        return
    files = pl.Series(ROW, np.searchsorted(origins.starts, frame[ROW].to_numpy()))
    spans = frame.select(*labels, files).group_by(labels).agg(pl.col(ROW).n_unique())[ROW]
    # Cutting one table into files splits a cluster at each cut, which is no cause for a note.
    if (shared := (spans > 1).sum()) >= min(len(origins.files), len(spans)):
        note(
            f"{shared:,} of the {len(spans):,} labels of {quoted(labels[-1])} occur in several "
            "files, and each was taken as one cluster; if each file numbers its own, give those "
            "different labels"
        )
