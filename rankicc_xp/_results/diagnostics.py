"""Warnings that say what was left out, why a result is NaN, and when to doubt an interval."""

import math
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._core.sample import Sample
from rankicc_xp._inference.bootstrap import Bootstrapped
from rankicc_xp._inference.intervals import is_negligible
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.function import BOOTSTRAP_INTERVALS, Function
from rankicc_xp._inputs.lookup import RATER_HINT
from rankicc_xp._messages import Given, Message, Option, Wording
from rankicc_xp._results.classes import About
from rankicc_xp._results.singles import SINGLE_MEMBERS, hold_much
from rankicc_xp._results.weights import warn_about_weights
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, warn

_LEVEL = 0.05
_ALL_ALIKE = "these clusters all give one value, but others might not."
_TOO_NARROW = {
    Kind.NO_WIDTH: ("has a width of 0", _ALL_ALIKE),
    Kind.NO_SPREAD: ("may be too narrow", _ALL_ALIKE),
    Kind.FEW_EVENTS: (
        "may be far too narrow",
        "nearly all observations share one value, so a few rare pairs decide the ICC.",
    ),
    Kind.DOMINATED: ("may be too narrow", "a few clusters have most of the weight."),
}
# The faults that an outcome can have at a level, in the order of `_Findings.faults`.
_FAULTS = (
    Kind.NO_ROWS,
    Kind.NO_PAIRS,
    Kind.CONSTANT,
    Kind.NO_INTERVAL,
    Kind.WEIGHTS_UNCONVERGED,
    *_TOO_NARROW,
)


class _Findings(NamedTuple):
    n_single: Array  # (levels, B) units with one member, where they hold much of the data
    n_left_out: Array  # (levels, B) the observations in those
    any_paired: Array  # (levels,)
    faults: Array  # (levels, faults, B)


def warn_about_fit(
    backend: Backend, fit: Fit, sample: Sample, about: About, function: Function
) -> None:
    weighted = sample.weight is not None or sample.sampling_weight is not None
    found = backend.run(_find, fit, sample.valid, weighted)
    if backend.is_traced(found):
        return
    warn_about_weights(backend, sample, about.level_names[-1], function)
    found = backend.all_to_host(found)
    if found.n_single.any():
        _warn_about_single_members(found, about)
    for level, fault in np.argwhere(found.faults.any(axis=-1)).tolist():
        kind, name, mask = _FAULTS[fault], about.level_names[level], found.faults[level, fault]
        where = f"at level {name!r}{_how_many(mask)}"
        if kind is Kind.NO_PAIRS and found.any_paired[level]:
            message = f"The ICC is NaN {where}: their missing values leave no unit with a pair."
        elif kind is Kind.NO_PAIRS:
            cause = _why_no_pairs(about, level, function, weighted=sample.weight is not None)
            message = f"The ICC is NaN {where}: " + cause
        else:
            message = _explain(kind, where, about, function)
        warn(kind, message, outcomes=outcomes_in(mask, about), level=name)


def warn_about_replicates(backend: Backend, found: Bootstrapped) -> None:
    fit, values, n_undefined, n_unconverged = found
    count = values.shape[-1]
    counts = backend.run(_most_of_each, fit.estimate, n_undefined, n_unconverged)
    if backend.is_traced(counts):
        return
    undefined, unconverged = backend.to_host(counts).tolist()
    up_to = "Up to " * (fit.estimate.shape != (1, 1))
    if undefined:
        warn(
            Kind.UNDEFINED_REPLICATES,
            f"{up_to}{undefined:,} of {count:,} replicates are undefined, as they drew a constant "
            "outcome or no unit with a pair. The interval leaves them out",
            Wording("; see n_undefined", ""),
            ".",
        )
    if unconverged:
        warn(
            Kind.REPLICATES_UNCONVERGED,
            f"{up_to}{unconverged:,} of {count:,} replicates used equal weights for observations, "
            "as their iterative weights did not converge.",
        )


def warn_about_resamples(
    backend: Backend, about: About, pvalue: Array, adjusted: Array, count: int, alternative: str
) -> None:
    """Warn where no p-value could be smaller, and yet Benjamini-Hochberg or Holm rules it out.

    The p-values are ``(families, B)``, from `count` random resamples. A test that lists every
    arrangement has no use for more.
    """
    if backend.is_traced(adjusted):
        return
    pvalue, adjusted = backend.all_to_host((pvalue, adjusted))
    tails = 2 if alternative == "two-sided" else 1
    # The next p-value is twice the smallest. Adjusted ones may be rounded up from the level.
    is_lost = (pvalue < 1.5 * tails / (count + 1)) & (adjusted > _LEVEL * (1 + 1e-6))
    if not is_lost.any():
        return
    n_tests = np.count_nonzero(~np.isnan(pvalue[is_lost.any(axis=-1)]), axis=-1).max()
    mask = is_lost.any(axis=0)
    warn(
        Kind.FEW_RESAMPLES,
        f"Too few resamples may hide discoveries: {np.count_nonzero(mask):,} outcome(s) have the "
        f"smallest p-value that {count:,} can give, and still an adjusted one above {_LEVEL}. For "
        f"one of {n_tests:,} tests to pass by itself, use {round(tails * n_tests / _LEVEL):,} "
        "resamples or more.",
        outcomes=outcomes_in(mask, about),
    )


def warn_where(about: About, kind: Kind, mask: np.ndarray, message: str, **subject: Any) -> None:
    """Warn of the outcomes in a mask. If there are several, ``{}`` says for how many."""
    if mask.any():
        warn(kind, message.format(_how_many(mask)), outcomes=outcomes_in(mask, about), **subject)


def outcomes_in(mask: np.ndarray, about: About) -> list[Any]:
    """List the outcomes in a flat mask, by name if they have any, and else by position."""
    positions, names = np.flatnonzero(mask).tolist(), about.outcome_names or ()
    return [names[at] for at in positions] if len(names) == mask.size else list(positions)


def warn_about_two_stages() -> None:
    warn(
        Kind.TWO_STAGE_BIAS,
        "The two-stage bootstrap is biased upward, most of all in small clusters: it pairs an "
        "observation with its own copy. Prefer ",
        Option("scheme", "cluster", text="scheme='cluster'"),
        ".",
    )


def _how_many(mask: np.ndarray) -> str:
    return f" for {np.count_nonzero(mask):,} of {mask.size:,} outcomes" * (mask.size > 1)


def _warn_about_single_members(found: _Findings, about: About) -> None:
    names, up_to = about.level_names, "up to " * (found.n_single.shape[-1] > 1)
    most = found.n_single.max(axis=-1), found.n_left_out.max(axis=-1)
    left_out = [
        f"{up_to}{n_rows:,} observation(s) in {n_units:,} unit(s) at level {name!r}"
        + (f", with one {inner!r} each" if inner else "")
        for name, inner, n_units, n_rows in zip_longest(names, names[1:], *most)
        if n_units
    ]
    warn(
        Kind.SINGLE_MEMBERS,
        f"{SINGLE_MEMBERS} Left out: {'; '.join(left_out)}. That is over a fifth of the data, "
        "and the rest may not be like them.",
        outcomes=outcomes_in(found.n_single.any(axis=0), about),
        level=names[np.argmax(most[0] > 0)] if len(left_out) == 1 else None,
    )


def _find(backend: Backend, fit: Fit, valid: Array, weighted: bool) -> _Findings:
    """Outcomes that are NaN on request have no faults."""
    xp = backend.xp
    paired, defined = valid & (fit.n_clusters > 0), ~xp.isnan(fit.estimate)
    no_error = xp.zeros_like(defined) if fit.low is None else xp.isnan(fit.low)
    empty = valid & (fit.details.n_rows == 0)
    faults = [
        empty,
        valid & ~paired & ~empty,
        paired & ~defined,
        defined & no_error,
        valid & ~fit.details.converged,
        *_too_narrow(backend, fit, defined & ~no_error, weighted),
    ]
    many = paired & hold_much(fit.details.n_left_out, fit.n_obs)
    return _Findings(
        xp.where(many, fit.details.n_single, 0),
        xp.where(many, fit.details.n_left_out, 0),
        xp.any(paired, axis=-1),
        xp.stack(faults, axis=1),
    )


def _too_narrow(backend: Backend, fit: Fit, defined: Array, weighted: bool) -> list[Array]:
    """Give each interval the first cause that applies. Those of ci="auto" allow for them all."""
    if fit.low is None or fit.details.sparsity is None:
        return [backend.xp.zeros_like(defined)] * len(_TOO_NARROW)
    spreads = fit.high - fit.low, fit.standard_error
    flat = (is_negligible(backend, spread, fit.estimate) for spread in spreads)
    # A heavy row also puts most of the weight on one value, but the outcome is not the cause.
    few_events, dominated = fit.details.sparsity
    causes: list[Array] = [*flat, few_events & ~dominated if weighted else few_events, dominated]
    masks = []
    for cause in causes:
        masks.append(defined & cause)
        defined = defined & ~cause
    return masks


def _most_of_each(backend: Backend, estimate: Array, *counts: Array) -> Array:
    xp = backend.xp
    return xp.stack([xp.max(xp.where(xp.isnan(estimate), 0, count)) for count in counts])


def _explain(kind: Kind, where: str, about: About, function: Function) -> str:
    if kind is Kind.NO_ROWS:
        return f"The ICC is NaN {where}: the outcome is missing in every row that could be used."
    if kind is Kind.CONSTANT:
        return f"The ICC is NaN {where}: {_why_constant(about)}"
    if kind is Kind.NO_INTERVAL:
        return f"The standard error and interval are NaN {where}: " + _why_no_error(about, function)
    if kind is Kind.WEIGHTS_UNCONVERGED:
        limit = "the limit on iterations"
        return Message(
            Given("weights", about.weights),
            f" did not converge {where}: a negative ICC made a weight non-positive or all but "
            "infinite, or ",
            Wording(function.advice(Option("max_iter", text="max_iter")) or limit, limit),
            " was reached. Equal weights for observations were used instead.",
        )
    fault, cause = _TOO_NARROW[kind]
    return f"The interval {fault} {where}: {cause}" + _remedy(about, function)


def _why_no_pairs(about: About, level: int, function: Function, *, weighted: bool) -> str:
    names, unit = about.level_names, "unit with a positive weight" if weighted else "unit"
    if level == len(names) - 1 and level > 0:
        return (
            f"no {unit} has a pair of observations, once its label is read within its "
            f"{names[level - 1]!r}. If the groupings are crossed, give one at a time"
            + function.advice(", perhaps with the other as ", Option("strata"))
            + "."
        )
    if level == len(names) - 1:
        hint = function.advice(RATER_HINT) if math.prod(about.batch_shape) > 1 else ""
        return f"no {unit} has a pair of observations. Check that the labels repeat." + hint
    return (
        f"no {unit} has a pair of {names[level + 1]!r} units. The order of the groupings looks "
        "reversed: give the outermost first."
    )


def _why_constant(about: About) -> str:
    if about.covariates:
        return "the outcome is constant, or the covariates leave no residual."
    return f"the outcome is constant{' within each stratum' * bool(about.strata)}."


def _remedy(about: About, function: Function) -> str:
    if about.method not in BOOTSTRAP_INTERVALS:
        return function.advice(" Use ", Option("ci", "auto"), ", which allows for that.")
    auto = Wording('ci="auto"', Option("ci", "auto"))  # In Python, that is another function's.
    return Message(" Estimate without the bootstrap and with ", auto, ", which allows for that.")


def _why_no_error(about: About, function: Function) -> str:
    if about.method == "auto":
        return "no valid interval can be had from fewer than three outermost clusters."
    if about.method == "jackknife":
        return (
            "the jackknife needs three outermost clusters, and an estimate that is defined "
            "without any one of them."
            + function.advice(" ", Option("ci", "auto"), " needs only the three.")
        )
    if about.method in ("wald", "fisher"):
        return "only one cluster is in use at the outermost level, and they need two."
    return "they need two outermost clusters in use, and two replicates that are defined."
