"""The splitters of a sample sort, which say which partition each row goes to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Segments
from rankicc_xp._core.codes import runs


class Splitters(NamedTuple):
    """The first stratum and value of each partition but the first: quantiles of a sample.

    A value so common that it is several of them leaves partitions empty between those. Its rows
    go to these in turn, so that no partition grows with the data.
    """

    values: np.ndarray  # their distinct values
    keys: np.ndarray  # (partitions - 1,) ascending, as `_keys` makes them
    strata: np.ndarray  # (partitions - 1,)

    @classmethod
    def of(cls, values: np.ndarray, strata: np.ndarray, n_partitions: int) -> Splitters:
        """Cut a sample, which may be empty, into two or more even parts."""
        if not len(values):
            values, strata = np.zeros(1, values.dtype), np.zeros(1, strata.dtype)
        order = np.lexsort((values, strata))
        chosen = order[np.arange(1, n_partitions) * len(order) // n_partitions]
        distinct, strata = np.unique(values[chosen]), strata[chosen]
        return cls(distinct, _keys(distinct, values[chosen], strata), strata)

    def place(self, values: np.ndarray, strata: np.ndarray, first_turn: int) -> np.ndarray:
        """Return each row's partition."""
        keys = _keys(self.values, values, strata)
        places = np.searchsorted(self.keys, keys, side="right")
        repeats = np.arange(len(self.keys)) - np.searchsorted(self.keys, self.keys)
        if repeats.any():
            common = np.flatnonzero((keys == self.keys[places - 1]) & (repeats[places - 1] > 0))
            turns = first_turn + np.arange(len(common))
            places[common] -= 1 + turns % repeats[places[common] - 1]
        return places

    def buckets(self, n_strata: int) -> tuple[Segments, Segments]:
        """Return the bucket of each cell, and the stratum of each bucket.

        Strata ascend with the partitions, so that of stratum ``s`` in partition ``p`` is cell
        ``p + s``. From one cell to the next, either the partition or the stratum changes.
        """
        borders = np.arange(len(self.keys)) + self.strata
        new_stratum = np.ones(len(self.keys) + n_strata - 1, bool)
        new_stratum[borders] = False
        new_bucket = np.ones_like(new_stratum)
        new_bucket[borders[1:-1]] = self.keys[:-2] != self.keys[2:]
        buckets = runs(HOST, new_bucket)
        return buckets, Segments(HOST.scatter(runs(HOST, new_stratum).ids, buckets), n_strata)


def _keys(distinct: np.ndarray, values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Make integers that compare with a splitter's as the stratum, and then the value, does."""
    below = np.searchsorted(distinct, values)
    equal = distinct.take(below, mode="clip") == values
    return strata * np.int64(2 * len(distinct) + 1) + 2 * below + equal
