"""The sweeps walk rows, so they read a table as its occupied cells."""

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.layout import Rows, Table, map_factors
from rankicc_xp._typing import Array


def as_rows(backend: Backend, layout: Rows | Table) -> Rows:
    """Make a row of each cell that any outcome occupies."""
    if isinstance(layout, Rows):
        return layout
    xp, (n_outcomes, n_values, n_units) = backend.xp, layout.frequency.shape
    (cells,) = xp.nonzero(xp.reshape(xp.any(layout.frequency > 0, axis=0), (-1,)))

    def ids(of_cells: Array, size: int) -> Segments:
        return Segments(xp.tile(of_cells, (n_outcomes, 1)), size)

    def picked(table: Array) -> Array:
        return xp.take(xp.reshape(table, (n_outcomes, -1)), cells, axis=1)

    units, values = ids(cells % n_units, n_units), ids(cells // n_units, n_values)
    return Rows(units, values, *map_factors(picked, layout))
