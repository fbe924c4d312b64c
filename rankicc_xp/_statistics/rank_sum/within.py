"""The pairs whose two values lie in one block, which the exact deletion of a cluster needs."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial, reduce
from typing import Any, NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._backends.partitioned import run_on
from rankicc_xp._core.arithmetic import padded, times
from rankicc_xp._core.codes import runs
from rankicc_xp._core.layout import Rows, Table, factor_of, with_frequency
from rankicc_xp._core.partitioned import Partitioned
from rankicc_xp._core.scores import Ridits
from rankicc_xp._typing import Array

# The reference group's, and the other's.
Pair = tuple[Array, Array]


def by_group(per_cell: Array) -> Pair:
    blocks = per_cell.shape[-1] // 2
    return per_cell[..., :blocks], per_cell[..., blocks:]


def within_blocks(backend: Backend, layout: Rows | Table | Partitioned) -> Array:
    """Return each block's own ``T``, ``(B, blocks)``, before its cluster's weight."""
    if isinstance(layout, Partitioned):
        found = layout.parts.total(partial(run_on, layout.device, _of_pieces))
        return reduce(_Span.joined, found).pairs
    if isinstance(layout, Table):
        reference, other = (part.mT for part in by_group(factor_of(layout, "weight")))
        return backend.sum_of_products(other, Ridits().ridits(backend, reference))
    xp, size = backend.xp, layout.units.size // 2
    blocks, places = backend.sort_with_order(layout.units.ids % size, stable=True)
    order, weight = Segments(places, layout.cost), factor_of(layout, "weight")
    in_group = backend.take(layout.units.ids >= size, order)
    weight = None if weight is None else backend.take(weight, order)
    reference, other = (times(backend.as_real(mask), weight) for mask in (~in_group, in_group))
    if layout.ties is not None:  # Merge the rows of one value in one block.
        values, borders = backend.take(layout.ties.ids, order), blocks[:, 1:] != blocks[:, :-1]
        ties = runs(backend, borders | (values[:, 1:] != values[:, :-1]))
        starts = padded(xp, backend.as_real(borders), 1, 0)
        reference, starts = (backend.segment_sum(part, ties) for part in (reference, starts))
        of_values = Segments(runs(backend, starts[:, 1:] > 0).ids, size)
        scores = backend.take(Ridits(of_values).ridits(backend, reference), ties)
    else:
        scores = Ridits(Segments(blocks, size)).ridits(backend, reference)
    return backend.segment_sum(other * scores, Segments(blocks, size))


class _Span(NamedTuple):
    """Neighbouring partitions."""

    first: int  # bucket
    last: int
    pairs: Array  # each block's ``T`` among these rows
    masses: Array  # of the cells

    def joined(self, later: _Span) -> _Span:
        """Every later value of a block is the higher, unless both spans hold the one same value."""
        (low0, low1), (high0, high1) = by_group(self.masses), by_group(later.masses)
        across = 0.0 if self.last == later.first else (low0 * high1 - low1 * high0) / 2
        pairs, masses = self.pairs + later.pairs + across, self.masses + later.masses
        return _Span(self.first, later.last, pairs, masses)


class _Spans(list[_Span]):
    """They add up in order. Either end stays apart, since a neighbour may share its value."""

    def copy(self) -> _Spans:
        return _Spans(self)

    def __iadd__(self, spans: Iterable[_Span]) -> _Spans:  # type: ignore[override, misc]
        for span in spans:
            self.append(span)
            if len(self) > 1 and self[-2].last == span.first:
                self[-2:] = [self[-2].joined(span)]
            elif len(self) > 3:
                self[1:3] = [self[1].joined(self[2])]
        return self


def _of_pieces(backend: Backend, pieces: Iterable[Any]) -> _Spans:
    spans = _Spans()
    for piece in backend.prefetched(pieces):
        rows, _, buckets, _ = piece.unpacked(backend)
        masses = backend.segment_sum(with_frequency(backend, rows).weight, rows.units)
        found = buckets.ids, within_blocks(backend, rows), masses
        ids, pairs, masses = map(backend.to_host, found)
        if masses.any():  # The bucket of a partition with no rows may be any.
            spans += [_Span(int(ids[0]), int(ids[-1]), pairs, masses)]
    return spans
