"""Reading the arrays of a `RowPlan` in compiled code."""

from typing import Any

import numpy as np

from rankicc_xp._kernels.cpu.compiling import inlined

# A row's unit is prefetched this many rows ahead, which hides the latency of memory.
_AHEAD = 32


@inlined
def at(array: np.ndarray, index: Any) -> Any:
    """Read an entry without numba's test for a negative index."""
    return array[np.uint64(index)]


@inlined
def ahead(ids: np.ndarray, row: int) -> Any:
    return np.int64(at(ids, min(row + _AHEAD, len(ids) - 1)))


@inlined
def factor(factors: np.ndarray, row: int) -> float:
    return at(factors, row) if len(factors) else 1.0


@inlined
def end_of_value(ties: np.ndarray, start: int, stop: int) -> int:
    """Find the first row that is not tied with row `start`, or else `stop`."""
    end = start + 1
    while end < min(stop, len(ties)) and at(ties, end) == at(ties, start):
        end += 1
    return end
