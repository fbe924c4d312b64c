"""The data that the benchmarks run on. Rows are shuffled, and labels are far apart."""

from typing import NamedTuple

import numpy as np


class Data(NamedTuple):
    x: np.ndarray
    clusters: tuple[np.ndarray, ...]


def clustered(rows: int, size: int = 10) -> Data:
    """Continuous values in clusters of one size, with an ICC near 0.3."""
    rng = np.random.default_rng(0)
    return _with_effects(rng, rng.permutation(rows) // size)


def ragged(rows: int) -> Data:
    """Cluster sizes from 2 to 50, and a fifth of the rows tied with another row."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 51, size=rows // 20)
    codes = np.repeat(np.arange(len(sizes)), sizes)[:rows]
    x, clusters = _with_effects(rng, rng.permutation(codes))
    x[: rows // 10] = x[rows // 10 : 2 * (rows // 10)]
    return Data(x, clusters)


def uneven(rows: int) -> Data:
    """Cluster sizes from 2 to 18, in `rows` rows or a few less."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 19, size=rows // 2)
    sizes = sizes[np.cumsum(sizes) <= rows]
    return _with_effects(rng, rng.permutation(np.repeat(np.arange(len(sizes)), sizes)))


def three_levels(rows: int) -> Data:
    """Outer units of 5 inner ones, each of 10 rows."""
    rng = np.random.default_rng(0)
    inner = rng.permutation(rows) // 10
    x, (outer,) = _with_effects(rng, inner // 5)
    return Data(x + 0.5 * rng.normal(size=rows // 10)[inner], (outer, inner % 5))


def likert(rows: int) -> Data:
    """Five equally common categories, in clusters of 10."""
    x, clusters = clustered(rows)
    return Data(np.searchsorted(np.quantile(x, [0.2, 0.4, 0.6, 0.8]), x) + 1, clusters)


def many_outcomes(outcomes: int, rows: int) -> Data:
    rng = np.random.default_rng(0)
    return Data(rng.normal(size=(rows, outcomes)), clustered(rows).clusters)


def _with_effects(rng: np.random.Generator, codes: np.ndarray) -> Data:
    n = codes.max() + 1
    x = rng.normal(size=len(codes))
    x += rng.normal(scale=0.65, size=n)[codes]
    return Data(x, (rng.integers(2**62, size=n)[codes],))
