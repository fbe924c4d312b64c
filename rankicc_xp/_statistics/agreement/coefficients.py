"""The coefficients of rater studies, each an increasing function of a rank ICC ``g``."""

import math
from operator import itemgetter
from typing import NamedTuple, TypeVar

from rankicc_xp._backends import Backend
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._statistics.agreement.random_raters import Estimate, with_random_raters
from rankicc_xp._statistics.agreement.summary import Summary
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array, Namespace

# With a denominator below this, g is at or past the pole, where the transform tends to -infinity.
_POLE = 1e-12

T = TypeVar("T")

# The ICC that each other coefficient is a function of.
SOURCES = {
    "absolute_mean": "absolute",
    "alpha": "absolute",
    "consistency_mean": "consistency",
    "kendall_w": "consistency",
}


class Transform(NamedTuple):
    """``(a g + b) / (c g + d)``, or `least` if that is more."""

    a: Array = 1.0
    b: Array = 0.0
    c: Array = 0.0
    d: Array = 1.0
    least: float = -math.inf

    def at(self, xp: Namespace, g: Array) -> Array:
        is_beyond = (below := self.c * g + self.d) < _POLE
        value = (self.a * g + self.b) / xp.where(is_beyond, 1.0, below)
        return xp.where(is_beyond | (value < self.least), self.least, value)

    def of(self, xp: Namespace, icc: Estimate) -> Estimate:
        """An increasing function keeps the coverage of an interval."""
        if icc.standard_error is None:
            return Estimate(self.at(xp, icc.estimate))
        below = self.c * icc.estimate + self.d
        slope = (self.a * self.d - self.b * self.c) / xp.where(below < _POLE, xp.nan, below) ** 2
        estimate, low, high = (self.at(xp, g) for g in (icc.estimate, icc.low, icc.high))
        return Estimate(estimate, icc.standard_error * slope, low, high)


def spearman_brown(k: Array) -> Transform:
    """The reliability of a mean of `k` ranks."""
    return Transform(a=k, c=k - 1)


def krippendorff_alpha(n_ratings: Array) -> Transform:
    """Alpha pairs a rating by chance only with the others, where the ICC also counts itself."""
    return Transform(a=n_ratings - 1, b=1, d=n_ratings)


def kendall_w(k: Array) -> Transform:
    """W pairs each of `k` raters with itself as well as with the others."""
    return Transform(a=k - 1, b=1, d=k, least=0.0)


def named_levels(backend: Backend, fit: T, names: tuple[str | None, ...]) -> dict[str, T]:
    """Part a fit, or its resamples, into the levels that have a name."""
    return {name: map_arrays(itemgetter((at, ...)), fit) for at, name in enumerate(names) if name}


def coefficients(
    backend: Backend, fits: dict[str, Fit], summary: Summary, confidence_level: float
) -> dict[str, Estimate]:
    """Add the other coefficients to the ICCs. The last axis of every array is the outcomes'."""
    iccs = {name: Estimate(f.estimate, f.standard_error, f.low, f.high) for name, f in fits.items()}
    xp, k, rows = backend.xp, summary.raters_per_subject, dict(iccs)
    rows["alpha"] = krippendorff_alpha(summary.n_ratings).of(xp, iccs["absolute"])
    if summary.pooled and summary.own and summary.offsets:
        parts = summary.pooled, summary.own, summary.offsets, summary.n_subjects
        rows["absolute"] = with_random_raters(backend, iccs["absolute"], *parts, confidence_level)
    rows["absolute_mean"] = spearman_brown(k).of(xp, rows["absolute"])
    if "consistency" in iccs:
        rows["consistency_mean"] = spearman_brown(k).of(xp, iccs["consistency"])
        if_complete = xp.where(k == summary.n_raters, k, xp.nan)
        rows["kendall_w"] = kendall_w(if_complete).of(xp, iccs["consistency"])
    return rows
