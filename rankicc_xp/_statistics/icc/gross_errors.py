"""What ``ci="auto"`` adds to the jackknife interval for a few grossly wrong values.

When the ICC ``g`` is high, a few typing errors or swapped samples make most of ``1 - g``. That
defeats the jackknife in two ways. A sample may hold fewer errors than its share, or none, so the
lower limit must allow for a Poisson count of them. And one swap spoils two clusters alike, which
the jackknife takes for independent, so it finds only half of their variance.

The constants were chosen on the tuning cells of ``benchmarks/studies/intervals/plans.py``.
"""

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.estimator import Terms
from rankicc_xp._core.hierarchy import Level, sum_up
from rankicc_xp._core.sample import Arranged
from rankicc_xp._inference.intervals import Limits
from rankicc_xp._statistics.icc.sparsity import Evidence, standard_squares
from rankicc_xp._typing import Array, Namespace

# One wrong row of N takes about 2 / N off a high ICC, and twice that if it lands at an extreme.
# Below _HIGH ordinary noise hides the errors, and the allowance for them falls by this power.
_ERROR_SIZE, _HIGH, _POWER = 3.0, 0.9, 5
# On clean data, the units' disagreements vary more as the ICC rises.
_CLEAN_RISE = 4.2
# In pairs, errors stand out so little that only a small part of their variance exceeds that.
_HIDDEN_IN_PAIRS = 6.0
# The most that one of N rows takes off the ICC, times N, but for the rarest cases.
_LARGEST_ERROR = 6.0
# Swaps add little variance to a low ICC. The allowance for them comes in over this range.
_SWAPS_FROM, _SWAPS_IN_FULL = 0.3, 0.5
# Less than this costs about a point of coverage, and is common on clean data.
_LEAST_INFLATION = 1.1


def allow_for_errors(
    backend: Backend,
    data: Arranged,
    level: Level,
    terms: Terms,
    evidence: Evidence,
    error: Array,
    limits: Limits,
    quantile: float,
) -> Limits:
    """Widen the jackknife's ``(B,)`` `limits`. Those that need no allowance stay as is."""
    xp, (low, high) = backend.xp, limits
    g = xp.clip(xp.where(xp.isnan(terms.estimate), 0.0, terms.estimate), 0.0, 1.0)
    ties = _tie_share(backend, data, terms)
    added = _variance_of_swaps(backend, data, level, terms, evidence, g, ties)
    inflation = 1 + xp.clip(ratio(xp, added, error * error), max=1.0)
    inflation = xp.where(inflation > _LEAST_INFLATION, inflation, 1.0)

    # The upper limit moves on the scale of log(1 - g), so that it stays below 1.
    stretch, swaps = xp.sqrt(inflation), inflation > 1
    low = xp.where(swaps, xp.minimum(low, xp.clip(g - (g - low) * stretch, min=-1.0)), low)
    remaining = xp.clip(ratio(xp, 1 - high, 1 - g), 0.0, 1.0)
    high = xp.where(swaps, xp.maximum(high, 1 - (1 - g) * remaining**stretch), high)

    size = _ERROR_SIZE * xp.clip(g / _HIGH, max=1.0) ** _POWER * (1 - ties) ** 3 * evidence.rows
    least = 1 - _poisson_limit(xp, 1 - g, size * inflation, quantile)
    # Errors can dilute a correlation, but not reverse it.
    least = xp.clip(least, min=0.0)
    return xp.where(least < low, least, low), high


def _poisson_limit(xp: Namespace, observed: Array, size: Array, quantile: float) -> Array:
    """Give the upper limit of a Poisson sum of events of one `size`, as Wilson and Hilferty do."""
    mean = observed + size
    variance = ratio(xp, size, 9 * mean)
    return mean * (1 - variance + quantile * xp.sqrt(variance)) ** 3


def _variance_of_swaps(
    backend: Backend,
    data: Arranged,
    level: Level,
    terms: Terms,
    evidence: Evidence,
    g: Array,
    ties: Array,
) -> Array:
    """Estimate the variance that the jackknife misses, if the outlying units came from swaps."""
    xp, disagreement = backend.xp, _disagreements(backend, data, level, terms)
    mean = total(xp, terms.unit_weights * disagreement)
    observed = xp.sum((terms.unit_weights * (disagreement - mean)) ** 2, axis=-1)

    # At an ICC of 0, this is the variance of a sample variance.
    noise = (evidence.kurtosis - 1 + _CLEAN_RISE * g**1.5) * evidence.rows + 2 * evidence.pairs
    # With ties, disagreement comes in steps. This is about the step between adjacent grades.
    one_grade = ratio(xp, 12 * ties * (1 + ties), 1 - ties) * evidence.rows
    clean = xp.hypot(mean[..., 0] ** 2 * noise, mean[..., 0] * one_grade)
    excess = xp.clip(observed - clean, min=0.0)
    share = xp.clip((g - _SWAPS_FROM) / (_SWAPS_IN_FULL - _SWAPS_FROM), 0.0, 1.0)
    in_pairs = ratio(xp, evidence.pairs, evidence.rows) ** 2  # 1 / (k - 1)^2
    # Single rows can explain only so much. Any more is a difference between whole clusters.
    most = xp.minimum(observed, _LARGEST_ERROR * g * (1 - g) * evidence.rows)
    return xp.minimum(share * (1 + _HIDDEN_IN_PAIRS * in_pairs) * excess, most)


def _disagreements(backend: Backend, data: Arranged, level: Level, terms: Terms) -> Array:
    """Give each unit half the mean squared difference of its pairs, over the scores' variance."""
    xp, squares = backend.xp, standard_squares(backend.xp, terms)
    sums = data.layout.by_unit(backend, squares)
    # Each square counts once for every row that its own row pairs with.
    if level.depth == 0:
        own = (
            sums if data.self_pairs is None else data.layout.by_unit(backend, squares, "self_pairs")
        )
        paired = data.sizes * sums - own
    else:
        *below, parent = data.parents[: level.depth]
        sums, sizes = (sum_up(backend, values, tuple(below)) for values in (sums, data.sizes))
        others = backend.take(backend.segment_sum(sizes, parent), parent) - sizes
        paired = backend.segment_sum(sums * others, parent)
    covariances = ratio(xp, terms.covariances, terms.variance[..., None])
    return ratio(xp, paired, level.pair_counts) - covariances


def _tie_share(backend: Backend, data: Arranged, terms: Terms) -> Array:
    """Return the chance that three rows are tied: ``1 / G^2`` for ``G`` equally common grades."""
    if not data.score.ranked:
        return backend.sum_of_products(terms.masses * terms.masses, terms.masses)
    # This form holds within strata and given covariates too.
    return backend.xp.clip(1 - 12 * terms.variance, 0.0, 1.0)
