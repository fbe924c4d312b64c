"""Weightings, and the iteration for the two that depend on the ICC itself."""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.estimator import evaluate
from rankicc_xp._core.hierarchy import Level, build_level
from rankicc_xp._core.sample import Arranged
from rankicc_xp._typing import Array

# At g = -1 / (k - 1), "ess" gives all weight to the largest cluster, whose own estimate is that
# very g. The iteration can sink into this false solution with every weight still positive.
_MOST_UNEVEN = 100


class Weighting(NamedTuple):
    equalised: int = 0  # how many of the innermost groupings share weight equally among children
    iterative: str | None = None  # "ess" or "combination", for one grouping
    tol: float = 1e-5
    max_iter: int = 100


class _Iteration(NamedTuple):
    step: Array
    icc: Array  # (..., B) the working value
    active: Array  # (..., B) still moving
    failed: Array  # (..., B) a weight turned non-positive


def build_levels(backend: Backend, data: Arranged, weighting: Weighting) -> tuple[Level, ...]:
    """Build every level, outermost first."""
    depths = range(len(data.parents), -1, -1)
    return tuple(build_level(backend, data, depth, weighting.equalised) for depth in depths)


def settle(
    backend: Backend, data: Arranged, level: Level, weighting: Weighting, multiplicity: Array
) -> tuple[Level, Array]:
    """Return the level with its final weights, and whether they converged: ``(..., B)``.

    Each outcome and replicate stops by itself, so none depends on the rest of its batch.
    """
    xp, shape = backend.xp, tuple(multiplicity.shape[:-1])
    if weighting.iterative is None:
        return level, backend.full(shape, True, xp.bool)
    copies = multiplicity * level.weights

    def weights_at(icc: Array) -> Array:
        icc = icc[..., None]
        if weighting.iterative == "ess":
            return ratio(xp, level.weights, 1 + (data.sizes - 1) * icc)
        per_observation = ratio(xp, 1 - icc, total(xp, copies * data.sizes))
        return level.weights * (per_observation + ratio(xp, icc, total(xp, copies) * data.sizes))

    def iterate(state: _Iteration) -> _Iteration:
        weighted = level._replace(weights=weights_at(state.icc))
        estimate = evaluate(backend, data, weighted, multiplicity).estimate
        icc = xp.where(state.active & ~xp.isnan(estimate), estimate, state.icc)
        failed = state.failed | xp.any((weights_at(icc) <= 0) & (copies > 0), axis=-1)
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
        weights = weights_at(end.icc)
        largest = xp.max(xp.where(copies > 0, weights, 0.0), axis=-1, keepdims=True)
        dwarfed = (copies > 0) & (_MOST_UNEVEN * weights < largest)
        converged = converged & ~((end.icc < 0) & xp.any(dwarfed, axis=-1))
    return level._replace(weights=weights_at(xp.where(converged, end.icc, 0.0))), converged
