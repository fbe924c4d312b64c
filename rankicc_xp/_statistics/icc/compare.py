"""The test of `compare`: a t test on a scale where two ICCs' variances are nearly constant.

The scale is the jackknife interval's, ``z = asinh((g / (1 - g) + centre) / spread)``, averaged over
the two. Their correlation is that of the clusters' influences, so it is 0 if they share none.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._statistics.icc.jackknife_interval import FEWEST_GROUPS
from rankicc_xp._typing import Array

# Chosen by simulation; the validation page lists the cells. A standard error is at least this
# share of normal theory's, since a small one is more often luck than truth.
_LEAST_SHARE = 0.9
# Near 1, the influences of n clusters overstate the variance of z by about this many n-ths.
_EXCESS = 4.5
# The least spread of the common scale, over its centre. It keeps z finite at the lower bound.
_LEAST_SPREAD = 0.1
# A limit is sought among this many directions, and then among as many around the best, and so on.
_DIRECTIONS, _ROUNDS = 16, 6
# The noise that a covariate adds to the scores, over that of a stratum, by simulation.
_COVARIATE_NOISE = 1 / 3
# Pairs are tested this many at a time, which bounds the scratch of that search.
_BLOCK = 2048


class Absorbed(NamedTuple):
    """The shares of the degrees of freedom, between and within clusters, that adjustment takes."""

    between: float = 0.0
    within: float = 0.0
    by_strata: bool = False


class Differences(NamedTuple):
    """Each is ``(levels, sets * pairs)``, on the host."""

    difference: np.ndarray
    standard_error: np.ndarray
    low: np.ndarray
    high: np.ndarray
    pvalue: np.ndarray
    bias: np.ndarray  # expected of the difference, since adjustment costs the two unequally
    few_events: np.ndarray  # where either ICC rests on too few for the test


class _Summary(NamedTuple):
    """What the test needs of each ICC by itself."""

    estimate: np.ndarray
    error: np.ndarray  # the root of the influences' sum of squares
    n_clusters: np.ndarray  # of the outermost clusters in use
    effective: np.ndarray  # Kish's effective number of them
    centre: np.ndarray  # like the next two, as the jackknife interval has it
    spread: np.ndarray
    normal_error: np.ndarray
    shrinkage: np.ndarray  # The ICC g is biased by -(1 - g) times this, and -g times the next.
    attenuation: np.ndarray
    few_events: np.ndarray


def compare_fits(
    backend: Backend,
    fits: Sequence[Fit],
    clusters: Sequence[np.ndarray],
    absorbed: Sequence[Absorbed],
    pairs: np.ndarray,
    confidence_level: float,
) -> Differences:
    """Compare ``(2, P)`` pairs of the fits for each outcome or, given one fit, of its outcomes.

    Each fit has kept its influences. It comes with a number for each of its outermost clusters, the
    same in all the fits, and with what its adjustment absorbed.
    """

    def on_host(field: Array) -> np.ndarray:
        """``(levels, [rows,] B) -> (levels, B, rows)``"""
        n_levels, n_outcomes = fits[0].estimate.shape
        return backend.to_host(field).astype(np.float64).reshape(n_levels, -1, n_outcomes).mT

    def by_member(parts: Sequence[np.ndarray]) -> np.ndarray:
        """Each fit's ``(levels, B, ...) -> (levels, sets, members, ...)``"""
        return np.stack(parts, axis=2) if len(fits) > 1 else parts[0][:, None]

    # A cluster that lies in one group alone adds nothing to a product of two.
    shared = np.flatnonzero(np.bincount(np.concatenate(clusters)) >= min(len(fits), 2))
    summaries, influences, shares = [], [], []
    for fit, own, taken in zip(fits, clusters, absorbed, strict=True):
        influence, share = on_host(fit.influence), on_host(fit.share)
        estimate, few_events = (
            on_host(fit.estimate)[..., 0],
            on_host(fit.details.sparsity.few_events)[..., 0],
        )
        summaries.append(
            _summarise(estimate, influence, share, on_host(fit.details.scale), taken, few_events)
        )
        influences.append(_unit_vectors(influence, own, shared))
        shares.append(_unit_vectors(share, own, shared))
    summary = _Summary(*map(by_member, zip(*summaries, strict=True)))
    correlation, overlap = (
        (vectors @ vectors.mT)[..., pairs[0], pairs[1]]
        for vectors in map(by_member, (influences, shares))
    )

    n_sets, n_pairs = correlation.shape[1:]
    blocks = []
    for start in range(0, n_sets * n_pairs, _BLOCK):
        sets, at = np.divmod(np.arange(start, min(start + _BLOCK, n_sets * n_pairs)), n_pairs)
        both = _Summary(*(field[:, sets, pairs[:, at]].swapaxes(0, 1) for field in summary))
        blocks.append(_test(both, correlation[:, sets, at], overlap[:, sets, at], confidence_level))
    return Differences(*(np.concatenate(field, axis=-1) for field in zip(*blocks, strict=True)))


def _summarise(
    estimate: np.ndarray,
    influence: np.ndarray,
    share: np.ndarray,
    scale: np.ndarray,
    absorbed: Absorbed,
    few_events: np.ndarray,
) -> _Summary:
    centre, spread, normal_error = np.moveaxis(scale, -1, 0)
    between, within, by_strata = absorbed
    ones, outer = np.ones_like(estimate), np.clip(np.nan_to_num(estimate[0]), 0, 1)
    return _Summary(
        estimate,
        np.linalg.norm(influence, axis=-1),
        np.count_nonzero(share, axis=-1),
        ratio(np, 1.0, np.sum(share**2, axis=-1)),
        centre,
        spread,
        normal_error,
        ones * (between - within) * (outer + (1 - outer) * centre[0]),
        ones * (between + within) * (1 if by_strata else _COVARIATE_NOISE),
        few_events,
    )


def _unit_vectors(values: np.ndarray, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Scale values on a group's `own` clusters to a length of 1, and keep the `shared` entries."""
    vectors, kept = np.zeros((*values.shape[:-1], len(shared))), np.isin(own, shared)
    vectors[..., np.searchsorted(shared, own[kept])] = values[..., kept]
    return ratio(np, vectors, np.linalg.norm(values, axis=-1, keepdims=True))


def _test(
    both: _Summary, correlation: np.ndarray, overlap: np.ndarray, confidence_level: float
) -> Differences:
    """Test the first ICC less the second. The fields of `both` are ``(2, levels, pairs)``.

    `correlation` is the cosine of their influences, and `overlap` that of their clusters' weights.
    """
    from scipy.special import stdtr, stdtrit

    estimates, counts = both.estimate, both.n_clusters
    defined = np.all((estimates < 1 - 1e-6) & (estimates >= -1) & (counts >= FEWEST_GROUPS), axis=0)
    # Harmless stand-ins keep the arithmetic of undefined pairs free of warnings.
    g, counts = np.where(defined, estimates, 0.0), np.maximum(counts, FEWEST_GROUPS)
    effective = np.maximum(both.effective, 2)
    errors = both.error * np.sqrt(counts / (counts - 1))
    correlation = np.clip(correlation, -1, 1)

    centres, spreads, odds = both.centre, both.spread, g / (1 - g)
    centre = np.where(defined, centres.mean(axis=0), 1.0)
    spread = np.sqrt(
        np.mean(spreads**2, axis=0) + centres.var(axis=0) + (_LEAST_SPREAD * centre) ** 2
    )
    excess = np.minimum(_EXCESS * np.maximum(g.mean(axis=0), 0) ** 2 / effective, 0.5)
    least = _LEAST_SHARE * both.normal_error * np.hypot(odds + centres, spreads)
    steps = np.maximum(errors * np.sqrt(1 - excess) / (1 - g) ** 2, least) / np.hypot(
        odds + centre, spread
    )
    z = np.arcsinh((odds + centre) / spread)

    # Satterthwaite's degrees of freedom, down to half as many as the clusters become the same.
    df = ratio(np, np.sum(steps**2, axis=0) ** 2, np.sum(steps**4 / (effective - 1), axis=0))
    df = np.maximum(df / (1 + overlap), 1)
    gap, noise = np.abs(z[0] - z[1]), _error_of_difference(steps, correlation)
    # Outcomes in one order differ by rounding alone, and with no noise.
    pvalue = 2 * stdtr(df, -np.maximum(gap - 1e-6, 0) / np.maximum(noise, 1e-12))
    reach = -stdtrit(df, (1 - confidence_level) / 2) * steps

    def on_ellipse(angles: np.ndarray) -> np.ndarray:
        """Return the difference at points of the two ICCs' joint confidence ellipse."""
        turns = np.cos(np.stack([angles, angles - np.arccos(correlation)], axis=1))
        odds = np.maximum(spread * np.sinh(np.minimum(z + reach * turns, 40)) - centre, -0.5)
        return -np.diff(odds / (1 + odds), axis=1)[:, 0]

    low, high = -_largest(lambda at: -on_ellipse(at), gap.shape), _largest(on_ellipse, gap.shape)
    inferred = _error_of_difference(errors, correlation), low, high, pvalue
    error, low, high, pvalue = (np.where(defined, part, np.nan) for part in inferred)
    common = np.maximum(g.mean(axis=0), 0)
    bias = -(1 - common) * both.shrinkage - common * both.attenuation
    few_events = defined & np.any(both.few_events, axis=0)
    return Differences(
        estimates[0] - estimates[1],
        error,
        low,
        high,
        pvalue,
        bias[0] - bias[1],
        few_events,
    )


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
