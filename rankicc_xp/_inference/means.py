"""The bootstrap of means over outcomes. Each block's replicates are added up and let go."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.sample import Sample, outcome_block
from rankicc_xp._execution.schedule import Footprint, Schedule
from rankicc_xp._inference.bootstrap import bootstrap
from rankicc_xp._inference.intervals import acceleration_of
from rankicc_xp._inference.parts import InParts
from rankicc_xp._inference.resampling import Resamples, progress_of
from rankicc_xp._inference.statistic import Fit, Statistic
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

# For each replicate of a block: itself, where it is defined, and a copy without NaN.
_BYTES_PER_REPLICATE = 32


class _Totals(NamedTuple):
    """Sums over the outcomes of each of ``M`` sets."""

    values: Array  # (C, M, replicates)
    n_defined: Array  # (C, M, replicates)
    n_outcomes: Array  # (C, M)
    influence: Array | None  # (C, n, M)


def bootstrap_means(
    backend: Backend,
    statistic: Statistic,
    samples: Sequence[Sample],
    means: Fit,
    count: int,
    schedule: Schedule,
    **drawing: object,
) -> Resamples:
    """Resample the ``(C, M)`` `means` of the outcomes that the samples' `sets` name.

    The samples have the same outermost units. `drawing` holds the other arguments of `bootstrap`.
    An outcome that a resample leaves undefined drops out of that replicate.
    """
    draw = partial(bootstrap, statistic=statistic, count=count, **drawing)  # type: ignore[arg-type]
    add_up = partial(_add_up, statistic=statistic, draw=draw, shape=(*means.estimate.shape, count))
    found = (add_up(backend, sample=sample, schedule=schedule) for sample in samples)
    return backend.run(_divided, means, *reduce(partial(backend.run, _joined), found))


def _add_up(
    backend: Backend,
    statistic: Statistic,
    draw: Callable[..., Resamples],
    shape: tuple[int, ...],
    sample: Sample,
    schedule: Schedule,
) -> tuple[_Totals, Array]:
    """Also return the most replicates of any outcome whose weights did not converge."""
    join, (n_components, n_sets, count) = partial(backend.run, _joined), shape
    if isinstance(sample.outcomes, InParts):
        of_part = partial(_add_up, statistic=statistic, draw=draw, shape=shape)
        return reduce(join, sample.outcomes.map_parts(backend, of_part, sample, schedule))
    each = statistic.footprint(sample).each + _BYTES_PER_REPLICATE * n_components * count
    size, n_outcomes = Footprint(each).size_within(backend.memory_budget()), sample.valid.shape[0]

    def of_block(start: int) -> tuple[_Totals, Array]:
        span = backend.offset(start), min(size, n_outcomes - start)
        part = backend.run(outcome_block, sample, *span)
        # Under a trace, a step's own copy of the labels would hide their number.
        block = part._replace(nesting=sample.nesting, design=sample.design)
        drawn = draw(backend, sample=block, schedule=schedule)
        return backend.run(_totals, drawn, block.sets, n_sets)

    with progress_of(schedule, count, sample, size) as schedule:
        return reduce(join, map(of_block, range(0, n_outcomes, size)))


def _totals(backend: Backend, drawn: Resamples, sets: Array, n_sets: int) -> tuple[_Totals, Array]:
    xp, (fit, values, n_unconverged) = backend.xp, drawn
    holds = sets.T[:, None, :] == backend.arange(n_sets)[:, None]  # (C, M, B)
    members, defined, influence = backend.as_real(holds), ~xp.isnan(values), None
    if fit.influence is not None:
        influence = xp.where(sets.T[:, None, :] >= 0, fit.influence, 0.0)
        influence = backend.matmul(influence, members.mT)
    totals = _Totals(
        backend.matmul(members, xp.where(defined, values, 0.0)),
        backend.matmul(members, backend.as_real(defined)),
        xp.sum(members, axis=-1),
        influence,
    )
    return totals, xp.max(xp.where(holds, n_unconverged[:, None, :], 0), axis=-1)


def _joined(
    backend: Backend, first: tuple[_Totals, Array], second: tuple[_Totals, Array]
) -> tuple[_Totals, Array]:
    return map_arrays(backend.xp.add, first[0], second[0]), backend.xp.maximum(first[1], second[1])


def _divided(backend: Backend, means: Fit, totals: _Totals, n_unconverged: Array) -> Resamples:
    xp = backend.xp
    if totals.influence is not None:
        influence = ratio(xp, totals.influence, totals.n_outcomes[:, None, :])
        means = means._replace(influence=influence, acceleration=acceleration_of(xp, influence.mT))
    defined = (totals.n_defined > 0) & ~xp.isnan(means.estimate)[..., None]
    values = xp.where(defined, ratio(xp, totals.values, totals.n_defined), xp.nan)
    return Resamples(means, values, n_unconverged)
