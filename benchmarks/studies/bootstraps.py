"""The intervals that ``method=`` gives `overall_icc`, `compare` and `agreement`, on normal data."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.stats import BootstrapMethod

import rankicc_xp as rx
from benchmarks.studies.stratified import relative_width
from benchmarks.studies.study import Row, Study, batches, seeded
from benchmarks.studies.tables import fixed, load

_SIZE, _ICC, _LOWER_ICC, _REPLICATES = 3, 0.6, 0.4, 399
_KINDS = "default", "percentile", "basic", "BCa"
# An analysis takes ``method=``. It returns, for each run, the errors of an estimate and its limits.
Analysis = Callable[[Any], np.ndarray]


class Cell(NamedTuple):
    analysis: str
    clusters: int  # of three rows each, and in each group


def _truth(icc: float) -> float:
    return float(6 / np.pi * np.arcsin(icc / 2))


def _errors(estimate: Any, limits: Any, truth: float) -> np.ndarray:
    return np.reshape([estimate, *limits], (3, -1)) - truth


def _draw(cell: Cell, rng: np.random.Generator, runs: int) -> Analysis:
    n, cluster = cell.clusters, np.arange(cell.clusters * _SIZE) // _SIZE

    def values(effects: np.ndarray, icc: float) -> np.ndarray:
        noise = rng.normal(size=(len(cluster), *effects.shape[1:]))
        return np.sqrt(icc) * effects[cluster] + np.sqrt(1 - icc) * noise

    def overall(method: Any) -> np.ndarray:
        found = rx.overall_icc(x, cluster, method=method)
        return _errors(found.estimate, found.confidence_interval, _truth(_ICC))

    def compare(method: Any) -> np.ndarray:
        if cell.analysis.endswith("outcomes"):
            found = rx.compare(np.stack([x, other], axis=-1), cluster, along=2, method=method)
        else:
            by, labels = np.repeat([0, 1], len(x)), np.r_[cluster, cluster + n]
            found = rx.compare(np.concatenate([x, other]), labels, by=by, method=method)
        truth = _truth(_ICC) - _truth(_LOWER_ICC)
        return _errors(found.difference, found.confidence_interval, truth)

    def agreement(method: Any) -> np.ndarray:
        found = rx.agreement(x, cluster, method=method).absolute_mean
        truth = _SIZE * _truth(_ICC) / (1 + (_SIZE - 1) * _truth(_ICC))
        return _errors(found.estimate, found.confidence_interval, truth)

    function, _, detail = cell.analysis.partition(", ")
    effects = rng.normal(size=(n, int(detail.split()[0]) if function == "overall_icc" else runs))
    x = values(effects, _ICC)
    other = values(effects if detail == "outcomes" else rng.normal(size=effects.shape), _LOWER_ICC)
    return {"overall_icc": overall, "compare": compare, "agreement": agreement}[function]


def measure(cell: Cell, runs: int) -> Iterator[Row]:
    rng, found = seeded(cell), {kind: [] for kind in _KINDS}
    warned = dict.fromkeys(_KINDS, 0)
    for size in batches(runs, 1 if cell.analysis.startswith("overall") else 100):
        analyse = _draw(cell, rng, size)
        for kind in _KINDS:
            method = BootstrapMethod(_REPLICATES, random_state=rng, method=kind)
            with warnings.catch_warnings(record=True, action="always") as caught:
                found[kind].append(analyse(None if kind == "default" else method))
            warned[kind] += any(
                getattr(w.message, "kind", "") == "biased_replicates" for w in caught
            )
    for kind, parts in found.items():
        error, low, high = np.concatenate(parts, axis=-1)
        yield cell._asdict() | {
            "interval": kind,
            "coverage": float(np.mean((low <= 0) & (high >= 0))),
            "width": relative_width(error, low, high),
            "warned": warned[kind] / runs,
        }


def _summary() -> pl.DataFrame:
    both = pl.format("{} ({})", fixed(pl.col("coverage"), 2), fixed(pl.col("width"), 2))
    marked = both + pl.when(pl.col("warned") > 0.5).then(pl.lit(" w")).otherwise(pl.lit(""))
    table = load("bootstraps").with_columns(marked.alias("cell"))
    return table.pivot("interval", index="analysis", values="cell")


_ANALYSES = [
    "compare, outcomes",
    "compare, arms",
    "agreement, absolute_mean",
    "overall_icc, 4 outcomes",
    "overall_icc, 32 outcomes",
]
_CELLS = [Cell(analysis, 30) for analysis in _ANALYSES]

STUDIES = {
    "bootstraps": Study(_CELLS, measure, lambda one: 200 if "overall" in one.analysis else 1000)
}
SUMMARIES = {"bootstraps": _summary}
