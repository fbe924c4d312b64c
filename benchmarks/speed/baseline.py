"""The re-rank loop: the bootstrap that a careful NumPy user would write, and our baseline."""

import numpy as np
from scipy.stats import rankdata

from benchmarks.speed.data import Data


class RerankLoop:
    """Groups the rows once, untimed. Each replicate then resamples, ranks and estimates."""

    def __init__(self, data: Data) -> None:
        order = np.lexsort(data.clusters[::-1])
        self.x = data.x[order]
        changes = [np.r_[True, labels[order][1:] != labels[order][:-1]] for labels in data.clusters]
        self.starts_unit = np.logical_or.accumulate(changes)
        self.starts = np.flatnonzero(self.starts_unit[0])
        self.sizes = np.diff(self.starts, append=len(order))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return rng.integers(len(self.sizes), size=len(self.sizes))

    def replicate(self, picks: np.ndarray) -> list[float]:
        """Return the estimate of each level, outermost first."""
        sizes = self.sizes[picks]
        rows = np.repeat(self.starts[picks] - (np.cumsum(sizes) - sizes), sizes)
        rows += np.arange(len(rows))
        scores = rankdata(self.x[rows]) - (len(rows) + 1) / 2
        variance = np.sum(scores * scores)

        estimates, sums, counts, kept = [], scores, np.ones(len(rows)), rows
        for starts_unit in self.starts_unit[::-1]:
            starts = np.flatnonzero(starts_unit[kept])
            squares = np.add.reduceat(sums * sums, starts)
            square_counts = np.add.reduceat(counts * counts, starts)
            sums, counts = np.add.reduceat(sums, starts), np.add.reduceat(counts, starts)
            covariances = (sums * sums - squares) / (counts * counts - square_counts)
            estimates.append(np.sum(counts * covariances) / variance)
            kept = kept[starts]
        return estimates[::-1]
