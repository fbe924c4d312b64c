"""Permutations of the ICC: each level's children change places within its parent."""

from typing import Any, NamedTuple

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.codes import Nesting
from rankicc_xp._core.hierarchy import Level
from rankicc_xp._core.model import build_model, estimate_levels
from rankicc_xp._core.permutation import (
    Exchange,
    Groups,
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
        job = exchanges, tuple(Groups.of(backend, one.groups) for one in exchanges), self.seed
        footprint = Footprint(2 * model.core.footprint.each)
        return run_blocks(backend, _core_block, job, count, footprint, schedule)


def shares_left_free(backend: Backend, sample: Sample) -> list[float] | None:
    """For each level: of the members that could change unit, the share that the strata let.

    That is a matter of the design, so it is None only where the labels themselves are traced.
    """
    if sample.strata is None or backend.is_traced((sample.strata, sample.nesting)):
        return None
    present = None if backend.is_traced(sample.present) else sample.present
    design = sample.nesting, sample.strata, present
    if backend.static_shapes:  # The host is done sooner than this would compile.
        backend, design = HOST, backend.all_to_host(design)
    return backend.run(_shares_left_free, *design)


def _shares_left_free(
    backend: Backend, nesting: Nesting, strata: Segments, present: Array | None
) -> list[float]:
    xp = backend.xp
    present = None if present is None else xp.any(present, axis=0, keepdims=True)
    outcomes = backend.full((1, strata.ids.shape[0]), 0, xp.int8)
    design = Sample(outcomes, present, None, None, None, nesting, strata)
    data, levels, *_ = build_model(backend, design, Ranks(), Weighting(), tabulate=False)

    def n_free(data: Arranged, level: Level) -> int:
        """Count the members of the groups that span several units."""
        ids = exchange_groups(backend, data, level)[0, :] + 1
        groups = Segments(ids, int(xp.max(ids)) + 1)
        units = xp.reshape(units_of_members(data, level.depth).ids, (-1,))
        others = units != backend.take(backend.scatter(units, groups), groups)
        spanning = backend.take(backend.segment_sum(backend.as_real(others), groups) > 0, groups)
        return int(xp.count_nonzero(spanning & (ids > 0)))

    unstratified = data._replace(score=Ridits())
    counts = [(n_free(data, level), n_free(unstratified, level)) for level in levels]
    return [within / without if without else 1.0 for within, without in counts]


def _core_block(
    backend: Backend,
    job: tuple[tuple[Exchange, ...], tuple[Groups, ...], Any],
    start: int,
    size: int,
) -> Block:
    exchanges, all_groups, seed = job
    first, estimates = exchanges[0].model, []
    keys = backend.draw_uniform(seed, start, size, first.data.layout.cost)
    shuffled = [
        backend.take(exchange.units.ids, shuffle_within(backend, groups, keys))
        for exchange, groups in zip(exchanges, all_groups, strict=True)
    ]
    del keys
    ones = backend.full((size, 1, first.n_outermost), 1.0)
    for exchange, ids in zip(exchanges, shuffled, strict=True):
        estimates.append(estimate_levels(backend, exchange.permuted(backend, ids), ones)[0])
    return backend.xp.concat(estimates), None
