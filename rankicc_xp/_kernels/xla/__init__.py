"""The sweep in plain JAX: the core's replicates on any XLA device, traced or not.

The core passes over whole arrays, replicates first. Here the replicates come last, so that a row
reads and writes neighbouring addresses, and the rows go by in chunks that stay in the cache.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from rankicc_xp._backends import Backend
from rankicc_xp._backends.jax import JaxBackend
from rankicc_xp._backends.jax.trees import Split
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.hierarchy import Level
from rankicc_xp._core.layout import Rows, Table
from rankicc_xp._core.model import Model, estimate_levels
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.weights import BySize, Weighting
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._kernels.interface import Sums
from rankicc_xp._kernels.xla.chunks import GROUP
from rankicc_xp._kernels.xla.scans import Chunked, Weighted, chunk_rows, level_sums, row_weights
from rankicc_xp._kernels.xla.tables import ChunkedTable, chunk_table, table_sums
from rankicc_xp._typing import Array

# Rows times replicates from which, on a CPU, the sweep repays its longer compilation.
SWEEP_FROM = 20_000_000
# The most rows in a chunk. A CPU wants it in its cache, and a GPU wants few and large kernels.
CPU_CHUNK, GPU_CHUNK = 2**12, 2**16
# With more rows a GPU's chunks grow, so that a pass launches its kernels at most this many times.
_CHUNKS = 64
# Replicates that a CPU computes side by side.
_LANES = 64
# Scratch for one replicate, measured and rounded up, in numbers for each unit and row of a chunk.
_PER_UNIT, _PER_ROW = 6, 8


class XlaSweep(NamedTuple):
    model: Model  # for derivatives, which are the core's
    rows: Chunked | ChunkedTable  # with an axis of outcomes first
    levels: tuple[Weighted, ...]
    footprint: Footprint

    def counts(self, backend: Backend, draws: Draws, start: int, size: int) -> Array:
        counts = jnp.moveaxis(draws.block(backend, start, size), 0, -1)
        return counts.astype(jnp.uint8 if counts.dtype in (bool, jnp.uint8) else backend.real)

    def sums(self, backend: Backend, counts: Array, by_size: BySize | None = None) -> Sums:
        if by_size is not None:
            by_size = BySize(*(field[:, None, :] for field in by_size))
            counts = counts * by_size.at(jnp, self.model.data.sizes[..., None])
        return _swept(backend, Split.of(self), counts)


def plan(backend: JaxBackend, model: Model, draws: Draws, evaluations: int) -> XlaSweep | None:
    data, rows = model.data, model.data.layout
    # On a GPU, the core's products with a table are already few and large.
    if not (isinstance(rows, Rows) or (isinstance(rows, Table) and backend.on_cpu)):
        return None
    if backend.on_cpu and rows.cost * len(model.levels) * evaluations < SWEEP_FROM:
        return None
    most = CPU_CHUNK if backend.on_cpu else max(GPU_CHUNK, 2 ** rows.cost.bit_length() // _CHUNKS)
    # Padding the last chunk adds at most a quarter to the rows.
    n_values = rows.frequency.shape[-2] if isinstance(rows, Table) else 0
    length = max(GROUP, min(most, 2 ** (rows.cost - n_values).bit_length() // 8))
    numbers = _PER_UNIT * (data.sizes.shape[-1] + rows.cost // 64) + _PER_ROW * (length + n_values)
    each = numbers * model.n_outcomes * backend.real.itemsize
    lanes = _LANES * max(1, most // (length * model.n_outcomes))
    footprint = Footprint(each, fastest=lanes if backend.on_cpu else None)
    return XlaSweep(model, *backend.run(_prepare, model, length), footprint)


def _prepare(backend: Backend, model: Model, length: int) -> tuple[Any, tuple[Weighted, ...]]:
    parents = model.data.parents

    def prepare(rows: Rows | Table, score: Ridits, masses: Array, levels: tuple[Level, ...]) -> Any:
        if isinstance(rows, Table):
            return chunk_table(backend, rows, parents, masses, levels, length)
        strata = score.strata and score.strata.ids
        return chunk_rows(backend, rows, parents, strata, length), tuple(
            row_weights(backend, rows, parents[: level.depth], masses, level, length)
            for level in levels
        )

    model = backend.stop_gradient(model)
    return _by_outcome(
        prepare, model.data.layout, model.data.score, model.data.masses, model.levels
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _swept(backend: Backend, split: Split, counts: Array) -> Sums:
    model, rows, levels, _ = split.join()

    def sweep(rows: Any, score: Ridits, levels: tuple[Weighted, ...], counts: Array) -> Array:
        sums_of = partial(level_sums, backend, rows)
        if isinstance(rows, ChunkedTable):
            sums_of = partial(table_sums, backend, rows, score)
        sums = [
            sums_of(level, model.data.parents, len(levels) - 1 - index, counts)
            for index, level in enumerate(levels)
        ]
        return jnp.array(sums)

    found = _by_outcome(sweep, rows, model.data.score, levels, counts)
    return Sums(*jnp.transpose(found, (2, 1, 0, 3)))


@_swept.defjvp
def _swept_jvp(backend: Backend, primals: Any, tangents: Any) -> tuple[Sums, Sums]:
    """Integer sums have no derivative, so a differentiated call takes the core."""

    def by_core(split: Split, counts: Array) -> Sums:
        model = split.join().model._replace(weighting=Weighting())
        estimates, _ = estimate_levels(backend, model, jnp.moveaxis(counts, -1, 0))
        return Sums(estimates, jnp.ones_like(estimates))

    return jax.jvp(by_core, primals, tangents)


def _by_outcome(function: Callable[..., Any], *arguments: Any) -> Any:
    """Map over the first axis of all the arrays. One of length 1 is shared by the outcomes."""
    arrays, structure = jax.tree.flatten(Split.of(arguments))

    def call(*arrays: Array) -> Any:
        return function(*jax.tree.unflatten(structure, arrays).join())

    axes = [0 if len(array) > 1 else None for array in arrays]
    arrays = [array if len(array) > 1 else array[0] for array in arrays]
    if 0 not in axes:
        return jax.tree.map(lambda array: array[None], call(*arrays))
    return jax.vmap(call, axes)(*arrays)
