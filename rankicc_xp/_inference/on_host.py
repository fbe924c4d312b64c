"""A compiling library on a CPU hands its replicates to the host, whose kernels need no compiling.

The two share their memory, and the random draws stay the library's own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._backends.remote import Remote, remote_of
from rankicc_xp._core.draws import Draws, Given
from rankicc_xp._execution.schedule import Block, Schedule
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

# One program draws about this many counts, and at most so many replicates.
_COUNTS, _REPLICATES = 2**20, 256
# The work of picking one cluster, in bytes of an evaluation's scratch that take as long.
_WORK_PER_PICK = 64
# A compiling library's jobs count this many times over, so that numba takes them from about the
# size at which XLA's own sweep would.
SWEEP_SOONER = 3


class _Drawn(NamedTuple):
    """A backend's draws, for the host. One program makes them all, `step` replicates at a time."""

    backend: Backend
    remote: Remote  # carries the caller's settings to the host's threads
    draws: Draws
    step: int

    def block(self, backend: Backend, start: int, size: int) -> np.ndarray:
        on, skipped = self.backend, start % self.step
        with self.remote.settings():
            starts = range(start - skipped, start + size, self.step)
            parts = [on.run_block(_draw, self.draws, first, self.step) for first in starts]
        return np.concatenate([on.to_host(part) for part in parts])[skipped : skipped + size]


def hands_over(backend: Backend, model: Any, schedule: Schedule) -> bool:
    """An executor's workers have devices of their own."""
    return schedule.executor is None and backend.shares_host(model)


def replicate_on_host(
    backend: Backend,
    replicate: Callable[[Backend, Any, Draws], Block],
    model: Any,
    draws: Draws,
    n_units: int,
    n_picks: int,
) -> Block:
    """Return ``replicate(backend, model, draws)``.

    A draw has `n_units` counts, and all the draws together stand for `n_picks` clusters.
    """
    if isinstance(draws, Given):
        draws = Given(backend.to_host(draws.multiplicities))
    else:
        step = min(_REPLICATES, 2 ** max(0, (_COUNTS // n_units).bit_length() - 1))
        drawing = backend.for_work(_draw, draws, _WORK_PER_PICK * n_picks)
        draws = _Drawn(drawing, remote_of(backend), draws, step)
        draws.block(HOST, 0, 1)  # Or each thread would compile the program.
    return map_arrays(backend.from_host, replicate(HOST, backend.all_to_host(model), draws))


def _draw(backend: Backend, draws: Draws, start: int, size: int) -> Array:
    return draws.block(backend, start, size)
