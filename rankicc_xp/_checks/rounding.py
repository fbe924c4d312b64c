"""Values that are equal but for rounding error, which ranks take for real differences."""

from typing import Any

import numpy as np

from rankicc_xp._checks.sampling import spaced

# Relative errors that a few operations leave in 32 bits, and that cancellation leaves in 64.
_SINGLE, _DOUBLE = 1e-6, 1e-12
# Values that belong together are this much closer to each other than to any other value.
_ISOLATION = 1e-3
# A smaller share of the rows, or a few broken ties, hardly move a rank statistic.
_NOTABLE_SHARE, _FEW_ROWS = 0.02, 10
# Among more distinct values than this, one pair may agree to 32 bits by chance.
_FEW_VALUES = 20
_PROBED_ROWS, _SPACED_ROWS = 8, 64


def is_rounding(low: Any, high: Any, bits: int) -> Any:
    """Say where the extremes of floats differ, but only by rounding. Any library's arrays do."""
    tolerance = _DOUBLE if bits > 32 else _SINGLE
    is_close = high / 2 - low / 2 < tolerance * abs(high / 2)
    return (low < high) & is_close & ((low % 1 != 0) | (high % 1 != 0))


def constant_but_for_rounding(outcomes: np.ndarray) -> np.ndarray:
    """Find such rows of an ``(outcomes, N)`` array."""
    return np.union1d(_near_a_constant(outcomes), residues_of_zero(outcomes))


def residues_of_zero(outcomes: np.ndarray) -> np.ndarray:
    """Find the rows that cancellation left of a 0: tiny values, which all have few digits.

    Size alone proves nothing, as an outcome may have any unit. Nor do few digits in 32 bits.
    """
    probed = np.fmax.reduce(np.abs(outcomes[:, spaced(outcomes.shape[1], _SPACED_ROWS)]), axis=1)
    (left,) = ((probed < _DOUBLE) & (probed > _DOUBLE**2)).nonzero()
    if not len(left) or outcomes.itemsize < 8:
        return left[:0]
    rest = outcomes[left]
    low, high = np.fmin.reduce(rest, axis=1), np.fmax.reduce(rest, axis=1)
    is_residue = np.isnan(rest) | ((np.abs(rest) < _DOUBLE) & _has_few_digits(rest))
    return left[is_residue.all(axis=1) & (low < high)]


@np.errstate(invalid="ignore")
def _has_few_digits(values: Any) -> Any:
    return np.frexp(values)[0] * 2**16 % 1 == 0


@np.errstate(invalid="ignore")
def _near_a_constant(outcomes: np.ndarray) -> np.ndarray:
    """The first few values rule out most rows."""
    bits, probed = 8 * outcomes.itemsize, np.ascontiguousarray(outcomes[:, :_PROBED_ROWS].T)
    low, high = np.fmin.reduce(probed), np.fmax.reduce(probed)
    left = np.flatnonzero(~((high / 2 - low / 2 > _SINGLE * np.abs(high)) | (high == 0)))
    if not len(left):
        return left
    rest = outcomes if len(left) == len(outcomes) else outcomes[left]
    return left[is_rounding(np.fmin.reduce(rest, axis=1), np.fmax.reduce(rest, axis=1), bits)]


@np.errstate(invalid="ignore", over="ignore")
def with_close_values(outcomes: np.ndarray) -> list[int]:
    """Screen the rows of an ``(outcomes, N)`` array, all at once, for the other checks."""
    ordered = np.sort(outcomes)
    gaps = ordered[:, 1:] - ordered[:, :-1]
    is_close = gaps <= np.fmax.reduce(_SINGLE * np.abs(ordered), 1, keepdims=True, initial=_DOUBLE)
    if not np.count_nonzero(is_unequal := is_close & (gaps > 0)):
        return []
    are_many = 2 * is_close.sum(axis=1) >= _NOTABLE_SHARE * (gaps >= 0).sum(axis=1)
    return list(map(int, np.flatnonzero(is_unequal.any(axis=1) & are_many)))


@np.errstate(over="ignore")
def equal_but_for_rounding(values: np.ndarray) -> tuple[float, float] | None:
    """Give two such values, if there are many: runs that are narrow, and far from the others."""
    values = np.sort(values[np.isfinite(values)]).astype(np.float64)
    if not len(values):
        return None
    # What is left of a 0 is small beside the other values, not beside itself.
    sizes = np.abs(values)
    sizes = np.maximum(sizes, np.sort(sizes)[len(sizes) * 9 // 10])
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _SINGLE * sizes)
    if len(starts) < 2:
        return None
    ends = np.append(starts[1:], len(values)) - 1
    low, high, n_rows = values[starts], values[ends], ends - starts + 1
    between = np.concatenate([[np.inf], low[1:] - high[:-1], [np.inf]])
    width, nearest = high - low, np.minimum(between[:-1], between[1:])
    is_split = (width > 0) & (width < _ISOLATION * nearest) & ((low % 1 != 0) | (high % 1 != 0))
    # Cancellation leaves either sign, or few digits. Tiny values that are real, such as p, do not.
    has_few_digits = _has_few_digits(low) & _has_few_digits(high)
    is_split &= (width <= _SINGLE * np.abs(high)) | ((low < 0) & (high > 0)) | has_few_digits
    # Continuous values come within 32 bits of each other by chance, but do not also repeat.
    n_ties = np.add.reduceat(np.diff(values, prepend=-np.inf) == 0, starts, dtype=int)
    is_single = is_split & (n_ties > 0) & (width <= _SINGLE * sizes[starts])
    is_single &= is_single.sum() > (len(starts) > _FEW_VALUES)
    is_split &= is_single | (width <= _DOUBLE * sizes[starts])
    if n_rows[is_split].sum() < max(_NOTABLE_SHARE * len(values), min(_FEW_ROWS, len(values) / 4)):
        return None
    first = np.argmax(is_split)
    return float(low[first]), float(high[first])
