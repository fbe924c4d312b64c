"""Absolute agreement when the raters are a sample: the rank form of ICC(2,1), and its interval.

The interval joins its sources of error by the method of variance estimates recovery (MOVER).
The subjects' part is the interval for fixed raters. The raters' part treats
the mean square of their offsets as chi-squared, and adds any differences in their precision.
"""

from typing import NamedTuple

import numpy as np

from rankicc_xp._statistics.agreement.ratings import Ratings

# Keeps the logarithm of the gap, ``1 - g``, finite at perfect agreement.
_LEAST_GAP = 1e-12


class Offsets(NamedTuple):
    """How the raters differ, in squared ridits. Raters count by their ratings."""

    mean_square: float  # of their offsets, with the noise in those
    noise: float  # what that would be without any offsets
    degrees_of_freedom: float
    precision_error: float  # the standard error, over raters, of their mean noise variance


class Estimate(NamedTuple):
    estimate: float
    standard_error: float
    low: float
    high: float


def rater_offsets(ratings: Ratings) -> Offsets:
    """With a complete table, ``mean_square / noise`` is the F ratio of raters to residual."""
    raters, k, totals = ratings.raters, ratings.n_raters, np.bincount(ratings.raters)
    weights, shares = 1 / totals[raters], totals / totals.sum()
    leverage = np.bincount(raters, np.bincount(ratings.cells, weights)[ratings.cells] * weights)

    def mean_and_variance(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = np.bincount(raters, weights * values)
        return means, (values - means[raters]) ** 2 / np.maximum(1 - leverage, 1e-9)[raters]

    offsets, squares = mean_and_variance(ratings.deviations)
    variances, fourths = mean_and_variance(squares)
    effective = 1 / float(shares @ shares)

    # A deviation holds the other raters' noise too, which hides part of the differences.
    others = float(np.mean(1 / ratings.n_others))
    hidden = max((1 - others / (k - 1)) ** 2, 0.25)
    spread = shares @ (variances - shares @ variances) ** 2 * effective / (effective - 1)
    excess = spread / hidden - shares @ (leverage * np.bincount(raters, weights * fourths))

    # A long tail among the offsets makes their mean square vary more than chi-squared does.
    mean_square = float(shares @ offsets**2)
    kurtosis = max(float(shares @ offsets**4) / mean_square**2 - 3, 0) if mean_square else 0.0
    return Offsets(
        mean_square=mean_square * (k - 1) / k,
        noise=float(shares @ (leverage * variances)) * (k - 1) / k,
        degrees_of_freedom=max((effective - 1) / (1 + kurtosis / 2), 1.0),
        precision_error=float(np.sqrt(max(excess, 0) / effective)),
    )


def disagreement(ratings: Ratings, scores: np.ndarray) -> tuple[float, float]:
    """Return half the mean squared difference of scores, for two kinds of pair.

    The first share the subject but not the rater, and the second share neither. In the first, a
    subject counts by its ratings: by its pairs, a few that everyone rated would outweigh the rest.
    """

    def sums(groups: np.ndarray) -> np.ndarray:
        sizes, totals = np.bincount(groups), np.bincount(groups, scores)
        return np.array([sizes * np.bincount(groups, scores**2) - totals**2, sizes * (sizes - 1)])

    within = sums(ratings.subjects)
    if ratings.has_occasions:
        owners = np.empty(ratings.cells.max() + 1, np.int64)
        owners[ratings.cells] = ratings.subjects
        within -= [np.bincount(owners, row) for row in sums(ratings.cells)]
    everyone = sums(np.zeros_like(ratings.raters))[:, 0]
    apart = everyone - sums(ratings.raters).sum(axis=1) - within.sum(axis=1)
    mean = np.average(within[0] / within[1], weights=ratings.per_subject)
    return max(float(mean), 0.0), apart[0] / apart[1]


def random_absolute(ratings: Ratings) -> float:
    within, apart = disagreement(ratings, ratings.ridits)
    return 1 - within / apart if apart > 0 else np.nan


def with_random_raters(ratings: Ratings, fixed: Estimate, confidence_level: float) -> Estimate:
    """Widen the interval of `fixed`, the absolute agreement for fixed raters."""
    from scipy.special import chdtri, expit, ndtri, stdtrit

    within, apart = disagreement(ratings, ratings.ridits)
    if not apart > 0:
        return Estimate(*[np.nan] * 4)
    estimate, gap = 1 - within / apart, max(within / apart, _LEAST_GAP)
    offsets, tail = rater_offsets(ratings), (1 - confidence_level) / 2
    share, df = min(offsets.mean_square / apart, gap), offsets.degrees_of_freedom

    def step_to(gaps: np.ndarray, start: float = gap) -> np.ndarray:
        return np.asarray(np.log(np.maximum(gaps, _LEAST_GAP) / np.maximum(start, _LEAST_GAP)))

    # Each source of error gives a step to the lower limit, and one to the upper. The fixed
    # interval is centred higher than its estimate, whose bias of order 1 / n this one lacks.
    subjects = step_to(1 - np.array([fixed.low, fixed.high]), 1 - fixed.estimate) * [1, -1]
    subjects[0] -= np.log1p(-max(fixed.estimate, 0) / ratings.n_subjects)

    # Pooled ranks are a curved function of the values. So large offsets count for more than their
    # variance (the power is from simulation), and add to the residual as their square. Ranks
    # within raters show by how much.
    factors = (df / chdtri(df, [1 - tail, tail])) ** (1 + share / 2)
    own_within, own_apart = disagreement(ratings, ratings.own_ridits)
    curvature = gap - share - (1 - share) * own_within / own_apart if own_apart > 0 else 0.0
    added, removed = share * (factors - 1), np.clip(curvature, 0, share) * (1 - factors**2)
    by_offsets = (gap + added - np.maximum(removed, 0)) / np.maximum(1 + added, _LEAST_GAP)

    precision_error = offsets.precision_error / apart
    precision = min(stdtrit(df, 1 - tail) * precision_error / gap, abs(np.log(gap)))
    # On a coarse scale, a panel that is strict as a whole also changes how many ratings tie.
    ties = 1 - 12 * np.mean(ratings.ridits**2)
    others = np.hypot(precision, ndtri(tail) * ties * np.sqrt(share / (df + 1)))
    up = np.linalg.norm([subjects[1], min(step_to(by_offsets).min(), 0), others])
    high = np.maximum(1 - gap * np.exp(-up), estimate)

    # Other raters can dilute the agreement but not make it negative, so the steps down are taken
    # in the log odds.
    low = np.maximum(1 - gap * np.exp(subjects[0]), -1)
    if low > 0 and estimate > 0:
        odds = step_to(
            np.array([(1 - low) / low, by_offsets[0] * (1 + added[0]) / estimate]), gap / estimate
        )
        low = expit(np.log(estimate / gap) - np.linalg.norm([*odds, others / estimate]))
    subjects_error = fixed.standard_error * gap / max(1 - fixed.estimate, _LEAST_GAP)
    variance = subjects_error**2 + 2 * (estimate * share) ** 2 / df + precision_error**2
    return Estimate(estimate, np.sqrt(variance), np.minimum(low, estimate), high)
