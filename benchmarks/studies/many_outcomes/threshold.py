"""How often `threshold_test` makes a false discovery, and how many true ones it makes."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from scipy.stats import false_discovery_control

import rankicc_xp as rx
from benchmarks.studies.many_outcomes.populations import Design, calibrated, draw
from benchmarks.studies.study import Row, batches, seeded, with_own_runs

LEVEL = 0.05
# Outcomes are drawn this many at a time. Correlated ones are so within blocks of `_BLOCK`.
_BATCH, _BLOCK = 10_000, 200
_STUDIES = 4000


def any_discovery(pvalues: np.ndarray, size: int) -> float:
    """Return the share of studies with any discovery, each made of blocks drawn from a pool.

    Few of a study's p-values are below the level, so only those are drawn.
    """
    blocks, rng = pvalues.reshape(-1, _BLOCK), seeded(("studies",))
    small = [row[row <= LEVEL] for row in blocks]
    n_tests = np.count_nonzero(~np.isnan(blocks), axis=1)
    if size == _BLOCK:
        studies = np.arange(len(blocks))[:, None]
    else:
        studies = rng.integers(len(blocks), size=(_STUDIES, size // _BLOCK))
    found = 0
    for study in studies:
        ascending = np.sort(np.concatenate([small[block] for block in study]))
        found += np.any(
            ascending * n_tests[study].sum() <= LEVEL * np.arange(1, len(ascending) + 1)
        )
    return found / len(studies)


def sizes_of(pvalues: np.ndarray) -> Row:
    tested = np.count_nonzero(~np.isnan(pvalues))
    return {
        "outcomes": len(pvalues),
        "size": np.count_nonzero(pvalues < LEVEL) / tested,
        "any_of_200": any_discovery(pvalues, 200),
        "any_of_10000": any_discovery(pvalues, 10_000) if len(pvalues) >= 400_000 else None,
    }


def pooled(test: Callable[[int], np.ndarray], n_outcomes: int) -> np.ndarray:
    whole_blocks = _BLOCK * math.ceil(n_outcomes / _BLOCK)
    return np.concatenate([test(count).ravel() for count in batches(whole_blocks, _BATCH)])


def null_row(kind: str, icc: float, design: Design, correlation: float, n_outcomes: int) -> Row:
    """Test outcomes whose true ICC is exactly the threshold."""
    rng, (rho, truth) = seeded("null", kind, icc, design, correlation), calibrated(kind, icc)
    cluster = design.clusters(rng)

    def test(count: int) -> np.ndarray:
        x = draw(kind, rho, cluster, count, rng, correlation, _BLOCK)
        return rx.threshold_test(
            x, cluster, threshold=truth, correction=None, ci=None, workers=1
        ).pvalue

    cell = {"kind": kind, "threshold": icc, **design._asdict(), "correlation": correlation}
    return cell | sizes_of(pooled(test, n_outcomes))


def option_row(option: str, kind: str, icc: float, n_outcomes: int) -> Row:
    """The same for 30 clusters, with an option of `rank_icc` and data that call for it."""
    rng, (rho, truth) = seeded("option", option, kind, icc), calibrated(kind, icc)
    nested = option.endswith("level")
    cluster = Design(30, "4" if nested else "2-6").clusters(rng)
    labels, options = (cluster,), dict[str, Any]()
    session, age = np.arange(len(cluster)) % 2, rng.normal(size=30)[cluster]
    if nested:
        labels = cluster, np.arange(len(cluster)) // 2
    elif option.startswith("weights"):
        options = {"weights": option.partition("=")[2]}
    elif option != "informative sampling":
        options = {"strata": {"strata": session}, "covariates": {"covariates": age}}.get(option, {})

    def test(count: int) -> np.ndarray:
        if option == "informative sampling":
            return _sampled_by_outcome(kind, rho, truth, count, rng)
        x = draw(kind, rho, cluster, count, rng)
        if nested:  # The other level's share is half of this one's, or halfway from it to 1.
            outer, inner = (rho, (1 + rho) / 2) if option == "outer level" else (rho / 2, rho)
            x = np.sqrt(outer) * rng.normal(size=(30, count))[cluster]
            x += np.sqrt(inner - outer) * rng.normal(size=(60, count))[labels[1]]
            x += np.sqrt(1 - inner) * rng.normal(size=x.shape)
        x += (option == "strata") * 2 * session[:, None] + (option == "covariates") * age[:, None]
        if option == "20% missing":
            x[rng.random(x.shape) < 0.2] = np.nan
        shared = {"correction": None, "ci": None, "workers": 1, "nan_policy": "omit"}
        pvalue = rx.threshold_test(x, *labels, threshold=truth, **shared, **options).pvalue
        return pvalue[int(option == "inner level")] if nested else pvalue

    return {"option": option, "kind": kind, "threshold": icc} | sizes_of(pooled(test, n_outcomes))


def _sampled_by_outcome(
    kind: str, rho: float, truth: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Clusters whose first row is above the median are 20 of the 30, and are weighted back."""
    cluster, high = np.arange(90) // 3, np.arange(30) < 20
    x = draw(kind, rho, cluster, count, rng)
    # The population is symmetric, so a cluster's mirror image is as likely as the cluster.
    x *= np.where((x[::3] > 0) == high[:, None], 1, -1)[cluster]
    options = {"sampling_weights": np.where(high, 1, 2)[cluster], "ci": None, "workers": 1}
    return rx.threshold_test(x, cluster, threshold=truth, **options).pvalue


def power_row(threshold: float, icc: float, design: Design, n_outcomes: int) -> Row:
    """Test normal outcomes, of which some have this ICC and the rest the threshold's."""
    rng = seeded("power", threshold, icc, design)
    cluster = design.clusters(rng)
    half, tenth = n_outcomes // 2, n_outcomes // 10
    reliable, null = (
        rx.threshold_test(
            draw("normal", calibrated("normal", value)[0], cluster, count, rng),
            cluster,
            threshold=threshold,
            ci=None,
        ).pvalue
        for value, count in ((icc, half), (threshold, n_outcomes - tenth))
    )
    row = {"threshold": threshold, "icc": icc, **design._asdict()}
    row["alone"] = np.mean(reliable < LEVEL)
    for name, count in (("half", half), ("tenth", tenth)):
        found = (
            false_discovery_control(np.r_[reliable[:count], null[: n_outcomes - count]]) <= LEVEL
        )
        row[name], row[f"false_{name}"] = (
            found[:count].mean(),
            found[count:].sum() / max(found.sum(), 1),
        )
    return row | {"bonferroni": np.mean(reliable < LEVEL / n_outcomes)}


_POOLS = {"normal": 1_000_000, "t3": 1_000_000, "t1": 400_000, "5 categories": 400_000}
# None of these cells was used for tuning, but for 15 pairs at 0.75, which has new draws.
_NULLS = [
    (kind, icc, Design(n), correlation, pool)
    for kind, correlation in product(_POOLS, (0.0, 0.6))
    for icc, n, pool in [(0.75, 15, _POOLS[kind]), (0.6, 40, 400_000)]
] + [
    (*cell, 0.0, 100_000)
    for cell in [
        ("normal", 0.0, Design(20, "3")),
        ("normal", 0.2, Design(15, "2-6")),
        ("t2", 0.5, Design(15, "3")),
        ("t2", 0.8, Design(60)),
        ("t1", 0.3, Design(30)),
        ("t1", 0.85, Design(20)),
        ("skewed", 0.75, Design(30)),
        ("3% wrong", 0.85, Design(30)),
        ("10 categories", 0.8, Design(30)),
        ("3 categories", 0.5, Design(30)),
        ("binary", 0.6, Design(30)),
        ("counts", 0.5, Design(20, "3")),
        ("50% zeros", 0.6, Design(30)),
        ("90% zeros", 0.2, Design(40)),
        ("2% events", 0.1, Design(20, "4")),
        ("t3", 0.5, Design(20, "2+12")),
    ]
]
_OPTIONS = [
    *product(["outer level", "inner level"], ["normal"], (0.2, 0.7), [40_000]),
    *product(
        ["weights=clusters", "weights=ess", "informative sampling", "20% missing", "strata"],
        ["t3"],
        (0.2, 0.7),
        [40_000],
    ),
    *product(["covariates"], ["normal"], (0.2, 0.7), [10_000]),
]
_POWER = [
    (*iccs, design, 10_000)
    for iccs in [(0.5, 0.75), (0.5, 0.9), (0.75, 0.9), (0.75, 0.95)]
    for design in (Design(15), Design(30), Design(50), Design(100), Design(30, "4"))
]
STUDIES = {
    "outcomes-threshold": with_own_runs(null_row, _NULLS),
    "outcomes-options": with_own_runs(option_row, _OPTIONS),
    "outcomes-power": with_own_runs(power_row, _POWER),
}
