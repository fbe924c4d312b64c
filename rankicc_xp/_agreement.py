"""`agreement`."""

from typing import Any

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.bootstrap import Bootstrapped
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.resampling import Resamples
from rankicc_xp._inference.statistic import Fit, Statistic
from rankicc_xp._inputs.agreement.checks import warn_about_ratings
from rankicc_xp._inputs.agreement.listed import list_ratings
from rankicc_xp._inputs.agreement.reading import read_layout
from rankicc_xp._inputs.agreement.study import Study, read_study
from rankicc_xp._inputs.arguments import Computing
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.method import BOOTSTRAP, Default, read_method
from rankicc_xp._inputs.placement import choose_backend
from rankicc_xp._messages import Given, Wording, refusal
from rankicc_xp._results import AgreementResult
from rankicc_xp._results.agreement import building
from rankicc_xp._results.diagnostics import warn_about_replicates
from rankicc_xp._statistics.agreement.assignment import is_unevenly_assigned
from rankicc_xp._statistics.agreement.coefficients import coefficients, named_levels
from rankicc_xp._statistics.agreement.random_raters import Estimate
from rankicc_xp._statistics.agreement.ratings import Ratings
from rankicc_xp._statistics.agreement.resampled import SIZES, Sizes, resampled_coefficients
from rankicc_xp._statistics.agreement.summary import Summary, describe_outcomes
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._trees import map_arrays
from rankicc_xp._warning import collected

# From this many rows, the host's jackknife is faster for one outcome at a time.
_ALONE_FROM = 250
_AUTO = Default("auto")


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
    ci: str | None = _AUTO,
    confidence_level: float = 0.95,
    method: Any = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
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
    method : scipy.stats.BootstrapMethod, optional
        Takes all the intervals from one bootstrap of the subjects, or of their clusters, in place
        of `ci`. Each coefficient then keeps its ``bootstrap_distribution``.
    workers, executor, progress : optional
        Where the work on the intervals is done, and whether it shows, as in `rank_icc`.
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
    interval, resampling = read_method(AGREEMENT, method, ci, confidence_level)
    if random_raters and resampling:
        raise refusal(
            Given("random_raters", True),
            " does not go with ",
            Wording("method=", "--bootstrap"),
            ": a rater who was drawn twice would agree with their own copy. Leave out one of the "
            "two.",
        )
    labels = {"subject": subject, "rater": rater, "occasion": occasion, "cluster": cluster}
    layout = read_layout(x, data, labels, counts)
    if random_raters and (counts or (subject is not None and rater is None)):
        raise refusal(
            Given("random_raters", True),
            " needs to know who gave each rating. Without that, each subject is already taken "
            "to have raters of its own.",
        )
    computing = Computing(backend, device, workers, executor, progress=progress)
    chosen = choose_backend(
        layout.arrays | (resampling.arrays if resampling else {}), backend, device
    )
    with chosen.current():
        study = read_study(chosen, layout, computing, interval, resampling, AGREEMENT, counts)
        ratings, summary = describe_outcomes(
            study.here, study.design, study.values, study.weights, bool(random_raters)
        )
        if resampling:
            fits, rows = _bootstrap(study, summary)
        else:
            fits = _fit(study)
            rows = study.here.run(coefficients, fits, summary, interval.confidence_level)
        if study.is_known:
            _warn(study, ratings, summary, fits)
        return building.build_agreement(study, ratings, summary, fits, rows)


AGREEMENT = Function.of(agreement, methods=(BOOTSTRAP,), checks_itself=True)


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


def _bootstrap(study: Study, summary: Summary) -> tuple[dict[str, Fit], dict[str, Estimate]]:
    """Return the fits of the rank ICCs, and all the coefficients."""
    request, here, drawn = study.request, study.here, dict[str, Resamples]()
    icc, (levels, first) = ICC(Ranks(), request.weighting), next(iter(study.samples.items()))
    jobs: list[tuple[Statistic, Sample]] = [(icc, sample) for sample in study.samples.values()]
    jobs.append((Sizes("intra_rater" in levels), first))
    each = request.bootstrap_each(jobs, keep_influence=request.interval.uses_influence)
    for names, one in zip([*study.samples, SIZES], each, strict=True):
        one = request.backend.all_to_host(one) if here == HOST else one
        drawn |= here.run(named_levels, one, names)
    found = here.run(resampled_coefficients, drawn, summary, request.interval)
    rows, stacked = here.run(_as_rows, found)
    warn_about_replicates(here, stacked)
    return {name: found[name].fit for name in drawn if name in found}, rows


def _as_rows(
    backend: Backend, found: dict[str, Bootstrapped]
) -> tuple[dict[str, Estimate], Bootstrapped]:
    rows = {
        name: Estimate(fit.estimate, fit.standard_error, fit.low, fit.high, values.T, n_undefined)
        for name, (fit, values, n_undefined, _) in found.items()
    }
    return rows, map_arrays(lambda *parts: backend.xp.stack(parts), *found.values())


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
