"""Shared permutations on the CPU, from the very random numbers that the core draws on NumPy.

With equal weights a permutation changes no score, and only adds up other rows of one table.
Outcomes with the same missing values do so side by side, and others one by one. Any other job
scores each outcome again in each permutation.
"""

from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.estimator import Terms, evaluate, icc_of
from rankicc_xp._core.hierarchy import sum_up
from rankicc_xp._core.layout import Rows, is_weighted
from rankicc_xp._core.model import Model
from rankicc_xp._core.shared_permutation import SharedExchange, member_order
from rankicc_xp._execution.schedule import Block, Footprint, Schedule
from rankicc_xp._kernels.cpu.fallback import can_compile, unless_numba_fails
from rankicc_xp._kernels.cpu.permutation import estimate_permuted, repays, run_on_host
from rankicc_xp._kernels.cpu.records import LANES, frozen, stratum_borders


class Rescored(NamedTuple):
    """Any level. Its arrays are ``(1 or B, members)``."""

    shared: SharedExchange
    first: np.ndarray  # the first place of each member's group, or -1 if it stays
    targets: np.ndarray  # where the model has each member
    borders: np.ndarray

    @classmethod
    def of(cls, shared: SharedExchange) -> "Rescored":
        data, groups = shared.exchange.model.data, shared.groups
        assert isinstance(data.layout, Rows)
        length = groups.shape[-1]
        in_model = np.arange(length)[None] if shared.positions is None else shared.positions.ids
        borders = stratum_borders(data.layout, data.score.strata)
        return cls(shared, _first_places(groups), np.argsort(in_model), borders)

    @property
    def scratch(self) -> int:
        return self.shared.exchange.model.footprint.each // 2

    def estimates(self, order: np.ndarray) -> np.ndarray:
        from rankicc_xp._kernels.cpu.shared_passes import assign_all

        shared, n_outcomes = self.shared, max(len(self.first), len(self.targets))
        ids = np.empty((len(order), n_outcomes, order.shape[-1]), np.int32)
        fields = order, self.first, shared.places, shared.units[0], self.targets
        assign_all(*map(frozen, fields), ids)
        return estimate_permuted(shared.exchange.permuted(HOST, ids), self.borders, len(order)).T


class SideBySide(NamedTuple):
    """A level whose scores no permutation changes."""

    sums: np.ndarray  # (tiles of outcomes, members, LANES) of each member's scores
    variance: np.ndarray  # (B,)
    groups: np.ndarray  # (members,)
    starts: np.ndarray  # (units in use + 1,) each one's first place; earlier members stay
    sizes: np.ndarray  # (members,) their observations
    by_unit: np.ndarray  # (members,) the places, in order of unit

    @classmethod
    def of(cls, shared: SharedExchange) -> "SideBySide":
        model, groups = shared.exchange.model, shared.groups[0]
        data, (level,) = model.data, model.levels
        terms = evaluate(HOST, data, level, model.ones(HOST))
        sums = np.zeros((-(-model.n_outcomes // LANES) * LANES, len(groups)))
        if shared.positions is None:
            below = data.parents[: level.depth - 1]
            sums[: model.n_outcomes] = sum_up(HOST, terms.inner_sums, below)
            sizes = sum_up(HOST, data.sizes[0], below)
        else:
            sums[: model.n_outcomes], sizes = _row_scores(shared, terms), np.ones(len(groups))
        # A unit's members may be of several strata, so its places need not be together.
        starts = np.r_[0, np.cumsum(np.bincount(shared.units[0, groups >= 0]))]
        starts = np.count_nonzero(groups < 0) + np.unique(starts)
        places = np.where(np.sort(groups) < 0, -1, shared.places[0])
        tiles = frozen(sums.reshape(-1, LANES, len(groups)).mT)
        by_unit = np.argsort(places, kind="stable")
        return cls(tiles, terms.variance, groups, starts, sizes, by_unit)

    @property
    def scratch(self) -> int:
        return 64 * len(self.groups) + 48 * len(self.variance)

    def estimates(self, order: np.ndarray) -> np.ndarray:
        from rankicc_xp._kernels.cpu.shared_passes import add_products

        if self.groups.min() < self.groups.max():
            regrouped = np.argsort(self.groups[order], axis=-1, kind="stable")
            order = HOST.take(order, Segments(regrouped[:, self.by_unit], len(self.groups)))
        covariance = np.zeros((len(self.sums), len(order), LANES))
        if len(self.starts) > 1:
            sizes = self.sizes[order]
            rows, own = (np.add.reduceat(a, self.starts[:-1], axis=-1) for a in (sizes, sizes**2))
            per_pair = 2 * ratio(np, rows / total(np, rows), rows * rows - own)
            add_products(self.sums, *map(frozen, (order, self.starts, per_pair)), covariance)
        covariance = covariance.mT.reshape(-1, len(order))[: len(self.variance)]
        covariance *= icc_of(np, 1.0, self.variance[:, None])
        return covariance


class OneByOne(NamedTuple):
    """The innermost level, with scores that stay but missing values that differ."""

    first: np.ndarray  # (B, N) as in `Rescored`
    places: np.ndarray  # (B, N)
    scores: np.ndarray  # (B, N) in the caller's order, over the root of their variance
    per_pair: np.ndarray  # (B, units)

    @classmethod
    def of(cls, shared: SharedExchange) -> "OneByOne":
        model = shared.exchange.model
        terms = evaluate(HOST, model.data, model.levels[0], model.ones(HOST))
        scores = _row_scores(shared, terms) * np.sqrt(icc_of(np, 1.0, terms.variance))[:, None]
        per_pair = 2 * ratio(np, terms.unit_weights, model.levels[0].pair_counts)
        return cls(_first_places(shared.groups), shared.places, scores, per_pair)

    @property
    def scratch(self) -> int:
        return 32 * sum(self.scores.shape)

    def estimates(self, order: np.ndarray) -> np.ndarray:
        from rankicc_xp._kernels.cpu.shared_passes import add_assigned

        out = np.empty((len(self.scores), len(order)))
        add_assigned(*map(frozen, (order, *self)), out)
        return np.where(np.isnan(self.scores[:, :1]), np.nan, out)


class CpuSharedPermuter(NamedTuple):
    levels: tuple[Rescored | SideBySide | OneByOne, ...]
    n_members: tuple[int, ...]
    n_rows: int
    seed: int

    def run(self, backend: Backend, count: int, schedule: Schedule) -> Block:
        footprint = Footprint(max(level.scratch for level in self.levels), one_core=True)
        return run_on_host(backend, _block, self, count, footprint, schedule)


def plan(
    backend: Backend, exchanges: tuple[SharedExchange, ...], seed: Any, evaluations: int
) -> CpuSharedPermuter | None:
    n_rows = exchanges[0].exchange.model.data.layout.cost
    if backend.is_traced((exchanges, seed)) or not repays(n_rows, len(exchanges) * evaluations):
        return None
    with unless_numba_fails():
        exchanges = backend.all_to_host(exchanges)
        levels = tuple(map(_plan_level, exchanges))
        n_members = tuple(one.groups.shape[-1] for one in exchanges)
        permuter = CpuSharedPermuter(levels, n_members, n_rows, backend.host_seed(seed))
        if can_compile():
            _block(HOST, permuter, 0, 1)  # A kernel that cannot compile fails here.
    return permuter if can_compile() else None


def _block(backend: Backend, job: CpuSharedPermuter, start: int, size: int) -> Block:
    keys = HOST.draw_uniform(job.seed, start, size, job.n_rows)
    estimates = [
        level.estimates(member_order(HOST, keys, length))
        for level, length in zip(job.levels, job.n_members, strict=True)
    ]
    return backend.from_host(np.stack(estimates)), None


def _plan_level(shared: SharedExchange) -> Rescored | SideBySide | OneByOne:
    model = shared.exchange.model
    if is_weighted(model.data.layout) or model.weighting.iterative:
        return Rescored.of(shared)
    alike = all(np.all(one == one[:1]) for one in (shared.groups, model.data.sizes))
    if alike and (not model.weighting.equalised or _is_balanced(model)):
        return SideBySide.of(shared)
    if shared.positions is not None and not model.weighting.equalised:
        return OneByOne.of(shared)
    return Rescored.of(shared)


def _first_places(groups: np.ndarray) -> np.ndarray:
    # An offset for each outcome puts all their groups in one ascending order.
    outcomes = np.arange(len(groups))[:, None]
    apart = groups + (groups.max() + 2) * outcomes
    first = np.searchsorted(np.sort(apart).ravel(), apart) - groups.shape[-1] * outcomes
    return np.where(groups < 0, -1, first)


def _row_scores(shared: SharedExchange, terms: Terms) -> np.ndarray:
    """Put the scores in the caller's order."""
    rows, scores = shared.exchange.model.data.layout, terms.scored.scores
    assert isinstance(rows, Rows)
    assert shared.positions is not None
    by_row = scores if rows.ties is None else HOST.take(scores, rows.ties)
    return HOST.segment_sum(by_row, shared.positions)


def _is_balanced(model: Model) -> bool:
    children = (np.bincount(parent.ids) for parent in model.data.parents)
    return all(np.ptp(counts) == 0 for counts in (model.data.sizes, *children))
