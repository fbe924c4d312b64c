"""The two orders in which the kernels walk the rows, each cut into chunks. Made once for a model.

All outcomes lie end to end, so an array of rows has ``B * N`` entries. The cuts depend on the data
alone, which is why no batch and no GPU changes the order of a sum.
"""

import math
from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, times
from rankicc_xp._core.hierarchy import hand_down
from rankicc_xp._core.layout import Rows, is_weighted
from rankicc_xp._core.model import Model
from rankicc_xp._typing import Array


class ByValue(NamedTuple):
    """The walk that scores. Bounds are each part's first entry, and then the end of the last."""

    bounds: Array  # (chunks + 1,) in rows
    strata: Array  # (strata + 1,) in chunks; without `strata=`, each outcome is one
    origins: Array  # (chunks,) the chunk in which each one's first value begins
    owners: Array  # (rows,) the outermost unit, which has the multiplicity
    ties: Array | None  # (rows + 1,) each row's value, and then one that no row has
    weights: Array | None  # (1 or levels, rows)
    n_values: int


class ByUnit(NamedTuple):
    """The walk that pairs the scores. The fields are `gather`'s parameters, in their order.

    Without `pieces`, each is a whole unit, and its score is already the sum of its rows'.
    """

    chunks: Array  # (chunks + 1,) bounds in pieces: the rows of one innermost unit in one chunk
    owners: Array | None  # (pieces,) None if each is its own outermost unit
    opens: Array  # (pieces,) in how many groupings a new unit begins here
    pair_weights: Array  # (levels, pieces) the weight of one pair in the level's unit
    unit_weights: Array | None = None  # (levels, pieces) that of one observation
    pieces: Array | None = None  # (pieces + 1,) bounds in rows
    values: Array | None = None  # (rows,) where each row's score is
    frequency: Array | None = None  # (rows,)
    weight: Array | None = None
    self_pairs: Array | None = None


def chunk_length(n_rows: int) -> int:
    """Take about the root of the rows, since a thread scans one chunk, or all chunks' totals."""
    return max(32, math.isqrt(n_rows) // 2)


def by_value(backend: Backend, model: Model, rows: Rows, strata: Segments | None) -> ByValue:
    xp, new_stratum = backend.xp, _every(backend, rows, rows.cost)
    if strata is not None:
        ids = strata.ids if rows.ties is None else backend.take(strata.ids, rows.ties)
        new_stratum |= _changes(backend, _flat(backend, xp.broadcast_to(ids, rows.units.ids.shape)))
    bounds = _bounds(backend, new_stratum | _every(backend, rows, chunk_length(rows.cost)))
    stratum_bounds = _bounds(backend, xp.take(new_stratum, bounds[:-1]))

    owners = hand_down(backend, backend.arange(model.n_outermost), model.data.parents)
    owners = backend.take(owners, rows.units) if model.data.parents else rows.units.ids
    weights = _row_weights(backend, model, rows)
    return in_chunks(backend, rows, bounds, stratum_bounds, _flat(backend, owners), weights)


def in_chunks(
    backend: Backend, rows: Rows, bounds: Array, strata: Array, owners: Array, weights: Array | None
) -> ByValue:
    """Complete a walk by value with what the ties decide."""
    xp, n_values = backend.xp, owners.shape[0]
    ties, origins = None, backend.arange(bounds.shape[0] - 1)
    if rows.ties is not None:
        n_values = rows.n_outcomes * rows.ties.size
        ties = _appended(backend, _end_to_end(backend, rows.ties), n_values)
        origins = xp.searchsorted(xp.take(ties, bounds[1:] - 1), xp.take(ties, bounds[:-1]))
    return ByValue(bounds, strata, origins, owners, ties, weights, n_values)


def by_unit(backend: Backend, model: Model, rows: Rows, ranked: ByValue) -> ByUnit:
    xp, data, shape = backend.xp, model.data, rows.units.ids.shape
    # In every grouping, each outcome's units are numbered on from those of the one before.
    parents = [_for_each_outcome(backend, step, shape[0]) for step in data.parents]
    new_chunk = _every(backend, rows, chunk_length(rows.cost))
    order, pieces, units = _in_pieces(backend, _end_to_end(backend, rows.units), new_chunk)
    chunks = _bounds(backend, xp.take(new_chunk, pieces[:-1]))

    def in_order(per_row: Array | None) -> Array | None:
        return None if per_row is None else xp.take(_flat(backend, per_row), order)

    def flat(per_unit: Array) -> Array:
        return _flat(backend, xp.broadcast_to(per_unit, (shape[0], per_unit.shape[-1])))

    masses = flat(data.masses)
    ancestors = [units]  # each piece's unit in every grouping
    for step in parents:
        ancestors.append(xp.take(step.ids, ancestors[-1]))
    unit_weights, pair_weights = [], []
    for level in model.levels:
        totals = (flat(level.weights) * masses)[None, :]
        for step in parents[: level.depth]:  # A scatter-add's last digits would vary between runs.
            totals = backend.sum_runs(totals, step)
        per_pair = ratio(xp, totals[0, :], flat(level.pair_counts))
        unit_weights.append(xp.take(flat(level.weights), ancestors[0]))
        pair_weights.append(xp.take(per_pair, ancestors[level.depth]))

    return ByUnit(
        chunks=chunks,
        pieces=pieces,
        values=order if ranked.ties is None else xp.take(ranked.ties, order),
        frequency=in_order(rows.frequency),
        weight=in_order(rows.weight) if is_weighted(rows) else None,
        self_pairs=in_order(rows.self_pairs),
        owners=ancestors[-1] % model.n_outermost,
        opens=sum(xp.astype(_changes(backend, ids), xp.uint8) for ids in ancestors),
        unit_weights=xp.stack(unit_weights),
        pair_weights=xp.stack(pair_weights),
    )


def _in_pieces(backend: Backend, units: Array, new_chunk: Array) -> tuple[Array, Array, Array]:
    """Return the rows in order of unit, the bounds of the pieces, and each one's unit."""
    xp, n = backend.xp, units.shape[0]
    if n * (int(xp.max(units)) + 1) >= 2**63:
        units, order = backend.sort_with_order(units, stable=True)
        pieces = _bounds(backend, new_chunk | _changes(backend, units))
        return order, pieces, xp.take(units, pieces[:-1])
    # One key for a row's unit and its position needs less room to sort than two arrays.
    keys = units * n
    keys += backend.arange(n)
    keys = xp.sort(keys)
    pieces = _bounds(backend, new_chunk | _changes(backend, keys // n))
    units = xp.take(keys, pieces[:-1]) // n
    keys %= n
    return keys, pieces, units


def _row_weights(backend: Backend, model: Model, rows: Rows) -> Array | None:
    """Weight the rows for each level, or once if all levels agree. The scale does not matter."""
    xp, each = backend.xp, [level.weights for level in model.levels]
    if all(bool(xp.all(weights == each[0])) for weights in each[1:]):
        each = each[:1]
        if bool(xp.all(each[0] == xp.max(each[0]))):
            return None if rows.weight is None else _flat(backend, rows.weight)[None, :]
    per_row = (times(backend.take(weights, rows.units), rows.weight) for weights in each)
    return xp.stack([_flat(backend, weights) for weights in per_row])


def _flat(backend: Backend, values: Array) -> Array:
    return backend.xp.reshape(values, (-1,))


def _every(backend: Backend, rows: Rows, step: int) -> Array:
    """Mark the first row of each outcome, and each `step`-th after it."""
    marks = backend.full((rows.n_outcomes, rows.cost), False, backend.xp.bool)
    marks[:, ::step] = True
    return _flat(backend, marks)


def _end_to_end(backend: Backend, segments: Segments) -> Array:
    """Join ``(B, N)`` ids, numbering on from one outcome to the next."""
    if segments.ids.shape[0] == 1:
        return segments.ids[0, :]
    firsts = backend.arange(segments.ids.shape[0]) * segments.size
    return _flat(backend, segments.ids + firsts[:, None])


def _for_each_outcome(backend: Backend, segments: Segments, n_outcomes: int) -> Segments:
    ids = backend.xp.broadcast_to(segments.ids, (n_outcomes, *segments.ids.shape))
    return Segments(_end_to_end(backend, segments._replace(ids=ids)), n_outcomes * segments.size)


def _changes(backend: Backend, ids: Array) -> Array:
    xp = backend.xp
    return xp.concat([backend.full((1,), True, xp.bool), ids[1:] != ids[:-1]])


def _bounds(backend: Backend, begins: Array) -> Array:
    return _appended(backend, backend.xp.nonzero(begins)[0], begins.shape[0])


def _appended(backend: Backend, ids: Array, last: int) -> Array:
    return backend.xp.concat([ids, backend.full((1,), last, backend.integer)])
