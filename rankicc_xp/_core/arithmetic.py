"""Arithmetic that padding and empty units pass through without a NaN, in value or gradient."""

from rankicc_xp._typing import Array, Namespace


def ratio(xp: Namespace, numerator: Array, denominator: Array) -> Array:
    """Divide where the denominator is positive, and give 0 elsewhere."""
    positive = denominator > 0
    return xp.where(positive, numerator / xp.where(positive, denominator, 1.0), 0.0)


def root(xp: Namespace, values: Array) -> Array:
    """Take the square root, with a gradient of 0 at 0."""
    zero = values == 0
    return xp.where(zero, 0.0, xp.sqrt(xp.where(zero, 1.0, values)))


def total(xp: Namespace, values: Array) -> Array:
    """Sum the last axis, and keep it for broadcasting."""
    return xp.sum(values, axis=-1, keepdims=True)


def times(values: Array | None, factor: Array | None) -> Array | None:
    """Multiply, with None standing for all ones."""
    if values is None or factor is None:
        return factor if values is None else values
    return values * factor


def interleave(xp: Namespace, even: Array, odd: Array) -> Array:
    """Alternate the entries of two last axes. `even` may have one more."""
    pairs = odd.shape[-1]
    merged = xp.reshape(xp.stack([even[..., :pairs], odd], axis=-1), (*odd.shape[:-1], 2 * pairs))
    return merged if even.shape[-1] == pairs else xp.concat([merged, even[..., pairs:]], axis=-1)


def padded(xp: Namespace, values: Array, before: int, after: int) -> Array:
    """Put so many zeros at each end of the last axis. There may be one or none."""
    if not before and not after:
        return values
    zero = total(xp, values[..., :0])
    return xp.concat([*[zero] * before, values, *[zero] * after], axis=-1)
