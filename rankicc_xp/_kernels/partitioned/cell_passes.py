"""The steps of the CPU sweep, compiled apart so that a partition can take each by itself."""

from typing import Any

import numpy as np

from rankicc_xp._kernels.cpu.compiling import compiled
from rankicc_xp._kernels.cpu.lanes import add_to, load, store, zeros
from rankicc_xp._kernels.cpu.passes import add_rows, covariance_of, fill_records, weigh
from rankicc_xp._kernels.cpu.records import LANES, LevelPlan


@compiled
def fill(level_fields: Any, counts: np.ndarray, units: Any) -> None:
    fill_records(LevelPlan(*level_fields), 0, counts, units)


@compiled
def weigh_cells(
    rows: Any, borders: np.ndarray, buckets: np.ndarray, units: Any, masses: np.ndarray
) -> None:
    """Add each cell's weight to that of its bucket."""
    for cell in range(len(buckets)):
        add_to(
            masses, LANES * buckets[cell], weigh(rows, borders[cell], borders[cell + 1], units)[0]
        )


@compiled
def add_cells(
    rows: Any,
    borders: np.ndarray,
    buckets: np.ndarray,
    offsets: np.ndarray,
    scales: np.ndarray,
    units: Any,
    ends: np.ndarray,
) -> None:
    """Add the scores to the units' sums, and the variance and own pairs to `ends`."""
    variance, own_pairs = zeros(), zeros()
    for cell in range(len(buckets)):
        start, stop, bucket = borders[cell], borders[cell + 1], LANES * buckets[cell]
        # Weighed in the same order, a value that has all the weight scores exactly 0.
        centre = weigh(rows, start, stop, units)[0] - load(offsets, bucket)
        frame, totals = (centre, load(scales, bucket)), (zeros(), variance, own_pairs)
        _, variance, own_pairs = add_rows(rows, start, stop, frame, totals, units)
    add_to(ends, 0, variance)
    add_to(ends, LANES, own_pairs)


@compiled
def covariance(level_fields: Any, own_pairs: np.ndarray, units: Any, out: np.ndarray) -> None:
    store(out, 0, covariance_of(LevelPlan(*level_fields), load(own_pairs, 0), units))
