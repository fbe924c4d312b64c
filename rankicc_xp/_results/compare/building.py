"""Groups' fits and their differences become the result of `compare`, with its warnings."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rankicc_xp._backends import Backend, backend_of
from rankicc_xp._inference.corrections import adjusted_pvalues
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.compare import Comparison
from rankicc_xp._inputs.placement import move_amounts
from rankicc_xp._inputs.request import Request
from rankicc_xp._messages import listing, quoted
from rankicc_xp._results.adjusted import model_fields
from rankicc_xp._results.building import build_result, fields_of, report
from rankicc_xp._results.classes import About, ConfidenceInterval, RankICCResult
from rankicc_xp._results.compare.classes import ComparisonResult
from rankicc_xp._results.overall import build_overall
from rankicc_xp._statistics.icc.compare import Differences
from rankicc_xp._statistics.icc.overall import Mean
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array
from rankicc_xp._warning import collect_warnings, warn

# A bias of this many standard errors makes a 5% test reject 7% of the time.
_MOST_BIAS = 0.4
_NAME_OR_NUMBER = re.compile(r"(\B'[^']*')|[\d,.]*\d")


def build_comparison(
    request: Request,
    comparison: Comparison,
    about: About,
    fits: Sequence[Fit],
    found: Differences,
    correction: str | None,
) -> ComparisonResult:
    backend = request.backend
    if comparison.names is None:
        names, of_each = about.name_outcomes(), None
    else:
        names, of_each = comparison.names, _without_axis(about, comparison.along)
    fields = backend.run(_joined, [fields_of(fit) for fit in fits])
    if comparison.terms:
        fields["coefficients"] = _coefficients(backend, comparison, fits)
    of_groups = _with_rows(about, of_each, names)
    groups = build_result(backend, RankICCResult, of_groups, request.label_counts, **fields)
    pairs = _name_pairs(comparison, names)
    _warn_about_differences(found, pairs)
    return _build(backend, _with_rows(about, of_each, pairs), groups, names, found, correction)


def build_overall_comparison(
    request: Request,
    comparison: Comparison,
    about: About,
    means: Mean,
    found: Differences,
    correction: str | None,
) -> ComparisonResult:
    assert comparison.names is not None
    if request.interval.kind is None:
        means = means._replace(bias_corrected=None, standard_error=None, low=None, high=None)
    groups = build_overall(request, about, means, comparison.names)
    of_pairs = _with_rows(about, None, _name_pairs(comparison, comparison.names))
    return _build(request.backend, of_pairs, groups, comparison.names, found, correction)


def _build(
    backend: Backend,
    about: About,
    groups: RankICCResult,
    names: tuple[str, ...],
    found: Differences,
    correction: str | None,
) -> ComparisonResult:
    adjusted = None
    if correction is not None:
        tested = found.pvalue if found.far_tail_pvalue is None else found.far_tail_pvalue
        adjusted = backend_of(tested).run(adjusted_pvalues, tested, correction)
    difference, error, low, high, pvalue, adjusted = (
        move_amounts(backend, part) for part in (*found[:5], adjusted)
    )
    return build_result(
        backend,
        ComparisonResult,
        about._replace(method=None, correction=correction),
        settings={"groups": groups, "names": names},
        difference=difference,
        standard_error=error,
        confidence_interval=ConfidenceInterval(low, high),
        pvalue=pvalue,
        adjusted_pvalue=adjusted,
    )


def _name_pairs(comparison: Comparison, names: Sequence[str]) -> list[str]:
    return [f"{names[first]} - {names[second]}" for first, second in comparison.pairs.T.tolist()]


def _without_axis(about: About, along: int | None) -> About | None:
    """Describe the outcomes of one group or slice. None if a slice is a single outcome."""
    if along is None:
        return about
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


def _joined(backend: Backend, groups: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Join ``(levels, B)`` fields, so that an outcome's groups are neighbours."""
    xp = backend.xp
    return map_arrays(
        lambda *parts: xp.reshape(xp.stack(parts, axis=-1), (parts[0].shape[0], -1)), *groups
    )


def _coefficients(backend: Backend, comparison: Comparison, fits: Sequence[Fit]) -> Array:
    """Return ``(levels, B * groups, terms)``, with NaN for a term that a group does not fit."""
    n_levels, n_outcomes = fits[0].estimate.shape
    table = np.full((n_levels, n_outcomes, len(fits), len(comparison.terms)), np.nan)
    for index, (group, fit) in enumerate(zip(comparison.members, fits, strict=True)):
        if fields := model_fields(group.request, fit):
            # Its terms come in the order of all the terms, and two of them may have one name.
            remaining = enumerate(comparison.terms)
            places = [
                next(at for at, term in remaining if term == own) for own in group.request.terms
            ]
            table[:, :, index, places] = backend.to_host(fields["coefficients"])
    return move_amounts(backend, table.reshape(n_levels, -1, len(comparison.terms)))


def report_groups(
    request: Request, comparison: Comparison, fits: Sequence[Fit], title: str
) -> About:
    """Give each group's warnings. Those that differ only in their numbers are given once."""
    kinds: dict[str, dict[int, str]] = {}
    for index, (group, fit) in enumerate(zip(comparison.groups, fits, strict=True)):
        messages = list(group.warnings)
        # The test needs to know of few events, but this interval allows for them.
        own = (
            fit._replace(details=fit.details._replace(sparsity=None))
            if request.interval.kind == "auto"
            else fit
        )
        with collect_warnings(messages):
            about = report(group.request, title, own, *request.interval)
        for message in messages:
            kinds.setdefault(_NAME_OR_NUMBER.sub(r"\1", message), {})[index] = message
    for found in kinds.values():
        message = next(iter(found.values()))
        if comparison.names is not None and comparison.slices is None:
            names = [comparison.names[index] for index in found]
            message += (
                f" This holds for {len(names):,} of {len(fits):,} groups of "
                f"{listing(request.columns.titles('by'))}: {listing(names)}."
            ) + f" The figures are those of {quoted(names[0])}." * (len(set(found.values())) > 1)
        warn(message)
    return about._replace(covariates=comparison.terms)


def _warn_about_differences(found: Differences, pairs: Sequence[str]) -> None:
    found = backend_of(found.difference).all_to_host(found)
    total = found.difference.size
    if np.any(np.isnan(found.pvalue) & ~np.isnan(found.difference)):
        warn(
            "A difference has no interval or p-value, as one of its ICCs is 1 or rests on fewer "
            "than three outermost clusters."
        )
    if count := np.count_nonzero(found.few_events):
        warn(
            f"The interval may be too narrow, and the p-value too small, for {count:,} of "
            f"{total:,} difference(s): nearly all observations share one value, so "
            'a few rare pairs decide the ICC. Judge by the intervals that ci="auto" gives each ICC.'
        )
    biased = np.abs(found.bias) > _MOST_BIAS * found.standard_error
    if count := np.count_nonzero(biased):
        level, place = np.unravel_index(
            np.argmax(biased * np.abs(np.nan_to_num(found.bias))), biased.shape
        )
        warn(
            f"The p-value may be too small for {count:,} of {total:,} difference(s). Adjustment "
            "lowers an ICC the more, the fewer clusters a group has for each stratum or covariate, "
            f"and that alone makes {quoted(pairs[int(place) % len(pairs)])} about "
            f"{found.bias[level, place]:+.2g}. Use fewer strata or covariates, or take equally "
            "many clusters from each group."
        )
