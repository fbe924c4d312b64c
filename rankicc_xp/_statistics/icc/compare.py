"""The test of `compare`: a t test on a scale where two ICCs' variances are nearly constant.

The scale is their `CommonScale`. Their correlation is that of the clusters' influences, so it is 0
if they share none.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, root
from rankicc_xp._inference.bootstrap import Bootstrapped
from rankicc_xp._inference.corrections import discount_far_tail
from rankicc_xp._inference.pairs import (
    Differences,
    Members,
    PairOptions,
    Pairs,
    compare_pairs,
    degrees_of_freedom,
    error_of_difference,
    first_less_second,
    side_by_side,
    unit_vectors,
)
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inference.student import critical_value, two_sided_log_pvalue
from rankicc_xp._statistics.icc.absorbed import Absorbed, bias_factors
from rankicc_xp._statistics.icc.common_scale import NEAR_ONE, CommonScale, overstatement
from rankicc_xp._statistics.icc.jackknife_interval import FEWEST_GROUPS
from rankicc_xp._typing import Array

# Chosen by simulation; the validation page lists the cells. A standard error is at least this
# share of normal theory's, since a small one is more often luck than truth.
_LEAST_SHARE = 0.9
# A sample that lacks its population's gross errors has a high ICC and a small standard error. So
# for a correction, the far tail of t^2 is divided by 1 + _DISCOUNT * the mean of the two ICCs.
_DISCOUNT = 1.5
# A limit is sought among this many directions, and then among as many around the best, and so on.
_DIRECTIONS, _ROUNDS = 16, 6


class Doubts(NamedTuple):
    """The details of `Differences`."""

    bias: Array  # expected of the difference, since adjustment costs the two unequally
    few_events: Array  # where either ICC rests on too few for the test


class _Group(NamedTuple):
    fit: Fit
    absorbed: Absorbed | None
    places: Array  # (shared clusters,) where each is among the group's own
    holds: Array  # (shared clusters,) whether it is among them at all


class _Summary(NamedTuple):
    """What the test needs of each ICC by itself."""

    estimate: Array
    error: Array  # the root of the influences' sum of squares
    n_clusters: Array  # of the outermost clusters in use
    effective: Array  # Kish's effective number of them
    kept: Array | None  # the share of their degrees of freedom that sampling strata leave
    centre: Array  # like the next two, as the jackknife interval has it
    spread: Array
    normal_error: Array
    shrinkage: Array  # like the next, as `bias_factors` gives it
    attenuation: Array
    few_events: Array


def compare_fits(
    backend: Backend,
    fits: Sequence[Fit],
    clusters: Sequence[np.ndarray],
    absorbed: Sequence[Absorbed | None],
    positions: Array,
    options: PairOptions,
) -> Differences:
    """Compare the ICCs at ``(sets, members)`` positions among the outcomes of all the fits.

    Each fit has kept its influences. It comes with a number for each of its outermost clusters, the
    same in all the fits, and with what its adjustment absorbed.
    """
    # A cluster that lies in one group alone adds nothing to a product of two.
    shared = np.flatnonzero(np.bincount(np.concatenate(clusters)) >= min(len(fits), 2))
    places = [(np.searchsorted(own[:-1], shared), np.isin(shared, own)) for own in clusters]
    groups = tuple(
        _Group(fit, taken, *map(backend.from_host, own))
        for fit, taken, own in zip(fits, absorbed, places, strict=True)
    )
    return compare_pairs(backend, _gather, _test, (groups, positions), options)


def resampled_members(
    backend: Backend, groups: Sequence[Bootstrapped], positions: Array
) -> Bootstrapped:
    """Join the bootstraps of groups with the same outermost units, without their details."""
    bare = [
        one._replace(fit=one.fit._replace(details=None), values=one.values.mT) for one in groups
    ]
    members = side_by_side(backend, bare, positions)
    return members._replace(values=members.values.mT)


def _gather(backend: Backend, source: tuple[tuple[_Group, ...], Array]) -> Members:
    groups, positions = source
    return side_by_side(backend, [_members(backend, group) for group in groups], positions)


def _members(backend: Backend, group: _Group) -> Members:
    xp, fit = backend.xp, group.fit
    centre, spread, normal_error = xp.unstack(fit.details.scale, axis=1)
    summary = _Summary(
        fit.estimate,
        root(xp, xp.sum(xp.square(fit.influence), axis=1)),
        backend.as_real(fit.n_outermost),
        ratio(xp, 1.0, xp.sum(xp.square(fit.share), axis=1)),
        None if fit.df is None else ratio(xp, fit.df, backend.as_real(fit.n_outermost) - 1),
        centre,
        spread,
        normal_error * fit.error_share(xp),
        *bias_factors(xp, group.absorbed, fit.estimate, centre),
        fit.details.sparsity.few_events,
    )
    errors, weights = (
        xp.where(group.holds[:, None], xp.take(unit_vectors(xp, field), group.places, axis=1), 0.0)
        for field in (fit.influence, fit.share)
    )
    return Members(summary, errors, weights)


def _test(backend: Backend, pairs: Pairs, options: PairOptions) -> Differences:
    xp, (both, correlation, overlap) = backend.xp, pairs
    estimates, counts = both.estimate, both.n_clusters
    in_range = (estimates < 1 - NEAR_ONE) & (estimates >= -1)
    defined = xp.all(in_range & (counts >= FEWEST_GROUPS), axis=0)
    # Harmless stand-ins keep the arithmetic of undefined pairs free of warnings.
    g, counts = xp.where(defined, estimates, 0.0), xp.clip(counts, min=float(FEWEST_GROUPS))
    effective, common = xp.clip(both.effective, min=2.0), xp.clip(xp.mean(g, axis=0), min=0.0)
    errors = both.error * xp.sqrt(counts / (counts - 1))

    variance = xp.mean(both.spread**2, axis=0) + xp.var(both.centre, axis=0)
    scale = CommonScale.of(xp, xp.where(defined, xp.mean(both.centre, axis=0), 1.0), variance)
    excess = overstatement(xp, common, 1 / effective)
    normal = both.normal_error * xp.hypot(g / (1 - g) + both.centre, both.spread) * (1 - g) ** 2
    steps = xp.maximum(errors * xp.sqrt(1 - excess), _LEAST_SHARE * normal) * scale.slope(xp, g)
    units = effective if both.kept is None else xp.clip(1 + both.kept * (effective - 1), min=2.0)
    z, df = scale.z(xp, g), degrees_of_freedom(xp, steps, units, overlap, options.design_df)
    reach = critical_value(backend, options.confidence_level, df) * steps

    # Outcomes in one order differ by rounding alone, and with no noise.
    gap = xp.clip(xp.abs(first_less_second(z)) - 1e-6, min=0.0)
    t = gap / xp.clip(error_of_difference(xp, steps, correlation), min=1e-12)
    fields = [
        error_of_difference(xp, errors, correlation),
        *_range_on_ellipse(backend, scale, z, reach, correlation),
        two_sided_log_pvalue(backend, t, df),
    ]
    if options.correction is not None:
        cautious = root(xp, discount_far_tail(xp, t * t, 1 + _DISCOUNT * common))
        fields.append(two_sided_log_pvalue(backend, cautious, df))
    bias = first_less_second(-(1 - common) * both.shrinkage - common * both.attenuation)
    found = Differences(
        first_less_second(estimates), *(xp.where(defined, f, xp.nan) for f in fields)
    )
    return found._replace(details=Doubts(bias, defined & xp.any(both.few_events, axis=0)), df=df)


def _range_on_ellipse(
    backend: Backend, scale: CommonScale, z: Array, reach: Array, correlation: Array
) -> tuple[Array, Array]:
    """Find the least and the greatest difference over the two ICCs' joint confidence ellipse."""
    xp, width = backend.xp, math.pi
    lag = xp.atan2(root(xp, (1 - correlation) * (1 + correlation)), correlation)
    signs = backend.as_real(2 * backend.arange(2) - 1)[:, None, None]
    grid = (
        2 * backend.as_real(backend.arange(_DIRECTIONS) + 1)[:, None, None, None] / _DIRECTIONS - 1
    )

    def icc(at: int, angle: Array, turns: Array) -> Array:
        """Expand ``cos(angle + turns)``, which then needs no cosine of each sum."""
        along, across = reach[at, ...] * xp.cos(angle), reach[at, ...] * xp.sin(angle)
        return scale.icc(xp, z[at, ...] + along * xp.cos(turns) - across * xp.sin(turns))

    best = xp.zeros_like(lag)  # At first, one angle serves both limits.
    for _ in range(_ROUNDS):
        turns = width * grid
        values = signs * (icc(0, best, turns) - icc(1, best - lag, turns))
        best = best + width * (2 * backend.as_real(xp.argmax(values, axis=0) + 1) / _DIRECTIONS - 1)
        width *= 2 / _DIRECTIONS
    low, high = xp.unstack(signs * xp.max(values, axis=0))
    return low, high
