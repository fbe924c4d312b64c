"""Warnings of data that are valid as ratings, but were probably meant as something else.

They see the list of ratings, so every layout gets them, in Python and on the command line.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from rankicc_xp._checks.grade_order import likelier_order
from rankicc_xp._checks.ids import find_id_column
from rankicc_xp._checks.variables import check_outcomes
from rankicc_xp._inputs.agreement.listed import (
    Listed,
    count_pairs,
    crossed,
    numbered,
    pooled_ridits,
    ridits_within,
)
from rankicc_xp._messages import Message, Option, Wording, listing
from rankicc_xp._warning import Kind, warn

_TRANSPOSE = Wording(
    "transpose the table, or swap subject and rater",
    "add or drop --transpose, or swap --subject and --rater",
)
_AS_LONG = Wording(
    "name its columns, as in agreement('score', 'subject', 'rater', data=frame)",
    "give --value, --subject and --rater without --wide",
)
_AS_COUNTS = Message(Wording("pass ", "give "), Option("counts", True))
# With fewer subjects, real ratings fall into the patterns below by chance.
_FEWEST_SUBJECTS, _FEWEST_IDS = 6, 10
# Long data are looked for among this many columns at most.
_MOST_COLUMNS = 8


def warn_about_ratings(ratings: Listed) -> None:
    """Name the first wrong layout that fits, and any values that are not what they seem."""
    levels = None
    if ratings.are_numbers:
        levels = np.empty(ratings.grades.max() + 1)
        levels[ratings.grades] = ratings.values
    if ratings.rater_names:
        _warn_about_layout(ratings, levels)
    if levels is not None:
        check_outcomes(ratings.values[None], [ratings.subjects], called="The set of ratings")


def _warn_about_layout(ratings: Listed, levels: np.ndarray | None) -> None:
    table = _as_table(ratings, levels)
    layout = _every_combination(ratings) or (
        None if table is None else _wrong_table(ratings, table)
    )
    at = None if layout or table is None else find_id_column(table, ratings.rater_names)
    if at is not None:
        name = ratings.rater_names[at]
        warn(
            Kind.LOOKS_LIKE_ID,
            f"The column {name!r} was taken as a rater, but looks like the subjects' labels. "
            "If it is, ",
            Wording(
                "name the raters without it, as in agreement(['a', 'b'], data=frame)",
                "leave it out",
            ),
            ".",
            column=name,
        )
    elif layout := layout or _raters_in_rows(ratings) or _below_chance(ratings):
        warn(Kind.LAYOUT, layout)


def warn_about_counts(counts: np.ndarray, names: Sequence[str]) -> None:
    """Point out a column that is no grade, a table of something else, and grades out of order."""
    totals, id_column = counts.sum(axis=1), find_id_column(counts, names)
    for index, name in enumerate(names):
        is_total = len(names) > 2 and np.array_equal(2 * counts[:, index], totals)
        if len(counts) >= _FEWEST_SUBJECTS and (is_total or index == id_column):
            kind = "the total" if is_total else "the subjects' labels"
            warn(
                Kind.LAYOUT if is_total else Kind.LOOKS_LIKE_ID,
                f"The column {name!r} was taken as a grade, but looks like {kind}. "
                "If it is, leave it out.",
                column=name,
            )
            return
    if np.ptp(totals) and (layout := _cross_table(counts) or _too_even_for_counts(counts)):
        warn(Kind.LAYOUT, layout)
        return
    if order := likelier_order(counts, names):
        warn(
            Kind.GRADE_ORDER,
            f"The grades were taken in the order of their columns, {listing(names, 12)}, but "
            f"look as if they run {listing(order, 12)}, or the reverse. List the columns in the "
            "order of the scale.",
        )


def warn_if_labels_are_ratings(x: np.ndarray, labels: Sequence[np.ndarray]) -> None:
    """Catch ``agreement(ann, bo, cy)``: labels that share the ratings' scale, and follow them."""

    def follows(other: np.ndarray) -> bool:
        codes = numbered(other)
        counts = np.bincount(codes)
        if len(counts) < 2 or 1 < counts.min() == counts.max():
            return False
        (low, high), (other_low, other_high) = np.quantile([x, other], [0.25, 0.75], axis=1).T
        if low > other_high or other_low > high:
            return False
        ranks = pooled_ridits(numbered(x)), pooled_ridits(codes)
        return bool(np.corrcoef(ranks)[0, 1] > 0.4)

    step = len(x) // 2000 + 1
    if len(x) < _FEWEST_IDS or any(a.dtype.kind not in "iuf" for a in (x, *labels)):
        return
    x, *labels = (a[::step].astype(np.float64) for a in (x, *labels))
    if np.isfinite([x, *labels]).all() and x.min() < x.max() and all(map(follows, labels)):
        warn(
            Kind.LAYOUT,
            "The arguments after x were taken as the labels of long data, but look like ratings "
            "themselves. If each is a rater, pass them as one table: agreement(frame), or "
            "agreement({'a': a, 'b': b}).",
        )


def _as_table(ratings: Listed, levels: np.ndarray | None) -> np.ndarray | None:
    """Lay out numbers by subject and rater, unless most of the table would be empty."""
    n, k = ratings.n_subjects, ratings.n_raters
    if ratings.has_occasions:
        return None
    if levels is None or not np.isfinite(levels).all() or n * k > 4 * len(ratings.grades):
        return None
    table = np.full((n, k), np.nan)
    table[ratings.subjects, ratings.raters] = levels[ratings.grades]
    return table


def _wrong_table(ratings: Listed, table: np.ndarray) -> str | None:
    """Recognise rankings, counts or long data among the raters."""
    n, k = table.shape
    if message := _cross_table(table):
        return message
    sums = table.sum(axis=1)
    if n >= _FEWEST_SUBJECTS and np.all(sums == sums[0]) and np.any(table != table[0]):
        ranks = k * ridits_within(ratings.grades, ratings.subjects) + (k + 1) / 2
        if np.allclose(ranks, table[ratings.subjects, ratings.raters]):
            return Message(
                f"Every subject's ratings are the ranks 1 to {k}. If each row is one person's "
                "ranking, the rows are the raters: ",
                _TRANSPOSE,
                ".",
            )
        if table.min() >= 0 and not np.any(table % 1):
            return Message(
                f"Every subject's ratings add up to {sums[0]:g}. If they are counts of the raters "
                "who gave each grade, ",
                _AS_COUNTS,
                ".",
            )
    whole = np.flatnonzero(np.all(np.round(table) == table, axis=0))
    if 2 < k <= _MOST_COLUMNS:
        grades = np.zeros((k, n), np.int64)
        grades[ratings.raters, ratings.subjects] = ratings.grades
        for pair in itertools.combinations(whole, 2):
            if _are_keys(*grades[list(pair)]):
                first, second = (ratings.rater_names[index] for index in pair)
                return Message(
                    f"The columns {first!r} and {second!r} were taken as raters, but no pair of "
                    "their values repeats, as with the labels of subjects and raters. If the table "
                    "has a row for each rating, ",
                    _AS_LONG,
                    ".",
                )
    return None


def _cross_table(table: np.ndarray) -> str | None:
    """Recognise a square of counts whose diagonal holds far more than its margins would give it."""
    total = table.sum()
    if len(table) != table.shape[1] or not total > 0 or table.min() < 0 or np.any(table % 1):
        return None
    chance = table.sum(axis=0) @ table.sum(axis=1) / total**2
    excess = np.trace(table) / total - chance
    if excess <= max(0.2 * (1 - chance), 3 * np.sqrt(chance * (1 - chance) / total)):
        return None
    return (
        f"The table was read as {len(table)} subjects, but is square with a heavy diagonal, like "
        f"one rater's grades against another's. If its cells count {total:,.0f} subjects, give "
        "each of those a row, with a column for each of the two raters."
    )


def _too_even_for_counts(counts: np.ndarray) -> str | None:
    """Find rows more alike, by Pearson's chi-squared, than even random ratings would make them."""
    from scipy.special import chdtr

    counts = counts[np.ix_(counts.any(axis=1), counts.any(axis=0))]
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    statistic, df = np.sum((counts - expected) ** 2 / expected), np.prod(np.array(counts.shape) - 1)
    if statistic >= df / 2 or chdtr(df, statistic) > 1e-3:
        return None
    return Message(
        "The cells were taken as counts of raters, but are spread over the grades more evenly "
        "than by chance. If each column is a rater, ",
        Wording("leave out counts=True", "give --wide in place of --counts"),
        ".",
    )


def _every_combination(ratings: Listed) -> str | None:
    """Recognise the rows of a frequency table: all combinations of grades, equally often."""
    n, k = ratings.n_subjects, ratings.n_raters
    if ratings.has_occasions or k > _MOST_COLUMNS or n * k != len(ratings.grades):
        return None
    n_combinations = (int(ratings.grades.max()) + 1) ** k
    if n_combinations < 8 or n % n_combinations:
        return None
    grades = np.zeros((k, n), np.int64)
    grades[ratings.raters, ratings.subjects] = ratings.grades
    if np.any(np.bincount(crossed(*grades)) != n // n_combinations):
        return None
    return (
        f"All {n_combinations:,} combinations of the raters' grades occur equally often, as in a "
        "table of frequencies. If another column counts the subjects, repeat each row that many "
        "times."
    )


def _are_keys(first: np.ndarray, second: np.ndarray) -> bool:
    """Say whether all pairs differ, where independent columns would repeat many."""
    n = len(first)
    expected = count_pairs(first) * count_pairs(second) / (n * (n - 1) / 2)
    return expected > 8 and not count_pairs(crossed(first, second))


def _one_way(scores: np.ndarray, groups: np.ndarray) -> tuple[float, float]:
    """Return the mean correlation of pairs within groups, and its z against independence."""
    n_pairs, variance = 2 * count_pairs(groups), np.mean(scores**2)
    if not (variance and n_pairs):
        return 0.0, 0.0
    icc = (np.sum(np.bincount(groups, scores) ** 2) / variance - len(scores)) / n_pairs
    return float(icc), float(icc * np.sqrt(n_pairs / 2))


def _raters_in_rows(ratings: Listed) -> str | None:
    n, k = ratings.n_subjects, ratings.n_raters
    if k <= n or n * k > 2 * len(ratings.grades):
        return None
    as_given, swapped = (
        _one_way(ratings.ridits, by)[0] for by in (ratings.subjects, ratings.raters)
    )
    if swapped < max(as_given, 0) + 0.25:
        return None
    return Message(
        f"The data were read as {k:,} raters of {n:,} subjects, and the raters differ far more "
        "than the subjects. If each row is a rater, ",
        _TRANSPOSE,
        ".",
    )


def _below_chance(ratings: Listed) -> str | None:
    if (absolute := _one_way(ratings.ridits, ratings.subjects)[1]) > 3:
        return None
    consistency = _one_way(ratings.own_ridits, ratings.subjects)[1]
    # Offsets alone can take absolute agreement below chance, but leave the raters consistent.
    if consistency > -3 and (absolute > -3 or consistency >= 0):
        return None
    return Message(
        "The raters agree clearly less than chance, which mostly means that the data were "
        "misread. If each row is a rater, ",
        _TRANSPOSE,
        ". If the columns count each grade, ",
        _AS_COUNTS,
        ". If the table has a row for each rating, ",
        _AS_LONG,
        ". Also look for a column that is no rater, or a rater whose scale runs the other way.",
    )
