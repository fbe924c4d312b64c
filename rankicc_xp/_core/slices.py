"""Very many sorted rows in memory, read a slice at a time.

The slices are the partitions of a `Partitioned` layout. So no array with an entry for each value is
ever whole, at the price of computing each one again in every pass.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from typing import Any

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.layout import Rows
from rankicc_xp._core.partitioned import Partition, Partitioned, PartitionedRidits
from rankicc_xp._core.sample import MANY_ROWS, Arranged
from rankicc_xp._core.scores import Ridits
from rankicc_xp._typing import Array

# Each slice makes an array of all the units, so there are no more slices than rows in a unit.
_FEWEST, _MOST = 4, 64


def in_slices(backend: Backend, data: Arranged) -> Arranged:
    """Return the same data in a layout that needs less scratch, if they are large enough."""
    rows, score = data.layout, data.score
    if backend != HOST or not isinstance(rows, Rows) or not isinstance(score, Ridits):
        return data
    count = min(rows.cost // rows.units.size, _MOST)
    if rows.cost < MANY_ROWS or rows.n_outcomes > 1 or count < _FEWEST:
        return data
    slices = _Slices(rows, score.strata, count)
    layout: Any = Partitioned(slices, rows.cost // count)
    return data._replace(layout=layout, score=PartitionedRidits(slices.strata_of_buckets))


class _Slices:
    """Ranges of rows that split no value. What each holds of a stratum is one bucket."""

    def __init__(self, rows: Rows, strata: Segments | None, count: int) -> None:
        self._rows, self._strata = rows, strata
        starts = values = [index * rows.cost // count for index in range(count)]
        xp, n_values = HOST.xp, rows.cost
        if rows.ties is not None:
            ties, n_values = rows.ties.ids[0, :], rows.ties.size
            values = sorted({int(ties[start]) for start in starts})
            starts = [bisect_left(ties, value) for value in values]
        self._of_rows = [slice(*ends) for ends in pairwise([*starts, rows.cost])]
        self._of_values = [slice(*ends) for ends in pairwise([*values, n_values])]

        self.strata_of_buckets, n_cells = None, [1] * len(starts)
        if strata is not None:
            spans = (strata.ids[0, span] for span in self._of_values)
            cells = [xp.arange(ids[0], ids[-1] + 1) for ids in spans]
            self.strata_of_buckets = Segments(xp.concat(cells)[None, :], strata.size)
            n_cells = [len(own) for own in cells]
        ends = [0, *accumulate(n_cells)]
        self._buckets = [Segments(xp.arange(*span), ends[-1]) for span in pairwise(ends)]

    def total(self, function: Callable[[Partition], Array]) -> Array:
        whole = 0
        for part in self._parts():
            whole += function(part)
        return whole

    def _parts(self) -> Iterator[Partition]:
        units, ties, *factors = self._rows
        for rows, values, buckets in zip(
            self._of_rows, self._of_values, self._buckets, strict=True
        ):
            own = (None if factor is None else factor[:, rows] for factor in factors)
            own_units = units._replace(ids=units.ids[:, rows])
            layout = Rows(own_units, _from_zero(ties, rows), *own)
            yield Partition(layout, Ridits(_from_zero(self._strata, values)), buckets)


def _from_zero(runs: Segments | None, span: slice) -> Segments | None:
    if runs is None:
        return None
    ids = runs.ids[:, span] - runs.ids[0, span.start]
    return Segments(ids, int(ids[0, -1]) + 1)
