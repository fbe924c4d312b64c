"""The difference of two ICCs: a t test on a scale where their variances are nearly constant.

The scale is the jackknife interval's, ``z = asinh((g / (1 - g) + centre) / spread)``, averaged over
the two. Their correlation is that of the clusters' influences, so it is 0 if they share none.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._inference.jackknife_interval import FEWEST_GROUPS

# Chosen by simulation; the validation page lists the cells. A standard error is at least this
# share of normal theory's, since a small one is more often luck than truth.
_LEAST_SHARE = 0.9
# Near 1, the influences of n clusters overstate the variance of z by about this many n-ths.
_EXCESS = 4.5
# The least spread of the common scale, over its centre. It keeps z finite at the lower bound.
_LEAST_SPREAD = 0.1
# A limit is sought among this many directions, and then among as many around the best, and so on.
_DIRECTIONS, _ROUNDS = 16, 6


class Profile(NamedTuple):
    """What a comparison needs of each ICC. On the host, with the groups along the last axis."""

    estimate: np.ndarray  # (levels, G)
    influence: np.ndarray  # (levels, n, G) 0 for a cluster that is not used
    share: np.ndarray  # (levels, n, G) each outermost cluster's share of the weight
    centre: np.ndarray  # (levels, G) like the next two, as the jackknife interval has it
    spread: np.ndarray
    normal_error: np.ndarray
    few_events: np.ndarray  # (levels, G) as in a `Sparsity`


class Differences(NamedTuple):
    """Each is ``(levels, pairs)``."""

    difference: np.ndarray
    standard_error: np.ndarray
    low: np.ndarray
    high: np.ndarray
    pvalue: np.ndarray
    few_events: np.ndarray  # where either ICC rests on too few for the test


def differences(profile: Profile, n_sets: int, confidence_level: float) -> Differences:
    """Compare every pair within each of `n_sets` equal runs of the groups, first less second."""
    from scipy.special import stdtr, stdtrit

    n_levels, size = profile.estimate.shape[0], profile.estimate.shape[-1] // n_sets
    pairs = np.stack(np.triu_indices(size, 1))

    def of_both(values: np.ndarray) -> np.ndarray:
        """``(levels, G) -> (2, levels, pairs)``"""
        picked = values.reshape(n_levels, n_sets, size)[..., pairs]
        return np.moveaxis(picked, 2, 0).reshape(2, n_levels, -1)

    def cosines(vectors: np.ndarray) -> np.ndarray:
        """``(levels, n, G) -> (levels, pairs)``"""
        vectors = ratio(np, vectors, np.linalg.norm(vectors, axis=1, keepdims=True))
        vectors = vectors.reshape(n_levels, -1, n_sets, size).swapaxes(1, 2)
        return (vectors.mT @ vectors)[..., pairs[0], pairs[1]].reshape(n_levels, -1)

    estimates, counts = of_both(profile.estimate), of_both(np.count_nonzero(profile.share, axis=1))
    defined = np.all((estimates < 1 - 1e-6) & (estimates >= -1) & (counts >= FEWEST_GROUPS), axis=0)
    # Harmless stand-ins keep the arithmetic of undefined pairs free of warnings.
    g, counts = np.where(defined, estimates, 0.0), np.maximum(counts, FEWEST_GROUPS)
    effective = np.maximum(of_both(ratio(np, 1.0, np.sum(profile.share**2, axis=1))), 2)
    errors = of_both(np.linalg.norm(profile.influence, axis=1)) * np.sqrt(counts / (counts - 1))
    correlation = np.clip(cosines(profile.influence), -1, 1)

    centres, spreads, odds = of_both(profile.centre), of_both(profile.spread), g / (1 - g)
    centre = np.where(defined, centres.mean(axis=0), 1.0)
    spread = np.sqrt(
        np.mean(spreads**2, axis=0) + centres.var(axis=0) + (_LEAST_SPREAD * centre) ** 2
    )
    excess = np.minimum(_EXCESS * np.maximum(g.mean(axis=0), 0) ** 2 / effective, 0.5)
    least = _LEAST_SHARE * of_both(profile.normal_error) * np.hypot(odds + centres, spreads)
    steps = np.maximum(errors * np.sqrt(1 - excess) / (1 - g) ** 2, least) / np.hypot(
        odds + centre, spread
    )
    z = np.arcsinh((odds + centre) / spread)

    # Satterthwaite's degrees of freedom, down to half as many as the clusters become the same.
    freedom = ratio(np, np.sum(steps**2, axis=0) ** 2, np.sum(steps**4 / (effective - 1), axis=0))
    freedom = np.maximum(freedom / (1 + cosines(profile.share)), 1)
    gap, noise = np.abs(z[0] - z[1]), _error_of_difference(steps, correlation)
    # Outcomes in one order differ by rounding alone, and with no noise.
    pvalue = 2 * stdtr(freedom, -np.maximum(gap - 1e-6, 0) / np.maximum(noise, 1e-12))
    reach = -stdtrit(freedom, (1 - confidence_level) / 2) * steps

    def on_ellipse(angles: np.ndarray) -> np.ndarray:
        """Return the difference at points of the two ICCs' joint confidence ellipse."""
        turns = np.cos(np.stack([angles, angles - np.arccos(correlation)], axis=1))
        odds = np.maximum(spread * np.sinh(np.minimum(z + reach * turns, 40)) - centre, -0.5)
        return -np.diff(odds / (1 + odds), axis=1)[:, 0]

    low, high = -_largest(lambda at: -on_ellipse(at), gap.shape), _largest(on_ellipse, gap.shape)
    inferred = _error_of_difference(errors, correlation), low, high, pvalue
    error, low, high, pvalue = (np.where(defined, part, np.nan) for part in inferred)
    few_events = defined & np.any(of_both(profile.few_events), axis=0)
    return Differences(estimates[0] - estimates[1], error, low, high, pvalue, few_events)


def _error_of_difference(errors: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    return np.sqrt((errors[0] - errors[1]) ** 2 + 2 * (1 - correlation) * errors[0] * errors[1])


def _largest(function: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Maximise, for each entry, a smooth function of an angle."""
    best, width = np.zeros((1, *shape)), np.pi
    for _ in range(_ROUNDS):
        angles = best + np.linspace(-width, width, _DIRECTIONS + 1)[:, None, None]
        values = function(angles)
        best, width = (
            np.take_along_axis(angles, values.argmax(axis=0)[None], 0),
            2 * width / _DIRECTIONS,
        )
    return values.max(axis=0)
