"""The test of `within` where one variable is constant in all but a few of 20 clusters."""

from itertools import product
from typing import NamedTuple

import numpy as np

import rankicc_xp as rx
from benchmarks.studies.two_variables.batches import in_batches, sizes_at

_N_CLUSTERS = 20
_CUTS = {"binary": [0.0], "rare": [1.0], "ordinal": [-0.8, 0.0, 0.8]}


class Cell(NamedTuple):
    n_varying: int
    size: int
    cv: float
    x: str  # the kind of the variable that seldom varies
    y: str


CELLS = [
    Cell(n, *sizes, *kinds)
    for n, sizes, kinds in product(
        [2, 3, 4, 6, 10],
        [(2, 0.0), (6, 0.0), (8, 0.8), (15, 0.4)],
        [
            ("binary", "continuous"),
            ("binary", "binary"),
            ("rare", "rare"),
            ("ordinal", "ordinal"),
            ("continuous", "continuous"),
        ],
    )
]


def draw(cell: Cell, n_runs: int, rng: np.random.Generator, effect: float) -> list[np.ndarray]:
    """Return x, y and the clusters. `effect` is the correlation of the rows' normal parts."""
    sizes = np.maximum(2, sizes_at(rng.standard_normal(_N_CLUSTERS), cell.size, cell.cv))
    cluster = np.repeat(np.arange(_N_CLUSTERS), rng.permutation(sizes))
    levels = rng.standard_normal((2, _N_CLUSTERS, n_runs))[:, cluster]
    u, v = rng.standard_normal((2, len(cluster), n_runs))
    x = np.where((cluster < cell.n_varying)[:, None], u, levels[0])
    y = 0.6 * levels[1] + 0.8 * (effect * u + np.sqrt(1 - effect**2) * v)
    pairs = (x, cell.x), (y, cell.y)
    return [*(np.searchsorted(_CUTS[k], one) if k in _CUTS else one for one, k in pairs), cluster]


def measure(cell: Cell, n_runs: int) -> dict[str, float]:
    """Find the size at 5%, how often there is a test at all, and the power at 0.7."""

    def batch(size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        null, found = draw(cell, size, rng, 0.0), {}
        for ci in ("wald", "jackknife"):
            pvalue = rx.spearman(*null, ci=ci, workers=1).within.pvalue
            found |= {f"size_{ci}": pvalue < 0.05, "tested": ~np.isnan(pvalue)}
        other = rx.spearman(*draw(cell, -(-size // 4), rng, 0.7), workers=1)
        return found | {"power": other.within.pvalue < 0.05}

    return {name: float(one.mean()) for name, one in in_batches(batch, cell, n_runs, 100).items()}
