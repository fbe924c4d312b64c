"""Sampling weights against a population with a known rank ICC."""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr

import rankicc_xp as rx
from benchmarks.studies import survey_designs
from benchmarks.studies.study import Row, Study
from benchmarks.studies.tables import load, span


class Survey(NamedTuple):
    """A normal population, of which clusters are drawn and then rows within them."""

    clusters: int
    rows: float  # sampled from a cluster, on average
    icc: float  # on the normal scale
    rule: str = (
        "low"  # a row's chance: four times as high in the lowest quarter, "rising" or "even"
    )
    spread: float = 0.0  # of the logarithm of a cluster's own weight

    @property
    def truth(self) -> float:
        return float(6 / np.pi * np.arcsin(self.icc / 2))

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the values, clusters and sampling weights of one sample."""
        share = {"low": 7 / 16, "rising": 0.55, "even": 1.0}[self.rule]
        cluster = np.repeat(np.arange(self.clusters), round(self.rows / share))
        x = np.sqrt(self.icc) * rng.normal(size=self.clusters)[cluster]
        x += np.sqrt(1 - self.icc) * rng.normal(size=len(cluster))
        rank = ndtr(x)
        chances = {"low": np.where(rank < 0.25, 1.0, 0.25), "rising": 0.1 + 0.9 * rank}
        chance = chances.get(self.rule, np.ones_like(x))
        weight = np.exp(self.spread * rng.normal(size=self.clusters))[cluster] / chance
        sampled = rng.random(len(x)) < chance
        return x[sampled], cluster[sampled], weight[sampled]


def accuracy(survey: Survey, runs: int) -> dict[str, float]:
    rng, found = np.random.default_rng(0), []
    for _ in range(runs):
        x, cluster, weight = survey.draw(rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = rx.rank_icc(x, cluster, sampling_weights=weight, ci="auto")
        warned = any("of the sampling weight" in str(one.message) for one in caught)
        misused = rx.rank_icc(x, cluster, weights=weight, ci=None)
        low, high = result.confidence_interval
        found.append((result.estimate, misused.estimate, low <= survey.truth <= high, warned))
    means = np.mean(found, axis=0) - [survey.truth, survey.truth, 0, 0]
    return dict(zip(("bias", "bias_of_weights", "coverage", "warned"), means.round(3), strict=True))


def size(survey: Survey, argument: str, runs: int) -> float:
    """Return how often the 5% permutation test rejects, with the weights given as `argument`."""
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(runs):
        x, cluster, weight = survey.draw(rng)
        test = rx.permutation_test(x, cluster, n_resamples=19, rng=rng, **{argument: weight})
        rejected += test.pvalue <= 0.05
    return round(float(rejected / runs), 3)


def _summary(name: str, headings: dict[str, str]) -> pl.DataFrame:
    rows = pl.col("rows").cast(pl.String).str.strip_suffix(".0")
    designs = load(name).group_by(
        pl.col("rule").replace("low", "lowest quarter").alias("sampling"),
        "spread",
        pl.format("{} x {}", "clusters", rows).alias("clusters x rows"),
        maintain_order=True,
    )
    return designs.agg(span(pl.col(column), heading) for column, heading in headings.items())


def _sizes(survey: Survey, runs: int) -> Row:
    return survey._asdict() | {argument: size(survey, argument, runs) for argument in _ARGUMENTS}


_ARGUMENTS = "sampling_weights", "weights"
_RULES = ("low", 0.0), ("rising", 0.5)
_SURVEYS = [
    Survey(*shape, icc, *rule)
    for rule, shape, icc in product(
        _RULES, [(20, 9), (100, 9), (30, 35), (100, 2.6)], (0.0, 0.3, 0.7)
    )
]
_NULLS = [
    Survey(*shape, 0.0, *rule)
    for rule, shape in product([*_RULES, ("even", 0.8), ("low", 0.8)], [(30, 9), (100, 3)])
]
_HEADINGS = {name: name for name in ("bias", "coverage", "warned")}

STUDIES = {
    "surveys": Study(_SURVEYS, lambda one, runs: one._asdict() | accuracy(one, runs), 1000),
    "surveys-permutation": Study(_NULLS, _sizes, 2000),
    "surveys-within": survey_designs.STUDY,
}
SUMMARIES = {
    "accuracy": lambda: _summary("surveys", _HEADINGS | {"bias_of_weights": "bias as `weights=`"}),
    "within-clusters": survey_designs.summary,
    "permutations": lambda: _summary(
        "surveys-permutation", {key: f"`{key}=`" for key in _ARGUMENTS}
    ),
}
