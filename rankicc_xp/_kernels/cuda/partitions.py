"""The kernels' sequence for rows that arrive a partition at a time, in order of value.

No partition holds all the rows of a unit. So `spread` adds each score to its unit's sum, which
stays on the device, and `gather` then pairs those sums.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import ratio, times, total
from rankicc_xp._core.draws import Deleted, Draws, Resampled
from rankicc_xp._core.hierarchy import hand_down, sum_up
from rankicc_xp._core.layout import Rows, factor_of
from rankicc_xp._core.model import Model
from rankicc_xp._core.partitioned import Packed
from rankicc_xp._core.scores import Ridits
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._kernels.cuda import walks
from rankicc_xp._kernels.cuda.fused import N_FIELDS, Ranking, draw_counts, pair
from rankicc_xp._kernels.cuda.launching import FRACTIONAL, WEIGHTED, Variant, launch
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

# Three packed partitions, one of them widened, and its walk: at most this much for each row.
_BYTES_PER_ROW = 160


class Plan(NamedTuple):
    """What stays on the device during a pass. Each unit is a piece of the walk that pairs."""

    by_unit: walks.ByUnit  # with no rows, and no weights of observations
    weights: Array | None  # (1 or levels, units) of one observation; None for ones
    strata: Segments | None  # of the buckets
    draws: Resampled | Deleted | None  # None for counts that the host sends
    variant: Variant

    @property
    def layers(self) -> int:
        return 1 if self.weights is None else self.weights.shape[0]


def plan_units(model: Model, draws: Draws) -> Plan:
    """Lay out the units, on the host."""
    data, n_units = model.data, model.data.sizes.shape[-1]
    each = [ratio(np, level.weights, np.max(level.weights)) for level in model.levels]
    pair_weights = []
    for level, weights in zip(model.levels, each, strict=True):
        below = data.parents[: level.depth]
        per_pair = ratio(np, sum_up(HOST, weights * data.masses, below), level.pair_counts)
        pair_weights.append(hand_down(HOST, per_pair, below))
    if all(np.array_equal(weights, each[0]) for weights in each[1:]):
        each = [] if np.all(each[0] == 1) else each[:1]

    owners, opens = np.arange(n_units), np.ones(n_units, np.uint8)
    for step in data.parents:
        owners = step.ids[owners]
        opens += np.diff(owners, prepend=-1) != 0
    by_unit = walks.ByUnit(
        chunks=np.r_[0 : n_units : walks.chunk_length(n_units), n_units],
        owners=owners if data.parents else None,
        opens=opens,
        pair_weights=np.concat(pair_weights),
    )
    whole = isinstance(draws, Resampled | Deleted) and not model.weighting.iterative
    if isinstance(draws, Deleted):
        draws = Deleted(draws.groups.astype(np.min_scalar_type(-draws.groups.max() - 1)))
    return Plan(
        by_unit,
        np.concat(each) if each else None,
        cast(Ridits, data.score).strata,
        cast(Any, draws) if whole else None,
        WEIGHTED if whole else FRACTIONAL,
    )


def footprint_of(plan: Plan, n_rows: int) -> Footprint:
    """Count the bytes on the device, with partitions of so many rows."""
    kept: list[int] = []
    map_arrays(lambda array: kept.append(array.nbytes), plan)
    (n_levels, n_units), n_chunks = plan.by_unit.pair_weights.shape, len(plan.by_unit.chunks)
    n_buckets = 0 if plan.strata is None else plan.strata.ids.size
    ranking = n_rows + 8 * (n_rows // walks.chunk_length(n_rows) + n_buckets)
    doubles = plan.layers * (n_units + ranking) + N_FIELDS * n_levels * n_chunks
    counts = n_units * (8 if plan.draws is None else 2)
    return Footprint(8 * doubles + counts, sum(kept) + _BYTES_PER_ROW * n_rows)


class Job:
    """One block of replicates on one device: a range of the plan's draws, or the host's counts."""

    def __init__(self, backend: Backend, plan: Plan, block: range | np.ndarray) -> None:
        self._backend, self._plan = backend, map_arrays(backend.from_host, plan)
        if isinstance(block, range):
            counts = draw_counts(backend, plan.variant, self._plan.draws, block.start, len(block))
        else:
            counts = backend.from_host(np.ascontiguousarray(block, np.float64))
        self._size, self._counted = counts.shape[-1], (0, backend.xp.reshape(counts, (-1,)))

    def sweep(self, pieces: Iterable[Packed]) -> Array:
        return self.finish(self.add_scores(self.weigh(pieces), pieces))

    def weigh(self, pieces: Iterable[Packed]) -> Array:
        """Return the weight of each bucket: ``(layers, replicates, buckets)``."""
        masses = 0
        for _, buckets, ranking in self._rankings(pieces):
            masses += self._backend.segment_sum(ranking.of_strata().mT, buckets)
        return masses

    def add_scores(self, masses: Array, pieces: Iterable[Packed]) -> Array:
        """Return ``(layers, units + 2, replicates)``: sums of scores, variance and own pairs."""
        backend, plan, xp = self._backend, self._plan, self._backend.xp
        of_buckets, per_pair = Ridits(plan.strata), plan.by_unit.pair_weights[-1, :]
        ridits = of_buckets.ridits(backend, masses)
        totals = xp.zeros_like(masses) + (
            total(xp, masses) if plan.strata is None else of_buckets.totals(backend, masses)
        )
        n_units = per_pair.shape[0]
        sums = backend.full((plan.layers, n_units + 2, self._size), 0.0)
        for rows, buckets, ranking in self._rankings(pieces):
            # Of the stratum's other weight, so much more lies below the cell than above it.
            others = backend.take(totals, buckets).mT - ranking.of_strata()
            excess = 2 * backend.take(ridits, buckets).mT
            scores = ranking.scores(((others + excess) / 2, (others - excess) / 2))
            scored = *ranking.rows, scores.shape[1], scores, rows.units.ids
            added = rows.frequency, factor_of(rows, "self_pairs"), per_pair, n_units, sums
            launch(backend, plan.variant, "spread", ranking.shape, *scored, *added)
            del scores, scored  # Or they would be held while the next are computed.
        return sums

    def finish(self, sums: Array) -> Array:
        """Return the covariance and the variance: ``(2, levels, 1, replicates)``."""
        backend, plan = self._backend, self._plan
        found = pair(backend, plan.variant, plan.by_unit, 1, self._counted, sums)
        found.covariance[-1, 0, :] -= sums[-1, -1, :]
        return backend.xp.stack([found.covariance, found.variance + sums[:, -2:-1, :]])

    def _rankings(self, pieces: Iterable[Packed]) -> Iterator[tuple[Rows, Segments, Ranking]]:
        backend, plan, xp = self._backend, self._plan, self._backend.xp
        for piece, bounds, cells in backend.prefetched(map(_with_chunks, pieces)):
            rows = piece._replace(firsts=None).unpacked(backend).layout
            units, owners, weights = rows.units.ids[0, :], plan.by_unit.owners, plan.weights
            owners = units if owners is None else xp.take(owners, units)
            weights = times(
                None if weights is None else xp.take(weights, units, axis=1), rows.weight
            )
            walk = walks.in_chunks(backend, rows, bounds, cells, owners, weights)
            yield (
                rows,
                piece.buckets,
                Ranking(backend, plan.variant, walk, 1, self._counted, self._size),
            )


def _with_chunks(piece: Packed) -> tuple[Packed, np.ndarray, np.ndarray]:
    """Add the bounds of the chunks and of the cells, for which the device would have to wait."""
    n_rows = piece.units.ids.shape[-1]
    cells = np.append(0 if piece.firsts is None else piece.firsts, n_rows)
    bounds = np.union1d(cells, np.arange(0, n_rows, walks.chunk_length(n_rows)))
    return piece, bounds, np.searchsorted(bounds, cells)
