"""The jackknife: which outermost units to delete together, and what the deletions say."""

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import total
from rankicc_xp._core.codes import scrambled
from rankicc_xp._core.design import MOST_GROUPS as MOST_GROUPS
from rankicc_xp._typing import Array, Namespace

# A unit dominates if it holds this share of the squared weights, and so of the variance.
_DOMINANT = 0.05


def assign_groups(
    backend: Backend, in_use: Array, dominant: Array | None = None, *, again: bool = False
) -> Segments:
    """Assign the ``(B, n)`` units in use to groups of nearly equal size.

    They are shuffled first, by a fixed hash. Labels often follow a site or the outcome, so taking
    every k-th unit would be a systematic sample, and such groups would understate the variance.
    So could two `dominant` units in one group, whose effects may cancel. Those are kept apart.
    `again` asks for a second shuffle, unrelated to the first.
    """
    xp, size = backend.xp, min(in_use.shape[-1], MOST_GROUPS)
    keys = scrambled(backend, xp.cumulative_sum(xp.astype(in_use, xp.int32), axis=-1))
    keys = xp.where(in_use, scrambled(backend, keys) if again else keys, 2**31 - 1)

    def dealt(keys: Array) -> Segments:
        order = xp.argsort(keys, axis=-1, stable=True)
        return Segments(backend.as_integer(xp.argsort(order, axis=-1)) % size, size)

    groups = dealt(keys)
    if dominant is None or size == in_use.shape[-1]:
        return groups
    shared = backend.segment_sum(backend.as_real(dominant), groups) > 1
    if not backend.static_shapes and not bool(xp.any(shared)):
        return groups
    return dealt(xp.where(dominant & xp.any(shared, axis=-1, keepdims=True), keys - 2**30, keys))


def dominates(xp: Namespace, weights: Array) -> Array:
    squares = weights * weights
    return squares > _DOMINANT * total(xp, squares)


def bias_and_error(
    xp: Namespace, shifts: Array, in_use: Array, n_groups: Array
) -> tuple[Array, Array]:
    """Apply the jackknife's two formulas to the changes that the deletions make."""
    mean = total(xp, xp.where(in_use, shifts, 0.0)) / n_groups
    squares = total(xp, xp.where(in_use, shifts - mean, 0.0) ** 2)
    return (n_groups - 1) * mean, xp.sqrt((n_groups - 1) / n_groups * squares)
