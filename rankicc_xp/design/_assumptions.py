"""Checks of what a plan assumes: the outcome, the effect, the sizes and the test."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rankicc_xp._inputs.options import scalar
from rankicc_xp._messages import all_named, named, refusal
from rankicc_xp.design._effects import efficiency_of, index_of

FEWEST_CLUSTERS = 2  # With one per arm, treatment cannot be told from cluster.
LARGEST_SIZE = 1e12  # Keeps the arithmetic far from overflow.
_DEFAULT_POWER = 0.8
_LARGEST_CV = 5  # More is a percentage or a standard deviation, given by mistake.
_PROPORTIONS_ROUNDING = 0.02


def effect(odds_ratio: Any, index: Any) -> float:
    """Return the log odds ratio."""
    if (odds_ratio is None) == (index is None):
        raise refusal(
            "Give the effect as exactly one of " + all_named("odds_ratio", "probabilistic_index"),
            ". To find the smallest detectable effect, give neither, with both ",
            all_named("clusters_per_arm", "cluster_size") + ".",
        )
    if odds_ratio is not None:
        ratio, rule = _real("odds_ratio", odds_ratio), "positive and not 1, which is no effect"
        advice = " Give the ratio itself, not its logarithm."
        return math.log(_require("odds_ratio", ratio, 0 < ratio != 1, rule, advice))
    from scipy.optimize import brentq

    index = _real("probabilistic_index", index)
    rule = "between 0 and 1 and not 0.5, which is no effect"
    _require("probabilistic_index", index, 0 < index < 1 and index != 0.5, rule)
    # The index is 1/2 + b/6 near 0 and flatter elsewhere, which bounds the root b away from 0.
    lower = min(index, 1 - index)
    b = brentq(lambda b: index_of(b) - lower, -800, lower - 0.5, xtol=1e-15)
    return b if index < 0.5 else -b


def rank_icc(value: Any) -> float:
    icc = _real("rank_icc", value)
    advice = " In place of a negative estimate, plan with 0 or more." if icc < 0 else ""
    return _require("rank_icc", icc, 0 <= icc <= 1, "from 0 to 1", advice)


def tail(alpha: Any, alternative: Any) -> float:
    """Return the chance of a false finding in the direction of the effect."""
    if alternative not in ("two-sided", "one-sided"):
        raise ValueError(f"alternative must be 'two-sided' or 'one-sided'; got {alternative!r}.")
    alpha = _real("alpha", alpha)
    _require("alpha", alpha, 1e-300 < alpha < 0.5, "between 0 and 0.5", " For 5%, give 0.05.")
    return alpha / 2 if alternative == "two-sided" else alpha


def power(power: Any, alpha: float) -> float:
    target = _DEFAULT_POWER if power is None else _real("power", power)
    rule = "between the significance level and 1"
    return _require("power", target, alpha < target < 1, rule, " For 80%, give 0.8.")


def clusters(value: Any) -> int:
    return count("clusters_per_arm", value, FEWEST_CLUSTERS, LARGEST_SIZE)


def count(name: str, value: Any, least: int, most: float) -> int:
    number, rule = _real(name, value), f"a whole number, {least} or more and at most {most:g}"
    return int(_require(name, number, least <= number <= most and number.is_integer(), rule))


def fraction(name: str, value: Any) -> float:
    number = _real(name, value)
    advice = f" For {number:g}%, give {number / 100:g}." if 1 < number < 100 else ""
    return _require(name, number, 0 < number < 1, "between 0 and 1", advice)


def size(value: Any) -> float:
    size, rule = _real("cluster_size", value), f"at least 1 and at most {LARGEST_SIZE:g}"
    _require("cluster_size", size, 1 <= size <= LARGEST_SIZE, rule)
    return int(size) if size.is_integer() else size


def size_cv(value: Any) -> float:
    cv, rule = _real("cluster_size_cv", value), f"from 0 to {_LARGEST_CV}"
    advice = " It is the standard deviation of the sizes divided by their mean, such as 0.6."
    return _require("cluster_size_cv", cv, 0 <= cv <= _LARGEST_CV, rule, advice)


def proportions(proportions: ArrayLike) -> np.ndarray:
    name = named("proportions")
    try:
        shares = np.asarray(proportions, dtype=np.float64)
    except (TypeError, ValueError):
        raise TypeError(name + f" must be a list of numbers; got {proportions!r}.") from None
    if shares.ndim != 1 or not np.all(shares >= 0):
        raise refusal(name, " must be one number, 0 or more, for each category.")
    total = shares.sum()
    if round(abs(total - 1), 9) > _PROPORTIONS_ROUNDING:
        advice = "List every category, and divide counts or percentages by their total."
        raise refusal(name, f" must sum to 1, not {total:g}. {advice}")
    if efficiency_of(shares / total) <= 0:
        raise refusal(name, " put every subject in one category. Give at least two.")
    return shares / total


def _require(name: str, number: float, is_valid: bool, rule: str, advice: str = "") -> float:
    if not is_valid:
        raise refusal(named(name), f" must be {rule}; got {number:g}.{advice}")
    return number


def _real(name: str, value: Any) -> float:
    value = scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(named(name) + f" must be a single number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(named(name) + f" must be finite; got {value}.")
    return float(value)
