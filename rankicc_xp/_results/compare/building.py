"""Groups' fits and their differences become the result of `compare`, with its warnings."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._inference.bootstrap import Bootstrapped
from rankicc_xp._inference.pairs import Differences, side_by_side
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.compare import Comparison
from rankicc_xp._inputs.request import Request
from rankicc_xp._messages import Option, listing, quoted
from rankicc_xp._results.adjusted import model_fields
from rankicc_xp._results.building import build_result, fields_of, report
from rankicc_xp._results.classes import About, BootstrapResult, ConfidenceInterval, RankICCResult
from rankicc_xp._results.compare.classes import ComparisonResult
from rankicc_xp._results.diagnostics import warn_about_replicates
from rankicc_xp._results.overall import OverallICCResult
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, by_kind, collected, reissue, warn

# A bias of this many standard errors makes a 5% test reject 7% of the time.
_MOST_BIAS = 0.4


def build_groups(
    request: Request,
    comparison: Comparison,
    about: About,
    fits: Sequence[Fit],
    drawn: Bootstrapped | None,
) -> RankICCResult:
    """Build the result of the members' own ICCs."""
    backend, own = request.backend, [fields_of(fit) for fit in fits]
    for fields, group, fit in zip(own, comparison.groups, fits, strict=True):
        if request.terms:
            fields["coefficients"] = _coefficients(group.request, fit, request.terms)
    fields = backend.run(side_by_side, own, backend.from_host(comparison.positions))
    if request.terms:
        fields["coefficients"] = fields["coefficients"].mT
    names = comparison.names or about.name_outcomes()
    about = _with_rows(about, _without_axis(about, comparison), names)._replace(notes=())
    if drawn is None:
        return build_result(backend, RankICCResult, about, request.label_counts, **fields)
    warn_about_replicates(backend, drawn)
    fields |= {"bootstrap_distribution": drawn.values, "n_undefined": drawn.n_undefined}
    return build_result(backend, BootstrapResult, about, request.label_counts, **fields)


def build_comparison(
    backend: Backend,
    comparison: Comparison,
    about: About,
    groups: RankICCResult,
    found: Differences,
    drawn: Bootstrapped | None,
    correction: str | None,
) -> ComparisonResult:
    names = comparison.names or about.name_outcomes()
    pairs = [f"{first} - {second}" for first, second in combinations(names, 2)]
    of_each = None if isinstance(groups, OverallICCResult) else _without_axis(about, comparison)
    if found.details is not None and not backend.is_traced(found):
        _warn_about_differences(backend.all_to_host(found), pairs, drawn is not None)
    limits, method = (found, None) if drawn is None else (drawn.fit, about.method)
    return build_result(
        backend,
        ComparisonResult,
        _with_rows(about, of_each, pairs)._replace(method=method, correction=correction),
        settings={"groups": groups, "names": names},
        difference=found.difference,
        standard_error=limits.standard_error,
        confidence_interval=ConfidenceInterval(limits.low, limits.high),
        pvalue=found.pvalue,
        log_pvalue=found.log_pvalue,
        adjusted_pvalue=found.adjusted_pvalue,
        bootstrap_distribution=drawn and drawn.values,
        n_undefined=drawn and drawn.n_undefined,
    )


def _without_axis(about: About, comparison: Comparison) -> About | None:
    """Describe the outcomes of one member. None if it is a single outcome."""
    if (along := comparison.along) is None:
        return about if comparison.names else None
    if not (shape := about.batch_shape[:along] + about.batch_shape[along + 1 :]):
        return None
    coordinates = tuple(
        (name, tuple(axis - (axis > along) for axis in axes), values)
        for name, axes, values in about.coordinates
        if along not in axes
    )
    return about._replace(batch_shape=shape, coordinates=coordinates)


def _with_rows(about: About, of_each: About | None, rows: Sequence[str]) -> About:
    """Describe a last axis of groups or pairs, after the outcomes that each has, if any."""
    if of_each is None:
        return about._replace(outcome_names=tuple(rows), batch_shape=(len(rows),), coordinates=())
    return of_each._replace(
        outcome_names=tuple(
            f"{outcome}: {row}" for outcome in of_each.name_outcomes() for row in rows
        ),
        batch_shape=(*of_each.batch_shape, len(rows)),
    )


def _coefficients(group: Request, fit: Fit, terms: tuple[str, ...]) -> Array:
    """Return ``(levels, terms, B)``, with NaN for a term that the group does not fit."""
    backend, places, remaining = group.backend, np.zeros(len(terms), int), enumerate(terms)
    # Its terms come in the order of all the terms, and two of them may have one name.
    for place, own in enumerate(group.terms, 1):
        places[next(at for at, term in remaining if term == own)] = place
    fitted = model_fields(group, fit).get("coefficients")
    return backend.run_uncompiled(_at_places, fit.estimate, fitted, backend.from_host(places))


def _at_places(backend: Backend, estimate: Array, fitted: Array | None, places: Array) -> Array:
    xp, lacking = backend.xp, backend.xp.full_like(estimate[:, None, :], backend.xp.nan)
    table = lacking if fitted is None else xp.concat([lacking, fitted.mT], axis=1)
    return xp.take(table, places, axis=1)


def report_groups(
    request: Request, comparison: Comparison, fits: Sequence[Fit], title: str
) -> About:
    """Give each group's warnings. Those that differ only in their figures are given once."""
    warnings = {}
    for index, (group, fit) in enumerate(zip(comparison.groups, fits, strict=True)):
        # The test needs to know of few events, but this interval allows for them.
        sparsity = None if request.interval.kind == "auto" else fit.details.sparsity
        own = fit._replace(details=fit.details._replace(sparsity=sparsity))
        with collected() as found:
            about = report(group.request, title, own, *request.interval)
        warnings[index] = [*group.warnings, *found]
    for alike in by_kind(warnings):
        first = next(iter(alike.values()))
        if comparison.names is None or comparison.along is not None:
            reissue(first)
            continue
        names = [comparison.names[index] for index in alike]
        where = (
            f" This holds for {len(names):,} of {len(fits):,} groups of "
            f"{listing(request.columns.titles('by'))}: {listing(names)}."
        )
        if len(set(map(str, alike.values()))) > 1:
            where += f" The figures are those of {quoted(names[0])}."
        outcomes = dict.fromkeys(name for one in alike.values() for name in one.outcomes)
        reissue(first, after=where, outcomes=outcomes, groups=names)
    return about._replace(covariates=request.terms)


def _warn_about_differences(found: Differences, pairs: Sequence[str], resampled: bool) -> None:
    total, (bias, few_events) = found.difference.size, found.details
    if np.any(np.isnan(found.log_pvalue) & ~np.isnan(found.difference)):
        warn(
            Kind.NO_PVALUE,
            f"A difference has no {'interval or ' * (not resampled)}p-value, as one of its ICCs "
            "is 1 or rests on fewer than three outermost clusters.",
        )
    if count := np.count_nonzero(few_events):
        warn(
            Kind.FEW_EVENTS,
            f"The interval may be too narrow, and the p-value too small, for {count:,} of "
            f"{total:,} difference(s): nearly all observations share one value, so "
            "a few rare pairs decide the ICC. Judge by the intervals that ",
            Option("ci", "auto"),
            " gives each ICC.",
        )
    biased = np.abs(bias) > _MOST_BIAS * found.standard_error
    if count := np.count_nonzero(biased):
        level, place = np.unravel_index(
            np.argmax(biased * np.abs(np.nan_to_num(bias))), biased.shape
        )
        warn(
            Kind.UNEQUAL_ADJUSTMENT,
            f"The p-value may be too small for {count:,} of {total:,} difference(s). Adjustment "
            "lowers an ICC the more, the fewer clusters a group has for each stratum or covariate, "
            f"and that alone makes {quoted(pairs[int(place) % len(pairs)])} about "
            f"{bias[level, place]:+.2g}. Use fewer strata or covariates, or take equally "
            "many clusters from each group.",
        )
