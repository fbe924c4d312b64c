"""The sorted rows of one outcome in chunks, and the sums within a chunk for many replicates.

Shapes: ``K`` chunks of ``C`` rows, and ``R`` replicates, which always come last. A *run* is the
rows of one value, or of one stratum. A chunk's *head* and *tail* are its first and last run,
which may reach into other chunks.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from rankicc_xp._backends import Backend
from rankicc_xp._backends.jax.unchecked import take_rows
from rankicc_xp._kernels.xla.partial_sums import segmented_cumsum
from rankicc_xp._typing import Array

# Rows that one triangular product accumulates. A chunk is a power of two, and no shorter.
GROUP = 16


def in_chunks(values: Array, length: int, mode: str = "constant") -> Array:
    """``(N,) -> (K, C)``, padded with zeros or, in mode "edge", with the last entry."""
    return jnp.pad(values, (0, -len(values) % length), mode).reshape(-1, length)


class Runs(NamedTuple):
    """Where each row's run starts and stops in its chunk: ``(K, C)``, or ``(C,)`` in a scan."""

    start: Array
    stop: Array
    head: Array  # (K,) the label of the chunk's first run
    tail: Array

    @classmethod
    def of(cls, labels: Array) -> Runs:
        length, changes = labels.shape[1], labels[:, 1:] != labels[:, :-1]
        borders = jnp.arange(1, length)
        starts = jnp.pad(jnp.where(changes, borders, 0), [(0, 0), (1, 0)])
        stops = jnp.pad(
            jnp.where(changes, borders, length), [(0, 0), (0, 1)], constant_values=length
        )
        start, stop = jax.lax.cummax(starts, 1), jax.lax.cummin(stops, 1, reverse=True)
        return cls(start, stop, labels[:, 0], labels[:, -1])

    @property
    def ends(self) -> list[Array]:
        """Mark the rows of the head, and those of the tail."""
        return [self.start == 0, self.stop == self.stop.shape[-1]]

    def carries(self, in_head: Array, in_tail: Array) -> tuple[Array, Array]:
        """Find the weight of each head before its chunk, and of each tail after it: ``(K, R)``."""
        n_chunks, continues = len(in_head), (self.head[1:] == self.tail[:-1])[:, None]
        before = segmented_cumsum(in_tail, self.tail, n_chunks)[:-1]
        after = segmented_cumsum(in_head[::-1], self.head[::-1], n_chunks)[::-1][1:]
        before, after = (jnp.where(continues, part, 0) for part in (before, after))
        return jnp.pad(before, [(1, 0), (0, 0)]), jnp.pad(after, [(0, 1), (0, 0)])

    def bounds(self, upto: Array, before: Array, after: Array) -> tuple[Array, Array]:
        """Return the weight from the chunk's start to the start, and the end, of each row's run."""
        edges = jnp.concat([-before[None], upto[:-1], upto[-1:] + after])
        return take_rows(edges, self.start), take_rows(edges, self.stop)

    def midpoints(
        self, backend: Backend, weights: Array, copies: Array, before: Array, after: Array
    ) -> Array:
        """Return the sum of the two `bounds`, with no gather for each row.

        One product compares the rows of a group. Only its first and last run need more.
        """
        starts, stops = self.start.reshape(-1, GROUP), self.stop.reshape(-1, GROUP)
        weights, groups = weights.reshape(-1, 1, GROUP), copies.reshape(len(starts), GROUP, -1)
        head, tail = starts == starts[:, :1], starts == starts[:, -1:]
        signs = jnp.sign(starts[:, :, None] - starts[:, None, :])
        marks = jnp.stack([jnp.ones_like(head), head, tail], axis=1)
        within = backend.matmul(signs * weights, groups)
        total, in_head, in_tail = jnp.unstack(backend.matmul(marks * weights, groups), axis=1)
        upto = blocked_cumsum(backend, total, None)

        # The weight of the group's first run in earlier groups, and of its last in later ones.
        own, below = jnp.arange(len(starts))[:, None], upto - total
        first, last = starts[:, :1] // GROUP, (stops[:, -1:] - 1) // GROUP
        earlier = jnp.where(first < own, below - take_rows(upto - in_tail, first[:, 0]), 0)
        later = jnp.where(last > own, take_rows(below + in_head, last[:, 0]) - upto, 0)
        earlier = earlier + (starts[:, :1] == 0) * before
        later = later + (stops[:, -1:] == len(copies)) * after
        ends = tail[..., None] * later[:, None] - head[..., None] * earlier[:, None]
        return (within + (below + upto)[:, None] + ends).reshape(copies.shape)


def blocked_cumsum(backend: Backend, values: Array, labels: Array | None) -> Array:
    """Take cumulative sums down the rows, anew wherever the sorted `labels` change.

    A blocked scan, by products with triangular matrices, is several times faster than XLA's own.
    """
    size = min(GROUP, len(values))
    groups = values.reshape(-1, size, values.shape[-1])
    triangles = jnp.broadcast_to(jnp.tri(size, dtype=values.dtype), (len(groups), size, size))
    if labels is not None:
        labels = labels.reshape(-1, size)
        triangles = triangles * (labels[:, :, None] == labels[:, None, :])
    within = backend.matmul(triangles, groups)
    if len(groups) == 1:
        return within[0]
    totals = blocked_cumsum(backend, within[:, -1], None if labels is None else labels[:, -1])
    before = jnp.pad(totals[:-1], [(1, 0), (0, 0)])[:, None]
    if labels is not None:
        before = before * (labels == jnp.roll(labels[:, -1:], 1))[..., None]
    return (within + before).reshape(values.shape)


def counts_reader(backend: Backend, counts: Array) -> Callable[[Array], Array]:
    """Return a function that gives ``(C,)`` units their ``(C, R)`` multiplicities."""
    if counts.dtype != jnp.uint8 or counts.shape[-1] % 4:
        return lambda units: backend.as_real(take_rows(counts, units))
    words = counts.view(jnp.uint32)  # XLA gathers these several times faster than single bytes.
    return lambda units: backend.as_real(take_rows(words, units).view(jnp.uint8))
