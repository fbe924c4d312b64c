"""A validated sample, and its arrangement by value: the one sort."""

from typing import NamedTuple, Protocol

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import times
from rankicc_xp._core.codes import Nesting
from rankicc_xp._core.design import Design
from rankicc_xp._core.layout import Rows, Table, map_factors, with_frequency
from rankicc_xp._core.scores import Score
from rankicc_xp._typing import Array

# A table is used while it has at most this many cells a row.
_CELLS_PER_ROW = 2
# From this many rows on the host, memory counts for more than time.
MANY_ROWS = 50_000_000


class Covariates(NamedTuple):
    design: Array  # (p, N) centred, uncorrelated and of unit variance
    unmixing: Array  # (p, p) turns slopes on `design` into slopes on each standardised covariate
    scales: Array  # (p,) the standard deviations, in the caller's units


class Sample(NamedTuple):
    """The data in the caller's order of rows."""

    outcomes: Array  # (B, N), without NaN
    present: Array | None  # (B, N) False where an outcome omits the row; None if none does
    valid: Array  # (B,) False where a fault that was not raised makes the results NaN
    frequency: Array | None  # (N,)
    weight: Array | None  # (N,) the caller's weights
    nesting: Nesting
    strata: Segments | None = None  # (N,)
    covariates: Covariates | None = None
    sampling_weight: Array | None = None  # (N,) where it is 0, so is the frequency
    paired: Array | None = None  # (B, N) a second variable for each outcome, without NaN
    n_in_call: int | None = None  # the outcomes of the whole call, if these are only some
    keep_residuals: bool = True  # whether a fit of the covariates reports each row's
    design: Design | None = None  # None unless the outermost units were drawn within strata
    sets: Array | None = None  # (B, C) which of several means each outcome is in; -1 for none

    @property
    def n_outcomes_in_call(self) -> int:
        """Shortcuts are chosen by this, so that every block of outcomes takes the same ones."""
        return self.n_in_call or self.outcomes.shape[0]


class Arranged(NamedTuple):
    """The data as the estimator reads them."""

    layout: Rows | Table
    parents: tuple[Segments, ...]  # each unit's parent, from the innermost grouping outward
    score: Score
    counts: Array  # (B, units) observations in each innermost unit
    sizes: Array  # (B, units) these three add up the layout's factors: frequency,
    masses: Array  # weight,
    self_pairs: Array | None = None  # and self_pairs


class Scoring(Protocol):
    @property
    def title(self) -> str: ...

    def order(
        self, backend: Backend, rows: Rows, sample: Sample, *, stable: bool
    ) -> tuple[Rows, Score]:
        """Put the rows in the order that the score needs, and return them with it."""


def outcome_block(backend: Backend, sample: Sample, start: int, size: int) -> Sample:
    """Keep `size` outcomes from `start` on."""
    present, paired = sample.present, sample.paired
    return sample._replace(
        outcomes=backend.window(sample.outcomes, start, size),
        present=None if present is None else backend.window(present, start, size),
        valid=backend.window(sample.valid, start, size),
        n_in_call=sample.n_outcomes_in_call,
        paired=None if paired is None else backend.window(paired, start, size),
        sets=None if sample.sets is None else backend.window(sample.sets, start, size),
    )


def arrange(
    backend: Backend, sample: Sample, scoring: Scoring, *, tabulate: bool = True
) -> Arranged:
    """Sort each outcome, and tabulate it if it has few distinct values.

    Work that draws single rows turns `tabulate` off. Ties then keep the caller's order, so that a
    seed draws the same rows whichever sort is the fastest.
    """
    units, length = sample.nesting.units, sample.outcomes.shape[-1]
    present = None if sample.present is None else backend.as_real(sample.present)
    counts, sampling = times(sample.frequency, present), sample.sampling_weight
    frequency = times(counts, sampling)
    self_pairs = None if sampling is None else frequency * sampling
    rows = Rows(units, None, frequency, times(sample.weight, frequency), self_pairs)
    totals = unit_totals(backend, rows, counts)

    rows, score = scoring.order(backend, rows, sample, stable=not tabulate)
    layout: Rows | Table = rows
    # Padding makes every table too large where shapes are static.
    if tabulate and rows.ties and rows.ties.size * units.size <= _CELLS_PER_ROW * length:
        layout = Table.of(backend, rows, rows.ties)
    return Arranged(layout, sample.nesting.parents, score, *totals)


def unit_totals(backend: Backend, rows: Rows, counts: Array | None) -> tuple[Array, ...]:
    """Return the last four fields of `Arranged`, given how many observations each row holds."""

    def by_unit(per_row: Array) -> Array:
        sums = backend.segment_sum(per_row, rows.units)
        return sums[None, :] if sums.ndim == 1 else sums

    totals = map_factors(by_unit, with_frequency(backend, rows))
    if rows.self_pairs is None:
        return totals[0], *totals
    ones = backend.xp.broadcast_to(backend.full((1,), 1.0), (rows.cost,))
    return by_unit(ones if counts is None else counts), *totals
