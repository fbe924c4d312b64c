"""Ways to draw the rows of a cluster, for which the pair weights hold or fail."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr

import rankicc_xp as rx
from benchmarks.studies.study import Row, Study, seeded
from benchmarks.studies.tables import load, span

_CLUSTERS, _SIZE, _HOUSEHOLD = 100, 200, 2
_SHARED_AT_HOME = 0.5  # of the variance within a cluster
_CASE = 0.84  # The highest fifth are cases.

Rng = np.random.Generator
# Given (clusters, size) values and a number of rows, return each row's weight, which is 0 if it is
# not drawn, and an inner label.
Draw = Callable[[Rng, np.ndarray, int], tuple[np.ndarray, np.ndarray]]


def _places(keys: np.ndarray) -> np.ndarray:
    return keys.argsort(axis=1).argsort(axis=1)


def _quotas(rng: Rng, group: np.ndarray, quota: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw so many of each of two groups, or all that it has, and deal them into two halves."""
    n_first = np.sum(~group, axis=1, keepdims=True)
    place = _places(group + rng.random(group.shape)) - group * n_first
    size = np.where(group, _SIZE - n_first, n_first)
    return (place < quota) * size / np.minimum(size, quota), place % 2


def _chances(x: np.ndarray, rows: int) -> np.ndarray:
    size = 0.2 + 0.8 * ndtr(x)
    return rows * size / size.sum(axis=1, keepdims=True)


def _on_list(rng: Rng, x: np.ndarray) -> np.ndarray:
    """Place the rows in the order of a variable that has a correlation of 0.7 with them."""
    return _places(x + x.std() * rng.normal(size=x.shape))


def _independent(rng: Rng, x: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    chance = _chances(x, rows)
    return (rng.random(x.shape) < chance) / chance, 0 * x


def _simple(rng: Rng, x: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    return 1.0 * (_places(rng.random(x.shape)) < rows), 0 * x


def _fixed_size(rng: Rng, x: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Take Madow's systematic draw, along the rows in a random order."""
    chance, order = _chances(x, rows), rng.random(x.shape).argsort(axis=1)
    ends = np.take_along_axis(chance, order, 1).cumsum(axis=1) + rng.random((len(x), 1))
    drawn = np.diff(np.floor(ends), axis=1, prepend=0) > 0
    return np.take_along_axis(drawn, order.argsort(axis=1), 1) / chance, 0 * x


def _systematic(rng: Rng, x: np.ndarray, rows: int, starts: int) -> tuple[np.ndarray, np.ndarray]:
    step = _SIZE * starts // rows
    start = _places(rng.random((len(x), step)))
    label = np.take_along_axis(start, _on_list(rng, x) % step, 1)
    return 1.0 * (label < starts), label


def _one_per_stratum(rng: Rng, x: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    stratum, place = np.divmod(_on_list(rng, x), _SIZE // rows)
    chosen = rng.integers(_SIZE // rows, size=(len(x), rows))
    return 1.0 * (place == np.take_along_axis(chosen, stratum, 1)), 0 * x


def _households(rng: Rng, x: np.ndarray, rows: int, each: int) -> tuple[np.ndarray, np.ndarray]:
    place = _places(rng.random((len(x), _SIZE // _HOUSEHOLD))).repeat(_HOUSEHOLD, axis=1)
    return 1.0 * ((place < rows // each) & (np.arange(_SIZE) % _HOUSEHOLD < each)), place


def _cases(rng: Rng, x: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    return _quotas(rng, x > _CASE, rows // 2)


# Each draw, and whether its inner label is given as a second grouping.
_DRAWS: dict[str, tuple[Draw, bool]] = {
    "simple random": (_simple, False),
    "quotas, unrelated to the outcome": (
        lambda rng, x, rows: _quotas(rng, rng.random(x.shape) < 0.3, rows // 2),
        False,
    ),
    "independent, unequal chances": (_independent, False),
    "fixed size, unequal chances": (_fixed_size, False),
    "quotas of cases and controls": (_cases, False),
    "the same, with halves as a grouping": (_cases, True),
    "one per stratum": (_one_per_stratum, False),
    "systematic": (lambda *given: _systematic(*given, 1), False),
    "two starts, as a grouping": (lambda *given: _systematic(*given, 2), True),
    "one per household": (lambda *given: _households(*given, 1), False),
    "whole households": (lambda *given: _households(*given, _HOUSEHOLD), False),
    "the same, with households as a grouping": (
        lambda *given: _households(*given, _HOUSEHOLD),
        True,
    ),
}


class Within(NamedTuple):
    """A normal population of clusters of households, and how each cluster's rows are drawn."""

    design: str
    rows: int
    icc: float  # on the normal scale

    @property
    def truth(self) -> float:
        at_home = self.icc + _SHARED_AT_HOME * (1 - self.icc)
        apart, together = 6 / np.pi * np.arcsin(np.array([self.icc, at_home]) / 2)
        return float(apart + (together - apart) * (_HOUSEHOLD - 1) / (_SIZE - 1))

    def estimate(self, rng: Rng) -> tuple[float, float, float]:
        """Draw one survey, and return its estimate and limits."""
        homes = rng.normal(size=(_CLUSTERS, _SIZE // _HOUSEHOLD)).repeat(_HOUSEHOLD, axis=1)
        own = np.sqrt(1 - _SHARED_AT_HOME) * rng.normal(size=homes.shape)
        x = np.sqrt(1 - self.icc) * (np.sqrt(_SHARED_AT_HOME) * homes + own)
        x += np.sqrt(self.icc) * rng.normal(size=(_CLUSTERS, 1))
        draw, is_nested = _DRAWS[self.design]
        weight, inner = draw(rng, x, self.rows)
        drawn = np.nonzero(weight)
        groupings = [drawn[0], inner[drawn]][: 1 + is_nested]
        result = rx.rank_icc(x[drawn], *groupings, sampling_weights=weight[drawn], ci="jackknife")
        estimate, low, high = (
            float(np.ravel(one)[0]) for one in (result.estimate, *result.confidence_interval)
        )
        return estimate, low, high


def _measure(cell: Within, runs: int) -> Row:
    rng = seeded(cell)
    estimate, low, high = np.transpose([cell.estimate(rng) for _ in range(runs)])
    found = {
        "bias": estimate.mean() - cell.truth,
        "coverage": np.mean((low <= cell.truth) & (cell.truth <= high)),
        "width": np.median(high - low),
    }
    return cell._asdict() | {name: round(float(value), 3) for name, value in found.items()}


def summary() -> pl.DataFrame:
    columns = [
        span(pl.col(name).filter(pl.col("rows") == rows), f"{rows} rows: {name}", digits)
        for rows in _ROWS
        for name, digits in (("bias", 3), ("coverage", 2), ("width", 2))
    ]
    return load("surveys-within").group_by("design", maintain_order=True).agg(columns)


_ROWS = 4, 20
STUDY = Study([Within(*cell) for cell in product(_DRAWS, _ROWS, (0.05, 0.3))], _measure, 400)
