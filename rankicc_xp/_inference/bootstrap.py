"""The bootstrap of any statistic: its replicates, summarised as an interval."""

from typing import Any, NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.codes import Nesting, unit_counts
from rankicc_xp._core.draws import Draws, Resampled, ResampledAmong
from rankicc_xp._execution.schedule import Block, Schedule
from rankicc_xp._inference.intervals import Bounds, bootstrap_limits
from rankicc_xp._inference.on_host import hands_over, replicate_on_host
from rankicc_xp._inference.quantiles import by_rows, count_where, standard_deviation
from rankicc_xp._inference.resampling import Resamples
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


def random_draws(backend: Backend, nesting: Nesting, seed: Any) -> Draws:
    """Traced labels may make fewer clusters than there is room for."""
    if not backend.is_traced(nesting):
        return Resampled(seed, nesting.n_outermost)
    return ResampledAmong(seed, backend.run(unit_counts, nesting)[-1], nesting.n_outermost)


def with_bootstrap_interval(
    backend: Backend, resampled: Resamples, interval: Interval, bounds: Bounds
) -> tuple[Fit, Array]:
    """Return the fit with its interval, and how many replicates are undefined."""
    xp, fit, (kind, confidence_level) = backend.xp, resampled.fit, interval

    def summary(replicates: Array, estimate: Array, n: Array, acceleration: Array = None) -> Block:
        n_undefined = count_where(backend, xp.isnan, replicates)[..., 0]
        if kind is None:
            return (n_undefined,)
        error = xp.where(n > 1, standard_deviation(backend, replicates), xp.nan)
        limits = bootstrap_limits(
            backend, kind, confidence_level, estimate, error, acceleration, replicates, bounds
        )
        return n_undefined, error, *limits

    fields = (fit.estimate, fit.n_outermost, *([fit.acceleration] if kind == "bca" else []))
    n_undefined, *inferred = by_rows(backend, summary, resampled.values, *fields)
    if inferred:
        error, low, high = inferred
        fit = fit._replace(standard_error=error, low=low, high=high)
    return fit, n_undefined
