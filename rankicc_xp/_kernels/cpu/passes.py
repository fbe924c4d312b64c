"""The core's `evaluate` as one pass over the sorted rows, for `LANES` replicates at a time.

Weights are not normalised here, since their scale cancels in the estimate, and a score is twice
the centred ridit. With equal weights that is a whole number, and sums of them may be int32.

Three tuples travel together. `rows` is one outcome's units, ties and three factors. `units` is
the records, the sums, and for iterative weights each unit's kind and each kind's lanes of weights.
`totals` is twice the weight so far, the variance, and what pairs of an observation with itself
would add to the covariance.

A seed's replicates are promised to the last bit, so the order of the roundings must stay.
"""

from typing import Any

import numpy as np

from rankicc_xp._kernels.cpu.compiling import compiled, inlined
from rankicc_xp._kernels.cpu.indexing import ahead, at, end_of_value, factor
from rankicc_xp._kernels.cpu.lanes import (
    add_to,
    as_real,
    as_whole,
    load,
    load_counts,
    prefetch,
    reciprocal,
    store,
    transpose_counts,
    zeros,
)
from rankicc_xp._kernels.cpu.records import (
    COUNTS,
    LANES,
    PER_PAIR,
    RECORD,
    WEIGHT,
    LevelPlan,
    RowPlan,
)


@inlined
def _fetch_sums(sums: np.ndarray, unit: int) -> None:
    prefetch(sums, LANES * unit)
    prefetch(sums, LANES * unit + LANES - 1)


@inlined
def _copies(units: Any, unit: int) -> Any:
    records, _, kinds, by_kind = units
    counts = as_real(load_counts(records, RECORD * unit + COUNTS))
    return counts * load(by_kind, LANES * at(kinds, unit)) if len(kinds) else counts


@inlined
def _fill_counts(counts: np.ndarray, outcome: int, ancestors: np.ndarray, records: Any) -> None:
    n_lanes, n_outcomes, n = counts.shape
    flat, starts, as_bytes = counts.reshape(-1), np.empty(LANES, np.int64), records.view(np.uint8)
    for lane in range(LANES):
        starts[lane] = (min(lane, n_lanes - 1) * n_outcomes + min(outcome, n_outcomes - 1)) * n
    for first in range(0, n - n % LANES, LANES):
        transpose_counts(records, first, flat, starts)
    for unit in range(n - n % LANES, n):
        for lane in range(LANES):
            as_bytes[8 * (RECORD * unit + COUNTS) + lane] = flat[starts[lane] + unit]
    # Copy each ancestor's counts to its units, in place. No unit is numbered below its ancestor, so
    # going backward reads every count before it is overwritten.
    words = records.view(np.int64)
    for unit in range(len(ancestors) - 1, -1, -1):
        for slot in range(COUNTS, COUNTS + LANES // 8):
            words[np.uint64(RECORD * unit + slot)] = at(words, RECORD * ancestors[unit] + slot)


@inlined
def fill_records(level: LevelPlan, outcome: int, counts: np.ndarray, units: Any) -> Any:
    """Reset each innermost unit for ``(lanes, 1 or B, n)`` counts, and return the total weight."""
    records, sums, _, _ = units
    weights = level.unit_weights[min(outcome, len(level.unit_weights) - 1)]
    masses = level.masses[min(outcome, len(level.masses) - 1)]
    per_pair = level.per_pair[min(outcome, len(level.per_pair) - 1)]
    _fill_counts(counts, outcome, level.outermost, records)
    mass = zeros()
    for unit in range(len(weights)):
        record = RECORD * unit
        mass += _copies(units, unit) * (weights[unit] * masses[unit])
        records[record + WEIGHT], records[record + PER_PAIR] = weights[unit], per_pair[unit]
        if weights[unit] == 0:  # So that with equal weights, the counts alone will do.
            for slot in range(COUNTS, COUNTS + LANES // 8):
                records[record + slot] = 0.0
    for index in range(len(sums)):
        sums[index] = 0
    return mass


@inlined
def weigh(rows: Any, start: int, stop: int, units: Any) -> Any:
    """Return the weight of some rows, and that of their pairs with themselves."""
    ids, _, _, weight, self_pairs = rows
    records, mass, pair_mass = units[0], zeros(), zeros()
    for row in range(start, stop):
        prefetch(records, RECORD * ahead(ids, row))
        unit = np.int64(at(ids, row))
        copies, record = _copies(units, unit), RECORD * unit
        mass += copies * (at(records, record + WEIGHT) * factor(weight, row))
        pair_mass += copies * (at(records, record + PER_PAIR) * factor(self_pairs, row))
    return mass, pair_mass


@inlined
def _add_value(rows: Any, start: int, stop: int, frame: Any, totals: Any, units: Any) -> Any:
    """Score the rows that share one value."""
    ids, _, frequency, _, _ = rows
    (centre, scale), (below, variance, own_pairs) = frame, totals
    mass, pair_mass = weigh(rows, start, stop, units)
    score = (below + (mass - centre)) * scale
    for row in range(start, stop):
        _fetch_sums(units[1], ahead(ids, row))
        add_to(units[1], LANES * np.int64(at(ids, row)), score * factor(frequency, row))
    square = score * score
    return below + 2.0 * mass, variance + mass * square, own_pairs + pair_mass * square


@inlined
def _add_plain_rows(ids: np.ndarray, mass: Any, units: Any) -> Any:
    """Do as `_add_value`, in integers, for rows that have equal weights and no ties."""
    records, sums, _, _ = units
    rank, variance, own_pairs = as_whole(zeros() - mass), zeros(), zeros()
    for row in range(len(ids)):
        later, unit = ahead(ids, row), np.int64(at(ids, row))
        prefetch(records, RECORD * later)
        prefetch(sums, LANES * later)
        counts = load_counts(records, RECORD * unit + COUNTS)
        score = rank + counts
        rank = score + counts
        add_to(sums, LANES * unit, score)
        square = as_real(score) * as_real(score)
        variance += as_real(counts) * square
        own_pairs += as_real(counts) * at(records, RECORD * unit + PER_PAIR) * square
    return variance, own_pairs, zeros()


@inlined
def add_rows(rows: Any, start: int, stop: int, frame: Any, totals: Any, units: Any) -> Any:
    """Add the scores of a stretch of sorted rows to their units' sums, and return the `totals`.

    A score is the weight below less the weight above. `frame` is the weight that lies above or at
    the first row less that below it, and a factor for the scores.
    """
    while start < stop:
        end = end_of_value(rows[1], start, stop)
        if end == start + 1:  # The same call, but compiled without its loops.
            totals = _add_value(rows, start, start + 1, frame, totals, units)
        else:
            totals = _add_value(rows, start, end, frame, totals, units)
        start = end
    return totals


@inlined
def _add_strata(rows: Any, borders: np.ndarray, mass: Any, units: Any) -> Any:
    """Return the variance, the own pairs, and the variance that rounding alone could make."""
    ids, ties, frequency, _, _ = rows
    if units[1].itemsize == 4 and len(ties) + len(frequency) == 0:
        return _add_plain_rows(ids, mass, units)
    variance, own_pairs, noise, scale = zeros(), zeros(), zeros(), zeros() + 1.0
    for stratum in range(len(borders) - 1):
        start, stop = borders[stratum], borders[stratum + 1]
        if len(borders) > 2:
            mass = weigh(rows, start, stop, units)[0]
            scale = reciprocal(mass)
        totals = zeros(), variance, own_pairs
        below, variance, own_pairs = add_rows(rows, start, stop, (mass, scale), totals, units)
        # This is 0 but for rounding. It bounds the score of a constant stratum, which should be 0.
        error = (below - 2.0 * mass) * scale
        noise += mass * (error * error)
    return variance, own_pairs, noise


@inlined
def covariance_of(level: LevelPlan, own_pairs: Any, units: Any) -> Any:
    """Add up the products of the sums of different children. Siblings are neighbours."""
    records, all_sums, _, _ = units
    covariance, in_child, in_earlier_children = zeros(), zeros(), zeros()
    innermost = len(level.unit) == 0
    for unit in range(len(records) // RECORD):
        sums = load(all_sums, LANES * unit)
        per_pair = _copies(units, unit) * records[RECORD * unit + PER_PAIR]
        if innermost:
            covariance += per_pair * (sums * sums)
            continue
        if unit > 0 and level.child[unit] != level.child[unit - 1]:
            same_unit = level.unit[unit] == level.unit[unit - 1]
            in_earlier_children = in_earlier_children + in_child if same_unit else zeros()
            in_child = zeros()
        in_child += sums
        covariance += per_pair * (sums * in_earlier_children)
    return covariance - own_pairs if innermost else 2.0 * covariance


@compiled
def sweep_all(
    row_fields: Any, level_fields: Any, counts: np.ndarray, all_units: Any, out: np.ndarray
) -> None:
    """Write the covariance, variance, noise and total weight to `out`: ``(B, passes, 4 * LANES)``.

    `counts` are ``(replicates, 1 or B, n)``. The kinds in `all_units` are ``(1 or B, units)``, and
    their weights ``(B, passes, kinds * LANES)``.
    """
    plan, level = RowPlan(*row_fields), LevelPlan(*level_fields)
    records, sums, kinds, by_kind = all_units
    for outcome in range(out.shape[0]):
        rows = (
            plan.units[outcome],
            plan.ties[outcome],
            plan.frequency[outcome],
            plan.weight[outcome],
            plan.self_pairs[outcome],
        )
        for index in range(out.shape[1]):
            units = records, sums, kinds[min(outcome, len(kinds) - 1)], by_kind[outcome, index]
            mass = fill_records(level, outcome, counts[LANES * index : LANES * (index + 1)], units)
            variance, own_pairs, noise = _add_strata(rows, plan.borders[outcome], mass, units)
            ends = out[outcome, index]
            store(ends, 0, covariance_of(level, own_pairs, units))
            store(ends, LANES, variance)
            store(ends, 2 * LANES, noise)
            store(ends, 3 * LANES, mass)
