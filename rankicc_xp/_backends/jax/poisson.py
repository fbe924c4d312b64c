"""Multinomial counts on a JAX device, at a cost that grows with the root of the draws.

This is Poissonisation, as on the host: Poisson counts, by inversion of tabulated distribution
functions, fall a little short of ``n``, and the rest are drawn one by one. All of it is in
integers, so it is as exact in 32 bits as in 64.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rankicc_xp._backends.base import Backend
from rankicc_xp._backends.jax.threefry import replicate_keys
from rankicc_xp._backends.jax.unchecked import add_rows, take_rows
from rankicc_xp._backends.numpy.multinomial import BITS, poisson_table
from rankicc_xp._typing import Array

# The Poisson total falls short by this many standard deviations, and twice as many single draws
# are made. One replicate in 370 falls outside that range, and is rejected.
_SHORTFALL = 3


class DeviceMultinomial(NamedTuple):
    """Draws as many clusters as there are, with replacement, and counts them by kind."""

    kinds: Array  # (n,) each cluster's kind
    tables: Array  # (2, kinds) the first and the last entry of each kind's table
    bounds: Array  # (entries,) the largest 32-bit number that stands for each entry
    values: Array  # (entries,) its count

    @classmethod
    def of(cls, backend: Backend, kinds: np.ndarray, n_kinds: int) -> DeviceMultinomial:
        clusters, table = np.unique(np.bincount(kinds, minlength=n_kinds), return_inverse=True)
        means = clusters * (1 - _SHORTFALL / math.sqrt(len(kinds)))
        values, bounds = zip(*map(_table, means), strict=True)
        ends = np.cumsum([0, *map(len, values)])
        # A power of two, so that other data seldom compile anew.
        spare = (0, 2 ** int(ends[-1] - 1).bit_length() - ends[-1])
        arrays = (
            kinds.astype(np.int32),
            np.stack([ends[table], ends[table + 1] - 1]).astype(np.int32),
            np.pad(np.concatenate(bounds), spare).astype(np.uint32),
            np.pad(np.concatenate(values), spare).astype(np.int32),
        )
        return cls(*map(backend.from_host, arrays))

    def block(self, backend: Backend, seed: Array, start: int, size: int) -> Array:
        """Return ``(size, kinds)`` counts."""
        return jax.vmap(self._draw)(replicate_keys(seed, start, size))

    def _draw(self, key: Array) -> Array:
        n = len(self.kinds)
        most_short = math.ceil(2 * _SHORTFALL * math.sqrt(n))

        def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
            key, own = jax.random.split(state[0])
            return key, self._poisson(own)

        def rejected(state: tuple[Array, Array]) -> Array:
            return (state[1].sum() > n) | (state[1].sum() < n - most_short)

        key, counts = jax.lax.while_loop(rejected, attempt, (key, jnp.zeros_like(self.tables[0])))
        picks = take_rows(self.kinds, jax.random.randint(key, (most_short,), 0, n, jnp.int32))
        return add_rows(
            counts, picks, (jnp.arange(most_short) < n - counts.sum()).astype(jnp.int32)
        )

    def _poisson(self, key: Array) -> Array:
        bits = jax.random.bits(key, self.tables.shape[1:], jnp.uint32)

        def bisect(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) // 2
            above = bits > take_rows(self.bounds, middle)
            return jnp.where(above, middle + 1, ends[0]), jnp.where(above, ends[1], middle)

        found, _ = jax.lax.while_loop(lambda e: jnp.any(e[0] < e[1]), bisect, tuple(self.tables))
        return take_rows(self.values, found)


def _table(mean: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts that have any chance in 32 bits, and the largest bits that give each."""
    if mean == 0:
        return np.array([0]), np.array([2**32 - 1])
    values, upto = poisson_table(mean)
    upto = upto >> (BITS - 32)
    possible = np.diff(upto, prepend=0) > 0
    return values[possible], upto[possible] - 1
