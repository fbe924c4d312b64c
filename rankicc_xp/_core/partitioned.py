"""A layout for rows that lie elsewhere, sorted into partitions with a layout of their own each.

The estimator runs on it unchanged. An array of values is then a formula, which each partition works
out for its own values when a sum is wanted. So only arrays of units travel.

A *cell* is what one partition holds of one stratum. A *band* is a cell, or else all the cells that
share one very common value. Bands are in order, so their masses have ridits just as values do.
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


class Part(NamedTuple):
    """One partition."""

    layout: Rows
    score: Ridits  # among its own rows
    bands: Segments  # (cells,) the band of each of its strata, or of all its rows


class PerValue:
    """The ``(..., 1, values)`` array that ``function(part, *arguments)`` is on each partition."""

    __array_ufunc__ = None  # so that an array leaves its operators to this class

    def __init__(self, function: Callable[..., Array], *arguments: Any, parts: Any = None) -> None:
        self.function, self.arguments = function, arguments
        inherited = (argument.parts for argument in arguments if isinstance(argument, PerValue))
        self.parts: Any = parts or next(inherited, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return PerValue, (self.function, *self.arguments)  # A worker needs the formula alone.

    def summed(self, within: Callable[[Part, Array], Array]) -> Array:
        """Reduce the array `within` each partition, and add up the results: one pass."""
        return self.parts.total(PerValue(within, self).on)

    def on(self, part: Part, known: dict[PerValue, Array] | None = None) -> Array:
        """Work the formula out. Arithmetic is cheap to repeat, and so is not kept."""
        known = {} if known is None else known
        if self in known:
            return known[self]
        arguments = (a.on(part, known) if isinstance(a, PerValue) else a for a in self.arguments)
        values = self.function(part, *arguments)
        if self.function is not _entrywise:
            known[self] = values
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


class Partitioned(NamedTuple):
    """The rows of one outcome, as `Part`s in order of stratum and value."""

    parts: Any  # Dask's `Partitions`, or anything else with their `total`
    cost: int  # as in `Rows`, for one partition

    @property
    def n_outcomes(self) -> int:
        return 1

    def by_value(self, backend: Backend, per_unit: Array, factor: Factor = "frequency") -> Array:
        return PerValue(partial(_by_value, factor=factor), per_unit, parts=self.parts)

    def by_unit(self, backend: Backend, per_value: Array, factor: Factor = "frequency") -> Array:
        return per_value.summed(partial(_by_unit, factor=factor))


class PartitionedRidits(Ridits):
    """A value's ridit is that within its cell, plus that of its band. `strata` are the bands'."""

    def ridits(self, backend: Backend, masses: Array) -> Array:
        offsets = Ridits(self.strata).ridits(backend, masses.summed(_by_band))
        return PerValue(_ridits, masses, offsets)

    def totals(self, backend: Backend, masses: Array) -> Array:
        totals = Ridits(self.strata).totals(backend, masses.summed(_by_band))
        return PerValue(_of_bands, totals, parts=masses.parts)


class Unsorted:
    """Stands for the ``(B, N)`` outcomes of a `Sample`. Its `sorter` arranges one at a time."""

    def __init__(self, sorter: Any, numbers: range) -> None:
        self.sorter, self._numbers, self.shape = sorter, numbers, (len(numbers), sorter.n_rows)

    def __getitem__(self, index: tuple[slice, Any]) -> Unsorted:
        return Unsorted(self.sorter, self._numbers[index[0]])

    def arrange(self) -> Arranged:
        (number,) = self._numbers
        return self.sorter.sort(number)


def _entrywise(part: Part, operation: Callable[[Any, Any], Array], left: Any, right: Any) -> Array:
    return operation(left, right)


def _where(part: Part, *arguments: Any) -> Array:
    return HOST.xp.where(*arguments)


def _by_value(part: Part, per_unit: Array, factor: Factor) -> Array:
    return part.layout.by_value(HOST, per_unit, factor=factor)


def _by_unit(part: Part, per_value: Array, factor: Factor) -> Array:
    return part.layout.by_unit(HOST, per_value, factor=factor)


def _total(part: Part, per_value: Array) -> Array:
    return total(HOST.xp, per_value)


def _by_band(part: Part, per_value: Array) -> Array:
    strata = part.score.strata
    by_cell = _total(part, per_value) if strata is None else HOST.segment_sum(per_value, strata)
    return HOST.segment_sum(by_cell, part.bands)


def _of_bands(part: Part, per_band: Array) -> Array:
    per_cell, strata = HOST.take(per_band, part.bands), part.score.strata
    return per_cell if strata is None else HOST.take(per_cell, strata)


def _ridits(part: Part, masses: Array, offsets: Array) -> Array:
    return part.score.ridits(HOST, masses) + _of_bands(part, offsets)
