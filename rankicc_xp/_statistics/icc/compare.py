"""The test of `compare`: a t test on a scale where two ICCs' variances are nearly constant.

The scale is their `CommonScale`. Their correlation is that of the clusters' influences, so it is 0
if they share none.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._inference.corrections import discount_far_tail
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._statistics.icc.common_scale import NEAR_ONE, CommonScale, overstatement
from rankicc_xp._statistics.icc.jackknife_interval import FEWEST_GROUPS
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array, Namespace

T = TypeVar("T")

# Chosen by simulation; the validation page lists the cells. A standard error is at least this
# share of normal theory's, since a small one is more often luck than truth.
_LEAST_SHARE = 0.9
# A sample that lacks its population's gross errors has a high ICC and a small standard error. So
# for `far_tail_pvalue`, the far tail of t^2 is divided by 1 + _DISCOUNT * the mean of the two ICCs.
_DISCOUNT = 1.5
# A limit is sought among this many directions, and then among as many around the best, and so on.
_DIRECTIONS, _ROUNDS = 16, 6
# The noise that a covariate adds to the scores, over that of a stratum, by simulation.
_COVARIATE_NOISE = 1 / 3
# The scratch of that search for each pair.
_FOOTPRINT = Footprint(2**13)


class Absorbed(NamedTuple):
    """The shares of the degrees of freedom, between and within clusters, that adjustment takes."""

    between: float = 0.0
    within: float = 0.0
    by_strata: bool = False


class Differences(NamedTuple):
    """Each is ``(levels, sets * pairs)``."""

    difference: Array
    standard_error: Array
    low: Array
    high: Array
    pvalue: Array
    bias: Array  # expected of the difference, since adjustment costs the two unequally
    few_events: Array  # where either ICC rests on too few for the test
    far_tail_pvalue: Array | None = None  # allows for heavy tails, and is what a correction adjusts


class _Summary(NamedTuple):
    """What the test needs of each ICC by itself."""

    estimate: Array
    error: Array  # the root of the influences' sum of squares
    n_clusters: Array  # of the outermost clusters in use
    effective: Array  # Kish's effective number of them
    centre: Array  # like the next two, as the jackknife interval has it
    spread: Array
    normal_error: Array
    shrinkage: Array  # The ICC g is biased by -(1 - g) times this, and -g times the next.
    attenuation: Array
    few_events: Array


class _Pivot(NamedTuple):
    """Pairs on their common scale, before Student's t is consulted."""

    found: Differences  # without limits, and with t statistics in place of the p-values
    defined: Array
    df: Array
    scale: CommonScale
    z: Array  # (2, levels, pairs)
    steps: Array  # (2, levels, pairs) the standard errors of z
    correlation: Array


def take_slices(backend: Backend, fit: Fit, slices: Array) -> list[Fit]:
    """Make a fit of the outcomes at each row of flat positions."""
    return [take_outcomes(backend, fit, slices[row, :]) for row in range(slices.shape[0])]


def take_outcomes(backend: Backend, tree: T, positions: Array) -> T:
    return map_arrays(lambda field: backend.xp.take(field, positions, axis=-1), tree)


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
    if backend.on_cpu:  # NumPy reads these arrays where they are, and compiles nothing.
        backend, fits = HOST, backend.all_to_host(tuple(fits))
    # A cluster that lies in one group alone adds nothing to a product of two.
    shared = np.flatnonzero(np.bincount(np.concatenate(clusters)) >= min(len(fits), 2))
    places = [
        (
            backend.from_host(np.searchsorted(own[:-1], shared)),
            backend.from_host(np.isin(shared, own)),
        )
        for own in clusters
    ]
    gathered = backend.run(_gather, tuple(fits), tuple(places), tuple(absorbed))

    n_members = len(fits) if len(fits) > 1 else fits[0].estimate.shape[1]
    count = gathered[0].estimate.shape[1] // n_members * pairs.shape[1]
    size, blocks = _FOOTPRINT.size_within(backend.memory_budget()), []
    for start in range(0, count, size):
        sets, at = np.divmod(np.arange(start, min(start + size, count)), pairs.shape[1])
        members = sets * n_members + pairs[:, at]
        cells = members[0] * n_members + pairs[1, at]
        pivot = backend.run(_pivot, *gathered, *map(backend.from_host, (members.ravel(), cells)))
        t = backend.xp.stack([pivot.found.pvalue, pivot.found.far_tail_pvalue])
        student = students_t(backend, t, pivot.df, confidence_level)
        blocks.append(backend.run(_with_limits, pivot, *student))
    return Differences(*(backend.xp.concat(field, axis=-1) for field in zip(*blocks, strict=True)))


def students_t(backend: Backend, t: Array, df: Array, level: float) -> tuple[Array, Array]:
    """Return two-sided p-values and quantiles. Only SciPy has both for fractional `df`."""
    from scipy.special import stdtr, stdtrit

    t, df = backend.all_to_host((t, df))
    pvalue, quantile = 2 * stdtr(df, -np.abs(t)), -stdtrit(df, (1 - level) / 2)
    return backend.from_host(pvalue), backend.from_host(quantile)


def error_of_difference(xp: Namespace, errors: Array, correlation: Array) -> Array:
    first, second = xp.unstack(errors)
    return xp.sqrt((first - second) ** 2 + 2 * (1 - correlation) * first * second)


def degrees_of_freedom(xp: Namespace, errors: Array, counts: Array, overlap: Array) -> Array:
    """Satterthwaite's, down to half as many as the clusters of the two become the same."""
    shares = ratio(xp, errors**2, xp.sum(errors**2, axis=0))
    return xp.clip(
        ratio(xp, 1.0, xp.sum(shares**2 / (counts - 1), axis=0)) / (1 + overlap), min=1.0
    )


def unit_vectors(xp: Namespace, values: Array) -> Array:
    return ratio(xp, values, xp.sqrt(xp.sum(values * values, axis=-1, keepdims=True)))


def _gather(
    backend: Backend,
    fits: Sequence[Fit],
    places: Sequence[tuple[Array, Array]],
    absorbed: Sequence[Absorbed],
) -> tuple[_Summary, Array, Array]:
    """Summarise the ICCs, ``(levels, sets * members)``, and find the cosines of every two in a set.

    Those are of their influences and of their clusters' weights: ``(levels, sets * members^2)``.
    `places` say where each fit has the clusters that are shared, and whether it does.
    """
    xp = backend.xp

    def by_member(*parts: Array) -> Array:
        """Each fit's ``(levels, B, ...) -> (levels, sets, members, ...)``"""
        return xp.stack(parts, axis=2) if len(fits) > 1 else parts[0][:, None, ...]

    def flat(field: Array) -> Array:
        return xp.reshape(field, (field.shape[0], -1))

    def cosines(fields: Sequence[Array]) -> Array:
        vectors = by_member(
            *(
                xp.where(has, xp.take(unit_vectors(xp, field.mT), where, axis=-1), 0.0)
                for field, (where, has) in zip(fields, places, strict=True)
            )
        )
        return flat(xp.clip(backend.matmul(vectors, vectors.mT), -1.0, 1.0))

    summaries = (_summarise(backend, *one) for one in zip(fits, absorbed, strict=True))
    summary = map_arrays(lambda *parts: flat(by_member(*parts)), *summaries)
    return summary, cosines([fit.influence for fit in fits]), cosines([fit.share for fit in fits])


def _summarise(backend: Backend, fit: Fit, absorbed: Absorbed) -> _Summary:
    xp, (between, within, by_strata) = backend.xp, absorbed
    centre, spread, normal_error = xp.unstack(fit.details.scale, axis=1)
    ones, outer = xp.ones_like(fit.estimate), fit.estimate[0, :]
    outer = xp.clip(xp.where(xp.isnan(outer), 0.0, outer), 0.0, 1.0)
    return _Summary(
        fit.estimate,
        xp.sqrt(xp.sum(xp.square(fit.influence), axis=1)),
        backend.as_real(fit.n_outermost),
        ratio(xp, 1.0, xp.sum(xp.square(fit.share), axis=1)),
        centre,
        spread,
        normal_error,
        ones * (between - within) * (outer + (1 - outer) * centre[0, :]),
        ones * (between + within) * (1 if by_strata else _COVARIATE_NOISE),
        fit.details.sparsity.few_events,
    )


def _pivot(
    backend: Backend,
    summary: _Summary,
    correlation: Array,
    overlap: Array,
    members: Array,
    cells: Array,
) -> _Pivot:
    """Take the first ICC less the second. `members` lists all the first, then all the second."""
    xp = backend.xp
    both = map_arrays(
        lambda field: xp.moveaxis(xp.reshape(field, (field.shape[0], 2, -1)), 1, 0),
        take_outcomes(backend, summary, members),
    )
    correlation, overlap = take_outcomes(backend, (correlation, overlap), cells)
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
    z = scale.z(xp, g)

    # Outcomes in one order differ by rounding alone, and with no noise.
    gap = xp.clip(xp.abs(_first_less_second(z)) - 1e-6, min=0.0)
    t = gap / xp.clip(error_of_difference(xp, steps, correlation), min=1e-12)
    found = Differences(
        difference=_first_less_second(estimates),
        standard_error=xp.where(defined, error_of_difference(xp, errors, correlation), xp.nan),
        low=None,
        high=None,
        pvalue=t,
        bias=_first_less_second(-(1 - common) * both.shrinkage - common * both.attenuation),
        few_events=defined & xp.any(both.few_events, axis=0),
        far_tail_pvalue=xp.sqrt(discount_far_tail(xp, t * t, 1 + _DISCOUNT * common)),
    )
    df = degrees_of_freedom(xp, steps, effective, overlap)
    return _Pivot(found, defined, df, scale, z, steps, correlation)


def _with_limits(backend: Backend, pivot: _Pivot, pvalues: Array, quantile: Array) -> Differences:
    """Find the range of the difference over the two ICCs' joint confidence ellipse."""
    xp, reach, lag = backend.xp, quantile * pivot.steps, backend.xp.acos(pivot.correlation)

    def on_ellipse(angles: Array) -> Array:
        first, second = (
            pivot.scale.icc(xp, pivot.z[at, ...] + reach[at, ...] * xp.cos(turned))
            for at, turned in enumerate((angles, angles - lag))
        )
        return first - second

    low = -_largest(backend, lambda angles: -on_ellipse(angles), lag.shape)
    high = _largest(backend, on_ellipse, lag.shape)
    low, high, pvalue, far_tail = (
        xp.where(pivot.defined, part, xp.nan) for part in (low, high, *xp.unstack(pvalues))
    )
    return pivot.found._replace(low=low, high=high, pvalue=pvalue, far_tail_pvalue=far_tail)


def _first_less_second(both: Array) -> Array:
    return both[0, ...] - both[1, ...]


def _largest(backend: Backend, function: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """Maximise, for each entry, a smooth function of an angle."""
    xp, best, width = backend.xp, backend.full((1, *shape), 0.0), math.pi
    offsets = 2 * backend.as_real(backend.arange(_DIRECTIONS + 1))[:, None, None] / _DIRECTIONS - 1
    for _ in range(_ROUNDS):
        angles = best + width * offsets
        values = function(angles)
        best = xp.take_along_axis(angles, xp.argmax(values, axis=0, keepdims=True), axis=0)
        width *= 2 / _DIRECTIONS
    return xp.max(values, axis=0)
