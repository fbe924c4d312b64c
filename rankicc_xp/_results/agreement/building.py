"""Two rank ICCs become the coefficients of `agreement`, with warnings that speak of raters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._inputs.agreement.reading import Study
from rankicc_xp._results.agreement.by_rater import RaterTable, notes_on_raters
from rankicc_xp._results.agreement.classes import AgreementResult, Reliability
from rankicc_xp._results.agreement.fitting import Method, fit_iccs
from rankicc_xp._results.classes import About, ConfidenceInterval
from rankicc_xp._statistics.agreement import coefficients
from rankicc_xp._statistics.agreement.assignment import is_unevenly_assigned
from rankicc_xp._statistics.agreement.coefficients import Transform
from rankicc_xp._statistics.agreement.random_raters import (
    Estimate,
    random_absolute,
    with_random_raters,
)
from rankicc_xp._statistics.agreement.ratings import Ratings
from rankicc_xp._warning import warn

# A loss of more than this share of the consistency draws a warning.
_LARGE_SHORTFALL = 0.05
# In an incomplete table, a consistency this far below the absolute agreement gets a note.
_WIDE_DEFICIT = 0.1


class Summary(NamedTuple):
    """What is known of one outcome, on the host."""

    coefficients: dict[str, Reliability]
    numbers: dict[str, Any]  # the result's other fields
    notes: list[str]


def summarise(ratings: Ratings, method: Method, random_raters: bool) -> Summary:
    rows, shared = fit_iccs(ratings, method), ratings.shared
    k = coefficients.raters_per_subject(shared)
    fixed, n_shared = rows["absolute"], int(shared.per_subject.sum())
    rows["alpha"] = _carried(fixed, coefficients.krippendorff_alpha(n_shared))
    if random_raters:
        rows["absolute"] = _for_random_raters(shared, fixed, method)
    rows["absolute_mean"] = _carried(rows["absolute"], coefficients.spearman_brown(k))
    numbers = {
        "n_subjects": ratings.n_subjects,
        "n_raters": ratings.n_raters or None,
        "n_ratings": int(ratings.per_subject.sum()),
        "n_clusters": None if ratings.clusters is None else int(ratings.clusters.max()) + 1,
        "ratings_per_subject": k,
        "exact_agreement": coefficients.exact_agreement(ratings),
        "_shortfall": 0.0,
    }
    if not ratings.rater_names:
        return Summary(rows, numbers, [])

    rows |= fit_iccs(ratings, method, within_raters=True)
    consistency, complete = rows["consistency"], k == shared.n_raters
    rows["consistency_mean"] = _carried(consistency, coefficients.spearman_brown(k))
    to_w = coefficients.kendall_w(shared.n_raters) if complete else Transform(a=np.nan)
    rows["kendall_w"] = _carried(consistency, to_w)
    numbers["_shortfall"] = shortfall = coefficients.shortfall(shared)
    _warn_about_consistency(shared, shortfall)
    notes = notes_on_raters(shared)
    if not complete and consistency.estimate < fixed.estimate * (1 - shortfall) - _WIDE_DEFICIT:
        notes.append(
            "Consistency is well below absolute: the sets of raters may differ in their subjects, "
            "which lowers the first, or in their strictness, which raises the second."
        )
    return Summary(rows, numbers, notes)


def build_agreement(
    study: Study, summaries: Sequence[Summary], method: Method, random_raters: bool
) -> AgreementResult:
    """Put the outcomes side by side, and the coefficients on the backend."""
    names, first = study.outcome_names, summaries[0]
    shape = () if names is None else (len(names),)
    fields: dict[str, Any] = dict.fromkeys(AgreementResult._tabulated)
    for name in first.coefficients:
        fields[name] = _stacked(
            method.backend, [one.coefficients[name] for one in summaries], shape
        )
    for name, number in first.numbers.items():
        several = shape and number is not None
        fields[name] = np.array([one.numbers[name] for one in summaries]) if several else number
    shared = [ratings.shared for ratings in study.outcomes]
    library, interval = study.frame_library, method.interval
    return AgreementResult(
        **fields,
        random_raters=random_raters,
        _by_rater=RaterTable(shared, names, random_raters) if shared[0].rater_names else None,
        _remarks=tuple(one.notes for one in summaries),
        _about=About("Agreement", names, (), shape, "obs", library, *interval),
    )


def _for_random_raters(ratings: Ratings, fixed: Reliability, method: Method) -> Reliability:
    if method.interval.kind is None or np.isnan(fixed.estimate):
        return replace(fixed, estimate=np.float64(random_absolute(ratings)))
    assert fixed.standard_error is not None
    assert fixed.confidence_interval is not None
    given = Estimate(fixed.estimate, fixed.standard_error, *fixed.confidence_interval)
    estimate, error, *limits = np.array(
        with_random_raters(ratings, given, method.interval.confidence_level)
    )
    interval = ConfidenceInterval(*limits)
    return replace(fixed, estimate=estimate, standard_error=error, confidence_interval=interval)


def _warn_about_consistency(ratings: Ratings, shortfall: float) -> None:
    if shortfall > _LARGE_SHORTFALL:
        each = (ratings.cells.max() + 1) / ratings.n_raters
        warn(
            "Raters have too few ratings for consistency, which ranks each rater's by themselves: "
            f"{each:,.1f} on average. It may be {shortfall:.0%} too low, and its "
            "interval with it. Absolute agreement and alpha are not affected."
        )
    if is_unevenly_assigned(ratings):
        warn(
            "The raters saw different kinds of subject, by more than chance. Consistency ranks "
            "each rater's ratings by themselves, so it is biased, mostly downward, and its "
            "interval with it. Report absolute or alpha, or analyse each set of raters by itself."
        )


def _carried(icc: Reliability, transform: Transform) -> Reliability:
    """An increasing function keeps the coverage of an interval."""
    if icc.confidence_interval is None or icc.standard_error is None:
        return Reliability(estimate=transform.at(icc.estimate))
    return Reliability(
        estimate=transform.at(icc.estimate),
        standard_error=icc.standard_error * transform.slope_at(icc.estimate),
        confidence_interval=ConfidenceInterval(*map(transform.at, icc.confidence_interval)),
        ci_method=icc.ci_method,
    )


def _stacked(backend: Backend, rows: list[Reliability], shape: tuple[int, ...]) -> Reliability:
    # Each array is cast and shaped on the host, where that compiles nothing.
    real = np.dtype(f"float{backend.xp.finfo(backend.real).bits}")

    def moved(numbers: Sequence[Any]) -> Any:
        return backend.as_result(backend.from_host(np.array(numbers, real).reshape(shape)))

    estimate = moved([row.estimate for row in rows])
    intervals = [row.confidence_interval for row in rows if row.confidence_interval is not None]
    if not intervals:
        return Reliability(estimate=estimate)
    return Reliability(
        estimate=estimate,
        standard_error=moved([row.standard_error for row in rows]),
        confidence_interval=ConfidenceInterval(*map(moved, zip(*intervals, strict=True))),
        ci_method=tuple(str(row.ci_method) for row in rows) if shape else rows[0].ci_method,
    )
