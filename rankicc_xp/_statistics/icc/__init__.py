"""The intraclass correlation of a score, with a component for each level."""

from functools import partial
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.model import build_model
from rankicc_xp._core.sample import Sample, Scoring
from rankicc_xp._core.slices import in_slices
from rankicc_xp._core.weights import Weighting, final_weights
from rankicc_xp._execution.schedule import Block, Schedule
from rankicc_xp._inference.intervals import CORRELATION, multiple_of_error
from rankicc_xp._inference.statistic import Component, Fit, Interval, Jackknife, Statistic
from rankicc_xp._kernels import with_fitter
from rankicc_xp._statistics.icc.auto_interval import widened_where_sparse
from rankicc_xp._statistics.icc.fit import Prepared, fit_level, unit_weights
from rankicc_xp._statistics.icc.jackknife_interval import jackknife_interval
from rankicc_xp._statistics.icc.replicates import condensed, replicate
from rankicc_xp._typing import Array


class _Settings(NamedTuple):
    scoring: Scoring
    weighting: Weighting
    tabulate: bool = True  # False for a scheme that draws single rows
    keep_scale: bool = False  # that of the jackknife interval, on which `compare` tests
    keep_basis: bool = False  # what `threshold_test` needs


class ICC(_Settings, Statistic):
    bounds = CORRELATION

    def prepare(self, backend: Backend, sample: Sample) -> Prepared:
        core = build_model(backend, sample, self.scoring, self.weighting, self.tabulate)
        core = with_fitter(backend, core, sample.n_outcomes_in_call)
        data, ones = in_slices(backend, core.data), core.ones(backend)
        found = [final_weights(backend, data, one, self.weighting, ones) for one in core.levels]
        return Prepared(core, *zip(*found, strict=True))

    def components(
        self, backend: Backend, model: Prepared, valid: Array, *, influence: bool, diagnostics: bool
    ) -> list[Component]:
        wanted = {"influence": influence, "diagnostics": diagnostics}
        wanted |= {"scale": self.keep_scale, "basis": self.keep_basis}
        return [fit_level(backend, model, at, valid, **wanted) for at in range(len(model.levels))]

    def replicate(
        self,
        backend: Backend,
        model: Prepared,
        draws: Draws,
        count: int,
        n_outcomes: int,
        schedule: Schedule,
    ) -> Block:
        return replicate(backend, model.core, draws, count, n_outcomes, schedule)

    def condensed(
        self, backend: Backend, model: Prepared, draws: Draws, n_outcomes: int
    ) -> tuple[Prepared, Draws]:
        """Replicates find their own final weights, so they need only the core's model."""
        core, draws = condensed(backend, model.core, draws, n_outcomes)
        return Prepared(core, (), ()), draws

    def with_interval(
        self,
        backend: Backend,
        model: Prepared,
        fit: Fit,
        jackknife: Jackknife | None,
        interval: Interval,
    ) -> Fit:
        xp, (kind, confidence_level) = backend.xp, interval
        if jackknife is None:
            return super().with_interval(backend, model, fit, None, interval)

        def design_df(index: int) -> Array | None:
            return None if fit.df is None else fit.df[index, :]

        fields = [
            jackknife_interval(
                xp,
                fit.estimate[index, :],
                jackknife.deleted[index, ...],
                jackknife.in_use[index, ...],
                unit_weights(backend, model.core.data, level),
                level.children,
                partial(multiple_of_error, backend, confidence_level, design_df(index)),
                fit.error_share(xp)[index, :, None],
            )
            for index, level in enumerate(model.levels)
        ]
        corrected, error, low, high = (xp.stack(field) for field in zip(*fields, strict=True))
        fit = fit._replace(bias_corrected=corrected, standard_error=error, low=low, high=high)
        if kind == "auto":
            core = model.core._replace(data=in_slices(backend, model.core.data))
            fit = widened_where_sparse(backend, core, model.levels, fit, confidence_level)
        return fit
