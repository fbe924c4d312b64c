"""A compiling library on a CPU hands its replicates to the host, whose kernels need no compiling.

The two share their memory, and the random draws stay the library's own.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.draws import Draws, Given
from rankicc_xp._execution.devices import remote_of
from rankicc_xp._execution.schedule import Block, Schedule
from rankicc_xp._inference.statistic import Statistic
from rankicc_xp._kernels.patterns import Patterns
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

# One call draws about _COUNTS counts, in at most _REPLICATES replicates. _KEPT calls are cached.
_COUNTS, _REPLICATES, _KEPT = 2**20, 256, 4
# The work of picking one cluster, in bytes of an evaluation's scratch that take as long.
_WORK_PER_PICK = 64
# A compiling library's jobs count this many times over, so that numba takes them from about the
# size at which XLA's own sweep would.
SWEEP_SOONER = 3


class _Drawn:
    """A backend's draws, for the host. One program makes them all, `step` replicates at a time."""

    def __init__(self, backend: Backend, draws: Draws, step: int) -> None:
        self._backend, self._step = backend, step
        self._remote = remote_of(backend)  # Carries the caller's settings to the host's threads.
        # The host's blocks may be shorter than a step.
        self._from = lru_cache(_KEPT)(partial(backend.run_block, _draw, draws, size=step))
        self._from(0)  # Or each thread would compile the program.

    def block(self, backend: Backend, start: int, size: int) -> np.ndarray:
        skipped = start % self._step
        with self._remote.settings():
            parts = [self._from(at) for at in range(start - skipped, start + size, self._step)]
        return np.concatenate(list(map(self._backend.to_host, parts)))[skipped : skipped + size]


def hands_over(backend: Backend, job: tuple[Any, ...], schedule: Schedule) -> bool:
    """An executor's workers have devices of their own, but only the host draws merged patterns."""
    if backend.static_shapes and any(isinstance(part, Patterns) for part in job):
        return True
    return schedule.executor is None and backend.shares_host(job)


def replicate_on_host(
    backend: Backend,
    statistic: Statistic,
    model: Any,
    draws: Draws,
    count: int,
    n_outcomes: int,
    schedule: Schedule,
    n_units: int,
) -> Block:
    """Do `Statistic.replicate` for a bootstrap of `n_units` clusters."""
    if isinstance(draws, Given):
        draws = Given(backend.to_host(draws.multiplicities))
    elif not isinstance(draws, Patterns):  # Those are the host's own.
        step = min(_REPLICATES, 2 ** max(0, (_COUNTS // n_units).bit_length() - 1))
        drawing = backend.for_work(_draw, draws, _WORK_PER_PICK * count * n_units)
        draws = _Drawn(drawing, draws, step)
    statistic, model = backend.all_to_host((statistic, model))
    found = statistic.replicate(HOST, model, draws, count, SWEEP_SOONER * n_outcomes, schedule)
    return map_arrays(backend.from_host, found)


def _draw(backend: Backend, draws: Draws, start: int, size: int) -> Array:
    return draws.block(backend, start, size)
