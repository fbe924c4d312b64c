"""Cluster-randomised trials under proportional odds, and the rank test that analyses them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, ndtri, stdtr

# Subjects in one batch of simulated trials.
_BATCH = 200_000


class Trial(NamedTuple):
    """A design, and the population that it draws from."""

    clusters_per_arm: int
    cluster_size: int  # the mean
    rho: float  # the correlation of the normal copula that joins a cluster
    proportions: tuple[float, ...] | None = None
    cluster_size_cv: float = 0.0
    size_law: str = "gamma"  # or "lognormal", or "uniform"
    alternative: str = "two-sided"
    alpha: float = 0.05


def true_rank_icc(trial: Trial, odds_ratio: float) -> float:
    """Return the rank ICC within an arm, pooled over the two."""
    if trial.proportions is None:
        return 6 / math.pi * math.asin(trial.rho / 2)
    effects, masses = np.polynomial.hermite_e.hermegauss(101)
    cuts, covariance, variance = _cuts(trial.proportions, odds_ratio), 0.0, 0.0
    for below in (expit(cuts), expit(cuts - math.log(odds_ratio))):
        shares = np.diff(below, prepend=0, append=1)
        ridits = np.cumsum(shares) - shares / 2 - 0.5
        within = (ndtri(below) - math.sqrt(trial.rho) * effects[:, None]) / math.sqrt(1 - trial.rho)
        means = np.diff(ndtr(within), prepend=0, append=1) @ ridits
        covariance += np.average(means**2, weights=masses)
        variance += shares @ ridits**2
    return float(covariance / variance)


def rejection_rate(trial: Trial, odds_ratio: float, n_runs: int, rng: np.random.Generator) -> float:
    """Return the share of `n_runs` trials that `pvalues` finds significant."""
    batch = max(1, _BATCH // (2 * trial.clusters_per_arm * trial.cluster_size))
    rejections = 0
    for start in range(0, n_runs, batch):
        sizes = draw_sizes(trial, min(batch, n_runs - start), rng)
        means = _mean_ranks(trial, odds_ratio, sizes, rng)
        rejections += np.count_nonzero(pvalues(means, sizes, trial.alternative) < trial.alpha)
    return rejections / n_runs


def draw_sizes(trial: Trial, n_runs: int, rng: np.random.Generator) -> np.ndarray:
    """Return ``(runs, arms, clusters)`` sizes: one subject each, and a random number more."""
    shape, more = (n_runs, 2, trial.clusters_per_arm), trial.cluster_size - 1
    if not trial.cluster_size_cv:
        return np.full(shape, trial.cluster_size)
    spread = trial.cluster_size_cv * trial.cluster_size / more
    if trial.size_law == "gamma":
        factors = rng.gamma(spread**-2, spread**2, shape)
    elif trial.size_law == "lognormal":
        variance = math.log1p(spread**2)
        factors = rng.lognormal(-variance / 2, math.sqrt(variance), shape)
    else:
        factors = 1 + spread * math.sqrt(3) * rng.uniform(-1, 1, shape)
    return 1 + np.rint(more * factors).astype(np.int64)


def pvalues(means: np.ndarray, sizes: np.ndarray, alternative: str) -> np.ndarray:
    """Compare the arms' mean ranks, given ``(runs, arms, clusters)`` cluster means and sizes.

    Every subject counts alike. The cluster-robust variance (CR2) and the degrees of freedom are
    Bell and McCaffrey's, so with equal sizes this is Student's t test of the cluster means.
    """
    subjects = sizes.sum(axis=-1)
    shares = sizes / subjects[..., None]
    arm_means = np.sum(shares * means, axis=-1)
    factors = shares**2 / (1 - shares)
    variance = np.sum(factors * (means - arm_means[..., None]) ** 2, axis=(1, 2))
    noise = np.sum(shares**2 - factors**2, axis=-1) + np.sum(factors, axis=-1) ** 2
    freedom = np.sum(1 / subjects, axis=-1) ** 2 / np.sum(noise / subjects**2, axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):  # Each arm may lie in one category.
        t = (arm_means[:, 1] - arm_means[:, 0]) / np.sqrt(variance)
    return stdtr(freedom, -t) if alternative == "one-sided" else 2 * stdtr(freedom, -np.abs(t))


def draw_outcomes(
    trial: Trial, odds_ratio: float, cluster: np.ndarray, arm: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Give each subject a value from 0 to 1. The clusters are numbered from 0."""
    normal = math.sqrt(trial.rho) * rng.standard_normal(cluster.max() + 1)[cluster]
    normal += math.sqrt(1 - trial.rho) * rng.standard_normal(cluster.shape)
    outcome = expit(logit(ndtr(normal)) + arm * math.log(odds_ratio))
    if trial.proportions is None:
        return outcome
    cuts = expit(_cuts(trial.proportions, odds_ratio))
    return np.searchsorted(cuts, outcome) / len(cuts)


def _mean_ranks(
    trial: Trial, odds_ratio: float, sizes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw the outcomes, rank both arms together, and average the ranks in each cluster."""
    cluster = np.repeat(np.arange(sizes.size), sizes.ravel())
    run, arm = np.divmod(cluster // trial.clusters_per_arm, 2)
    outcome = draw_outcomes(trial, odds_ratio, cluster, arm, rng)
    # Outcomes lie between 0 and 1, so one sort ranks every run, each above the one before.
    _, codes, counts = np.unique(2 * run + outcome, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[codes]
    return np.bincount(cluster, ranks).reshape(sizes.shape) / sizes


def _cuts(proportions: tuple[float, ...], odds_ratio: float) -> np.ndarray:
    """Find the control arm's cumulative logits at which the two arms average `proportions`."""

    def excess(cut: float, share: float) -> float:
        return (expit(cut) + expit(cut - math.log(odds_ratio))) / 2 - share

    return np.array([brentq(excess, -50, 50, (share,)) for share in np.cumsum(proportions)[:-1]])
