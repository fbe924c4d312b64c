"""The rank ICCs behind `agreement`: fitted on the backend, and brought to the host."""

from contextlib import nullcontext
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.statistic import Fit, Interval
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.columns import Column
from rankicc_xp._inputs.placement import move_amounts, move_ordered
from rankicc_xp._inputs.request import read_request
from rankicc_xp._results import advice
from rankicc_xp._results.agreement.classes import Reliability
from rankicc_xp._results.building import describe
from rankicc_xp._results.classes import ConfidenceInterval
from rankicc_xp._results.diagnostics import warn_about_fit
from rankicc_xp._statistics.agreement.ratings import Ratings
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._trees import map_arrays
from rankicc_xp._warning import collect_warnings, warn

_WHY_UNDEFINED = {
    "absolute": "All the ratings are the same, so absolute agreement and alpha are NaN.",
    "consistency": "No rater gave two different ratings, so consistency and Kendall's W are NaN.",
    "intra_rater": "No rater rated a subject twice, or all those ratings are the same, so "
    "intra_rater is NaN.",
}


class Method(NamedTuple):
    """Where to fit, and with which interval."""

    backend: Backend = HOST
    interval: Interval = Interval()
    workers: int | None = None


def fit_iccs(
    ratings: Ratings, method: Method, *, within_raters: bool = False
) -> dict[str, Reliability]:
    """Fit "absolute" and any "intra_rater", or with ranks `within_raters`, "consistency"."""
    backend, interval = method.backend, method.interval

    def moved(codes: np.ndarray) -> Any:
        return move_ordered(backend, Column(codes, None)).values

    levels = {
        "cluster": ratings.clusters,
        "consistency" if within_raters else "absolute": ratings.subjects,
        "intra_rater": ratings.raters if ratings.has_occasions else None,
    }
    groupings = {name: moved(codes) for name, codes in levels.items() if codes is not None}
    # Where shapes are compiled in, pooled ranks are ranks within raters who are all made one, so
    # that the two fits share their programs.
    merged = backend.static_shapes and bool(ratings.rater_names) and not within_raters
    arguments = Arguments(
        moved(ratings.grades),
        tuple(groupings.values()),
        weights="obs",
        frequency=move_amounts(backend, ratings.frequency),
        strata=moved(ratings.raters) if within_raters or merged else None,
    )
    # Counts of raters are no survey weights, however large they are.
    with nullcontext() if ratings.frequency is None else collect_warnings([]):
        request = read_request(
            arguments, Computing(workers=method.workers), interval, collect_for="agreement"
        )
    statistic, sample = ICC(Ranks(), request.weighting), request.sample
    if merged and (strata := sample.strata) is not None:
        zeros = backend.from_host(np.zeros_like(backend.to_host(strata.ids)))
        sample = sample._replace(strata=Segments(zeros, strata.size))
    whole = backend.all_to_host(
        estimate(request.backend, statistic, sample, interval, request.schedule)
    )

    found = {}
    for index, name in enumerate(groupings):
        if name == "cluster" or (within_raters and name == "intra_rater"):
            continue
        fit = map_arrays(itemgetter(slice(index, index + 1)), whole)
        if np.isnan(fit.estimate.item()):
            warn(_WHY_UNDEFINED[name])
        elif interval.kind != "auto" or np.isnan(fit.low):  # "auto" allows for sparse data itself.
            # Usually only some subjects are read twice, which is no cause for a warning.
            about = describe("Rank ICC", request.columns, *interval)._replace(level_names=(name,))
            plain = sample._replace(valid=np.ones(1, bool), weight=None)
            details = fit.details._replace(n_single=0 * fit.details.n_single)
            warn_about_fit(HOST, fit._replace(details=details), plain, about)
        found[name] = _reliability(fit, interval.kind)
    return found


def _reliability(fit: Fit, kind: str | None) -> Reliability:
    def number(field: Any) -> np.float64:
        return np.float64(field.item())

    if kind is None:
        return Reliability(estimate=number(fit.estimate))
    if fit.details.sparse is not None and fit.low is not None:
        (kind,) = advice.name_intervals(fit.details.sparse[0], fit.low[0])
    return Reliability(
        estimate=number(fit.estimate),
        standard_error=number(fit.standard_error),
        confidence_interval=ConfidenceInterval(number(fit.low), number(fit.high)),
        ci_method=kind,
    )
