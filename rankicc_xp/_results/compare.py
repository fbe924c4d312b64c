"""The result of `compare`, built from its groups' fits and their differences, and its warnings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.compare import Comparison
from rankicc_xp._inputs.placement import move_amounts
from rankicc_xp._inputs.request import Request
from rankicc_xp._messages import listing, quoted
from rankicc_xp._results.adjusted import model_fields
from rankicc_xp._results.building import build_result, fields_of, report
from rankicc_xp._results.classes import About, ConfidenceInterval, RankICCResult, _Result
from rankicc_xp._results.selection import find_positions, on_host
from rankicc_xp._statistics.icc.compare import Differences
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array
from rankicc_xp._warning import collect_warnings, warn

# A bias of this many standard errors makes a 5% test reject 7% of the time.
_MOST_BIAS = 0.4
_NAME_OR_NUMBER = re.compile(r"(\B'[^']*')|[\d,.]*\d")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ComparisonResult(_Result):
    """What `compare` returns.

    Each array has a last axis of `pairs`. Before it come an axis of groupings, if there are
    several, and with ``by=`` the axes of the outcomes. `to_frame` gives the differences, and
    ``groups.to_frame()`` the ICCs.

    Attributes
    ----------
    groups : RankICCResult
        The ICC of each group or outcome, along a last axis.
    names : tuple of str
        Their names, in that order.
    difference : array
        The first ICC of each pair less the second.
    standard_error : array
    confidence_interval : ConfidenceInterval
    pvalue : array
        Two-sided, for no difference. It is not adjusted for the number of pairs.
    """

    groups: RankICCResult = field(metadata={"own_outcomes": True})
    names: tuple[str, ...] = field(metadata={"static": True})
    difference: Array
    standard_error: Array
    confidence_interval: ConfidenceInterval
    pvalue: Array

    _tabulated = ("difference", "standard_error", "confidence_interval", "pvalue")

    @property
    def pairs(self) -> tuple[tuple[str, str], ...]:
        """The names of the first and the second member of each pair."""
        return tuple(combinations(self.names, 2))

    def __getitem__(self, key: Any) -> Self:
        """Select outcomes as `RankICCResult` does, each with all its groups and pairs.

        With a single pair, a mask may have the shape of ``pvalue``.
        """
        shape, n_pairs = self._about.batch_shape[:-1], self._about.batch_shape[-1]
        if not shape:
            raise TypeError(
                "This comparison has no axis of outcomes besides its pairs. Index its groups, or "
                "filter its to_frame()."
            )
        if hasattr(key, "shape") and tuple(key.shape) == (*shape, 1) and n_pairs == 1:
            key = mask[..., 0] if (mask := on_host(key)).dtype == bool else key

        def outcomes() -> list[str]:
            rows = self.groups._about.name_outcomes()[:: len(self.names)]
            return [row.removesuffix(f": {self.names[0]}") for row in rows]

        positions = find_positions(key, shape, outcomes)[..., None]
        of_pairs, of_groups = (positions * n + np.arange(n) for n in (n_pairs, len(self.names)))
        return replace(self._take(of_pairs), groups=self.groups._take(of_groups))

    def __repr__(self) -> str:
        return f"{self.groups!r}\n\n{super().__repr__()}"

    def _repr_html_(self) -> str | None:
        tables = self.groups._repr_html_(), super()._repr_html_()
        return "".join(table for table in tables if table) or None

    def _title(self) -> str:
        assert self._about.confidence_level is not None
        return f"Differences with {100 * self._about.confidence_level:g}% interval"

    def _notes(self) -> list[str]:
        return ["The p-values are not adjusted for the number of pairs."] * (len(self.names) > 2)


def build_comparison(
    request: Request, comparison: Comparison, fits: Sequence[Fit], found: Differences
) -> ComparisonResult:
    backend, by = request.backend, comparison.names
    about = _report_groups(request, comparison, fits)._replace(covariates=comparison.terms)
    outcomes = about.name_outcomes()
    names, shape = (outcomes, ()) if by is None else (by, about.batch_shape)
    prefixes = [f"{outcome}: " for outcome in outcomes] if by else [""]
    pairs = [
        f"{names[first]} - {names[second]}" for first, second in zip(*comparison.pairs, strict=True)
    ]
    of_groups, of_pairs = (
        about._replace(
            outcome_names=tuple(prefix + row for prefix in prefixes for row in rows),
            batch_shape=(*shape, len(rows)),
            coordinates=about.coordinates if by else (),
        )
        for rows in (names, pairs)
    )
    _warn_about_differences(found, pairs)
    fields = backend.run(_joined, [fields_of(fit) for fit in fits])
    if comparison.terms:
        fields["coefficients"] = _coefficients(backend, comparison, fits)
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
    for index, (group, fit) in enumerate(zip(comparison.groups, fits, strict=True)):
        if fields := model_fields(group.request, fit):
            # Its terms come in the order of all the terms, and two of them may have one name.
            remaining = enumerate(comparison.terms)
            places = [
                next(at for at, term in remaining if term == own) for own in group.request.terms
            ]
            table[:, :, index, places] = backend.to_host(fields["coefficients"])
    return move_amounts(backend, table.reshape(n_levels, -1, len(comparison.terms)))


def _report_groups(request: Request, comparison: Comparison, fits: Sequence[Fit]) -> About:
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
            about = report(group.request, "Rank ICC", own, *request.interval)
        for message in messages:
            kinds.setdefault(_NAME_OR_NUMBER.sub(r"\1", message), {})[index] = message
    for found in kinds.values():
        message = next(iter(found.values()))
        if comparison.names is not None:
            names = [comparison.names[index] for index in found]
            message += (
                f" This holds for {len(names):,} of {len(fits):,} groups of "
                f"{listing(request.columns.titles('by'))}: {listing(names)}."
            ) + f" The figures are those of {quoted(names[0])}." * (len(set(found.values())) > 1)
        warn(message)
    return about


def _warn_about_differences(found: Differences, pairs: Sequence[str]) -> None:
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
