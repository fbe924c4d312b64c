"""The fused CPU sweep: the core's replicates for NumPy, many times faster.

This module prepares its arguments. numba is loaded only when a sweep runs.
"""

from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.hierarchy import Level, hand_down, sum_up
from rankicc_xp._core.layout import Rows, Table
from rankicc_xp._core.model import Model, estimate_levels
from rankicc_xp._core.sample import Arranged
from rankicc_xp._core.scores import Ridits
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._kernels.interface import Sums

# Rows times replicates from which the sweep repays the loading of numba.
SWEEP_FROM = 50_000_000
# Rows times replicates in one block: a tenth of a second or so.
_BLOCK = 2**27
# Replicates that one pass over the rows computes side by side.
LANES = 16
# Each innermost unit has one record of float64 slots, so that a row touches one place in memory:
# a sum of scores for each lane, a one-byte count for each lane, and two factors.
SUMS, COUNTS, WEIGHT, PER_PAIR, RECORD = 0, LANES, LANES + 2, LANES + 3, LANES + 4


class LevelPlan(NamedTuple):
    """One level, for the compiled code. An array with no columns stands for the core's None."""

    units: np.ndarray  # (B, N) as in `Rows`
    ties: np.ndarray
    frequency: np.ndarray
    weight: np.ndarray
    unit_weights: np.ndarray  # (1 or B, innermost units) the weight of one observation
    masses: np.ndarray  # (1 or B, innermost units) that of all its observations
    per_pair: np.ndarray  # (1 or B, innermost units) that of one pair in the level's unit
    outermost: np.ndarray  # (innermost units,) the ancestor that has the multiplicity
    child: np.ndarray  # the same for the level's child and the level's unit; empty at depth 0
    unit: np.ndarray


class CpuSweep(NamedTuple):
    model: Model  # for replicates whose counts do not fit in a byte
    levels: tuple[LevelPlan, ...]
    footprint: Footprint

    def counts(self, backend: Backend, draws: Draws, start: int, size: int) -> np.ndarray:
        return np.moveaxis(draws.block(backend, start, size), 0, -1)

    def sums(self, backend: Backend, counts: np.ndarray, by_size: object = None) -> Sums:
        multiplicity = np.moveaxis(counts, -1, 0)
        narrow, fits = as_counts(multiplicity)
        covariance, variance = np.stack([run_sweep(level, narrow) for level in self.levels], 1)
        for index in np.flatnonzero(~fits):
            wide = estimate_levels(backend, self.model, multiplicity[index : index + 1])[0]
            covariance[..., index], variance[..., index] = wide[..., 0], 1.0
        return Sums(covariance, variance)


def plan(backend: Backend, model: Model, draws: Draws, evaluations: int) -> CpuSweep | None:
    data, layout = model.data, model.data.layout
    if (
        not isinstance(data.score, Ridits)
        or data.score.strata
        or model.weighting.iterative is not None
    ):
        return None
    entries = layout.cost if isinstance(layout, Rows) else layout.frequency[0].size
    if entries * len(model.levels) * evaluations < SWEEP_FROM:
        return None
    # If the first replicate does not fit the sweep's bytes, few others will.
    if not as_counts(draws.block(HOST, 0, 1))[1][0]:
        return None
    rows, n_results = as_rows(layout), model.n_outcomes * len(model.levels)
    passes = _BLOCK // (LANES * max(1, rows.cost) * n_results)
    # Two copies of the draws, and of the results, which are all the memory that grows.
    each, scratch = 2 * data.sizes.size + 48 * n_results, 8 * RECORD * data.sizes.shape[-1]
    levels = tuple(_plan_level(data, rows, level) for level in model.levels)
    return CpuSweep(model, levels, Footprint(each, scratch, LANES * max(1, min(passes, 64))))


def as_rows(layout: Rows | Table) -> Rows:
    """Make a row of each occupied cell of a table."""
    if isinstance(layout, Rows):
        return layout
    n_outcomes, n_values, n_units = layout.frequency.shape
    occupied = np.flatnonzero(layout.frequency.any(axis=0))
    values, units = (np.tile(ids, (n_outcomes, 1)) for ids in np.divmod(occupied, n_units))
    frequency, weight = (part.reshape(n_outcomes, -1).take(occupied, axis=1) for part in layout)
    return Rows(Segments(units, n_units), Segments(values, n_values), frequency, weight)


def _plan_level(data: Arranged, rows: Rows, level: Level) -> LevelPlan:
    below = data.parents[: level.depth]
    masses = level.weights * data.masses
    per_pair = ratio(np, sum_up(HOST, masses, below), level.pair_counts)

    def ancestors(parents: tuple[Segments, ...]) -> np.ndarray:
        return hand_down(HOST, np.arange(parents[-1].size if parents else rows.units.size), parents)

    no_ids, no_factors = np.empty((rows.n_outcomes, 0), np.int64), np.empty((rows.n_outcomes, 0))
    return LevelPlan(
        units=rows.units.ids,
        ties=no_ids if rows.ties is None else rows.ties.ids,
        frequency=no_factors if rows.frequency is None else rows.frequency,
        weight=no_factors if rows.weight is None else rows.weight,
        unit_weights=level.weights,
        masses=masses,
        per_pair=hand_down(HOST, per_pair, below),
        outermost=ancestors(data.parents),
        child=ancestors(below[:-1]) if below else no_ids.ravel(),
        unit=ancestors(below) if below else no_ids.ravel(),
    )


def as_counts(multiplicity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Narrow to one byte, and say which replicates that leaves unchanged."""
    if multiplicity.dtype in (np.uint8, np.bool_):
        return multiplicity.view(np.uint8), np.ones(len(multiplicity), bool)
    counts = np.minimum(multiplicity, np.uint8(255)).astype(np.uint8)
    return counts, np.all(counts == multiplicity, axis=(1, 2))


def run_sweep(sweep: LevelPlan, counts: np.ndarray) -> np.ndarray:
    """Evaluate ``(replicates, 1 or B, n)`` one-byte counts: two sums of ``(B, replicates)``."""
    from rankicc_xp._kernels.cpu.passes import sweep_all

    sums = np.empty((2, len(sweep.units), len(counts)))
    # Start on a cache line, so that no record straddles more of them than it must.
    scratch = np.empty(RECORD * len(sweep.outermost) + 8)
    records = scratch[-scratch.__array_interface__["data"][0] % 64 // 8 :]
    # numba types a plain tuple in C, but a named one in Python, on every call and holding the GIL.
    sweep_all(tuple(map(_frozen, sweep)), _frozen(counts), records, sums)
    return sums


def _frozen(array: np.ndarray) -> np.ndarray:
    """numba compiles anew for each layout and each write flag, so give it only one of them."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view
