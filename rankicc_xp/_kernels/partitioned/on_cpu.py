"""The CPU sweep's passes over the partitions on Dask's workers."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.draws import Deleted, Draws, Resampled
from rankicc_xp._core.model import Model
from rankicc_xp._core.partitioned import Partition, Partitioned
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.weights import BySize
from rankicc_xp._execution.partitions import Partitions, shared, task
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._kernels import cpu
from rankicc_xp._kernels.cpu.fallback import can_compile, unless_numba_fails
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
from rankicc_xp._kernels.interface import Sums
from rankicc_xp._kernels.partitioned.undrawn import Undrawn
from rankicc_xp._typing import Array

# A block has as many sets of lanes as keep units and buckets within this, and its tasks short.
_ENTRIES, _MOST_SETS = 2**20, 8


class _Plan(NamedTuple):
    """What the workers are sent once for each level."""

    level: LevelPlan
    strata: Segments | None  # of the buckets
    kinds: Kinds | None
    draws: Draws | None  # None for the caller's own multiplicities, which go a block at a time


class PartitionSweep(cpu.CpuSweep):
    """Its `levels` stand for `_Plan`s on the workers."""

    def counts(self, backend: Backend, draws: Draws, start: int, size: int) -> Array:
        block = Undrawn(backend, draws, start, size)
        return block if self.draws_itself else np.asarray(block)

    def sums(self, backend: Backend, counts: Array, by_size: BySize | None = None) -> Sums:
        if isinstance(counts, Undrawn) and can_compile():
            with unless_numba_fails():
                drawn = task(_draw, self.levels[0], counts.start, counts.size)
                tasks = [self._passes(level, drawn, by_size) for level in self.levels]
                return Sums(*task(np.stack, tasks, 1).compute()[..., : counts.size])
        return super().sums(backend, np.asarray(counts), by_size)

    def run(self, level: Any, counts: np.ndarray, by_size: BySize | None) -> np.ndarray:
        with shared(counts) as sent:
            return self._passes(level, sent, by_size).compute()[..., : len(counts)]

    def _passes(self, level: Any, counts: Any, by_size: BySize | None) -> Any:
        """Make the task that returns what `_Job.finish` does."""
        parts = _parts(self.model)

        def step(method: Callable[..., np.ndarray]) -> tuple[Any, ...]:
            return partial(_step, method, by_size), level, counts

        masses = parts.summed(*step(_Job.weigh))
        return task(*step(_Job.finish), parts.summed(*step(_Job.add_scores), masses))


def _parts(model: Model) -> Partitions:
    return cast(Partitioned, model.data.layout).parts


def _draw(plan: _Plan, start: int, size: int) -> np.ndarray:
    assert plan.draws is not None
    return cpu.as_counts(plan.draws.block(HOST, start, size))[0]


def _step(method: Any, by_size: BySize | None, plan: _Plan, counts: Array, *arguments: Any) -> Any:
    weights = kind_weights(plan.kinds, by_size, 1, len(counts))
    return method(_Job(plan.level, plan.strata, counts, *weights), *arguments)


class _Job(NamedTuple):
    """One level and one block of replicates, which the workers take a set of lanes at a time."""

    level: LevelPlan
    strata: Segments | None
    counts: np.ndarray  # (replicates, 1, n)
    kinds: np.ndarray  # as `kind_weights` gives them
    by_kind: np.ndarray

    def weigh(self, parts: list[Partition]) -> np.ndarray:
        """Return the weight of each bucket: ``(sets, LANES, buckets)``."""
        from rankicc_xp._kernels.partitioned.cell_passes import weigh_cells

        masses = np.zeros((self.by_kind.shape[1], parts[0].buckets.size, LANES))
        cells = list(map(_cells, parts))
        for index, out in enumerate(masses):
            units = self._units(index, np.empty(0))
            for own in cells:
                weigh_cells(*own, units, out.reshape(-1))
        return masses.mT

    def add_scores(self, masses: np.ndarray, parts: list[Partition]) -> np.ndarray:
        """Return ``(sets, (units + 2) * LANES)``: sums of scores, the variance and own pairs."""
        from rankicc_xp._kernels.partitioned.cell_passes import add_cells

        of_buckets = Ridits(self.strata)
        offsets, scales = 2 * of_buckets.ridits(HOST, masses), np.ones_like(masses)
        if self.strata is not None:
            scales = ratio(np, 1.0, of_buckets.totals(HOST, masses))
        sets, length = len(offsets), LANES * (self.level.masses.shape[-1] + 2)
        found = scratch(sets * length, np.float64).reshape(sets, length)
        found[:], cells = 0.0, list(map(_cells, parts))
        for index, out in enumerate(found):
            units = self._units(index, out[: -2 * LANES])
            per_bucket = [frozen(array[index].T).reshape(-1) for array in (offsets, scales)]
            for own in cells:
                add_cells(*own, *per_bucket, units, out[-2 * LANES :])
        return found

    def finish(self, found: np.ndarray) -> np.ndarray:
        """Return the covariance and the variance: ``(2, 1, sets * LANES)``."""
        from rankicc_xp._kernels.partitioned.cell_passes import covariance

        found, sums = np.require(found, requirements="W"), np.empty((2, len(found), LANES))
        for index, own in enumerate(found):
            units = self._units(index, own[: -2 * LANES])
            covariance(tuple(map(frozen, self.level)), own[-LANES:], units, sums[0, index])
            sums[1, index] = own[-2 * LANES : -LANES]
        return sums.reshape(2, 1, -1)

    def _units(self, index: int, sums: np.ndarray) -> tuple[np.ndarray, ...]:
        from rankicc_xp._kernels.partitioned.cell_passes import fill

        records = scratch(RECORD * self.level.masses.shape[-1], np.float64)
        weights = frozen(self.kinds[0]), frozen(self.by_kind[0, index])
        counts = frozen(self.counts[LANES * index : LANES * (index + 1)])
        # Filling would clear the sums, so it is given none.
        fill(tuple(map(frozen, self.level)), counts, (records, np.empty(0), *weights))
        return records, sums, *weights


def plan(backend: Backend, model: Model, draws: Draws) -> PartitionSweep | None:
    data, levels, weighting = model.data, model.levels, model.weighting
    strata = cast(Ridits, data.score).strata
    if not cpu.as_counts(draws.block(backend, 0, 1))[1][0] or not can_compile():
        return None
    n_buckets = 0 if strata is None else strata.ids.size
    sets = max(1, min(_ENTRIES // (data.sizes.size + n_buckets), _MOST_SETS))
    footprint = Footprint(each=4 * data.sizes.size + 64 * n_buckets, fastest=LANES * sets)
    kinds = Kinds.of(data.sizes) if weighting.iterative else None
    own = draws if isinstance(draws, Resampled | Deleted) else None  # Their counts fit a byte.
    plans = (_Plan(plan_level(data, level), strata, kinds, own) for level in levels)
    sent = tuple(map(_parts(model).keep, plans))
    return PartitionSweep(model, None, sent, kinds, 0.0, footprint, own is not None)  # type: ignore[arg-type]


def _cells(part: Partition) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """Return a partition's rows, the row at which each cell starts, and each cell's bucket."""
    part = part.unpacked(HOST)
    *rows, borders = (frozen(array[0]) for array in plan_rows(part.layout, part.score.strata))
    return tuple(rows), borders, frozen(part.buckets.ids)
