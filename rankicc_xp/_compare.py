"""`compare`."""

from functools import partial
from typing import Any

from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.bootstrap import Bootstrapped, with_bootstrap_interval
from rankicc_xp._inference.corrections import CORRECTIONS
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.pairs import Differences, PairOptions, bootstrap_pairs
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.compare import Comparison, read_comparison
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.method import BOOTSTRAP, Default, read_method, read_overall_method
from rankicc_xp._inputs.options import check_choice, check_flag
from rankicc_xp._inputs.parts.sample import without_rounding
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._overall import bootstrap_overall
from rankicc_xp._results.classes import About, RankICCResult
from rankicc_xp._results.compare.building import build_comparison, build_groups, report_groups
from rankicc_xp._results.compare.classes import ComparisonResult
from rankicc_xp._results.overall import build_overall
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._statistics.icc.compare import compare_fits, resampled_members
from rankicc_xp._statistics.icc.compare_overall import average_each, compare_means, deletions_of
from rankicc_xp._statistics.icc.overall import without_outcomes

_AUTO = Default("auto")


def compare(
    x: Any,
    *clusters: Any,
    by: Any = None,
    along: int | str | None = None,
    correction: str | None = None,
    overall: bool = False,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    strata: Any = None,
    covariates: Any = None,
    ci: str | None = _AUTO,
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
) -> ComparisonResult:
    """Compare the rank ICCs of groups of rows, or of several outcomes.

    Each pair gets its difference, an interval and a p-value. They allow for clusters that the two
    share, as when two devices measure the same patients. Parameters that are not listed here are
    those of `rank_icc`.

    Parameters
    ----------
    by : array_like, str or list, optional
        A label for each row, or several columns of them, which are crossed as in `strata`. Each
        group is checked, ranked and adjusted by itself, and each outcome has its own comparison.
        Without `by` or `along`, the outcomes in `x` are compared. Clusters with one label are
        taken to be the same cluster in every group. Groups are sorted, or follow the order of
        ordered categories.
    along : int or str, optional
        An axis of `x`, or a dimension of a ``DataArray``, whose slices are compared outcome by
        outcome, as with two pipelines over the same voxels. It does not go with `by`.
    correction : {None, "fdr", "fwer"}, default None
        Adds ``adjusted_pvalue``, by Benjamini-Hochberg or by Holm. All the pairs of all the
        outcomes are one family, for each grouping. Unless ``overall=True``, what is adjusted is a
        test that is more cautious than ``pvalue`` in the far tail, to hold with heavy-tailed noise.
    overall : bool, default False
        Compare the `overall_icc` of each group or slice, instead of each outcome's ICC.
    ci : {"auto", "jackknife", "wald", "fisher", None}, default "auto"
        The interval of each group's own ICC. The differences have a method of their own.
    method : scipy.stats.BootstrapMethod, optional
        Takes the intervals of the ICCs and of their differences from one cluster bootstrap. It
        draws within any `sampling_strata`, or else within the groups if no cluster is in two. The
        p-values stay those of the default test.
    sampling_strata : array_like, str or list of them, optional
        As in `rank_icc`. The groups of `by` are parts of this one design.

    Returns
    -------
    ComparisonResult

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> arms = rx.compare("seizures", "patient", by="treatment", data=rx.datasets.epilepsy())
    >>> arms.pairs
    (('placebo', 'progabide'),)
    >>> print(arms.groups.estimate.round(2), arms.difference.round(2), arms.pvalue.round(2))
    [0.62 0.69] [-0.07] [0.62]
    """
    given = Arguments(
        x=x,
        clusters=clusters,
        by=by,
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
    check_choice("correction", correction, CORRECTIONS)
    check_flag("overall", overall)
    read = read_overall_method if overall else read_method
    interval, resampling = read(COMPARE, method, ci, confidence_level)
    request = read_request(given, computing, interval, resampling, function=COMPARE, padded=False)
    comparison = read_comparison(request, nan_policy, along, overall)
    on, design = request.backend, request.sample.design
    options = PairOptions(
        comparison.positions.shape[1],
        interval.confidence_level,
        correction,
        request.schedule.workers,
        None if design is None else float(design.sizes.shape[0]),
    )
    compared = _compare_means if overall else _compare_outcomes
    about, members, found, drawn = compared(request, comparison, options)
    pairs = drawn and bootstrap_pairs(on, drawn, found, interval, ICC.bounds, options)
    return build_comparison(on, comparison, about, members, found, pairs, correction)


COMPARE = Function.of(compare, methods=(BOOTSTRAP,), in_parts=True)

# The members' own result, the tests of their differences, and their bootstrap if there is one.
_Compared = tuple[About, RankICCResult, Differences, Bootstrapped | None]


def _compare_outcomes(request: Request, comparison: Comparison, options: PairOptions) -> _Compared:
    on, interval, groups = request.backend, request.interval, comparison.groups
    statistic, drawn = ICC(Ranks(), request.weighting, keep_scale=True), None
    positions = on.from_host(comparison.positions)
    if request.bootstraps:
        jobs = [(statistic, group.request.sample) for group in groups]
        each = request.bootstrap_each(jobs, comparison.design, keep_influence=True)
        own = [on.run(with_bootstrap_interval, one, interval, ICC.bounds) for one in each]
        fits, drawn = [one.fit for one in own], on.run(resampled_members, own, positions)
    else:
        fit = partial(estimate, on, statistic, interval=interval, schedule=request.schedule)
        fits = [fit(group.request.sample, keep_influence=True) for group in groups]
    about = report_groups(request, comparison, fits, "Rank ICC")
    members = build_groups(request, comparison, about, fits, drawn)
    absorbed = [group.absorbed for group in groups]
    found = compare_fits(on, fits, comparison.clusters, absorbed, positions, options)
    return about, members, found, drawn


def _compare_means(request: Request, comparison: Comparison, options: PairOptions) -> _Compared:
    """The test needs the jackknife, whatever the interval is."""
    on, statistic = request.backend, ICC(Ranks(), request.weighting, keep_scale=True)
    jackknife = request.interval._replace(kind="jackknife")
    fit = partial(estimate, on, statistic, interval=jackknife, schedule=request.schedule)
    samples = [without_rounding(group.request.sample) for group in comparison.groups]
    deletions = deletions_of(on, comparison.clusters, comparison.n_clusters)
    fits = [fit(sample, deletions=own) for sample, own in zip(samples, deletions, strict=True)]
    about = report_groups(request, comparison, fits, "Overall rank ICC")
    fits = [without_outcomes(on, one, request.columns.constant) for one in fits]
    valid, positions = [one.valid for one in samples], on.from_host(comparison.positions)
    level, drawn = options.confidence_level, None
    means = on.run(average_each, fits, valid, positions, level, request.sample.design)
    if request.bootstraps:
        drawn = bootstrap_overall(request, samples, means, comparison.positions, comparison.design)
    members = build_overall(request, about, means, drawn, comparison.names)
    return about, members, compare_means(on, means, options), drawn
