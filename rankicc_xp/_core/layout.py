"""How observations link innermost units to distinct values.

The estimator needs two sums of the data, one the transpose of the other: `by_value` and
`by_unit`. Rows in order of value give them by segment sums, and a table of counts by matrix
products. Each sum multiplies a row by one of its three factors.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import times
from rankicc_xp._typing import Array

Factor = Literal["frequency", "weight", "self_pairs"]


class Rows(NamedTuple):
    """The rows of each outcome, in order of value: ``(B, N)``.

    A row holds ``f`` observations, each with a sampling weight ``s`` and the caller's weight ``w``.
    """

    units: Segments  # each row's innermost unit
    ties: Segments | None  # each row's distinct value; None if no two rows share one
    frequency: Array | None  # f s; None for ones
    weight: Array | None  # f s w; None for ones
    self_pairs: Array | None = None  # f s s; None without sampling weights

    @property
    def n_outcomes(self) -> int:
        return self.units.ids.shape[-2]

    @property
    def cost(self) -> int:
        """Array entries that one evaluation passes over, for each outcome."""
        return self.units.ids.shape[-1]

    def by_value(self, backend: Backend, per_unit: Array, factor: Factor = "frequency") -> Array:
        """Sum over each value's observations: ``(..., B, units) -> (..., B, values)``."""
        per_row = times(backend.take(per_unit, self.units), factor_of(self, factor))
        return per_row if self.ties is None else backend.segment_sum(per_row, self.ties)

    def by_unit(self, backend: Backend, per_value: Array, factor: Factor = "frequency") -> Array:
        """Sum over each unit's observations: ``(..., B, values) -> (..., B, units)``."""
        per_row = per_value if self.ties is None else backend.take(per_value, self.ties)
        return backend.segment_sum(times(per_row, factor_of(self, factor)), self.units)


class Table(NamedTuple):
    """The same for few distinct values: ``(B, values, units)``.

    On the host each replicate has a product of its own, so that its rounding is the same in any
    batch. Other libraries would copy the table for each, so there all share one product.
    """

    frequency: Array
    weight: Array
    self_pairs: Array | None = None

    @classmethod
    def of(cls, backend: Backend, rows: Rows, values: Segments) -> Table:
        cells = Segments(
            values.ids * rows.units.size + rows.units.ids, values.size * rows.units.size
        )

        def tabulate(factor: Array) -> Array:
            shape = (-1, values.size, rows.units.size)
            return backend.xp.reshape(backend.segment_sum(factor, cells), shape)

        return cls(*map_factors(tabulate, with_frequency(backend, rows)))

    @property
    def n_outcomes(self) -> int:
        return self.frequency.shape[0]

    @property
    def cost(self) -> int:
        return self.frequency.shape[-1] + self.frequency.shape[-2]

    def by_value(self, backend: Backend, per_unit: Array, factor: Factor = "frequency") -> Array:
        table = factor_of(self, factor)
        if backend == HOST:
            return (table @ per_unit[..., None])[..., 0]
        return _one_product(backend, per_unit, table.mT)

    def by_unit(self, backend: Backend, per_value: Array, factor: Factor = "frequency") -> Array:
        table = factor_of(self, factor)
        if backend == HOST:
            return (per_value[..., None, :] @ table)[..., 0, :]
        return _one_product(backend, per_value, table)


def factor_of(layout: Rows | Table, factor: Factor) -> Array:
    found = getattr(layout, factor)
    return layout.frequency if found is None else found


def is_weighted(layout: Rows | Table) -> bool:
    """Say whether the rows have weights of either kind, and not just frequencies."""
    return layout.weight is not layout.frequency or layout.self_pairs is not None


def map_factors(
    function: Callable[[Array], Array], layout: Rows | Table
) -> tuple[Array, Array, Array]:
    """Apply `function` to the three factors. None stays None, and shared ones stay shared."""

    def apply(factor: Array | None) -> Array:
        return None if factor is None else function(factor)

    frequency = apply(layout.frequency)
    weight = frequency if layout.weight is layout.frequency else apply(layout.weight)
    return frequency, weight, apply(layout.self_pairs)


def with_frequency(backend: Backend, rows: Rows) -> Rows:
    """Replace a frequency of None by ones."""
    if rows.frequency is not None:
        return rows
    ones = backend.full((1, rows.cost), 1.0)
    return rows._replace(frequency=ones, weight=ones if rows.weight is None else rows.weight)


def _one_product(backend: Backend, vectors: Array, matrices: Array) -> Array:
    """Multiply with the replicates as rows: ``(..., B, j), (B, j, k) -> (..., B, k)``."""
    xp = backend.xp
    rows = xp.moveaxis(xp.reshape(vectors, (-1, *vectors.shape[-2:])), 0, 1)
    product = xp.moveaxis(backend.matmul(rows, matrices), 1, 0)
    return xp.reshape(product, (*vectors.shape[:-2], *product.shape[1:]))
