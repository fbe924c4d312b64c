"""The compiled loops of shared permutations. `order` is ``(permutations, members)``."""

from typing import Any

import numpy as np

from rankicc_xp._kernels.cpu.compiling import compiled
from rankicc_xp._kernels.cpu.indexing import at
from rankicc_xp._kernels.cpu.lanes import load, store, zeros
from rankicc_xp._kernels.cpu.records import LANES


@compiled
def assign_all(order: Any, first: Any, places: Any, units: Any, targets: Any, out: Any) -> None:
    """Give each member in turn the next free place of its group."""
    taken = np.empty(len(units), np.int64)
    for index in range(out.shape[0]):
        for outcome in range(out.shape[1]):
            own, ids = min(outcome, len(first) - 1), out[index, outcome]
            starts, free, target = first[own], places[own], targets[min(outcome, len(targets) - 1)]
            taken[:] = 0
            for member in order[index]:
                start, unit = at(starts, member), at(units, member)
                if start >= 0:
                    unit = at(free, start + at(taken, start))
                    taken[np.uint64(start)] += 1
                ids[np.uint64(at(target, member))] = unit


@compiled
def add_products(sums: Any, order: Any, starts: Any, per_pair: Any, out: np.ndarray) -> None:
    """Add up the weighted products of each unit's pairs of members, `LANES` outcomes at a time."""
    for tile in range(len(sums)):
        table, ends = sums[tile].reshape(-1), out[tile].reshape(-1)
        for index in range(len(order)):
            members, weights, covariance = order[index], per_pair[index], zeros()
            for unit in range(len(weights)):
                start, stop = at(starts, unit), at(starts, unit + 1)
                earlier = load(table, LANES * at(members, start))
                own = load(table, LANES * at(members, start + 1))
                products = own * earlier
                for place in range(start + 2, stop):
                    earlier += own
                    own = load(table, LANES * at(members, place))
                    products += own * earlier
                covariance += products * at(weights, unit)
            store(ends, LANES * index, covariance)


@compiled
def add_assigned(order: Any, first: Any, places: Any, scores: Any, per_pair: Any, out: Any) -> None:
    """Assign as `assign_all` does, and add up the weighted products of each unit's pairs."""
    taken, sums = np.empty(order.shape[1], np.int64), np.empty(per_pair.shape[1])
    for outcome in range(len(out)):
        starts, free, own = first[outcome], places[outcome], scores[outcome]
        weights = per_pair[outcome]
        for index in range(len(order)):
            taken[:], sums[:], covariance = 0, 0.0, 0.0
            for member in order[index]:
                start = at(starts, member)
                if start >= 0:
                    unit, score = at(free, start + at(taken, start)), at(own, member)
                    taken[np.uint64(start)] += 1
                    covariance += at(weights, unit) * score * at(sums, unit)
                    sums[np.uint64(unit)] += score
            out[outcome, index] = covariance
