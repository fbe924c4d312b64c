"""Permutations on the CPU, in linear time: a compiled shuffle, and one pass over the rows.

Unlike a bootstrap's replicates, permutations share no row's unit, so each has a pass of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.estimator import evaluate, icc_of, unit_covariances
from rankicc_xp._core.hierarchy import Level, sum_up
from rankicc_xp._core.layout import Rows, factor_of, is_weighted
from rankicc_xp._core.model import Model
from rankicc_xp._core.permutation import Exchange
from rankicc_xp._core.weights import BySize, SizeSummary, solve, weighted_by_size
from rankicc_xp._execution.schedule import Block, Footprint, Schedule, Task, run_blocks
from rankicc_xp._kernels import cpu
from rankicc_xp._kernels.cpu.fallback import can_compile, unless_numba_fails
from rankicc_xp._kernels.cpu.records import frozen, stratum_borders

# The core sorts for each permutation, so numba repays on a job this many times below SWEEP_FROM.
_SORTING = 5


class CpuPermuter(NamedTuple):
    exchanges: tuple[Exchange, ...]  # on the host
    shuffles: tuple["Shuffle", ...]
    units: tuple[np.ndarray, ...]  # of each level's members, in 32 bits
    fixed: tuple["FixedScores | None", ...]
    borders: np.ndarray
    seed: int

    def run(self, backend: Backend, count: int, schedule: Schedule) -> Block:
        footprint = Footprint(self.exchanges[0].model.footprint.each // 2, one_core=True)
        return run_on_host(backend, _block, self, count, footprint, schedule)


def run_on_host(
    backend: Backend, task: Task, job: Any, count: int, footprint: Footprint, schedule: Schedule
) -> Block:
    """Do `run_blocks` for a task of compiled code, which cannot be traced."""
    if not backend.static_shapes:
        return run_blocks(backend, task, job, count, footprint, schedule)
    null, _ = run_blocks(HOST, task, job, count, footprint, schedule)
    return backend.from_host(null), None


def repays(n_rows: int, evaluations: int) -> bool:
    return n_rows * evaluations >= cpu.SWEEP_FROM / _SORTING and n_rows < 2**31


def plan(
    backend: Backend, exchanges: tuple[Exchange, ...], seed: Any, evaluations: int
) -> CpuPermuter | None:
    n_rows = exchanges[0].model.data.layout.cost
    if backend.is_traced((exchanges, seed)) or not repays(n_rows, len(exchanges) * evaluations):
        return None
    if not can_compile() or not _compiles():
        return None
    exchanges = backend.all_to_host(exchanges)
    data = exchanges[0].model.data
    assert isinstance(data.layout, Rows)
    return CpuPermuter(
        exchanges,
        tuple(Shuffle.within(exchange.groups) for exchange in exchanges),
        tuple(exchange.units.ids.astype(np.int32) for exchange in exchanges),
        tuple(FixedScores.of(exchange.model) for exchange in exchanges),
        stratum_borders(data.layout, data.score.strata),
        backend.host_seed(seed),
    )


def _block(backend: Backend, job: CpuPermuter, start: int, size: int) -> Block:
    seeds = HOST.draw_uniform(job.seed, start, size, 1).view(np.uint64)[:, 0]
    estimates = []
    for level, exchange in enumerate(job.exchanges):
        ids = job.shuffles[level].of(seeds, job.units[level])
        if fixed := job.fixed[level]:
            estimates.append(fixed.estimates(ids).T)
        else:
            estimates.append(estimate_permuted(exchange.permuted(HOST, ids), job.borders, size).T)
    return backend.from_host(np.stack(estimates)), None


def _compiles() -> bool:
    """Compile on empty data first: the core draws other permutations, so it cannot finish a job."""
    with unless_numba_fails():
        from rankicc_xp._kernels.cpu.permutation_passes import score_all

        Shuffle.within(np.zeros((1, 1), int)).of(np.empty(0, np.uint64), np.zeros((1, 1)))
        shared = (np.empty((0, 0), dtype) for dtype in ("i8", "f8", "f8", "f8"))
        rows = tuple(map(frozen, (np.empty((0, 0, 0), "i4"), *shared)))
        score_all(rows, frozen(np.empty((0, 0), "i8")), np.empty((0, 0, 0, 3)), np.empty((0, 0)))
        nothing = np.empty((0, 0))
        FixedScores(nothing, nothing, np.empty(0)).estimates(np.empty((0, 0, 0), "i4"))
    return can_compile()


class Shuffle(NamedTuple):
    """Permutes entries within their groups. Both arrays are ``(1 or B, entries)``."""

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
        from rankicc_xp._kernels.cpu.permutation_passes import shuffle_all

        shape = np.broadcast_shapes(codes.shape, self.starts.shape)
        codes = np.broadcast_to(codes.astype(np.int32, copy=False), shape)
        out = np.empty((len(seeds), *shape), np.int32)
        shuffle_all(*map(frozen, (seeds, codes, *self)), out)
        return out


class FixedScores(NamedTuple):
    """The innermost level where all rows weigh the same, so that no permutation changes a score."""

    scores: np.ndarray  # (B, N)
    per_pair: np.ndarray  # (B, units) the weight of one unordered pair
    variance: np.ndarray  # (B,)

    @classmethod
    def of(cls, model: Model) -> "FixedScores | None":
        (level,), rows = model.levels, model.data.layout
        assert isinstance(rows, Rows)
        if level.depth or model.weighting.iterative or is_weighted(rows):
            return None
        if np.any((level.weights > 0) & (level.weights < level.weights.max(-1, keepdims=True))):
            return None
        terms = evaluate(HOST, model.data, level, model.ones(HOST))
        scores = terms.scored.scores
        scores = scores if rows.ties is None else HOST.take(scores, rows.ties)
        scores = scores if rows.frequency is None else scores * rows.frequency
        per_pair = 2 * ratio(np, terms.unit_weights, level.pair_counts)
        return cls(scores, per_pair, terms.variance)

    def estimates(self, ids: np.ndarray) -> np.ndarray:
        """Evaluate the rows' ``(permutations, B, N)`` units: ``(permutations, B)``."""
        from rankicc_xp._kernels.cpu.permutation_passes import pair_all

        covariance = np.empty(ids.shape[:2])
        pair_all(*map(frozen, (ids, self.scores, self.per_pair)), covariance)
        return icc_of(np, covariance, self.variance)


def estimate_permuted(model: Model, borders: np.ndarray, size: int) -> np.ndarray:
    """Evaluate the one level of `size` permuted models: ``(size, B)``."""
    data, (level,), weighting = model.data, model.levels, model.weighting
    shape = (size, model.n_outcomes, data.sizes.shape[-1])
    if weighting.iterative is None:
        return _estimate(model, level, borders, shape)

    def estimate(by_size: BySize) -> np.ndarray:
        return _estimate(model, weighted_by_size(np, data, level, by_size), borders, shape)

    summary = SizeSummary(
        *(np.broadcast_to(a, shape[:2]) for a in SizeSummary.of(np, level.weights, data.sizes))
    )
    return estimate(solve(HOST, weighting, summary, estimate)[0])


def _estimate(
    model: Model, level: Level, borders: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    from rankicc_xp._kernels.cpu.permutation_passes import score_all

    data, rows = model.data, model.data.layout
    assert isinstance(rows, Rows)

    def each(array: np.ndarray | None, dtype: type) -> np.ndarray:
        return frozen(np.asarray(np.empty((shape[1], 0)) if array is None else array, dtype))

    masses, records = level.weights * data.masses, np.zeros((*shape, 3))
    records[..., 0] = level.weights
    variance = np.broadcast_to(total(np, masses)[..., 0], shape[:2]).copy()
    ids = frozen(np.array(rows.units.ids, np.int32, copy=None, ndmin=3))
    ties = each(rows.ties and rows.ties.ids, np.int64)
    factors = (each(a, np.float64) for a in (*rows[2:4], factor_of(rows, "self_pairs")))
    score_all((ids, ties, *factors), frozen(borders), records, variance)

    covariances = unit_covariances(HOST, data, level, records[..., 1], records[..., 2])
    unit_weights = sum_up(HOST, masses, data.parents[: level.depth])
    return icc_of(np, HOST.sum_of_products(unit_weights, covariances), variance)
