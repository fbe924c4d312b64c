"""Checks of what a plan assumes: the outcome, the effect, the sizes and the test."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rankicc_xp._messages import Message, named
from rankicc_xp.design._effects import efficiency_of, index_of

FEWEST_CLUSTERS = 2  # With one per arm, treatment cannot be told from cluster.
LARGEST_SIZE = 1e12  # Keeps the arithmetic far from overflow.
_DEFAULT_POWER = 0.8
_LARGEST_CV = 5  # More is a percentage or a standard deviation, given by mistake.
_PROPORTIONS_ROUNDING = 0.02


def effect(odds_ratio: Any, index: Any) -> float:
    """Return the log odds ratio."""
    if (odds_ratio is None) == (index is None):
        raise ValueError(
            Message(
                "Give the effect as exactly one of ",
                named("odds_ratio"),
                " and ",
                named("probabilistic_index"),
                ". To find the smallest detectable effect, give neither, with both ",
                named("clusters_per_arm"),
                " and ",
                named("cluster_size"),
                ".",
            )
        )
    if odds_ratio is not None:
        odds_ratio = _real("odds_ratio", odds_ratio)
        if odds_ratio <= 0 or odds_ratio == 1:
            raise ValueError(
                named("odds_ratio")
                + f" must be positive and not 1, which is no effect; got {odds_ratio:g}. "
                "Give the ratio itself, not its logarithm."
            )
        return math.log(odds_ratio)

    from scipy.optimize import brentq

    index = _real("probabilistic_index", index)
    if not 0 < index < 1 or index == 0.5:
        raise ValueError(
            named("probabilistic_index")
            + " must be between 0 and 1 and not 0.5, which is no effect; "
            f"got {index:g}."
        )
    # The index is 1/2 + b/6 near 0 and flatter elsewhere, so b is not nearer 0 than this.
    lower = min(index, 1 - index)
    b = brentq(lambda b: index_of(b) - lower, -800, lower - 0.5, xtol=1e-15)
    return b if index < 0.5 else -b


def rank_icc(value: Any) -> float:
    rank_icc = _real("rank_icc", value)
    if not 0 <= rank_icc <= 1:
        advice = " In place of a negative estimate, plan with 0 or more." if rank_icc < 0 else ""
        raise ValueError(named("rank_icc") + f" must be from 0 to 1; got {rank_icc:g}.{advice}")
    return rank_icc


def tail(alpha: Any, alternative: Any) -> float:
    """Return the chance of a false finding in the direction of the effect."""
    if alternative not in ("two-sided", "one-sided"):
        raise ValueError(f"alternative must be 'two-sided' or 'one-sided'; got {alternative!r}.")
    alpha = _real("alpha", alpha)
    if not 1e-300 < alpha < 0.5:
        raise ValueError(
            named("alpha") + f" must be between 0 and 0.5; got {alpha:g}. For 5%, give 0.05."
        )
    return alpha / 2 if alternative == "two-sided" else alpha


def power(power: Any, alpha: float) -> float:
    target = _DEFAULT_POWER if power is None else _real("power", power)
    if not alpha < target < 1:
        raise ValueError(
            named("power") + f" must be between the significance level and 1; got {target:g}. "
            "For 80%, give 0.8."
        )
    return target


def clusters(value: Any) -> int:
    return count("clusters_per_arm", value, FEWEST_CLUSTERS, LARGEST_SIZE)


def count(name: str, value: Any, least: int, most: float) -> int:
    number = _real(name, value)
    if not (least <= number <= most and number.is_integer()):
        raise ValueError(
            named(name)
            + f" must be a whole number, {least} or more and at most {most:g}; got {number:g}."
        )
    return int(number)


def fraction(name: str, value: Any) -> float:
    number = _real(name, value)
    if not 0 < number < 1:
        advice = f" For {number:g}%, give {number / 100:g}." if 1 < number < 100 else ""
        raise ValueError(named(name) + f" must be between 0 and 1; got {number:g}.{advice}")
    return number


def size(value: Any) -> float:
    size = _real("cluster_size", value)
    if not 1 <= size <= LARGEST_SIZE:
        raise ValueError(
            named("cluster_size")
            + f" must be at least 1 and at most {LARGEST_SIZE:g}; got {size:g}."
        )
    return int(size) if size.is_integer() else size


def size_cv(value: Any) -> float:
    cv = _real("cluster_size_cv", value)
    if not 0 <= cv <= _LARGEST_CV:
        raise ValueError(
            named("cluster_size_cv")
            + f" must be from 0 to {_LARGEST_CV}; got {cv:g}. It is the standard "
            "deviation of the sizes divided by their mean, such as 0.6."
        )
    return cv


def proportions(proportions: ArrayLike) -> np.ndarray:
    try:
        shares = np.asarray(proportions, dtype=np.float64)
    except (TypeError, ValueError):
        raise TypeError(
            named("proportions") + f" must be a list of numbers; got {proportions!r}."
        ) from None
    if shares.ndim != 1 or not np.all(shares >= 0):
        raise ValueError(
            named("proportions") + " must be one number, 0 or more, for each category."
        )
    total = shares.sum()
    if round(abs(total - 1), 9) > _PROPORTIONS_ROUNDING:
        raise ValueError(
            named("proportions")
            + f" must sum to 1, not {total:g}. List every category, and divide counts or "
            "percentages by their total."
        )
    if efficiency_of(shares / total) <= 0:
        raise ValueError(
            named("proportions") + " put every subject in one category. Give at least two."
        )
    return shares / total


def _real(name: str, value: Any) -> float:
    if getattr(value, "ndim", None) == 0:  # such as an estimate, from any array library
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(named(name) + f" must be a single number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(named(name) + f" must be finite; got {value}.")
    return float(value)
