"""The result of `spearman`, and its warnings."""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import Backend, backend_of
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.request import Request
from rankicc_xp._results.building import build_result, describe
from rankicc_xp._results.classes import About, ConfidenceInterval, _Result
from rankicc_xp._results.diagnostics import warn_where
from rankicc_xp._results.rank_sum import title_with_intervals
from rankicc_xp._results.weights import warn_about_weights
from rankicc_xp._statistics.spearman.interval import FEWEST_CLUSTERS, FEWEST_JOINT_EVENTS
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind

_LEVELS = ("total", "between", "within")


class Correlation(NamedTuple):
    """One correlation of a `SpearmanResult`. With ``ci=None``, the middle three are None."""

    estimate: Array
    standard_error: Array | None
    confidence_interval: ConfidenceInterval | None
    pvalue: Array | None
    n_obs: Array
    n_clusters: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpearmanResult(_Result):
    """What `spearman` returns.

    `total`, `between` and `within` each have an ``estimate``, a ``standard_error``, a
    ``confidence_interval``, a two-sided ``pvalue`` for a correlation of 0, ``n_obs`` and
    ``n_clusters``, in the shape of the batch of outcomes. The result's own fields of those names
    hold all three, in that order along a leading axis. So does ``log_pvalue``, the natural
    logarithm, which keeps its order where ``pvalue`` underflows.
    """

    estimate: Array
    standard_error: Array | None
    confidence_interval: ConfidenceInterval | None
    pvalue: Array | None
    n_obs: Array
    n_clusters: Array
    log_pvalue: Array | None = None

    _tabulated = Correlation._fields

    @property
    def total(self) -> Correlation:
        """Spearman's correlation of all the rows."""
        return self._level(0)

    @property
    def between(self) -> Correlation:
        """That of the clusters' true mean ranks. It is NaN unless both rank ICCs are positive."""
        return self._level(1)

    @property
    def within(self) -> Correlation:
        """That of the ranks' differences from their cluster's mean."""
        return self._level(2)

    def _level(self, index: int) -> Correlation:
        place = (..., index, *[slice(None)] * len(self._about.batch_shape))
        fields = Correlation(*(getattr(self, name) for name in self._tabulated))
        return map_arrays(lambda field: backend_of(field).as_result(field[place]), fields)

    def _title(self) -> str:
        return title_with_intervals(self._about)

    def _notes(self) -> list[str]:
        columns = self._columns()
        unknown = np.isnan(columns.get("pvalue", columns["estimate"]))
        note = "Where between is undefined or has no p-value, an ICC is too near 0 for it."
        return [note] * bool(np.any(unknown[1::3] & ~unknown[2::3]))


def build_spearman(request: Request, shape: tuple[int, ...], fit: Fit) -> SpearmanResult:
    backend, columns = request.backend, request.columns
    about = describe("Spearman correlation", columns, *request.interval)
    assert columns.paired is not None
    grouping = about.level_names[0]
    names = _pair_names(columns.outcome_names, columns.paired.names, shape)
    if shape != about.batch_shape:
        about = about._replace(coordinates=())
    about = about._replace(outcome_names=names, level_names=_LEVELS, batch_shape=shape)
    if not backend.is_traced(fit):
        warn_about_weights(backend, request.sample, grouping, request.function)
        _warn(about, *backend.all_to_host((request.sample.valid, fit)))
    return build_result(backend, SpearmanResult, about, **backend.run(_fields, fit))


def _fields(backend: Backend, fit: Fit) -> dict[str, Any]:
    limits = None if fit.low is None else ConfidenceInterval(fit.low, fit.high)
    found = fit.estimate, fit.standard_error, limits, fit.details.pvalue, fit.n_obs, fit.n_clusters
    fields = Correlation(*found)._asdict() | {"log_pvalue": fit.details.log_pvalue}
    return map_arrays(lambda field: field[: len(_LEVELS), :], fields)


def _pair_names(
    x: tuple[str, ...] | None, y: tuple[str, ...] | None, shape: tuple[int, ...]
) -> tuple[str, ...] | None:
    if not shape:
        x, y = x or ("x",), y or ("y",)
    if x is None or y is None:
        return x if x is not None and (len(x),) == shape else None
    pairs = zip(x, y, strict=True) if len(x) == len(y) else itertools.product(x, y)
    return tuple(f"{first} ~ {second}" for first, second in pairs)


def _warn(about: About, valid: np.ndarray, fit: Fit) -> None:
    (total, between, within, *iccs), n_clusters = fit.estimate, fit.n_clusters[1]
    defined = ~np.isnan(total)
    paired = defined & (n_clusters > 0)
    warn_where(
        about,
        Kind.CONSTANT,
        valid & ~defined,
        "The correlations are NaN{}: x or y is constant, or no row has both.",
    )
    warn_where(
        about,
        Kind.NO_PAIRS,
        defined & ~paired,
        "between and within are NaN{}: no cluster has two observations. total needs none.",
    )
    single = np.where(paired, fit.n_clusters[0] - n_clusters, 0)
    warn_where(
        about,
        Kind.SINGLE_MEMBERS,
        single > 0,
        f"A cluster with a single member has no pair. Left out of between and within{{}}: "
        f"{'up to ' * (len(valid) > 1)}{single.max():,} cluster(s). They count in total.",
    )
    warn_where(
        about,
        Kind.CONSTANT_WITHIN,
        paired & np.isnan(within),
        "within is NaN{}: x or y is constant within each cluster.",
        level="within",
    )
    weak = np.zeros((2, len(valid)), bool) if fit.details.weak is None else fit.details.weak
    told = np.zeros_like(valid)
    for name, icc, near_zero in zip("xy", iccs, weak, strict=True):
        figure = f", {icc[0]:z.3f}," * (len(valid) == 1)
        here = paired & (near_zero | (np.isnan(between) & ~(icc > 1e-9)))
        warn_where(
            about,
            Kind.WEAK_CLUSTERING,
            here,
            f"The rank ICC of {name}{figure} is too near 0, or below it, for between to mean "
            "anything{}: the clusters may not differ in it at all. between has no p-value there, "
            "and could be anything from -1 to 1.",
            level="between",
            column=name,
        )
        told |= here
    warn_where(
        about,
        Kind.OUT_OF_RANGE,
        ~told & (np.abs(between) > 1 + 1e-6),
        "between lies beyond -1 or 1{}, as a ratio of estimated covariances can. Read it as that "
        "bound.",
        level="between",
    )
    if fit.low is not None:
        untested = np.isnan(fit.details.pvalue) & ~np.isnan(fit.estimate[:3])
        untested[1] &= ~told
        warn_where(
            about,
            Kind.NO_PVALUE,
            untested.any(axis=0),
            f"A correlation has no p-value{{}}: it needs {FEWEST_CLUSTERS} clusters, and must be "
            "defined without any one of them.",
        )
        warn_where(
            about,
            Kind.FEW_EVENTS,
            defined & (fit.details.joint_events[0] < FEWEST_JOINT_EVENTS),
            "Most values of x or y are tied{}, as with rare events, so a few rows decide the "
            "correlations. The intervals may be too narrow, and miss a positive association of "
            "the rare values.",
        )
