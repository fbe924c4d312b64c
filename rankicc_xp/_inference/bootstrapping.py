"""The work behind `bootstrap`: choose how to draw, then summarise the replicates."""

from rankicc_xp._backends import Backend
from rankicc_xp._core.draws import Draws, Resampled
from rankicc_xp._core.model import Model
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.schedule import Block, Schedule
from rankicc_xp._inference.estimating import Interval
from rankicc_xp._inference.fit import Fit
from rankicc_xp._inference.intervals import bootstrap_limits
from rankicc_xp._inference.patterns import merge_patterns
from rankicc_xp._inference.quantiles import by_rows, count_where, standard_deviation
from rankicc_xp._inference.replicates import replicate
from rankicc_xp._inference.resampling import Resamples, fit_and_resample
from rankicc_xp._inference.tabulating import with_table
from rankicc_xp._inference.two_stage import TwoStage, replicate_in_two_stages
from rankicc_xp._typing import Array


def run_bootstrap(
    backend: Backend,
    sample: Sample,
    weighting: Weighting,
    draws: Draws | TwoStage,
    count: int,
    interval: Interval,
    schedule: Schedule,
    progress: bool | None,
) -> tuple[Resamples, Array]:
    """Return the replicates with their interval, and how many of them are undefined."""
    n_outcomes = sample.outcomes.shape[0]

    def resample(model: Model, schedule: Schedule) -> Block:
        if isinstance(draws, TwoStage):
            return replicate_in_two_stages(backend, model, draws, count, schedule)
        model, source = with_table(backend, model), draws
        # Several outcomes share their draws of clusters, so only a single one can be merged.
        if isinstance(draws, Resampled) and n_outcomes == 1:
            model, source = merge_patterns(backend, model, draws) or (model, draws)
        return replicate(backend, model, source, count, n_outcomes, schedule)

    resampled = fit_and_resample(
        backend,
        sample,
        weighting,
        resample,
        count,
        schedule,
        progress=progress,
        gradient=interval.kind == "bca",
        tabulate=not isinstance(draws, TwoStage),
    )
    fit, n_undefined = backend.run(_summarise, resampled, interval)
    return resampled._replace(fit=fit), n_undefined


def _summarise(backend: Backend, resampled: Resamples, interval: Interval) -> tuple[Fit, Array]:
    xp, fit, (kind, confidence_level) = backend.xp, resampled.fit, interval

    def summary(replicates: Array, estimate: Array, n: Array, acceleration: Array = None) -> Block:
        n_undefined = count_where(backend, xp.isnan, replicates)[..., 0]
        if kind is None:
            return (n_undefined,)
        error = xp.where(n > 1, standard_deviation(backend, replicates), xp.nan)
        limits = bootstrap_limits(
            backend, kind, confidence_level, estimate, error, acceleration, replicates
        )
        return n_undefined, error, *limits

    fields = (fit.estimate, fit.n_outermost, *([fit.acceleration] if kind == "bca" else []))
    n_undefined, *inferred = by_rows(backend, summary, resampled.values, *fields)
    if inferred:
        error, low, high = inferred
        fit = fit._replace(standard_error=error, low=low, high=high)
    return fit, n_undefined
