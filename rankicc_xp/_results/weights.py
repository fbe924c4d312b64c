"""Warnings about weights that do not do what their user is likely to expect."""

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, times
from rankicc_xp._core.hierarchy import hand_down, sum_up
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.function import Function
from rankicc_xp._messages import Given, Option
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, warn

# Weights that differ by less than this share of their size differ by rounding.
_SAME = 1e-5
# A unit's pairs are found as a difference, which keeps three digits down to so many roundings.
_FEWEST_ROUNDINGS = 1000
# Of the weight, in units of one row. Simulated surveys with 9 rows a cluster seldom exceed it.
_MOST_UNPAIRED = 0.02
_OF_ICC = "are left out", "the ICC and its interval are biased, mostly downward"


def warn_about_weights(
    backend: Backend,
    sample: Sample,
    level: str,
    function: Function,
    fate: tuple[str, str] = _OF_ICC,
) -> bool:
    """`level` names the innermost grouping. Return whether its units of one row were warned of.

    `fate` says what becomes of those, and what harm that does, if any.
    """
    if sample.weight is None and sample.sampling_weight is None:
        return False
    eps = float(backend.xp.finfo(backend.real).eps)
    found = backend.run_uncompiled(_find_faults, sample._replace(outcomes=None), eps)
    counts, unpaired = map(backend.to_host, found)
    varying, weightless, lost = counts.tolist()
    if varying:
        warn(
            Kind.VARYING_WEIGHTS,
            Given("weights", flag="--weight-column"),
            f" varies within {varying:,} unit(s) at level {level!r}, but does not weight "
            "their pairs. Weights that follow the outcome then make clustering out of nothing, and "
            "the estimate can leave -1 to 1.",
            function.advice(" For survey weights, use ", Option("sampling_weights"), " instead."),
            level=level,
        )
    if weightless:
        warn(
            Kind.ZERO_WEIGHTS,
            f"{weightless:,} row(s) with a weight of 0 still pair with the rest of their cluster, "
            "and so move the estimate. To leave a row out, drop it or give it a frequency of 0.",
        )
    if lost:
        warn(
            Kind.EXTREME_SAMPLING_WEIGHTS,
            f"In {lost:,} unit(s) at level {level!r}, one row has so much of the sampling weight "
            "that the unit's pairs are lost in rounding. Check those weights, or trim them.",
            level=level,
        )
    if harmful := bool(fate[1] and unpaired > _MOST_UNPAIRED):
        warn(
            Kind.UNPAIRED_SAMPLING_WEIGHT,
            f"Units of one row at level {level!r} hold {unpaired:.0%} of the sampling weight, and "
            f"{fate[0]}. If a row's chance of being sampled follows its value, they are not like "
            f"the rest, and {fate[1]}.",
            level=level,
        )
    return harmful


def _find_faults(backend: Backend, sample: Sample, eps: float) -> tuple[Array, Array]:
    """Return three counts, and the share of the sampling weight in units of one row."""
    xp, (units, parents) = backend.xp, sample.nesting
    counts = backend.full(units.ids.shape, 1.0) if sample.frequency is None else sample.frequency
    if sample.present is not None:
        counts = counts * backend.as_real(xp.any(sample.present, axis=0))

    def by_unit(per_row: Array | None) -> Array:
        return backend.segment_sum(times(counts, per_row), units)

    sizes = by_unit(None)
    varying = weightless = lost = sizes < 0
    unpaired = backend.full((), 0.0)
    if (weight := sample.weight) is not None:
        masses = by_unit(weight)
        means = backend.take(ratio(xp, masses, sizes), units)
        varying = by_unit(backend.as_real(xp.abs(weight - means) > _SAME * means)) > 0
        # An outermost unit with no weight at all is left out.
        outermost = hand_down(backend, sum_up(backend, masses, parents), parents)
        weightless = (counts > 0) & (weight == 0) & (backend.take(outermost, units) > 0)
    if (sampling := sample.sampling_weight) is not None:
        masses = by_unit(sampling)
        unpaired = ratio(xp, xp.sum(xp.where(sizes == 1, masses, 0.0)), xp.sum(masses))
        pairs = masses * masses
        least = _FEWEST_ROUNDINGS * eps * pairs
        lost = (sizes > 1) & (pairs - by_unit(sampling * sampling) < least)
    return xp.stack([xp.count_nonzero(mask) for mask in (varying, weightless, lost)]), unpaired
