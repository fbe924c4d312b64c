"""The first pass over a Dask frame: how long its table of counts would be."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._execution.partitions import apply, compute, joined, shared

# The least of some hashes tell how many distinct ones there are. This many do so to about 2%.
_KEPT = 4096


class Survey(NamedTuple):
    n_rows: int
    row_hashes: np.ndarray  # the least of the distinct hashes of the table's keys
    unit_hashes: np.ndarray  # and of the labels alone
    heads: list[Any]  # a first row for each set of dtypes that the partitions have

    @property
    def table_length(self) -> int:
        return min(_n_distinct(self.row_hashes), self.n_rows)

    @property
    def n_units(self) -> int:
        return min(_n_distinct(self.unit_hashes), self.n_rows)


def take_survey(partitions: Sequence[Any], labels: list[Hashable], keys: list[Hashable]) -> Survey:
    """Survey delayed partitions, whose table of counts would have the columns `keys`."""
    look = shared(partial(_look, labels, keys))
    return compute(joined([apply(look, partition) for partition in partitions], _join))[0]


def _look(labels: list[Hashable], keys: list[Hashable], partition: Any) -> Survey:
    from pandas.util import hash_pandas_object

    units = hash_pandas_object(partition[labels], index=False).to_numpy()
    rows = units
    for key in keys:
        if key not in labels:
            own = hash_pandas_object(partition[key], index=False).to_numpy()
            rows = (rows ^ (rows >> 29)) * np.uint64(0x9E3779B97F4A7C15) + own
    heads = [partition.iloc[:1].copy()] if len(partition) else []
    return Survey(len(partition), _least(rows), _least(units), heads)


def _join(surveys: list[Survey]) -> Survey:
    counts, rows, units, heads = zip(*surveys, strict=True)
    by_types = {tuple(head.dtypes): head for found in heads for head in found}
    least = (_least(np.concatenate(hashes)) for hashes in (rows, units))
    return Survey(sum(counts), next(least), next(least), list(by_types.values()))


def _least(hashes: np.ndarray) -> np.ndarray:
    ordered = np.sort(hashes)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]][: _KEPT - 1]])


def _n_distinct(least: np.ndarray) -> int:
    return len(least) if len(least) < _KEPT else (_KEPT - 1) * 2**64 // int(least[-1])
