"""The arrangements of a randomisation test: items trade labels within their blocks.

Items are clusters or rows. Each source gives any run of arrangements as ``(size, items)`` indices:
item ``j`` takes the label of the item that entry ``j`` names. Items of one kind have one label, so
arrangements that only exchange those count as one.
"""

import itertools
import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.codes import Nesting, nest
from rankicc_xp._typing import Array

# More arrangements than this are never listed, so their number need not be known.
_COUNTLESS = 2.0**62


class Arrangements(Protocol):
    def block(self, backend: Backend, start: int, size: int) -> Array: ...


class Shuffled(NamedTuple):
    """Independent, uniformly random arrangements."""

    seed: Any
    members: Array  # (items,) in order of block
    blocks: Array  # (items,) the block of each member
    places: Array  # (items,) where each item is among the members

    @classmethod
    def of(cls, seed: Any, blocks: np.ndarray) -> "Shuffled":
        members = np.argsort(blocks, stable=True)
        return cls(seed, members, blocks[members], np.argsort(members))

    def block(self, backend: Backend, start: int, size: int) -> Array:
        xp, n = backend.xp, self.members.shape[0]
        keys = backend.draw_uniform(self.seed, start, size, n)
        if backend.real == xp.float64:
            _, order = backend.sort_with_order(backend.as_real(self.blocks) + keys / 2)
        else:  # A float32 has no room for both keys.
            _, order = backend.sort_with_order(keys)
            _, again = backend.sort_with_order(
                backend.take(self.blocks, Segments(order, n)), stable=True
            )
            order = xp.take_along_axis(order, again, axis=-1)
        return backend.take(self.members, Segments(xp.take(order, self.places, axis=-1), n))


class Enumerated(NamedTuple):
    """Every arrangement once. Its number has a digit for each block, which picks a table's row."""

    tables: Array  # each block's ``(counts, sizes)`` table of items, flattened and joined
    offsets: Array  # (items,) where the item's column starts; and of its block:
    sizes: Array
    counts: Array
    strides: Array  # the value of its digit

    @classmethod
    def of(cls, blocks: np.ndarray, kinds: np.ndarray) -> "Enumerated":
        n, cells = len(blocks), nest(HOST, (blocks, kinds))
        tables, stride, length = [np.arange(n, dtype=np.int32)], 1, n
        offsets, sizes, counts, strides = np.arange(n), *np.ones((3, n), np.int64)
        for block in _free_blocks(cells):
            items = np.flatnonzero(cells.parents[0].ids[cells.units.ids] == block)
            items = items[np.argsort(kinds[items], stable=True)].astype(np.int32)
            table = items[_table(np.unique(kinds[items], return_counts=True)[1].tolist())]
            offsets[items], strides[items] = length + np.arange(len(items)), stride
            counts[items], sizes[items] = table.shape
            tables.append(table.ravel())
            stride, length = stride * len(table), length + table.size
        return cls(np.concatenate(tables), offsets, sizes, counts, strides)

    def block(self, backend: Backend, start: int, size: int) -> Array:
        digits = (start + backend.arange(size))[:, None] // self.strides % self.counts
        entries = Segments(self.offsets + digits * self.sizes, self.tables.shape[0])
        return backend.as_integer(backend.take(self.tables, entries))


def count_arrangements(blocks: np.ndarray, kinds: np.ndarray) -> float:
    """Multiply the blocks' multinomial coefficients. Beyond all listing, return infinity."""
    cells, count = nest(HOST, (blocks, kinds)), 1
    sizes = np.bincount(cells.units.ids)
    for block in _free_blocks(cells):
        own = sizes[cells.parents[0].ids == block].tolist()
        for size, so_far in zip(own, itertools.accumulate(own), strict=True):
            # Choosing 64 of twice as many is countless already.
            count *= math.comb(so_far, min(size, so_far - size, 64))
            if count > _COUNTLESS:
                return math.inf
    return count


def _free_blocks(cells: Nesting) -> np.ndarray:
    return np.flatnonzero(np.bincount(cells.parents[0].ids) > 1)


def _table(sizes: list[int]) -> np.ndarray:
    """List the arrangements of one block, whose items are in order of kind."""
    n = sum(sizes)
    places = np.arange(n, dtype=np.min_scalar_type(n))[None, :]
    for size, done in zip(sizes[:-1], itertools.accumulate([0, *sizes]), strict=False):
        # This kind chooses among the places that are left.
        choices = itertools.combinations(range(n - done), size)
        chosen = np.fromiter(itertools.chain.from_iterable(choices), places.dtype)
        left = np.ones((len(chosen) // size, n - done), bool)
        np.put_along_axis(left, chosen.reshape(-1, size), False, axis=-1)
        rest = places[:, done:][:, np.argsort(left, axis=-1, stable=True)].reshape(-1, n - done)
        places = np.hstack([np.repeat(places[:, :done], len(left), axis=0), rest])
    return np.argsort(places, axis=-1, stable=True)
