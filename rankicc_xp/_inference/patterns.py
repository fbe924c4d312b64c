"""Clusters with the same count of each value are interchangeable, so draw their patterns.

One multinomial over the patterns has exactly the distribution of the cluster bootstrap, at a
cost that does not grow with the data. Only NumPy has a multinomial sampler on every device.
"""

from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._backends.numpy.multinomial import Multinomial
from rankicc_xp._core.codes import dense_codes
from rankicc_xp._core.draws import Resampled
from rankicc_xp._core.layout import Table
from rankicc_xp._core.model import Model
from rankicc_xp._core.sample import Arranged
from rankicc_xp._core.weights import build_levels

# Drawing one pattern's count costs about as much as drawing and evaluating this many clusters.
_CLUSTERS_PER_PATTERN = 4
# With fewer clusters there is nothing to gain, and the draws stay those of any other outcome.
_FEWEST_CLUSTERS = 1000


class Patterns(NamedTuple):
    """A source of multiplicities for merged clusters."""

    seed: int
    sampler: Multinomial

    def block(self, backend: Backend, start: int, size: int) -> np.ndarray:
        width = len(self.sampler.clusters)
        return backend.from_streams(self.seed, start, size, width, self._draw)[:, None]

    def _draw(self, stream: np.random.SeedSequence, shape: tuple[int, int]) -> np.ndarray:
        return self.sampler.draw(np.random.default_rng(stream), shape[0])


def worth_merging(n_patterns: int, n_clusters: int) -> bool:
    return n_clusters >= _FEWEST_CLUSTERS and n_patterns * _CLUSTERS_PER_PATTERN <= n_clusters


def merge_patterns(
    backend: Backend, model: Model, draws: Resampled
) -> tuple[Model, Patterns] | None:
    """Return one outcome's model with a cluster for each pattern, if that is worth it."""
    table = model.data.layout
    if backend != HOST or not isinstance(table, Table) or model.data.parents:
        return None
    if not worth_merging(1, draws.units):
        return None
    weighted = table.weight is not table.frequency
    rows = [*table.frequency[0].astype(np.int64), *(table.weight[0] if weighted else ())]

    pattern = Segments(np.zeros(draws.units, np.int64), 1)
    for row in rows:
        codes = dense_codes(HOST, row)
        pattern = dense_codes(HOST, pattern.ids * codes.size + codes.ids)
        if not worth_merging(pattern.size, draws.units):
            return None

    example = HOST.scatter(np.arange(draws.units), pattern)
    sizes, masses = model.data.sizes[:, example], model.data.masses[:, example]
    table = Table(*(np.take(part, example, axis=-1) for part in table))
    data = Arranged(table, (), sizes, masses, model.data.score)
    merged = model._replace(data=data, levels=build_levels(HOST, data, model.weighting))
    return merged, Patterns(draws.seed, Multinomial.of(pattern.ids))
