"""What an adjustment adds to a result: coefficients, residuals, and warnings about the fit."""

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import times
from rankicc_xp._core.partitioned import Unsorted
from rankicc_xp._core.sample import Covariates, Sample
from rankicc_xp._core.scores.residuals import MOST_STEPS, Adjustment
from rankicc_xp._inference.size_classes import leading
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.request import Request
from rankicc_xp._inputs.small_strata import FEW_CLUSTERS, inverse_clusters
from rankicc_xp._messages import Option, listing
from rankicc_xp._results.classes import About
from rankicc_xp._results.diagnostics import outcomes_in
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, warn

# A covariate is named if it has this share of the largest part in an unidentified direction.
_SHARE_OF_BLAME = 0.05


def model_fields(request: Request, fit: Fit) -> dict[str, Array]:
    """Return the coefficients and residuals, ``(levels, B, p or N)``, if a model was fitted."""
    sample, columns = request.sample, request.columns
    if sample.covariates is None:
        return {}
    adjustment = fit.details.adjustment
    coefficients, residuals = request.backend.run_uncompiled(
        _in_callers_terms, adjustment, sample.covariates
    )
    if residuals is not None:
        residuals = leading(request.backend, residuals, sample.outcomes.shape[-1], -1)
    repeated = bool(columns.vectors["frequency"]) and sample.frequency is None
    return {
        "coefficients": coefficients,
        "residuals": None if columns.grouped or repeated else residuals,
    }


def warn_about_adjustment(
    backend: Backend, fit: Fit, sample: Sample, about: About, function: Function
) -> None:
    if backend.is_traced(fit):
        return
    warn_about_strata(backend, sample, about, function)
    if sample.covariates is not None:
        adjustment = fit.details.adjustment._replace(residuals=None)
        adjustment, n_clusters = backend.all_to_host((adjustment, fit.n_clusters))
        warn_about_model(backend, adjustment, n_clusters > 0, sample, about)


def warn_about_strata(backend: Backend, sample: Sample, about: About, function: Function) -> None:
    if about.strata:
        own, overall = _inverse_clusters(backend, sample)
        if own - overall > FEW_CLUSTERS:
            warn(
                Kind.SMALL_STRATA,
                f"The strata of {listing(about.strata)} hold only about {1 / own:.1f} clusters "
                f"each, which biases the ICC of {about.level_names[0]!r} toward 0 or below. Merge "
                "some strata",
                function.advice(", or pass numbers as ", Option("covariates")),
                ".",
                level=about.level_names[0],
            )


def warn_about_model(
    backend: Backend, adjustment: Adjustment, has_rows: np.ndarray, sample: Sample, about: About
) -> None:
    """`adjustment` is on the host, with an axis for its several fits in front."""
    assert sample.covariates is not None
    names, valid = np.array(about.covariates), backend.to_host(sample.valid)
    if not np.all(fitted := adjustment.converged | ~valid):
        warn(
            Kind.MODEL_UNCONVERGED,
            f"The model of {listing(about.covariates)} did not converge in {MOST_STEPS} steps, so "
            "the result is NaN. A covariate may all but fix the order of the outcome.",
            outcomes=outcomes_in(~fitted.all(axis=0), about),
        )
    unidentified = adjustment.unidentified.mT
    in_use = fitted & valid & has_rows
    parts = np.abs(unidentified[in_use] @ backend.to_host(sample.covariates.unmixing))
    blamed = np.any(parts > _SHARE_OF_BLAME * parts.max(axis=-1, keepdims=True), axis=0)
    if blamed.any():
        warn(
            Kind.SEPARATION,
            f"The model has no finite coefficient for {listing(names[blamed].tolist())}. Either "
            "that separates the outcome, with all higher values on one side of it, or it is "
            "constant or collinear on the rows in use. Rows that it predicts for certain get a "
            "residual of 0. Leave it out, or merge rare categories.",
        )


def _inverse_clusters(backend: Backend, sample: Sample) -> list[float]:
    if isinstance(sample.outcomes, Unsorted):
        return sample.outcomes.sorter.inverse_clusters()
    assert sample.strata is not None
    counts = backend.run_uncompiled(_observations, sample.frequency, sample.present)
    return inverse_clusters(backend, sample.strata, sample.nesting, counts)


def _observations(backend: Backend, frequency: Array | None, present: Array | None) -> Array | None:
    return times(
        frequency, None if present is None else backend.as_real(backend.xp.any(present, axis=0))
    )


def _in_callers_terms(
    backend: Backend, adjustment: Adjustment, covariates: Covariates
) -> tuple[Array, Array | None]:
    coefficients = backend.matmul(adjustment.coefficients.mT, covariates.unmixing)
    residuals = adjustment.residuals
    return coefficients / covariates.scales, None if residuals is None else residuals.mT
