"""The bootstrap of any statistic: its replicates, summarised as an interval."""

from typing import Any, NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.codes import unit_counts
from rankicc_xp._core.design import Design, ResampledWithin
from rankicc_xp._core.draws import Draws, Given, Resampled, ResampledAmong
from rankicc_xp._core.sample import Sample
from rankicc_xp._execution.schedule import Block, Schedule
from rankicc_xp._inference.intervals import Bounds, bootstrap_limits
from rankicc_xp._inference.on_host import hands_over, replicate_on_host
from rankicc_xp._inference.quantiles import by_rows, count_where, standard_deviation
from rankicc_xp._inference.resampling import Resamples, resample
from rankicc_xp._inference.statistic import Fit, Interval, Statistic
from rankicc_xp._typing import Array


class ClusterBootstrap(NamedTuple):
    """A `Scheme`: random draws of the outermost units, or the caller's multiplicities."""

    statistic: Statistic
    draws: Draws
    n_units: int

    def replicate(
        self, backend: Backend, model: Any, count: int, n_outcomes: int, schedule: Schedule
    ) -> Block:
        model, draws = self.statistic.condensed(backend, model, self.draws, n_outcomes)
        job = model, draws, count, n_outcomes, schedule
        if hands_over(backend, (model, draws), schedule):
            return replicate_on_host(backend, self.statistic, *job, self.n_units)
        return self.statistic.replicate(backend, *job)


class Bootstrapped(NamedTuple):
    fit: Fit  # with the bootstrap's standard error and limits
    values: Array  # (C, B, replicates)
    n_undefined: Array  # (C, B)
    n_unconverged: Array  # (C, B)


def bootstrap(
    backend: Backend,
    statistic: Statistic,
    sample: Sample,
    source: Any,
    count: int,
    interval: Interval,
    schedule: Schedule,
    *,
    design: Design | None = None,
    keep_influence: bool = False,
) -> Resamples:
    """Resample the outermost units. `source` is a seed, or else the multiplicities themselves.

    Random draws are made within the strata of `design`, which by default is the sample's own.
    """
    nesting, design, scales = sample.nesting, design or sample.design, None
    draws: Draws
    if isinstance(source, Given):
        draws = source
    elif design is not None:
        draws, scales = ResampledWithin(source, design), design.scales
    elif backend.is_traced(nesting):  # The number of clusters is then known only at run time.
        draws = ResampledAmong(source, backend.run(unit_counts, nesting)[-1], nesting.n_outermost)
    else:
        draws = Resampled(source, nesting.n_outermost)
    job = statistic, sample, ClusterBootstrap(statistic, draws, nesting.n_outermost), count
    return resample(
        backend,
        *job,
        interval,
        schedule,
        on_host=True,
        scales=scales,
        keep_influence=keep_influence,
    )


def with_bootstrap_interval(
    backend: Backend, resampled: Resamples, interval: Interval, bounds: Bounds
) -> Bootstrapped:
    """The resamples may be any function of a statistic's own, such as a mean or a difference."""
    xp, fit, (kind, confidence_level) = backend.xp, resampled.fit, interval

    def summary(
        replicates: Array, estimate: Array, n: Array, acceleration: Array, df: Array
    ) -> Block:
        n_undefined = count_where(backend, xp.isnan, replicates)[..., 0]
        if kind is None:
            return (n_undefined,)
        error = xp.where(n > 1, standard_deviation(backend, replicates), xp.nan)
        limits = bootstrap_limits(
            backend, kind, confidence_level, estimate, error, acceleration, replicates, bounds, df
        )
        return n_undefined, error, *limits

    fields = fit.estimate, fit.n_outermost, fit.acceleration, fit.df
    n_undefined, *inferred = by_rows(backend, summary, resampled.values, *fields)
    if inferred:
        error, low, high = inferred
        fit = fit._replace(standard_error=error, low=low, high=high)
    return Bootstrapped(fit, resampled.values, n_undefined, resampled.n_unconverged)
