"""Sorting, gathering and summing, all along the last axis."""

import math
from typing import NamedTuple, Self

import numpy as np

from rankicc_xp._backends.base.storage import Storage
from rankicc_xp._typing import Array


class Segments(NamedTuple):
    """A partition: entry ``j`` of the last axis belongs to segment ``ids[..., j] < size``."""

    ids: Array
    size: int


class Summing(Storage):
    # True where `segment_sum` sorts by segment and adds the runs, in place of a scatter-add.
    fixed_order = False

    def reproducible(self) -> Self:
        """Return a backend whose segment sums have the same last digits on every run."""
        return self

    def sort_with_order(self, values: Array, *, stable: bool = False) -> tuple[Array, Array]:
        """Return the sorted values and their positions. Only `stable` fixes the order of ties."""
        if stable:
            order = self.xp.argsort(values, axis=-1, stable=True)
        else:  # Each library keeps its default.
            order = self.xp.argsort(values, axis=-1)
        return self.xp.take_along_axis(values, order, axis=-1), order

    def cumulative_sum(self, values: Array) -> Array:
        return self.xp.cumulative_sum(values, axis=-1)

    def sum_of_products(self, first: Array, second: Array) -> Array:
        return self.xp.sum(first * second, axis=-1)

    def linear_recurrence(self, gaps: Array, terms: Array) -> Array:
        """Solve ``y[i] = exp(-gaps[i]) * y[i - 1] + terms[i]``. Needed only for static shapes."""
        raise NotImplementedError

    def matmul(self, first: Array, second: Array) -> Array:
        """Multiply matrices at full precision."""
        return first @ second

    def take(self, table: Array, segments: Segments) -> Array:
        """Give each entry its segment's value: ``(..., size) -> (..., entries)``."""
        xp = self.xp
        table, ids, shape = self._flatten(table, segments)
        return xp.reshape(xp.take(table, ids, axis=1), (*shape, segments.ids.shape[-1]))

    def segment_sum(self, values: Array, segments: Segments) -> Array:
        """Add up each segment's entries: ``(..., entries) -> (..., size)``."""
        values, ids, shape = self._flatten(values, segments)
        size = math.prod(shape) * segments.size // values.shape[0]
        if self.fixed_order:
            ids = self.xp.astype(ids, self.xp.int32) if size < 2**31 else ids  # to spare memory
            ids, order = self.sort_with_order(ids, stable=True)
            values = self.xp.take(values, order, axis=1)
            del order
            sums = self.sum_runs(values, Segments(ids, size))
        else:
            sums = self._add_at(values, ids, size)
        return self.xp.reshape(sums, (*shape, segments.size))

    def run_totals(self, values: Array, runs: Segments) -> Array:
        """Give each entry the sum of its segment, where the ids ascend."""
        return self.take(self.segment_sum(values, runs), runs)

    def sum_runs(self, values: Array, segments: Segments) -> Array:
        """Do `segment_sum` for 2-D values and sorted 1-D ids, always adding in the same order.

        It is a segmented Hillis-Steele scan. Differences of one cumulative sum would be shorter,
        but lose a small segment that follows a large one.
        """
        xp, ids, stride = self.xp, segments.ids, 1
        while stride < ids.shape[0] and bool(xp.any(same := ids[stride:] == ids[:-stride])):
            ahead = values[:, :-stride] + xp.where(same, values[:, stride:], 0.0)
            values, stride = xp.concat([ahead, values[:, -stride:]], axis=1), 2 * stride
            del ahead
        wanted = self.arange(segments.size)
        first = xp.clip(xp.searchsorted(ids, wanted), max=ids.shape[0] - 1)
        return xp.where(xp.take(ids, first) == wanted, xp.take(values, first, axis=1), 0.0)

    def scatter(self, values: Array, segments: Segments) -> Array:
        """Undo `take` for one-dimensional integers. An empty segment gets 0."""
        out = self.full((segments.size,), 0, values.dtype)
        out[segments.ids] = values
        return out

    def _flatten(self, values: Array, segments: Segments) -> tuple[Array, Array, tuple[int, ...]]:
        """Fold a batch of partitions into one, which every row of the 2-D values shares."""
        xp, ids = self.xp, segments.ids
        shape = np.broadcast_shapes(tuple(values.shape[:-1]), tuple(ids.shape[:-1]))
        partitions = 1
        if math.prod(ids.shape[:-1]) > 1:
            own = shape[len(shape) - ids.ndim + 1 :]
            partitions = math.prod(own)
            ids = ids + xp.reshape(self.arange(partitions) * segments.size, (*own, 1))
            values = xp.broadcast_to(values, (*shape, values.shape[-1]))
        return (
            xp.reshape(values, (-1, partitions * values.shape[-1])),
            xp.reshape(ids, (-1,)),
            shape,
        )

    def _add_at(self, values: Array, ids: Array, size: int) -> Array:
        """Sum the columns of 2-D `values` that share an id."""
        raise NotImplementedError
