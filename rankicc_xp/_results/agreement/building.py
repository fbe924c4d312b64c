"""The coefficients of `agreement` become its result, with warnings that speak of raters."""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.agreement.study import Study
from rankicc_xp._inputs.placement import move
from rankicc_xp._results.agreement.classes import AgreementResult, RaterTable, Reliability
from rankicc_xp._results.agreement.notes import by_outcome, evidence_of
from rankicc_xp._results.classes import About, ConfidenceInterval
from rankicc_xp._results.diagnostics import warn_about_fit
from rankicc_xp._results.singles import hold_much
from rankicc_xp._statistics.agreement.by_rater import describe_raters
from rankicc_xp._statistics.agreement.coefficients import SOURCES
from rankicc_xp._statistics.agreement.random_raters import Estimate
from rankicc_xp._statistics.agreement.ratings import Ratings
from rankicc_xp._statistics.agreement.summary import Summary
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, RankICCWarning, reissue, warn

# A loss of more than this share of the consistency draws a warning.
_LARGE_SHORTFALL = 0.05
_WHY_UNDEFINED = {
    "absolute": "All the ratings are the same, so absolute agreement and alpha are NaN.",
    "consistency": "No rater gave two different ratings, so consistency and Kendall's W are NaN.",
    "intra_rater": "No rater rated a subject twice, or all those ratings are the same, so "
    "intra_rater is NaN.",
}


def build_agreement(
    study: Study,
    ratings: Sequence[Ratings],
    summary: Summary,
    fits: dict[str, Fit],
    rows: dict[str, Estimate],
) -> AgreementResult:
    """Put the coefficients on the backend. Other numbers go to the host, unless they are traced."""
    backend, here, interval = study.request.backend, study.here, study.request.interval
    names, random_raters = study.layout.outcome_names, summary.pooled is not None
    shape, is_known = () if names is None else (len(names),), study.is_known
    numbers = {"n_raters": None, "n_clusters": None} | study.counts
    numbers["_n_single"] = numbers.pop("n_single")
    numbers |= {
        "ratings_per_subject": summary.raters_per_subject,
        "exact_agreement": summary.exact_agreement,
        "_shortfall": 0 * summary.n_ratings if summary.shortfall is None else summary.shortfall,
    }
    if "consistency" in fits:
        estimates = fits["absolute"].estimate, fits["consistency"].estimate
        numbers["_evidence"] = evidence_of(summary, *estimates)
    bases = {
        name: (fit.details.sparse, fit.low, fit.details.gross_errors) for name, fit in fits.items()
    }
    rows, bases, numbers = here.run(_shaped, (rows, bases, numbers), shape)
    if is_known:
        bases, numbers = here.all_to_host((bases, numbers))
        numbers = map_arrays(lambda array: array if array.ndim else array.item(), numbers)

    kinds = (interval.kind,) * shape[0] if shape else interval.kind

    def reliability(name: str) -> Reliability:
        moved = map_arrays(lambda array: backend.as_result(move(backend, array)), rows[name])
        if interval.kind is None:
            return Reliability(estimate=moved.estimate)
        basis = bases[SOURCES.get(name, name)] if interval.kind == "auto" else None
        limits = ConfidenceInterval(moved.low, moved.high)
        row = Reliability._unflatten(kinds, (*moved[:2], limits, basis, *moved[4:]))
        return replace(row, _basis=None) if is_known else row

    rater_names = study.rater_names  # The table keeps the ratings alive, and not the study.

    def raters() -> dict[str, np.ndarray]:
        tables = [describe_raters(here, one, rater_names, random_raters) for one in ratings]
        columns = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
        sizes = [len(table["rater"]) for table in tables]
        return (
            {"outcome": np.repeat(np.array(names, object), sizes)} | columns if names else columns
        )

    backend.register_result(AgreementResult)
    backend.register_result(Reliability)
    fields: dict[str, Any] = dict.fromkeys(AgreementResult._tabulated)
    return AgreementResult(
        **fields | {name: reliability(name) for name in rows} | numbers,
        random_raters=random_raters,
        _rater_names=study.rater_names,
        _by_rater=RaterTable(raters) if study.rater_names and is_known else None,
        _about=About("Agreement", names, (), shape, "obs", study.layout.frame_library, *interval),
    )


def warn_about_outcome(study: Study, at: int, summary: Summary, fits: dict[str, Fit]) -> None:
    """`summary` and `fits` are on the host."""
    interval = study.request.interval
    for name, whole in fits.items():
        fit = map_arrays(itemgetter((None, ..., slice(at, at + 1))), whole)
        if np.isnan(fit.estimate.item()):
            if name in _WHY_UNDEFINED:  # Raters may well each have occasions of their own.
                kind = Kind.CONSTANT if fit.n_clusters.item() else Kind.NO_PAIRS
                warn(kind, _WHY_UNDEFINED[name])
        elif interval.kind != "auto" or np.isnan(fit.low):  # "auto" allows for sparse data itself.
            about = About("Rank ICC", None, (name,), (), "obs", None, *interval)
            sample = study.request.sample._replace(valid=np.ones(1, bool))
            # Usually only some subjects are read twice, which is no cause for a warning.
            details = fit.details._replace(n_single=0 * fit.details.n_single)
            warn_about_fit(
                HOST, fit._replace(details=details), sample, about, study.request.function
            )
    if summary.shortfall is not None and summary.shortfall[at] > _LARGE_SHORTFALL:
        warn(
            Kind.FEW_RATINGS,
            "Raters have too few ratings for consistency, which ranks each rater's by themselves: "
            f"{summary.subjects_per_rater[at]:,.1f} on average. It may be "
            f"{summary.shortfall[at]:.0%} too low, and its interval with it. Absolute agreement "
            "and alpha are not affected.",
        )


def warn_about_singles(count: int, n_used: int) -> None:
    if hold_much(count, n_used):
        warn(
            Kind.SINGLE_MEMBERS,
            f"Left out {count:,} subject(s) with a single rating, which has none to agree with. "
            "That is over a fifth of the ratings, and the rest may not be like them.",
        )


def warn_about_assignment() -> None:
    warn(
        Kind.RATER_ASSIGNMENT,
        "The raters saw different kinds of subject, by more than chance. Consistency ranks "
        "each rater's ratings by themselves, so it is biased, mostly downward, and its "
        "interval with it. Report absolute or alpha, or analyse each set of raters by itself.",
    )


def warn_once_each(names: Sequence[str] | None, found: Sequence[list[RankICCWarning]]) -> None:
    """Raise the warnings that were `found` for each outcome."""
    examples = {one.args: one for own in found for one in own}
    for key, about, prefix in by_outcome(names, [[one.args for one in own] for own in found]):
        reissue(examples[key], prefix, outcomes=about)


def _shaped(backend: Backend, arrays: Any, shape: tuple[int, ...]) -> Any:
    """Put the last axis, the outcomes', first, or drop it if there is only one."""

    def shaped(array: Array) -> Array:
        return backend.xp.moveaxis(array, -1, 0) if shape else array[..., 0]

    return map_arrays(shaped, arrays)
