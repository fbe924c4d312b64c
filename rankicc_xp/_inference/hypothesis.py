"""``alternative=`` and ``null_value=``: any two-sided test and interval, made one-sided."""

import math
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._inference.intervals import Bounds, Limits, rounding_margin
from rankicc_xp._inference.statistic import Interval
from rankicc_xp._typing import Array, Namespace

ALTERNATIVES = ("two-sided", "greater", "less")


class Hypothesis(NamedTuple):
    null_value: float = 0.0
    alternative: str = "two-sided"

    def two_sided(self, interval: Interval) -> Interval:
        """Return the interval that shares a limit with the one asked for."""
        if self.alternative == "two-sided":
            return interval
        return interval._replace(confidence_level=2 * interval.confidence_level - 1)

    def limits(self, xp: Namespace, low: Array, high: Array, bounds: Bounds) -> Limits:
        """Move one limit of the `two_sided` interval to its bound, as SciPy does."""
        if self.alternative == "greater":
            high = xp.where(xp.isnan(high), high, bounds[1])
        elif self.alternative == "less":
            low = xp.where(xp.isnan(low), low, bounds[0])
        return low, high

    def log_pvalue(self, xp: Namespace, estimate: Array, two_sided: Array) -> Array:
        """Take the tail that is asked for. A small one keeps its relative accuracy."""
        if self.alternative == "two-sided":
            return two_sided
        near, above = two_sided - math.log(2), estimate > self.null_value
        toward = above if self.alternative == "greater" else ~above
        return xp.where(toward, near, xp.log1p(-xp.exp(near)))


def agreeing(
    backend: Backend, estimate: Array, limits: Limits, null_value: float, rejected: Array
) -> Limits:
    """Stop the limit that is nearer to `null_value` there, if it would contradict the test."""
    xp, (low, high), above = backend.xp, limits, estimate > null_value
    gap = xp.where(above, low - null_value, null_value - high)
    gap = xp.where(rejected, xp.clip(gap, min=rounding_margin(backend)), xp.clip(gap, max=0.0))
    return xp.where(above, null_value + gap, low), xp.where(above, high, null_value - gap)
