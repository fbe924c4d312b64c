"""Shortcuts for an outcome with few distinct values: its table of counts, and its patterns.

Clusters with the same count of each value are interchangeable, so draw their patterns. One
multinomial over the patterns has exactly the distribution of the cluster bootstrap, at a cost that
hardly grows with the data.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._backends.base.nvidia import CudaBackend
from rankicc_xp._backends.numpy.multinomial import Multinomial
from rankicc_xp._backends.partitioned import PartitionedBackend
from rankicc_xp._core.codes import dense_codes
from rankicc_xp._core.draws import Draws, Resampled
from rankicc_xp._core.layout import Rows, Table, is_weighted
from rankicc_xp._core.model import Model
from rankicc_xp._core.sample import Arranged
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.weights import build_levels
from rankicc_xp._execution.schedule import Block
from rankicc_xp._typing import Array

# With fewer rows, a table saves less time than it takes to compile.
FEWEST_ROWS = 2**14
# With fewer rows a value, or more cells a row, a sweep over the rows is as fast.
_ROWS_PER_VALUE, _CELLS_PER_ROW = 16, 2
# Drawing one pattern's count costs about as much as drawing and evaluating this many clusters.
_CLUSTERS_PER_PATTERN = 4
# With fewer clusters there is nothing to gain, and the draws stay those of any other outcome.
_FEWEST_CLUSTERS = 1000
# The host draws a pattern's count in about 50 ns. In that time, the memory of a GPU could serve
# the sweep of about this many clusters. That is reckoned from bandwidth, and not measured.
_CLUSTERS_PER_PATTERN_ON_GPU = 1024


class Patterns(NamedTuple):
    """A source of multiplicities for merged clusters, drawn on the host."""

    seed: int
    sampler: Multinomial

    def block(self, backend: Backend, start: int, size: int) -> Array:
        width = len(self.sampler.clusters)
        return backend.from_host(
            HOST.from_streams(self.seed, start, size, width, self._draw)[:, None]
        )

    def _draw(self, stream: np.random.SeedSequence, shape: tuple[int, int]) -> np.ndarray:
        return self.sampler.draw(np.random.default_rng(stream), shape[0])


def with_table(backend: Backend, model: Model) -> Model:
    """Tabulate few values where shapes are static, so that the sort could not choose to."""
    if backend.is_traced(model) or not (most := _most_values(backend, model)):
        return model
    n_values = int(backend.to_host(backend.run(_count_values, model.data.layout)))
    return model if n_values > most else _tabulated(backend, model, n_values)


def with_either_layout(backend: Backend, model: Model, job: Callable[[Model], Block]) -> Block:
    """Do `job`. If a trace hides the values, compile it for a table too, and choose as it runs."""
    if not backend.is_traced(model) or not (most := _most_values(backend, model)):
        return job(model)
    few = backend.run(_count_values, model.data.layout) <= most
    return backend.cond(few, lambda: job(_tabulated(backend, model, most)), lambda: job(model))


def _most_values(backend: Backend, model: Model) -> int:
    """Bound the distinct values for which a table repays. It is 0 if none can be made."""
    rows = model.data.layout
    if not backend.static_shapes or not isinstance(rows, Rows):
        return 0
    if rows.ties is None or rows.cost < FEWEST_ROWS:
        return 0
    return min(rows.cost // _ROWS_PER_VALUE, _CELLS_PER_ROW * rows.cost // rows.units.size)


def _tabulated(backend: Backend, model: Model, n_values: int) -> Model:
    table, score = backend.run(_tabulate, model.data.layout, model.data.score, n_values)
    return model._replace(data=model.data._replace(layout=table, score=score))


def _count_values(backend: Backend, rows: Rows) -> Array:
    assert rows.ties is not None
    return backend.xp.max(rows.ties.ids[:, -1]) + 1


def _tabulate(backend: Backend, rows: Rows, score: Ridits, n_values: int) -> tuple[Table, Ridits]:
    assert rows.ties is not None
    if score.strata is not None:
        score = Ridits(score.strata._replace(ids=score.strata.ids[:, :n_values]))
    return Table.of(backend, rows, Segments(rows.ties.ids, n_values)), score


def worth_merging(n_patterns: int, n_clusters: int) -> bool:
    return n_patterns <= _most_patterns(n_clusters)


def _most_patterns(n_clusters: int) -> int:
    return n_clusters // _CLUSTERS_PER_PATTERN if n_clusters >= _FEWEST_CLUSTERS else 0


def merge_patterns(backend: Backend, model: Model, draws: Resampled) -> tuple[Model, Draws] | None:
    """Return one outcome's model with a cluster for each pattern, if that is worth it.

    Where shapes are static, the merged model is the host's: each size would compile anew.
    """
    if not isinstance(model.data.layout, Table) or model.data.parents:
        return None
    if backend.is_traced(model) or not backend.is_eager(draws):
        return None
    if backend.on_cpu:
        most = _most_patterns(draws.units)
    elif backend.static_shapes or isinstance(backend, CudaBackend | PartitionedBackend):
        most = draws.units // _CLUSTERS_PER_PATTERN_ON_GPU
    else:
        return None
    if isinstance(backend, CudaBackend):
        pattern = backend.all_to_host(backend.run(_find_patterns, _columns(model.data), most))
    else:
        pattern = _find_patterns(HOST, backend.all_to_host(_columns(model.data)), most)
    if pattern is None:
        return None

    source = Patterns(backend.host_seed(draws.seed), Multinomial.of(pattern.ids))
    if backend.static_shapes:
        backend, model = HOST, backend.all_to_host(model)
    examples = backend.from_host(HOST.scatter(np.arange(draws.units), pattern))
    return backend.run(_with_clusters, model, examples), source


def _columns(data: Arranged) -> tuple[tuple[Array, ...], bool]:
    """List the arrays in whose last axis alike clusters agree, and say if they hold weights."""
    table = data.layout
    assert isinstance(table, Table)
    factors = [table.frequency] + [table.weight] * (table.weight is not table.frequency)
    if table.self_pairs is not None:
        factors += [table.self_pairs, data.counts]
    return tuple(factors), is_weighted(table)


def _find_patterns(
    backend: Backend, columns: tuple[tuple[Array, ...], bool], most: int
) -> Segments | None:
    """Code each cluster's pattern, unless there are more than `most`."""
    if most == 0:
        return None
    factors, weighted = columns
    n_clusters = factors[0].shape[-1]
    pattern = Segments(backend.full((n_clusters,), 0, backend.integer), 1)
    for factor in factors:
        rows = backend.xp.reshape(factor, (-1, n_clusters))
        for row in (rows[index, :] for index in range(rows.shape[0])):
            codes = dense_codes(backend, row if weighted else backend.as_integer(row))
            pattern = dense_codes(backend, pattern.ids * codes.size + codes.ids)
            if pattern.size > most:
                return None
    return pattern


def _with_clusters(backend: Backend, model: Model, kept: Array) -> Model:
    def keep(per_cluster: Array | None) -> Array:
        return None if per_cluster is None else backend.xp.take(per_cluster, kept, axis=-1)

    data = model.data
    assert isinstance(data.layout, Table)
    table = Table(*map(keep, data.layout))
    data = Arranged(table, data.parents, data.score, *map(keep, data[3:]))
    return model._replace(data=data, levels=build_levels(backend, data, model.weighting))
