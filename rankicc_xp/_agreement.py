"""`agreement`."""

from typing import Any

import numpy as np

from rankicc_xp._backends import HOST
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.agreement.checks import warn_about_ratings
from rankicc_xp._inputs.agreement.listed import list_ratings
from rankicc_xp._inputs.agreement.reading import read_layout
from rankicc_xp._inputs.agreement.study import Study, read_study
from rankicc_xp._inputs.arguments import Computing
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.options import read_interval
from rankicc_xp._inputs.placement import choose_backend
from rankicc_xp._messages import Given, refusal
from rankicc_xp._results import AgreementResult
from rankicc_xp._results.agreement import building
from rankicc_xp._statistics.agreement.assignment import is_unevenly_assigned
from rankicc_xp._statistics.agreement.coefficients import coefficients, named_levels
from rankicc_xp._statistics.agreement.ratings import Ratings
from rankicc_xp._statistics.agreement.summary import Summary, describe_outcomes
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._warning import collected

# From this many rows, the host's jackknife is faster for one outcome at a time.
_ALONE_FROM = 250


def agreement(
    x: Any,
    subject: Any = None,
    rater: Any = None,
    *,
    data: Any = None,
    occasion: Any = None,
    cluster: Any = None,
    counts: bool = False,
    random_raters: bool = False,
    ci: str | None = "auto",
    confidence_level: float = 0.95,
    workers: int | None = None,
    backend: str | None = None,
    device: Any = None,
) -> AgreementResult:
    """Measure how well raters agree, from the order of their ratings alone.

    Pass a table with a row for each subject and a column for each rater, or long data with a row
    for each rating. Any cell may be missing. The intervals are for new subjects and the same
    raters, unless `random_raters` is set.

    Parameters
    ----------
    x : array_like, frame, str or list of str
        The ratings: numbers, booleans, dates, durations or ordered categories, with NaN or null
        for none. With `data`, a list of the raters' columns. For long data, one column, or several
        for several outcomes, such as the items of a questionnaire.
    subject, rater : array_like, str or list of them, optional
        The labels of long data. Several columns are crossed, as for a prompt and a system. Without
        `rater`, the result has only the coefficients that need none.
    data : frame or mapping, optional
        Where to find named columns, as in `rank_icc`.
    occasion : array_like or str, optional
        Tells apart a rater's repeated readings of a subject, in long data. It adds
        ``intra_rater`` and ``same_occasion``. The other coefficients then pair readings by
        different raters, whether from one occasion or from two.
    cluster : array_like or str, optional
        The independent units that hold the subjects, such as patients or documents, with a label
        for each row of `x`. The intervals follow them, and a subject is read within its cluster.
    counts : bool, default False
        Read the table's columns as grades, from lowest to highest, and its cells as the numbers of
        raters who gave them. A missing cell is 0.
    random_raters : bool, default False
        Take the raters as a sample from many. ``absolute`` and ``absolute_mean`` are then the rank
        forms of ICC(2,1) and ICC(2,k), with intervals for new subjects and new raters.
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
    for name, flag in {"counts": counts, "random_raters": random_raters}.items():
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False; got {type(flag).__name__}.")
    interval = read_interval(ci, confidence_level)
    labels = {"subject": subject, "rater": rater, "occasion": occasion, "cluster": cluster}
    layout = read_layout(x, data, labels, counts)
    if random_raters and (counts or (subject is not None and rater is None)):
        raise refusal(
            Given("random_raters", True),
            " needs to know who gave each rating. Without that, each subject is already taken "
            "to have raters of its own.",
        )
    computing = Computing(backend, device, workers)
    chosen = choose_backend(layout.arrays, backend, device)
    with chosen.current():
        study = read_study(chosen, layout, computing, interval, AGREEMENT, counts)
        here, fits = study.here, _fit(study)
        ratings, summary = describe_outcomes(
            here, study.design, study.values, study.weights, bool(random_raters)
        )
        rows = here.run(coefficients, fits, summary, interval.confidence_level)
        if study.is_known:
            _warn(study, ratings, summary, fits)
        return building.build_agreement(study, ratings, summary, fits, rows)


AGREEMENT = Function.of(agreement, checks_itself=True)


def _fit(study: Study) -> dict[str, Fit]:
    """Estimate the rank ICCs, of which the other coefficients are functions."""
    request, fits = study.request, dict[str, Fit]()
    backend, statistic = request.backend, ICC(Ranks(), request.weighting)
    is_long = backend == HOST and study.values.shape[-1] >= _ALONE_FROM
    schedule = request.schedule._replace(batch=1 if is_long else None)
    for names, sample in study.samples.items():
        fit = estimate(backend, statistic, sample, request.interval, schedule)
        fit = backend.all_to_host(fit) if study.here == HOST else fit
        fits |= study.here.run(named_levels, fit, names)
    return fits


def _warn(study: Study, ratings: list[Ratings], summary: Summary, fits: dict[str, Fit]) -> None:
    here, found, is_counted = study.here, [], study.request.sample.frequency is not None
    counts, summary, fits = here.all_to_host((study.counts, summary, fits))
    for at, own in enumerate(ratings):
        with collected() as warnings:
            building.warn_about_singles(counts["n_single"][at], counts["n_ratings"][at])
            scale = study.rater_names, study.layout.x.has_scale
            if not is_counted and (listed := list_ratings(here, own, study.values[at, :], *scale)):
                warn_about_ratings(listed)
            building.warn_about_outcome(study, at, summary, fits)
            has_gaps = study.rater_names and summary.raters_per_subject[at] < summary.n_raters[at]
            if has_gaps and is_unevenly_assigned(here, own):
                building.warn_about_assignment()
        found.append(warnings)
    building.warn_once_each(study.layout.outcome_names, found)
