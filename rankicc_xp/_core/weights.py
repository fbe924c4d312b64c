"""Weightings, and the iteration for the two that depend on the ICC itself."""

from collections.abc import Callable
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.estimator import evaluate
from rankicc_xp._core.hierarchy import Level, build_level
from rankicc_xp._core.sample import Arranged
from rankicc_xp._typing import Array, Namespace

# At g = -1 / (k - 1), "ess" gives all weight to the largest cluster, whose own estimate is that
# same g. The iteration can converge to this spurious fixed point with every weight still positive.
# So a negative ICC whose weights differ by more than this factor counts as not converged.
_MOST_UNEVEN = 100


class Weighting(NamedTuple):
    equalised: int = 0  # how many of the innermost groupings share weight equally among children
    iterative: str | None = None  # "ess" or "combination", for one grouping
    tol: float = 1e-5
    max_iter: int = 100


class BySize(NamedTuple):
    """Iterative weights, which depend on nothing of a cluster but its size ``k``.

    One observation weighs ``flat + share / (first + further * (k - 1))``, where the quotient is 0
    unless its denominator is positive. Each field has an entry for each outcome and replicate.
    """

    flat: Array
    share: Array
    first: Array
    further: Array

    def at(self, xp: Namespace, sizes: Array) -> Array:
        return self.flat + ratio(xp, self.share, self.first + self.further * (sizes - 1))


class SizeSummary(NamedTuple):
    """What the iteration needs to know of the clusters in use: ``(..., B)``, or transposed."""

    clusters: Array
    observations: Array
    smallest: Array
    largest: Array

    @classmethod
    def of(cls, xp: Namespace, copies: Array, sizes: Array, axis: int = -1) -> "SizeSummary":
        in_use = copies > 0
        largest = xp.max(xp.where(in_use, sizes, 0.0), axis=axis)
        smallest = xp.minimum(xp.min(xp.where(in_use, sizes, xp.inf), axis=axis), largest)
        return cls(xp.sum(copies, axis=axis), xp.sum(copies * sizes, axis=axis), smallest, largest)


class _Iteration(NamedTuple):
    step: Array
    icc: Array  # (..., B) the working value
    active: Array  # (..., B) still moving
    failed: Array  # (..., B) a weight turned non-positive


def build_levels(backend: Backend, data: Arranged, weighting: Weighting) -> tuple[Level, ...]:
    """Build every level, outermost first."""
    depths = range(len(data.parents), -1, -1)
    return tuple(build_level(backend, data, depth, weighting.equalised) for depth in depths)


def final_weights(
    backend: Backend, data: Arranged, level: Level, weighting: Weighting, multiplicity: Array
) -> tuple[Level, Array]:
    """Return the level with its final weights, and whether they converged: ``(..., B)``."""
    xp = backend.xp
    if weighting.iterative is None:
        return level, backend.full(tuple(multiplicity.shape[:-1]), True, xp.bool)

    def weighted(by_size: BySize) -> Level:
        return weighted_by_size(xp, data, level, by_size)

    by_size, converged = solve(
        backend,
        weighting,
        SizeSummary.of(xp, multiplicity * level.weights, data.sizes),
        lambda by_size: evaluate(backend, data, weighted(by_size), multiplicity).estimate,
    )
    return weighted(by_size), converged


def weighted_by_size(xp: Namespace, data: Arranged, level: Level, by_size: BySize) -> Level:
    per_cluster = BySize(*(field[..., None] for field in by_size)).at(xp, data.sizes)
    return level._replace(weights=level.weights * per_cluster)


def solve(
    backend: Backend,
    weighting: Weighting,
    summary: SizeSummary,
    estimate: Callable[[BySize], Array],
) -> tuple[BySize, Array]:
    """Find the weights that give back the ICC they were made from, and say where they converged.

    The core or an accelerator supplies `estimate`. Each outcome and replicate stops by itself, so
    none depends on the rest of its batch.
    """
    xp, shape = backend.xp, tuple(summary.clusters.shape)

    def weights_at(icc: Array) -> BySize:
        if weighting.iterative == "ess":
            return BySize(xp.zeros_like(icc), xp.ones_like(icc), xp.ones_like(icc), icc)
        flat = ratio(xp, 1 - icc, summary.observations)
        return BySize(flat, icc, summary.clusters, summary.clusters)

    def extremes(icc: Array) -> tuple[Array, Array]:
        """Weights rise or fall with the size, so the two ends bound them all."""
        return weights_at(icc).at(xp, summary.smallest), weights_at(icc).at(xp, summary.largest)

    def breaks_down(icc: Array) -> Array:
        if (
            weighting.iterative == "ess"
        ):  # With one cluster, this denominator is 0 but for rounding.
            return 1 + (summary.largest - 1) * icc <= float(xp.finfo(backend.real).eps) ** 0.5
        return xp.minimum(*extremes(icc)) <= 0

    def iterate(state: _Iteration) -> _Iteration:
        latest = estimate(weights_at(state.icc))
        icc = xp.where(state.active & ~xp.isnan(latest), latest, state.icc)
        failed = state.failed | (breaks_down(icc) & (summary.clusters > 0))
        active = state.active & ~failed & (xp.abs(icc - state.icc) >= weighting.tol)
        return _Iteration(state.step + 1, xp.where(failed, 0.0, icc), active, failed)

    everywhere = backend.full(shape, True, xp.bool)
    end = backend.while_loop(
        lambda state: xp.any(state.active) & (state.step < weighting.max_iter),
        iterate,
        _Iteration(
            backend.full((), 0, xp.int32), backend.full(shape, 0.0), everywhere, ~everywhere
        ),
    )
    converged = ~(end.active | end.failed)
    if weighting.iterative == "ess":
        of_smallest, of_largest = extremes(end.icc)
        converged = converged & ~((end.icc < 0) & (_MOST_UNEVEN * of_smallest < of_largest))
    return weights_at(xp.where(converged, end.icc, 0.0)), converged
