"""Absolute agreement when the raters are a sample: the rank form of ICC(2,1), and its interval.

The interval joins its sources of error by the method of variance estimates recovery (MOVER).
The subjects' part is the interval for fixed raters. The raters' part treats
the mean square of their offsets as chi-squared, and adds any differences in their precision.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._inference.chi_squared import central_range
from rankicc_xp._inference.quantiles import normal_quantile
from rankicc_xp._inference.student import critical_value
from rankicc_xp._statistics.agreement.ratings import (
    Ratings,
    by_rater,
    by_subject,
    cross_products,
    group_totals,
    mean_by,
    mean_of_others,
)
from rankicc_xp._typing import Array, Namespace

# Keeps the logarithm of the gap, ``1 - g``, finite at perfect agreement.
_LEAST_GAP = 1e-12


class Estimate(NamedTuple):
    estimate: Array
    standard_error: Array = None
    low: Array = None
    high: Array = None
    replicates: Array = None  # (replicates, B) of a bootstrap
    n_undefined: Array = None


class Offsets(NamedTuple):
    """How the raters differ, in squared ridits. Raters count by their ratings."""

    mean_square: Array  # of their offsets, with the noise in those
    noise: Array  # what that would be without any offsets
    degrees_of_freedom: Array
    precision_error: Array  # the standard error, over raters, of their mean noise variance
    variance: Array  # of all the ridits


class Disagreement(NamedTuple):
    """Half the mean squared difference of two scores from different raters."""

    within: Array  # of one subject
    apart: Array  # of two subjects

    def agreement(self, xp: Namespace) -> Array:
        return xp.where(self.apart > 0, 1 - ratio(xp, self.within, self.apart), xp.nan)


def rater_offsets(backend: Backend, ratings: Ratings) -> Offsets:
    """With a complete table, ``mean_square / noise`` is the F ratio of raters to residual."""
    xp, (_, raters, cells, _), counts = backend.xp, ratings.design, by_rater(backend, ratings)
    assert raters is not None
    k, inverse = xp.clip(xp.sum(backend.as_real(counts > 0)), min=2.0), ratio(xp, 1.0, counts)
    leverage = (
        by_rater(backend, ratings, group_totals(backend, ratings.weights, cells)) * inverse**2
    )
    inflation = backend.take(1 / xp.clip(1 - leverage, min=1e-9), raters)

    def mean_and_squares(values: Array) -> tuple[Array, Array]:
        means = by_rater(backend, ratings, values) * inverse
        return means, (ratings.weights * (values - backend.take(means, raters))) ** 2 * inflation

    def mean(values: Array) -> Array:
        return mean_by(backend, counts, values)

    offsets, squares = mean_and_squares(ratings.ridits - mean_of_others(backend, ratings))
    variances, fourths = mean_and_squares(squares)
    effective = ratio(xp, xp.sum(counts), mean(counts))

    # A deviation from the others' mean holds their noise too. That shrinks the variance of the
    # raters' variances by this factor.
    others = mean_by(backend, ratings.weights, ratio(xp, 1.0, ratings.n_others))
    hidden = xp.clip((1 - others / (k - 1)) ** 2, min=0.25)
    spread = mean((variances - mean(variances)) ** 2) * ratio(xp, effective, effective - 1)
    excess = spread / hidden - mean(leverage * by_rater(backend, ratings, fourths) * inverse)

    # A long tail among the offsets makes their mean square vary more than chi-squared does.
    mean_square = mean(offsets**2)
    kurtosis = xp.clip(ratio(xp, mean(offsets**4), mean_square**2) - 3, min=0.0)
    return Offsets(
        mean_square=mean_square * (k - 1) / k,
        noise=mean(leverage * variances) * (k - 1) / k,
        degrees_of_freedom=xp.clip((effective - 1) / (1 + kurtosis / 2), min=1.0),
        precision_error=xp.sqrt(ratio(xp, xp.clip(excess, min=0.0), effective)),
        variance=mean_by(backend, ratings.weights, ratings.ridits**2),
    )


def disagreement(backend: Backend, ratings: Ratings, scores: Array) -> Disagreement:
    """A subject counts by its ratings. By its pairs, a few that everyone rated would dominate."""
    xp, squares = backend.xp, scores * scores
    n_pairs = by_subject(backend, ratings, ratings.n_others)
    within = by_subject(backend, ratings, ratings.n_others * squares)
    within = within - cross_products(backend, ratings, scores)
    # All the pairs of different raters, less those that share a subject.
    counts, sums, own = (by_rater(backend, ratings, part) for part in (1.0, scores, squares))
    rest = xp.sum(counts) - counts
    apart = xp.sum(rest * own - sums * (xp.sum(sums) - sums)) - xp.sum(within)
    mean = mean_by(backend, by_subject(backend, ratings), ratio(xp, within, n_pairs))
    n_apart = xp.sum(rest * counts) - xp.sum(n_pairs)
    return Disagreement(xp.clip(mean, min=0.0), ratio(xp, apart, n_apart))


def with_random_raters(
    backend: Backend,
    fixed: Estimate,
    pooled: Disagreement,
    own: Disagreement,
    offsets: Offsets,
    n_subjects: Array,
    confidence_level: float,
) -> Estimate:
    """Widen the interval of `fixed`, the absolute agreement for fixed raters."""
    xp = backend.xp
    estimate = xp.where(xp.isnan(fixed.estimate), xp.nan, pooled.agreement(xp))
    if fixed.standard_error is None:
        return Estimate(estimate)

    def positive(gap: Array) -> Array:
        return xp.clip(gap, min=_LEAST_GAP)

    def step(start: Array, end: Array) -> Array:
        return xp.log(positive(end) / positive(start))

    def length(*steps: Array) -> Array:
        return xp.sqrt(sum(one * one for one in steps))

    gap, df = positive(1 - estimate), offsets.degrees_of_freedom
    share = xp.minimum(ratio(xp, offsets.mean_square, pooled.apart), gap)

    # Each source of error gives a step to the lower limit, and one to the upper. The fixed
    # interval is centred higher than its estimate, whose bias of order 1 / n this one lacks.
    down, up = (step(1 - fixed.estimate, 1 - limit) for limit in (fixed.low, fixed.high))
    down = down - xp.log1p(-xp.clip(fixed.estimate, min=0.0) / n_subjects)

    # Pooled ranks are a curved function of the values. So large offsets count for more than their
    # variance (the power is from simulation), and add to the residual as their square. Ranks
    # within raters show by how much.
    curvature = gap - share - (1 - share) * ratio(xp, own.within, own.apart)
    curvature = xp.minimum(xp.where((own.apart > 0) & (curvature > 0), curvature, 0.0), share)
    factors = central_range(backend, confidence_level, df) ** -(1 + share / 2)
    added, removed = share * (factors - 1), xp.clip(curvature * (1 - factors**2), min=0.0)
    by_offsets = (gap + added - removed) / positive(1 + added)

    precision_error = ratio(xp, offsets.precision_error, pooled.apart)
    precision = critical_value(backend, confidence_level, df) * precision_error / gap
    # On a coarse scale, a panel that is strict as a whole also changes how many ratings tie.
    ties = normal_quantile(confidence_level) * (1 - 12 * offsets.variance)
    others = length(xp.minimum(precision, xp.abs(xp.log(gap))), ties * xp.sqrt(share / (df + 1)))
    up = length(up, xp.clip(xp.min(step(gap, by_offsets), axis=0), max=0.0), others)
    high = xp.maximum(1 - gap * xp.exp(-up), estimate)

    # Other raters can dilute the agreement but not make it negative, so the steps down are taken
    # in the log odds.
    low = xp.clip(1 - gap * xp.exp(down), min=-1.0)
    in_odds = (low > 0) & (estimate > 0)
    g, limit = (xp.where(in_odds, value, 0.5) for value in (estimate, low))
    ends = (1 - limit) / limit, by_offsets[0, ...] * (1 + added[0, ...]) / g
    odds = g / gap * xp.exp(-length(*(step(gap / g, end) for end in ends), others / g))
    low = xp.minimum(xp.where(in_odds, odds / (1 + odds), low), estimate)

    subjects_error = fixed.standard_error * gap / positive(1 - fixed.estimate)
    error = length(subjects_error, estimate * share * xp.sqrt(2 / df), precision_error)
    return Estimate(estimate, error, low, high)
