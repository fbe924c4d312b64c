"""Very many sorted rows in memory, read a slice at a time: where they are, or by a GPU.

The slices are the partitions of a `Partitioned` layout. So no array with an entry for each value is
ever whole, at the price of computing each one again in every pass.
"""

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._backends.base.nvidia import CudaBackend
from rankicc_xp._backends.partitioned import PartitionedBackend
from rankicc_xp._core.layout import Rows, map_factors
from rankicc_xp._core.partitioned import Packed, Partition, Partitioned, PartitionedRidits
from rankicc_xp._core.sample import MANY_ROWS, Arranged
from rankicc_xp._core.scores import Ridits
from rankicc_xp._typing import Array

# Each slice makes an array of all the units, so there are no more slices than rows in a unit.
_FEWEST, _MOST = 4, 64
# The scratch that slices spare.
_BYTES_PER_WHOLE_ROW = 64
# What a pass holds on a GPU: five arrays of units, and these bytes for each row of a partition.
BYTES_PER_UNIT, _BYTES_PER_ROW = 40, 256
# A shorter partition is all overhead. A longer one takes room that more replicates could use.
_SHORTEST, _LONGEST = 2**8, 2**22


def in_slices(backend: Backend, data: Arranged) -> Arranged:
    """Return the same data in a layout that needs less scratch, if they are large enough."""
    rows, score = data.layout, data.score
    if not isinstance(rows, Rows) or not isinstance(score, Ridits) or rows.n_outcomes > 1:
        return data
    count, many = min(rows.cost // rows.units.size, _MOST), rows.cost >= MANY_ROWS
    if isinstance(backend, CudaBackend):  # There, arrays of units cost little time.
        count = max(count, 2 * _FEWEST)
        many = many or _BYTES_PER_WHOLE_ROW * rows.cost > backend.memory_budget()
    elif backend != HOST:
        return data
    if not many or count < _FEWEST:
        return data
    slices = _Slices(backend, rows, score.strata, -(-rows.cost // count))
    layout: Any = Partitioned(slices, slices.length, backend)
    return data._replace(layout=layout, score=PartitionedRidits(slices.strata_of_buckets))


def streamed(backend: PartitionedBackend, data: Arranged) -> Arranged:
    """Pack the rows of one outcome, in slices that fit the backend's GPU. A table stays as is."""
    rows, score = data.layout, data.score
    if not isinstance(rows, Rows) or not isinstance(score, Ridits) or backend.room is None:
        return data
    slices = _Slices(HOST, rows, score.strata, rows_within(backend.room, rows.units.size))
    layout: Any = Partitioned(Packs(map(Packed.of, slices)), slices.length, backend.rows_on)
    return data._replace(layout=layout, score=PartitionedRidits(slices.strata_of_buckets))


def least_room(n_units: int) -> int:
    """Count the bytes that a GPU must have free to take any partitions."""
    return BYTES_PER_UNIT * n_units + _BYTES_PER_ROW * _SHORTEST


def rows_within(room: int, n_units: int) -> int:
    """Choose the length of a partition for a GPU that has `room`."""
    return min(max((room - BYTES_PER_UNIT * n_units) // _BYTES_PER_ROW, _SHORTEST), _LONGEST)


class Packs(list[Packed]):
    """The partitions of rows that are streamed through this process's GPU."""

    def total(self, function: Callable[[Iterable[Packed]], Array]) -> Array:
        return function(self)


class _Slices:
    """Ranges of at most `length` rows. Only a value that has more is split."""

    def __init__(self, backend: Backend, rows: Rows, strata: Segments | None, length: int) -> None:
        self._backend, self._rows, self._strata = backend, rows, strata
        self.length, xp = min(length, rows.cost), HOST.xp

        def value(row: int) -> int:
            return row if rows.ties is None else int(rows.ties.ids[0, row])

        def stratum(value: int) -> int:
            return 0 if strata is None else int(strata.ids[0, value])

        self._of_rows = [slice(*ends) for ends in pairwise(_cuts(value, rows.cost, length))]
        self._of_values = [slice(value(s.start), value(s.stop - 1) + 1) for s in self._of_rows]
        buckets, of_buckets, n_buckets, n_values = [], [], 0, 0
        for span in self._of_values:
            if span.start >= n_values:  # Otherwise it holds more of the last value, and no other.
                of_buckets.append(xp.arange(stratum(span.start), stratum(span.stop - 1) + 1))
                n_buckets += len(of_buckets[-1])
            buckets.append(xp.arange(n_buckets - len(of_buckets[-1]), n_buckets))
            n_values = span.stop
        self._buckets = [Segments(backend.from_host(ids), n_buckets) for ids in buckets]
        ids = backend.from_host(xp.concat(of_buckets)[None, :])
        self.strata_of_buckets = None if strata is None else Segments(ids, strata.size)

    def __iter__(self) -> Iterator[Partition]:
        units, ties = self._rows.units, self._rows.ties
        for rows, values, buckets in zip(
            self._of_rows, self._of_values, self._buckets, strict=True
        ):
            own = map_factors(operator.itemgetter((..., rows)), self._rows)
            own_ties = _from_zero(ties, rows, values.stop - values.start)
            layout = Rows(units._replace(ids=units.ids[:, rows]), own_ties, *own)
            score = Ridits(_from_zero(self._strata, values, buckets.ids.shape[0]))
            yield Partition(layout, score, buckets, self._backend)


def _cuts(value: Callable[[int], int], n_rows: int, length: int) -> Iterator[int]:
    """Bound the slices of rows whose `value` ascends. The parts of a split value hold no other."""
    start, rows = 0, range(n_rows)
    while start < n_rows:
        yield start
        stop = min(start + length, n_rows)
        if start and value(start) == value(start - 1):
            stop = bisect_right(rows, value(start), start, stop, key=value)
        elif stop < n_rows and value(stop) != value(start):
            stop = bisect_left(rows, value(stop), start, stop, key=value)
        start = stop
    yield start


def _from_zero(runs: Segments | None, span: slice, size: int) -> Segments | None:
    return None if runs is None else Segments(runs.ids[:, span] - runs.ids[0, span.start], size)
