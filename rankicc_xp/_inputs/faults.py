"""Faults in the values of the data: counted on the device, then raised if they can be read."""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._messages import Advice, Option
from rankicc_xp._typing import Array, Namespace

OMIT = Advice(
    " Pass ",
    Option("nan_policy", "omit", text="nan_policy='omit'"),
    " to leave those rows out",
    Advice(", or ", Option("nan_policy", "propagate", text="'propagate'"), " to get NaN"),
    ".",
)


class Faults(NamedTuple):
    """How many entries have each fault."""

    missing_outcomes: int = 0
    missing_labels: int = 0
    infinite_outcomes: int = 0
    weights_not_finite: int = 0
    weights_negative: int = 0
    weights_all_zero: int = 0
    sampling_weights_not_finite: int = 0
    sampling_weights_negative: int = 0
    sampling_weights_all_zero: int = 0
    frequency_not_whole: int = 0
    frequency_all_zero: int = 0
    frequency_too_large: int = 0


_MESSAGES = {
    "missing_outcomes": "x has {:,} missing value(s) (NaN or null).",
    "missing_labels": "clusters has {:,} row(s) with a missing label (NaN or null).",
    "infinite_outcomes": "x has {:,} infinite value(s), so it has no variance. Use rank_icc, "
    "which ranks them as the largest or smallest.",
    "weights_not_finite": "weights has {:,} NaN, missing or infinite value(s). Give each row a "
    "finite weight, or drop those rows.",
    "weights_negative": "weights has {:,} negative value(s). Each must be 0 or more.",
    "weights_all_zero": "weights are all zero. At least one must be positive.",
    "sampling_weights_not_finite": "sampling_weights has {:,} NaN, missing or infinite value(s). "
    "Give each row a finite weight, or 0 to leave it out.",
    "sampling_weights_negative": "sampling_weights has {:,} negative value(s). Each must be 0 or "
    "more.",
    "sampling_weights_all_zero": "sampling_weights are all zero. At least one must be positive.",
    "frequency_not_whole": "frequency has {:,} value(s) that are negative, fractional, infinite "
    "or missing (NaN). Pass counts of rows",
    "frequency_all_zero": "frequency is all zero, so the data are empty.",
    "frequency_too_large": "frequency adds up to more rows than this backend can count: 2**53, "
    "or 2**30 on JAX without 64 bits.",
}
_ADVICE = {
    "missing_outcomes": OMIT,
    "missing_labels": OMIT,
    "frequency_not_whole": Advice("; for survey weights use ", Option("sampling_weights")) + ".",
}


def count_faults(
    backend: Backend,
    missing_outcomes: Array | None,
    missing_labels: Array | None,
    infinite_outcomes: Array | None,
    weight: Array | None,
    frequency: Array | None,
    sampling_weight: Array | None = None,
) -> Array:
    """Return the fields of `Faults` as one array."""
    xp = backend.xp
    found = {"missing_outcomes": missing_outcomes, "missing_labels": missing_labels}
    found["infinite_outcomes"] = infinite_outcomes
    for argument, amounts in {"weights": weight, "sampling_weights": sampling_weight}.items():
        if amounts is not None:
            found[f"{argument}_not_finite"] = ~xp.isfinite(amounts)
            found[f"{argument}_negative"] = amounts < 0
            found[f"{argument}_all_zero"] = xp.all(amounts == 0)
    if frequency is not None:
        whole = xp.isfinite(frequency) & (frequency >= 0) & (frequency == xp.round(frequency))
        found["frequency_not_whole"] = ~whole
        found["frequency_all_zero"] = xp.all(frequency == 0)
        found["frequency_too_large"] = xp.sum(xp.where(whole, frequency, 0.0)) > most_rows(backend)
    none = backend.full((), False, xp.bool)
    masks = (none if found.get(name) is None else found[name] for name in Faults._fields)
    return xp.stack([xp.count_nonzero(mask) for mask in masks])


def most_rows(backend: Backend) -> float:
    return 2.0**53 if backend.real == backend.xp.float64 else 2.0**30


def shared_faults(xp: Namespace, counts: Array) -> Array:
    """Count the faults in weights and frequencies, which spoil every outcome."""
    return xp.sum(counts[Faults._fields.index("weights_not_finite") :])


def raise_faults(faults: Faults, nan_policy: str) -> None:
    for name, count in faults._asdict().items():
        if count and (nan_policy == "raise" or not name.startswith("missing")):
            raise ValueError(_MESSAGES[name].format(count) + _ADVICE.get(name, ""))
