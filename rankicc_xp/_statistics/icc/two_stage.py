"""The two-stage bootstrap: draw clusters, then draw observations within each one drawn.

Two copies of a cluster now differ, so a replicate is no set of multiplicities. It is a new set of
rows, padded to one length, which keep their place among the sorted values.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import times
from rankicc_xp._core.layout import Rows, map_factors, with_frequency
from rankicc_xp._core.model import BYTES_PER_ENTRY, Model, estimate_levels
from rankicc_xp._core.sample import Arranged, unit_totals
from rankicc_xp._core.weights import build_levels
from rankicc_xp._execution.schedule import Block, Footprint, Schedule, run_blocks
from rankicc_xp._statistics.icc.fit import Prepared
from rankicc_xp._statistics.icc.replicates import ready_to_refit
from rankicc_xp._typing import Array


class TwoStage(NamedTuple):
    """A `Scheme`. Each row of the sample must be one observation, or be left out."""

    seed: Any
    length: int  # rows that a replicate is padded to

    @classmethod
    def of(cls, backend: Backend, seed: Any, clusters: Segments) -> TwoStage:
        """Find a length that a replicate exceeds with probability below 1e-17 (Bernstein)."""
        sizes = backend.run_now(lambda: backend.to_host(backend.run(_size_summary, clusters)))
        largest, squares = map(float, sizes)
        enough = clusters.ids.shape[0] + 9 * math.sqrt(squares) + 27 * largest
        return cls(seed, math.ceil(min(clusters.size * largest, enough)))

    def replicate(
        self, backend: Backend, model: Prepared, count: int, n_outcomes: int, schedule: Schedule
    ) -> Block:
        core = ready_to_refit(backend, model.core, count * n_outcomes)
        job = core, self, backend.run(_members, core.data.layout)
        footprint = Footprint(3 * BYTES_PER_ENTRY * model.core.n_outcomes * self.length)
        return run_blocks(backend, _block, job, count, footprint, schedule)


def _size_summary(backend: Backend, clusters: Segments) -> Array:
    xp, sizes = backend.xp, backend.segment_sum(backend.full(clusters.ids.shape, 1.0), clusters)
    return xp.stack([xp.max(sizes), xp.sum(sizes * sizes)])


def _members(backend: Backend, rows: Rows) -> Array:
    """Return the ``(B, N)`` positions of the rows in use, cluster by cluster."""
    xp, (ids, size) = backend.xp, rows.units
    keys = ids if rows.frequency is None else xp.where(rows.frequency > 0, ids, size)
    members = backend.sort_with_order(keys, stable=True)[1]
    return members if backend.on_cpu or rows.cost >= 2**31 else xp.astype(members, xp.int32)


def _block(backend: Backend, job: tuple[Model, TwoStage, Array], start: int, size: int) -> Block:
    model, stages, members = job
    data = _drawn(backend, model.data, stages, members, start, size)
    model = model._replace(data=data, levels=build_levels(backend, data, model.weighting))
    return estimate_levels(backend, model, backend.full((size, 1, data.sizes.shape[-1]), 1.0))


def _drawn(
    backend: Backend, data: Arranged, stages: TwoStage, members: Array, start: int, size: int
) -> Arranged:
    xp, (seed, length), rows, n = backend.xp, stages, data.layout, data.sizes.shape[-1]
    assert isinstance(rows, Rows)
    random = backend.draw_uniform(seed, start, size, n + length)[:, None, :]
    picks = Segments(backend.as_integer(random[..., :n] * n), n)
    all_sizes = backend.as_integer(data.counts)
    sizes = backend.take(all_sizes, picks)
    ends = xp.cumulative_sum(sizes, axis=-1)
    # A replicate that is alone in its block needs no padding, and so no array to mark it.
    alone = not backend.static_shapes and math.prod(ends.shape) == n and int(ends[0, 0, -1]) > 0
    length = min(length, int(ends[0, 0, -1])) if alone else length

    copies, counts = _copies(backend, ends, length, padded=not alone)
    member = random[..., n : n + length] * backend.take(backend.as_real(sizes), copies)
    del random
    member = backend.as_integer(member)
    member += backend.take(
        backend.take(xp.cumulative_sum(all_sizes, axis=-1) - all_sizes, picks), copies
    )
    member = xp.clip(member, max=rows.cost - 1)
    drawn = Segments(backend.take(members, Segments(member, rows.cost)), rows.cost)
    del member

    ties = (
        drawn if rows.ties is None else Segments(backend.take(rows.ties.ids, drawn), rows.ties.size)
    )
    rows = rows if alone else with_frequency(backend, rows)
    factors = map_factors(lambda factor: times(backend.take(factor, drawn), counts), rows)
    layout = Rows(copies, ties, *factors)
    return Arranged(layout, (), data.score, *unit_totals(backend, layout, counts))


def _copies(backend: Backend, ends: Array, length: int, *, padded: bool) -> tuple[Segments, Array]:
    """Give each row the copy after all those that have ended by then, and mark those in use."""
    xp, n = backend.xp, ends.shape[-1]
    places = Segments(xp.clip(ends, max=length), length + 1)
    copy = backend.as_integer(backend.segment_sum(backend.full((n,), 1.0), places)[..., :length])
    copy = xp.cumulative_sum(copy, axis=-1)
    return Segments(xp.clip(copy, max=n - 1), n), backend.as_real(copy < n) if padded else None
