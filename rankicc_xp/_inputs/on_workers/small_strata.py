"""How many outermost clusters each stratum holds, counted on the sorted partitions."""

from functools import partial
from typing import Any

import numpy as np

from rankicc_xp._backends import HOST, Segments
from rankicc_xp._core.hierarchy import hand_down, sum_up
from rankicc_xp._core.partitioned import Partition, Partitioned
from rankicc_xp._core.sample import Arranged
from rankicc_xp._core.scores import Ridits

# A stratum with this many clusters is as far from crowded as one with more.
_MOST_LISTED = 1000


def inverse_clusters_of(data: Arranged) -> list[float]:
    """Return what `inverse_clusters` does for rows in memory."""
    layout, score = data.layout, data.score
    assert isinstance(layout, Partitioned)
    assert isinstance(score, Ridits)
    assert score.strata is not None
    in_use = sum_up(HOST, data.sizes[0], data.parents) > 0
    outermost = Segments(hand_down(HOST, np.arange(len(in_use)), data.parents), len(in_use))
    found = layout.parts.total(partial(_of_pieces, score.strata.ids[0], outermost))
    strata, sizes, held, pairs = map(np.concatenate, zip(*found, strict=True))
    sizes, held = (np.bincount(strata, part, score.strata.size) for part in (sizes, held))
    held += np.bincount(np.unique(pairs) // outermost.size, minlength=len(held))
    own = np.sum(sizes / np.maximum(held, 1)) / max(sizes.sum(), 1)
    return [own, 1 / np.count_nonzero(in_use) if in_use.any() else 0.0]


def _of_pieces(of_buckets: np.ndarray, outermost: Segments, pieces: list[Any]) -> list[Any]:
    return [_clusters_by_stratum(of_buckets, outermost, one.unpacked(HOST)) for one in pieces]


def _clusters_by_stratum(
    of_buckets: np.ndarray, outermost: Segments, part: Partition
) -> tuple[np.ndarray, ...]:
    """Return a partition's strata, with the observations and the number of clusters in each.

    Its first and last may go on in another. For them it lists pairs of stratum and cluster instead.
    """
    rows, cells, strata = part.layout, part.score.strata, of_buckets[part.buckets.ids]
    assert cells is not None
    by_row = (cells.ids if rows.ties is None else HOST.take(cells.ids, rows.ties))[0]
    counts = np.ones(rows.cost) if rows.frequency is None else rows.frequency[0]
    pairs = HOST.as_integer(by_row) * outermost.size + outermost.ids[rows.units.ids[0]]
    cell, cluster = np.divmod(np.unique(pairs[counts > 0]), outermost.size)
    ends = (cell == 0) | (cell == len(strata) - 1)
    listed = ends & (np.arange(len(cell)) - np.searchsorted(cell, cell) < _MOST_LISTED)
    sizes, held = np.bincount(by_row, counts, len(strata)), np.bincount(cell, ~ends, len(strata))
    return strata, sizes, held, strata[cell[listed]] * outermost.size + cluster[listed]
