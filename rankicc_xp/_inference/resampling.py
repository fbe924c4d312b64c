"""What the bootstrap and the permutation test share: sort a block of outcomes once, resample it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, Protocol

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.arithmetic import times
from rankicc_xp._core.hierarchy import hand_down
from rankicc_xp._core.sample import Sample, outcome_block
from rankicc_xp._execution.progress import progress_bar
from rankicc_xp._execution.schedule import Block, Schedule, in_blocks_that_fit
from rankicc_xp._inference.estimate import fit_block, without_padding
from rankicc_xp._inference.on_host import hands_over
from rankicc_xp._inference.parts import InParts, joined
from rankicc_xp._inference.quantiles import surely_none
from rankicc_xp._inference.size_classes import in_size_class, padded_to
from rankicc_xp._inference.statistic import Fit, Interval, Statistic
from rankicc_xp._typing import Array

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


class Fitted(NamedTuple):
    start: int  # the block's first outcome
    model: Any
    fit: Fit


class _Job(NamedTuple):
    statistic: Statistic
    sample: Sample
    scheme: Scheme
    n_resamples: int
    schedule: Schedule

    def replicate(self, model: Any, backend: Backend) -> Block:
        n_outcomes = self.sample.n_outcomes_in_call
        return self.scheme.replicate(backend, model, self.n_resamples, n_outcomes, self.schedule)


def copies_kept(backend: Backend) -> int:
    """Count the arrays as large as all the resamples that may exist at one time."""
    # Compiled steps cannot write in place: the resamples, their join or mask, and a sort's two.
    return 4 if backend.static_shapes else 1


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
    scales: Array | None = None,
    keep_influence: bool = False,
) -> Resamples:
    """Fit each block of outcomes, and gather its resamples.

    `on_host` says that the scheme hands its work to the host, and can take a model made there.
    `scales` multiply each outermost unit's weight in the resamples, but not in the fit.
    """
    if isinstance(sample.outcomes, InParts):
        options: dict[str, Any] = {"count": count, "interval": interval, "on_host": on_host}
        options["keep_influence"] = keep_influence
        of_part = partial(resample, statistic=statistic, scheme=scheme, scales=scales, **options)
        return _of_parts(backend, sample.outcomes.map_parts(backend, of_part, sample, schedule))
    gather = _gathered_in_steps if backend.static_shapes else _gathered_in_place

    def attempt(size: int) -> Resamples:
        with progress_of(schedule, count, sample, size) as shown:
            few_rows = sample.outcomes.shape[-1] <= _FEW_ROWS
            fitting = backend, statistic, sample, interval, size, keep_influence
            if scales is not None:
                blocks = _fitted_for_scales(*fitting, scales)
            elif on_host and few_rows and hands_over(backend, (sample, scheme), schedule):
                blocks = _fitted_for_host(*fitting)
            else:
                blocks = fitted_blocks(*fitting)
            return gather(backend, blocks, _Job(statistic, sample, scheme, count, shown))

    footprint = statistic.footprint(sample)
    size = footprint.size_within(backend.memory_budget())
    return in_blocks_that_fit(backend, footprint, size, sample.outcomes.shape[0], attempt)


def fitted_blocks(
    backend: Backend,
    statistic: Statistic,
    sample: Sample,
    interval: Interval,
    size: int,
    keep_influence: bool = False,
) -> Iterator[Fitted]:
    """Sort and fit `size` outcomes at a time."""
    n_outcomes = sample.outcomes.shape[0]
    for start in range(0, n_outcomes, size):
        span = backend.offset(start), min(size, n_outcomes - start)
        model, fit, _ = backend.run(fit_block, statistic, sample, interval, keep_influence, *span)
        yield Fitted(start, model, fit)


@contextmanager
def progress_of(schedule: Schedule, count: int, sample: Sample, size: int) -> Iterator[Schedule]:
    """Show one bar for `count` resamples of each block of `size` outcomes, unless one shows."""
    if schedule.advance is not None:
        yield schedule
        return
    n_blocks = -(-sample.outcomes.shape[0] // size)
    with progress_bar(schedule.progress, "Resampling", count * n_blocks) as advance:
        yield schedule._replace(advance=advance)


@contextmanager
def progress_of_all(
    backend: Backend, jobs: Sequence[tuple[Statistic, Sample]], count: int, schedule: Schedule
) -> Iterator[Schedule]:
    """Show one bar for several calls of `resample`. Outcomes in parts show their own."""
    if any(isinstance(sample.outcomes, InParts) for _, sample in jobs):
        yield schedule
        return
    n_blocks = sum(
        -(-sample.outcomes.shape[0] // own.footprint(sample).size_within(backend.memory_budget()))
        for own, sample in jobs
    )
    with progress_bar(schedule.progress, "Resampling", count * n_blocks) as advance:
        yield schedule._replace(advance=advance)


def _fitted_for_host(
    backend: Backend,
    statistic: Statistic,
    sample: Sample,
    interval: Interval,
    size: int,
    keep_influence: bool,
) -> Iterator[Fitted]:
    """Fit a small sample in its size class, and make its model on the host without the padding."""
    own_statistic, own_sample = backend.all_to_host((statistic, sample))
    sample = in_size_class(backend, sample)
    statistic = padded_to(backend, statistic, sample.outcomes.shape[-1])
    for start, _, fit in fitted_blocks(backend, statistic, sample, interval, size, keep_influence):
        block = outcome_block(HOST, own_sample, start, size)
        fit = without_padding(backend, fit, own_sample.nesting.n_outermost)
        yield Fitted(start, own_statistic.prepare(HOST, block), fit)


def _fitted_for_scales(
    backend: Backend,
    statistic: Statistic,
    sample: Sample,
    interval: Interval,
    size: int,
    keep_influence: bool,
    scales: Array,
) -> Iterator[Fitted]:
    """Put the scales into the model's weights, so that the multiplicities stay whole numbers."""
    for start, _, fit in fitted_blocks(backend, statistic, sample, interval, size, keep_influence):
        span = backend.offset(start), fit.estimate.shape[-1]
        yield Fitted(start, backend.run(_scaled_model, statistic, sample, scales, *span), fit)


def _scaled_model(
    backend: Backend, statistic: Statistic, sample: Sample, scales: Array, start: int, size: int
) -> Any:
    units, parents = sample.nesting
    weight = times(sample.weight, hand_down(backend, scales, (units, *parents)))
    block = outcome_block(backend, sample._replace(weight=weight), start, size)
    return statistic.prepare(backend, block)


def _of_parts(backend: Backend, parts: list[Resamples]) -> Resamples:
    fit = joined(backend, [part.fit for part in parts], -1)
    return Resamples(fit, *joined(backend, [part[1:] for part in parts], 1))


def _gathered_in_steps(backend: Backend, blocks: Iterable[Fitted], job: _Job) -> Resamples:
    """Compiled steps cannot write in place, so each block returns its resamples."""
    parts = []
    for _, model, fit in blocks:
        work = job.n_resamples * fit.estimate.shape[-1] * job.statistic.footprint(job.sample).each
        found = backend.for_target(partial(job.replicate, model), work)
        parts.append(Resamples(fit, *backend.run(_reduced, fit, found)))
    return _of_parts(backend, parts)


def _gathered_in_place(backend: Backend, blocks: Iterable[Fitted], job: _Job) -> Resamples:
    """Write each batch of resamples straight to its place, so that they exist only once."""
    fits, whole = [], tuple[Array, ...]()
    for start, model, fit in blocks:
        fits.append(fit)
        shape = fit.estimate.shape[0], job.sample.outcomes.shape[0], job.n_resamples
        whole = whole or backend.run(_allocate, shape)
        storing = job.schedule._replace(store=partial(backend.run, _store, whole, fit, start))
        job._replace(schedule=storing).replicate(model, backend)
    return Resamples(joined(backend, fits, -1), *whole)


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
