"""Clustered data with any marginal distribution and a known rank ICC.

A model of dependence gives each row a uniform number, and the outcome is a step function of it.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

import rankicc_xp as rx

# The true ICC of a continuous range of values is computed as that of this many equal steps.
_STEPS = 60


class Batch(NamedTuple):
    """Runs that share their clusters."""

    x: np.ndarray  # (rows, runs)
    clusters: tuple[np.ndarray, ...]
    truths: tuple[float, ...]  # outermost first
    options: dict[str, Any]
    estimator: Callable[..., Any] = rx.rank_icc


@dataclass(frozen=True)
class Population:
    """A design, an outcome, and how the rows of a cluster depend on each other.

    Attributes
    ----------
    sizes
        "30"; "2/30" for either size at random; "1x200+5" for one cluster of 200 among clusters
        of 5; or "4 x 3" for four inner units of three rows.
    outcome
        The percentage of each value in order, as in "98/2". A part that ends in "c" is a
        continuous range, so "97/3c" is 97% zeros and "100c" has no ties.
    dependence
        "urn": each row repeats an earlier one of its cluster or is new, which is the
        beta-binomial model for two values. "probit": a latent normal. "copy": each row takes its
        cluster's value or is new. "whole": a cluster is constant or its rows are independent.
    icc, inner_icc
        The true rank ICC of each level. Only "probit" has an inner one.
    option
        A named weighting, "row weights" or "sampling weights" (both random), "strata" (each row's
        place in its cluster), "covariates" (one, of no effect) or "fisher_icc". None of them
        changes the true ICC.
    """

    n_clusters: int
    sizes: str
    outcome: str
    dependence: str
    icc: float
    inner_icc: float | None = None
    option: str = "obs"

    def draw(self, n_runs: int, rng: np.random.Generator) -> Batch:
        """Draw the sizes once, and `n_runs` outcomes."""
        truths = (self.icc,) if self.inner_icc is None else (self.icc, self.inner_icc)
        clusters = draw_labels(self.n_clusters, self.sizes, rng)
        if self.dependence == "probit":
            latent = [_latent_correlation(self.outcome, icc) for icc in truths]
            uniforms = special.ndtr(latent_normal(clusters, latent, n_runs, rng))
        else:
            draw = {"urn": _urn, "copy": _copy, "whole": _whole}[self.dependence]
            uniforms = draw(*clusters, self.icc, n_runs, rng)
        shares, continuous = _parts(self.outcome)
        part = np.searchsorted(np.cumsum(shares)[:-1], uniforms)
        return as_batch(part + continuous[part] * uniforms, clusters, truths, self.option, rng)


def as_batch(
    x: np.ndarray,
    clusters: tuple[np.ndarray, ...],
    truths: tuple[float, ...],
    option: str,
    rng: np.random.Generator,
) -> Batch:
    """Add the arguments that a population's `option` stands for."""
    match option:
        case "fisher_icc":
            return Batch(x, clusters, truths, {}, rx.fisher_icc)
        case "row weights":
            return Batch(x, clusters, truths, {"weights": rng.uniform(0.5, 2, len(x))})
        case "sampling weights":
            return Batch(x, clusters, truths, {"sampling_weights": rng.choice([1, 3], len(x))})
        case "strata":
            return Batch(x, clusters, truths, {"strata": _places(clusters[0])})
        case "covariates":
            return Batch(x, clusters, truths, {"covariates": rng.standard_normal(len(x))})
    return Batch(x, clusters, truths, {"weights": option})


def draw_labels(n_clusters: int, sizes: str, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    outer, nested, inner = sizes.partition(" x ")
    large, _, usual = outer.rpartition("+")
    counts = rng.choice([int(size) for size in usual.split("/")], n_clusters)
    if large:
        count, size = map(int, large.split("x"))
        counts[:count] = size
    labels = np.repeat(np.arange(n_clusters), counts)
    if not nested:
        return (labels,)
    (units,) = draw_labels(labels.size, inner, rng)
    return labels[units], units


def _places(labels: np.ndarray) -> np.ndarray:
    return np.arange(labels.size) - np.searchsorted(labels, labels)


def _parts(outcome: str) -> tuple[np.ndarray, np.ndarray]:
    parts = outcome.split("/")
    shares = np.array([float(part.removesuffix("c")) for part in parts]) / 100
    return shares, np.array([part.endswith("c") for part in parts])


def _urn(labels: np.ndarray, icc: float, n_runs: int, rng: np.random.Generator) -> np.ndarray:
    uniforms = rng.random((labels.size, n_runs))
    places = _places(labels)
    for place in range(1, places.max() + 1):
        rows = np.flatnonzero(places == place)
        shape = (rows.size, n_runs)
        earlier = np.take_along_axis(
            uniforms, rows[:, None] - 1 - rng.integers(place, size=shape), 0
        )
        repeats = rng.random(shape) < place * icc / (1 + (place - 1) * icc)
        uniforms[rows] = np.where(repeats, earlier, uniforms[rows])
    return uniforms


def _copy(labels: np.ndarray, icc: float, n_runs: int, rng: np.random.Generator) -> np.ndarray:
    own, choice = rng.random((2, labels.size, n_runs))
    return np.where(choice < icc**0.5, rng.random((labels[-1] + 1, n_runs))[labels], own)


def _whole(labels: np.ndarray, icc: float, n_runs: int, rng: np.random.Generator) -> np.ndarray:
    shared, choice = rng.random((2, labels[-1] + 1, n_runs))[:, labels]
    return np.where(choice < icc, shared, rng.random((labels.size, n_runs)))


def latent_normal(
    clusters: tuple[np.ndarray, ...], latent: list[float], n_runs: int, rng: np.random.Generator
) -> np.ndarray:
    groupings = [*clusters, np.arange(clusters[0].size)]
    effects = (
        variance**0.5 * rng.standard_normal((labels[-1] + 1, n_runs))[labels]
        for variance, labels in zip(np.diff([0, *latent, 1]), groupings, strict=True)
    )
    return sum(effects)


@functools.cache
def _latent_correlation(outcome: str, icc: float) -> float:
    """Solve for the correlation at which the variance of the clusters' mean ridits is `icc`."""
    if icc == 0:
        return 0.0
    parts = zip(*_parts(outcome), strict=True)
    shares = np.concatenate(
        [[share / _STEPS] * _STEPS if spread else [share] for share, spread in parts]
    )
    cuts, ridits = special.ndtri(np.cumsum(shares)[:-1]), np.cumsum(shares) - shares / 2 - 0.5
    effects = np.linspace(-8, 8, 4001)
    density = special.softmax(-(effects**2) / 2)

    def excess(rho: float) -> float:
        above = special.ndtr((rho**0.5 * effects[:, None] - cuts) / (1 - rho) ** 0.5)
        return density @ (ridits[0] + above @ np.diff(ridits)) ** 2 / (shares @ ridits**2) - icc

    return optimize.brentq(excess, 0, 1 - 1e-6, xtol=1e-9)
