"""The index from each group's placements in the other: its value, gradient and exact deletions.

Take a stratum whose groups weigh ``W0`` and ``W1``, with ``W`` their sum. Over its pairs of one
value from each group, let ``T`` add up the weights' product times half the sign of the difference.
The index is one half plus ``sum(T / W) / sum(W0 W1 / W)``, over the strata. Without a cluster,
``T`` loses the pairs with either value in it. Its placements count twice those with both.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, times, total
from rankicc_xp._core.design import Design
from rankicc_xp._core.layout import Rows
from rankicc_xp._core.sample import Arranged
from rankicc_xp._statistics.rank_sum.within import Pair, by_group, within_blocks
from rankicc_xp._typing import Array


class Model(NamedTuple):
    """A block is the rows of one cluster in one stratum. It has a cell for each group.

    The cells are the units of `data`: first those of the reference group, then the others.
    """

    data: Arranged
    clusters: Segments | None  # (blocks,) None if the blocks are the clusters
    strata: Segments | None  # (blocks,)
    weights: Array  # (B, n) of one observation in each cluster
    squares: Array  # (B, cells) the sum of the squared weights of the observations
    design: Design | None

    def by_cluster(self, backend: Backend, per_block: Array) -> Array:
        return per_block if self.clusters is None else backend.segment_sum(per_block, self.clusters)

    def to_blocks(self, backend: Backend, per_cluster: Array) -> Array:
        return per_cluster if self.clusters is None else backend.take(per_cluster, self.clusters)

    def stratum_totals(self, backend: Backend, per_block: Array) -> Array:
        if self.strata is None:
            return total(backend.xp, per_block)
        return backend.take(backend.segment_sum(per_block, self.strata), self.strata)


class Weighed(NamedTuple):
    """Each array broadcasts to ``(..., B, blocks)``."""

    weights: Array  # of one observation
    own: Pair  # each group's weight in the block
    totals: Pair  # and in its stratum
    shares: Pair  # of the stratum's weight

    @property
    def information(self) -> Pair:
        """Each cell's weighted squares of the group's indicator, about its stratum's mean."""
        return self.own[0] * self.shares[1] ** 2, self.own[1] * self.shares[0] ** 2


class Terms(NamedTuple):
    slope: Array  # (B, 1) the index less one half
    influence: Array  # (B, n) the gradient, or what the index loses without each cluster
    direct: Array  # (B, n) the gradient, were the ranks fixed


def weigh(backend: Backend, model: Model, multiplicity: Array | None = None) -> Weighed:
    xp, weights = backend.xp, model.to_blocks(backend, times(model.weights, multiplicity))
    w0, w1 = (weights * masses for masses in by_group(model.data.masses))
    total0, total1 = model.stratum_totals(backend, w0), model.stratum_totals(backend, w1)
    shares = ratio(xp, total0, total0 + total1), ratio(xp, total1, total0 + total1)
    return Weighed(weights, (w0, w1), (total0, total1), shares)


def index_of(backend: Backend, slope: Array, information: Array) -> Array:
    """Rounding must not take the index beyond 0 or 1."""
    xp = backend.xp
    slope = slope + backend.stop_gradient(xp.clip(slope, -0.5, 0.5) - slope)
    return xp.where(information > 0, 0.5 + slope, xp.nan)


def evaluate(backend: Backend, model: Model, multiplicity: Array) -> Array:
    """Compute the index, ``(..., B)``, with each cluster counted `multiplicity` times."""
    xp, weighed = backend.xp, weigh(backend, model, multiplicity)
    layout, information = model.data.layout, xp.sum(weighed.own[1] * weighed.shares[0], axis=-1)
    if isinstance(layout, Rows) and layout.ties is None and model.strata is None:
        # Each value has one group, which a sign can mark. That spares a pass over the rows.
        reference, other = (weighed.weights * ratio(xp, 0.5, part) for part in weighed.totals)
        signed = layout.by_value(backend, xp.concat([-reference, other], axis=-1), "weight")
        masses = xp.abs(signed)
        below = backend.sum_of_products(signed, backend.cumulative_sum(masses))
        return index_of(backend, 2 * below - backend.sum_of_products(signed, masses), information)
    masses = _by_value(backend, model, weighed.weights * weighed.shares[0], 1)
    wins = backend.sum_of_products(masses, _placements(backend, model, weighed, 0))
    return index_of(backend, ratio(xp, wins, information), information)


def terms_of(backend: Backend, model: Model, weighed: Weighed, *, deletes: bool) -> Terms:
    xp, (weights, (w0, w1), (total0, total1), (share0, share1)) = backend.xp, weighed

    def placed_in(group: int) -> list[Array]:
        sums = model.data.layout.by_unit(
            backend, _placements(backend, model, weighed, group), "weight"
        )
        return [weights * part for part in by_group(sums)]

    (zero_in_0, one_in_0), (zero_in_1, one_in_1) = placed_in(0), placed_in(1)
    parts = sum(weighed.information)
    information = total(xp, parts)
    scale = ratio(xp, 1.0, information)
    slope = total(xp, one_in_0 * share0) * scale
    ranks0, ranks1 = share0 * zero_in_0 + share1 * zero_in_1, share0 * one_in_0 + share1 * one_in_1
    direct = model.by_cluster(backend, share0 * ranks1 - share1 * ranks0 - slope * parts) * scale

    # The excess is (T - slope W0 W1) / W, which adds up to 0 over the strata.
    of_ones = one_in_0 - slope * w1
    excess = share0 * model.stratum_totals(backend, of_ones)
    net = total0 * of_ones - total1 * (zero_in_1 + slope * w0) - (w0 + w1) * excess
    if not deletes:
        gradient = model.by_cluster(backend, net * ratio(xp, 1.0, total0 + total1)) * scale
        return Terms(slope, gradient, direct)
    if backend.static_shapes or bool(xp.any((w0 > 0) & (w1 > 0))):
        net = net - (
            weights * weights * within_blocks(backend, model.data.layout) - slope * w0 * w1
        )
    left0, left1 = total0 - w0, total1 - w1
    inverse = ratio(xp, 1.0, left0 + left1)
    lost = model.by_cluster(backend, xp.where(inverse > 0, net * inverse, excess))
    left = information + model.by_cluster(backend, left0 * left1 * inverse - total1 * share0)
    return Terms(slope, ratio(xp, lost, left), direct)


def _by_value(backend: Backend, model: Model, per_block: Array, group: int) -> Array:
    """Give each value the weight that one group has there."""
    cells = per_block, backend.xp.zeros_like(per_block)
    per_cell = backend.xp.concat(cells[::-1] if group else cells, axis=-1)
    return model.data.layout.by_value(backend, per_cell, "weight")


def _placements(backend: Backend, model: Model, weighed: Weighed, group: int) -> Array:
    """Give each value its centred ridit among one group's values in its stratum."""
    weights = weighed.weights * ratio(backend.xp, 1.0, weighed.totals[group])
    return model.data.score.at(backend, _by_value(backend, model, weights, group)).scores
