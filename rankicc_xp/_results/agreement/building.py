"""Two fits become the six coefficients of `agreement`, with warnings that speak of raters."""

import numpy as np

from rankicc_xp._inference.agreement import coefficients
from rankicc_xp._inference.agreement.assignment import imbalance
from rankicc_xp._inference.agreement.coefficients import Transform
from rankicc_xp._inference.statistic import Fit, Interval
from rankicc_xp._inputs.agreement.ratings import Ratings
from rankicc_xp._inputs.request import Request
from rankicc_xp._results import advice
from rankicc_xp._results.agreement.classes import AgreementResult, Reliability
from rankicc_xp._results.building import describe
from rankicc_xp._results.classes import About, ConfidenceInterval
from rankicc_xp._results.diagnostics import warn_about_fit
from rankicc_xp._typing import Array
from rankicc_xp._warning import warn

# A loss of more than this share of the consistency draws a warning.
_LARGE_SHORTFALL = 0.05
# So do raters' subjects that differ at this level, and by this share of the variance.
_ASSIGNMENT_LEVEL, _ASSIGNMENT_SHARE = 0.005, 0.005
_UNEVEN = (
    "The raters saw different kinds of subject, by more than chance. Consistency ranks each "
    "rater's ratings by themselves, so it is biased, mostly downward, and its interval with it. "
    "Report absolute or alpha, or analyse each set of raters by itself."
)
_WHY_UNDEFINED = {
    "absolute": "All the ratings are the same, so absolute agreement and alpha are NaN.",
    "consistency": "No rater gave two different ratings, so consistency and Kendall's W are NaN.",
}


def reliability_of(name: str, request: Request, fit: Fit) -> Reliability:
    """Bring the fit of "absolute" or "consistency" to the host."""
    backend, interval = request.backend, request.interval

    def number(field: Array) -> np.float64:
        return np.float64(backend.to_host(field).item())

    if np.isnan(estimate := number(fit.estimate)):
        warn(_WHY_UNDEFINED[name])
    else:
        about = describe("Rank ICC", request.columns, *interval)._replace(level_names=(name,))
        warn_about_fit(backend, fit, request.sample, about)
    if interval.kind is None:
        return Reliability(estimate=estimate)
    method = interval.kind
    if fit.details.sparse is not None:
        (method,) = advice.name_intervals(
            *np.array([[number(fit.details.sparse)], [number(fit.low)]])
        )
    return Reliability(
        estimate=estimate,
        standard_error=number(fit.standard_error),
        confidence_interval=ConfidenceInterval(number(fit.low), number(fit.high)),
        ci_method=method,
    )


def build_agreement(
    ratings: Ratings, interval: Interval, absolute: Reliability, consistency: Reliability
) -> AgreementResult:
    per_subject, per_rater = np.bincount(ratings.subjects), np.bincount(ratings.raters)
    n_subjects, n_raters, n_ratings = len(per_subject), len(per_rater), len(ratings.values)
    complete = n_ratings == n_subjects * n_raters
    k = float(n_raters if complete else 1 / np.mean(1 / per_subject))
    if (shortfall := coefficients.shortfall(per_rater, n_subjects)) > _LARGE_SHORTFALL:
        warn(
            "Raters have too few ratings for consistency, which ranks each rater's by themselves: "
            f"{n_ratings / n_raters:,.1f} on average. It may be {shortfall:.0%} too low, and its "
            "interval with it. Absolute agreement and alpha are not affected."
        )
    if is_unevenly_assigned(ratings):
        warn(_UNEVEN)
    undefined = Transform(a=np.nan)
    return AgreementResult(
        absolute=absolute,
        consistency=consistency,
        absolute_mean=_carried(absolute, coefficients.spearman_brown(k)),
        consistency_mean=_carried(consistency, coefficients.spearman_brown(k)),
        alpha=_carried(absolute, coefficients.krippendorff_alpha(n_ratings)),
        kendall_w=_carried(
            consistency, coefficients.kendall_w(n_raters) if complete else undefined
        ),
        n_subjects=n_subjects,
        n_raters=n_raters,
        n_ratings=n_ratings,
        ratings_per_subject=k,
        _shortfall=shortfall,
        _about=About("Agreement", None, (), (), "obs", ratings.frame_library, *interval),
    )


def is_unevenly_assigned(ratings: Ratings) -> bool:
    found = imbalance(ratings.own_ridits, ratings.subjects, ratings.raters, ratings.subjects)
    return found.pvalue < _ASSIGNMENT_LEVEL and found.share > _ASSIGNMENT_SHARE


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
