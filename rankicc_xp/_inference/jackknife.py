"""The jackknife: which outermost units to delete together, and what the deletions say."""

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import total
from rankicc_xp._core.codes import scrambled
from rankicc_xp._core.design import MOST_GROUPS as MOST_GROUPS
from rankicc_xp._typing import Array, Namespace


def assign_groups(backend: Backend, in_use: Array) -> Segments:
    """Assign the ``(B, n)`` units in use to groups of nearly equal size.

    They are shuffled first, by a fixed hash. Labels often follow a site or the outcome, so taking
    every k-th unit would be a systematic sample, and such groups would understate the variance.
    """
    xp, size = backend.xp, min(in_use.shape[-1], MOST_GROUPS)
    keys = scrambled(backend, xp.cumulative_sum(xp.astype(in_use, xp.int32), axis=-1))
    order = xp.argsort(xp.where(in_use, keys, 2**31 - 1), axis=-1, stable=True)
    return Segments(backend.as_integer(xp.argsort(order, axis=-1)) % size, size)


def bias_and_error(
    xp: Namespace, shifts: Array, in_use: Array, n_groups: Array
) -> tuple[Array, Array]:
    """Apply the jackknife's two formulas to the changes that the deletions make."""
    mean = total(xp, xp.where(in_use, shifts, 0.0)) / n_groups
    squares = total(xp, xp.where(in_use, shifts - mean, 0.0) ** 2)
    return (n_groups - 1) * mean, xp.sqrt((n_groups - 1) / n_groups * squares)
