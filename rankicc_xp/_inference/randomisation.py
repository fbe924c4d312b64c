"""The randomisation test of any statistic: its value under other arrangements of the labels."""

import math
from typing import Any, NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.model import BYTES_PER_ENTRY
from rankicc_xp._core.sample import Sample
from rankicc_xp._execution.schedule import Block, Footprint, Schedule, run_blocks
from rankicc_xp._inference.arrangements import Arrangements
from rankicc_xp._inference.permutation import permutation_pvalues
from rankicc_xp._inference.resampling import resample
from rankicc_xp._inference.statistic import Interval, Statistic
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array


class Rearrangeable(Statistic):
    """A statistic for `randomisation_test`. It needs no `evaluate`."""

    def rearranged(self, backend: Backend, model: Any, sources: Array) -> Array:
        """Give each item the label of its source: ``(size, items) -> (C, size, B)``."""
        raise NotImplementedError


class Plan(NamedTuple):
    arrangements: Arrangements
    size: int
    exact: bool  # True if they are all that there are


class Randomised(NamedTuple):
    pvalue: Array  # (C, B)
    null: Array  # (C, B, count)


class _Scheme(NamedTuple):
    statistic: Rearrangeable
    arrangements: Arrangements

    def replicate(
        self, backend: Backend, model: Any, count: int, n_outcomes: int, schedule: Schedule
    ) -> Block:
        entries: list[int] = []
        map_arrays(lambda array: entries.append(math.prod(array.shape)), model)
        footprint = Footprint(BYTES_PER_ENTRY * max(entries))
        return run_blocks(backend, _rearranged, (self, model), count, footprint, schedule)


def randomisation_test(
    backend: Backend,
    statistic: Rearrangeable,
    sample: Sample,
    plan: Plan,
    alternative: str,
    schedule: Schedule,
) -> Randomised:
    """Every outcome gets the same arrangements. Those that leave it undefined do not count."""
    scheme = _Scheme(statistic, plan.arrangements)
    fit, null, _ = resample(backend, statistic, sample, scheme, plan.size, Interval(), schedule)
    pvalue = backend.run(permutation_pvalues, fit.estimate, null, alternative, plan.exact)
    return Randomised(pvalue, null)


def _rearranged(backend: Backend, job: tuple[_Scheme, Any], start: int, size: int) -> Block:
    (statistic, arrangements), model = job
    return statistic.rearranged(backend, model, arrangements.block(backend, start, size)).mT, None
