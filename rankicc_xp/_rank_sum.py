"""`rank_sum_test`."""

from dataclasses import replace
from typing import Any

from rankicc_xp._core.design import MOST_GROUPS
from rankicc_xp._inference.bootstrap import with_bootstrap_interval
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.hypothesis import Hypothesis
from rankicc_xp._inference.randomisation import randomisation_test
from rankicc_xp._inference.statistic import Fit, Statistic
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.method import BOOTSTRAP, PERMUTATION, Default
from rankicc_xp._inputs.rank_sum.assignment import bootstrap_design, plan_randomisation
from rankicc_xp._inputs.rank_sum.groups import Comparison, read_groups
from rankicc_xp._inputs.rank_sum.options import check_arguments, fits_odds_ratio
from rankicc_xp._inputs.two_variables import of_two_variables, read_hypothesis, read_two_variables
from rankicc_xp._results.rank_sum import RankSumResult
from rankicc_xp._results.rank_sum.building import Analysis, build_rank_sum
from rankicc_xp._statistics.rank_sum import LogOddsRatio, PermutedIndex, ProbabilisticIndex

_JACKKNIFE = Default("jackknife")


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
    sampling_strata: Any = None,
    strata: Any = None,
    covariates: Any = None,
    odds_ratio: bool = True,
    alternative: str = "two-sided",
    null_value: float = 0.5,
    correction: str | None = None,
    ci: str | None = _JACKKNIFE,
    confidence_level: float = 0.95,
    method: Any = None,
    nan_policy: str = "raise",
    axis: int = 0,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    backend: str | None = None,
    device: Any = None,
) -> RankSumResult:
    """Compare groups in clustered data: the Wilcoxon-Mann-Whitney test, with its effect sizes.

    The groups may hold whole clusters, as in a cluster-randomised trial, or cut across them.
    Clusters of one count. Parameters that are not listed here are those of `rank_icc`.

    Parameters
    ----------
    cluster : array_like, str or list of them
        One grouping, whose units are independent. Of nested groupings, give the outermost. Several
        columns name a cluster together, as when each group numbers its mice from 1.
    by : array_like or str
        Each row's group. With more than two, each is compared with the reference alone, and the
        result's arrays gain a first axis.
    reference : optional
        The group that the others are compared with, by its value or as it is written. By default
        the first, in sorted order or that of ordered categories.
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
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        ``"greater"`` asks whether the group's values are higher than the reference's. The intervals
        are then one-sided too.
    null_value : float, default 0.5
        The index that is tested, such as a margin of non-inferiority.
    correction : {None, "fdr", "fwer"}, default None
        Adds ``adjusted_pvalue``, by Benjamini-Hochberg or Holm, over all outcomes and groups.
    ci : {"jackknife", "wald", None}, default "jackknife"
        Whether the index's standard error comes from deleting each cluster or from its gradient.
        The odds ratio's comes from its gradient. Each interval is a t interval that allows for few
        or uneven clusters.
    method : scipy.stats.BootstrapMethod or scipy.stats.PermutationMethod, optional
        The first gives the index's interval and standard error. The second gives its p-value, by
        permuting whole clusters within strata or, if any holds both groups, the labels inside each.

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
        sampling_strata=sampling_strata,
        strata=strata,
        covariates=covariates,
        nan_policy=nan_policy,
        axis=axis,
        by=by,
    )
    check_arguments(given, odds_ratio)
    computing = Computing(
        backend=backend, device=device, workers=workers, executor=executor, progress=progress
    )
    # Only the index and its t test can read the rows a partition at a time.
    whole = "the odds ratio" if odds_ratio else None if method is None else "method="
    function = replace(RANK_SUM_TEST, on_workers=whole is None, held_back_by=whole)
    with read_two_variables(function, given, computing, ci, confidence_level, method) as request:
        bounds = ProbabilisticIndex.bounds
        hypothesis = read_hypothesis(request, alternative, null_value, correction, bounds)
        comparisons = read_groups(request, reference, nan_policy)
        with_odds = bool(odds_ratio) and all(fits_odds_ratio(one.request) for one in comparisons)
        analyses = [_analyse(one, hypothesis, with_odds) for one in comparisons]
        return build_rank_sum(request, analyses, hypothesis, correction)


RANK_SUM_TEST = of_two_variables(rank_sum_test, methods=(BOOTSTRAP, PERMUTATION), in_parts=True)


def _analyse(comparison: Comparison, hypothesis: Hypothesis, with_odds: bool) -> Analysis:
    request = comparison.request
    on, sample, schedule = request.backend, request.sample, request.schedule
    interval, equal = hypothesis.two_sided(request.interval), bool(request.weighting.equalised)
    design = bootstrap_design(comparison) if request.bootstraps else None
    randomisation = plan_randomisation(comparison) if request.permutes else None

    def fit(statistic: Statistic, kind: str) -> Fit:
        own = interval._replace(kind=interval.kind and kind)
        return estimate(on, statistic, sample, own, schedule, keep_influence=own.kind == "wald")

    deletes = interval.kind != "wald"
    index = ProbabilisticIndex(comparison.in_group, equal, deletes, hypothesis.null_value)
    # A deletion from a sampling stratum raises the rest of it, which has no closed form.
    refits = deletes and sample.design is not None and sample.nesting.n_outermost <= MOST_GROUPS
    found = Analysis(comparison, fit(index, "jackknife" if refits else "wald"))
    if with_odds:
        found = found._replace(odds=fit(LogOddsRatio(comparison.in_group, equal), "wald"))
    if request.bootstraps:
        drawn = request.bootstrap(index._replace(deletes=False), design)
        return found._replace(drawn=on.run(with_bootstrap_interval, drawn, interval, index.bounds))
    if randomisation is None:
        return found
    statistic, plan = PermutedIndex(randomisation.items, equal), randomisation.plan
    tested = randomisation_test(on, statistic, sample, plan, hypothesis.alternative, schedule)
    return found._replace(randomisation=randomisation, tested=tested)
