"""Bounded, deterministic samples, so that a check costs little at any size."""

from collections.abc import Sequence

import numpy as np

MOST_ROWS = 1024


def spaced(length: int, most: int = MOST_ROWS) -> slice:
    """Take up to `most` evenly spaced entries. An odd step does not stay with one side of pairs."""
    return slice(None, None, -(-length // most) | 1)


def rows_with_clusters(length: int, groupings: Sequence[np.ndarray]) -> np.ndarray | slice:
    """Take spaced rows, and the whole of the first few clusters of each grouping."""
    if length <= 2 * MOST_ROWS:
        return slice(None)
    some, is_taken = spaced(length), np.zeros(length, bool)
    is_taken[some] = True
    for labels in groupings:
        probes = np.sort(labels[some])
        (first,) = (labels <= probes[len(probes) * MOST_ROWS // (2 * length)]).nonzero()
        is_taken[first[spaced(len(first) or 1)]] = True
    return is_taken.nonzero()[0]
