"""What the bootstrap and the permutation test share: sort a block of outcomes once, resample it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.sample import Sample, outcome_block
from rankicc_xp._execution.progress import progress_bar
from rankicc_xp._execution.schedule import Block, Footprint, Schedule, run_blocks
from rankicc_xp._inference.estimate import summarise
from rankicc_xp._inference.on_host import hands_over
from rankicc_xp._inference.parts import InParts, joined
from rankicc_xp._inference.quantiles import surely_none
from rankicc_xp._inference.size_classes import in_size_class
from rankicc_xp._inference.statistic import Fit, Interval, Statistic
from rankicc_xp._typing import Array

# Called as evaluate(backend, model, multiplicities), with ``(replicates, 1 or B, n)`` of them. It
# returns ``(C, B, replicates)`` estimates, and where their iteration converged, or None.
Evaluate = Callable[[Backend, Any, Array], Block]
# A second sort of so few rows costs nothing, and they are too few to merge into patterns.
_FEW_ROWS = 2**12


class Scheme(Protocol):
    """A way to resample one statistic's model."""

    def replicate(
        self, backend: Backend, model: Any, count: int, n_outcomes: int, schedule: Schedule
    ) -> Block:
        """Return what `Statistic.replicate` does, for `count` resamples."""


class Resamples(NamedTuple):
    fit: Fit
    values: Array  # (C, B, count), NaN wherever the estimate is
    n_unconverged: Array  # (C, B) resamples whose iterative weights fell back


def copies_kept(backend: Backend) -> int:
    """Count the arrays as large as all the resamples that may exist at one time."""
    # Compiled steps cannot write in place: the resamples, their join or mask, and a sort's two.
    return 4 if backend.static_shapes else 1


def replicate_in_blocks(
    backend: Backend,
    evaluate: Evaluate,
    model: Any,
    draws: Draws,
    count: int,
    footprint: Footprint,
    schedule: Schedule,
) -> Block:
    """Evaluate the first `count` of `draws`. `footprint` is that of one replicate."""
    return run_blocks(backend, _block, (evaluate, model, draws), count, footprint, schedule)


def resample(
    backend: Backend,
    statistic: Statistic,
    sample: Sample,
    scheme: Scheme,
    count: int,
    interval: Interval,
    schedule: Schedule,
    *,
    on_host: bool = False,
) -> Resamples:
    """Fit each block of outcomes, and gather its resamples.

    `on_host` says that the scheme hands its work to the host, and can take a model made there. A
    small sample is then fitted in its size class, and resampled without the padding.
    """
    if isinstance(sample.outcomes, InParts):
        of_part = partial(
            resample,
            statistic=statistic,
            scheme=scheme,
            count=count,
            interval=interval,
            on_host=on_host,
        )
        parts = sample.outcomes.map_parts(backend, of_part, sample, schedule)
        whole_fit = joined(backend, [part.fit for part in parts], -1)
        return Resamples(whole_fit, *joined(backend, [part[1:] for part in parts], 1))
    (n_outcomes, n_rows), n_in_call = sample.outcomes.shape, sample.n_outcomes_in_call
    unpadded = None
    if on_host and n_rows <= _FEW_ROWS and hands_over(backend, (sample, scheme), schedule):
        unpadded, sample = backend.all_to_host(sample), in_size_class(backend, sample)
    footprint = statistic.footprint(sample)
    size = footprint.size_within(backend.memory_budget())
    starts, whole, fits, blocks = range(0, n_outcomes, size), None, [], []
    with progress_bar(schedule.progress, "Resampling", count * len(starts)) as advance:
        schedule = schedule._replace(advance=advance)
        for start in starts:
            span = backend.offset(start), min(size, n_outcomes - start)
            model, fit = backend.run(fit_block, statistic, sample, *span, interval.uses_influence)
            fits.append(fit)
            if unpadded is not None:
                model = statistic.prepare(HOST, outcome_block(HOST, unpadded, start, span[1]))
            if backend.static_shapes:
                plan = partial(_replicated, scheme, model, count, n_in_call, schedule)
                block = backend.for_target(plan, count * span[1] * footprint.each)
                blocks.append(backend.run(_reduced, fit, block))
                continue
            # Where arrays can be written to, each resample goes straight to its place.
            whole = whole or backend.run(_allocate, (fit.estimate.shape[0], n_outcomes, count))
            storing = schedule._replace(store=partial(backend.run, _store, whole, fit, start))
            scheme.replicate(backend, model, count, n_in_call, storing)
    return Resamples(joined(backend, fits, -1), *(whole or joined(backend, blocks, 1)))


def _replicated(
    scheme: Scheme, model: Any, count: int, n_outcomes: int, schedule: Schedule, backend: Backend
) -> Block:
    return scheme.replicate(backend, model, count, n_outcomes, schedule)


def _block(backend: Backend, job: tuple[Evaluate, Any, Draws], start: int, size: int) -> Block:
    evaluate, model, draws = job
    return evaluate(backend, model, draws.block(backend, start, size))


def fit_block(
    backend: Backend, statistic: Statistic, sample: Sample, start: int, size: int, influence: bool
) -> tuple[Any, Fit]:
    sample = outcome_block(backend, sample, start, size)
    model = statistic.prepare(backend, sample)
    found = statistic.components(
        backend, model, sample.valid, influence=influence, diagnostics=True
    )
    return model, summarise(backend, found, sample.valid, Interval("bca" if influence else None))


def _allocate(backend: Backend, shape: tuple[int, int, int]) -> Block:
    return backend.full(shape, 0.0), backend.full(shape[:2], 0, backend.integer)


def _reduced(backend: Backend, fit: Fit, block: Block) -> Block:
    xp, (values, converged) = backend.xp, block
    if not surely_none(backend, undefined := xp.isnan(fit.estimate)):
        values = xp.where(undefined[..., None], xp.nan, values)
    if converged is None:
        return values, backend.full(values.shape[:2], 0, backend.integer)
    return values, backend.as_integer(xp.count_nonzero(~converged, axis=-1))


def _store(backend: Backend, whole: Block, fit: Fit, first: int, block: Block, start: int) -> None:
    values, n_unconverged = _reduced(backend, fit, block)
    outcomes = slice(first, first + values.shape[1])
    whole[0][:, outcomes, start : start + values.shape[2]] = values
    whole[1][:, outcomes] += n_unconverged
