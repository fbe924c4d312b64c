"""The scans for a table of counts: matrix products over chunks of its innermost units.

Shapes are those of `chunks`, with ``C`` units in a chunk, and ``V`` distinct values.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.hierarchy import Level, hand_down
from rankicc_xp._core.layout import Table, factor_of
from rankicc_xp._core.scores import Ridits
from rankicc_xp._kernels.xla.chunks import counts_reader, in_chunks
from rankicc_xp._kernels.xla.scans import Weighted, pair_products, pair_weights
from rankicc_xp._typing import Array


class ChunkedTable(NamedTuple):
    """What all levels share."""

    outermost: Array  # (K, C) the ancestor that has the unit's multiplicity
    frequency: Array  # (K, C, V)


def chunk_table(
    backend: Backend,
    table: Table,
    parents: tuple[Segments, ...],
    masses: Array,
    levels: tuple[Level, ...],
    length: int,
) -> tuple[ChunkedTable, tuple[Weighted, ...]]:
    """A level's weights and own pairs are ``(K, V, C)``."""

    def by_cell(cells: Array) -> Array:
        return jax.vmap(lambda row: in_chunks(row, length), out_axes=1)(cells)

    def weighted(level: Level) -> Weighted:
        per_pair = pair_weights(backend, parents[: level.depth], masses, level)
        own_pairs = None if level.depth else by_cell(per_pair * factor_of(table, "self_pairs"))
        return Weighted(by_cell(level.weights * table.weight), own_pairs, per_pair, level.dominant)

    outermost = hand_down(
        backend, jnp.arange(parents[-1].size if parents else len(masses)), parents
    )
    chunked = ChunkedTable(in_chunks(outermost, length), by_cell(table.frequency).mT)
    return chunked, tuple(map(weighted, levels))


def table_sums(
    backend: Backend,
    table: ChunkedTable,
    score: Ridits,
    level: Weighted,
    parents: tuple[Segments, ...],
    depth: int,
    counts: Array,
) -> tuple[Array, Array]:
    """Do `level_sums`."""
    read = counts_reader(backend, counts)

    def by_value(chunk: Any) -> list[Array]:
        outermost, *factors = chunk
        return [backend.matmul(factor, read(outermost)) for factor in factors]

    factors = [part for part in (level.weights, level.own_pairs) if part is not None]
    parts = jax.lax.map(by_value, (table.outermost, *factors))
    masses, *own_pairs = (part.sum(axis=0).T for part in parts)
    scores = score.at(backend, ratio(jnp, masses, masses.sum(axis=-1, keepdims=True))).scores
    variance, *own = (backend.sum_of_products(one, scores**2) for one in (masses, *own_pairs))

    def products(chunk: Any) -> Array:
        outermost, frequency, per_pair = chunk
        sums = backend.matmul(frequency, scores.T)
        return backend.matmul(per_pair[None], read(outermost) * sums * sums)[0]

    if depth == 0:
        chunks = *table, in_chunks(level.per_pair, table.outermost.shape[-1])
        return jax.lax.map(products, chunks).sum(axis=0) - own[0], variance
    frequency = table.frequency.reshape(-1, scores.shape[-1])[: len(parents[0].ids)]
    sums = backend.matmul(frequency, scores.T)
    return pair_products(backend, level, parents, depth, sums, counts), variance
