"""How few clusters the strata, or the categories of a covariate, hold.

Ranking within a group removes the group's mean. Each of its ``c`` clusters makes ``1 / c`` of that
mean, so that share of the variance between clusters is removed too, which lowers the ICC.
"""

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.codes import Nesting, codes_within
from rankicc_xp._core.hierarchy import outermost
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
    clusters = outermost(backend, nesting)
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
