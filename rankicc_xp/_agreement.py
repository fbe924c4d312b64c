"""`agreement`."""

from typing import Any

from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inputs.agreement.checks import warn_about_ratings
from rankicc_xp._inputs.agreement.ratings import on_backend, read_ratings
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.options import (
    read_interval,
)
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._results import AgreementResult, Reliability
from rankicc_xp._results.agreement.building import build_agreement, reliability_of
from rankicc_xp._statistics.icc import ICC


def agreement(
    x: Any,
    subject: Any = None,
    rater: Any = None,
    *,
    data: Any = None,
    ci: str | None = "auto",
    confidence_level: float = 0.95,
    workers: int | None = None,
    backend: str | None = None,
    device: Any = None,
) -> AgreementResult:
    """Measure how well raters agree, from the order of their ratings alone.

    Pass a table with a row for each subject and a column for each rater, or long data with a row
    for each rating. Any cell may be missing. The intervals are for new subjects and the same
    raters.

    Parameters
    ----------
    x : array_like, frame, str or list of str
        The ratings: numbers, booleans, dates, durations or ordered categories, with NaN or null
        for none. With `data`, a list of the raters' columns, or the one column of long data.
    subject, rater : array_like or str, optional
        The labels of long data. A rater may rate each subject once.
    data : frame or mapping, optional
        Where to find named columns, as in `rank_icc`.
    ci : {"auto", "jackknife", "wald", "fisher", None}, default "auto"
        The confidence interval, as in `rank_icc`.
    confidence_level : float, default 0.95
    workers : int, optional
        Threads that share NumPy's work on the intervals. One per core by default.
    backend : {"numpy", "jax", "cupy", "torch"}, optional
        The library that does the work. By default, the one that holds the data.
    device : optional
        The device that does it, such as ``"cuda:1"``.

    Returns
    -------
    AgreementResult
        Absolute agreement and consistency, of one rating and of a subject's mean, with
        Krippendorff's ordinal alpha and Kendall's W.

    See Also
    --------
    rank_icc

    Examples
    --------
    The second rater always scores higher, but puts the subjects in nearly the same order:

    >>> import rankicc_xp as rx
    >>> result = rx.agreement([[1, 4], [2, 5], [3, 7], [4, 6], [5, 8], [6, 9]])
    >>> print(f"{result.absolute.estimate:.2f}, {result.consistency.estimate:.2f}")
    0.08, 0.94
    """
    ratings = read_ratings(x, subject, rater, data)
    warn_about_ratings(ratings)
    values, subjects, raters = on_backend(ratings, backend, device)
    given, computing = Arguments(values, (subjects,)), Computing(workers=workers)
    interval = read_interval(ci, confidence_level)
    together, by_rater = (
        read_request(given._replace(strata=strata), computing, interval, collect_for="agreement")
        for strata in (None, raters)
    )
    return build_agreement(
        ratings, interval, _fitted("absolute", together), _fitted("consistency", by_rater)
    )


def _fitted(name: str, request: Request) -> Reliability:
    statistic = ICC(Ranks(), request.weighting)
    fit = estimate(request.backend, statistic, request.sample, request.interval, request.schedule)
    return reliability_of(name, request, fit)
