"""`compare`."""

from typing import Any

from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.compare import read_comparison
from rankicc_xp._inputs.options import (
    read_interval,
)
from rankicc_xp._inputs.request import read_request
from rankicc_xp._results.compare import ComparisonResult, build_comparison
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._statistics.icc.compare import compare_fits


def compare(
    x: Any,
    *clusters: Any,
    by: Any = None,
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
        Without `by`, the outcomes in `x` are compared. Clusters with one label are taken to be
        the same cluster in every group. Groups are sorted, or follow the order of ordered
        categories.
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
    interval = read_interval(ci, confidence_level)
    request = read_request(
        given, computing, interval, collect_for="compare", padded=False, in_parts=True
    )
    comparison = read_comparison(request, nan_policy)
    on, statistic = request.backend, ICC(Ranks(), request.weighting, keep_scale=True)
    fits = [
        estimate(on, statistic, sample, interval, request.schedule, keep_influence=True)
        for sample in (group.request.sample for group in comparison.groups)
    ]
    differences = compare_fits(
        request.backend,
        fits,
        [group.clusters for group in comparison.groups],
        [group.absorbed for group in comparison.groups],
        comparison.pairs,
        request.interval.confidence_level,
    )
    return build_comparison(request, comparison, fits, differences)
