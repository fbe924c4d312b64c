"""The sweep for many outcomes of few rows, which have equal weights and share their counts.

What depends on the counts alone is prepared once for all the outcomes, and stays in the cache.
Scores and variances are whole numbers here. The other sums round in the order of `passes.py`, so
the replicates are the same to the last bit.
"""

from typing import Any

from rankicc_xp._kernels.cpu.compiling import compiled, inlined
from rankicc_xp._kernels.cpu.indexing import at, end_of_value
from rankicc_xp._kernels.cpu.lanes import (
    add_to,
    as_real,
    as_whole,
    load,
    load_counts,
    store,
    zeros,
)
from rankicc_xp._kernels.cpu.passes import covariance_of, fill_records
from rankicc_xp._kernels.cpu.records import COUNTS, LANES, PER_PAIR, RECORD, LevelPlan


@inlined
def _add_tied_rows(ids: Any, ties: Any, rank: Any, units: Any, pair_masses: Any) -> Any:
    """Add up the scores, and return the variance and the pairs of an observation with itself."""
    records, sums, _, _ = units
    variance, own_pairs, start = zeros(), zeros(), 0
    while start < len(ids):
        stop, unit = end_of_value(ties, start, len(ids)), at(ids, start)
        mass = load_counts(records, RECORD * unit + COUNTS)
        pair_mass = load(pair_masses, LANES * unit)
        for row in range(start + 1, stop):
            mass += load_counts(records, RECORD * at(ids, row) + COUNTS)
            pair_mass += load(pair_masses, LANES * at(ids, row))
        score = rank + mass
        rank = score + mass
        add_to(sums, LANES * unit, score)
        for row in range(start + 1, stop):
            add_to(sums, LANES * at(ids, row), score)
        square = as_real(score) * as_real(score)
        variance += as_real(mass) * square
        own_pairs += pair_mass * square
        start = stop
    return variance, own_pairs


@inlined
def _add_scores(ids: Any, rank: Any, units: Any) -> None:
    records, sums, _, _ = units
    for row in range(len(ids)):
        unit = at(ids, row)
        counts = load_counts(records, RECORD * unit + COUNTS)
        score = rank + counts
        rank = score + counts
        add_to(sums, LANES * unit, score)


@compiled
def sweep_outcomes(rows: Any, level_fields: Any, counts: Any, scratch: Any, out: Any) -> None:
    """Write the covariances and variances of ``(replicates, 1, n)`` counts: ``(2, B, lanes)``.

    `rows` is the units and ties, and a flag for each outcome without ties in a design of pairs.
    Those outcomes all have one variance, which is also the sum of the pairs with oneself.
    """
    (all_ids, all_ties, in_pairs), (records, sums, pair_masses) = rows, scratch
    level, width, flat = LevelPlan(*level_fields), out.shape[2], out.reshape(-1)
    units, n_units = (records, sums, sums[:0], pair_masses[:0]), len(sums) // LANES
    for first in range(0, width, LANES):
        lowest = as_whole(zeros() - fill_records(level, 0, counts[first : first + LANES], units))
        for unit in range(n_units):
            copies = as_real(load_counts(records, RECORD * unit + COUNTS))
            store(pair_masses, LANES * unit, copies * records[RECORD * unit + PER_PAIR])
        common, known = zeros(), False
        for outcome in range(len(all_ids)):
            ids, variance, own_pairs = all_ids[outcome], common, common
            if known and in_pairs[outcome]:
                _add_scores(ids, lowest, units)
            else:
                ties = all_ties[outcome]
                variance, own_pairs = _add_tied_rows(ids, ties, lowest, units, pair_masses)
                if in_pairs[outcome]:
                    common, known = variance, True
            if len(level.unit):
                covariance = covariance_of(level, own_pairs, units)
            else:
                covariance = zeros()
                for unit in range(n_units):
                    scores = load(sums, LANES * unit)
                    covariance += load(pair_masses, LANES * unit) * (scores * scores)
                covariance -= own_pairs
            for index in range(len(sums)):
                sums[index] = 0
            store(flat, outcome * width + first, covariance)
            store(flat, (len(all_ids) + outcome) * width + first, variance)
