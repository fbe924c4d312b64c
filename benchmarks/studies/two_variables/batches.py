"""Runs are the outcomes of one call. Each batch of them has a design of its own."""

import warnings
from collections.abc import Callable

import numpy as np

import rankicc_xp as rx
from benchmarks.studies.study import batches, seeded

Batch = Callable[[int, np.random.Generator], dict[str, np.ndarray]]


def in_batches(batch: Batch, cell: object, n_runs: int, size: int) -> dict[str, np.ndarray]:
    """Join the findings of ``batch(size, rng)``. The seed comes from the cell."""
    rng = seeded(cell)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rx.RankICCWarning)
        found = [batch(count, rng) for count in batches(n_runs, size)]
    return {key: np.concatenate([one[key] for one in found], axis=-1) for key in found[0]}


def sizes_at(scores: np.ndarray, mean: float, cv: float) -> np.ndarray:
    """Turn normal scores into cluster sizes: one row each, and a gamma-distributed number more."""
    from scipy.special import gammaincinv, ndtr

    if not cv:
        return np.full(scores.shape, round(mean))
    shape = ((mean - 1) / (cv * mean)) ** 2
    return 1 + np.rint((mean - 1) / shape * gammaincinv(shape, ndtr(scores))).astype(int)


def covers(limits: rx.ConfidenceInterval, truth: np.ndarray | float) -> np.ndarray:
    """A missing interval is a miss."""
    return (limits.low <= truth) & (truth <= limits.high)
