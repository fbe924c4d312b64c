"""The correlations with ``ci="wald"``, against one ranking of the same values."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata

import rankicc_xp as rx
from benchmarks.speed.data import clustered
from benchmarks.speed.measuring import Figure, median_seconds


def figures() -> Iterator[Figure]:
    x, (cluster,) = clustered(10**6)
    y = x + np.random.default_rng(1).normal(size=len(x))
    steps = {
        "three Spearman correlations + intervals, N = 1e6": (
            lambda: rx.spearman(x, y, cluster, ci="wald"),
            3,
        ),
    }
    for work, (step, at_most) in steps.items():
        ours, ranking = median_seconds(step, lambda: rankdata(x), repeats=9 if at_most else 1)
        detail = f"{ours:.2f} s against {ranking:.2f} s"
        yield Figure(work, ours / ranking, "times `rankdata`", detail, at_most=at_most)
