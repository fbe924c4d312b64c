"""Permutations of the ICC: each level's children change places within its parent."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.hierarchy import Level
from rankicc_xp._core.model import build_model, estimate_levels
from rankicc_xp._core.permutation import (
    Exchange,
    exchange_groups,
    plan_exchanges,
    shuffle_within,
    units_of_members,
)
from rankicc_xp._core.sample import Arranged, Sample
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.schedule import Block, Footprint, Schedule, run_blocks
from rankicc_xp._kernels import choose_permuter
from rankicc_xp._statistics.icc.fit import Prepared
from rankicc_xp._typing import Array


class Permutations(NamedTuple):
    """A `Scheme`. No row of the sample may hold several observations."""

    seed: Any

    def replicate(
        self, backend: Backend, model: Prepared, count: int, n_outcomes: int, schedule: Schedule
    ) -> Block:
        exchanges = backend.run(plan_exchanges, model.core)
        if permuter := choose_permuter(backend, exchanges, self.seed, count * n_outcomes):
            return permuter.run(backend, count, schedule)
        job = exchanges, backend.run(_places, exchanges), self.seed
        footprint = Footprint(2 * model.core.footprint.each)
        return run_blocks(backend, _core_block, job, count, footprint, schedule)


def shares_left_free(backend: Backend, sample: Sample) -> list[float] | None:
    """For each level: of the members that could change unit, the share that the strata let.

    That is a matter of the design, so it is None only where the labels themselves are traced.
    """
    if sample.strata is None or backend.is_traced(sample.strata):
        return None
    present = None if backend.is_traced(sample.present) else sample.present
    nesting, strata, present = backend.all_to_host((sample.nesting, sample.strata, present))
    present = None if present is None else present.any(axis=0, keepdims=True)
    outcomes = np.zeros((1, len(strata.ids)), np.int8)
    design = Sample(outcomes, present, None, None, None, nesting, strata)
    data, levels, *_ = build_model(HOST, design, Ranks(), Weighting(), tabulate=False)

    def free(data: Arranged, level: Level) -> int:
        groups = exchange_groups(HOST, data, level)[0]
        units = units_of_members(data, level.depth).ids.ravel()[groups >= 0]
        groups = groups[groups >= 0]
        example = HOST.scatter(units, Segments(groups, groups.max(initial=0) + 1))
        return int(np.isin(groups, groups[units != example[groups]]).sum())

    counts = [(free(data, level), free(data._replace(score=Ridits()), level)) for level in levels]
    return [within / without if without else 1.0 for within, without in counts]


def _places(backend: Backend, exchanges: tuple[Exchange, ...]) -> tuple[Array, ...]:
    """Find where each member stands once the members are in order of group."""
    argsort = partial(backend.xp.argsort, axis=-1, stable=True)
    return tuple(argsort(argsort(exchange.groups)) for exchange in exchanges)


def _core_block(
    backend: Backend, job: tuple[tuple[Exchange, ...], Any, Any], start: int, size: int
) -> Block:
    exchanges, all_places, seed = job
    first, estimates = exchanges[0].model, []
    keys = backend.draw_uniform(seed, start, size, first.data.layout.cost)
    ones = backend.full((size, 1, first.n_outermost), 1.0)
    for exchange, places in zip(exchanges, all_places, strict=True):
        partners = shuffle_within(backend, exchange.groups, places, keys)
        permuted = exchange.permuted(backend, backend.take(exchange.units.ids, partners))
        estimates.append(estimate_levels(backend, permuted, ones)[0])
    return backend.xp.concat(estimates), None
