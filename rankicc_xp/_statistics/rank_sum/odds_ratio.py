"""The log odds ratio of two groups: a slope of the cumulative logit model, given the covariates."""

from typing import Any, NamedTuple

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.model import fitting_bytes
from rankicc_xp._core.sample import Arranged, Covariates, Sample, arrange
from rankicc_xp._core.scores.cumulative_logit import Parameters
from rankicc_xp._core.scores.residuals import Fitted, Residuals, weight_gradient
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.statistic import Component, Fit, Interval, Jackknife
from rankicc_xp._statistics.association import TwoGroups, differentiated, t_test
from rankicc_xp._statistics.rank_sum.leverage import (
    Leverage,
    of_regression,
    standard_error,
)
from rankicc_xp._typing import Array

# The group's slope is not finite if it has this share of a direction in which slopes run away.
_UNIDENTIFIED = 1e-3
# A first fit and its gradient take the core as long as this many of a bootstrap.
_WARM_FITS = 4


class Model(NamedTuple):
    data: Arranged  # the group's indicator is the first column of its design
    weights: Array  # (B, n) of one observation in each cluster
    leverage: Leverage
    df: Array  # (B,)
    strata: Segments | None  # (B, N) in the order of `data`
    compiled: bool  # whether the CPU's accelerator is tried first

    @property
    def score(self) -> Residuals:
        assert isinstance(self.data.score, Residuals)
        return self.data.score


class Details(NamedTuple):
    separated: Array  # (B,) True where a covariate has no finite slope
    log_pvalue: Array | None = None


class LogOddsRatio(TwoGroups):
    """Each stratum has an intercept. Only the core writes out their indicators."""

    def footprint(self, sample: Sample) -> Footprint:
        return Footprint(bytes_needed(sample, compiled=False))

    def prepare(self, backend: Backend, sample: Sample) -> Model:
        xp, design = backend.xp, backend.as_real(self.in_group)[None, :] - 0.5
        if sample.covariates is not None:
            design = xp.concat([design, sample.covariates.design], axis=0)
        covariates, strata = Covariates(design, None, None), sample.strata
        modelled = sample._replace(strata=None, covariates=covariates, keep_residuals=True)
        data = arrange(backend, modelled, Ranks())
        if strata is not None:
            assert isinstance(data.score, Residuals)
            order = Segments(data.score.positions, design.shape[-1])
            strata = Segments(backend.take(strata.ids, order), strata.size)
        weights = ratio(xp, 1.0, data.sizes) if self.equal_clusters else xp.ones_like(data.sizes)
        leverage, df = of_regression(backend, sample, design, weights)
        return Model(data, weights, leverage, df, strata, is_compiled(backend, sample))

    def components(
        self, backend: Backend, model: Model, valid: Array, *, influence: bool, diagnostics: bool
    ) -> list[Component]:
        xp, information = backend.xp, model.leverage.information

        def with_fit(backend: Backend, multiplicity: Array) -> tuple[Array, tuple[Array, Any]]:
            estimate, fitted = evaluate(backend, model, multiplicity)
            separated = _separated(backend, fitted, model.score.design.shape[-2] - 1)
            return estimate, (separated, None if backend.autodiff else fitted)

        if model.compiled and (found := _compiled_fit(model)) is not None:
            (estimate, gradient), separated = found, xp.zeros_like(valid)
        else:
            estimate, (separated, _), gradient = differentiated(
                backend,
                with_fit,
                lambda _, found: written_out_gradient(backend, model, found[1]),
                backend.full((valid.shape[0], model.weights.shape[-1]), 1.0),
                influence=influence,
            )
        # Otherwise the group follows from the covariates.
        estimate = xp.where(
            xp.sum(information, axis=-1) > rounding_margin(backend), estimate, xp.nan
        )
        n_obs = xp.sum(backend.as_integer(model.data.counts), axis=-1)
        n_clusters = backend.as_integer(xp.count_nonzero(information, axis=-1))
        return [Component(estimate, n_obs, n_clusters, information, gradient, Details(separated))]

    def evaluate(self, backend: Backend, model: Model, multiplicity: Array) -> Array:
        return evaluate(backend, model, multiplicity)[0][None, ...]

    def with_interval(
        self,
        backend: Backend,
        model: Model,
        fit: Fit,
        jackknife: Jackknife | None,
        interval: Interval,
    ) -> Fit:
        assert fit.influence is not None
        error = standard_error(backend, model.leverage, fit.influence.mT)
        error = backend.xp.where(backend.xp.isnan(fit.estimate), backend.xp.nan, error)
        df = model.df if fit.df is None else backend.xp.minimum(model.df, fit.df)
        # If every cluster gives one odds ratio, they say nothing of its error.
        error = backend.xp.where(error > rounding_margin(backend), error, backend.xp.nan)
        low, high, log_pvalue = t_test(backend, fit.estimate, error, df, interval.confidence_level)
        details = fit.details._replace(log_pvalue=log_pvalue)
        fit = fit._replace(standard_error=error, low=low, high=high, details=details)
        return fit._replace(influence=None, share=None)


def is_compiled(backend: Backend, sample: Sample) -> bool:
    """Say whether the CPU's accelerator repays its loading."""
    if backend != HOST:
        return False
    from rankicc_xp._kernels.cpu.fitting import repays

    fits = (
        sample.n_outcomes_in_call
        * _WARM_FITS
        * fitting_bytes(_n_strata(sample))
        // fitting_bytes(1)
    )
    return repays(sample.outcomes.shape[-1], fits)


def bytes_needed(sample: Sample, *, compiled: bool) -> int:
    """Count the scratch of one outcome."""
    n_terms = 1 if sample.covariates is None else 1 + sample.covariates.design.shape[0]
    per_row = fitting_bytes(n_terms if compiled else n_terms + _n_strata(sample) - 1)
    # Strata that cut across the clusters need a table of the two.
    return per_row * sample.outcomes.shape[-1] + 16 * _n_strata(sample) * sample.nesting.n_outermost


def _n_strata(sample: Sample) -> int:
    return 1 if sample.strata is None else sample.strata.size


def _compiled_fit(model: Model) -> tuple[Array, Array] | None:
    from rankicc_xp._kernels.cpu.fitting import first_slope

    weights, layout = _normalised(HOST, model, 1.0), model.data.layout
    found = first_slope(model.score, model.strata, layout.by_value(HOST, weights, "weight"))
    return found and (found[0], weights * layout.by_unit(HOST, found[1], "weight"))


def evaluate(backend: Backend, model: Model, multiplicity: Array) -> tuple[Array, Fitted]:
    """Fit the model. The slope, ``(..., B)``, is NaN unless it has a finite maximum."""
    xp, data = backend.xp, model.data
    masses = data.layout.by_value(backend, _normalised(backend, model, multiplicity), "weight")
    score = model.score
    if model.strata is not None:
        codes = backend.arange(model.strata.size)[1:, None]
        indicators = backend.as_real(model.strata.ids[:, None, :] == codes)
        score = score._replace(design=xp.concat([score.design, indicators], axis=-2))
    scored = score.at(backend, masses)
    fitted = scored.fitted
    unidentified = xp.abs(fitted.unidentified)
    finite = fitted.converged[..., 0] & (
        unidentified[..., 0] <= _UNIDENTIFIED * xp.max(unidentified, axis=-1)
    )
    # If the model predicts every row for certain, any slope would do.
    finite = finite & xp.any(scored.scores != 0, axis=-1)
    varies = xp.count_nonzero(fitted.likelihood.masses, axis=-1) > 1
    return xp.where(finite & varies, fitted.parameters.slopes[..., 0], xp.nan), fitted


def _separated(backend: Backend, fitted: Fitted, n_covariates: int) -> Array:
    """Say where a covariate's slope runs away. Collinear slopes would move no row's logit."""
    xp, likelihood, parts = backend.xp, fitted.likelihood, backend.xp.abs(fitted.unidentified)
    moves, used = likelihood.predictor(backend, fitted.unidentified), likelihood.weights > 0
    spread = xp.max(xp.where(used, moves, -xp.inf), axis=-1)
    spread = spread - xp.min(xp.where(used, moves, xp.inf), axis=-1)
    least = _UNIDENTIFIED * xp.max(parts, axis=-1)
    return (spread > least) & xp.any(parts[..., 1 : 1 + n_covariates] > least[..., None], axis=-1)


def written_out_gradient(backend: Backend, model: Model, fitted: Fitted) -> Array:
    xp, (first, gaps, slopes) = backend.xp, fitted.parameters
    of_group = xp.zeros_like(slopes) + backend.as_real(backend.arange(slopes.shape[-1]) == 0)
    chosen = Parameters(xp.zeros_like(first), xp.zeros_like(gaps), of_group)
    per_cluster = model.data.layout.by_unit(
        backend, weight_gradient(backend, fitted, chosen), "weight"
    )
    return _normalised(backend, model, 1.0) * per_cluster


def _normalised(backend: Backend, model: Model, multiplicity: Array) -> Array:
    weights = model.weights * multiplicity
    return ratio(backend.xp, weights, total(backend.xp, weights * model.data.masses))
