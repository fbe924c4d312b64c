"""Multinomial counts on the host, several times faster than NumPy's own samplers give them.

Independent Poisson counts are multinomial given their total. So draw Poisson counts that fall a
little short of ``n``, from tables that every replicate shares, and draw the rest one by one.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

# A key packs a probability into its low BITS bits, and the number of its table into those above.
BITS = 44
# So many leading bits index a guide table, which nearly always finds the entry to within one.
_GUIDE_BITS = 8
_BUCKET_SHIFT = BITS - _GUIDE_BITS
# Standard deviations by which the Poisson total falls short. It still overshoots 2% of the time.
_SHORTFALL = 2
# With fewer clusters than this, counting single draws is as fast.
MANY = 2**15
# In a table by leading bits: these 16 bits do not determine the count.
UNSURE = 255


def count_draws(stream: np.random.SeedSequence, shape: tuple[int, int]) -> np.ndarray:
    """Draw as many clusters as there are for each row, and count them in the narrowest type."""
    rng, (rows, n) = np.random.default_rng(stream), shape
    if n >= MANY:
        return np.stack([_count_many(rng, n) for _ in range(rows)])
    cells = rng.integers(n, size=shape) + n * np.arange(rows)[:, None]
    counts = np.bincount(cells.reshape(-1), minlength=rows * n)
    return counts.astype(np.min_scalar_type(counts.max())).reshape(shape)


def _count_many(rng: np.random.Generator, n: int) -> np.ndarray:
    """Sixteen random bits settle nearly every cluster's Poisson count. The others draw more."""
    bounds, by_leading_bits = table_for_one_cluster(n)
    lacking = -1
    while lacking < 0:
        leading = rng.bit_generator.random_raw(-(-n // 4)).view(np.uint16)[:n]
        counts = by_leading_bits.take(leading, mode="wrap")  # Skips the check of bounds.
        unsure = np.flatnonzero(counts == UNSURE)
        keys = leading[unsure].astype(np.int64) << (BITS - 16)
        keys += rng.integers(2 ** (BITS - 16), size=len(keys))
        counts[unsure] = np.searchsorted(bounds, keys, side="right")
        lacking = n - int(counts.sum(dtype=np.min_scalar_type(2 * n)))
    # A count passes 255 with a chance below 1e-500.
    np.add.at(counts, rng.integers(n, size=lacking), np.uint8(1))
    return counts


@functools.lru_cache(maxsize=8)
def table_for_one_cluster(n: int) -> tuple[np.ndarray, np.ndarray]:
    _, bounds = poisson_table(1 - _SHORTFALL / math.sqrt(n))
    edges = np.arange(2**16 + 1) << (BITS - 16)
    least, most = (np.searchsorted(bounds, keys, "right") for keys in (edges[:-1], edges[1:] - 1))
    return bounds, np.where(least == most, least, UNSURE).astype(np.uint8)


class _PoissonTables(NamedTuple):
    """Inverse distribution functions, one for each distinct mean, laid end to end."""

    first_keys: np.ndarray  # (kinds,) where each kind's table starts
    bounds: np.ndarray  # the key at which each entry ends
    values: np.ndarray  # the count that each entry stands for
    guide: np.ndarray  # the entry that holds the first key of each bucket

    @classmethod
    def of(cls, means: np.ndarray) -> _PoissonTables:
        distinct, table = np.unique(means, return_inverse=True)
        values, bounds = zip(*map(poisson_table, distinct), strict=True)
        keys = np.concatenate([part + (index << BITS) for index, part in enumerate(bounds)])
        buckets = np.arange(len(distinct) << _GUIDE_BITS) << _BUCKET_SHIFT
        guide = np.searchsorted(keys, buckets, side="right")
        return cls(table << BITS, keys, np.concatenate(values), guide)

    def draw(self, rng: np.random.Generator, rows: int) -> np.ndarray:
        keys = rng.bit_generator.random_raw((rows, len(self.first_keys))) >> np.uint64(64 - BITS)
        keys = (keys.view(np.int64) + self.first_keys).ravel()
        entries = self.guide.take(keys >> _BUCKET_SHIFT)
        entries += self.bounds.take(entries) <= keys
        further = np.flatnonzero(self.bounds.take(entries) <= keys)
        entries[further] = np.searchsorted(self.bounds, keys[further], side="right")
        return self.values.take(entries).reshape(rows, -1)


class Multinomial(NamedTuple):
    """Draws as many clusters as there are, with replacement, and counts them by kind."""

    clusters: np.ndarray  # (kinds,) how many there are of each
    kinds: np.ndarray | None  # (n,) each cluster's kind; None where NumPy's sampler is faster
    tables: _PoissonTables | None

    @classmethod
    def of(cls, kinds: np.ndarray) -> Multinomial:
        clusters, root = np.bincount(kinds), math.sqrt(len(kinds))
        if 4 * len(clusters) < root or root <= _SHORTFALL:
            return cls(clusters, None, None)
        narrow = kinds.astype(np.min_scalar_type(len(clusters)))
        return cls(clusters, narrow, _PoissonTables.of(clusters * (1 - _SHORTFALL / root)))

    def draw(self, rng: np.random.Generator, rows: int) -> np.ndarray:
        """Return ``(rows, kinds)`` counts."""
        n, width = self.clusters.sum(), len(self.clusters)
        if self.kinds is None or self.tables is None:
            return rng.multinomial(n, self.clusters / n, size=rows)
        counts = self.tables.draw(rng, rows)
        lacking = n - counts.sum(axis=1)
        cells = np.repeat(width * np.arange(rows), np.maximum(lacking, 0))
        cells += self.kinds.take(rng.integers(n, size=len(cells)))
        counts += np.bincount(cells, minlength=counts.size).reshape(counts.shape)
        overshot = np.flatnonzero(lacking < 0)
        counts[overshot] = rng.multinomial(n, self.clusters / n, size=len(overshot))
        return counts


def poisson_table(mean: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts that have any chance in `BITS` bits, and their distribution function."""
    reach = 9 * math.sqrt(mean) + 20
    values = np.arange(max(0, math.floor(mean - reach)), math.ceil(mean + reach))
    logs = np.cumsum(np.r_[0.0, np.log(mean / values[1:])])
    upto = np.cumsum(np.exp(logs - logs.max()))
    return values, np.rint(upto / upto[-1] * 2**BITS).astype(np.int64)
