"""The estimators and intervals under study, each through the package's public functions."""

import warnings
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import rankicc_xp as rx
from benchmarks.studies.paper.cells import Fit
from rankicc_xp.simulate import Simulation

WEIGHTINGS = ("clusters", "obs", "ess", "combination")
# Percentile limits from few replicates are too close: 199 cost a point of coverage.
N_RESAMPLES = 999
# Enough for the mean of the replicates.
FEW_RESAMPLES = 199


def wald(sim: Simulation, weights: str, rng: Generator) -> dict[str, Fit]:
    return {"wald": _fit(_rank_icc(sim, weights, "wald"))}


def fisher(sim: Simulation, weights: str, rng: Generator) -> dict[str, Fit]:
    return {"fisher": _fit(_rank_icc(sim, weights, "fisher"))}


def jackknife(sim: Simulation, weights: str, rng: Generator) -> dict[str, Fit]:
    """Fit the jackknife interval, with the bias-corrected estimate in place of the paper's."""
    result = _rank_icc(sim, weights, "jackknife")
    return {"jackknife": _fit(result)._replace(estimate=result.bias_corrected_estimate)}


def weightings(sim: Simulation, weights: str, rng: Generator) -> dict[str, Fit]:
    return {name: Fit(_rank_icc(sim, name, None).estimate) for name in WEIGHTINGS}


def cluster_bootstrap(
    sim: Simulation, weights: str, rng: Generator, n_resamples: int = N_RESAMPLES
) -> dict[str, Fit]:
    """Fit the paper's percentile and bootstrap-SE intervals to one set of draws."""
    percentile = _fit(_bootstrap(sim, weights, rng, n_resamples))
    reach = stats.norm.ppf(0.975) * percentile.standard_error
    normal = percentile._replace(low=percentile.estimate - reach, high=percentile.estimate + reach)
    return {"percentile": percentile, "bootstrap SE": normal}


def bca(sim: Simulation, weights: str, rng: Generator) -> dict[str, Fit]:
    return {"bca": _fit(_bootstrap(sim, weights, rng, N_RESAMPLES, ci="bca"))}


def both_schemes(sim: Simulation, weights: str, rng: Generator) -> dict[str, Fit]:
    """Fit both bootstraps, with the mean of the replicates in place of the estimate."""
    with warnings.catch_warnings():
        # The two-stage scheme warns of the very bias that is measured here.
        warnings.simplefilter("ignore", rx.RankICCWarning)
        two_stage = _bootstrap(sim, weights, rng, FEW_RESAMPLES, scheme="two-stage")
    return {
        name: _fit(result)._replace(estimate=np.nanmean(result.bootstrap_distribution, axis=-1))
        for name, result in {
            "cluster": _bootstrap(sim, weights, rng, FEW_RESAMPLES),
            "two-stage": two_stage,
        }.items()
    }


def _rank_icc(sim: Simulation, weights: str, ci: str | None) -> Any:
    return rx.rank_icc(sim.x, *sim.clusters, weights=weights, ci=ci, workers=1)


def _bootstrap(
    sim: Simulation, weights: str, rng: Generator, n_resamples: int, **options: str
) -> Any:
    return rx.bootstrap(
        sim.x,
        *sim.clusters,
        weights=weights,
        n_resamples=n_resamples,
        rng=rng,
        workers=1,
        progress=False,
        **options,
    )


def _fit(result: Any) -> Fit:
    interval = result.confidence_interval
    return Fit(result.estimate, result.standard_error, interval.low, interval.high)
