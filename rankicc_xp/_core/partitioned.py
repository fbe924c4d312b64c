"""A layout for rows that lie elsewhere, sorted into partitions with a layout of their own each.

The estimator runs on it unchanged. An array of values is then a lazy expression, which each
partition evaluates when a sum is wanted. So only arrays of units travel.

A *cell* is what one partition holds of one stratum. A *bucket*, as in a sample sort, is a cell or
else all the cells that share one very common value. Buckets are in order, so their masses have
ridits just as values do.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial, partialmethod
from typing import Any, NamedTuple

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import total
from rankicc_xp._core.layout import Factor, Rows
from rankicc_xp._core.sample import Arranged
from rankicc_xp._core.scores import Ridits
from rankicc_xp._typing import Array


class Partition(NamedTuple):
    layout: Rows
    score: Ridits  # among its own rows
    buckets: Segments  # (cells,) the bucket of each of its strata, or of all its rows


class PerValue:
    """The ``(..., 1, values)`` array that ``function(part, *arguments)`` is on each partition."""

    __array_ufunc__ = None  # so that an array leaves its operators to this class

    def __init__(self, function: Callable[..., Array], *arguments: Any, parts: Any = None) -> None:
        self.function, self.arguments = function, arguments
        inherited = (argument.parts for argument in arguments if isinstance(argument, PerValue))
        self.parts: Any = parts or next(inherited, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return PerValue, (self.function, *self.arguments)  # A worker needs no `parts`.

    def summed(self, within: Callable[[Partition, Array], Array]) -> Array:
        """Reduce the array `within` each partition, and add up the results: one pass."""
        return self.parts.total(PerValue(within, self).on)

    def on(self, part: Partition, known: dict[int, Array] | None = None) -> Array:
        """Evaluate the expression. Arithmetic is cheap to repeat, and so is not kept."""
        known = {} if known is None else known
        if id(self) in known:
            return known[id(self)]
        arguments = (a.on(part, known) if isinstance(a, PerValue) else a for a in self.arguments)
        values = self.function(part, *arguments)
        if self.function is not _entrywise:
            known[id(self)] = values
        return values

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is HOST.xp.sum and options == {"axis": -1}:
            return self.summed(_total)[..., 0]
        return PerValue(_where, *arguments) if function is HOST.xp.where else NotImplemented

    def _with(self, operation: Callable[[Any, Any], Array], other: Any) -> PerValue:
        return PerValue(_entrywise, operation, self, other)

    __add__ = __radd__ = partialmethod(_with, operator.add)
    __mul__ = __rmul__ = partialmethod(_with, operator.mul)
    __sub__ = partialmethod(_with, operator.sub)
    __truediv__ = partialmethod(_with, operator.truediv)
    __lt__ = partialmethod(_with, operator.lt)
    __gt__ = partialmethod(_with, operator.gt)
    __and__ = partialmethod(_with, operator.and_)
    __eq__ = __bool__ = None  # type: ignore[assignment]  # Python's defaults would be wrong.


class Partitioned(NamedTuple):
    """The rows of one outcome, as `Partition`s in order of stratum and value."""

    parts: Any  # Dask's `Partitions`, or anything else with their `total`
    cost: int  # as in `Rows`, for one partition

    @property
    def n_outcomes(self) -> int:
        return 1

    def by_value(self, backend: Backend, per_unit: Array, factor: Factor = "frequency") -> Array:
        return PerValue(_by_value, per_unit, factor, parts=self.parts)

    def by_unit(self, backend: Backend, per_value: Array, factor: Factor = "frequency") -> Array:
        return per_value.summed(partial(_by_unit, factor=factor))


class PartitionedRidits(Ridits):
    """A value's ridit is that within its cell plus that of its bucket, which has the `strata`."""

    def ridits(self, backend: Backend, masses: Array) -> Array:
        offsets = Ridits(self.strata).ridits(backend, masses.summed(_by_bucket))
        return PerValue(_ridits, masses, offsets)

    def totals(self, backend: Backend, masses: Array) -> Array:
        totals = Ridits(self.strata).totals(backend, masses.summed(_by_bucket))
        return PerValue(_of_buckets, totals, parts=masses.parts)


class Unsorted:
    """Stands for the ``(B, N)`` outcomes of a `Sample`. Its `sorter` arranges one at a time."""

    def __init__(self, sorter: Any, numbers: range) -> None:
        self.sorter, self._numbers, self.shape = sorter, numbers, (len(numbers), sorter.n_rows)

    def __getitem__(self, index: tuple[slice, Any]) -> Unsorted:
        return Unsorted(self.sorter, self._numbers[index[0]])

    def arrange(self) -> Arranged:
        (number,) = self._numbers
        return self.sorter.sort(number)


def _entrywise(
    part: Partition, operation: Callable[[Any, Any], Array], left: Any, right: Any
) -> Array:
    return operation(left, right)


def _where(part: Partition, *arguments: Any) -> Array:
    return HOST.xp.where(*arguments)


def _by_value(part: Partition, per_unit: Array, factor: Factor) -> Array:
    return part.layout.by_value(HOST, per_unit, factor=factor)


def _by_unit(part: Partition, per_value: Array, factor: Factor) -> Array:
    return part.layout.by_unit(HOST, per_value, factor=factor)


def _total(part: Partition, per_value: Array) -> Array:
    return total(HOST.xp, per_value)


def _by_bucket(part: Partition, per_value: Array) -> Array:
    strata = part.score.strata
    by_cell = _total(part, per_value) if strata is None else HOST.segment_sum(per_value, strata)
    return HOST.segment_sum(by_cell, part.buckets)


def _of_buckets(part: Partition, per_bucket: Array) -> Array:
    per_cell, strata = HOST.take(per_bucket, part.buckets), part.score.strata
    return per_cell if strata is None else HOST.take(per_cell, strata)


def _ridits(part: Partition, masses: Array, offsets: Array) -> Array:
    return part.score.ridits(HOST, masses) + _of_buckets(part, offsets)
