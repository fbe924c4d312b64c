"""`rank_sum_test`."""

from typing import Any

from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.statistic import Fit, Interval, Statistic
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.rank_sum import check_arguments, fits_odds_ratio, read_groups
from rankicc_xp._inputs.two_variables import of_two_variables, read_two_variables
from rankicc_xp._results.rank_sum import RankSumResult, build_rank_sum
from rankicc_xp._statistics.rank_sum import LogOddsRatio, ProbabilisticIndex


def rank_sum_test(
    x: Any,
    cluster: Any = None,
    *,
    by: Any = None,
    reference: Any = None,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    strata: Any = None,
    covariates: Any = None,
    odds_ratio: bool = True,
    ci: str | None = "jackknife",
    confidence_level: float = 0.95,
    nan_policy: str = "raise",
    axis: int = 0,
    workers: int | None = None,
    executor: Any = None,
    backend: str | None = None,
    device: Any = None,
) -> RankSumResult:
    """Compare two groups in clustered data: the Wilcoxon-Mann-Whitney test, with its effect sizes.

    The groups may hold whole clusters, as in a cluster-randomised trial, or cut across them.
    Clusters of one count. Parameters that are not listed here are those of `rank_icc`.

    Parameters
    ----------
    cluster : array_like or str
        One grouping, whose units are independent. Of nested groupings, give the outermost.
    by : array_like or str
        Each row's group. There must be two.
    reference : optional
        The group that the other is compared with. By default the first, in sorted order or that of
        ordered categories.
    weights : {"obs", "clusters"} or array_like, default "obs"
        Whether each observation or each cluster counts alike. The two effects differ if a
        cluster's size says something about its outcomes.
    strata : array_like, str or list of them, optional
        Labels within which the groups are compared, such as sites or matched pairs. The index is
        then a weighted mean of the strata's own. They may be the clusters themselves.
    covariates : array_like, frame, str or list of them, optional
        Columns that the odds ratio is adjusted for, beside any strata. The index is not.
    odds_ratio : bool, default True
        False skips the proportional odds model, which takes far longer than the index.
    ci : {"jackknife", "wald", None}, default "jackknife"
        Whether the index's standard error comes from deleting clusters or from its gradient, which
        is faster. The odds ratio's comes from its gradient. Each interval is a t interval that
        allows for few or uneven clusters.

    Returns
    -------
    RankSumResult

    See Also
    --------
    design.cluster_trial, compare

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> test = rx.rank_sum_test("seizures", "patient", by="treatment", data=rx.datasets.epilepsy())
    >>> test.group, test.reference
    ('progabide', 'placebo')
    >>> print(f"{test.probabilistic_index:.3f}, p = {test.pvalue:.2f}")
    0.434, p = 0.31
    """
    given = Arguments(
        x=x,
        clusters=(cluster,),
        data=data,
        weights=weights,
        frequency=frequency,
        sampling_weights=sampling_weights,
        strata=strata,
        covariates=covariates,
        nan_policy=nan_policy,
        axis=axis,
        by=by,
    )
    check_arguments(given, odds_ratio)
    computing = Computing(backend=backend, device=device, workers=workers, executor=executor)
    request = read_two_variables(RANK_SUM_TEST, given, computing, ci, confidence_level)
    request, groups = read_groups(request, reference, nan_policy)

    def fit(statistic: Statistic, kind: str | None) -> Fit:
        interval = Interval(kind, request.interval.confidence_level)
        on, sample, schedule = request.backend, request.sample, request.schedule
        return estimate(on, statistic, sample, interval, schedule, keep_influence=kind == "wald")

    design = groups.in_group, bool(request.weighting.equalised)
    index, odds = fit(ProbabilisticIndex(*design), ci), None
    if odds_ratio and fits_odds_ratio(request):
        odds = fit(LogOddsRatio(*design), ci and "wald")
    return build_rank_sum(request, groups, index, odds)


RANK_SUM_TEST = of_two_variables(rank_sum_test)
