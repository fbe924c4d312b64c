"""How few clusters the strata, or the categories of a covariate, hold.

Ranking within a group takes out the group's own level. Each of its ``c`` clusters is ``1 / c`` of
that level, so that much of what the cluster's rows share goes with it.
"""

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.codes import Nesting, codes_within
from rankicc_xp._core.hierarchy import hand_down
from rankicc_xp._core.sample import Sample
from rankicc_xp._statistics.icc.compare import Absorbed
from rankicc_xp._typing import Array

# This much more `inverse_clusters` than the whole sample's takes about 0.03 from an ICC of 0.3.
FEW_CLUSTERS = 0.05


def inverse_clusters(
    backend: Backend, groups: Segments, nesting: Nesting, counts: Array | None
) -> list[float]:
    """Average, over the observations, 1 / the outermost clusters in their group, and in all.

    Where the first is below `FEW_CLUSTERS`, it may be overstated up to that.
    """
    found = backend.run_now(
        lambda: backend.run_uncompiled(_inverse_clusters, groups, nesting, counts)
    )
    return backend.to_host(found).tolist()


def _inverse_clusters(
    backend: Backend, groups: Segments, nesting: Nesting, counts: Array | None
) -> Array:
    xp = backend.xp
    counts = backend.full(groups.ids.shape, 1.0) if counts is None else backend.as_real(counts)
    clusters = _outermost(backend, nesting)
    sizes = backend.segment_sum(counts, clusters)
    in_all = ratio(xp, 1.0, xp.sum(backend.as_real(sizes > 0)))
    # No group has fewer clusters than its size over the largest one's, which often settles it.
    bound = ratio(xp, groups.size * xp.max(sizes), xp.sum(sizes))
    if not backend.static_shapes and bool(bound < FEW_CLUSTERS):
        return xp.stack([bound, in_all])
    cells = codes_within(backend, groups.ids, clusters)
    occupied = backend.as_real(backend.segment_sum(counts, cells) > 0)
    held = backend.segment_sum(occupied, Segments(backend.scatter(groups.ids, cells), groups.size))
    sizes = backend.segment_sum(counts, groups)
    return xp.stack([ratio(xp, xp.sum(ratio(xp, sizes, held)), xp.sum(sizes)), in_all])


def absorbed_shares(backend: Backend, sample: Sample, used: np.ndarray) -> Absorbed:
    """Find the shares of the degrees of freedom that an adjustment takes, with its intercept."""
    ids = backend.to_host(backend.run(_outermost, sample.nesting).ids)
    clusters = Segments(ids, sample.nesting.n_outermost)
    counts = used * (1.0 if sample.frequency is None else backend.to_host(sample.frequency))
    sizes = HOST.segment_sum(counts, clusters)
    # Each term takes one degree of freedom, of which its R squared on the clusters is between them.
    terms = between = 1.0
    if sample.strata is not None:
        strata = Segments(backend.to_host(sample.strata.ids), sample.strata.size)
        totals = HOST.segment_sum(counts, strata)
        cells = codes_within(HOST, strata.ids, Segments(ids.astype(np.int64), clusters.size))
        in_cell = HOST.segment_sum(counts, cells)[cells.ids]
        terms = float(np.count_nonzero(totals))
        between = np.sum(ratio(np, counts * in_cell, totals[strata.ids] * sizes[ids]))
    for term in () if sample.covariates is None else backend.to_host(sample.covariates.design):
        centred = term - np.average(term, weights=counts)
        if squares := np.sum(counts * centred**2):
            sums = HOST.segment_sum(counts * centred, clusters)
            terms, between = terms + 1, between + np.sum(ratio(np, sums**2, sizes)) / squares
    n = np.count_nonzero(sizes)
    within = (terms - between) / max(counts.sum() - n, 1)
    return Absorbed(float(between / n), float(within), sample.strata is not None)


def _outermost(backend: Backend, nesting: Nesting) -> Segments:
    """Find each row's outermost cluster."""
    if not nesting.parents:
        return nesting.units
    ancestors = hand_down(backend, backend.arange(nesting.n_outermost), nesting.parents)
    return Segments(backend.take(ancestors, nesting.units), nesting.n_outermost)
