"""Very many sorted rows in the host's memory, read a slice at a time: there, or by a GPU.

The slices are the partitions of a `Partitioned` layout. So no array with an entry for each value is
ever whole, at the price of computing each one again in every pass.
"""

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._backends.partitioned import PartitionedBackend
from rankicc_xp._core.layout import Rows, map_factors
from rankicc_xp._core.partitioned import Packed, Partition, Partitioned, PartitionedRidits
from rankicc_xp._core.sample import MANY_ROWS, Arranged
from rankicc_xp._core.scores import Ridits
from rankicc_xp._typing import Array

# Each slice makes an array of all the units, so there are no more slices than rows in a unit.
_FEWEST, _MOST = 4, 64
# What a pass holds on a GPU: five arrays of units, and these bytes for each row of a partition.
BYTES_PER_UNIT, _BYTES_PER_ROW = 40, 256
# A shorter partition is all overhead. A longer one takes room that more replicates could use.
_SHORTEST, _LONGEST = 2**8, 2**22


def in_slices(backend: Backend, data: Arranged) -> Arranged:
    """Return the same data in a layout that needs less scratch, if they are large enough."""
    rows, score = data.layout, data.score
    if backend != HOST or not isinstance(rows, Rows) or not isinstance(score, Ridits):
        return data
    count = min(rows.cost // rows.units.size, _MOST)
    if rows.cost < MANY_ROWS or rows.n_outcomes > 1 or count < _FEWEST:
        return data
    slices = _Slices(rows, score.strata, -(-rows.cost // count))
    layout: Any = Partitioned(slices, slices.length)
    return data._replace(layout=layout, score=PartitionedRidits(slices.strata_of_buckets))


def streamed(backend: PartitionedBackend, data: Arranged) -> Arranged:
    """Pack the rows of one outcome, in slices that fit the backend's GPU. A table stays as is."""
    rows, score = data.layout, data.score
    if not isinstance(rows, Rows) or not isinstance(score, Ridits) or backend.room is None:
        return data
    slices = _Slices(rows, score.strata, rows_within(backend.room, rows.units.size))
    layout: Any = Partitioned(Packs(map(Packed.of, slices)), slices.length, backend.rows_on)
    return data._replace(layout=layout, score=PartitionedRidits(slices.strata_of_buckets))


def least_room(n_units: int) -> int:
    """Count the bytes that a GPU must have free to take any partitions."""
    return BYTES_PER_UNIT * n_units + _BYTES_PER_ROW * _SHORTEST


def rows_within(room: int, n_units: int) -> int:
    """Choose the length of a partition for a GPU that has `room`."""
    return min((room - BYTES_PER_UNIT * n_units) // _BYTES_PER_ROW, _LONGEST)


class Packs(list[Packed]):
    """The partitions of rows that are streamed through this process's GPU."""

    def total(self, function: Callable[[Iterable[Packed]], Array]) -> Array:
        return function(self)


class _Slices:
    """Ranges of at most `length` rows. Only a value that has more is split."""

    def __init__(self, rows: Rows, strata: Segments | None, length: int) -> None:
        self._rows, self._strata, self.length = rows, strata, min(length, rows.cost)
        values = range(rows.cost) if rows.ties is None else rows.ties.ids[0, :]
        self._of_rows = [slice(*ends) for ends in pairwise(_cuts(values, length))]
        self._of_values = [slice(values[s.start], values[s.stop - 1] + 1) for s in self._of_rows]

        xp = HOST.xp
        buckets, of_buckets, n_buckets, n_values = [], [], 0, 0
        for span in self._of_values:
            first, last = (0, 0) if strata is None else strata.ids[0, [span.start, span.stop - 1]]
            if span.start >= n_values:  # Otherwise it holds more of the last value, and no other.
                of_buckets.append(xp.arange(first, last + 1))
                n_buckets += len(of_buckets[-1])
            buckets.append(xp.arange(n_buckets - len(of_buckets[-1]), n_buckets))
            n_values = span.stop
        self._buckets = [Segments(ids, n_buckets) for ids in buckets]
        self.strata_of_buckets = strata and Segments(xp.concat(of_buckets)[None, :], strata.size)

    def total(self, function: Callable[[Iterable[Partition]], Array]) -> Array:
        return function(self)

    def __iter__(self) -> Iterator[Partition]:
        units, ties = self._rows.units, self._rows.ties
        for rows, values, buckets in zip(
            self._of_rows, self._of_values, self._buckets, strict=True
        ):
            own = map_factors(operator.itemgetter((..., rows)), self._rows)
            layout = Rows(units._replace(ids=units.ids[:, rows]), _from_zero(ties, rows), *own)
            yield Partition(layout, Ridits(_from_zero(self._strata, values)), buckets)


def _cuts(values: Any, length: int) -> Iterator[int]:
    """Bound the slices of rows whose `values` ascend. The parts of a split value hold no other."""
    start = 0
    while start < len(values):
        yield start
        stop = min(start + length, len(values))
        if start and values[start] == values[start - 1]:
            stop = bisect_right(values, values[start], start, stop)
        elif stop < len(values) and values[stop] != values[start]:
            stop = bisect_left(values, values[stop], start, stop)
        start = stop
    yield start


def _from_zero(runs: Segments | None, span: slice) -> Segments | None:
    if runs is None:
        return None
    ids = runs.ids[:, span] - runs.ids[0, span.start]
    return Segments(ids, int(ids[0, -1]) + 1)
