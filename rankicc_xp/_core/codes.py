"""Labels become codes 0, 1, 2, ... in sorted order, each inner one read within its parent."""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._typing import Array


class Nesting(NamedTuple):
    """Which unit holds what. With static shapes, every grouping is padded to ``N`` units."""

    units: Segments  # (N,) each row's innermost unit
    parents: tuple[Segments, ...]  # each unit's parent, from the innermost grouping outward

    @property
    def n_outermost(self) -> int:
        return (self.parents[-1] if self.parents else self.units).size


def nest(backend: Backend, labels: tuple[Array, ...]) -> Nesting:
    """Code the ``(N,)`` labels of each grouping, given outermost first."""
    units = dense_codes(backend, labels[0])
    parents: tuple[Segments, ...] = ()
    for inner in labels[1:]:
        outer, units = units, codes_within(backend, inner, units)
        parents = (Segments(backend.scatter(outer.ids, units), outer.size), *parents)
    return Nesting(units, parents)


def unit_counts(backend: Backend, nesting: Nesting) -> Array:
    """Count the real units of each grouping, from the innermost outward."""
    xp = backend.xp
    return xp.stack([xp.max(part.ids) + 1 for part in (nesting.units, *nesting.parents)])


def without_padding(backend: Backend, nesting: Nesting, counts: tuple[int, ...]) -> Nesting:
    """Cut each grouping down to its `unit_counts`."""
    steps = zip(nesting.parents, counts, counts[1:], strict=False)
    parents = tuple(Segments(part.ids[:children], size) for part, children, size in steps)
    return Nesting(Segments(nesting.units.ids, counts[0]), parents)


def dense_codes(backend: Backend, labels: Array) -> Segments:
    """Replace each of the ``(N,)`` labels by the number of distinct labels below it."""
    xp = backend.xp
    if not backend.static_shapes and xp.isdtype(labels.dtype, "signed integer"):
        lowest = int(xp.min(labels))
        span = int(xp.max(labels)) - lowest + 1
        if span <= 2 * labels.shape[0]:
            return _by_lookup(backend, Segments(backend.as_integer(labels) - lowest, span))
    ordered, order = backend.sort_with_order(labels)
    changes = ordered[1:] != ordered[:-1]
    del ordered
    return _unsorted(backend, runs(backend, changes), order)


def codes_within(backend: Backend, labels: Array, parents: Segments) -> Segments:
    """Code the pairs of parent and label."""
    xp = backend.xp
    if not backend.static_shapes:
        own = dense_codes(backend, labels)
        return dense_codes(backend, parents.ids * own.size + own.ids)
    # Padded sizes multiply past 32 bits, so sort on one key after the other.
    order = xp.argsort(labels)
    order = xp.take(order, xp.argsort(xp.take(parents.ids, order), stable=True))
    major, minor = xp.take(parents.ids, order), xp.take(labels, order)
    changes = (major[1:] != major[:-1]) | (minor[1:] != minor[:-1])
    return _unsorted(backend, runs(backend, changes), order)


def runs(backend: Backend, changes: Array) -> Segments:
    """Number the runs of a sorted axis, given where it changes: ``(..., N - 1) -> (..., N)``."""
    xp = backend.xp
    first = backend.full((*changes.shape[:-1], 1), 0, backend.integer)
    ids = xp.cumulative_sum(xp.concat([first, backend.as_integer(changes)], axis=-1), axis=-1)
    return Segments(ids, ids.shape[-1] if backend.static_shapes else int(xp.max(ids[..., -1])) + 1)


def scrambled(backend: Backend, numbers: Array) -> Array:
    """Hash integers to 30 bits, one to one below 2**30, and the same way in every library."""
    keys = backend.xp.astype(numbers, backend.xp.int32)
    for multiplier in (0x2C1B3C6D, 0x297A2D39, 0x1B873593):
        keys = (keys * multiplier) & (2**30 - 1)
        keys = keys ^ (keys >> 15)
    return keys


def _unsorted(backend: Backend, codes: Segments, order: Array) -> Segments:
    return Segments(backend.scatter(codes.ids, Segments(order, order.shape[0])), codes.size)


def _by_lookup(backend: Backend, slots: Segments) -> Segments:
    xp = backend.xp
    ones = xp.broadcast_to(backend.full((), 1, xp.int8), slots.ids.shape)
    below = xp.cumulative_sum(backend.as_integer(backend.scatter(ones, slots))) - 1
    size = int(below[-1]) + 1
    return slots if size == slots.size else Segments(backend.take(below, slots), size)
