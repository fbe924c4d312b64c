"""Clustered data in which a few values, or a few clusters, are unlike the rest."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

import rankicc_xp as rx
from benchmarks.studies.intervals.populations import Batch, as_batch, draw_labels, latent_normal

# The true ICC is estimated from this many clusters, for a standard error under 0.001.
_TRUTH_CLUSTERS = 400_000


@dataclass(frozen=True)
class Contaminated:
    """Normal data with gross errors. The truth is the rank ICC of the data, errors included.

    Attributes
    ----------
    sizes, option
        As in `Population`.
    errors
        "none". "unrelated": a row has the value of a stranger. "swapped": two rows change places.
        "typing": a slipped decimal point sends a value to the top or the bottom of the ranks.
        "cauchy": the noise within clusters is Cauchy, with the normal noise's scale. "shifted
        sites": a whole cluster is 3 standard deviations higher. "noisy sites": none of a cluster's
        rows are related.
    share
        The chance that a row, or a site, is affected.
    icc, inner_icc
        The rank ICC of each level without errors, before any grading.
    grades
        The number of equally common grades, or 0 for a continuous outcome.
    """

    n_clusters: int
    sizes: str
    errors: str
    share: float
    icc: float
    inner_icc: float | None = None
    grades: int = 0
    option: str = "obs"

    def draw(self, n_runs: int, rng: np.random.Generator) -> Batch:
        """Draw the sizes once, and `n_runs` outcomes."""
        clusters = draw_labels(self.n_clusters, self.sizes, rng)
        sizes = "2" if self.inner_icc is None else "2 x 2"
        truths = _truths(replace(self, n_clusters=_TRUTH_CLUSTERS, sizes=sizes, option="obs"))
        return as_batch(self.values(clusters, n_runs, rng), clusters, truths, self.option, rng)

    def values(
        self, clusters: tuple[np.ndarray, ...], n_runs: int, rng: np.random.Generator
    ) -> np.ndarray:
        iccs = [self.icc] if self.inner_icc is None else [self.icc, self.inner_icc]
        latent = [2 * np.sin(np.pi * icc / 6) for icc in iccs]
        if self.errors == "cauchy":
            x = latent_normal(clusters, [*(rho / latent[-1] for rho in latent)], n_runs, rng)
            x = x + (1 / latent[-1] - 1) ** 0.5 * rng.standard_cauchy(x.shape)
        else:
            x = self._with_errors(latent_normal(clusters, latent, n_runs, rng), clusters[0], rng)
        if self.grades:
            return np.searchsorted(special.ndtri(np.arange(1, self.grades) / self.grades), x)
        return x

    def _with_errors(self, x: np.ndarray, site: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        chance = rng.random(x.shape)
        row_hit, site_hit = chance < self.share, chance[site] < self.share
        match self.errors:
            case "none":
                return x
            case "unrelated":
                return np.where(row_hit, rng.standard_normal(x.shape), x)
            case "typing":
                return np.where(row_hit, x + rng.choice([-20, 20], x.shape, p=[0.3, 0.7]), x)
            case "swapped":
                for run, count in zip(x.T, rng.binomial(len(x) // 2, self.share, x.shape[1])):  # noqa: B905
                    rows = rng.choice(len(x), 2 * count, replace=False)
                    run[rows] = run[rows[::-1]]
                return x
            case "shifted sites":
                return x + 3 * site_hit
            case "noisy sites":
                return np.where(site_hit, rng.standard_normal(x.shape), x)
        raise ValueError(f"unknown errors {self.errors!r}")


@functools.cache
def _truths(population: Contaminated) -> tuple[float, ...]:
    if population.errors == "none" and not population.grades:
        return tuple(icc for icc in (population.icc, population.inner_icc) if icc is not None)
    rng = np.random.default_rng(0)
    clusters = draw_labels(population.n_clusters, population.sizes, rng)
    x = population.values(clusters, 1, rng)[:, 0]
    return tuple(np.ravel(rx.rank_icc(x, *clusters, ci=None).estimate).tolist())
