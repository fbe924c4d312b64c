"""A fit of `spearman`, and any resamples, become its result."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._inference.bootstrap import Bootstrapped
from rankicc_xp._inference.corrections import adjusted_pvalues
from rankicc_xp._inference.hypothesis import Hypothesis
from rankicc_xp._inference.intervals import CORRELATION
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.coordinates import read_coordinates
from rankicc_xp._inputs.request import Request
from rankicc_xp._inputs.spearman import Pairing
from rankicc_xp._results.building import build_result, describe
from rankicc_xp._results.classes import About, ConfidenceInterval
from rankicc_xp._results.spearman import LEVELS, SpearmanResult
from rankicc_xp._results.spearman.diagnostics import on_least_pvalues, warn_about_spearman
from rankicc_xp._statistics.spearman.interval import WITHIN, with_bootstrap_limits
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array


class Permuted(NamedTuple):
    """The permutation tests of `within`, on the host."""

    pvalue: Array  # (B,)
    n_permutations: Array
    exact: Array
    null_distribution: Array | None  # (B, count)

    @classmethod
    def of(cls, parts: list["Permuted"]) -> "Permuted":
        most = max(one.n_permutations.max() for one in parts)

        def filled(null: Array) -> Array:
            return np.pad(null, ((0, 0), (0, most - null.shape[-1])), constant_values=np.nan)

        parts = [one._replace(null_distribution=map_arrays(filled, one[-1])) for one in parts]
        return map_arrays(lambda *own: np.concatenate(own), *parts)


def build_spearman(
    request: Request,
    pairing: Pairing,
    fit: Fit,
    hypothesis: Hypothesis,
    correction: str | None = None,
    bootstrapped: Bootstrapped | None = None,
    permuted: Permuted | None = None,
) -> SpearmanResult:
    backend, about = request.backend, _describe(request, pairing)._replace(correction=correction)
    n_undefined, remarks = None, []
    if bootstrapped is not None:
        level = hypothesis.two_sided(request.interval).confidence_level
        fit = backend.run(with_bootstrap_limits, fit, bootstrapped, level)
        n_undefined = bootstrapped.n_undefined
    if not backend.is_traced(fit):
        on_host = backend.all_to_host((fit, n_undefined))
        warn_about_spearman(request, about, *on_host, swapped=pairing.swapped)
        remarks = on_least_pvalues(request, about, on_host[0], hypothesis)
    resampled = bootstrapped and bootstrapped[1:3], map_arrays(backend.from_host, permuted)
    fields = backend.run(_fields, fit, hypothesis, correction, *resampled)
    settings = hypothesis._asdict() | {"_remarks": tuple(remarks)}
    return build_result(backend, SpearmanResult, about, settings=settings, **fields)


def _fields(
    backend: Backend,
    fit: Fit,
    hypothesis: Hypothesis,
    correction: str | None,
    replicates: tuple[Array, Array] | None,
    permuted: Permuted | None,
) -> dict[str, Any]:
    xp, estimate, limits, log_pvalue = backend.xp, fit.estimate[: len(LEVELS), :], None, None
    if fit.low is not None:
        limits = ConfidenceInterval(*hypothesis.limits(xp, fit.low, fit.high, CORRELATION))
        log_pvalue = hypothesis.log_pvalue(xp, estimate, fit.details.log_pvalue)
    pvalue = map_arrays(xp.exp, log_pvalue)
    fields = dict(zip(("bootstrap_distribution", "n_undefined"), replicates or (), strict=False))
    if permuted is not None:

        def of_within(own: Array) -> Array:
            real = xp.isdtype(own.dtype, "real floating")
            blank = xp.full_like(own, xp.nan) if real else xp.zeros_like(own)
            return xp.stack([blank, blank, own])

        own = permuted._replace(pvalue=xp.where(xp.isnan(estimate[WITHIN, :]), xp.nan, permuted[0]))
        fields = map_arrays(of_within, own)._asdict()
        own, is_within = fields.pop("pvalue"), (backend.arange(len(LEVELS)) == WITHIN)[:, None]
        pvalue = own if pvalue is None else xp.where(is_within, own, pvalue)
        log_pvalue = xp.log(own) if limits is None else xp.where(is_within, xp.log(own), log_pvalue)
    fields |= {
        "estimate": estimate,
        "standard_error": fit.standard_error,
        "confidence_interval": limits,
        "pvalue": pvalue,
        "log_pvalue": log_pvalue,
        "adjusted_pvalue": correction and adjusted_pvalues(backend, pvalue, correction),
        "n_obs": fit.n_obs,
        "n_clusters": fit.n_clusters,
    }
    return map_arrays(lambda field: field[: len(LEVELS), ...], fields)


def _describe(request: Request, pairing: Pairing) -> About:
    columns, (shape, swapped) = request.columns, pairing
    about, y = describe("Spearman correlation", columns, *request.interval), columns.paired
    assert y is not None
    coordinates = about.coordinates * (shape == about.batch_shape)
    y_shape = tuple(n for at, n in enumerate(y.decoded.values.shape) if at != y.axis)
    if not coordinates and shape == y_shape:
        coordinates = read_coordinates(y.sources[0].given, y.axis)
    names = (y.names, columns.outcome_names) if swapped else (columns.outcome_names, y.names)
    return about._replace(
        outcome_names=_pair_names(*names, shape),
        level_names=LEVELS,
        batch_shape=shape,
        coordinates=coordinates,
        covariates=request.terms,
    )


def _pair_names(
    x: tuple[str, ...] | None, y: tuple[str, ...] | None, shape: tuple[int, ...]
) -> tuple[str, ...] | None:
    if not shape:
        x, y = x or ("x",), y or ("y",)
    if x is None or y is None:
        return next((one for one in (x, y) if one is not None and (len(one),) == shape), None)
    pairs = zip(x, y, strict=True) if len(x) == len(y) else itertools.product(x, y)
    return tuple(f"{first} ~ {second}" for first, second in pairs)
