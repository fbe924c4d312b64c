"""What every accelerator offers."""

from typing import Any, NamedTuple, Protocol

from rankicc_xp._backends import Backend
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.scores import Scored
from rankicc_xp._core.scores.residuals import Adjustment
from rankicc_xp._core.weights import BySize
from rankicc_xp._execution.schedule import Block, Footprint, Schedule
from rankicc_xp._typing import Array


class Sums(NamedTuple):
    """The two sums of the estimate, on any one scale: ``(levels, B, replicates)``."""

    covariance: Array
    variance: Array  # exactly 0 where the scores do not vary


class Sweep(Protocol):
    """One model, prepared for one accelerator. A named tuple, so it travels as other data do.

    An accelerator's module makes it with ``plan(backend, model, draws, evaluations)``, which
    returns None for a job that it cannot do, or would not speed up. No batch size has a say.
    """

    @property
    def footprint(self) -> Footprint: ...

    def counts(self, backend: Backend, draws: Draws, start: int, size: int) -> Array:
        """Return a block of multiplicities, replicates last: ``(1 or B, n, size)``."""

    def sums(self, backend: Backend, counts: Array, by_size: BySize | None = None) -> Sums:
        """Sum a block of `counts`, and leave them as they are.

        Iterative weights call this once a step, with ``(B, size)`` fields in `by_size`. The weight
        for each cluster's size then multiplies its count. Such a model has one grouping.
        """


class Permuter(Protocol):
    """Each level's `Exchange` or `SharedExchange`, prepared for one accelerator, which draws.

    Its module makes it with ``plan(backend, exchanges, seed, evaluations)``, as a sweep's does.
    """

    def run(self, backend: Backend, count: int, schedule: Schedule) -> Block:
        """Return what `estimate_levels` does, for the first `count` permutations."""


class Fitter(Protocol):
    """The score of covariates, prepared for one accelerator. It takes the place of `Residuals`.

    Its module makes it with ``plan(backend, score, evaluations)``. Its methods are the same.
    """

    def at(self, backend: Backend, masses: Array) -> Scored: ...

    def started(self, backend: Backend, masses: Array) -> Any: ...

    def negative_vjp(
        self, backend: Backend, scored: Scored, masses: Array, cotangent: Array
    ) -> Array: ...

    def describe(
        self, backend: Backend, scored: Scored, masses: Array, defined: Array
    ) -> Adjustment: ...
