"""The core's `evaluate` for one outcome, as two scans over chunks of its sorted rows.

This is a reduce-then-scan prefix sum. The first pass finds each chunk's carries. The second scores
its rows, and adds them to their units in fixed point. The weights' scale cancels, so it is left.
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
from rankicc_xp._kernels.xla.chunks import Runs, blocked_cumsum, counts_reader, in_chunks
from rankicc_xp._kernels.xla.partial_sums import PartialSums, segmented_cumsum
from rankicc_xp._typing import Array

# Scores this many roundings from 0 are those of a constant outcome.
_NOISE = 32


class Chunked(NamedTuple):
    """What all levels share."""

    outermost: Array  # (K, C) the unit that has the row's multiplicity
    ties: Runs
    strata: Runs | None
    partials: PartialSums  # of the innermost units; its slots are (K, C)
    scales: Array  # (K, C) turn a score into the integer that it adds to its slot
    steps: Array  # (slots,) the value of 1 in each slot's fixed point


class Weighted(NamedTuple):
    """One level, with a multiplicity of 1."""

    weights: Array  # (K, C) of a row
    own_pairs: Array | None  # (K, C) of its observations paired with themselves; only at depth 0
    per_pair: Array  # (units at the level,)
    dominant: Array | None  # as in `Level`


class _Carries(NamedTuple):
    """The masses in other chunks that a chunk's prefix sums need, in pairs of ``(K, R)`` arrays."""

    ties: Any  # as `Runs.carries` gives it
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

    # A score is at most 1/2, so a slot's sum is at most half its count. Scale that to fill an int.
    partials = PartialSums.of(ids, size)
    frequency = backend.full(ids.shape, 1.0) if rows.frequency is None else rows.frequency
    if rows.self_pairs is None:
        counted = jnp.zeros(partials.n_slots, backend.integer)
        counted = add_rows(counted, partials.slots, backend.as_integer(frequency))
    else:
        counted = backend.segment_sum(frequency, Segments(partials.slots, partials.n_slots))
    steps = backend.as_real(counted) / -float(jnp.iinfo(backend.integer).min)
    scales = in_chunks(ratio(jnp, frequency, take_rows(steps, partials.slots)), length)
    partials = partials._replace(slots=in_chunks(partials.slots, length))
    return Chunked(in_chunks(outermost, length), ties, strata, partials, scales, steps)


def row_weights(
    backend: Backend,
    rows: Rows,
    below: tuple[Segments, ...],
    masses: Array,
    level: Level,
    length: int,
) -> Weighted:
    def by_row(per_unit: Array, factor: Array | None) -> Array:
        return in_chunks(times(backend.take(per_unit, rows.units), factor), length)

    per_pair = pair_weights(backend, below, masses, level)
    own_pairs = None if below else by_row(per_pair, factor_of(rows, "self_pairs"))
    return Weighted(by_row(level.weights, rows.weight), own_pairs, per_pair, level.dominant)


def pair_weights(
    backend: Backend, below: tuple[Segments, ...], masses: Array, level: Level
) -> Array:
    return ratio(jnp, sum_up(backend, level.weights * masses, below), level.pair_counts)


def level_sums(
    backend: Backend,
    rows: Chunked,
    level: Weighted,
    parents: tuple[Segments, ...],
    depth: int,
    counts: Array,
) -> tuple[Array, Array]:
    """Return the covariance and variance for ``(n, R)`` multiplicities: each ``(R,)``."""
    carries, total = _run_masses(backend, rows, level, counts)
    sums, (variance, *own_pairs) = _sum_scores(backend, rows, level, counts, carries)
    covariance = pair_products(backend, level, parents, depth, sums, counts) - sum(own_pairs)
    noise = (_NOISE * jnp.finfo(backend.real).eps) ** 2 * total
    return covariance, jnp.where(variance > noise, variance, 0.0)


def pair_products(
    backend: Backend,
    level: Weighted,
    parents: tuple[Segments, ...],
    depth: int,
    sums: Array,
    counts: Array,
) -> Array:
    """Turn the innermost units' sums of scores into the covariance, with own pairs at depth 0."""
    if depth == 0:
        products = sums * sums
    else:
        child_sums = sum_up(backend, sums.T, parents[: depth - 1])
        products = cross_products(backend, child_sums, parents[depth - 1], level.dominant).T
    unit_counts = counts
    for step in reversed(parents[depth:]):
        unit_counts = take_rows(unit_counts, step.ids)
    return backend.matmul(level.per_pair[None], unit_counts * products)[0]


def _run_masses(
    backend: Backend, rows: Chunked, level: Weighted, counts: Array
) -> tuple[_Carries, Array]:
    """Return each chunk's carries, and the total weight."""
    read = counts_reader(backend, counts)

    def masses_of(chunk: tuple[Array, Array, Runs, Runs | None]) -> Array:
        outermost, weights, ties, strata = chunk
        marks = [True, *ties.ends, *(strata.ends if strata else ())]
        return backend.matmul(jnp.stack([mark * weights for mark in marks]), read(outermost))

    masses = jax.lax.map(masses_of, (rows.outermost, level.weights, rows.ties, rows.strata))
    within, *ends = jnp.unstack(masses, axis=1)
    ties, total = rows.ties.carries(*ends[:2]), jnp.sum(within, axis=0)
    if rows.strata:
        return _Carries(ties, rows.strata.carries(*ends[2:]), None), total
    upto = segmented_cumsum(within, jnp.zeros_like(rows.ties.head), len(within))
    centre = upto[-1] - 2 * (upto - within), jnp.broadcast_to(ratio(jnp, 0.5, total), upto.shape)
    return _Carries(ties, None, centre), total


def _ridits(
    backend: Backend,
    weights: Array,
    copies: Array,
    ties: Runs,
    strata: Runs | None,
    carries: _Carries,
) -> Array:
    """Score a chunk's ``(C, R)`` rows."""
    if strata is None:
        middle, scale = carries.centre
        return (ties.midpoints(backend, weights, copies, *carries.ties) - middle) * scale
    upto = blocked_cumsum(backend, copies * weights[:, None], strata.start)
    start, stop = ties.bounds(upto, *carries.ties)
    tiny = jnp.finfo(backend.real).tiny
    bottom, top = strata.bounds(upto, *carries.strata)
    # A stratum that starts within the chunk has its sums from 0, so a light one loses no digits.
    bottom = bottom * (strata.start == 0)[:, None]
    start = start * ((strata.start == 0) | (ties.start > strata.start))[:, None]
    return ((start - bottom) - (top - stop)) / jnp.maximum(2 * (top - bottom), tiny)


def _sum_scores(
    backend: Backend, rows: Chunked, level: Weighted, counts: Array, carries: _Carries
) -> tuple[Array, Array]:
    """Return each innermost unit's sum of scores, and the weighted sums of their squares."""
    read = counts_reader(backend, counts)

    def add(fixed: Array, chunk: Any) -> tuple[Array, Array]:
        outermost, slots, scales, factors, *runs = chunk
        copies = read(outermost)
        scores = _ridits(backend, factors[0], copies, *runs)
        fixed = add_rows(fixed, slots, backend.as_integer(jnp.rint(scores * scales[:, None])))
        return fixed, backend.matmul(jnp.stack(factors), copies * scores * scores)

    factors = [part for part in (level.weights, level.own_pairs) if part is not None]
    runs = rows.ties, rows.strata, carries
    chunks = rows.outermost, rows.partials.slots, rows.scales, factors, *runs
    empty = backend.full((rows.partials.n_slots, counts.shape[-1]), 0, backend.integer)
    fixed, squares = jax.lax.scan(add, empty, chunks)
    return rows.partials.join(backend.as_real(fixed) * rows.steps[:, None]), squares.sum(axis=0)
