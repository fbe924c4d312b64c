"""What inference asks of a statistic, and what it finds.

A statistic is a function of the outermost units' multiplicities, on data sorted once. It has one
or more components, which for the ICC are the levels. ``C`` counts them in shapes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from rankicc_xp._backends import Backend
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.sample import Sample
from rankicc_xp._execution.schedule import Block, Footprint, Schedule
from rankicc_xp._typing import Array


class Interval(NamedTuple):
    kind: str | None = None
    confidence_level: float = 0.95

    @property
    def uses_influence(self) -> bool:
        return self.kind in ("wald", "fisher", "bca")

    @property
    def uses_jackknife(self) -> bool:
        return self.kind in ("jackknife", "auto")


class Component(NamedTuple):
    """One component on the data as they are. An axis of outcomes may have a length of 1."""

    estimate: Array  # (B,)
    n_obs: Array  # (B,)
    n_clusters: Array  # (B,) its own units in use
    weights: Array  # (B, n) of each outermost unit, on any scale; 0 if it is not in use
    influence: Array | None  # (B, n) the gradient of the estimate in the multiplicities
    details: Any = None  # the statistic's own: nested tuples of ``(..., B)`` arrays


class Fit(NamedTuple):
    """Each field is ``(C, B)``, or None if it was not asked for."""

    estimate: Array
    n_obs: Array
    n_clusters: Array
    n_outermost: Array  # the outermost units in use
    details: Any  # those of the components, stacked: (C, ..., B)
    standard_error: Array | None = None
    acceleration: Array | None = None  # a sixth of the influences' skewness, over root n
    low: Array | None = None
    high: Array | None = None
    bias_corrected: Array | None = None
    influence: Array | None = None  # (C, n, B)
    share: Array | None = None  # (C, n, B) each outermost unit's share of the weight
    jackknife: "Jackknife | None" = None  # of deletions that the outcomes share: (C, groups, B)


class Jackknife(NamedTuple):
    deleted: Array  # (C, B, groups) the estimates without one outermost unit, or a group of them
    in_use: Array  # (C, B, groups) False for a group that holds no unit in use


class Statistic(Protocol):
    """A named tuple, which a public function hands down. Its `model` is any nested tuple.

    Any sample may be padded, with rows of frequency 0 and with units that have no rows. An array
    among the statistic's fields is a scalar or has an entry a row, and is padded with them.
    """

    def footprint(self, sample: Sample) -> Footprint:
        """Return the scratch of one outcome, from the sort to the influences."""

    def prepare(self, backend: Backend, sample: Sample) -> Any:
        """Sort a block of outcomes, and return the model: all that every replicate shares."""

    def components(
        self, backend: Backend, model: Any, valid: Array, *, influence: bool, diagnostics: bool
    ) -> Sequence[Component]:
        """Evaluate the data as they are. `diagnostics` asks for reasons to doubt an interval."""

    def replicate(
        self,
        backend: Backend,
        model: Any,
        draws: Draws,
        count: int,
        n_outcomes: int,
        schedule: Schedule,
    ) -> Block:
        """Evaluate the first `count` of `draws`, as `replicate_in_blocks` does.

        `n_outcomes` counts those of the whole call, of which the model may hold only a block.
        """

    def with_interval(
        self,
        backend: Backend,
        model: Any,
        fit: Fit,
        jackknife: Jackknife | None,
        interval: Interval,
    ) -> Fit:
        """Add the limits, from the `jackknife` if the interval uses one, or the standard error."""
