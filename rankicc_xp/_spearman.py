"""`spearman`."""

from typing import Any

from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.spearman import read_spearman
from rankicc_xp._inputs.two_variables import of_two_variables
from rankicc_xp._results.spearman import SpearmanResult, build_spearman
from rankicc_xp._statistics.spearman import Spearman


def spearman(
    x: Any,
    y: Any,
    cluster: Any = None,
    *,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    ci: str | None = "jackknife",
    confidence_level: float = 0.95,
    nan_policy: str = "raise",
    axis: int = 0,
    workers: int | None = None,
    executor: Any = None,
    backend: str | None = None,
    device: Any = None,
) -> SpearmanResult:
    """Estimate the rank correlation of two clustered variables: total, between and within clusters.

    The total is Spearman's correlation of all the rows, with an interval that allows for the
    clusters. The other two part it as the rank ICC parts one variable's ranks, and leave out
    clusters of one. Parameters that are not listed here are those of `rank_icc`.

    Parameters
    ----------
    x, y : array_like, str or list of str
        The two variables. If either holds several outcomes, they pair up by broadcasting: each of
        `x` with a single `y`, or each with its counterpart. A row needs both values.
    cluster : array_like or str
        One grouping.
    weights : {"obs", "clusters"} or array_like, default "obs"
    ci : {"jackknife", "wald", None}, default "jackknife"
        Whether the standard errors come from deleting clusters or from the gradient. The second
        is faster, and needs more clusters.

    Returns
    -------
    SpearmanResult
        Where either variable's rank ICC cannot be told from 0, the interval of ``between`` is -1
        to 1, and a `RankICCWarning` says so.

    See Also
    --------
    plot.spearman

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> x, y = list(range(12)), [3, 2, 1, 9, 8, 7, 6, 5, 4, 12, 11, 10]
    >>> result = rx.spearman(x, y, list("aaabbbcccddd"), ci=None)
    >>> print(f"{result.total.estimate:.1f}, {result.within.estimate:.1f}")
    0.7, -1.0
    """
    given = Arguments(
        x=x,
        clusters=(cluster,),
        data=data,
        weights=weights,
        frequency=frequency,
        sampling_weights=sampling_weights,
        nan_policy=nan_policy,
        axis=axis,
        y=y,
    )
    computing = Computing(backend=backend, device=device, workers=workers, executor=executor)
    request, shape = read_spearman(SPEARMAN, given, computing, ci, confidence_level)
    on, statistic = request.backend, Spearman(bool(request.weighting.equalised))
    sample, interval, schedule = request.sample, request.interval, request.schedule
    fit = estimate(on, statistic, sample, interval, schedule, keep_influence=ci == "wald")
    return build_spearman(request, shape, fit)


SPEARMAN = of_two_variables(spearman)
