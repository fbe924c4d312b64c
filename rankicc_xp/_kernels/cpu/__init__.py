"""The fused CPU sweep: the core's replicates for NumPy arrays and CPU tensors, many times faster.

This module prepares its arguments. numba is loaded only for a job that repays it.
"""

from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.draws import Draws, Resampled
from rankicc_xp._core.estimator import evaluate
from rankicc_xp._core.layout import Rows, is_weighted
from rankicc_xp._core.model import Model
from rankicc_xp._core.weights import BySize, weighted_by_size
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._kernels.cpu.fallback import can_compile, unless_numba_fails
from rankicc_xp._kernels.cpu.records import (
    LANES,
    RECORD,
    Kinds,
    LevelPlan,
    RowPlan,
    frozen,
    kind_weights,
    plan_level,
    plan_rows,
    scratch,
)
from rankicc_xp._kernels.interface import Sums
from rankicc_xp._kernels.occupied import as_rows
from rankicc_xp._typing import Array

# Rows times replicates from which compiled code repays the loading of numba.
SWEEP_FROM = 50_000_000
# Rows times replicates in one block: a tenth of a second or so.
_BLOCK = 2**27
_INT32_LIMIT = 2**31
# Outcomes share their preparation if there are so many, and their rows are so few that the units
# stay in the cache and the variances are exact.
_MANY_OUTCOMES, _FEW_ROWS, _EXACT_MASS = 16, 2**12, 2**17
# Results in one block, which then stay in the cache as well.
_BLOCK_RESULTS = 2**17


class CpuSweep(NamedTuple):
    model: Model  # for replicates whose counts do not fit in a byte
    rows: RowPlan
    levels: tuple[LevelPlan, ...]
    kinds: Kinds | None
    int32_below: float  # the total weight up to which sums of scores fit 32-bit integers, or 0
    footprint: Footprint
    draws_itself: bool = False  # in compiled code
    in_pairs: np.ndarray | None = None  # (B,) as `sweep_outcomes` takes it, if that may serve

    def counts(self, backend: Backend, draws: Draws, start: int, size: int) -> Array:
        if self.draws_itself and isinstance(draws, Resampled) and can_compile():
            with unless_numba_fails():
                return backend.xp.moveaxis(backend.from_host(_drawn(draws, start, size)), 0, -1)
        return backend.xp.moveaxis(draws.block(backend, start, size), 0, -1)

    def sums(self, backend: Backend, counts: Array, by_size: BySize | None = None) -> Sums:
        narrow, fits = as_counts(np.moveaxis(backend.to_host(counts), -1, 0))
        if self.in_pairs is not None and narrow.shape[1] == 1 and fits.all() and can_compile():
            with unless_numba_fails():
                if (shared := self._for_all_outcomes(narrow, self.in_pairs)) is not None:
                    return Sums(*map(backend.from_host, shared))
        sums = np.ones((2, len(self.levels), self.model.n_outcomes, len(fits)))
        if fits.any() and can_compile():  # An executor's worker has a numba of its own.
            with unless_numba_fails():
                for index, level in enumerate(self.levels):
                    sums[:, index] = self.run(level, narrow, backend.all_to_host(by_size))
        for index in np.flatnonzero(~(fits & can_compile())).tolist():
            sums[0, ..., index] = self._by_core(backend, counts, by_size, index)
            sums[1, ..., index] = 1.0
        return Sums(*map(backend.from_host, sums))

    def run(self, level: LevelPlan, counts: np.ndarray, by_size: BySize | None) -> np.ndarray:
        """Evaluate ``(replicates, 1 or B, n)`` one-byte counts: two sums of ``(B, replicates)``."""
        from rankicc_xp._kernels.cpu.passes import sweep_all

        n_outcomes, n_units = self.model.n_outcomes, level.masses.shape[-1]
        units = (
            scratch(RECORD * n_units, np.float64),
            scratch(LANES * n_units, np.int32 if self.int32_below else np.float64),
            *kind_weights(self.kinds, by_size, n_outcomes, len(counts)),
        )
        out = np.empty((n_outcomes, -(-len(counts) // LANES), 4 * LANES))
        # numba types a plain tuple in C, but a named one in Python, on every call and with the GIL.
        sweep_all(*(tuple(map(frozen, a)) for a in (self.rows, level)), frozen(counts), units, out)
        ends = np.moveaxis(out.reshape(n_outcomes, -1, 4, LANES), 2, 0).reshape(4, n_outcomes, -1)
        covariance, variance, noise, mass = ends[..., : len(counts)]
        sums = np.stack([covariance, np.where(variance > 2 * noise, variance, 0.0)])

        if self.int32_below and (heavy := np.any(mass >= self.int32_below, axis=0)).any():
            sums[..., heavy] = self._replace(int32_below=0.0).run(level, counts[heavy], None)
        return sums

    def _for_all_outcomes(self, counts: np.ndarray, in_pairs: np.ndarray) -> np.ndarray | None:
        """Do `run` for every level at counts that the outcomes share, unless those are large."""
        from rankicc_xp._kernels.cpu.outcome_passes import sweep_outcomes

        if int(counts.max()) * self.rows.units.shape[-1] >= min(_EXACT_MASS, self.int32_below):
            return None
        n_units, width = self.levels[0].masses.shape[-1], -(-len(counts) // LANES) * LANES
        kinds = (RECORD, np.float64), (LANES, np.int32), (LANES, np.float64)
        room = tuple(scratch(each * n_units, dtype) for each, dtype in kinds)
        rows = tuple(map(frozen, (self.rows.units, self.rows.ties, in_pairs)))
        out = np.empty((len(self.levels), 2, self.model.n_outcomes, width))
        for level, sums in zip(self.levels, out, strict=True):
            sweep_outcomes(rows, tuple(map(frozen, level)), frozen(counts), room, sums)
        return out.swapaxes(0, 1)[..., : len(counts)]

    def _by_core(
        self, backend: Backend, counts: Array, by_size: BySize | None, index: int
    ) -> list[np.ndarray]:
        data, levels = self.model.data, self.model.levels
        if by_size is not None:
            own = BySize(*(field[:, index] for field in by_size))
            levels = (weighted_by_size(backend.xp, data, levels[0], own),)
        multiplicity = backend.as_real(counts[..., index])
        return [backend.to_host(evaluate(backend, data, a, multiplicity).estimate) for a in levels]


def plan(backend: Backend, model: Model, draws: Draws, evaluations: int) -> CpuSweep | None:
    layout, score = model.data.layout, model.data.score
    entries = layout.cost if isinstance(layout, Rows) else np.prod(layout.frequency.shape[1:])
    if entries * len(model.levels) * evaluations < SWEEP_FROM:
        return None
    # If the first replicate does not fit the sweep's bytes, few others will.
    first = backend.to_host(draws.block(backend, 0, 1))
    if not as_counts(first)[1][0] or not can_compile():
        return None
    draws_itself = False
    with unless_numba_fails():  # NumPy may change its streams, and then it must draw.
        draws_itself = isinstance(draws, Resampled) and np.array_equal(first, _drawn(draws, 0, 1))
    rows, strata, (data, levels, weighting, *_) = backend.all_to_host(
        (as_rows(backend, layout), score.strata, model)
    )
    kinds, int32_below = None, 0.0
    if weighting.iterative:
        kinds = Kinds.of(data.sizes)
    elif not is_weighted(layout) and not weighting.equalised and strata is None:
        limit = _INT32_LIMIT / max(1.0, data.sizes.max())
        int32_below = limit if data.sizes.sum(axis=-1).max() < limit else 0.0

    n_results = model.n_outcomes * len(levels)
    passes = 1 if kinds else _BLOCK // (LANES * max(1, rows.cost) * n_results)
    footprint = Footprint(
        # Two copies of the draws, and the results, which are all the memory that grows.
        each=2 * data.sizes.size + 80 * n_results,
        fixed=(8 * RECORD + LANES * (4 if int32_below else 8)) * data.sizes.shape[-1],
        fastest=LANES * max(1, min(passes, 64, _BLOCK_RESULTS // (LANES * n_results))),
        one_core=True,
    )
    plans = tuple(plan_level(data, level) for level in levels)
    row_plan = plan_rows(rows, strata)
    in_pairs = None
    alike = int32_below and rows.frequency is None
    if alike and model.n_outcomes >= _MANY_OUTCOMES and rows.cost <= _FEW_ROWS:
        untied = True if rows.ties is None else rows.ties.ids[:, -1] == rows.cost - 1
        in_pairs = np.full(model.n_outcomes, data.sizes.max() <= 2) & untied
    return CpuSweep(model, row_plan, plans, kinds, int32_below, footprint, draws_itself, in_pairs)


def _drawn(draws: Resampled, start: int, size: int) -> np.ndarray:
    from rankicc_xp._kernels.cpu.counting import count_draws

    return HOST.from_streams(draws.seed, start, size, draws.units, count_draws)[:, None, :]


def as_counts(multiplicity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Narrow to one byte, and say which replicates that leaves unchanged."""
    if multiplicity.dtype in (np.uint8, np.bool_):
        return multiplicity.view(np.uint8), np.ones(len(multiplicity), bool)
    counts = np.minimum(multiplicity, np.uint8(255)).astype(np.uint8)
    return counts, np.all(counts == multiplicity, axis=(1, 2))
