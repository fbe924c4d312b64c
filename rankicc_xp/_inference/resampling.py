"""What the bootstrap and the permutation test share: sort a block of outcomes once, resample it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.model import Model, build_model
from rankicc_xp._core.sample import Sample, outcome_block
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.progress import progress_bar
from rankicc_xp._execution.schedule import Block, Schedule
from rankicc_xp._inference.estimating import outcome_footprint
from rankicc_xp._inference.fit import Fit, fit_levels, settled_levels
from rankicc_xp._typing import Array


class Resamples(NamedTuple):
    fit: Fit
    values: Array  # (levels, B, count), NaN wherever the estimate is
    n_unsettled: Array  # (levels, B) resamples whose iterative weights fell back


def copies_kept(backend: Backend) -> int:
    """Count the arrays as large as all the resamples that may exist at one time."""
    # Compiled steps cannot write in place: the resamples, their join or mask, and a sort's two.
    return 4 if backend.static_shapes else 1


def fit_and_resample(
    backend: Backend,
    sample: Sample,
    weighting: Weighting,
    resample: Callable[[Model, Schedule], Block],
    count: int,
    schedule: Schedule,
    *,
    progress: bool | None,
    gradient: bool,
    tabulate: bool,
) -> Resamples:
    """Fit each block of outcomes, and gather what `resample` runs on the schedule it is given."""
    n_outcomes = sample.outcomes.shape[0]
    size = outcome_footprint(sample).size_within(backend.memory_budget())
    starts = range(0, n_outcomes, size)
    shape = (len(sample.nesting.parents) + 1, n_outcomes, count)
    # Where arrays can be written to, each resample goes straight to its place in the result.
    whole = None if backend.static_shapes else backend.run(_allocate, shape)
    blocks = []
    with progress_bar(progress, "Resampling", count * len(starts)) as advance:
        schedule = schedule._replace(advance=advance)
        for start in starts:
            span = backend.offset(start), min(size, n_outcomes - start)
            model, fit = backend.run(_fit_block, sample, weighting, *span, gradient, tabulate)
            if whole is None:
                blocks.append((*fit, *backend.run(_reduced, fit, resample(model, schedule))))
            else:
                store = partial(backend.run, _store, whole, fit, start)
                resample(model, schedule._replace(store=store))
                blocks.append((*fit, None, None))
    *fields, values, n_unsettled = backend.run(_joined, blocks) if blocks[1:] else blocks[0]
    return Resamples(Fit(*fields), *(whole or (values, n_unsettled)))


def _fit_block(
    backend: Backend,
    sample: Sample,
    weighting: Weighting,
    start: int,
    size: int,
    gradient: bool,
    tabulate: bool,
) -> tuple[Model, Fit]:
    sample = outcome_block(backend, sample, start, size)
    model = build_model(backend, sample, weighting, tabulate=tabulate)
    settled = settled_levels(backend, model)
    return model, fit_levels(backend, model, settled, sample.valid, gradient=gradient)


def _allocate(backend: Backend, shape: tuple[int, int, int]) -> Block:
    return backend.full(shape, 0.0), backend.full(shape[:2], 0, backend.integer)


def _reduced(backend: Backend, fit: Fit, block: Block) -> Block:
    xp, (values, converged) = backend.xp, block
    values = xp.where(xp.isnan(fit.estimate)[..., None], xp.nan, values)
    if converged is None:
        return values, backend.full(values.shape[:2], 0, backend.integer)
    return values, backend.as_integer(xp.count_nonzero(~converged, axis=-1))


def _store(backend: Backend, whole: Block, fit: Fit, first: int, block: Block, start: int) -> None:
    values, n_unsettled = _reduced(backend, fit, block)
    outcomes = slice(first, first + values.shape[1])
    whole[0][:, outcomes, start : start + values.shape[2]] = values
    whole[1][:, outcomes] += n_unsettled


def _joined(backend: Backend, blocks: list[Block]) -> Block:
    fields = zip(*blocks, strict=True)
    return tuple(None if field[0] is None else backend.xp.concat(field, axis=1) for field in fields)
