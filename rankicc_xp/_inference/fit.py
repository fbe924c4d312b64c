"""The estimate of every level, with its standard error and the counts behind it."""

from operator import attrgetter
from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.estimator import Terms, evaluate
from rankicc_xp._core.gradient import with_influence
from rankicc_xp._core.hierarchy import Level, sum_up
from rankicc_xp._core.model import Model, build_model
from rankicc_xp._core.sample import Arranged, Sample
from rankicc_xp._core.scores import Residuals
from rankicc_xp._core.slices import in_slices
from rankicc_xp._core.weights import Weighting, settle
from rankicc_xp._inference.jackknife_interval import design_scale
from rankicc_xp._inference.sparsity import find_sparsity
from rankicc_xp._typing import Array


class Fit(NamedTuple):
    """Each field is ``(levels, B)``, outermost first, or None if it was not asked for."""

    estimate: Array
    converged: Array
    n_obs: Array
    n_clusters: Array  # the level's own units in use
    n_outermost: Array  # the outermost units in use
    n_single: Array  # the level's units that have one child
    n_left_out: Array  # the observations in those
    n_rows: Array  # all the observations that are not missing, in use or not
    standard_error: Array | None = None
    acceleration: Array | None = None  # a sixth of the influences' skewness, over root n
    low: Array | None = None
    high: Array | None = None
    bias_corrected: Array | None = None
    few_events: Array | None = None  # This and the next are a `Sparsity`.
    dominated: Array | None = None
    sparse: Array | None = None  # where ci="auto" widened the jackknife interval
    # With covariates. The last three hold each level's rows in turn: (levels * p or N, B).
    fitted: Array | None = None  # False where the search for the maximum gave up
    slopes: Array | None = None  # on the whitened design
    runaway: Array | None = None  # a direction in which they have no finite best, or 0
    residuals: Array | None = None
    # With `influences`, and likewise with each level's rows in turn: (levels * n or 3, B).
    influence: Array | None = None  # of each outermost unit; 0 if it is not in use
    share: Array | None = None  # each one's share of the weight
    scale: Array | None = None  # the centre, spread and normal error of the jackknife's `Scale`


def settled_levels(backend: Backend, model: Model) -> tuple[tuple[Level, Array], ...]:
    """Return each level with its weights for the data as they are, and whether they converged."""
    data, ones = in_slices(backend, model.data), model.ones(backend)
    return tuple(settle(backend, data, level, model.weighting, ones) for level in model.levels)


def fit_levels(
    backend: Backend,
    model: Model,
    settled: tuple[tuple[Level, Array], ...],
    valid: Array,
    *,
    gradient: bool,
    sparsity: bool = True,
    influences: bool = False,
) -> Fit:
    xp, wanted = backend.xp, (gradient, sparsity, influences)
    fits = [_fit_level(backend, model, *pair, valid, *wanted) for pair in settled]

    def stacked(field: tuple[Array, ...]) -> Array:
        if field[0].ndim == 2:
            return xp.concat(field, axis=0)
        return xp.stack([xp.broadcast_to(part, valid.shape) for part in field])

    return Fit(*(None if field[0] is None else stacked(field) for field in zip(*fits, strict=True)))


def unit_weights(backend: Backend, data: Arranged, level: Level, depth: int) -> Array:
    """Add up a level's weights in the units of one grouping. A unit in use has some."""
    return sum_up(backend, level.weights * data.masses, data.parents[:depth])


def influences(backend: Backend, sample: Sample, weighting: Weighting) -> Array:
    """Return ``(levels, B, n)`` gradients, NaN for a unit that the level does not use."""
    xp, model = backend.xp, build_model(backend, sample, weighting)
    gradients = []
    for level, _ in settled_levels(backend, model):
        estimate, gradient = with_influence(
            backend, model.data, level, model.ones(backend), attrgetter("estimate")
        )
        in_use = unit_weights(backend, model.data, level, len(model.levels)) > 0
        defined = sample.valid & ~xp.isnan(estimate)
        gradients.append(xp.where(in_use & defined[:, None], gradient, xp.nan))
    return xp.stack(gradients)


def _model_fields(backend: Backend, data: Arranged, valid: Array, terms: Terms) -> dict[str, Array]:
    """Return the fields of `Fit` that describe a model of the covariates."""
    if not isinstance(data.score, Residuals):
        return {}
    xp, fitted, positions = backend.xp, terms.scored.fitted, data.score.positions
    defined = (valid & ~xp.isnan(terms.estimate))[:, None]
    places = Segments(positions, positions.shape[-1])
    residuals = backend.segment_sum(2 * terms.scored.scores, places)
    used = backend.segment_sum(terms.masses, places) > 0
    return {
        "fitted": fitted.converged[:, 0],
        "slopes": xp.where(defined, fitted.parameters.slopes, xp.nan).T,
        "runaway": fitted.runaway.T,
        "residuals": xp.where(defined & used, residuals, xp.nan).T,
    }


def _fit_level(
    backend: Backend,
    model: Model,
    level: Level,
    converged: Array,
    valid: Array,
    gradient: bool,
    sparsity: bool,
    influences: bool,
) -> Fit:
    xp, data = backend.xp, in_slices(backend, model.data)

    def keep(terms: Terms) -> tuple[Array, dict[str, Array]]:
        found = find_sparsity(backend, data, level, terms)._asdict() if sparsity else {}
        return terms.estimate, found | _model_fields(backend, data, valid, terms)

    if gradient or influences:
        (estimate, fields), influence = with_influence(
            backend, data, level, model.ones(backend), keep
        )
    else:
        estimate, fields = keep(evaluate(backend, data, level, model.ones(backend)))
    estimate = xp.where(valid, estimate, xp.nan)

    def count(units: Array) -> Array:
        return backend.as_integer(xp.count_nonzero(units, axis=-1))

    sizes = backend.as_integer(sum_up(backend, data.counts, data.parents[: level.depth]))
    weights = unit_weights(backend, data, level, level.depth)
    outermost = sum_up(backend, weights, data.parents[level.depth :])
    in_use, single = weights > 0, level.children == 1
    fit = Fit(
        estimate=estimate,
        converged=converged & valid,
        n_obs=xp.sum(xp.where(in_use, sizes, 0), axis=-1),
        n_clusters=count(in_use),
        n_outermost=count(outermost > 0),
        n_single=count(single),
        n_left_out=xp.sum(xp.where(single, sizes, 0), axis=-1),
        n_rows=xp.sum(sizes, axis=-1),
        **fields,
    )
    if influences:
        ones, scale = model.ones(backend), design_scale(xp, weights, level.children)
        fit = fit._replace(
            influence=influence.T,
            share=(ones * ratio(xp, outermost, total(xp, outermost))).T,
            scale=xp.stack([ones[:, 0] * part[:, 0] for part in scale[:3]]),
        )
    if not gradient:
        return fit

    n, squares = backend.as_real(fit.n_outermost), influence * influence
    spread = xp.sqrt(xp.sum(squares, axis=-1))
    error = xp.sqrt(ratio(xp, n, n - 1)) * spread
    return fit._replace(
        standard_error=xp.where((n > 1) & ~xp.isnan(estimate), error, xp.nan),
        acceleration=ratio(xp, xp.sum(squares * influence, axis=-1), 6 * spread**3),
    )
