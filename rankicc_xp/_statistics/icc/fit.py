"""The ICC of each level on the data as they are, with the counts and diagnostics behind it."""

from typing import Any, NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.estimator import Terms, evaluate
from rankicc_xp._core.gradient import with_influence
from rankicc_xp._core.hierarchy import Level, sum_up
from rankicc_xp._core.model import Model
from rankicc_xp._core.sample import Arranged
from rankicc_xp._core.slices import in_slices
from rankicc_xp._inference.statistic import Component
from rankicc_xp._statistics.icc.jackknife_interval import design_scale
from rankicc_xp._statistics.icc.sparsity import Sparsity, find_sparsity
from rankicc_xp._statistics.icc.threshold import Basis, find_basis
from rankicc_xp._typing import Array


class Prepared(NamedTuple):
    core: Model
    levels: tuple[Level, ...]  # with their final weights for the data as they are
    converged: tuple[Array, ...]  # (B,) for each level


class Details(NamedTuple):
    """The ICC's own part of a fit. Each array is ``(levels, B)``, unless it says otherwise."""

    converged: Array
    n_rows: Array  # all the observations that are not missing, in use or not
    n_single: Array  # the level's units that have one child
    n_left_out: Array  # the observations in those
    sparsity: Sparsity | None
    adjustment: Any  # with covariates, what their score `describe`s
    scale: Array | None  # (levels, 3, B) for `compare`: the first fields of the jackknife's `Scale`
    basis: Basis | None = None  # for `threshold_test`
    sparse: Array | None = None  # where ci="auto" widened the jackknife interval
    gross_errors: Array | None = None  # where it did so for gross errors alone


def unit_weights(backend: Backend, data: Arranged, level: Level) -> Array:
    """Add up a level's weights in its own units. A unit in use has some."""
    return sum_up(backend, level.weights * data.masses, data.parents[: level.depth])


def fit_level(
    backend: Backend,
    model: Prepared,
    index: int,
    valid: Array,
    *,
    influence: bool,
    diagnostics: bool,
    scale: bool,
    basis: bool,
) -> Component:
    xp, data, level = backend.xp, in_slices(backend, model.core.data), model.levels[index]

    def keep(terms: Terms) -> tuple[Array, Sparsity | None, Any, Basis | None]:
        sparsity = find_sparsity(backend, data, level, terms) if diagnostics else None
        adjustment, defined = None, valid & ~xp.isnan(terms.estimate)
        if terms.scored.fitted is not None:
            adjustment = data.score.describe(backend, terms.scored, terms.masses, defined)
        found = find_basis(backend, data, level, terms) if basis else None
        return terms.estimate, sparsity, adjustment, found

    def count(units: Array) -> Array:
        return backend.as_integer(xp.count_nonzero(units, axis=-1))

    gradient = None
    if influence or basis:
        kept, gradient = with_influence(backend, data, level, model.core.ones(backend), keep)
    else:
        kept = keep(evaluate(backend, data, level, model.core.ones(backend)))
    estimate, sparsity, adjustment, found = kept
    if found is not None:
        found = found._replace(observed=backend.sum_of_products(gradient, gradient))

    sizes = backend.as_integer(sum_up(backend, data.counts, data.parents[: level.depth]))
    weights, single = unit_weights(backend, data, level), level.children == 1
    scales = xp.broadcast_arrays(*design_scale(xp, weights, level.children)[:3]) if scale else None
    details = Details(
        converged=model.converged[index] & valid,
        n_rows=xp.sum(sizes, axis=-1),
        n_single=count(single),
        n_left_out=xp.sum(xp.where(single, sizes, 0), axis=-1),
        sparsity=sparsity,
        adjustment=adjustment,
        scale=None if scales is None else xp.concat(scales, axis=-1).T,
        basis=found,
    )
    n_obs = xp.sum(xp.where(weights > 0, sizes, 0), axis=-1)
    outermost = sum_up(backend, weights, data.parents[level.depth :])
    return Component(estimate, n_obs, count(weights > 0), outermost, gradient, details)
