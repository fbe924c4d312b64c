"""Any statistic with its standard error and interval, a block of outcomes at a time."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.draws import Deleted
from rankicc_xp._core.sample import Sample, outcome_block
from rankicc_xp._execution.schedule import Schedule, run_blocks
from rankicc_xp._inference.jackknife import assign_groups
from rankicc_xp._inference.parts import InParts, joined
from rankicc_xp._inference.statistic import Component, Fit, Interval, Jackknife, Statistic
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array


class _Job(NamedTuple):
    statistic: Statistic
    sample: Sample
    interval: Interval
    workers: int | None  # for the jackknife within a block
    keep_influence: bool
    deletions: Segments | None


def estimate(
    backend: Backend,
    statistic: Statistic,
    sample: Sample,
    interval: Interval,
    schedule: Schedule,
    *,
    keep_influence: bool = False,
    deletions: Segments | None = None,
) -> Fit:
    """With `deletions`, ``(1, n)`` groups of units, keep their jackknife in place of any limits."""
    if isinstance(sample.outcomes, InParts):
        options: dict[str, Any] = {"keep_influence": keep_influence, "deletions": deletions}
        of_part = partial(estimate, statistic=statistic, interval=interval, **options)
        quiet = schedule._replace(progress=False)
        return joined(backend, sample.outcomes.map_parts(backend, of_part, sample, quiet), -1)
    n_outcomes, footprint = sample.outcomes.shape[0], statistic.footprint(sample)
    one_block = n_outcomes <= footprint.size_within(backend.memory_budget())
    workers = schedule.workers if one_block else 1
    job = _Job(statistic, sample, interval, workers, keep_influence, deletions)
    return run_blocks(backend, _estimate_block, job, n_outcomes, footprint, schedule)


def _estimate_block(backend: Backend, job: _Job, start: int, size: int) -> Fit:
    xp, statistic, interval, keep = backend.xp, job.statistic, job.interval, job.keep_influence
    sample = outcome_block(backend, job.sample, start, size)
    model = statistic.prepare(backend, sample)
    components = statistic.components(
        backend,
        model,
        sample.valid,
        influence=keep or interval.uses_influence,
        diagnostics=keep or interval.kind not in ("auto", None),
    )
    fit = summarise(backend, components, sample.valid, interval, keep_influence=keep)
    if interval.kind is None:
        return fit

    jackknife = None
    if interval.uses_jackknife:
        in_use = xp.stack(xp.broadcast_arrays(*(one.weights > 0 for one in components)))
        groups = job.deletions or assign_groups(backend, xp.any(in_use, axis=0))
        n_outcomes, schedule = sample.n_outcomes_in_call, Schedule(workers=job.workers)
        deleted, _ = statistic.replicate(
            backend, model, Deleted(groups.ids), groups.size, n_outcomes, schedule
        )
        jackknife = Jackknife(deleted, backend.segment_sum(backend.as_real(in_use), groups) > 0)
        if job.deletions is not None:
            parts = (xp.broadcast_to(part, deleted.shape).mT for part in jackknife)
            return fit._replace(jackknife=Jackknife(*parts))
    return statistic.with_interval(backend, model, fit, jackknife, interval)


def summarise(
    backend: Backend,
    components: Sequence[Component],
    valid: Array,
    interval: Interval,
    *,
    keep_influence: bool = False,
) -> Fit:
    """Stack the components. Their standard errors are the infinitesimal jackknife's."""
    xp = backend.xp

    def fit_of(one: Component) -> Fit:
        n_outermost = backend.as_integer(xp.count_nonzero(one.weights > 0, axis=-1))
        value = xp.where(valid, one.estimate, xp.nan)
        fit = Fit(value, one.n_obs, one.n_clusters, n_outermost, one.details)
        if one.influence is not None and keep_influence:
            share = ratio(xp, one.weights, total(xp, one.weights))
            fit = fit._replace(influence=one.influence.T, share=share.T)
        if one.influence is None or not interval.uses_influence:
            return fit
        n, squares = backend.as_real(n_outermost), one.influence * one.influence
        spread = xp.sqrt(xp.sum(squares, axis=-1))
        error = xp.sqrt(ratio(xp, n, n - 1)) * spread
        return fit._replace(
            standard_error=xp.where((n > 1) & ~xp.isnan(value), error, xp.nan),
            acceleration=ratio(xp, xp.sum(squares * one.influence, axis=-1), 6 * spread**3),
        )

    def stacked(*parts: Array) -> Array:
        return xp.stack([xp.broadcast_to(part, (*part.shape[:-1], *valid.shape)) for part in parts])

    return map_arrays(stacked, *map(fit_of, components))
