"""The core's `evaluate` for one outcome, as two scans over chunks of its sorted rows.

The first scan weighs the runs that cross from chunk to chunk. The second scores each chunk and
adds the scores to their units, as integers. The weights are not normalised, as their scale cancels.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._backends.jax.unchecked import add_rows, take_rows
from rankicc_xp._core.arithmetic import ratio, times
from rankicc_xp._core.hierarchy import Level, cross_products, sum_up
from rankicc_xp._core.layout import Rows, factor_of
from rankicc_xp._kernels.xla.chunks import Runs, accumulate, counts_reader, in_chunks
from rankicc_xp._kernels.xla.pieces import Pieces, accumulate_runs
from rankicc_xp._typing import Array

# Scores this many roundings from 0 are those of a constant outcome.
_NOISE = 32


class Chunked(NamedTuple):
    """What all levels share."""

    outermost: Array  # (K, C) the unit that has the row's multiplicity
    ties: Runs
    strata: Runs | None
    pieces: Pieces  # of the innermost units; its slots are (K, C)
    scales: Array  # (K, C) turn a score into the digits that it adds to its piece
    steps: Array  # (slots,) what one digit is worth


class Weighted(NamedTuple):
    """One level, with a multiplicity of 1."""

    weights: Array  # (K, C) of a row
    own_pairs: Array | None  # (K, C) of its observations paired with themselves; only at depth 0
    per_pair: Array  # (units at the level,)
    dominant: Array | None  # as in `Level`


class _Surroundings(NamedTuple):
    """What a chunk must know of the others, in pairs of ``(K, R)`` arrays."""

    ties: Any  # as `Runs.beyond` gives it
    strata: Any  # the same, or None
    centre: Any  # without strata: twice the weight to the middle of the data, and 1 / twice all


def chunk_rows(
    backend: Backend, rows: Rows, parents: tuple[Segments, ...], strata: Array | None, length: int
) -> Chunked:
    assert rows.ties is not None
    ids, size = rows.units
    outermost = ids
    for step in parents:
        outermost = take_rows(step.ids, outermost)
    ties = Runs.of(in_chunks(rows.ties.ids, length, "edge"))
    if strata is not None:
        strata = Runs.of(in_chunks(take_rows(strata, rows.ties.ids), length, "edge"))

    # A piece holds its mean score, at most 1/2, in all the bits of an integer.
    pieces = Pieces.of(ids, size)
    frequency = backend.full(ids.shape, 1.0) if rows.frequency is None else rows.frequency
    if rows.self_pairs is None:
        counted = jnp.zeros(pieces.n_slots, backend.integer)
        counted = add_rows(counted, pieces.slots, backend.as_integer(frequency))
    else:
        counted = backend.segment_sum(frequency, Segments(pieces.slots, pieces.n_slots))
    steps = backend.as_real(counted) / -float(jnp.iinfo(backend.integer).min)
    scales = in_chunks(ratio(jnp, frequency, take_rows(steps, pieces.slots)), length)
    pieces = pieces._replace(slots=in_chunks(pieces.slots, length))
    return Chunked(in_chunks(outermost, length), ties, strata, pieces, scales, steps)


def weigh_rows(
    backend: Backend,
    rows: Rows,
    below: tuple[Segments, ...],
    masses: Array,
    level: Level,
    length: int,
) -> Weighted:
    def by_row(per_unit: Array, factor: Array | None) -> Array:
        return in_chunks(times(backend.take(per_unit, rows.units), factor), length)

    per_pair = ratio(jnp, sum_up(backend, level.weights * masses, below), level.pair_counts)
    own_pairs = None if below else by_row(per_pair, factor_of(rows, "self_pairs"))
    return Weighted(by_row(level.weights, rows.weight), own_pairs, per_pair, level.dominant)


def level_sums(
    backend: Backend,
    rows: Chunked,
    level: Weighted,
    parents: tuple[Segments, ...],
    depth: int,
    counts: Array,
) -> tuple[Array, Array]:
    """Return the covariance and variance for ``(n, R)`` multiplicities: each ``(R,)``."""
    around, total = _weigh_runs(backend, rows, level, counts)
    sums, (variance, *own_pairs) = _sum_scores(backend, rows, level, counts, around)
    if depth == 0:
        products = sums * sums
    else:
        child_sums = sum_up(backend, sums.T, parents[: depth - 1])
        products = cross_products(backend, child_sums, parents[depth - 1], level.dominant).T
    unit_counts = counts
    for step in reversed(parents[depth:]):
        unit_counts = take_rows(unit_counts, step.ids)
    covariance = backend.matmul(level.per_pair[None], unit_counts * products)[0] - sum(own_pairs)

    noise = (_NOISE * jnp.finfo(backend.real).eps) ** 2 * total
    return covariance, jnp.where(variance > noise, variance, 0.0)


def _weigh_runs(
    backend: Backend, rows: Chunked, level: Weighted, counts: Array
) -> tuple[_Surroundings, Array]:
    """Return what each chunk must know of the others, and the total weight."""
    read = counts_reader(backend, counts)

    def weigh(chunk: tuple[Array, Array, Runs, Runs | None]) -> Array:
        outermost, weights, ties, strata = chunk
        marks = [True, *ties.ends, *(strata.ends if strata else ())]
        return backend.matmul(jnp.stack([mark * weights for mark in marks]), read(outermost))

    masses = jax.lax.map(weigh, (rows.outermost, level.weights, rows.ties, rows.strata))
    within, *ends = jnp.unstack(masses, axis=1)
    ties, total = rows.ties.beyond(*ends[:2]), jnp.sum(within, axis=0)
    if rows.strata:
        return _Surroundings(ties, rows.strata.beyond(*ends[2:]), None), total
    upto = accumulate_runs(within, jnp.zeros_like(rows.ties.head), len(within))
    centre = upto[-1] - 2 * (upto - within), jnp.broadcast_to(ratio(jnp, 0.5, total), upto.shape)
    return _Surroundings(ties, None, centre), total


def _ridits(
    backend: Backend, masses: Array, ties: Runs, strata: Runs | None, around: _Surroundings
) -> Array:
    """Score a chunk's ``(C, R)`` rows."""
    upto = accumulate(backend, masses, strata and strata.start)
    start, stop = ties.bounds(upto, *around.ties)
    if strata is None:
        middle, scale = around.centre
        return (start + stop - middle) * scale
    tiny = jnp.finfo(backend.real).tiny
    bottom, top = strata.bounds(upto, *around.strata)
    # A stratum that starts within the chunk has its sums from 0, so a light one loses no digits.
    bottom = bottom * (strata.start == 0)[:, None]
    start = start * ((strata.start == 0) | (ties.start > strata.start))[:, None]
    return ((start - bottom) - (top - stop)) / jnp.maximum(2 * (top - bottom), tiny)


def _sum_scores(
    backend: Backend, rows: Chunked, level: Weighted, counts: Array, around: _Surroundings
) -> tuple[Array, Array]:
    """Return each innermost unit's sum of scores, and the weighted sums of their squares."""
    read = counts_reader(backend, counts)

    def add(digits: Array, chunk: Any) -> tuple[Array, Array]:
        outermost, slots, scales, factors, *runs = chunk
        copies = read(outermost)
        scores = _ridits(backend, copies * factors[0][:, None], *runs)
        digits = add_rows(digits, slots, backend.as_integer(jnp.rint(scores * scales[:, None])))
        return digits, backend.matmul(jnp.stack(factors), copies * scores * scores)

    factors = [part for part in (level.weights, level.own_pairs) if part is not None]
    chunks = rows.outermost, rows.pieces.slots, rows.scales, factors, rows.ties, rows.strata, around
    empty = backend.full((rows.pieces.n_slots, counts.shape[-1]), 0, backend.integer)
    digits, squares = jax.lax.scan(add, empty, chunks)
    return rows.pieces.join(backend.as_real(digits) * rows.steps[:, None]), squares.sum(axis=0)
