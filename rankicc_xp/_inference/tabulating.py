"""The table of counts where shapes are static, so that the sort could not choose it."""

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.layout import Rows, Table
from rankicc_xp._core.model import Model
from rankicc_xp._core.scores import Ridits
from rankicc_xp._typing import Array

# With fewer rows, a table saves less time than it takes to compile.
FEWEST_ROWS = 2**14
# With fewer rows a value, or more cells a row, a sweep over the rows is as fast.
_ROWS_PER_VALUE, _CELLS_PER_ROW = 16, 2


def with_table(backend: Backend, model: Model) -> Model:
    """Count the distinct values, if they are known, and tabulate the rows if they are few."""
    rows = model.data.layout
    if not backend.static_shapes or backend.is_traced(model):
        return model
    if not isinstance(rows, Rows) or rows.ties is None or rows.cost < FEWEST_ROWS:
        return model
    n_values = int(backend.to_host(backend.run(_count_values, rows.ties)))
    if n_values > min(rows.cost / _ROWS_PER_VALUE, _CELLS_PER_ROW * rows.cost / rows.units.size):
        return model
    table, score = backend.run(_tabulate, rows, model.data.score, n_values)
    return model._replace(data=model.data._replace(layout=table, score=score))


def _count_values(backend: Backend, ties: Segments) -> Array:
    return backend.xp.max(ties.ids[:, -1]) + 1


def _tabulate(backend: Backend, rows: Rows, score: Ridits, n_values: int) -> tuple[Table, Ridits]:
    assert rows.ties is not None
    if score.strata is not None:
        score = Ridits(score.strata._replace(ids=score.strata.ids[:, :n_values]))
    return Table.of(backend, rows, Segments(rows.ties.ids, n_values)), score
