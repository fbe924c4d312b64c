"""A block of replicates in seven launches, whatever the depth and the number of outcomes."""

from typing import Any, NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._backends.base.counters import state_at
from rankicc_xp._core.draws import Deleted, Draws, Resampled
from rankicc_xp._core.hierarchy import sum_up
from rankicc_xp._core.model import Model
from rankicc_xp._core.weights import BySize
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._kernels.cuda import walks
from rankicc_xp._kernels.cuda.launching import FRACTIONAL, INTEGER, WEIGHTED, Variant, launch
from rankicc_xp._kernels.interface import Sums
from rankicc_xp._kernels.occupied import as_rows
from rankicc_xp._typing import Array

# Rows times replicates that fill any GPU. A larger block only pushes its counts out of the cache.
_BLOCK = 2**28
# The doubles in a chunk's record: N_FIELDS in `sweep.cu`.
N_FIELDS = 7


class CudaSweep(NamedTuple):
    by_value: walks.ByValue
    by_unit: walks.ByUnit
    sizes: Array  # (1 or B, innermost units), for iterative weights
    n_outcomes: int
    variant: Variant
    footprint: Footprint

    def counts(self, backend: Backend, draws: Draws, start: int, size: int) -> Array:
        return draw_counts(backend, self.variant, draws, start, size)

    def sums(self, backend: Backend, counts: Array, by_size: BySize | None = None) -> Sums:
        xp = backend.xp
        if by_size is not None:
            by_size = BySize(*(field[:, None, :] for field in by_size))
            counts = backend.as_real(counts) * by_size.at(xp, self.sizes[..., None])
        if self.variant == FRACTIONAL:
            counts = backend.as_real(counts)
        own, n, size = counts.shape
        # Flattening puts the counts in order once, rather than once for each kernel.
        counted = n * size if own > 1 else 0, xp.reshape(counts, (-1,))
        ranking = Ranking(backend, self.variant, self.by_value, self.n_outcomes, counted, size)
        scores = ranking.scores()
        return pair(backend, self.variant, self.by_unit, self.n_outcomes, counted, scores)


def draw_counts(backend: Backend, variant: Variant, draws: Draws, start: int, size: int) -> Array:
    xp = backend.xp
    if not isinstance(draws, Resampled):
        return xp.permute_dims(draws.block(backend, start, size), (1, 2, 0))
    n, state = draws.units, state_at(draws.seed, start * draws.units)
    counts = backend.full((n * size + 3,), 0, xp.uint8)  # Atomic additions take whole words.
    launch(backend, variant, "draw", (1, n, size), state, counts)
    return xp.reshape(counts[: n * size], (1, n, size))


class Ranking:
    """The weight of each chunk of a walk by value, and that before and after it in its stratum."""

    def __init__(
        self,
        backend: Backend,
        variant: Variant,
        walk: walks.ByValue,
        n_outcomes: int,
        counted: tuple[int, Array],
        size: int,
    ) -> None:
        self._backend, self._variant, self._walk = backend, variant, walk
        bounds, strata, origins, owners, ties, weights, _ = walk
        layers, n_chunks = 1 if weights is None else weights.shape[0], origins.shape[0]
        self.shape, n_rows = (layers, n_chunks, size), owners.shape[0] // n_outcomes
        self.rows = n_outcomes, n_rows, *counted, bounds, owners, ties, weights

        mass = backend.xp.int32 if variant == INTEGER else backend.real
        self._masses = totals, heads, *ends = [_empty(backend, self.shape, mass) for _ in range(4)]
        launch(backend, variant, "weigh", self.shape, *self.rows, totals, heads)
        each_stratum = layers, strata.shape[0] - 1, size
        launch(backend, variant, "offset", each_stratum, n_chunks, strata, totals, *ends)

    def of_strata(self) -> Array:
        """Return the ``(1 or levels, strata, size)`` weights."""
        totals, _, _, after = self._masses
        return self._backend.xp.take(totals + after, self._walk.strata[:-1], axis=1)

    def scores(self, elsewhere: tuple[Array, Array] | None = None) -> Array:
        """Return the ``(1 or levels, values, size)`` scores.

        `elsewhere` is the weight of each stratum in the partitions before and after this one.
        """
        backend, walk, (layers, n_chunks, size) = self._backend, self._walk, self.shape
        xp, (totals, heads, *ends) = backend.xp, self._masses
        if elsewhere is not None:
            strata = xp.searchsorted(walk.strata, backend.arange(n_chunks), side="right") - 1
            ends = [a + xp.take(b, strata, axis=1) for a, b in zip(ends, elsewhere, strict=True)]
        scores = _empty(backend, (layers, walk.n_values, size), totals.dtype)
        offsets = walk.n_values, walk.origins, totals, heads, *ends
        launch(backend, self._variant, "score", self.shape, *self.rows, *offsets, scores)
        return scores


def pair(
    backend: Backend,
    variant: Variant,
    walk: walks.ByUnit,
    n_outcomes: int,
    counted: tuple[int, Array],
    scores: Array,
) -> Sums:
    (layers, n_values, size), (n_levels, n_pieces) = scores.shape, walk.pair_weights.shape
    n_chunks, shape = walk.chunks.shape[0] - 1, (n_levels, n_outcomes, size)
    records = _empty(backend, (n_levels, n_chunks, N_FIELDS, size), backend.real)
    sums = Sums(_empty(backend, shape, backend.real), _empty(backend, shape, backend.real))

    rows = n_outcomes, *counted, n_values * size if layers > 1 else 0, scores, n_pieces, *walk
    launch(backend, variant, "gather", (n_levels, n_chunks, size), *rows, records)
    launch(backend, variant, "join", shape, n_chunks, records, *sums)
    return sums


def prepare(backend: Backend, model: Model, draws: Draws) -> CudaSweep | None:
    """Lay out the two walks. This reads a few flags and lengths back, and no block reads any."""
    rows, strata = as_rows(backend, model.data.layout), model.data.score.strata
    if rows.cost == 0:
        return None
    by_value = walks.by_value(backend, model, rows, strata)
    by_unit = walks.by_unit(backend, model, rows, by_value)
    variant = _choose_variant(backend, model, by_value, draws)

    layers = 1 if by_value.weights is None else by_value.weights.shape[0]
    masses = layers * (by_value.n_values + 4 * by_value.origins.shape[0])
    records = len(model.levels) * (N_FIELDS * by_unit.chunks.shape[0] + 8 * model.n_outcomes)
    drawn = isinstance(draws, Resampled) and model.weighting.iterative is None
    counts = model.n_outermost * (1 if drawn else 32 * model.n_outcomes)
    footprint = Footprint((4 if variant == INTEGER else 8) * masses + 8 * records + counts)
    filling = max(32, Footprint(rows.n_outcomes * rows.cost).size_within(_BLOCK))
    fastest = min(filling, footprint.size_within(backend.memory_budget()))
    return CudaSweep(
        by_value,
        by_unit,
        model.data.sizes,
        model.n_outcomes,
        variant,
        footprint._replace(fastest=fastest),
    )


def _choose_variant(
    backend: Backend, model: Model, by_value: walks.ByValue, draws: Draws
) -> Variant:
    """Take integers where every replicate's weights are whole, and add up to less than 2**31."""
    xp, data, weights = backend.xp, model.data, by_value.weights
    if model.weighting.iterative or not isinstance(draws, Resampled | Deleted):
        return FRACTIONAL
    if data.score.strata is not None:
        return WEIGHTED
    if weights is not None and not bool(xp.all(weights == xp.floor(weights))):
        return WEIGHTED
    masses = sum_up(backend, data.masses, data.parents)  # A level's own weights are at most 1.
    most = float(xp.max(xp.sum(masses, axis=-1)))
    if isinstance(draws, Resampled):
        most = min(255 * most, draws.units * float(xp.max(masses)))
    return INTEGER if most < 2**31 else WEIGHTED


def _empty(backend: Backend, shape: tuple[int, ...], dtype: Any) -> Array:
    return backend.xp.empty(shape, dtype=dtype, device=backend.device)
