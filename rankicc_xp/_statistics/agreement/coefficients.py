"""The coefficients of rater studies. Most are an increasing function of a rank ICC ``g``."""

from typing import NamedTuple

import numpy as np

from rankicc_xp._statistics.agreement.ratings import Ratings, count_pairs, crossed

# A denominator below this is 0 but for rounding, or beyond it: the curve has fallen without bound.
_POLE = 1e-12


class Transform(NamedTuple):
    """``(a g + b) / (c g + d)``, or `least` if that is more."""

    a: float = 1.0
    b: float = 0.0
    c: float = 0.0
    d: float = 1.0
    least: float = -np.inf

    def at(self, g: np.float64) -> np.float64:
        if (below := self.c * g + self.d) < _POLE:
            return np.float64(self.least)
        return np.maximum((self.a * g + self.b) / below, self.least)

    def slope_at(self, g: np.float64) -> np.float64:
        if (below := self.c * g + self.d) < _POLE:
            return np.float64(np.nan)
        return (self.a * self.d - self.b * self.c) / below**2


def spearman_brown(k: float) -> Transform:
    """The reliability of a mean of `k` ranks."""
    return Transform(a=k, c=k - 1)


def krippendorff_alpha(n_ratings: int) -> Transform:
    """Alpha pairs a rating by chance only with the others, where the ICC also counts itself."""
    return Transform(a=n_ratings - 1, b=1, d=n_ratings)


def kendall_w(k: int) -> Transform:
    """W pairs each of `k` raters with itself as well as with the others."""
    return Transform(a=k - 1, b=1, d=k, least=0.0)


def raters_per_subject(ratings: Ratings) -> float:
    """The harmonic mean, which is the ``k`` of the Spearman-Brown formula."""
    counts = (
        _count_cells(ratings, ratings.subjects) if ratings.has_occasions else ratings.per_subject
    )
    return float(1 / np.mean(1 / counts) if np.ptp(counts) else counts[0])


def exact_agreement(ratings: Ratings) -> float:
    """The share of equal pairs, among two raters' ratings of one subject."""
    pairs = []
    for groups in [ratings.subjects, *[ratings.cells] * ratings.has_occasions]:
        equal = crossed(groups, ratings.grades)
        pairs.append([count_pairs(codes, ratings.frequency) for codes in (equal, groups)])
    n_equal, n_pairs = np.subtract.reduce(pairs)
    return float(n_equal / n_pairs)


def shortfall(ratings: Ratings) -> float:
    """The share of the consistency that is lost because raters rank only some of the subjects.

    A rank among ``m`` ratings has ``1 - 1/m`` of the covariance of a rank among infinitely many,
    and ``1 - 1/m**2`` of its variance. The loss is less if the same raters keep meeting.
    """

    def kept(counts: np.ndarray) -> float:
        covariance, variance = (np.average(1 - counts**-p, weights=counts) for p in (1.0, 2.0))
        return covariance**2 / variance if variance else 0.0

    per_rater = _count_cells(ratings, ratings.raters)
    return float(1 - kept(per_rater) / kept(np.array([ratings.n_subjects])))


def _count_cells(ratings: Ratings, groups: np.ndarray) -> np.ndarray:
    """Count each subject's raters or each rater's subjects, however often they met."""
    return np.bincount(groups, 1 / np.bincount(ratings.cells)[ratings.cells]).round()
