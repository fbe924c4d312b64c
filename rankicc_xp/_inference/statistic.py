"""What inference asks of a statistic, and what it finds.

A statistic is a function of the outermost units' multiplicities, on data sorted once. It has one
or more components, which for the ICC are the levels. ``C`` counts them in shapes.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import total
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.model import BYTES_PER_ENTRY, fitting_bytes_of
from rankicc_xp._core.sample import Sample
from rankicc_xp._execution.schedule import Block, Footprint, Schedule, run_blocks
from rankicc_xp._inference.intervals import Bounds, fisher_limits, multiple_of_error, wald_limits
from rankicc_xp._inference.jackknife import bias_and_error
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array, Namespace

# Of its footprint, what a statistic needs even for binary data in large clusters. Measured.
_LEAST_SHARE = 3 / 16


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
    df: Array | None = None  # the degrees of freedom of a stratified design, if there is one
    design_effect: Array | None = None  # the variance with its strata over that without

    def error_share(self, xp: Namespace) -> Array:
        """Return what the strata leave of a standard error that theory gives independent units."""
        if self.design_effect is None:
            return xp.ones_like(self.estimate)
        return xp.sqrt(xp.clip(self.design_effect, max=1.0))


class Jackknife(NamedTuple):
    deleted: Array  # (C, B, groups) the estimates without one outermost unit, or a group of them
    in_use: Array  # (C, B, groups) False for a group that holds no unit in use


class Statistic:
    """A subclass says how to `prepare` and `evaluate` its model, and what its `components` are.

    The other methods have defaults. A subclass with settings is also a named tuple of them, and
    its model is any nested tuple, so that both can be traced or sent to a worker.

    Any sample may be padded, with rows of frequency 0 and with units that have no rows. An array
    among the settings is a scalar or has an entry a row, and is padded with them.
    """

    bounds: ClassVar[Bounds] = -math.inf, math.inf  # of its true value
    n_variables: ClassVar[int] = 1  # that it sorts for each outcome

    def prepare(self, backend: Backend, sample: Sample) -> Any:
        """Sort a block of outcomes, and return the model: all that every replicate shares."""
        raise NotImplementedError

    def evaluate(self, backend: Backend, model: Any, multiplicity: Array) -> Array:
        """Compute the components, for `replicate`: ``(..., 1 or B, n) -> (C, ..., B)``."""
        raise NotImplementedError

    def components(
        self, backend: Backend, model: Any, valid: Array, *, influence: bool, diagnostics: bool
    ) -> Sequence[Component]:
        """Evaluate the data as they are. `diagnostics` asks for reasons to doubt an interval."""
        raise NotImplementedError

    def footprint(self, sample: Sample) -> Footprint:
        """Return the scratch of one outcome, from the sort to the influences."""
        per_row = 2 * self.n_variables * BYTES_PER_ENTRY + fitting_bytes_of(sample)
        most = per_row * sample.outcomes.shape[-1]
        return Footprint(most, least=int(_LEAST_SHARE * most))

    def replicate(
        self,
        backend: Backend,
        model: Any,
        draws: Draws,
        count: int,
        n_outcomes: int,
        schedule: Schedule,
    ) -> Block:
        """Evaluate the first `count` of `draws`, in batches.

        Return ``(C, B, count)`` estimates, and where their iteration converged, or None.
        `n_outcomes` counts those of the whole call, of which the model may hold only a block.
        """
        entries: list[int] = []
        map_arrays(lambda array: entries.append(math.prod(array.shape)), model)
        footprint = Footprint(self.n_variables * BYTES_PER_ENTRY * max(entries))
        return run_blocks(backend, _replicates, (self, model, draws), count, footprint, schedule)

    def condensed(
        self, backend: Backend, model: Any, draws: Draws, n_outcomes: int
    ) -> tuple[Any, Draws]:
        """Return a smaller model and draws whose bootstrap has the same distribution, if any."""
        return model, draws

    def with_interval(
        self,
        backend: Backend,
        model: Any,
        fit: Fit,
        jackknife: Jackknife | None,
        interval: Interval,
    ) -> Fit:
        """Add the limits, from the `jackknife` if the interval uses one, or the standard error."""
        xp, (kind, level), error = backend.xp, interval, fit.standard_error
        quantile = multiple_of_error(backend, level, fit.df)
        if jackknife is not None:
            n_groups = total(xp, backend.as_real(jackknife.in_use))
            shifts, enough = jackknife.deleted - fit.estimate[..., None], n_groups[..., 0] > 1
            n_groups = xp.clip(n_groups, min=2.0)
            bias, error = (
                xp.where(enough, part[..., 0], xp.nan)
                for part in bias_and_error(xp, shifts, jackknife.in_use, n_groups)
            )
            quantile = multiple_of_error(backend, level, fit.df, n_groups[..., 0] - 1)
            fit = fit._replace(standard_error=error, bias_corrected=fit.estimate - bias)
        assert error is not None
        if kind == "fisher":
            low, high = fisher_limits(xp, fit.estimate, quantile * error)
        else:
            low, high = wald_limits(xp, fit.estimate, quantile * error, self.bounds)
        return fit._replace(low=low, high=high)


def _replicates(
    backend: Backend, job: tuple[Statistic, Any, Draws], start: int, size: int
) -> Block:
    statistic, model, draws = job
    multiplicity = backend.as_real(draws.block(backend, start, size))
    return statistic.evaluate(backend, model, multiplicity).mT, None
