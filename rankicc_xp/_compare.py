"""`compare`."""

from typing import Any

from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.corrections import CORRECTIONS
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.statistic import Interval
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.compare import Comparison, read_comparison
from rankicc_xp._inputs.options import (
    check_choice,
    check_flag,
    read_interval,
    read_overall_interval,
)
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._results.compare.building import (
    build_comparison,
    build_overall_comparison,
    report_groups,
)
from rankicc_xp._results.compare.classes import ComparisonResult
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._statistics.icc.compare import compare_fits, take_slices
from rankicc_xp._statistics.icc.compare_overall import average_each, compare_means, deletions_of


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
    rows = x, clusters, data, weights, frequency, sampling_weights
    given = Arguments(*rows, strata, covariates, nan_policy, axis, tol, max_iter, by)
    computing = Computing(backend, device, workers, executor)
    check_choice("correction", correction, CORRECTIONS)
    check_flag("overall", overall)
    interval = (read_overall_interval if overall else read_interval)(ci, confidence_level)
    request = read_request(
        given, computing, interval, collect_for="compare", padded=False, in_parts=True
    )
    comparison = read_comparison(request, nan_policy, along, overall)
    return (_compare_overall if overall else _compare_each)(request, comparison, correction)


def _compare_each(
    request: Request, comparison: Comparison, correction: str | None
) -> ComparisonResult:
    on, statistic = request.backend, ICC(Ranks(), request.weighting, keep_scale=True)
    fits = [
        estimate(on, statistic, sample, request.interval, request.schedule, keep_influence=True)
        for sample in (group.request.sample for group in comparison.groups)
    ]
    about = report_groups(request, comparison, fits, "Rank ICC")
    if comparison.slices is not None:
        fits = on.run(take_slices, fits[0], on.from_host(comparison.slices))
    differences = compare_fits(
        on,
        fits,
        [group.clusters for group in comparison.members],
        [group.absorbed for group in comparison.members],
        comparison.pairs,
        request.interval.confidence_level,
    )
    return build_comparison(request, comparison, about, fits, differences, correction)


def _compare_overall(
    request: Request, comparison: Comparison, correction: str | None
) -> ComparisonResult:
    on, statistic = request.backend, ICC(Ranks(), request.weighting, keep_scale=True)
    samples = [group.request.sample for group in comparison.groups]
    interval = Interval("jackknife", request.interval.confidence_level)
    all_deletions = deletions_of(on, [group.clusters for group in comparison.groups])
    fits = [
        estimate(on, statistic, sample, interval, request.schedule, deletions=deletions)
        for sample, deletions in zip(samples, all_deletions, strict=True)
    ]
    about = report_groups(request, comparison, fits, "Overall rank ICC")
    slices = None if comparison.slices is None else on.from_host(comparison.slices)
    valid = [sample.valid for sample in samples]
    means = on.run(average_each, fits, valid, slices, interval.confidence_level)
    differences = compare_means(on, means, comparison.pairs, interval.confidence_level)
    return build_overall_comparison(request, comparison, about, means, differences, correction)
