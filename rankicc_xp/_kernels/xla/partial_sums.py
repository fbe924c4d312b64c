"""A scatter-add in two stages: long segments get several slots, whose partial sums are then added.

This is privatisation, as in GPU histograms. One slot for a long segment would leave each
fixed-point term few bits, and make the threads of a GPU contend for it.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp

from rankicc_xp._backends.jax.unchecked import count, take_rows
from rankicc_xp._typing import Array

# The terms in a slot, on average and at most about twice as many.
_TERMS = 64


class PartialSums(NamedTuple):
    """Slot ``s`` is the first of segment ``s``. The extra slots follow those of all segments."""

    slots: Array  # (entries,) each entry's slot
    segments: Array  # (extra slots,) their segments, in order and padded
    n_extra: Array  # (segments,) how many extra slots each has

    @classmethod
    def of(cls, ids: Array, size: int) -> PartialSums:
        n_extra = jnp.maximum(count(ids, size) - 1, 0) // _TERMS
        ends = jnp.cumsum(n_extra)
        # A hash of the position spreads the entries evenly, with no need to sort them.
        choices = (take_rows(n_extra, ids) + 1).astype(jnp.uint32)
        pick = (_hashed(jnp.arange(len(ids), dtype=jnp.uint32)) % choices).astype(ids.dtype)
        slots = jnp.where(pick == 0, ids, size + take_rows(ends, ids) - pick)
        return cls(slots, jnp.cumsum(count(ends, len(ids) // _TERMS + 1)), n_extra)

    @property
    def n_slots(self) -> int:
        return self.n_extra.shape[-1] + self.segments.shape[-1]

    def join(self, sums: Array) -> Array:
        """Add up each segment's partial sums: ``(slots, ...) -> (segments, ...)``."""
        first, others = jnp.split(sums, [len(self.n_extra)])
        totals = segmented_cumsum(others, self.segments, jnp.max(self.n_extra))
        last = take_rows(totals, jnp.maximum(jnp.cumsum(self.n_extra) - 1, 0))
        return first + jnp.where(_by_row(self.n_extra > 0, sums), last, 0)


def segmented_cumsum(values: Array, labels: Array, longest: Array | int) -> Array:
    """Take cumulative sums down the first axis, anew for each run of at most `longest` labels.

    This is Hillis and Steele's segmented scan, so the rounding is that of a pairwise sum.
    """
    positions = jnp.arange(len(labels))

    def double(state: tuple[Array, Array]) -> tuple[Array, Array]:
        reach, sums = state
        earlier = jnp.maximum(positions - reach, 0)
        joins = (positions >= reach) & (take_rows(labels, earlier) == labels)
        return 2 * reach, sums + jnp.where(_by_row(joins, sums), take_rows(sums, earlier), 0)

    return jax.lax.while_loop(lambda state: state[0] < longest, double, (1, values))[1]


def _by_row(flags: Array, like: Array) -> Array:
    return jnp.expand_dims(flags, range(1, like.ndim))


def _hashed(numbers: Array) -> Array:
    for multiplier in (0x2C1B3C6D, 0x297A2D39):
        numbers = numbers * multiplier
        numbers = numbers ^ (numbers >> 15)
    return numbers
