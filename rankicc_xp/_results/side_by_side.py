"""Builds the result of `compare` out of its groups' fits and their differences."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from rankicc_xp._inference.differences import Differences
from rankicc_xp._inference.fit import Fit
from rankicc_xp._inputs.groups import Groups
from rankicc_xp._inputs.placement import move_amounts
from rankicc_xp._inputs.request import Request
from rankicc_xp._results.adjusted import model_fields
from rankicc_xp._results.building import build_result, fields_of, report
from rankicc_xp._results.classes import ConfidenceInterval, RankICCResult
from rankicc_xp._results.comparison import ComparisonResult
from rankicc_xp._warning import warn


def build_comparison(
    request: Request, compared: Groups, fit: Fit, found: Differences
) -> ComparisonResult:
    backend, sample, (by, _, valid) = request.backend, request.sample, compared
    about = report(
        request._replace(sample=sample._replace(valid=valid)), "Rank ICC", fit, *request.interval
    )
    if np.any(np.isnan(found.pvalue) & ~np.isnan(found.difference)):
        warn(
            "A difference has no interval or p-value, as one of its ICCs is 1 or rests on fewer "
            "than three outermost clusters."
        )
    if count := np.count_nonzero(found.few_events):
        warn(
            f"The interval may be too narrow, and the p-value too small, for {count:,} of "
            f"{found.few_events.size:,} difference(s): nearly all observations share one value, so "
            'a few rare pairs decide the ICC. Judge by the intervals that ci="auto" gives each ICC.'
        )
    places = np.ndindex(*about.batch_shape)
    outcomes = about.outcome_names or tuple(",".join(map(str, place)) or "x" for place in places)
    names, shape = (outcomes, ()) if by is None else (by, about.batch_shape)
    prefixes = [f"{outcome}: " for outcome in outcomes] if by else [""]
    pairs = [f"{first} - {second}" for first, second in combinations(names, 2)]
    of_groups, of_pairs = (
        about._replace(
            outcome_names=tuple(prefix + row for prefix in prefixes for row in rows),
            batch_shape=(*shape, len(rows)),
        )
        for rows in (names, pairs)
    )
    fields = fields_of(fit) | model_fields(request, fit)
    groups = build_result(backend, RankICCResult, of_groups, request.label_counts, **fields)
    difference, error, low, high, pvalue = (move_amounts(backend, part) for part in found[:5])
    result = build_result(
        backend,
        ComparisonResult,
        of_pairs._replace(method=None),
        difference=difference,
        standard_error=error,
        confidence_interval=ConfidenceInterval(low, high),
        pvalue=pvalue,
        groups=None,
        names=None,
    )
    return replace(result, groups=groups, names=names)
