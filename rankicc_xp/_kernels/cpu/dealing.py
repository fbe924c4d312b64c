"""Permutations on the CPU, in linear time: a compiled shuffle, and one pass over the rows.

Unlike a bootstrap's replicates, permutations share no row's unit, so each has a pass of its own.
"""

from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.arithmetic import total
from rankicc_xp._core.estimator import icc_of, unit_covariances
from rankicc_xp._core.hierarchy import Level, sum_up
from rankicc_xp._core.layout import Rows
from rankicc_xp._core.model import Model
from rankicc_xp._core.weights import BySize, Census, solve, weighted_by_size
from rankicc_xp._kernels import cpu
from rankicc_xp._kernels.cpu.fallback import can_compile, unless_numba_fails
from rankicc_xp._kernels.cpu.records import frozen

# The core sorts for each permutation, so a job this many times smaller than the sweep's repays.
_SORTING = 5


def repays(backend: Backend, model: Model, evaluations: int) -> bool:
    """Say whether so many permutations a level are for the compiled code."""
    rows = model.data.layout.cost
    large = rows * len(model.levels) * evaluations >= cpu.SWEEP_FROM / _SORTING
    return backend.on_cpu and large and rows < 2**31 and can_compile() and _compiles()


def _compiles() -> bool:
    """Run the kernels on no data. The core permutes otherwise, so it cannot take over midway."""
    with unless_numba_fails():
        from rankicc_xp._kernels.cpu.single_passes import score_all

        Shuffle.within(np.zeros((1, 1), int)).of(np.empty(0, np.uint64), np.zeros((1, 1)))
        rows = tuple(frozen(np.empty((0, 0, 0), dtype)) for dtype in ("i4", "i8", "f8", "f8"))
        score_all(rows, frozen(np.empty((0, 0), "i8")), np.empty((0, 0, 0, 3)), np.empty((0, 0)))
    return can_compile()


class Shuffle(NamedTuple):
    """Deals entries out again within their groups. Both arrays are ``(1 or B, entries)``."""

    members: np.ndarray  # the entries, group by group; with no columns if they are so already
    starts: np.ndarray  # where the group of each of those starts

    @classmethod
    def within(cls, groups: np.ndarray) -> "Shuffle":
        """Each entry of group -1 is a group of its own."""
        ordered, members = HOST.sort_with_order(groups, stable=True)
        places, first = np.arange(groups.shape[-1]), np.diff(ordered, prepend=-1) != 0
        starts = np.maximum.accumulate(np.where(first | (ordered < 0), places, 0), axis=-1)
        members = members[:, :0] if np.all(members == places) else members
        return cls(members.astype(np.int32), starts.astype(np.int32))

    def of(self, seeds: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Shuffle integer codes once for each seed: ``(seeds, 1 or B, entries)``."""
        from rankicc_xp._kernels.cpu.single_passes import shuffle_all

        shape = np.broadcast_shapes(codes.shape, self.starts.shape)
        codes = np.broadcast_to(codes.astype(np.int32, copy=False), shape)
        out = np.empty((len(seeds), *shape), np.int32)
        shuffle_all(*map(frozen, (seeds, codes, *self)), out)
        return out


def estimate_dealt(model: Model, borders: np.ndarray, size: int) -> np.ndarray:
    """Evaluate the one level of `size` permuted models: ``(size, B)``."""
    data, (level,), weighting = model
    shape = (size, model.n_outcomes, data.sizes.shape[-1])
    if weighting.iterative is None:
        return _estimate(model, level, borders, shape)

    def estimate(by_size: BySize) -> np.ndarray:
        return _estimate(model, weighted_by_size(np, data, level, by_size), borders, shape)

    census = Census(
        *(np.broadcast_to(a, shape[:2]) for a in Census.of(np, level.weights, data.sizes))
    )
    return estimate(solve(HOST, weighting, census, estimate)[0])


def _estimate(
    model: Model, level: Level, borders: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    from rankicc_xp._kernels.cpu.single_passes import score_all

    data, rows = model.data, model.data.layout
    assert isinstance(rows, Rows)

    def each(array: np.ndarray | None, dtype: type) -> np.ndarray:
        array = np.empty((shape[1], 0)) if array is None else array
        return frozen(np.array(array, dtype, copy=None, ndmin=3))

    masses, records = level.weights * data.masses, np.zeros((*shape, 3))
    records[..., 0] = level.weights
    variance = np.broadcast_to(total(np, masses)[..., 0], shape[:2]).copy()
    ids, ties = each(rows.units.ids, np.int32), each(rows.ties and rows.ties.ids, np.int64)
    factors = each(rows.frequency, np.float64), each(rows.weight, np.float64)
    score_all((ids, ties, *factors), frozen(borders), records, variance)

    covariances = unit_covariances(HOST, data, level, records[..., 1], records[..., 2])
    unit_weights = sum_up(HOST, masses, data.parents[: level.depth])
    return icc_of(np, HOST.sum_of_products(unit_weights, covariances), variance)
