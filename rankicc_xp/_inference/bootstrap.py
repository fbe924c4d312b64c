"""The bootstrap of any statistic: its replicates, summarised as an interval."""

from rankicc_xp._backends import Backend
from rankicc_xp._execution.schedule import Block
from rankicc_xp._inference.intervals import bootstrap_limits
from rankicc_xp._inference.quantiles import by_rows, count_where, standard_deviation
from rankicc_xp._inference.resampling import Resamples
from rankicc_xp._inference.statistic import Fit, Interval
from rankicc_xp._typing import Array


def with_bootstrap_interval(
    backend: Backend, resampled: Resamples, interval: Interval
) -> tuple[Fit, Array]:
    """Return the fit with its interval, and how many replicates are undefined."""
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
