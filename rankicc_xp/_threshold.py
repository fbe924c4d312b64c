"""`threshold_test`."""

from typing import Any

from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.corrections import CORRECTIONS
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.options import check_choice, read_interval, read_threshold
from rankicc_xp._inputs.request import read_request
from rankicc_xp._results import ThresholdTestResult
from rankicc_xp._results.threshold import build_threshold_test
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._statistics.icc.threshold import threshold_log_pvalues


def threshold_test(
    x: Any,
    *clusters: Any,
    threshold: float,
    correction: str | None = "fdr",
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    strata: Any = None,
    covariates: Any = None,
    ci: str | None = "auto",
    confidence_level: float = 0.95,
    nan_policy: str = "raise",
    axis: int = 0,
    tol: float = 1e-5,
    max_iter: int = 100,
    workers: int | None = None,
    executor: Any = None,
    backend: str | None = None,
    device: Any = None,
) -> ThresholdTestResult:
    """Test whether the rank ICC of each outcome exceeds a threshold.

    The p-values are made to hold far out in the tail, where thousands of tests need them, with few
    clusters, ties or rare events. Parameters that are not listed here are those of `rank_icc`.

    Parameters
    ----------
    threshold : float
        At least 0 and below 1. The null hypothesis is an ICC of this or less.
    correction : {"fdr", "fwer", None}, default "fdr"
        How the p-values are adjusted for the number of outcomes. ``"fdr"`` limits the expected
        share of false discoveries, by Benjamini-Hochberg, and ``"fwer"`` the chance of any, by
        Holm. Each grouping is a family of its own.
    ci : {"auto", "jackknife", "wald", "fisher", None}, default "auto"
        The interval of each ICC, which is not adjusted. The test does not use it, and is several
        times faster with None.

    Returns
    -------
    ThresholdTestResult

    See Also
    --------
    overall_icc, permutation_test

    Examples
    --------
    >>> import numpy as np
    >>> import rankicc_xp as rx
    >>> rng, subject = np.random.default_rng(0), np.arange(100) // 2
    >>> noise = rng.normal(size=(100, 4)) * [0.2, 1, 0.3, 0.8]
    >>> x = rng.normal(size=(50, 4))[subject] + noise
    >>> result = rx.threshold_test(x, subject, threshold=0.6)
    >>> result[result.adjusted_pvalue < 0.05].to_frame()["outcome"].to_list()
    ['0', '2']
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
    computing = Computing(backend=backend, device=device, workers=workers, executor=executor)
    interval, threshold = read_interval(ci, confidence_level), read_threshold(threshold)
    check_choice("correction", correction, CORRECTIONS)
    with read_request(given, computing, interval, function=THRESHOLD_TEST) as request:
        on, statistic = request.backend, ICC(Ranks(), request.weighting, keep_basis=True)
        fit = estimate(on, statistic, request.sample, interval, request.schedule)
        log_pvalue = threshold_log_pvalues(on, fit, threshold, request.schedule.workers)
        return build_threshold_test(request, fit, log_pvalue, threshold, correction)


THRESHOLD_TEST = Function.of(threshold_test, on_workers=True, in_parts=True)
