"""`compare`."""

from functools import partial
from typing import Any

from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.corrections import CORRECTIONS
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.pairs import PairOptions
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.compare import Comparison, read_comparison
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.options import (
    check_choice,
    check_flag,
    read_interval,
    read_overall_interval,
)
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._results.classes import RankICCResult
from rankicc_xp._results.compare.building import build_comparison, build_groups, report_groups
from rankicc_xp._results.compare.classes import ComparisonResult
from rankicc_xp._results.overall import build_overall
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._statistics.icc.compare import compare_fits
from rankicc_xp._statistics.icc.compare_overall import average_each, compare_means, deletions_of
from rankicc_xp._statistics.icc.overall import without_outcomes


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
    given = Arguments(
        x=x,
        clusters=clusters,
        by=by,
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
    check_choice("correction", correction, CORRECTIONS)
    check_flag("overall", overall)
    interval = (read_overall_interval if overall else read_interval)(ci, confidence_level)
    request = read_request(given, computing, interval, function=COMPARE, padded=False)
    comparison = read_comparison(request, nan_policy, along, overall)
    on, groups, level = request.backend, comparison.groups, interval.confidence_level
    positions = on.from_host(comparison.positions)
    options = PairOptions(positions.shape[1], level, correction, request.schedule.workers)
    fits = _fit_groups(request, comparison, overall)
    about = report_groups(request, comparison, fits, "Overall rank ICC" if overall else "Rank ICC")
    if overall:
        valid = [group.request.sample.valid for group in groups]
        fits = [without_outcomes(on, fit, request.columns.constant) for fit in fits]
        means = on.run(average_each, fits, valid, positions, level)
        members: RankICCResult = build_overall(request, about, means, comparison.names)
        found = compare_means(on, means, options)
    else:
        members = build_groups(request, comparison, about, fits)
        absorbed = [group.absorbed for group in groups]
        found = compare_fits(on, fits, comparison.clusters, absorbed, positions, options)
    return build_comparison(on, comparison, about, members, found, correction)


COMPARE = Function.of(compare, in_parts=True)


def _fit_groups(request: Request, comparison: Comparison, overall: bool) -> list[Fit]:
    """Keep the influences or, for means, the deletions. Those are needed whatever ``ci`` is."""
    on, statistic = request.backend, ICC(Ranks(), request.weighting, keep_scale=True)
    interval = request.interval._replace(kind="jackknife") if overall else request.interval
    fit = partial(estimate, on, statistic, interval=interval, schedule=request.schedule)
    samples = [group.request.sample for group in comparison.groups]
    if not overall:
        return [fit(sample, keep_influence=True) for sample in samples]
    deletions = deletions_of(on, comparison.clusters, comparison.n_clusters)
    return [fit(sample, deletions=own) for sample, own in zip(samples, deletions, strict=True)]
