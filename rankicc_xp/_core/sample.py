"""A validated sample, and its arrangement by value: the one sort."""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import times
from rankicc_xp._core.codes import Nesting, runs
from rankicc_xp._core.layout import Rows, Table
from rankicc_xp._typing import Array

# A table is used while it has at most this many cells a row.
_CELLS_PER_ROW = 2


class Sample(NamedTuple):
    """The data in the caller's order of rows."""

    outcomes: Array  # (B, N), without NaN
    present: Array | None  # (B, N) False where an outcome omits the row; None if none does
    valid: Array  # (B,) False where a fault that was not raised makes the results NaN
    frequency: Array | None  # (N,)
    weight: Array | None  # (N,) the caller's weights
    nesting: Nesting
    ranked: bool  # False to use the values themselves, as Fisher's ICC does


class Arranged(NamedTuple):
    """The data as the estimator reads them."""

    layout: Rows | Table
    parents: tuple[Segments, ...]  # each unit's parent, from the innermost grouping outward
    sizes: Array  # (B, units) observations in each innermost unit
    masses: Array  # (B, units) the same, counted by the caller's weights
    values: Array | None  # (B, N) the raw values, for Fisher's ICC only


def outcome_block(backend: Backend, sample: Sample, start: int, size: int) -> Sample:
    """Keep `size` outcomes from `start` on."""
    present = sample.present
    return sample._replace(
        outcomes=backend.window(sample.outcomes, start, size),
        present=None if present is None else backend.window(present, start, size),
        valid=backend.window(sample.valid, start, size),
    )


def arrange(backend: Backend, sample: Sample, *, tabulate: bool = True) -> Arranged:
    """Sort each outcome, and tabulate it if it has few distinct values.

    Work that draws single rows turns `tabulate` off. Ties then keep the caller's order, so that a
    seed draws the same rows whichever sort is the fastest.
    """
    units, length = sample.nesting.units, sample.outcomes.shape[-1]
    present = None if sample.present is None else backend.as_real(sample.present)
    frequency = times(sample.frequency, present)
    weight = times(sample.weight, frequency)

    counted = backend.full((1, length), 1.0) if frequency is None else frequency
    sizes = backend.xp.reshape(backend.segment_sum(counted, units), (-1, units.size))
    del counted
    masses = sizes
    if sample.weight is not None:
        masses = backend.xp.reshape(backend.segment_sum(weight, units), (-1, units.size))

    rows = Rows(units, None, frequency, weight)
    if not sample.ranked:
        return Arranged(rows, sample.nesting.parents, sizes, masses, sample.outcomes)
    layout: Rows | Table
    layout = rows = _in_order(backend, rows, sample.outcomes, stable=not tabulate)
    # Padding makes every table too large where shapes are static.
    if tabulate and rows.ties and rows.ties.size * units.size <= _CELLS_PER_ROW * length:
        layout = Table.of(backend, rows, rows.ties)
    return Arranged(layout, sample.nesting.parents, sizes, masses, None)


def _in_order(backend: Backend, rows: Rows, outcomes: Array, *, stable: bool) -> Rows:
    ordered, positions = backend.sort_with_order(outcomes, stable=stable)
    changes = ordered[:, 1:] != ordered[:, :-1]
    del ordered
    tied = backend.static_shapes or not bool(backend.xp.all(changes))
    ties = runs(backend, changes) if tied else None

    order = Segments(positions, rows.cost)
    units = Segments(backend.take(rows.units.ids, order), rows.units.size)
    frequency = None if rows.frequency is None else backend.take(rows.frequency, order)
    weight = frequency if rows.weight is rows.frequency else backend.take(rows.weight, order)
    return Rows(units, ties, frequency, weight)
