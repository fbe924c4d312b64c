"""The first pass over a Dask frame: a cardinality sketch of its rows and its units."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._execution.partitions import task, tree_reduce

# A k-minimum-values sketch keeps this many hashes, and so counts distinct ones to about 2%.
_KEPT = 4096


class Sketch(NamedTuple):
    n_rows: int
    row_hashes: np.ndarray  # the smallest distinct hashes of the table's keys
    unit_hashes: np.ndarray  # and of the labels alone
    heads: list[Any]  # a first row for each set of dtypes that the partitions have

    @property
    def table_length(self) -> int:
        return min(_n_distinct(self.row_hashes), self.n_rows)

    @property
    def n_units(self) -> int:
        return min(_n_distinct(self.unit_hashes), self.n_rows)


def sketch_frame(partitions: Sequence[Any], labels: list[Hashable], keys: list[Hashable]) -> Sketch:
    """Sketch delayed partitions, whose table of counts would have the columns `keys`."""
    sketch = partial(_sketch, labels, keys)
    return tree_reduce([task(sketch, partition) for partition in partitions], _join).compute()


def _sketch(labels: list[Hashable], keys: list[Hashable], partition: Any) -> Sketch:
    from pandas.util import hash_pandas_object

    units = hash_pandas_object(partition[labels], index=False).to_numpy()
    rows = units
    for key in keys:
        if key not in labels:
            own = hash_pandas_object(partition[key], index=False).to_numpy()
            rows = (rows ^ (rows >> 29)) * np.uint64(0x9E3779B97F4A7C15) + own
    heads = [partition.iloc[:1].copy()] if len(partition) else []
    return Sketch(len(partition), _smallest(rows), _smallest(units), heads)


def _join(sketches: list[Sketch]) -> Sketch:
    counts, rows, units, heads = zip(*sketches, strict=True)
    by_types = {tuple(head.dtypes): head for found in heads for head in found}
    rows, units = (_smallest(np.concatenate(hashes)) for hashes in (rows, units))
    return Sketch(sum(counts), rows, units, list(by_types.values()))


def _smallest(hashes: np.ndarray) -> np.ndarray:
    ordered = np.sort(hashes)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]][: _KEPT - 1]])


def _n_distinct(kept: np.ndarray) -> int:
    return len(kept) if len(kept) < _KEPT else (_KEPT - 1) * 2**64 // int(kept[-1])
