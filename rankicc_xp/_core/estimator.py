"""The estimator of Tu, Li, Zeng & Shepherd (2023), for any level of any depth."""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.hierarchy import Level, cross_products, hand_down, sum_up
from rankicc_xp._core.sample import Arranged
from rankicc_xp._core.scores import Scored
from rankicc_xp._typing import Array, Namespace


class Terms(NamedTuple):
    """The estimate, and the terms on the way to it that its gradient reuses."""

    estimate: Array  # (..., B) NaN where the scores do not vary
    variance: Array  # (..., B)
    weights: Array  # (..., B, innermost units) of one observation, normalised
    masses: Array  # (..., B, values) the weight of each distinct value
    scored: Scored  # the score of each
    inner_sums: Array  # (..., B, innermost units)
    unit_weights: Array  # (..., B, units at the level)
    covariances: Array  # (..., B, units at the level)


def evaluate(backend: Backend, data: Arranged, level: Level, multiplicity: Array) -> Terms:
    """Compute the ICC of one level, with each outermost unit counted `multiplicity` times.

    ``multiplicity`` is ``(..., B, n)``: ones give the estimate, multinomial counts a bootstrap
    replicate, and a zero among ones the jackknife. With scores ``d`` and weights ``w`` that sum
    to 1, the ICC is the weighted mean over units of ``d * d'`` for two observations from
    different children, divided by the weighted mean of ``d * d``.
    """
    xp, layout, below = backend.xp, data.layout, data.parents[: level.depth]

    weights = level.weights * hand_down(backend, multiplicity, data.parents)
    weights = weights * ratio(xp, 1.0, total(xp, weights * data.masses))
    unit_weights = sum_up(backend, weights * data.masses, below)

    masses = layout.by_value(backend, weights, "weight")
    scored = data.score.at(backend, masses)
    scores = scored.scores
    squares = scores * scores
    variance = backend.sum_of_products(masses, squares)

    inner_sums = layout.by_unit(backend, scores)
    inner_squares = layout.by_unit(backend, squares, "self_pairs") if level.depth == 0 else None
    covariances = unit_covariances(backend, data, level, inner_sums, inner_squares)

    estimate = icc_of(xp, backend.sum_of_products(unit_weights, covariances), variance)
    return Terms(estimate, variance, weights, masses, scored, inner_sums, unit_weights, covariances)


def unit_covariances(
    backend: Backend, data: Arranged, level: Level, inner_sums: Array, inner_squares: Array | None
) -> Array:
    """Give each of the level's units its mean product of two scores from different children."""
    if level.depth == 0:
        products = inner_sums * inner_sums - inner_squares
    else:
        below = data.parents[: level.depth]
        child_sums = sum_up(backend, inner_sums, below[:-1])
        products = cross_products(backend, child_sums, below[-1], level.dominant)
    return products * ratio(backend.xp, 1.0, level.pair_counts)


def icc_of(xp: Namespace, covariance: Array, variance: Array) -> Array:
    """Take the last step, which the accelerators share."""
    return xp.where(variance > 0, ratio(xp, covariance, variance), xp.nan)
