"""`rank_icc` and `fisher_icc`."""

from typing import Any

from rankicc_xp._core.sample import Scoring
from rankicc_xp._core.scoring import Ranks, Values
from rankicc_xp._inference.bootstrap import with_bootstrap_interval
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.resampling import Resamples
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.method import BOOTSTRAP, Default, read_method
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._results import BootstrapResult, RankICCResult
from rankicc_xp._results.adjusted import model_fields
from rankicc_xp._results.building import build_result, fields_of, report
from rankicc_xp._results.diagnostics import warn_about_replicates
from rankicc_xp._statistics.icc import ICC

_WALD = Default("wald")


def rank_icc(
    x: Any,
    *clusters: Any,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    strata: Any = None,
    covariates: Any = None,
    ci: str | None = _WALD,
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
) -> RankICCResult:
    """Estimate the rank intraclass correlation at each level of clustered data.

    It is the rank correlation between two observations of one cluster. At an outer level, the
    two come from different units of the level below. A unit with a single member has no such
    pair, and is left out of that level with a warning.

    Parameters
    ----------
    x : array_like, str or list of str
        Anything with an order: numbers, booleans, dates, durations or ordered categories.
        Observations lie along `axis`, and any other axes hold outcomes that share the clusters.
        With `data`, the name of a column, or a list of names.
    *clusters : array_like or str
        The labels of each grouping, outermost first. An inner label is read within its parent,
        so class 1 of one school is not class 1 of another.
    data : frame or mapping, optional
        Where to find named columns: a pandas, Polars or PyArrow frame, a lazy Dask, DuckDB or
        Polars frame, or a dict.
    weights : str or array_like, default "obs"
        ``"obs"`` weights observations equally, ``"clusters"`` the outermost clusters, and
        ``"level2"``, ``"level3"``, ... the units of that level (observations are level 1).
        With one grouping, ``"ess"`` and ``"combination"`` move between the two as the ICC
        grows. An array, or a column's name, weights the rows as you say, on any scale. It should
        be constant within innermost units, since it does not weight their pairs.
    frequency : array_like or str, optional
        How often each row occurs. The result is that of the rows repeated.
    sampling_weights : array_like or str, optional
        Survey weights: the inverse of each row's chance of being sampled, on any scale. They
        weight the ranks, the clusters and the pairs, so that the result describes the population.
        A pair's weight is the product of its rows'. That is right if a cluster's rows were drawn
        independently or as a simple random sample, and nearly so with unequal chances. Quotas
        inside a cluster that follow the outcome, such as of cases and controls, bias the ICC
        downward, as do one row per stratum and systematic draws from a sorted list.
        A weight of 0 leaves a row out. They do not go with ``"ess"`` or ``"combination"``.
    sampling_strata : array_like, str or list of them, optional
        The strata within which the outermost clusters were drawn, two or more from each. They
        change only the uncertainty. A label that recurs in two strata is two clusters.
    strata : array_like, str or list of them, optional
        Labels within which the observations are ranked, which takes out all differences between
        the strata. Several columns are crossed. Each stratum should hold 20 clusters or more.
    covariates : array_like, frame, str or list of them, optional
        Columns to adjust for, through a cumulative logit model whose fit the standard error
        allows for. Text and categories become indicators. An array is ``(rows, covariates)``.
    ci : {"wald", "auto", "jackknife", "fisher", None}, default "wald"
        The confidence interval. Prefer ``"auto"`` with fewer than 100 clusters, rare events, or a
        few clusters far larger than the rest. It is the jackknife interval, widened where the
        data are too sparse for that, and the result's ``sparse`` says where. Both also give a
        bias-corrected estimate. None skips the standard error as well.
    confidence_level : float, default 0.95
    method : scipy.stats.BootstrapMethod, optional
        Takes the interval from the cluster bootstrap, in place of `ci`: percentile, basic or BCa.
        The result is then a `BootstrapResult`. Its ``rng`` is as in `bootstrap`, and gives the
        same replicates.
    nan_policy : {"raise", "omit", "propagate"}, default "raise"
        What a missing outcome, label or covariate does: raise an error, leave out the row (for
        that outcome alone), or make the outcome's result NaN.
    axis : int, default 0
        The axis of `x` that holds the observations.
    tol : float, default 1e-5
        Iterative weights have converged when the ICC changes by less than this.
    max_iter : int, default 100
        If they have not converged by then, observations are weighted equally, with a warning.
    workers : int, optional
        Threads that share NumPy's work on many outcomes or replicates. One per core by default.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Spreads blocks of outcomes, or of a bootstrap, over its workers instead.
    progress : bool, optional
        Whether `method` shows a progress bar. By default a long run does, on a terminal or in a
        notebook.
    backend : {"numpy", "jax", "cupy", "torch"}, optional
        The library to move the data to. By default, the one that holds them.
    device : optional
        The device to move them to, such as ``"cuda:1"``.

    Returns
    -------
    RankICCResult
        Where the ICC is undefined, it is NaN and a `RankICCWarning` says why.

    See Also
    --------
    bootstrap, permutation_test, fisher_icc

    References
    ----------
    Tu, Li, Zeng & Shepherd (2023). Rank intraclass correlation for clustered data.
    Statistics in Medicine 42, 4333-4348.

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> result = rx.rank_icc("seizures", "patient", data=rx.datasets.epilepsy())
    >>> print(f"{result.estimate:.4f} +/- {result.standard_error:.4f}")
    0.6582 +/- 0.0677

    With three levels, there is an estimate for each grouping:

    >>> rx.rank_icc("strength", "batch", "cask", data=rx.datasets.pastes()).estimate.round(4)
    array([0.1181, 0.9099])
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
    interval, resampling = read_method(RANK_ICC, method, ci, confidence_level)
    with read_request(given, computing, interval, resampling, function=RANK_ICC) as request:
        return estimate_icc(request, Ranks())


RANK_ICC = Function.of(rank_icc, methods=(BOOTSTRAP,), on_workers=True, in_parts=True)


def fisher_icc(
    x: Any,
    *clusters: Any,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    ci: str | None = _WALD,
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
) -> RankICCResult:
    """Estimate Fisher's intraclass correlation: `rank_icc` on the values instead of their ranks.

    It is here for comparison, since it changes with the outcome's scale and its outliers. The
    parameters are those of `rank_icc`, without the adjustments. `x` must be finite and may not
    be categorical.

    Returns
    -------
    RankICCResult

    Examples
    --------
    >>> import numpy as np
    >>> import rankicc_xp as rx
    >>> visits = rx.datasets.epilepsy()
    >>> counts = visits["seizures"].to_numpy()
    >>> both = np.column_stack([counts, np.log1p(counts)])
    >>> rx.fisher_icc(both, visits["patient"]).estimate.round(2)
    array([0.79, 0.66])
    """
    given = Arguments(
        x=x,
        clusters=clusters,
        data=data,
        weights=weights,
        frequency=frequency,
        sampling_weights=sampling_weights,
        sampling_strata=sampling_strata,
        nan_policy=nan_policy,
        axis=axis,
        tol=tol,
        max_iter=max_iter,
    )
    computing = Computing(
        backend=backend, device=device, workers=workers, executor=executor, progress=progress
    )
    interval, resampling = read_method(FISHER_ICC, method, ci, confidence_level)
    request = read_request(given, computing, interval, resampling, function=FISHER_ICC)
    return estimate_icc(request, Values())


FISHER_ICC = Function.of(fisher_icc, methods=(BOOTSTRAP,), in_parts=True, ranked=False)


def estimate_icc(request: Request, scoring: Scoring) -> RankICCResult:
    backend, statistic = request.backend, ICC(scoring, request.weighting)
    if request.bootstraps:
        return bootstrap_result(request, statistic, request.bootstrap(statistic))
    fit = estimate(backend, statistic, request.sample, request.interval, request.schedule)
    about = report(request, scoring.title, fit, *request.interval)
    fields = fields_of(fit) | model_fields(request, fit)
    return build_result(backend, RankICCResult, about, request.label_counts, **fields)


def bootstrap_result(request: Request, statistic: ICC, drawn: Resamples) -> BootstrapResult:
    backend, interval = request.backend, request.interval
    found = backend.run(with_bootstrap_interval, drawn, interval, statistic.bounds)
    about = report(request, statistic.scoring.title, found.fit, *interval)
    warn_about_replicates(backend, found)
    fields = fields_of(found.fit) | model_fields(request, found.fit)
    fields |= {"bootstrap_distribution": found.values, "n_undefined": found.n_undefined}
    return build_result(backend, BootstrapResult, about, request.label_counts, **fields)
