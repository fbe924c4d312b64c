"""The studies that are not grids of runs: parameters, random pairs and the bundled data."""

from collections.abc import Iterator

import numpy as np
import polars as pl

import rankicc_xp as rx
from benchmarks.studies.paper.cells import Cell
from benchmarks.studies.paper.methods import WEIGHTINGS
from benchmarks.studies.study import Row


def parameters() -> Iterator[Row]:
    """Give the population values of the paper's models along rho."""
    rng = np.random.default_rng(0)
    for rho in np.arange(101) / 100:
        truths = {
            model: Cell(model, 1, "2", rho).draw(1, rng).true_rank_icc
            for model in ("I", "III", "3 categories", "5 categories", "10 categories")
        }
        # The correlation of a log-normal pair whose logs have covariance 1 and variance 1 / rho.
        exponentiated = np.expm1(1) / np.expm1(1 / rho) if rho else 0.0
        yield {"rho": rho, **truths, "Fisher I": rho, "Fisher II": exponentiated}


def random_pairs(n_runs: int = 1000) -> Iterator[Row]:
    """Measure how far the correlation of ridits in sampled pairs lies from the estimate."""
    rng = np.random.default_rng(1)
    sim = rx.simulate.ordinal(200, range(2, 51), rho=0.5, n_categories=10, rng=rng)
    (cluster,) = sim.clusters
    estimate = float(rx.rank_icc(sim.x, cluster, weights="clusters", ci=None).estimate)
    sizes = np.bincount(cluster)
    starts = np.cumsum(sizes) - sizes
    mass = np.bincount(sim.x, weights=1 / sizes[cluster])
    ridits = (np.cumsum(mass) - mass / 2)[sim.x]

    def sampled(n_pairs: int) -> float:
        drawn = rng.integers(sizes.size, size=n_pairs)
        size, start = sizes[drawn], starts[drawn]
        first = rng.integers(size)
        second = (first + rng.integers(1, size)) % size
        return np.corrcoef(ridits[start + first], ridits[start + second])[0, 1]

    for n_pairs in (100, 1000, 10_000, 100_000):
        gaps = np.array([sampled(n_pairs) for _ in range(n_runs)]) - estimate
        yield {
            "pairs": n_pairs,
            "estimate": estimate,
            "mean_gap": gaps.mean(),
            "rms_gap": np.sqrt(np.mean(gaps**2)),
        }


def bundled_data() -> Iterator[Row]:
    """Repeat the paper's three analyses on the epilepsy and pastes data."""
    epilepsy, seizures = rx.datasets.epilepsy(), pl.col("seizures")
    versions = {
        "as recorded": epilepsy,
        "without the most extreme patient": epilepsy.filter(
            seizures.max().over("patient") < seizures.max()
        ),
        "log(1 + count)": epilepsy.with_columns(seizures.log1p()),
        "square root": epilepsy.with_columns(seizures.sqrt()),
    }
    for name, frame in versions.items():
        yield from _analyse("skewed", name, frame, "seizures", ["patient"], "clusters")
    # Every patient has four visits, and then the weightings agree; so drop some by a fixed rule.
    unbalanced = epilepsy.filter(pl.col("period") <= 2 + pl.col("patient") % 3)
    for weights in WEIGHTINGS:
        yield from _analyse("weights", weights, unbalanced, "seizures", ["patient"], weights)
    pastes = rx.datasets.pastes()
    yield from _analyse("levels", "pastes", pastes, "strength", ["batch", "cask"], "level2")


def _analyse(
    analysis: str, version: str, frame: pl.DataFrame, outcome: str, levels: list[str], weights: str
) -> Iterator[Row]:
    options = {"data": frame, "weights": weights}
    wald = rx.rank_icc(outcome, *levels, **options).to_frame()
    jackknife = rx.rank_icc(outcome, *levels, ci="jackknife", **options).to_frame()
    fisher = rx.fisher_icc(outcome, *levels, **options).to_frame()
    for index, level in enumerate(levels):
        yield {
            "analysis": analysis,
            "version": version,
            "level": level,
            "estimate": wald["estimate"][index],
            "wald_low": wald["ci_low"][index],
            "wald_high": wald["ci_high"][index],
            "jackknife_low": jackknife["ci_low"][index],
            "jackknife_high": jackknife["ci_high"][index],
            "fisher_icc": fisher["estimate"][index],
        }
