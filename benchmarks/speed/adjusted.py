"""The estimate with strata and with covariates."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata

import rankicc_xp as rx
from benchmarks.speed.data import clustered
from benchmarks.speed.measuring import Figure, median_seconds, peak_bytes


def with_covariates(rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return distinct values that depend on five covariates, their clusters, and those."""
    x, (cluster,) = clustered(rows)
    z = np.random.default_rng(1).normal(size=(rows, 5))
    return x + z @ [0.5, 0.4, 0.3, 0.2, 0.0], cluster, z


def figures() -> Iterator[Figure]:
    x, cluster, z = with_covariates(10**6)
    strata = np.random.default_rng(2).integers(20, size=len(x))
    within, plain = median_seconds(
        lambda: rx.rank_icc(x, cluster, strata=strata), lambda: rx.rank_icc(x, cluster), repeats=7
    )
    work, detail = "estimate + SE, N = 1e6, 20 strata", f"{within:.2f} s against {plain:.2f} s"
    yield Figure(work, within / plain, "times the plain one", detail, at_most=2)

    ours, ranking = median_seconds(
        lambda: rx.rank_icc(x, cluster, covariates=z), lambda: rankdata(x)
    )
    work, detail = (
        "estimate + SE, N = 1e6, five covariates",
        f"{ours:.2f} s against {ranking:.2f} s",
    )
    yield Figure(work, ours / ranking, "times `rankdata`", detail, at_most=25)

    small, large = (
        peak_bytes(lambda n=n: rx.rank_icc(x[:n], np.arange(n) // 10, covariates=z[:n])) / n
        for n in (10**5, 10**6)
    )
    yield Figure("its peak memory", large, "bytes a row", f"{small:.0f} at N = 1e5")
    yield replicate_cost()
    yield _against_statsmodels()


def replicate_cost(count: int = 100) -> Figure:
    """Divide the whole call among its replicates, which one thread computes."""
    x, cluster, z = with_covariates(10**5)
    ours, ranking = median_seconds(
        lambda: rx.bootstrap(x, cluster, covariates=z, n_resamples=count, workers=1),
        lambda: rankdata(x),
    )
    work = "one replicate, N = 1e5, five covariates"
    detail = f"{ours / count:.3f} s against {ranking:.3f} s"
    return Figure(work, ours / count / ranking, "times `rankdata`", detail, at_most=5)


def _against_statsmodels() -> Figure:
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    x, cluster, z = with_covariates(200)
    fits = []

    def theirs() -> None:
        fits.append(OrderedModel(x, z, distr="logit").fit(method="bfgs", maxiter=5000, disp=False))

    (slow,) = median_seconds(theirs, repeats=1)
    (fast,) = median_seconds(lambda: rx.rank_icc(x, cluster, covariates=z))
    gap = np.abs(fits[0].params[:5] - rx.rank_icc(x, cluster, covariates=z).coefficients).max()
    detail = f"{fast:.3f} s against {slow:.1f} s; coefficients agree to {gap:.0e}"
    work = "estimate + SE, 200 distinct values, five covariates"
    return Figure(work, slow / fast, "times faster than statsmodels' `OrderedModel`", detail)
