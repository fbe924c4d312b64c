"""Arrays of levels by outcomes become a result, in the shape that the caller gave."""

from typing import Any, TypeVar

from rankicc_xp._backends import Backend
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.columns import Columns
from rankicc_xp._inputs.request import Request
from rankicc_xp._results.adjusted import warn_about_adjustment
from rankicc_xp._results.classes import About, ConfidenceInterval
from rankicc_xp._results.diagnostics import warn_about_fit
from rankicc_xp._typing import Array

R = TypeVar("R")


def describe(
    statistic: str, columns: Columns, method: str | None, confidence_level: float | None = None
) -> About:
    shape, names = tuple(columns.outcome.values.shape), columns.names["clusters"]
    # Unnamed levels are numbered as in weights="level2": observations are level 1.
    numbered = (
        ["cluster"] if len(names) == 1 else [f"level{n + 1}" for n in range(len(names), 0, -1)]
    )
    return About(
        statistic=statistic,
        outcome_names=columns.outcome_names,
        level_names=tuple(name or number for name, number in zip(names, numbered, strict=True)),
        batch_shape=shape[: columns.axis] + shape[columns.axis + 1 :],
        weights=columns.weighting or "given",
        frame_library=columns.frame_library,
        method=method,
        confidence_level=confidence_level,
        strata=columns.titles("strata"),
        coordinates=columns.coordinates,
        notes=columns.notes,
        sampling_strata=bool(columns.vectors["sampling_strata"]),
        sampling_weights=bool(columns.vectors["sampling_weights"]),
    )


def report(request: Request, statistic: str, fit: Fit, *method: Any) -> About:
    """Describe a request's result, and warn of whatever is amiss with its fit."""
    about = describe(statistic, request.columns, *method)._replace(covariates=request.terms)
    warn_about_fit(request.backend, fit, request.sample, about, request.function)
    warn_about_adjustment(request.backend, fit, request.sample, about, request.function)
    return about


def fields_of(fit: Fit) -> dict[str, Any]:
    """Name the parts of a fit as `RankICCResult` does."""
    return {
        "estimate": fit.estimate,
        "standard_error": fit.standard_error,
        "confidence_interval": None if fit.low is None else ConfidenceInterval(fit.low, fit.high),
        "n_obs": fit.n_obs,
        "n_clusters": fit.n_clusters,
        "converged": fit.details.converged,
        "bias_corrected_estimate": fit.bias_corrected,
        "_n_single": fit.details.n_single,
        "sparse": fit.details.sparse,
        "gross_errors": fit.details.gross_errors,
    }


def build_result(
    backend: Backend,
    kind: type[R],
    about: About,
    label_counts: Array | None = None,
    settings: dict[str, Any] | None = None,
    **fields: Any,
) -> R:
    """Shape the `fields`. Any `settings` are stored as they are."""
    backend.register_result(kind)
    n_levels = len(about.level_names)
    shape = about.batch_shape if n_levels == 1 else (n_levels, *about.batch_shape)
    rest = {"_about": about, "_label_counts": label_counts, **(settings or {})}
    return kind(**backend.run(_shaped, fields, shape) | rest)


def _shaped(backend: Backend, fields: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    def reshape(field: Array | ConfidenceInterval | None) -> Any:
        if isinstance(field, ConfidenceInterval):
            return ConfidenceInterval(*map(reshape, field))
        if field is None:
            return None
        return backend.as_result(backend.xp.reshape(field, (*shape, *field.shape[2:])))

    return {name: reshape(field) for name, field in fields.items()}
