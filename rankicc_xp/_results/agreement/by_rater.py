"""Which rater is out of line: the table of raters, and the notes that point to it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rankicc_xp._messages import listing, printable
from rankicc_xp._results.agreement.classes import DIFFERENT_SCALES
from rankicc_xp._results.agreement.fitting import Method, fit_iccs
from rankicc_xp._statistics.agreement.random_raters import random_absolute, rater_offsets
from rankicc_xp._statistics.agreement.ratings import Ratings, numbered, ridits_within
from rankicc_xp._warning import collect_warnings

# The agreement without a rater is fitted again for this many raters, those with the most ratings.
_MOST_REFITS = 50
# Offsets get a note if they make this share of the variance, and are unlikely to be chance.
_NOTABLE_OFFSETS, _LEVEL = 0.02, 0.01


class RaterTable(Mapping[str, Any]):
    """Columns with an entry for each outcome and rater, computed when they are first read.

    A pickle holds them as a plain dict, without the ratings.
    """

    def __init__(
        self, outcomes: Sequence[Ratings], names: Sequence[str] | None, random_raters: bool
    ) -> None:
        self._outcomes, self._names, self._random_raters = outcomes, names, random_raters

    @cached_property
    def _columns(self) -> dict[str, Any]:
        tables = [_describe(ratings, self._random_raters) for ratings in self._outcomes]
        columns: dict[str, Any] = {}
        if self._names is not None:
            sizes = [len(table["rater"]) for table in tables]
            columns["outcome"] = np.repeat(np.array(self._names, object), sizes)
        return columns | {
            key: np.concatenate([table[key] for table in tables]) for key in tables[0]
        }

    def __getitem__(self, key: str) -> Any:
        return self._columns[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._columns,)


def notes_on_raters(ratings: Ratings) -> list[str]:
    """Point out offsets and constant raters that chance would not explain."""
    notes, offsets, counts = [], rater_offsets(ratings), np.bincount(ratings.raters)
    if offsets.mean_square - offsets.noise > _NOTABLE_OFFSETS * np.mean(ratings.ridits**2):
        from scipy.special import fdtri

        residual = max(len(ratings.grades) - ratings.n_subjects - ratings.n_raters + 1, 1)
        ratio = fdtri(offsets.degrees_of_freedom, residual, 1 - _LEVEL)
        if offsets.mean_square > ratio * offsets.noise:
            notes.append(DIFFERENT_SCALES)

    # The chance that a rater who draws from the other raters' grades gives only this one.
    grades = np.bincount(ratings.raters, ratings.grades) // counts
    rest = np.maximum(len(ratings.grades) - counts, 1)
    is_constant = _is_constant(ratings)
    alike = np.bincount(ratings.grades)[grades.astype(np.int64)] - counts
    chance = np.where(is_constant, (alike + 1) / (rest + 1), 1.0) ** (counts - 1)
    if (flagged := np.flatnonzero(chance * ratings.n_raters < _LEVEL)).size:
        names = listing([ratings.rater_names[index] for index in flagged])
        notes.append(printable(f"Gave every subject the same rating: {names}."))
    return notes


def _is_constant(ratings: Ratings) -> np.ndarray:
    examples = np.empty(ratings.n_raters, ratings.grades.dtype)
    examples[ratings.raters] = ratings.grades
    varies = np.bincount(ratings.raters, ratings.grades != examples[ratings.raters]) > 0
    return np.asarray(~varies & (np.bincount(ratings.raters) > 1))


def _describe(ratings: Ratings, random_raters: bool) -> dict[str, np.ndarray]:
    raters, counts = ratings.raters, np.bincount(ratings.raters)
    # Rounding keeps equal means of different ranks tied.
    others = (ratings.sum_of_others(ratings.ridits) / ratings.n_others).round(12)
    own, theirs = ratings.own_ridits, ridits_within(numbered(others), raters)
    spreads = np.sqrt(np.bincount(raters, own**2) * np.bincount(raters, theirs**2))
    absolute, consistency = _without_each(ratings, random_raters)
    return {
        "rater": np.array(ratings.rater_names, object),
        "n_ratings": counts,
        "mean_percentile": 50 + 100 * np.bincount(raters, ratings.ridits) / counts,
        "offset": 100 * np.bincount(raters, ratings.deviations) / counts,
        "correlation": np.bincount(raters, own * theirs) / np.where(spreads > 0, spreads, np.nan),
        "absolute_without": absolute,
        "consistency_without": consistency,
        "constant": _is_constant(ratings),
    }


def _without_each(ratings: Ratings, random_raters: bool) -> np.ndarray:
    """Return the absolute agreement and the consistency without each rater: ``(2, raters)``."""

    def estimates(kept: Ratings) -> list[float]:
        if kept.n_subjects < 2:
            return [np.nan, np.nan]
        with collect_warnings([]):
            consistency = fit_iccs(kept, Method(), within_raters=True)["consistency"].estimate
            if random_raters:
                return [random_absolute(kept), consistency]
            return [fit_iccs(kept, Method())["absolute"].estimate, consistency]

    found = np.empty((2, ratings.n_raters))
    if ratings.n_raters > _MOST_REFITS:
        changes = _changes(ratings, ratings.ridits), _changes(ratings, ratings.own_ridits)
        found = np.array(estimates(ratings))[:, None] + changes
    for rater in np.argsort(-np.bincount(ratings.raters), kind="stable")[:_MOST_REFITS]:
        found[:, rater] = estimates(ratings.subset(ratings.raters != rater).shared)
    return found


def _changes(ratings: Ratings, scores: np.ndarray) -> np.ndarray:
    """Approximate what leaving out each rater adds to an ICC, by holding the ranks as they are.

    The ICC is 1 less the subjects' mean disagreement over the variance. Subjects count by their
    ratings.
    """
    subjects, cells = ratings.subjects, ratings.cells
    squares = scores**2
    # Over the other raters' ratings of the subject: the sum of squared differences from this one.
    apart = ratings.n_others * squares + ratings.sum_of_others(squares)
    apart = apart - 2 * scores * ratings.sum_of_others(scores)

    def before_and_after(values: np.ndarray, times: int) -> tuple[np.ndarray, np.ndarray]:
        totals = np.bincount(subjects, values)[subjects]
        return totals, totals - times * np.bincount(cells, values)[cells]

    differences, n_pairs = before_and_after(apart, 2), before_and_after(ratings.n_others, 2)
    sizes = before_and_after(np.ones_like(scores), 1)

    def mean_without(sums: Sequence[np.ndarray], totals: Sequence[np.ndarray]) -> np.ndarray:
        """Divide two sums over subjects: with every rater, and then without each."""
        ends = []
        for before, after in (sums, totals):
            lost = (before - np.where(n_pairs[1] > 0, after, 0)) / np.bincount(cells)[cells]
            ends.append(np.sum(before / sizes[0]) - np.append(0, np.bincount(ratings.raters, lost)))
        return np.asarray(ends[0] / np.where(ends[1] > 0, ends[1], np.nan))

    halves = [
        w * d / np.maximum(2 * n, 1) for w, d, n in zip(sizes, differences, n_pairs, strict=True)
    ]
    variance = mean_without(before_and_after(squares, 1), sizes)
    gaps = mean_without(halves, sizes) / np.where(variance > 0, variance, np.nan)
    return np.asarray(gaps[0] - gaps[1:])
