"""`overall_icc`."""

from typing import Any

from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.options import read_overall_interval
from rankicc_xp._inputs.request import read_request
from rankicc_xp._results import OverallICCResult
from rankicc_xp._results.building import report
from rankicc_xp._results.overall import build_overall
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._statistics.icc.overall import average, shared_deletions, without_outcomes


def overall_icc(
    x: Any,
    *clusters: Any,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    strata: Any = None,
    covariates: Any = None,
    ci: str | None = "jackknife",
    confidence_level: float = 0.95,
    nan_policy: str = "raise",
    axis: int = 0,
    tol: float = 1e-5,
    max_iter: int = 100,
    workers: int | None = None,
    executor: Any = None,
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
        strata=strata,
        covariates=covariates,
        nan_policy=nan_policy,
        axis=axis,
        tol=tol,
        max_iter=max_iter,
    )
    computing = Computing(backend=backend, device=device, workers=workers, executor=executor)
    interval = read_overall_interval(ci, confidence_level)
    request = read_request(given, computing, interval, function=OVERALL_ICC)
    on, sample = request.backend, request.sample
    statistic = ICC(Ranks(), request.weighting, keep_scale=True)
    deletions = on.run(shared_deletions, sample.nesting) if interval.kind else None
    fit = estimate(on, statistic, sample, interval, request.schedule, deletions=deletions)
    about = report(request, "Overall rank ICC", fit, *interval)
    fit = without_outcomes(on, fit, request.columns.constant)
    mean = on.run(average, fit, sample.valid, 1, interval.confidence_level)
    return build_overall(request, about, mean)


OVERALL_ICC = Function.of(overall_icc, ci=("jackknife",), in_parts=True)
