"""Warnings that say what was left out, why a result is NaN, and when to doubt an interval."""

import math
from itertools import zip_longest
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.sample import Sample
from rankicc_xp._inference.intervals import is_negligible
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.lookup import RATER_HINT
from rankicc_xp._results.classes import About
from rankicc_xp._results.weights import warn_about_weights
from rankicc_xp._typing import Array
from rankicc_xp._warning import warn

SINGLE_MEMBERS = "A unit with a single member has no pair."
_WHY_TOO_NARROW = {
    "no_width": "has a width of 0 {}: these clusters all give one value, but others might not.",
    "no_spread": "may be too narrow {}: these clusters all give one value, but others might not.",
    "few_events": (
        "may be far too narrow {}: nearly all observations share one value, so a few rare pairs "
        "decide the ICC."
    ),
    "dominated": "may be too narrow {}: a few clusters have most of the weight.",
}


class _Findings(NamedTuple):
    """One level's troubles. The first two are the most in any outcome; the rest count outcomes."""

    single: int
    left_out: int
    paired: int
    no_rows: int
    no_pairs: int
    constant: int
    no_error: int
    unconverged: int
    no_width: int
    no_spread: int
    few_events: int
    dominated: int


def warn_about_fit(backend: Backend, fit: Fit, sample: Sample, about: About) -> None:
    weighted = sample.weight is not None or sample.sampling_weight is not None
    counts = backend.run(_find, fit, sample.valid, weighted)
    if backend.is_traced(counts):
        return
    warn_about_weights(backend, sample, about.level_names[-1])
    rows = map(_Findings._make, backend.to_host(counts).tolist())
    levels = list(zip(about.level_names, rows, strict=True))
    n_outcomes = sample.valid.shape[0]

    def where(name: str, count: int) -> str:
        return f"at level {name!r}" + f" for {count:,} of {n_outcomes:,} outcomes" * (
            n_outcomes > 1
        )

    if left_out := [
        f"{'up to ' * (n_outcomes > 1)}{found.left_out:,} observation(s) in {found.single:,} "
        f"unit(s) at level {name!r}" + (f", with one {inner!r} each" if inner else "")
        for (name, found), inner in zip_longest(levels, about.level_names[1:])
        if found.single
    ]:
        warn(f"{SINGLE_MEMBERS} Left out: {'; '.join(left_out)}.")
    for index, (name, found) in enumerate(levels):
        if found.no_rows:
            cause = "the outcome is missing in every row that could be used."
            warn(f"The ICC is NaN {where(name, found.no_rows)}: {cause}")
        if found.no_pairs:
            cause = _why_no_pairs(about, index, weighted=sample.weight is not None)
            if found.paired:
                cause = "their missing values leave no unit with a pair."
            warn(f"The ICC is NaN {where(name, found.no_pairs)}: {cause}")
        if found.constant:
            warn(f"The ICC is NaN {where(name, found.constant)}: {_why_constant(about)}")
        if found.no_error:
            warn(
                f"The standard error and interval are NaN {where(name, found.no_error)}: "
                + _why_no_error(about)
            )
        if found.unconverged:
            warn(
                f"weights={about.weights!r} did not converge {where(name, found.unconverged)}: a "
                "negative ICC made a weight non-positive or all but infinite, or max_iter was "
                "reached. Equal weights for observations were used instead."
            )
        for cause, message in _WHY_TOO_NARROW.items():
            if count := getattr(found, cause):
                warn(f"The interval {message.format(where(name, count))} {_remedy(about)}")


def warn_about_replicates(
    backend: Backend, fit: Fit, n_undefined: Array, n_unconverged: Array, count: int
) -> None:
    counts = backend.run(_most_of_each, fit.estimate, n_undefined, n_unconverged)
    if backend.is_traced(counts):
        return
    undefined, unconverged = backend.to_host(counts).tolist()
    up_to = "Up to " * (fit.estimate.shape != (1, 1))
    if undefined:
        warn(
            f"{up_to}{undefined:,} of {count:,} replicates are undefined, as they drew a constant "
            "outcome or no unit with a pair. The interval leaves them out; see n_undefined."
        )
    if unconverged:
        warn(
            f"{up_to}{unconverged:,} of {count:,} replicates used equal weights for observations, "
            "as their iterative weights did not converge."
        )


def warn_where(outcomes: Array, message: str) -> None:
    """Warn if any of a host mask is set. With several outcomes, ``{}`` says for how many."""
    if count := int(outcomes.sum()):
        warn(message.format(f" for {count:,} of {outcomes.size:,} outcomes" * (outcomes.size > 1)))


def warn_about_two_stages() -> None:
    warn(
        "The two-stage bootstrap is biased upward, most of all in small clusters: it pairs an "
        "observation with its own copy. Prefer scheme='cluster'."
    )


def _find(backend: Backend, fit: Fit, valid: Array, weighted: bool) -> Array:
    """Return the `_Findings` of each level. Outcomes that are NaN on request have none."""
    xp = backend.xp
    paired, defined = valid & (fit.n_clusters > 0), ~xp.isnan(fit.estimate)
    no_error = xp.zeros_like(defined) if fit.low is None else xp.isnan(fit.low)
    left_out = fit.details.n_single, fit.details.n_left_out
    most = [xp.max(xp.where(paired, count, 0), axis=-1) for count in left_out]
    empty = valid & (fit.details.n_rows == 0)
    masks = [
        paired,
        empty,
        valid & ~paired & ~empty,
        paired & ~defined,
        defined & no_error,
        valid & ~fit.details.converged,
    ]
    masks += _too_narrow(backend, fit, defined & ~no_error, weighted)
    return xp.stack([*most, *(xp.count_nonzero(mask, axis=-1) for mask in masks)], axis=-1)


def _too_narrow(backend: Backend, fit: Fit, defined: Array, weighted: bool) -> list[Array]:
    """Give each interval the first cause that applies. Those of ci="auto" allow for them all."""
    if fit.low is None or fit.details.sparsity is None:
        return [backend.xp.zeros_like(defined)] * len(_WHY_TOO_NARROW)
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


def _why_no_pairs(about: About, level: int, *, weighted: bool) -> str:
    names, unit = about.level_names, "unit with a positive weight" if weighted else "unit"
    if level == len(names) - 1 and level > 0:
        return (
            f"no {unit} has a pair of observations, once its label is read within its "
            f"{names[level - 1]!r}. If the groupings are crossed, give one at a time, perhaps with "
            "the other as strata=."
        )
    if level == len(names) - 1:
        hint = RATER_HINT * (math.prod(about.batch_shape) > 1)
        return f"no {unit} has a pair of observations. Check that the labels repeat." + hint
    return (
        f"no {unit} has a pair of {names[level + 1]!r} units. The order of the groupings looks "
        "reversed: give the outermost first."
    )


def _why_constant(about: About) -> str:
    if about.covariates:
        return "the outcome is constant, or the covariates leave no residual."
    return f"the outcome is constant{' within each stratum' * bool(about.strata)}."


def _remedy(about: About) -> str:
    if about.method in ("wald", "fisher", "jackknife"):
        return 'Use ci="auto", which allows for that.'
    return 'Estimate without the bootstrap and with ci="auto", which allows for that.'


def _why_no_error(about: About) -> str:
    if about.method == "auto":
        return "no valid interval can be had from fewer than three outermost clusters."
    if about.method == "jackknife":
        return (
            "the jackknife needs three outermost clusters, and an estimate that is defined "
            'without any one of them. ci="auto" needs only the three.'
        )
    if about.method in ("wald", "fisher"):
        return "only one cluster is in use at the outermost level, and they need two."
    return "they need two outermost clusters in use, and two replicates that are defined."
