"""How observations link innermost units to distinct values.

The estimator needs two sums of the data, one the transpose of the other: `by_value` and
`by_unit`. Rows in order of value give them by segment sums, and a table of counts by matrix
products. Each observation counts once, or by the caller's weight where `weighted`.
"""

from __future__ import annotations

from typing import NamedTuple

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import times
from rankicc_xp._typing import Array


class Rows(NamedTuple):
    """The rows of each outcome, in order of value: ``(B, N)``."""

    units: Segments  # each row's innermost unit
    ties: Segments | None  # each row's distinct value; None if no two rows share one
    frequency: Array | None  # observations in the row; None for one
    weight: Array | None  # the caller's weight times the frequency; None for ones

    @property
    def n_outcomes(self) -> int:
        return self.units.ids.shape[-2]

    @property
    def cost(self) -> int:
        """Array entries that one evaluation passes over, for each outcome."""
        return self.units.ids.shape[-1]

    def by_value(self, backend: Backend, per_unit: Array, *, weighted: bool = False) -> Array:
        """Sum over each value's observations: ``(..., B, units) -> (..., B, values)``."""
        per_row = times(backend.take(per_unit, self.units), self._factor(weighted))
        return per_row if self.ties is None else backend.segment_sum(per_row, self.ties)

    def by_unit(self, backend: Backend, per_value: Array, *, weighted: bool = False) -> Array:
        """Sum over each unit's observations: ``(..., B, values) -> (..., B, units)``."""
        per_row = per_value if self.ties is None else backend.take(per_value, self.ties)
        return backend.segment_sum(times(per_row, self._factor(weighted)), self.units)

    def _factor(self, weighted: bool) -> Array | None:
        return self.weight if weighted else self.frequency


class Table(NamedTuple):
    """The same for few distinct values: ``(B, values, units)``.

    On the host each replicate has a product of its own, so that its rounding is the same in any
    batch. Other libraries would copy the table for each, so there all share one product.
    """

    frequency: Array
    weight: Array

    @classmethod
    def of(cls, backend: Backend, rows: Rows, values: Segments) -> Table:
        cells = Segments(
            values.ids * rows.units.size + rows.units.ids, values.size * rows.units.size
        )

        def tabulate(factor: Array | None) -> Array:
            factor = backend.full((rows.cost,), 1.0) if factor is None else factor
            shape = (-1, values.size, rows.units.size)
            return backend.xp.reshape(backend.segment_sum(factor, cells), shape)

        frequency = tabulate(rows.frequency)
        return cls(frequency, frequency if rows.weight is rows.frequency else tabulate(rows.weight))

    @property
    def n_outcomes(self) -> int:
        return self.frequency.shape[0]

    @property
    def cost(self) -> int:
        return self.frequency.shape[-1] + self.frequency.shape[-2]

    def by_value(self, backend: Backend, per_unit: Array, *, weighted: bool = False) -> Array:
        table = self.weight if weighted else self.frequency
        if backend == HOST:
            return (table @ per_unit[..., None])[..., 0]
        return _one_product(backend, per_unit, table.mT)

    def by_unit(self, backend: Backend, per_value: Array, *, weighted: bool = False) -> Array:
        table = self.weight if weighted else self.frequency
        if backend == HOST:
            return (per_value[..., None, :] @ table)[..., 0, :]
        return _one_product(backend, per_value, table)


def _one_product(backend: Backend, vectors: Array, matrices: Array) -> Array:
    """Multiply with the replicates as rows: ``(..., B, j), (B, j, k) -> (..., B, k)``."""
    xp = backend.xp
    rows = xp.moveaxis(xp.reshape(vectors, (-1, *vectors.shape[-2:])), 0, 1)
    product = xp.moveaxis(backend.matmul(rows, matrices), 1, 0)
    return xp.reshape(product, (*vectors.shape[:-2], *product.shape[1:]))
