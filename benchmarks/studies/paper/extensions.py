"""Studies of what the paper does not cover: adjusted ICCs, and comparisons of two."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from scipy.special import logit, ndtr

import rankicc_xp as rx
from benchmarks.studies.study import Row, Study, batches, seeded, with_own_runs

# The runs of a batch share one draw of the covariates, or of the cluster sizes.
_BATCH = 50
_CUTS = (-1.5, 0.0, 1.0, 2.5)
_CLUSTERS_FOR_TRUTH = 200_000

# Adjustment, outcome, clusters, size, latent correlation and runs.
ADJUSTED = [
    *product(["covariates"], ["continuous", "ordinal"], [30], [2, 5], [0.05, 0.3, 0.7], [2000]),
    *product(["covariates"], ["continuous", "ordinal"], [60], [5], [0.3], [2000]),
    *product(["wrong model"], ["continuous"], [30], [5], [0.05, 0.3, 0.7], [1000]),
    *product(["strata"], ["continuous", "ordinal"], [30, 60], [6], [0.05, 0.3, 0.7], [2000]),
]
# Design, clusters of each group, model, sizes and latent correlation.
COMPARED = [
    (design, counts, model, sizes, rho)
    for design, counts in [
        ("shared", (30, 30)),
        ("half shared", (30, 30)),
        ("separate", (30, 30)),
        ("separate", (30, 100)),
        ("separate", (15, 15)),
    ]
    for model, sizes in [
        ("continuous", "3"),
        ("continuous", "25"),
        ("continuous", "2-12"),
        ("ordinal", "5"),
    ]
    for rho in (0.03, 0.3, 0.75)
]


def latent(rng: np.random.Generator, effects: np.ndarray, cluster: np.ndarray, rho: float) -> Any:
    """Draw logistic errors whose normal scores have the intraclass correlation `rho`."""
    noise = rng.normal(size=(len(cluster), effects.shape[1]))
    return logit(ndtr(rho**0.5 * effects[cluster] + (1 - rho) ** 0.5 * noise))


def adjusted_data(
    rng: np.random.Generator, kind: str, outcome: str, n: int, size: int, rho: float, runs: int
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Draw outcomes that depend on a covariate of the row and on one of the cluster."""
    cluster = np.arange(n * size) // size
    if kind == "strata":  # Two arms of whole clusters, and two periods within each cluster.
        z = np.column_stack([np.arange(n * size) % 2, cluster % 2])
    else:
        z = np.column_stack([rng.normal(size=n * size), rng.normal(size=n)[cluster]])
    mean = z @ [1.0, 0.8] + (kind == "wrong model") * 0.5 * z[:, 1] ** 2
    x = mean[:, None] + latent(rng, rng.normal(size=(n, runs)), cluster, rho)
    x = np.searchsorted(_CUTS, x) if outcome == "ordinal" else np.exp(x)
    return x, cluster, {"strata" if kind == "strata" else "covariates": z}


def adjusted_row(kind: str, outcome: str, n: int, size: int, rho: float, runs: int) -> Row:
    rng = seeded(kind, outcome, n, size, rho)
    truth = 6 / np.pi * np.arcsin(rho / 2)
    if outcome == "ordinal":
        x, cluster, by = adjusted_data(rng, kind, outcome, _CLUSTERS_FOR_TRUTH, size, rho, 1)
        truth = rx.rank_icc(x[:, 0], cluster, ci=None, **by).estimate
    fits = []
    for count in batches(runs, _BATCH):
        x, cluster, by = adjusted_data(rng, kind, outcome, n, size, rho, count)
        with warnings.catch_warnings(action="ignore", category=rx.RankICCWarning):
            result = rx.rank_icc(x, cluster, ci="jackknife", workers=1, **by)
        fits.append([result.estimate, result.bias_corrected_estimate, *result.confidence_interval])
    estimate, corrected, low, high = np.concatenate(fits, axis=-1)
    return {
        **{"adjustment": kind, "outcome": outcome, "n_clusters": n, "sizes": size, "rho": rho},
        **{"runs": runs, "truth": truth, "bias": np.nanmean(estimate) - truth},
        "corrected_bias": np.nanmean(corrected) - truth,
        "coverage": np.mean((low <= truth) & (truth <= high)),
    }


def compared_row(
    design: str, counts: tuple[int, int], model: str, sizes: str, rho: float, runs: int
) -> Row:
    """Test two groups whose ICCs are equal. Clusters that they share have effects alike."""
    rng = seeded(design, counts, model, sizes, rho)
    first = {"shared": 0, "half shared": counts[0] // 2, "separate": counts[0]}[design]
    least, most = (int(sizes.split("-")[end]) for end in (0, -1))
    pvalues = []
    for count in batches(runs, 4 * _BATCH):
        size = rng.integers(least, most + 1, size=first + counts[1])
        common = rng.normal(size=(len(size), count))
        units = np.arange(counts[0]), first + np.arange(counts[1])
        clusters = [np.repeat(unit, size[unit]) for unit in units]
        effects = (0.9 * common + 0.19**0.5 * rng.normal(size=common.shape) for _ in units)
        x = np.concatenate(
            [latent(rng, *each, rho) for each in zip(effects, clusters, strict=True)]
        )
        x = np.searchsorted(_CUTS, x) if model == "ordinal" else x
        by = np.repeat([0, 1], [len(part) for part in clusters])
        with warnings.catch_warnings(action="ignore", category=rx.RankICCWarning):
            pvalues.append(
                rx.compare(x, np.concatenate(clusters), by=by, ci=None, workers=1).pvalue
            )
    return {
        **{"design": design, "n_clusters": "{} and {}".format(*counts), "model": model},
        **{"sizes": sizes, "rho": rho, "runs": runs, "size": np.mean(np.ravel(pvalues) < 0.05)},
    }


def small_strata_row(count: int, runs: int) -> Row:
    """Deal 40 clusters of 5 into so many strata of whole clusters."""
    sim = rx.simulate.two_level(40, 5, rho=0.3, n_runs=runs, rng=1)
    (cluster,) = sim.clusters
    result = rx.rank_icc(sim.x, cluster, strata=cluster % count, ci="jackknife")
    (low, high), truth = result.confidence_interval, sim.true_rank_icc
    return {
        **{"strata": count, "truth": truth, "mean": result.estimate.mean()},
        "corrected": result.bias_corrected_estimate.mean(),
        "coverage": np.mean((low <= truth) & (truth <= high)),
    }


STUDIES = {
    "adjusted": with_own_runs(adjusted_row, ADJUSTED),
    "small-strata": Study([1, 2, 4, 8, 20], small_strata_row, 2000),
    "compared": Study(COMPARED, lambda cell, runs: compared_row(*cell, runs), 4000),
}
