"""The permutation test of `within`: values trade places inside each cluster and stratum.

That changes no score, and no sum of one variable's. So `within` is a linear function of the
products of the two scores. Ties and gaps give each outcome its own arrangements, so all this is
done on the host, for one outcome at a time.
"""

from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.codes import Nesting, nest
from rankicc_xp._core.sample import Sample
from rankicc_xp._inference.randomisation import Rearrangeable
from rankicc_xp._inference.statistic import Component
from rankicc_xp._statistics.association import row_weights
from rankicc_xp._statistics.spearman import Spearman, both_forms
from rankicc_xp._statistics.spearman.forms import row_scores
from rankicc_xp._typing import Array


class _Settings(NamedTuple):
    observed: float
    offset: float


class SumOfProducts(_Settings, Rearrangeable):
    """`within`, of a sample whose outcomes move and whose `paired` values stay."""

    def prepare(self, backend: Backend, sample: Sample) -> tuple[Array, Array]:
        return sample.outcomes, sample.paired

    def components(
        self, backend: Backend, model: Array, valid: Array, *, influence: bool, diagnostics: bool
    ) -> list[Component]:
        one = np.ones(1, np.int64)
        return [Component(self.observed * one, one, one, one[:, None], None)]

    def rearranged(self, backend: Backend, model: tuple[Array, Array], sources: Array) -> Array:
        moving, staying = model
        return self.offset + backend.sum_of_products(moving[0, sources], staying)[None, :, None]


def free_rows(sample: Sample) -> tuple[Array, Segments]:
    """List one outcome's observations in the blocks where both variables vary, with those blocks.

    A block is a cluster's part of a stratum. If there is none, one row stands for them all.
    """
    counts, weight = row_weights(HOST, sample)
    rows = np.flatnonzero(counts * weight)
    labels = [one.ids for one in (sample.nesting.units, sample.strata) if one is not None]
    blocks = nest(HOST, tuple(labels)).units
    blocks = blocks._replace(ids=blocks.ids[rows])
    peers = HOST.scatter(rows, blocks)[blocks.ids]
    for values in _both(sample):
        varies = np.bincount(blocks.ids, values[rows] != values[peers], blocks.size) > 0
        kept = varies[blocks.ids]
        rows, peers, blocks = rows[kept], peers[kept], blocks._replace(ids=blocks.ids[kept])
    if not len(rows):
        return np.zeros(1, np.int64), Segments(np.zeros(1, np.int64), 1)
    repeats = counts[0, rows].astype(np.int64)
    return np.repeat(rows, repeats), nest(HOST, (np.repeat(blocks.ids, repeats),)).units


def as_products(statistic: Spearman, sample: Sample) -> tuple[SumOfProducts, Sample]:
    """Reduce one outcome to its `free_rows`, in an order that no order of the input affects.

    In each block the variable with the fewer arrangements moves, which gives the same distribution.
    """
    model = statistic.prepare(HOST, sample)
    forms = both_forms(HOST, model, np.ones(model.varies.shape))[1]
    rows, blocks = free_rows(sample)
    clusters, weight = sample.nesting.units.ids[rows], row_weights(HOST, sample)[1].ravel()[rows]
    product, *squares = np.sum(forms.same_row - forms.two_rows, axis=-1)[:, 0]
    scale = ratio(np, 1.0, np.sqrt(np.prod(np.clip(squares, 0, None))))
    factors = (forms.weights[0, clusters] * weight + forms.per_pair[0, clusters]) * scale
    (a, b), observed = row_scores(HOST, model.x, model.y, forms)[:, 0, rows], product * scale
    settings = SumOfProducts(observed, observed - np.sum(factors * a * b))

    by_block = np.argsort(blocks.ids, stable=True)
    a, b = (one[np.lexsort((one, blocks.ids))] for one in (a, b))
    blocks = blocks._replace(ids=blocks.ids[by_block])
    more_tied = np.round(_log_ties(blocks, a) - _log_ties(blocks, b), 9)
    # Between equals, any rule will do that does not ask which is called x.
    lower = np.bincount(blocks.ids, np.exp(a)) < np.bincount(blocks.ids, np.exp(b))
    x_moves = np.where(more_tied == 0, lower, more_tied > 0)[blocks.ids]
    moving, staying = np.where(x_moves, a, b), np.where(x_moves, b, a) * factors[by_block]
    items = Sample(moving[None], None, sample.valid, None, None, Nesting(blocks, ()))
    return settings, items._replace(paired=staying[None])


def least_pvalue(sample: Sample, alternative: str) -> float:
    """Give the p-value of one outcome's most extreme arrangement, in which the orders agree."""
    rows, blocks = free_rows(sample)
    x, y = (nest(HOST, (one[rows],)).units.ids for one in _both(sample))

    def chance(y: Array) -> float:
        ordered = Segments(np.sort(blocks.ids), blocks.size)
        a, b = (one[np.lexsort((one, blocks.ids))] for one in (x, y))
        margins = _log_ties(ordered, a) + _log_ties(ordered, b)
        return float(np.exp(np.sum(margins - _log_ties(ordered) - _log_ties(ordered, a, b))))

    tails = {"greater": chance(y), "less": chance(-y)}
    return tails.get(alternative, min(1.0, 2 * min(tails.values())))


def _both(sample: Sample) -> tuple[Array, Array]:
    assert sample.paired is not None
    return sample.outcomes[0], sample.paired[0]


def _log_ties(blocks: Segments, *values: Array) -> Array:
    """Take the logarithm of each block's number of permutations that leave sorted values alike."""
    places = np.arange(len(blocks.ids))
    starts = np.any([np.diff(one, prepend=np.nan) != 0 for one in (blocks.ids, *values)], axis=0)
    return np.bincount(blocks.ids, np.log1p(places - np.maximum.accumulate(places * starts)))
