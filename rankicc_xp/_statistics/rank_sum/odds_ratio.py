"""The log odds ratio of two groups: a slope of the cumulative logit model, given the covariates."""

from typing import Any, NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, times, total
from rankicc_xp._core.model import fitting_bytes
from rankicc_xp._core.sample import Arranged, Covariates, Sample, arrange
from rankicc_xp._core.scores.cumulative_logit import Parameters
from rankicc_xp._core.scores.residuals import Fitted, weight_gradient
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.statistic import Component, Fit, Interval, Jackknife
from rankicc_xp._statistics.association import TwoGroups, differentiated, row_weights, t_test
from rankicc_xp._statistics.rank_sum.leverage import (
    Leverage,
    degrees_of_freedom,
    standard_error,
)
from rankicc_xp._typing import Array

# The group's slope is not finite if it has this share of a direction in which slopes run away.
_UNIDENTIFIED = 1e-3


class Model(NamedTuple):
    data: Arranged  # the group's indicator is the first column of its design
    weights: Array  # (B, n) of one observation in each cluster
    leverage: Leverage
    df: Array  # (B,)
    n_covariates: int  # which come next


class Details(NamedTuple):
    separated: Array  # (B,) True where a covariate has no finite slope
    log_pvalue: Array | None = None


class LogOddsRatio(TwoGroups):
    """Each stratum enters the model as an indicator."""

    def footprint(self, sample: Sample) -> Footprint:
        n_terms = 1 if sample.strata is None else sample.strata.size
        n_terms += 0 if sample.covariates is None else sample.covariates.design.shape[0]
        return Footprint(fitting_bytes(n_terms) * sample.outcomes.shape[-1])

    def prepare(self, backend: Backend, sample: Sample) -> Model:
        xp, columns = backend.xp, [backend.as_real(self.in_group)[None, :] - 0.5]
        if sample.covariates is not None:
            columns.append(sample.covariates.design)
        if sample.strata is not None:
            codes = backend.arange(sample.strata.size)[1:, None]
            columns.append(backend.as_real(sample.strata.ids == codes))
        design = xp.concat(columns, axis=0)
        modelled = sample._replace(strata=None, covariates=Covariates(design, None, None))
        data = arrange(backend, modelled, Ranks())
        weights = ratio(xp, 1.0, data.sizes) if self.equal_clusters else xp.ones_like(data.sizes)
        n_covariates = 0 if sample.covariates is None else sample.covariates.design.shape[0]
        return Model(
            data, weights, *_leverage_and_df(backend, sample, design, weights), n_covariates
        )

    def components(
        self, backend: Backend, model: Model, valid: Array, *, influence: bool, diagnostics: bool
    ) -> list[Component]:
        xp, information = backend.xp, model.leverage.information

        def with_fit(backend: Backend, multiplicity: Array) -> tuple[Array, tuple[Array, Any]]:
            estimate, fitted = evaluate(backend, model, multiplicity)
            separated = _separated(backend, fitted, model.n_covariates)
            return estimate, (separated, None if backend.autodiff else fitted)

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


def evaluate(backend: Backend, model: Model, multiplicity: Array) -> tuple[Array, Fitted]:
    """Fit the model. The slope, ``(..., B)``, is NaN unless it has a finite maximum."""
    xp, data = backend.xp, model.data
    masses = data.layout.by_value(backend, _normalised(backend, model, multiplicity), "weight")
    scored = data.score.at(backend, masses)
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


def _leverage_and_df(
    backend: Backend, sample: Sample, design: Array, per_cluster: Array
) -> tuple[Leverage, Array]:
    """Regress the group on the rest of the design, by weighted least squares."""
    xp, clusters, (counts, weight) = backend.xp, sample.nesting.units, row_weights(backend, sample)
    weight = times(weight, backend.take(per_cluster, clusters))
    weight = ratio(xp, weight, total(xp, counts * weight))
    group, others = design[:1, :], xp.concat([xp.ones_like(design[:1, :]), design[1:, :]], axis=0)
    weighted = (counts * weight)[:, None, :] * others
    sizes, directions = xp.linalg.eigh(backend.matmul(weighted, others.T))
    sizes = xp.where(sizes > rounding_margin(backend), sizes, 0.0)
    whitening = (directions * ratio(xp, 1.0, xp.sqrt(sizes))[:, None, :]).mT
    slopes = backend.matmul(
        whitening.mT, backend.matmul(whitening, backend.matmul(weighted, group.T))
    )
    residuals = group - backend.matmul(slopes.mT, others)[:, 0, :]
    imbalance = backend.segment_sum(weighted * residuals[:, None, :], clusters)
    squares = counts * weight * residuals * residuals
    information = backend.segment_sum(squares, clusters)
    # What is left in a stratum of one group is rounding.
    used = information > rounding_margin(backend) ** 2 * backend.segment_sum(
        counts * weight, clusters
    )
    imbalance = backend.matmul(whitening, imbalance)
    absorbed = xp.sum(imbalance * imbalance, axis=-2)
    fields = information, absorbed, backend.segment_sum(squares * weight, clusters)
    leverage = Leverage.of(xp, *(xp.where(used, field, 0.0) for field in fields))
    on_slope = ratio(xp, information, xp.sqrt(total(xp, information)))
    loadings = xp.concat([on_slope[:, None, :], imbalance], axis=-2)

    def coupling(factors: Array) -> Array:
        scaled = factors[:, None, :] * loadings
        own = xp.sum(scaled * loadings, axis=-2)
        every_pair = xp.sum(backend.matmul(scaled, loadings.mT) ** 2, axis=(-2, -1))
        return every_pair - backend.sum_of_products(own, own)

    return leverage, degrees_of_freedom(xp, leverage, coupling)
