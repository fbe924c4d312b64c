"""`overall_icc`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rankicc_xp._core.design import Design
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.bootstrap import Bootstrapped, with_bootstrap_interval
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.means import bootstrap_means
from rankicc_xp._inference.statistic import Interval
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.method import BOOTSTRAP, Default, read_overall_method
from rankicc_xp._inputs.parts.sample import without_rounding
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._results import OverallICCResult
from rankicc_xp._results.building import report
from rankicc_xp._results.overall import build_overall
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._statistics.icc.overall import (
    Mean,
    average,
    sets_of,
    shared_deletions,
    without_outcomes,
)

_JACKKNIFE = Default("jackknife")


def overall_icc(
    x: Any,
    *clusters: Any,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    strata: Any = None,
    covariates: Any = None,
    ci: str | None = _JACKKNIFE,
    confidence_level: float = 0.95,
    method: Any = None,
    nan_policy: str = "raise",
    axis: int = 0,
    tol: float = 1e-5,
    max_iter: int = 100,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    backend: str | None = None,
    device: Any = None,
) -> OverallICCResult:
    """Estimate the mean rank ICC of all the outcomes: one figure for a whole map or panel.

    The interval is for these outcomes in new clusters. It allows for any correlation between the
    outcomes, and for the bias that they share, which averaging does not reduce. Outcomes whose ICC
    is undefined, or rests on fewer than three outermost clusters, are left out, with a warning.
    Parameters that are not listed here are those of `rank_icc`.

    Parameters
    ----------
    ci : {"jackknife", "auto", None}, default "jackknife"
        There is one interval, for which ``"auto"`` is another name.
    method : scipy.stats.BootstrapMethod, optional
        Takes the interval from the cluster bootstrap instead. The replicates repeat the shared
        bias, so with many outcomes only ``method="basic"`` comes near the jackknife's coverage.
    nan_policy : {"raise", "omit", "propagate"}, default "raise"
        With ``"propagate"``, a missing value in any outcome makes the mean NaN.

    Returns
    -------
    OverallICCResult

    See Also
    --------
    threshold_test, compare

    Examples
    --------
    >>> import numpy as np
    >>> import rankicc_xp as rx
    >>> rng, subject = np.random.default_rng(0), np.arange(60) // 2
    >>> x = rng.normal(size=(30, 500))[subject] + rng.normal(size=(60, 500))
    >>> result = rx.overall_icc(x, subject)
    >>> print(f"{result.estimate:.3f}", np.round(result.confidence_interval, 3))
    0.453 [0.44  0.497]
    """
    given = Arguments(
        x=x,
        clusters=clusters,
        data=data,
        weights=weights,
        frequency=frequency,
        sampling_weights=sampling_weights,
        sampling_strata=sampling_strata,
        strata=strata,
        covariates=covariates,
        nan_policy=nan_policy,
        axis=axis,
        tol=tol,
        max_iter=max_iter,
    )
    computing = Computing(
        backend=backend, device=device, workers=workers, executor=executor, progress=progress
    )
    interval, resampling = read_overall_method(OVERALL_ICC, method, ci, confidence_level)
    request = read_request(given, computing, interval, resampling, function=OVERALL_ICC)
    on, sample = request.backend, without_rounding(request.sample)
    statistic = ICC(Ranks(), request.weighting, keep_scale=True)
    if request.bootstraps:  # This fit says which outcomes to average, and what is amiss with them.
        fit = estimate(on, statistic, sample, Interval("wald"), request.schedule)
        fit = fit._replace(low=None, high=None)
    else:
        deletions = on.run(shared_deletions, sample.nesting) if interval.kind else None
        fit = estimate(on, statistic, sample, interval, request.schedule, deletions=deletions)
    about = report(request, "Overall rank ICC", fit, *interval)
    fit = without_outcomes(on, fit, request.columns.constant)
    mean = on.run(average, fit, sample.valid, 1, interval.confidence_level, sample.design)
    drawn = None
    if request.bootstraps:
        drawn = bootstrap_overall(
            request, [sample], mean, np.arange(fit.estimate.shape[-1])[:, None]
        )
    return build_overall(request, about, mean, drawn)


OVERALL_ICC = Function.of(overall_icc, ci=("jackknife",), methods=(BOOTSTRAP,), in_parts=True)


def bootstrap_overall(
    request: Request,
    samples: Sequence[Sample],
    mean: Mean,
    positions: np.ndarray,
    design: Design | None = None,
) -> Bootstrapped:
    """Resample the mean of each column of `positions`, among the outcomes of all the samples."""
    on, statistic = request.backend, ICC(Ranks(), request.weighting)
    sets, n = on.run(sets_of, mean, on.from_host(positions)), samples[0].outcomes.shape[0]
    drawn = bootstrap_means(
        on,
        statistic,
        [one._replace(sets=sets[at * n : (at + 1) * n, :]) for at, one in enumerate(samples)],
        mean.fit,
        request.n_resamples,
        request.schedule,
        source=request.seed,
        interval=Interval(),
        design=design,
        keep_influence=request.interval.uses_influence,
    )
    return on.run(with_bootstrap_interval, drawn, request.interval, statistic.bounds)
