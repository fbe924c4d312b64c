"""The intervals of `spearman` in a stratified survey, under a trend, and from the bootstrap."""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import BootstrapMethod

import rankicc_xp as rx
from benchmarks.studies.two_variables.batches import covers, in_batches
from benchmarks.studies.two_variables.correlations import LEVELS

SURVEY, PLAIN = "15 sampling strata of 2", "40 clusters"
STRATA, COVARIATES = "a trend, `strata=`", "a trend, `covariates=`"


class Cell(NamedTuple):
    data: str
    interval: str


CELLS = [
    *(Cell(SURVEY, kind) for kind in ("jackknife", "wald", "percentile", "bca")),
    *(Cell(PLAIN, kind) for kind in ("percentile", "bca")),
    Cell(STRATA, "jackknife"),
    Cell(COVARIATES, "jackknife"),
]


def draw(data: str, n_runs: int, rng: np.random.Generator, scale: int = 1) -> dict[str, Any]:
    """Clusters have 8 rows. `scale` multiplies their number."""
    n = (30 if data == SURVEY else 40) * scale
    cluster, visit = np.divmod(np.arange(8 * n), 8)
    effects, noise = (rng.standard_normal((2, count, n_runs)) for count in (n, 8 * n))
    for pair, correlation in [(effects, 0.4), (noise, 0.3)]:
        pair[1] = correlation * pair[0] + np.sqrt(1 - correlation**2) * pair[1]
    values, options = 0.8 * effects[:, cluster] + noise, {}
    if data == SURVEY:  # The strata differ in both variables, and in their rates of sampling.
        stratum = cluster % 15
        values += np.array([np.linspace(-1.5, 1.5, 15), np.sin(np.arange(15) / 3)])[
            :, stratum, None
        ]
        options = {"sampling_strata": stratum, "sampling_weights": 1 + stratum / 14}
    elif data != PLAIN:
        values += visit[:, None] / 3
        options = {"strata" if data == STRATA else "covariates": visit}
    return {"x": values[0], "y": values[1], "cluster": cluster} | options


def measure(cell: Cell, n_runs: int) -> dict[str, float]:
    """Find the coverage, and the median width over that of 95% of the estimates."""
    population = draw(cell.data, 4, np.random.default_rng(0), scale=1000)
    truth = rx.spearman(**population, ci=None).estimate.mean(axis=-1, keepdims=True)

    def batch(size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        how: dict[str, Any] = {"ci": cell.interval}
        if cell.interval in ("percentile", "bca"):
            how = {"method": BootstrapMethod(399, method=cell.interval, random_state=rng)}
        result = rx.spearman(**draw(cell.data, size, rng), **how, workers=1)
        low, high = limits = result.confidence_interval
        return {"covers": covers(limits, truth), "width": high - low, "estimate": result.estimate}

    found = in_batches(batch, cell, n_runs, 50)
    spread = np.diff(np.nanquantile(found["estimate"], [0.025, 0.975], axis=-1), axis=0)[0]
    widths = np.nanmedian(found["width"], axis=-1) / spread
    return dict(zip(LEVELS, found["covers"].mean(axis=-1).tolist(), strict=True)) | {
        f"{level}_width": float(width) for level, width in zip(LEVELS, widths, strict=True)
    }
