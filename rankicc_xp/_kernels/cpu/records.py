"""What the compiled passes read and write, prepared with NumPy alone."""

from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.hierarchy import Level, hand_down, sum_up
from rankicc_xp._core.layout import Rows, factor_of
from rankicc_xp._core.sample import Arranged
from rankicc_xp._core.weights import BySize

# Replicates that one pass over the rows computes side by side.
LANES = 16
# A row touches two places in memory, both of its innermost unit. One holds a sum of scores for
# each lane. The other is a record of float64 slots: a count byte for each lane, and two factors.
COUNTS, WEIGHT, PER_PAIR, RECORD = 0, 2, 3, 4


class RowPlan(NamedTuple):
    """The `Rows`, which all levels share. An array with no columns stands for the core's None."""

    units: np.ndarray  # (B, N)
    ties: np.ndarray
    frequency: np.ndarray
    weight: np.ndarray
    self_pairs: np.ndarray
    borders: np.ndarray  # (B, strata + 1) the row at which each stratum starts


class LevelPlan(NamedTuple):
    unit_weights: np.ndarray  # (1 or B, innermost units) the weight of one observation
    masses: np.ndarray  # (1 or B, innermost units) the caller's weights, added up
    per_pair: np.ndarray  # (1 or B, innermost units) the weight of one pair in the level's unit
    outermost: np.ndarray  # (innermost units,) the ancestor that has the count; empty for itself
    child: np.ndarray  # the same for the level's child and the level's unit; empty at depth 0
    unit: np.ndarray


class Kinds(NamedTuple):
    """Clusters of one size are of one kind, and share their iterative weights."""

    sizes: np.ndarray  # (kinds,)
    of_units: np.ndarray  # (1 or B, units)

    @classmethod
    def of(cls, sizes: np.ndarray) -> "Kinds":
        distinct, of_units = np.unique(sizes, return_inverse=True)
        return cls(distinct, of_units.reshape(sizes.shape).astype(np.int32))


def kind_weights(
    kinds: Kinds | None, by_size: BySize | None, n_outcomes: int, n_replicates: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each unit's kind, and the kinds' weights: ``(B, passes, kinds * LANES)``."""
    passes = -(-n_replicates // LANES)
    if kinds is None or by_size is None:
        return frozen(np.empty((1, 0), np.int32)), frozen(np.empty((n_outcomes, passes, 0)))
    lanes = np.minimum(np.arange(passes * LANES), n_replicates - 1).reshape(passes, 1, LANES)
    weights = BySize(*(field[:, lanes] for field in by_size)).at(np, kinds.sizes[:, None])
    return frozen(kinds.of_units), frozen(weights.reshape(n_outcomes, passes, -1))


def plan_rows(rows: Rows, strata: Segments | None) -> RowPlan:
    no_factors = np.empty((rows.n_outcomes, 0))
    ties = no_factors.astype(np.int64) if rows.ties is None else rows.ties.ids
    factors = rows.frequency, rows.weight, factor_of(rows, "self_pairs")
    frequency, weight, self_pairs = (no_factors if one is None else one for one in factors)
    return RowPlan(
        rows.units.ids, ties, frequency, weight, self_pairs, stratum_borders(rows, strata)
    )


def stratum_borders(rows: Rows, strata: Segments | None) -> np.ndarray:
    """Find the row at which each stratum starts, given the `strata` of the distinct values."""
    if strata is None:
        return np.tile([0, rows.cost], (rows.n_outcomes, 1))
    by_row = strata.ids if rows.ties is None else HOST.take(strata.ids, rows.ties)
    by_row = np.broadcast_to(by_row, rows.units.ids.shape)
    return np.stack([np.searchsorted(ids, np.arange(strata.size + 1)) for ids in by_row])


def plan_level(data: Arranged, level: Level) -> LevelPlan:
    below, no_ids = data.parents[: level.depth], np.empty(0, np.int64)
    per_pair = ratio(np, sum_up(HOST, level.weights * data.masses, below), level.pair_counts)

    def ancestors(parents: tuple[Segments, ...]) -> np.ndarray:
        size = parents[-1].size if parents else data.sizes.shape[-1]
        return hand_down(HOST, np.arange(size), parents)

    return LevelPlan(
        unit_weights=level.weights,
        masses=data.masses,
        per_pair=hand_down(HOST, per_pair, below),
        outermost=ancestors(data.parents) if data.parents else no_ids,
        child=ancestors(below[:-1]) if below else no_ids,
        unit=ancestors(below) if below else no_ids,
    )


def scratch(length: int, dtype: Any) -> np.ndarray:
    """Start on a cache line, so that no unit straddles more of them than it must."""
    room = np.empty(length + 16, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][:length]


def frozen(array: np.ndarray) -> np.ndarray:
    """numba compiles anew for each layout and each write flag, so give it only one of them."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view
