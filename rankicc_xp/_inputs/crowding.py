"""How few clusters the strata, or the categories of a covariate, hold.

Ranking within a group takes out the group's own level. Each of its ``c`` clusters is ``1 / c`` of
that level, so that much of what the cluster's rows share goes with it.
"""

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.codes import Nesting, codes_within
from rankicc_xp._core.hierarchy import hand_down
from rankicc_xp._typing import Array

# Crowding beyond that of the whole sample by this much takes about 0.03 from an ICC of 0.3.
FEW_CLUSTERS = 0.05


def crowding(
    backend: Backend, groups: Segments, nesting: Nesting, counts: Array | None
) -> list[float]:
    """Average, over the observations, 1 / the outermost clusters in their group, and in all."""
    found = backend.run_now(lambda: backend.run(_crowding, groups, nesting, counts))
    return backend.to_host(found).tolist()


def _crowding(backend: Backend, groups: Segments, nesting: Nesting, counts: Array | None) -> Array:
    xp, n = backend.xp, nesting.n_outermost
    counts = backend.full(groups.ids.shape, 1.0) if counts is None else backend.as_real(counts)
    clusters = nesting.units
    if nesting.parents:
        ancestors = hand_down(backend, backend.arange(n), nesting.parents)
        clusters = Segments(backend.take(ancestors, nesting.units), n)
    cells = codes_within(backend, groups.ids, clusters)
    occupied = backend.as_real(backend.segment_sum(counts, cells) > 0)
    held = backend.segment_sum(occupied, Segments(backend.scatter(groups.ids, cells), groups.size))
    sizes = backend.segment_sum(counts, groups)
    in_all = xp.sum(backend.as_real(backend.segment_sum(counts, clusters) > 0))
    return xp.stack(
        [ratio(xp, xp.sum(ratio(xp, sizes, held)), xp.sum(sizes)), ratio(xp, 1.0, in_all)]
    )
