"""The compiled loops of a permutation. Scores are doubled, as in the sweep."""

from typing import Any

import numpy as np

from rankicc_xp._kernels.cpu.compiling import compiled, inlined
from rankicc_xp._kernels.cpu.indexing import ahead, at, end_of_value, factor
from rankicc_xp._kernels.cpu.lanes import high_word, prefetch

# The target of a swap is drawn and prefetched this many swaps ahead, to hide the latency of memory.
_LEAD = 64
# The constants of the SplitMix64 generator (Steele, Lea & Flood 2014).
_STEP, _FIRST, _SECOND = np.array(
    [0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], "u8"
)


@inlined
def _bits(seed: np.uint64, index: int) -> np.uint64:
    bits = seed + np.uint64(index) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@inlined
def _shuffle(seed: np.uint64, codes: Any, members: Any, starts: Any, out: np.ndarray) -> None:
    """Shuffle by the inside-out Fisher-Yates algorithm, within each group."""
    theres = np.empty(_LEAD, np.int64)
    for index in range(len(codes) + _LEAD):
        slot = np.uint64(index) % np.uint64(_LEAD)
        if index >= _LEAD:
            here = at(members, index - _LEAD) if len(members) else index - _LEAD
            there = theres[slot]
            out[np.uint64(here)] = at(out, there)
            out[np.uint64(there)] = at(codes, here)
        if index < len(codes):
            start = np.int64(at(starts, index))
            there = start + np.int64(high_word(_bits(seed, index), np.uint64(index - start + 1)))
            there = at(members, there) if len(members) else there
            theres[slot] = there
            prefetch(out, there)


@compiled
def shuffle_all(seeds: Any, codes: Any, members: Any, starts: Any, out: np.ndarray) -> None:
    for index in range(len(out)):
        for outcome in range(len(codes)):
            own = min(outcome, len(starts) - 1)
            _shuffle(seeds[index], codes[outcome], members[own], starts[own], out[index, outcome])


@compiled
def pair_all(ids: Any, scores: Any, per_pair: Any, out: np.ndarray) -> None:
    """Add up the weighted products of each unit's pairs of rows, whose scores are known."""
    records = np.empty(2 * per_pair.shape[1])  # each unit's weight, and its sum of scores so far
    for index in range(out.shape[0]):
        for outcome in range(out.shape[1]):
            units, own, covariance = ids[index, outcome], scores[outcome], 0.0
            for unit, weight in enumerate(per_pair[outcome]):
                records[2 * unit], records[2 * unit + 1] = weight, 0.0
            for row in range(len(units)):
                record = 2 * np.int64(units[row])
                covariance += at(records, record) * own[row] * at(records, record + 1)
                records[np.uint64(record + 1)] += own[row]
            out[index, outcome] = covariance


@inlined
def _weigh(rows: Any, start: int, stop: int, records: np.ndarray) -> float:
    mass = 0.0
    for row in range(start, stop):
        prefetch(records, 3 * ahead(rows[0], row) + 1)
        mass += at(records, 3 * np.int64(at(rows[0], row))) * factor(rows[3], row)
    return mass


@inlined
def _add_value(rows: Any, start: int, stop: int, scale: float, totals: Any, records: Any) -> Any:
    rank, variance = totals
    mass = _weigh(rows, start, stop, records)
    score = (rank + mass) * scale
    for row in range(start, stop):
        record = 3 * np.int64(at(rows[0], row))
        records[np.uint64(record + 1)] += score * factor(rows[2], row)
        records[np.uint64(record + 2)] += score * factor(rows[4], row) * score
    return rank + 2 * mass, variance + mass * score * score


@inlined
def _score(rows: Any, borders: np.ndarray, mass: float, records: np.ndarray) -> float:
    ties, variance, noise = rows[1], 0.0, 0.0
    for stratum in range(len(borders) - 1):
        start, stop = borders[stratum], borders[stratum + 1]
        if len(borders) > 2:
            mass = _weigh(rows, start, stop, records)
        scale, totals = 1 / mass if mass > 0 else 0.0, (-mass, variance)
        while start < stop:
            end = end_of_value(ties, start, stop)
            if end == start + 1:  # The same call, but compiled without its loops.
                totals = _add_value(rows, start, start + 1, scale, totals, records)
            else:
                totals = _add_value(rows, start, end, scale, totals, records)
            start = end
        rank, variance = totals
        noise += mass * ((rank - mass) * scale) ** 2
    return variance if variance > 2 * noise else 0.0


@compiled
def score_all(all_rows: Any, borders: Any, records: np.ndarray, totals: np.ndarray) -> None:
    """Add up the scores of each permutation and outcome, and put its variance in `totals`.

    `totals` holds their total weights at first. `all_rows` is the units, which are
    ``(1 or permutations, B, N)``, and then the ties and three factors, each ``(B, N or 0)``. A
    unit's record is its weight, and room for the sum of its scores and that of their squares.
    """
    ids, ties, frequency, weight, self_pairs = all_rows
    for index in range(totals.shape[0]):
        for outcome in range(totals.shape[1]):
            rows = (
                ids[min(index, len(ids) - 1), outcome],
                ties[outcome],
                frequency[outcome],
                weight[outcome],
                self_pairs[outcome],
            )
            mass, own = totals[index, outcome], records[index, outcome].reshape(-1)
            totals[index, outcome] = _score(rows, borders[outcome], mass, own)
