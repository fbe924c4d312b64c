"""The two-stage bootstrap: draw clusters, then draw observations within each one drawn.

Two copies of a cluster now differ, so a replicate is no set of multiplicities. It is a new set of
rows, padded to one length, which keep their place among the sorted values.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from rankicc_xp._backends import Backend, Segments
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
    return backend.sort_with_order(keys, stable=True)[1]


def _block(backend: Backend, job: tuple[Model, TwoStage, Array], start: int, size: int) -> Block:
    model, (seed, length), members = job
    xp, data = backend.xp, model.data
    rows, n = data.layout, data.sizes.shape[-1]
    assert isinstance(rows, Rows)
    rows = with_frequency(backend, rows)
    random = backend.draw_uniform(seed, start, size, n + length)[:, None, :]

    picks = Segments(backend.as_integer(random[..., :n] * n), n)
    all_sizes = backend.as_integer(data.counts)
    sizes = backend.take(all_sizes, picks)
    ends = xp.cumulative_sum(sizes, axis=-1)
    # A row belongs to the copy after all those that have ended by then.
    ended = backend.segment_sum(
        backend.full((n,), 1.0), Segments(xp.clip(ends, max=length), length + 1)
    )
    copy = xp.cumulative_sum(backend.as_integer(ended[..., :length]), axis=-1)
    counts, copies = backend.as_real(copy < n), Segments(xp.clip(copy, max=n - 1), n)

    first = backend.take(xp.cumulative_sum(all_sizes, axis=-1) - all_sizes, picks)
    within = backend.as_integer(random[..., n:] * backend.as_real(backend.take(sizes, copies)))
    member = xp.clip(backend.take(first, copies) + within, max=rows.cost - 1)
    drawn = Segments(backend.take(members, Segments(member, rows.cost)), rows.cost)

    ties = (
        drawn if rows.ties is None else Segments(backend.take(rows.ties.ids, drawn), rows.ties.size)
    )
    factors = map_factors(lambda factor: backend.take(factor, drawn) * counts, rows)
    layout = Rows(copies, ties, *factors)
    data = Arranged(layout, (), data.score, *unit_totals(backend, layout, counts))
    model = model._replace(data=data, levels=build_levels(backend, data, model.weighting))
    return estimate_levels(backend, model, backend.full((size, 1, n), 1.0))
