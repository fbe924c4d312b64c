"""Long segments cut into short pieces, so that no slot of a scatter takes many additions.

A crowded slot leaves each term few digits, and makes the threads of a GPU queue for it.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp

from rankicc_xp._backends.jax.unchecked import count, take_rows
from rankicc_xp._typing import Array

# The entries in a piece, on average and at most about twice as many.
_PIECE = 64


class Pieces(NamedTuple):
    """Slot ``s`` is the first piece of segment ``s``. The further pieces follow them all."""

    slots: Array  # (entries,) each entry's piece
    owners: Array  # (further pieces,) their segments, in order and padded
    further: Array  # (segments,) how many each has

    @classmethod
    def of(cls, ids: Array, size: int) -> Pieces:
        further = jnp.maximum(count(ids, size) - 1, 0) // _PIECE
        ends = jnp.cumsum(further)
        # A hash of the position deals the entries out evenly, with no need to sort them.
        choices = (take_rows(further, ids) + 1).astype(jnp.uint32)
        pick = (_hashed(jnp.arange(len(ids), dtype=jnp.uint32)) % choices).astype(ids.dtype)
        slots = jnp.where(pick == 0, ids, size + take_rows(ends, ids) - pick)
        return cls(slots, jnp.cumsum(count(ends, len(ids) // _PIECE + 1)), further)

    @property
    def n_slots(self) -> int:
        return self.further.shape[-1] + self.owners.shape[-1]

    def join(self, sums: Array) -> Array:
        """Add up each segment's pieces: ``(slots, ...) -> (segments, ...)``."""
        first, others = jnp.split(sums, [len(self.further)])
        totals = accumulate_runs(others, self.owners, jnp.max(self.further))
        last = take_rows(totals, jnp.maximum(jnp.cumsum(self.further) - 1, 0))
        return first + jnp.where(_by_row(self.further > 0, sums), last, 0)


def accumulate_runs(values: Array, labels: Array, longest: Array | int) -> Array:
    """Take cumulative sums down the first axis, anew for each run of at most `longest` labels.

    The reach doubles with each step, so the rounding is that of a pairwise sum.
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
