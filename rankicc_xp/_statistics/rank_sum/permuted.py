"""The index under other arrangements of the groups, which change no pooled ridit."""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.codes import Nesting
from rankicc_xp._core.sample import Sample, arrange
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.randomisation import Rearrangeable
from rankicc_xp._inference.statistic import Component
from rankicc_xp._statistics.rank_sum.placements import index_of
from rankicc_xp._typing import Array


class Items(NamedTuple):
    """What is permuted: clusters, or observations. A piece is an item's part of one stratum.

    Rows are summed into cells. A cell is one piece, or else a row that holds several.
    """

    labels: Array  # (items,) 1 in the group, and 0 in the reference
    cells: Segments  # (N,)
    clusters: Segments  # (cells,)
    pieces: Segments  # (pieces,) each one's cell,
    shares: Array  # its share of that cell,
    items: Segments  # its item,
    strata: Segments  # and its stratum


class Model(NamedTuple):
    """``(B, pieces)``."""

    masses: Array
    sums: Array  # of the weighted ridits, which are centred in each stratum


class _Settings(NamedTuple):
    items: Items
    equal_clusters: bool


class PermutedIndex(_Settings, Rearrangeable):
    def prepare(self, backend: Backend, sample: Sample) -> Model:
        xp, items = backend.xp, self.items
        in_cells = sample._replace(nesting=Nesting(items.cells, ()), covariates=None)
        data = arrange(backend, in_cells, Ranks())
        weights = xp.ones_like(data.sizes)
        if self.equal_clusters:
            sizes = backend.segment_sum(data.sizes, items.clusters)
            weights = ratio(xp, 1.0, backend.take(sizes, items.clusters))
        weights = ratio(xp, weights, total(xp, weights * data.masses))
        scores = data.score.at(backend, data.layout.by_value(backend, weights, "weight")).scores
        fields = data.masses, data.layout.by_unit(backend, scores, "weight")
        return Model(*(backend.take(weights * f, items.pieces) * items.shares for f in fields))

    def components(
        self, backend: Backend, model: Model, valid: Array, *, influence: bool, diagnostics: bool
    ) -> list[Component]:
        unmoved = backend.arange(self.items.labels.shape[0])[None, :]
        estimate = self.rearranged(backend, model, unmoved)[0, 0, :]
        count = backend.as_integer(backend.xp.count_nonzero(model.masses, axis=-1))
        return [Component(estimate, count, count, model.masses, None)]

    def rearranged(self, backend: Backend, model: Model, sources: Array) -> Array:
        xp, items = backend.xp, self.items
        labels = backend.take(items.labels, Segments(sources, items.items.size))
        labels = backend.take(labels, items.items)[:, None, :]
        in_group = labels * model.masses
        w0, w1 = (
            total(xp, part) if items.strata.size == 1 else backend.segment_sum(part, items.strata)
            for part in (model.masses - in_group, in_group)
        )
        information = xp.sum(ratio(xp, w0 * w1, w0 + w1), axis=-1)
        slope = ratio(xp, backend.sum_of_products(labels, model.sums), information)
        return index_of(backend, slope, information)[None, ...]
