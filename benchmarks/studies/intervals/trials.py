"""Fit the intervals to the runs of one cell, and count what covers and what warns."""

import re
import warnings
from dataclasses import asdict
from typing import Any

import numpy as np

import rankicc_xp as rx
from benchmarks.studies.intervals.errors import Contaminated
from benchmarks.studies.intervals.populations import Batch, Population
from benchmarks.studies.paper.cells import Cell
from benchmarks.studies.study import Row, batches, seeded

# The runs of a batch share one draw of the cluster sizes.
_RUNS_PER_BATCH, _RUNS_WITH_ERRORS = 50, 250
_KINDS = ("wald", "jackknife", "auto")


def run_cell(cell: Population | Contaminated | Cell, n_runs: int, seed: str) -> list[Row]:
    """Give a row for each level.

    A run whose outcome is constant has no ICC. It is counted as such, and left out of the other
    shares. In any other run, a missing interval is a miss.
    """
    rng = seeded(f"{seed} {cell}")
    fits, step = [], _RUNS_WITH_ERRORS if isinstance(cell, Contaminated) else _RUNS_PER_BATCH
    for count in batches(n_runs, step):
        batch = cell.draw(count, rng)
        if isinstance(cell, Cell):
            options = {"weights": cell.weights}
            batch = Batch(batch.x, batch.clusters, (batch.true_rank_icc,), options)
        if (varies := np.ptp(batch.x, axis=0) > 0).any():
            fits.append(_fit_all(batch._replace(x=batch.x[:, varies])))
    limits, sparse, counts = (np.concatenate(parts, axis=-1) for parts in zip(*fits, strict=True))

    rows, n_used = [], sparse.shape[-1]
    names = ("cluster",) if len(batch.truths) == 1 else ("outer", "inner")
    for index, (name, truth) in enumerate(zip(names, batch.truths, strict=True)):
        row = asdict(cell) | {"level": name, "runs": n_runs, "constant": n_runs - n_used}
        warned, silent = counts[:, index].sum(axis=-1) / n_used
        row |= {"sparse": sparse[index].mean(), "warned": warned, "silent_miss": silent}
        for ci, (low, high) in zip(_KINDS, limits[:, :, index], strict=True):
            row[ci] = np.mean((low <= truth) & (truth <= high))
            row[f"{ci}_width"] = np.nanmedian(high - low)
        rows.append(row)
    return rows


def _fit_all(batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the limits, where "auto" widened, and counts of Wald's warnings and silent misses.

    They are ``(3 intervals, 2 limits, levels, runs)``, ``(levels, runs)`` and ``(2, levels, 1)``.
    """
    (wald, warned), (auto, _) = _fit(batch, "wald"), _fit(batch, "auto")
    shape = (2, len(batch.clusters), -1)
    limits = np.stack([np.reshape(fit.confidence_interval, shape) for fit in (wald, auto, auto)])
    sparse = np.reshape(auto.sparse, shape[1:])
    # In the other runs the two are one interval, as the tests check.
    if (differing := sparse.any(axis=0)).any():
        jackknife, _ = _fit(batch._replace(x=batch.x[:, differing]), "jackknife")
        limits[1][..., differing] = np.reshape(jackknife.confidence_interval, shape)

    silent = []
    for index, (low, high, truth) in enumerate(zip(*limits[0], batch.truths, strict=True)):
        missed = (truth < low) | (high < truth)
        excused = _fit(batch._replace(x=batch.x[:, missed]), "wald")[1] if missed.any() else None
        silent.append(0 if excused is None else missed.sum() - excused[index])
    return limits, sparse, np.array([warned, silent])[..., None]


def _fit(batch: Batch, ci: str) -> tuple[Any, list[int]]:
    """Return the result, and how many runs drew a warning that points to "auto" at each level."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rx.RankICCWarning)
        result = batch.estimator(batch.x, *batch.clusters, ci=ci, workers=1, **batch.options)
    advice = " ".join(str(each.message) for each in caught if "allows for" in str(each.message))
    levels = result.to_frame()["level"][: len(batch.clusters)]
    counts = (re.findall(rf"at level '{level}'(?: for (\d+) of)?", advice) for level in levels)
    return result, [sum(int(count or 1) for count in found) for found in counts]
