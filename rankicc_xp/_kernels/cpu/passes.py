"""The core's `evaluate` as one pass over the sorted rows, for `LANES` replicates at a time.

Weights are not normalised here, since their scale cancels in the estimate.
"""

from typing import Any

import numba
import numpy as np

from rankicc_xp._kernels.cpu import COUNTS, LANES, PER_PAIR, RECORD, SUMS, WEIGHT, LevelPlan
from rankicc_xp._kernels.cpu.lanes import load, load_counts, prefetch, store, zeros

# The pass waits on memory, not on arithmetic, so records are asked for this many rows early.
_AHEAD = 64


def _compiled(function: Any) -> Any:
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # No folder can take the cache.
        return numba.njit(nogil=True)(function)


_inlined: Any = numba.njit(inline="always")


@_inlined
def _at(array: np.ndarray, index: int) -> Any:
    """Read an entry without numba's test for a negative index."""
    return array[np.uint64(index)]


@_inlined
def _factor(factors: np.ndarray, row: int) -> float:
    return _at(factors, row) if len(factors) else 1.0


@_inlined
def _fetch_ahead(records: np.ndarray, units: np.ndarray, row: int) -> None:
    record = RECORD * _at(units, min(row + _AHEAD, len(units) - 1))
    prefetch(records, record)
    prefetch(records, record + 8)
    prefetch(records, record + RECORD - 1)


@_inlined
def _fill_records(sweep: LevelPlan, outcome: int, counts: np.ndarray, records: np.ndarray) -> Any:
    """Reset each innermost unit's record, and return the total weight."""
    counts_of = counts[:, min(outcome, counts.shape[1] - 1)]
    shared = min(outcome, len(sweep.unit_weights) - 1)
    as_bytes, mass = records.view(np.uint8), zeros()
    for unit in range(len(sweep.outermost)):
        record, ancestor = RECORD * unit, np.uint64(sweep.outermost[unit])
        for lane in range(LANES):
            count = counts_of[np.uint64(min(lane, len(counts) - 1)), ancestor]
            as_bytes[np.uint64(8 * (record + COUNTS) + lane)] = count
        store(records, record + SUMS, zeros())
        records[record + WEIGHT] = sweep.unit_weights[shared, unit]
        records[record + PER_PAIR] = sweep.per_pair[shared, unit]
        mass += load_counts(records, record + COUNTS) * sweep.masses[shared, unit]
    return mass


@_inlined
def _add_value(rows: Any, start: int, stop: int, totals: Any, records: np.ndarray) -> Any:
    """Score the rows that share one value, and return the new `totals`."""
    units, frequency, weight = rows
    centre, below, variance, own_pairs, spread = totals
    mass, pair_mass = zeros(), zeros()
    for row in range(start, stop):
        _fetch_ahead(records, units, row)
        record = RECORD * _at(units, row)
        count = load_counts(records, record + COUNTS)
        mass += count * (_at(records, record + WEIGHT) * _factor(weight, row))
        pair_mass += count * (_at(records, record + PER_PAIR) * _factor(frequency, row))

    ridit = below + (0.5 * mass - centre)
    for row in range(start, stop):
        if row + _AHEAD < stop:
            _fetch_ahead(records, units, row)
        sums = RECORD * _at(units, row) + SUMS
        store(records, sums, load(records, sums) + ridit * _factor(frequency, row))
    square = ridit * ridit
    variance, own_pairs = variance + mass * square, own_pairs + pair_mass * square
    return centre, below + mass, variance, own_pairs, spread + mass * below


@_inlined
def _sum_scores(sweep: LevelPlan, outcome: int, mass: Any, records: np.ndarray) -> Any:
    """Add each row's ridit to its unit's record.

    Returns the variance, what the pairs of an observation with itself would add to the
    covariance, and a sum that is positive exactly if two distinct values have weight.
    """
    rows = sweep.units[outcome], sweep.frequency[outcome], sweep.weight[outcome]
    ties, totals = sweep.ties[outcome], (0.5 * mass, zeros(), zeros(), zeros(), zeros())
    start = 0
    while start < sweep.units.shape[1]:
        stop = start + 1
        while stop < len(ties) and _at(ties, stop) == _at(ties, start):
            stop += 1
        if stop == start + 1:  # The same call, but compiled without its loops.
            totals = _add_value(rows, start, start + 1, totals, records)
        else:
            totals = _add_value(rows, start, stop, totals, records)
        start = stop
    return totals[2:]


@_inlined
def _covariance(sweep: LevelPlan, own_pairs: Any, records: np.ndarray) -> Any:
    """Add up the products of the sums of different children. Siblings are neighbours."""
    covariance, in_child, in_earlier_children = zeros(), zeros(), zeros()
    innermost = len(sweep.unit) == 0
    for unit in range(len(sweep.outermost)):
        record = RECORD * unit
        sums = load(records, record + SUMS)
        per_pair = load_counts(records, record + COUNTS) * records[record + PER_PAIR]
        if innermost:
            covariance += per_pair * (sums * sums)
            continue
        if unit > 0 and sweep.child[unit] != sweep.child[unit - 1]:
            same_unit = sweep.unit[unit] == sweep.unit[unit - 1]
            in_earlier_children = in_earlier_children + in_child if same_unit else zeros()
            in_child = zeros()
        in_child += sums
        covariance += per_pair * (sums * in_earlier_children)
    return covariance - own_pairs if innermost else 2.0 * covariance


@_compiled
def sweep_all(fields: Any, counts: np.ndarray, records: np.ndarray, out: np.ndarray) -> None:
    """Write the two ``(B, replicates)`` sums for ``(replicates, 1 or B, n)`` counts to `out`."""
    sweep, ends = LevelPlan(*fields), np.empty(3 * LANES)
    for outcome in range(len(sweep.units)):
        for first in range(0, len(counts), LANES):
            lanes = counts[first : first + LANES]
            mass = _fill_records(sweep, outcome, lanes, records)
            variance, own_pairs, spread = _sum_scores(sweep, outcome, mass, records)
            store(ends, 0, _covariance(sweep, own_pairs, records))
            store(ends, LANES, variance)
            store(ends, 2 * LANES, spread)
            for lane in range(len(lanes)):
                out[0, outcome, first + lane] = ends[lane]
                out[1, outcome, first + lane] = ends[LANES + lane] * (ends[2 * LANES + lane] > 0)
