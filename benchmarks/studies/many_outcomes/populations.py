"""Populations with a known rank ICC, and designs that sample many outcomes from them."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import rankdata

from benchmarks.studies.study import seeded

# The shares of the rows below each boundary between two categories.
_CUTS = {
    "5 categories": [0.2, 0.4, 0.6, 0.8],
    "3 categories": [0.5, 0.85],
    "10 categories": np.arange(1, 10) / 10,
    "binary": [0.5],
    "20% events": [0.8],
    "5% events": [0.95],
    "2% events": [0.98],
}


def observe(
    kind: str, rho: Any, effect: np.ndarray, noise: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Make outcomes from standard normal cluster effects and noise, with `rho` the effects' share.

    The columns of `noise` may be correlated. What else is random is each outcome's own.
    """
    if kind.startswith("t"):  # "t3" has noise from Student's t on 3 degrees of freedom.
        noise = noise / np.sqrt(rng.chisquare(int(kind[1:]), noise.shape) / int(kind[1:]))
    if kind == "skewed":
        noise = np.exp(noise) / 2
    x = np.sqrt(rho) * effect + np.sqrt(1 - rho) * noise
    if kind.endswith("% wrong"):
        wrong = rng.random(x.shape) < float(kind.partition("%")[0]) / 100
        x[wrong] = rng.normal(size=np.count_nonzero(wrong))
    if kind.endswith("% zeros"):
        return np.maximum(ndtr(x), float(kind.partition("%")[0]) / 100)
    if kind == "counts":
        return np.floor(np.exp(x))
    return np.searchsorted(_CUTS[kind], ndtr(x)).astype(float) if kind in _CUTS else x


def true_icc(kind: str, rho: float, n_pairs: int = 10**6) -> float:
    """The rank correlation of many pairs, by SciPy's ranks."""
    rng = seeded(("truth",))
    x = observe(kind, rho, rng.normal(size=n_pairs), rng.normal(size=(2, n_pairs)), rng)
    return float(np.corrcoef(rankdata(x).reshape(x.shape))[0, 1])


@functools.cache
def calibrated(kind: str, icc: float) -> tuple[float, float]:
    """Return a latent share that gives about this rank ICC, and the ICC that it does give."""
    if icc == 0:
        return 0.0, 0.0
    rho = brentq(lambda rho: true_icc(kind, rho, 40_000) - icc, 1e-4, 1 - 1e-7, xtol=2e-5)
    if kind == "normal":
        return rho, 6 / np.pi * np.arcsin(rho / 2)
    return rho, true_icc(kind, rho)


class Design(NamedTuple):
    """`sizes` is one size, a range such as "2-8", or "2+30" for every tenth cluster of 30."""

    n_clusters: int
    sizes: str = "2"

    def clusters(self, rng: np.random.Generator) -> np.ndarray:
        if "+" in self.sizes:
            small, large = map(int, self.sizes.split("+"))
            sizes = np.where(np.arange(self.n_clusters) % 10, small, large)
        else:
            least, most = (int(self.sizes.split("-")[end]) for end in (0, -1))
            sizes = rng.integers(least, most + 1, self.n_clusters)
        return np.repeat(np.arange(self.n_clusters), sizes)


def draw(
    kind: str,
    rho: Any,
    cluster: np.ndarray,
    n_outcomes: int,
    rng: np.random.Generator,
    correlation: float = 0.0,
    block: int = 1,
) -> np.ndarray:
    """Draw ``(rows, outcomes)``. In each `block` of outcomes, effects and noise are correlated."""

    def normals(rows: int) -> np.ndarray:
        own = rng.normal(size=(rows, n_outcomes))
        if not correlation:
            return own
        common = np.repeat(rng.normal(size=(rows, n_outcomes // block)), block, axis=1)
        return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own

    return observe(kind, rho, normals(cluster.max() + 1)[cluster], normals(len(cluster)), rng)
