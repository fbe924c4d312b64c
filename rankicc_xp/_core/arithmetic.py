"""Arithmetic that padding and empty units pass through without a NaN, in value or gradient."""

from rankicc_xp._typing import Array, Namespace


def ratio(xp: Namespace, numerator: Array, denominator: Array) -> Array:
    """Divide where the denominator is positive, and give 0 elsewhere."""
    positive = denominator > 0
    return xp.where(positive, numerator / xp.where(positive, denominator, 1.0), 0.0)


def total(xp: Namespace, values: Array) -> Array:
    """Sum the last axis, and keep it for broadcasting."""
    return xp.sum(values, axis=-1, keepdims=True)


def times(values: Array | None, factor: Array | None) -> Array | None:
    """Multiply, with None standing for all ones."""
    if values is None or factor is None:
        return factor if values is None else values
    return values * factor
