"""Reads one outcome onto the host, with the checks and warnings of `rank_icc`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.statistic import Fit, Interval
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.columns import Columns
from rankicc_xp._inputs.decoding import spell
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.placement import choose_backend, on_host
from rankicc_xp._inputs.request import read_request
from rankicc_xp._results.building import describe, report
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._typing import Array
from rankicc_xp.plot._axes import short

NAN_POLICIES = ("raise", "omit")  # A result of NaN leaves nothing to draw.


class Observations(NamedTuple):
    sample: Sample
    fit: Fit
    residuals: Array | None  # (levels, N) with covariates
    outcome_name: str | None
    level_names: tuple[str, ...]
    used: Array  # (N,) the rows that stand for an observation
    units: tuple[Array, ...]  # (N,) each row's unit at each level, outermost first
    spell_labels: Callable[[int], list[str]]
    spell_value: Callable[[int], str]

    def names(self, level: int, units: Array) -> list[str]:
        """Name units by their label, after those of the units that hold them."""
        # An unused row may lack its label, so names come from the others.
        row_of = np.zeros(self.units[level].max() + 1, dtype=np.intp)
        row_of[self.units[level][self.used]] = np.flatnonzero(self.used)
        return ["/".join(self.spell_labels(row)[: level + 1]) for row in row_of[units].tolist()]

    def title(self, level: int) -> str:
        of_outcome = f" of {short(self.outcome_name)}" if self.outcome_name else ""
        estimate = self.fit.estimate[level, 0]
        figure = "undefined" if np.isnan(estimate) else f"{estimate:z.3f}"
        adjusted = self.sample.strata is not None or self.sample.covariates is not None
        name = "Adjusted rank ICC" if adjusted else "Rank ICC"
        return f"{name}{of_outcome} by {short(self.level_names[level])}: {figure}"


def for_plot(backend: Any, device: Any) -> Computing:
    """Refuse a backend or a device that is not there, and then stay on the host."""
    if backend is not None:
        choose_backend({}, backend, device)
    return Computing(backend="numpy")


def observe(
    function: Function, arguments: Arguments, computing: Computing, *, influence: bool = False
) -> Observations:
    request = read_request(arguments, computing, Interval(), function=function)
    columns, sample, statistic = request.columns, request.sample, ICC(Ranks(), request.weighting)
    about = describe("Rank ICC", columns, None)
    if (n_outcomes := math.prod(about.batch_shape)) > 1:
        raise ValueError(f"x holds {n_outcomes:,} outcomes, but this plot shows one. Pick one.")

    units: tuple[Array, ...] = (sample.nesting.units.ids,)
    for parent in sample.nesting.parents:
        units = (parent.ids[units[0]], *units)
    used = np.ones(len(units[0]), dtype=bool) if sample.present is None else sample.present[0]
    if sample.frequency is not None:
        used = used & (sample.frequency > 0)
    if not used.any():
        raise ValueError("Every row has a missing outcome or label, so there is nothing to plot.")
    fit = estimate(HOST, statistic, sample, Interval(), request.schedule, keep_influence=influence)
    adjustment = fit.details.adjustment
    report(request, "Rank ICC", fit, None)
    return Observations(
        sample=sample,
        fit=fit,
        residuals=adjustment and adjustment.residuals[..., 0],
        outcome_name=columns.outcome_names[0] if columns.outcome_names else None,
        level_names=about.level_names,
        used=used,
        units=units,
        spell_labels=partial(_spell_labels, columns),
        spell_value=partial(_spell_value, columns),
    )


def _spell_labels(columns: Columns, row: int) -> list[str]:
    """Write a row's label at each level. The outermost follows those of any sampling strata."""
    strata, (first, *inner) = (
        [columns.spell(argument, at, row) for at in range(len(columns.vectors[argument]))]
        for argument in ("sampling_strata", "clusters")
    )
    return ["/".join([*strata, first]), *inner]


def _spell_value(columns: Columns, row: int) -> str:
    """Write the outcome at a row. A matrix of numbers has no column to look it up in."""
    values = columns.outcome.values
    if values.ndim > 1 and columns.has_scale:
        return spell(on_host(values).ravel(), row)
    return columns.spell("x", 0, row)
