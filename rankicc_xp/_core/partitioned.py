"""A layout for rows that lie elsewhere, sorted into partitions with a layout of their own each.

The estimator runs on it unchanged. An array of values is then a lazy expression, which each
partition evaluates when a sum is wanted: with NumPy, or on the layout's device. So only arrays of
units come back.

A *cell* is what one partition holds of one stratum. A *bucket*, as in a sample sort, is a cell or
else all the cells that share one very common value. Buckets are in order, so their masses have
ridits just as values do.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from functools import partial, partialmethod
from typing import Any, NamedTuple

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._backends.partitioned import run_on
from rankicc_xp._backends.remote import Remote
from rankicc_xp._core.arithmetic import total
from rankicc_xp._core.layout import Factor, Rows
from rankicc_xp._core.sample import Arranged, Sample
from rankicc_xp._core.scores import Ridits
from rankicc_xp._typing import Array


class Partition(NamedTuple):
    layout: Rows
    score: Ridits  # among its own rows
    buckets: Segments  # (cells,) the bucket of each of its strata, or of all its rows
    backend: Backend = HOST

    def unpacked(self, backend: Backend) -> Partition:
        return self


class Packed(NamedTuple):
    """A `Partition` as it crosses the bus: four bytes a row, and one more if any are tied."""

    units: Segments  # (1, rows)
    steps: Segments | None  # (1, rows) 1 where a value follows another; the size counts the values
    factors: tuple[Array | None, ...]  # those of `Rows`; a weight that is the frequency is None
    firsts: Array | None  # (cells,) the row at which each starts; None without strata
    buckets: Segments

    @classmethod
    def of(cls, part: Partition) -> Packed:
        """Values and cells that have no rows, as a table's may not, are left out."""
        (units, ties, frequency, weight, self_pairs), strata = part.layout, part.score.strata
        xp, steps, firsts, buckets = HOST.xp, None, None, part.buckets
        if strata is not None:
            cells = (strata.ids if ties is None else HOST.take(strata.ids, ties))[0, :]
            (firsts,) = xp.nonzero(xp.diff(cells, prepend=-1))
            buckets = buckets._replace(ids=buckets.ids[cells[firsts]])
        if ties is not None:
            follows = xp.astype(xp.diff(ties.ids, prepend=ties.ids[:, :1]) > 0, xp.uint8)
            n_values = int(xp.count_nonzero(follows)) + 1
            steps = Segments(follows, n_values) if n_values < part.layout.cost else None
        factors = frequency, None if weight is frequency else weight, self_pairs
        units = Segments(narrow(*units), units.size)
        return cls(units, steps, tuple(map(_in_bytes, factors)), firsts, buckets)

    def unpacked(self, backend: Backend) -> Partition:
        """Widen it where it is, and read nothing back."""
        xp, ties, strata = backend.xp, self.steps, None
        if ties is not None:
            ties = ties._replace(ids=backend.cumulative_sum(backend.as_integer(ties.ids)))
        if (firsts := self.firsts) is not None:
            firsts = firsts if ties is None else xp.take(ties.ids[0, :], firsts)
            values = backend.arange(self.units.ids.shape[-1] if ties is None else ties.size)
            ids = xp.searchsorted(firsts, values, side="right") - 1
            strata = Segments(ids[None, :], firsts.shape[0])
        frequency, weight, own = (f if f is None else backend.as_real(f) for f in self.factors)
        units = self.units._replace(ids=backend.as_integer(self.units.ids))
        rows = Rows(units, ties, frequency, frequency if weight is None else weight, own)
        return Partition(rows, Ridits(strata), self.buckets, backend)


class PerValue:
    """The ``(..., 1, values)`` array that ``function(part, *arguments)`` is on each partition."""

    __array_ufunc__ = None  # so that an array leaves its operators to this class

    def __init__(self, function: Callable[..., Array], *arguments: Any, of: Any = None) -> None:
        self.function, self.arguments = function, arguments
        inherited = (argument.layout for argument in arguments if isinstance(argument, PerValue))
        self.layout: Any = of or next(inherited, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return PerValue, (self.function, *self.arguments)  # A worker needs no `layout`.

    def summed(self, within: Callable[[Partition, Array], Array]) -> Array:
        """Reduce the array `within` each partition, and add up the results: one pass."""
        parts, _, device = self.layout
        expression = PerValue(within, self)
        if isinstance(device, Backend):
            return _added(expression, parts)
        return parts.total(partial(run_on, device, _fetched, expression))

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
    # The device for which they are `Packed`, or None for NumPy. If it is the caller's own backend,
    # they are there already, and `parts` just yields them.
    device: Remote | Backend | None = None

    @property
    def n_outcomes(self) -> int:
        return 1

    def by_value(self, backend: Backend, per_unit: Array, factor: Factor = "frequency") -> Array:
        return PerValue(_by_value, per_unit, factor, of=self)

    def by_unit(self, backend: Backend, per_value: Array, factor: Factor = "frequency") -> Array:
        return per_value.summed(partial(_by_unit, factor=factor))


class PartitionedRidits(Ridits):
    """A value's ridit is that within its cell plus that of its bucket, which has the `strata`."""

    def ridits(self, backend: Backend, masses: Array) -> Array:
        offsets = Ridits(self.strata).ridits(backend, masses.summed(_by_bucket))
        return PerValue(_ridits, masses, offsets)

    def totals(self, backend: Backend, masses: Array) -> Array:
        totals = Ridits(self.strata).totals(backend, masses.summed(_by_bucket))
        return PerValue(_of_buckets, totals, of=masses.layout)


class Unsorted:
    """Stands for the ``(B, N)`` outcomes of a `Sample`. Its `sorter` arranges one at a time."""

    def __init__(self, sorter: Any, numbers: range) -> None:
        self.sorter, self._numbers, self.shape = sorter, numbers, (len(numbers), sorter.n_rows)

    def __getitem__(self, index: tuple[slice, Any]) -> Unsorted:
        return Unsorted(self.sorter, self._numbers[index[0]])

    def arrange(self, sample: Sample) -> Arranged:
        """The sample has a row for each combination of labels, and may leave some out."""
        (number,) = self._numbers
        return self.sorter.sort(number, sample)


def narrow(codes: Array, size: int) -> Array:
    return codes.astype(HOST.xp.int32 if size < 2**31 else HOST.xp.int64, copy=False)


def _in_bytes(factor: Array | None) -> Array | None:
    """Narrow small counts, such as those that leave out a missing value."""
    if factor is None:
        return None
    counts = HOST.xp.clip(factor, 0, 255).astype(HOST.xp.uint8)
    return counts if HOST.xp.array_equal(counts, factor) else factor


def _added(expression: PerValue, parts: Iterable[Partition]) -> Array:
    whole = 0
    for part in parts:
        whole += expression.on(part)
    return whole


def _fetched(backend: Backend, expression: PerValue, pieces: Iterable[Any]) -> Array:
    """Send an expression and some partitions to a device, and bring back only the sum."""
    parts = (piece.unpacked(backend) for piece in backend.prefetched(pieces))
    return backend.to_host(_added(_placed(backend, expression, {}), parts))


def _placed(backend: Backend, term: Any, known: dict[int, Any]) -> Any:
    """Put each array of an expression on the device, once."""
    if id(term) in known:
        return known[id(term)]
    placed = term
    if isinstance(term, PerValue):
        placed = PerValue(term.function, *(_placed(backend, a, known) for a in term.arguments))
    elif hasattr(term, "dtype"):
        placed = backend.from_host(HOST.xp.asarray(term))
    return known.setdefault(id(term), placed)


def _entrywise(
    part: Partition, operation: Callable[[Any, Any], Array], left: Any, right: Any
) -> Array:
    return operation(left, right)


def _where(part: Partition, *arguments: Any) -> Array:
    return part.backend.xp.where(*arguments)


def _by_value(part: Partition, per_unit: Array, factor: Factor) -> Array:
    return part.layout.by_value(part.backend, per_unit, factor=factor)


def _by_unit(part: Partition, per_value: Array, factor: Factor) -> Array:
    return part.layout.by_unit(part.backend, part.backend.as_real(per_value), factor=factor)


def _total(part: Partition, per_value: Array) -> Array:
    return total(part.backend.xp, per_value)


def _by_bucket(part: Partition, per_value: Array) -> Array:
    backend, strata = part.backend, part.score.strata
    by_cell = _total(part, per_value) if strata is None else backend.segment_sum(per_value, strata)
    return backend.segment_sum(by_cell, part.buckets)


def _of_buckets(part: Partition, per_bucket: Array) -> Array:
    per_cell, strata = part.backend.take(per_bucket, part.buckets), part.score.strata
    return per_cell if strata is None else part.backend.take(per_cell, strata)


def _ridits(part: Partition, masses: Array, offsets: Array) -> Array:
    return part.score.ridits(part.backend, masses) + _of_buckets(part, offsets)
