"""The CPU sweep for rows that lie on Dask's workers.

One pass weighs the buckets, which tells each cell where its ranks start. A second adds each row's
score to its unit. The units' sums are added up on the workers, and only the results come back.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.model import Model
from rankicc_xp._core.partitioned import Partition, Partitioned
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.weights import BySize
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._kernels import cpu
from rankicc_xp._kernels.cpu.fallback import can_compile
from rankicc_xp._kernels.cpu.records import (
    LANES,
    RECORD,
    Kinds,
    LevelPlan,
    frozen,
    kind_weights,
    plan_level,
    plan_rows,
    scratch,
)

# A block has as many sets of lanes as keep units and buckets within this, and its tasks short.
_ENTRIES, _MOST_SETS = 2**20, 8


class PartitionSweep(cpu.CpuSweep):
    def run(self, level: LevelPlan, counts: np.ndarray, by_size: BySize | None) -> np.ndarray:
        layout, score = self.model.data.layout, self.model.data.score
        assert isinstance(layout, Partitioned)
        job = _Job(level, frozen(counts), *kind_weights(self.kinds, by_size, 1, len(counts)))
        masses, of_buckets = layout.parts.fold(job.weigh), Ridits(score.strata)
        offsets, scales = 2 * of_buckets.ridits(HOST, masses), np.ones_like(masses)
        if score.strata is not None:
            scales = ratio(np, 1.0, of_buckets.totals(HOST, masses))
        sums = layout.parts.fold(partial(job.add_scores, offsets, scales), job.finish)
        return sums[..., : len(counts)]


class _Job(NamedTuple):
    """One level and one block of replicates, which the workers take a set of lanes at a time."""

    level: LevelPlan
    counts: np.ndarray  # (replicates, 1, n)
    kinds: np.ndarray  # as `kind_weights` gives them
    by_kind: np.ndarray

    def weigh(self, parts: list[Partition]) -> np.ndarray:
        """Return the weight of each bucket: ``(sets, LANES, buckets)``."""
        from rankicc_xp._kernels.dask.cell_passes import weigh_cells

        masses = np.zeros((self.by_kind.shape[1], parts[0].buckets.size, LANES))
        for index, out in enumerate(masses):
            units = self._units(index, np.empty(0))
            for part in parts:
                weigh_cells(*_cells(part), units, out.reshape(-1))
        return masses.mT

    def add_scores(
        self, offsets: np.ndarray, scales: np.ndarray, parts: list[Partition]
    ) -> np.ndarray:
        """Return ``(sets, (units + 2) * LANES)``: sums of scores, the variance and own pairs."""
        from rankicc_xp._kernels.dask.cell_passes import add_cells

        sets, length = len(offsets), LANES * (self.level.masses.shape[-1] + 2)
        found = scratch(sets * length, np.float64).reshape(sets, length)
        found[:] = 0.0
        for index, out in enumerate(found):
            units = self._units(index, out[: -2 * LANES])
            per_bucket = [frozen(array[index].T).reshape(-1) for array in (offsets, scales)]
            for part in parts:
                add_cells(*_cells(part), *per_bucket, units, out[-2 * LANES :])
        return found

    def finish(self, found: np.ndarray) -> np.ndarray:
        """Return the covariance and the variance: ``(2, 1, sets * LANES)``."""
        from rankicc_xp._kernels.dask.cell_passes import covariance

        found, sums = np.require(found, requirements="W"), np.empty((2, len(found), LANES))
        for index, own in enumerate(found):
            units = self._units(index, own[: -2 * LANES])
            covariance(tuple(map(frozen, self.level)), own[-LANES:], units, sums[0, index])
            sums[1, index] = own[-2 * LANES : -LANES]
        return sums.reshape(2, 1, -1)

    def _units(self, index: int, sums: np.ndarray) -> tuple[np.ndarray, ...]:
        from rankicc_xp._kernels.dask.cell_passes import fill

        records = scratch(RECORD * self.level.masses.shape[-1], np.float64)
        weights = frozen(self.kinds[0]), frozen(self.by_kind[0, index])
        counts = frozen(self.counts[LANES * index : LANES * (index + 1)])
        # Filling would clear the sums, so it is given none.
        fill(tuple(map(frozen, self.level)), counts, (records, np.empty(0), *weights))
        return records, sums, *weights


def plan(backend: Backend, model: Model, draws: Draws, evaluations: int) -> PartitionSweep | None:
    """Any job is long enough to repay the loading of numba."""
    data, levels, weighting = model.data, model.levels, model.weighting
    if not cpu.as_counts(draws.block(backend, 0, 1))[1][0] or not can_compile():
        return None
    n_buckets = 0 if data.score.strata is None else data.score.strata.ids.size
    sets = max(1, min(_ENTRIES // (data.sizes.size + n_buckets), _MOST_SETS))
    footprint = Footprint(each=4 * data.sizes.size + 64 * n_buckets, fastest=LANES * sets)
    kinds = Kinds.of(data.sizes) if weighting.iterative else None
    plans = tuple(plan_level(data, level) for level in levels)
    return PartitionSweep(model, None, plans, kinds, 0.0, footprint)  # type: ignore[arg-type]


def _cells(part: Partition) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """Return a partition's rows, the row at which each cell starts, and each cell's bucket."""
    *rows, borders = (frozen(array[0]) for array in plan_rows(part.layout, part.score.strata))
    return tuple(rows), borders, frozen(part.buckets.ids)
