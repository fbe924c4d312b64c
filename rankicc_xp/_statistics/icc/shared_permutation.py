"""Permutations of the ICC that all the outcomes share, as a correction for many tests needs."""

from typing import Any, NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.model import estimate_levels
from rankicc_xp._core.shared_permutation import SharedExchange, plan_shared_exchanges
from rankicc_xp._execution.schedule import Block, Footprint, Schedule, run_blocks
from rankicc_xp._kernels import choose_permuter
from rankicc_xp._statistics.icc.fit import Prepared


class SharedPermutations(NamedTuple):
    """A `Scheme`, for ``Ranks(keep_positions=True)`` of rows that each hold one observation."""

    seed: Any

    def replicate(
        self, backend: Backend, model: Prepared, count: int, n_outcomes: int, schedule: Schedule
    ) -> Block:
        exchanges = backend.run(plan_shared_exchanges, model.core)
        if permuter := choose_permuter(backend, exchanges, self.seed, count * n_outcomes):
            return permuter.run(backend, count, schedule)
        footprint = Footprint(2 * model.core.footprint.each)
        return run_blocks(backend, _core_block, (exchanges, self.seed), count, footprint, schedule)


def _core_block(
    backend: Backend, job: tuple[tuple[SharedExchange, ...], Any], start: int, size: int
) -> Block:
    exchanges, seed = job
    first = exchanges[0].exchange.model
    keys = backend.draw_uniform(seed, start, size, first.data.layout.cost)
    ones = backend.full((size, 1, first.n_outermost), 1.0)
    found = [estimate_levels(backend, one.permuted(backend, keys), ones)[0] for one in exchanges]
    return backend.xp.concat(found), None
