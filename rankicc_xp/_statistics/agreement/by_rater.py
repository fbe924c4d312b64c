"""Which rater is out of line. The table is made on the host, and only if it is read."""

from collections.abc import Callable

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.estimator import icc_of
from rankicc_xp._core.scores import Ridits
from rankicc_xp._statistics.agreement.random_raters import disagreement
from rankicc_xp._statistics.agreement.ratings import (
    Ratings,
    by_rater,
    by_subject,
    cross_products,
    group_totals,
    mean_of_others,
    rank_ratings,
    sum_of_others,
    with_own_ridits,
    with_weights,
)
from rankicc_xp._statistics.agreement.summary import is_constant

# The agreement without a rater is ranked again for this many raters, those with the most ratings.
_MOST_REFITS = 50


def describe_raters(
    backend: Backend, ratings: Ratings, names: tuple[str, ...], random_raters: bool
) -> dict[str, np.ndarray]:
    """Return the columns of `AgreementResult.raters`."""
    ratings = backend.all_to_host(ratings)
    if backend.real != backend.xp.float64:  # In 32 bits, equal means of ranks would not tie.
        ratings = with_own_ridits(HOST, with_weights(HOST, ratings, ratings.weights))
    counts, others = by_rater(HOST, ratings), mean_of_others(HOST, ratings)
    # Rounding keeps equal means of different ranks tied.
    theirs = rank_ratings(HOST, ratings.design, others.round(12), ratings.weights).own_ridits
    own = ratings.own_ridits
    spreads = np.sqrt(by_rater(HOST, ratings, own**2) * by_rater(HOST, ratings, theirs**2))
    absolute, consistency = _without_each(ratings, random_raters)
    columns = {
        "rater": np.array(names, object),
        "n_ratings": counts.astype(np.int64),
        "mean_percentile": 50 + 100 * ratio(np, by_rater(HOST, ratings, ratings.ridits), counts),
        "offset": 100 * ratio(np, by_rater(HOST, ratings, ratings.ridits - others), counts),
        "correlation": icc_of(np, by_rater(HOST, ratings, own * theirs), spreads),
        "absolute_without": absolute,
        "consistency_without": consistency,
        "constant": is_constant(HOST, ratings),
    }
    return {name: column[counts > 0] for name, column in columns.items()}


def _without_each(ratings: Ratings, random_raters: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the absolute agreement and the consistency without each rater. Nothing is sorted."""
    design, counts = ratings.design, by_rater(HOST, ratings)
    assert design.raters is not None

    def absolute_of(kept: Ratings) -> float:
        icc = _icc(kept, kept.ridits)
        if random_raters and not np.isnan(icc):
            return float(disagreement(HOST, kept, kept.ridits).agreement(np))
        return icc

    absolute, consistency = np.empty((2, len(counts)))
    # Ranks within raters stay as they are, unless the rater's subjects are left with one other.
    holds = np.zeros(len(counts), bool)
    if np.count_nonzero(counts) > _MOST_REFITS:
        absolute = absolute_of(ratings) + _changes(ratings, ratings.ridits)
        consistency = _icc(ratings, ratings.own_ridits) + _changes(ratings, ratings.own_ridits)
        holds = (design.cells is None) & (by_rater(HOST, ratings, ratings.n_others < 2) == 0)
    is_plain = design.cells is None and not random_raters
    shortcut = _absolute_without(ratings) if is_plain else None
    for rater in np.argsort(-counts, kind="stable")[: min(_MOST_REFITS, np.count_nonzero(counts))]:
        own = design.raters.ids == rater
        if shortcut is None or not holds[rater]:
            kept = with_weights(HOST, ratings, ratings.weights * ~own)
        absolute[rater] = absolute_of(kept) if shortcut is None else shortcut(own)
        if not holds[rater]:
            consistency[rater] = _icc(kept, with_own_ridits(HOST, kept).own_ridits)
    return absolute, consistency


def _absolute_without(ratings: Ratings) -> Callable[[np.ndarray], float]:
    """Do `_icc` without one rater's rows, by taking their part from the whole sample's sums."""
    from scipy.sparse import csr_array

    (subjects, n_subjects), (grades, n_grades) = ratings.design.subjects, ratings.grades
    weights = ratings.weights
    table = csr_array((weights, (subjects, grades)), (n_subjects, n_grades))
    all_sizes, all_masses = table.sum(axis=1), table.sum(axis=0)

    def without(own: np.ndarray) -> float:
        rows = np.flatnonzero(own)

        def less_own(sums: np.ndarray, values: np.ndarray | float) -> np.ndarray:
            np.subtract.at(sums, subjects[rows], weights[rows] * values)
            return sums

        sizes, masses = less_own(all_sizes.copy(), 1.0), all_masses.copy()
        if np.count_nonzero(sizes > 1) < 2:
            return np.nan
        gone = np.flatnonzero(own | (sizes == 1)[subjects]) if np.any(sizes == 1) else rows
        np.subtract.at(masses, grades[gone], weights[gone])
        scores = Ridits().ridits(HOST, masses)
        sums, squares = (less_own(table @ part, part[grades[rows]]) for part in (scores, scores**2))
        covariance = (sums**2 - squares) @ ratio(np, 1.0, sizes - 1)
        return float(icc_of(np, covariance, squares @ (sizes > 1)))

    return without


def _icc(ratings: Ratings, scores: np.ndarray) -> float:
    """Take the core's last steps, from scores that are known. One subject alone has no ICC."""
    sizes = HOST.segment_sum(ratings.weights, ratings.design.subjects)
    if np.count_nonzero(sizes) < 2:
        return np.nan
    n_pairs = by_subject(HOST, ratings, ratings.n_others)
    covariance = sizes @ ratio(np, cross_products(HOST, ratings, scores), n_pairs)
    return float(icc_of(np, covariance, (ratings.weights * scores) @ scores))


def _changes(ratings: Ratings, scores: np.ndarray) -> np.ndarray:
    """Find what leaving out each rater adds to an ICC, if the ranks stay as they are.

    The ICC is 1 less the subjects' mean disagreement over the variance. Subjects count by their
    ratings.
    """
    (subjects, _, cells, _), weights, squares = ratings.design, ratings.weights, scores**2
    # Over the other raters' ratings of the subject: the sum of squared differences from this one.
    apart = ratings.n_others * squares + sum_of_others(HOST, ratings, squares)
    apart = apart - 2 * scores * sum_of_others(HOST, ratings, scores)

    def before_and_after(values: np.ndarray, times: int) -> np.ndarray:
        totals, own = (group_totals(HOST, weights * values, by) for by in (subjects, cells))
        return np.array([totals, totals - times * own])

    n_pairs, sizes = before_and_after(ratings.n_others, 2), before_and_after(weights, 1)
    repeats = np.maximum(group_totals(HOST, weights, cells), 1)

    def over_subjects(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Add up: with every rater, and then without each."""
        lost = by_rater(HOST, ratings, (before - after * (n_pairs[1] > 0)) / repeats)
        return np.asarray(weights @ (before / np.maximum(sizes[0], 1)) - np.append(0, lost))

    halves = sizes * before_and_after(apart, 2) / np.maximum(2 * n_pairs, 1)
    gaps = icc_of(np, over_subjects(*halves), over_subjects(*before_and_after(squares, 1)))
    return np.asarray(gaps[0] - gaps[1:])
