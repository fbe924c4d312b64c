"""The estimator at many multiplicities, by the core or by an accelerator."""

from functools import partial

from rankicc_xp._backends import Backend
from rankicc_xp._core.draws import Deleted, Draws, Resampled
from rankicc_xp._core.estimator import icc_of
from rankicc_xp._core.model import Model, estimate_levels, warm_started
from rankicc_xp._core.moments import is_reducible, reduced
from rankicc_xp._core.weights import BySize, SizeSummary, Weighting, solve
from rankicc_xp._execution.schedule import SMALL_BYTES, Block, Schedule, run_blocks
from rankicc_xp._inference.quantiles import surely_none
from rankicc_xp._kernels import Sweep, choose_sweep, with_fitter
from rankicc_xp._kernels.patterns import merge_patterns, with_either_layout, with_table
from rankicc_xp._typing import Array

# Scratch of `SizeSummary.of` for each cluster.
_SUMMARY_BYTES = 24
# Scratch of `_divided` for each replicate.
_DIVIDING_BYTES = 48
# Rows times fits from which a warm start repays the compiling of one more search.
_WARM_FROM = 5_000_000
# Rows times replicates from which a traced bootstrap is also compiled for a table of counts.
_EITHER_FROM = 100_000_000


def condensed(backend: Backend, model: Model, draws: Draws, n_outcomes: int) -> tuple[Model, Draws]:
    """Do `Statistic.condensed`, for an outcome with few distinct values."""
    model = with_table(backend, model)
    # Several outcomes share their draws of clusters, so only a single one can be merged.
    if isinstance(draws, Resampled) and n_outcomes == 1:
        return merge_patterns(backend, model, draws) or (model, draws)
    return model, draws


def replicate(
    backend: Backend, model: Model, draws: Draws, count: int, n_outcomes: int, schedule: Schedule
) -> Block:
    """Do `Statistic.replicate`."""
    job = partial(_replicate, backend, draws, count, n_outcomes, schedule)
    if isinstance(draws, Deleted) or model.data.layout.cost * count * n_outcomes < _EITHER_FROM:
        return job(model)
    return with_either_layout(backend, model, job)


def _replicate(
    backend: Backend, draws: Draws, count: int, n_outcomes: int, schedule: Schedule, model: Model
) -> Block:
    if is_reducible(model.data):
        model = model._replace(data=backend.run(reduced, model.data))
    model = ready_to_refit(backend, model, count * n_outcomes)
    if (sweep := choose_sweep(backend, model, draws, count * n_outcomes)) is None:
        return run_blocks(backend, _core_block, (model, draws), count, model.footprint, schedule)
    if model.weighting.iterative is None:
        results = len(model.levels) * model.n_outcomes * count
        launches = not (backend.on_cpu or backend.static_shapes)
        if launches and _DIVIDING_BYTES * results <= SMALL_BYTES:
            return _divided_once(backend, sweep, draws, count, schedule)
        return run_blocks(backend, _swept_block, (sweep, draws), count, sweep.footprint, schedule)
    job = sweep, draws, model.weighting, backend.run(_sizes_in_use, model)
    summary = _SUMMARY_BYTES * model.n_outcomes * model.n_outermost
    footprint = sweep.footprint._replace(each=sweep.footprint.each + summary)
    return run_blocks(backend, _iterated_block, job, count, footprint, schedule)


def ready_to_refit(backend: Backend, model: Model, evaluations: int) -> Model:
    """Prepare the model of the covariates, if there is one, for so many fits a level."""
    if not model.fitting or (
        backend.static_shapes and model.data.layout.cost * evaluations < _WARM_FROM
    ):
        return model
    return backend.run(warm_started, with_fitter(backend, model, evaluations))


def _core_block(backend: Backend, job: tuple[Model, Draws], start: int, size: int) -> Block:
    model, draws = job
    return estimate_levels(backend, model, draws.block(backend, start, size))


def _sums_block(backend: Backend, job: tuple[Sweep, Draws], start: int, size: int) -> Block:
    sweep, draws = job
    return sweep.sums(backend, sweep.counts(backend, draws, start, size))


def _divided(backend: Backend, sums: Block) -> Block:
    covariance, variance = sums
    if backend.on_cpu and surely_none(backend, ~(variance > 0)):
        return covariance / variance, None
    return icc_of(backend.xp, covariance, variance), None


def _swept_block(backend: Backend, job: tuple[Sweep, Draws], start: int, size: int) -> Block:
    return _divided(backend, _sums_block(backend, job, start, size))


def _divided_once(
    backend: Backend, sweep: Sweep, draws: Draws, count: int, schedule: Schedule
) -> Block:
    """Keep the sums until the end, since on a GPU each small operation is a launch."""
    keeping = schedule._replace(store=None)
    sums = run_blocks(backend, _sums_block, (sweep, draws), count, sweep.footprint, keeping)
    block = backend.run(_divided, sums)
    if schedule.store is None:
        return block
    schedule.store(block, 0)
    return ()


def _sizes_in_use(backend: Backend, model: Model) -> Array:
    """Return ``(B, n, 1)`` sizes, with 0 for a cluster that has no pair."""
    return (model.ones(backend) * model.levels[0].weights * model.data.sizes)[..., None]


def _iterated_block(
    backend: Backend, job: tuple[Sweep, Draws, Weighting, Array], start: int, size: int
) -> Block:
    sweep, draws, weighting, sizes = job
    xp, counts = backend.xp, sweep.counts(backend, draws, start, size)

    def estimate(by_size: BySize) -> Array:
        return icc_of(xp, *sweep.sums(backend, counts, by_size))[0, ...]

    summary = SizeSummary.of(xp, xp.where(sizes > 0, backend.as_real(counts), 0.0), sizes, axis=-2)
    by_size, converged = solve(backend, weighting, summary, estimate)
    return estimate(by_size)[None, ...], converged[None, ...]
