"""The estimator at many multiplicities, by the core or by an accelerator."""

from rankicc_xp._backends import Backend
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.estimator import icc_of
from rankicc_xp._core.model import Model, estimate_levels
from rankicc_xp._execution.schedule import Block, Schedule, run_blocks
from rankicc_xp._kernels import Sweep, choose_sweep


def replicate(
    backend: Backend, model: Model, draws: Draws, count: int, n_outcomes: int, schedule: Schedule
) -> Block:
    """Return what `estimate_levels` does, for the first `count` of `draws`.

    `n_outcomes` counts those of the whole call, of which `model` may hold only a block.
    """
    if (sweep := choose_sweep(backend, model, draws, count * n_outcomes)) is None:
        return run_blocks(backend, _core_block, (model, draws), count, model.footprint, schedule)
    return run_blocks(backend, _swept_block, (sweep, draws), count, sweep.footprint, schedule)


def _core_block(backend: Backend, job: tuple[Model, Draws], start: int, size: int) -> Block:
    model, draws = job
    return estimate_levels(backend, model, draws.block(backend, start, size))


def _swept_block(backend: Backend, job: tuple[Sweep, Draws], start: int, size: int) -> Block:
    sweep, draws = job
    sums = sweep.sums(backend, sweep.counts(backend, draws, start, size))
    return icc_of(backend.xp, sums.covariance, sums.variance), sums.converged
