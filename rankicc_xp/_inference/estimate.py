"""Any statistic with its standard error and interval, a block of outcomes at a time."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.design import DeletedWithin, Design, design_effect
from rankicc_xp._core.draws import Deleted
from rankicc_xp._core.sample import Sample, outcome_block
from rankicc_xp._execution.memory import within_host_memory
from rankicc_xp._execution.schedule import Schedule, run_blocks
from rankicc_xp._inference.intervals import acceleration_of
from rankicc_xp._inference.jackknife import MOST_GROUPS, assign_groups, dominates
from rankicc_xp._inference.on_host import SWEEP_SOONER, hands_over
from rankicc_xp._inference.parts import InParts, joined
from rankicc_xp._inference.size_classes import in_size_class, leading, padded_to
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

    @property
    def fitting(self) -> tuple[Statistic, Sample, Interval, bool]:
        return self.statistic, self.sample, self.interval, self.keep_influence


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
    """With `deletions`, ``(1, n)`` groups of units, keep their jackknife in place of any limits.

    A sample with a design has that design's deletions instead, which are kept as they are.
    """
    if isinstance(sample.outcomes, InParts):
        options: dict[str, Any] = {"keep_influence": keep_influence, "deletions": deletions}
        of_part = partial(estimate, statistic=statistic, interval=interval, **options)
        quiet = schedule._replace(progress=False)
        return joined(backend, sample.outcomes.map_parts(backend, of_part, sample, quiet), -1)
    n_units, sample = sample.nesting.n_outermost, in_size_class(backend, sample)
    statistic = padded_to(backend, statistic, sample.outcomes.shape[-1])
    deletions = padded_to(backend, deletions, sample.nesting.n_outermost)
    n_outcomes, footprint = sample.outcomes.shape[0], statistic.footprint(sample)
    one_block = n_outcomes <= footprint.size_within(backend.memory_budget())
    workers = schedule.workers if one_block else 1
    job = _Job(statistic, sample, interval, workers, keep_influence, deletions)
    if interval.uses_jackknife and hands_over(backend, job, schedule):
        backend = backend.in_steps()
    task = _jackknife_block if interval.uses_jackknife else _estimate_block
    # One fit alone is planned alike for every platform.
    further = n_outcomes * (MOST_GROUPS if interval.uses_jackknife else 1) - 1
    least = footprint.least if schedule.executor is None else 0  # Its workers may be elsewhere.
    with within_host_memory(backend, least, footprint.each):
        fit = backend.for_target(
            lambda on: run_blocks(on, task, job, n_outcomes, footprint, schedule),
            further * footprint.each,
        )
    return without_padding(backend, fit, n_units)


def without_padding(backend: Backend, fit: Fit, n_units: int) -> Fit:
    if fit.influence is None:
        return fit
    influence, share = (leading(backend, a, n_units, -2) for a in (fit.influence, fit.share))
    return fit._replace(influence=influence, share=share)


def fit_block(
    backend: Backend,
    statistic: Statistic,
    sample: Sample,
    interval: Interval,
    keep_influence: bool,
    start: int,
    size: int,
) -> tuple[Any, Fit, Array | None]:
    """Return the model and fit of some outcomes, and for a jackknife the units' weights.

    Those are ``(C, B, n)``. The fit has no limits yet.
    """
    xp, sample = backend.xp, outcome_block(backend, sample, start, size)
    model = statistic.prepare(backend, sample)
    needs_effect = sample.design is not None and interval.uses_jackknife
    components = statistic.components(
        backend,
        model,
        sample.valid,
        influence=keep_influence or interval.uses_influence or needs_effect,
        diagnostics=keep_influence or interval.kind not in ("auto", None),
    )
    fit = summarise(backend, components, sample, interval, keep_influence=keep_influence)
    if not interval.uses_jackknife:
        return model, fit, None
    return model, fit, xp.stack(xp.broadcast_arrays(*(one.weights for one in components)))


def _estimate_block(backend: Backend, job: _Job, start: int, size: int) -> Fit:
    model, fit, _ = fit_block(backend, *job.fitting, start, size)
    if job.interval.kind is None:
        return fit
    return job.statistic.with_interval(backend, model, fit, None, job.interval)


def _jackknife_block(backend: Backend, job: _Job, start: int, size: int) -> Fit:
    model, fit, weights = backend.run(fit_block, *job.fitting, start, size)
    plan = job.statistic, model, weights, job.sample.design or job.deletions
    n_outcomes = job.sample.n_outcomes_in_call
    if backend.shares_host(model):
        on_host: Any = *backend.all_to_host(plan), SWEEP_SOONER * n_outcomes, job.workers
        found = _jackknife(HOST, *on_host, skip_padding=True)
        jackknife = map_arrays(backend.from_host, found)
    else:
        jackknife = _jackknife(backend, *plan, n_outcomes, job.workers)
    if job.deletions is not None:
        return fit._replace(jackknife=backend.run(_outcomes_last, jackknife))
    if job.sample.design is not None:
        fit, jackknife = backend.run(_unstratified, job.sample.design, fit, jackknife)
    return backend.run(_with_interval, job.statistic, model, fit, jackknife, job.interval)


def _jackknife(
    backend: Backend,
    statistic: Statistic,
    model: Any,
    weights: Array,
    deletions: Design | Segments | None,
    n_outcomes: int,
    workers: int | None,
    *,
    skip_padding: bool = False,
) -> Jackknife:
    xp, schedule, in_use = backend.xp, Schedule(workers=workers), weights > 0
    if isinstance(deletions, Design):
        draws, count = DeletedWithin(deletions), deletions.groups.size
        deleted, _ = statistic.replicate(backend, model, draws, count, n_outcomes, schedule)
        used = backend.segment_sum(backend.as_real(in_use), deletions.groups) > 0
        return Jackknife(deleted, used)

    def deleting(groups: Segments) -> Jackknife:
        used, count = backend.segment_sum(backend.as_real(in_use), groups) > 0, groups.size
        if skip_padding:  # The groups that hold only padding come last, and are all alike.
            count = min(count, int(xp.max(xp.where(used, backend.arange(count), 0))) + 2)
        draws = Deleted(groups.ids)
        deleted, _ = statistic.replicate(backend, model, draws, count, n_outcomes, schedule)
        if count < groups.size:
            deleted = xp.take(deleted, xp.clip(backend.arange(groups.size), max=count - 1), axis=-1)
        return Jackknife(deleted, used)

    if deletions is not None:
        return deleting(deletions)
    units = xp.any(in_use, axis=0), xp.any(dominates(xp, weights), axis=0)
    found = deleting(assign_groups(backend, *units))
    if in_use.shape[-1] <= MOST_GROUPS or backend.is_traced(found):
        return found
    # One group may hold the only few units in which the outcome varies. Another shuffle parts them.
    undefined = xp.count_nonzero(xp.isnan(found.deleted), axis=-1) == 1
    undefined = xp.any(undefined, axis=0) & (xp.count_nonzero(units[0], axis=-1) > MOST_GROUPS)
    if not bool(xp.any(undefined)):
        return found
    other = deleting(assign_groups(backend, *units, again=True))
    return map_arrays(lambda new, old: xp.where(undefined[:, None], new, old), other, found)


def _unstratified(
    backend: Backend, design: Design, fit: Fit, jackknife: Jackknife
) -> tuple[Fit, Jackknife]:
    xp, estimate = backend.xp, fit.estimate[..., None]
    deleted = estimate + design.shifts(backend, jackknife.deleted - estimate)
    deleted = xp.where((fit.n_outermost > 2)[..., None], deleted, xp.nan)
    # A stratum's deletions all count, even those of units that the estimate does not use.
    jackknife = Jackknife(deleted, xp.ones_like(jackknife.in_use))
    return fit._replace(df=xp.clip(fit.df, max=design.jackknife_df)), jackknife


def _outcomes_last(backend: Backend, jackknife: Jackknife) -> Jackknife:
    shape = jackknife.deleted.shape
    return Jackknife(*(backend.xp.broadcast_to(part, shape).mT for part in jackknife))


def _with_interval(backend: Backend, statistic: Statistic, *arguments: Any) -> Fit:
    return statistic.with_interval(backend, *arguments)


def summarise(
    backend: Backend,
    components: Sequence[Component],
    sample: Sample,
    interval: Interval,
    *,
    keep_influence: bool = False,
) -> Fit:
    """Stack the components. Their standard errors are the infinitesimal jackknife's."""
    xp, valid, design = backend.xp, sample.valid, sample.design

    def fit_of(one: Component) -> Fit:
        n_outermost = backend.as_integer(xp.count_nonzero(one.weights > 0, axis=-1))
        value = xp.where(valid, one.estimate, xp.nan)
        fit = Fit(value, one.n_obs, one.n_clusters, n_outermost, one.details)
        n, influence = backend.as_real(n_outermost), one.influence
        if design is not None:
            fit = fit._replace(df=design.degrees_of_freedom(backend, one.weights > 0))
        if design is not None and influence is not None:
            influence = design.influence(backend, influence, n)
            fit = fit._replace(design_effect=design_effect(xp, one.influence, influence))
        if influence is not None and keep_influence:
            share = ratio(xp, one.weights, total(xp, one.weights))
            fit = fit._replace(influence=influence.T, share=share.T)
        if influence is None or not interval.uses_influence:
            return fit
        error = xp.sqrt(ratio(xp, n, n - 1)) * xp.sqrt(xp.sum(influence * influence, axis=-1))
        return fit._replace(
            standard_error=xp.where((n > 1) & ~xp.isnan(value), error, xp.nan),
            acceleration=acceleration_of(xp, influence),
        )

    def stacked(*parts: Array) -> Array:
        return xp.stack([xp.broadcast_to(part, (*part.shape[:-1], *valid.shape)) for part in parts])

    return map_arrays(stacked, *map(fit_of, components))
