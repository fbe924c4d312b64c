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
_N_FIELDS = 7


class CudaSweep(NamedTuple):
    by_value: walks.ByValue
    by_unit: walks.ByUnit
    sizes: Array  # (1 or B, innermost units), for iterative weights
    n_outcomes: int
    variant: Variant
    footprint: Footprint

    def counts(self, backend: Backend, draws: Draws, start: int, size: int) -> Array:
        xp = backend.xp
        if not isinstance(draws, Resampled):
            return xp.permute_dims(draws.block(backend, start, size), (1, 2, 0))
        n, state = draws.units, state_at(draws.seed, start * draws.units)
        counts = backend.full((n * size + 3,), 0, xp.uint8)  # Atomic additions take whole words.
        launch(backend, self.variant, "draw", (1, n, size), state, counts)
        return xp.reshape(counts[: n * size], (1, n, size))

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
        return self._pair(backend, counted, self._score(backend, counted, size))

    def _score(self, backend: Backend, counted: tuple[int, Array], size: int) -> Array:
        """Return the ``(1 or levels, values, size)`` scores."""
        bounds, strata, origins, owners, ties, weights, n_values = self.by_value
        mass = backend.xp.int32 if self.variant == INTEGER else backend.real
        layers, n_chunks = 1 if weights is None else weights.shape[0], origins.shape[0]
        shape, n_rows = (layers, n_chunks, size), owners.shape[0] // self.n_outcomes
        totals, heads, before, after = (_empty(backend, shape, mass) for _ in range(4))
        scores = _empty(backend, (layers, n_values, size), mass)

        rows = self.n_outcomes, n_rows, *counted, bounds, owners, ties, weights
        launch(backend, self.variant, "weigh", shape, *rows, totals, heads)
        each_stratum = layers, strata.shape[0] - 1, size
        launch(
            backend, self.variant, "offset", each_stratum, n_chunks, strata, totals, before, after
        )
        offsets = origins, totals, heads, before, after
        launch(backend, self.variant, "score", shape, *rows, n_values, *offsets, scores)
        return scores

    def _pair(self, backend: Backend, counted: tuple[int, Array], scores: Array) -> Sums:
        layers, n_values, size = scores.shape
        n_levels, n_pieces = self.by_unit.unit_weights.shape
        n_chunks, shape = self.by_unit.chunks.shape[0] - 1, (n_levels, self.n_outcomes, size)
        records = _empty(backend, (n_levels, n_chunks, _N_FIELDS, size), backend.real)
        sums = Sums(_empty(backend, shape, backend.real), _empty(backend, shape, backend.real))

        scored = n_values * size if layers > 1 else 0, scores
        rows = self.n_outcomes, *counted, *scored, n_pieces, *self.by_unit
        launch(backend, self.variant, "gather", (n_levels, n_chunks, size), *rows, records)
        launch(backend, self.variant, "join", shape, n_chunks, records, *sums)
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
    records = len(model.levels) * (_N_FIELDS * by_unit.chunks.shape[0] + 8 * model.n_outcomes)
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
