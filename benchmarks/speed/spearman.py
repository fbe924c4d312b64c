"""`spearman` against one ranking, and its bootstrap against a loop that ranks each resample."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.stats import BootstrapMethod, rankdata

import rankicc_xp as rx
from benchmarks.speed.measuring import Figure, median_seconds

_ROWS, _REPLICATES = 10**6, 200


def figures() -> Iterator[Figure]:
    for work, size, ci, at_most in [
        ('with `ci="wald"`', 10, "wald", 3),
        ("by default", 10, "jackknife", 8),
        ("by default, on pairs", 2, "jackknife", 12),
    ]:
        x, y, cluster = _data(size)
        steps = partial(rx.spearman, x, y, cluster, ci=ci), partial(rankdata, x)
        ours, ranking = median_seconds(*steps, repeats=5)
        work, detail = f"`spearman` {work}, N = 1e6", f"{ours:.2f} s against {ranking:.2f} s"
        yield Figure(work, ours / ranking, "times `rankdata`", detail, at_most=at_most)

    x, y, cluster = _data(10)
    (loop,) = median_seconds(partial(_replicate, x, y, 10, np.random.default_rng(0)), repeats=5)
    method, loop = BootstrapMethod(_REPLICATES, method="percentile"), loop * _REPLICATES
    for threads, workers, at_least in [("", None, 10), (", one thread", 1, None)]:
        step = partial(rx.spearman, x, y, cluster, method=method, workers=workers)
        (ours,) = median_seconds(step, repeats=1)
        work = f"bootstrap of `spearman`, N = 1e6, {_REPLICATES} replicates{threads}"
        detail = f"{ours:.1f} s against {loop:,.0f} s"
        yield Figure(work, loop / ours, "times faster than the loop", detail, at_least=at_least)


def _data(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng, cluster = np.random.default_rng(0), np.arange(_ROWS) // size
    x = rng.normal(size=_ROWS) + rng.normal(size=_ROWS // size)[cluster]
    return x, x + rng.normal(size=_ROWS), cluster


def _replicate(x: np.ndarray, y: np.ndarray, size: int, rng: np.random.Generator) -> list[float]:
    """Rank one resample of equal clusters, and form its three correlations."""
    drawn = rng.integers(n := _ROWS // size, size=n)
    ranks = np.array([rankdata(one.reshape(n, size)[drawn]) for one in (x, y)]) - (_ROWS + 1) / 2
    sums = ranks.reshape(2, n, size).sum(axis=-1)
    same_row = ranks @ ranks.T
    two_rows = (sums @ sums.T - same_row) / (size - 1)
    forms = same_row, two_rows, same_row - two_rows
    return [form[0, 1] / np.sqrt(form[0, 0] * form[1, 1]) for form in forms]
