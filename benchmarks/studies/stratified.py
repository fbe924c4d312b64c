"""Stratified surveys with informative weights, against a population with a known rank ICC."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri
from scipy.stats import BootstrapMethod

import rankicc_xp as rx
from benchmarks.studies.study import Row, Study, batches, seeded
from benchmarks.studies.tables import load, span

# The clusters drawn from each stratum. The strata are equally large in the population.
_DESIGNS = {"15 x 2": [2] * 15, "5 x 6": [6] * 5, "12 x 2 to 7": [2, 3, 4, 7] * 3}
_ROWS, _OUTCOMES_IN_MEAN = 24, 3
# Power is that of telling the truth from a value so much lower.
_GAP = 0.08


class Survey(NamedTuple):
    design: str
    icc: float  # on the normal scale
    between_strata: float  # the share of that which the strata make

    @property
    def strata(self) -> np.ndarray:
        sizes = _DESIGNS[self.design]
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def means(self) -> np.ndarray:
        count = len(_DESIGNS[self.design])
        scores = ndtri((np.arange(count) + 0.5) / count)
        return scores / scores.std() * np.sqrt(self.icc * self.between_strata)

    @property
    def truth(self) -> float:
        """Integrate the variance of the clusters' mean ridits."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        own = self.icc * (1 - self.between_strata)
        gaps = self.means[:, None, None] + np.sqrt(own) * nodes[:, None] - self.means
        ridits = ndtr(gaps / np.sqrt(own + 2 * (1 - self.icc))).mean(axis=-1) - 0.5
        return float(12 * np.mean(ridits**2 @ weights) / weights.sum())

    def draw(self, rng: np.random.Generator, runs: int, outcomes: int) -> np.ndarray:
        """Return ``(rows, runs, outcomes)``. A run's outcomes share half of the clusters' effects.

        The lowest quarter of values is sampled four times as often. So that the runs can share
        their weights, each row comes once for either weight, and is NaN unless it was so sampled.
        """
        n = len(self.strata)
        effects = rng.normal(size=(n, 1, runs, 1)) + rng.normal(size=(n, 1, runs, outcomes))
        x = self.means[self.strata][:, None, None, None]
        x = x + np.sqrt(self.icc * (1 - self.between_strata) / 2) * effects
        x = x + np.sqrt(1 - self.icc) * rng.normal(size=(n, _ROWS, runs, outcomes))
        low = x < ndtri(0.25)
        sampled = np.stack([low, ~low & (rng.random(x.shape) < 0.25)], axis=2)
        return np.where(sampled, x[:, :, None], np.nan).reshape(-1, runs, outcomes)


def _analyses(survey: Survey, rng: np.random.Generator, runs: int) -> Iterator[tuple[Any, ...]]:
    """Yield a name, whether it knows the strata, and the errors of an estimate and its limits."""
    x, truth = survey.draw(rng, runs, _OUTCOMES_IN_MEAN), survey.truth
    cluster = np.arange(len(x)) // (2 * _ROWS)
    stratum = survey.strata[cluster]
    weight = np.resize([1.0, 4.0], len(x)) / np.bincount(survey.strata)[stratum]
    in_first = (rng.random((len(survey.strata), runs, 1)) < 0.5)[cluster]
    domains = np.where(in_first == [True, False], x[..., :1], np.nan)

    def errors(found: Any, truth: float = truth) -> np.ndarray:
        estimate = found.difference if isinstance(found, rx.ComparisonResult) else found.estimate
        return np.reshape([estimate, *found.confidence_interval], (3, -1)) - truth

    for known in (True, False):
        given: dict[str, Any] = {"sampling_weights": weight, "nan_policy": "omit"}
        given["sampling_strata"] = stratum if known else None
        for ci in ("wald", "fisher", "jackknife", "auto") if known else ("auto",):
            yield f"rank_icc, {ci}", known, errors(rx.rank_icc(x[..., 0], cluster, ci=ci, **given))
        for kind in ("percentile", "basic", "BCa") * known:
            method = BootstrapMethod(399, random_state=rng, method=kind)
            found = rx.rank_icc(x[..., 0], cluster, method=method, **given)
            yield f"rank_icc, {kind}", known, errors(found)
        # The groups of this comparison are the runs' overall ICCs.
        means = rx.compare(x, cluster, along=1, overall=True, **given).groups
        yield "overall_icc", known, errors(means)
        for name, both in {"outcomes": x[..., :2], "domains": domains}.items():
            found = rx.compare(both, cluster, along=2, ci=None, **given)
            yield f"compare, {name}", known, errors(found, 0.0)
        rejects = [
            rx.threshold_test(x[..., 0], cluster, threshold=at, ci=None, **given).pvalue < 0.05
            for at in (truth, truth - _GAP)
        ]
        # The test stands for a lower limit, which is known only to lie above these two or not.
        low = np.select(rejects, [_GAP, -_GAP / 2], -2 * _GAP)
        yield "threshold_test", known, np.array([low * np.nan, low, low + np.inf])


def measure(survey: Survey, runs: int) -> Iterator[Row]:
    rng, found = seeded(survey), defaultdict(list)
    for size in batches(runs, 100):
        for name, known, errors in _analyses(survey, rng, size):
            found[name, known].append(errors)
    for (name, known), parts in found.items():
        error, low, high = np.concatenate(parts, axis=-1)
        width = None if name == "threshold_test" else relative_width(error, low, high)
        yield survey._asdict() | {
            "analysis": name,
            "sampling_strata": known,
            "coverage": float(np.mean((low <= 0) & (high >= 0))),
            "width": width,
            "power": float(np.mean(low > -_GAP)),
        }


def relative_width(error: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    """Divide the mean width by that of a normal interval with the estimates' true spread."""
    return float(np.nanmean(high - low) / (2 * ndtri(0.975) * np.nanstd(error)))


def _summary() -> pl.DataFrame:
    known, strong = pl.col("sampling_strata"), pl.col("between_strata") > 0
    columns = {
        "coverage": ("coverage", known),
        "width": ("width", known),
        "power": ("power", known & strong),
        "width, strata ignored": ("width", ~known & strong),
        "power, strata ignored": ("power", ~known & strong),
    }
    spans = (span(pl.col(name).filter(rows), title, 2) for title, (name, rows) in columns.items())
    return load("stratified").group_by("analysis", maintain_order=True).agg(spans).fill_null("")


_SURVEYS = [Survey("15 x 2", *one) for one in product((0.15, 0.6), (0.0, 0.8))]
_SURVEYS += [Survey(name, 0.3, share) for name in list(_DESIGNS)[1:] for share in (0.0, 0.8)]

STUDIES = {
    "stratified": Study(_SURVEYS, measure, lambda one: 1000 if one.design == "15 x 2" else 300)
}
SUMMARIES = {"stratified": _summary}
