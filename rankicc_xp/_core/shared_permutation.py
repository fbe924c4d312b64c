"""Permutations that all the outcomes share.

One permutation is a random order of a level's members, as the caller has them. Within each group,
the members fill the units' places in that order. So outcomes with the same missing values are
permuted alike, and any other has a uniform permutation of the members that it has.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.model import Model
from rankicc_xp._core.permutation import Exchange, plan_exchanges
from rankicc_xp._typing import Array


class SharedExchange(NamedTuple):
    """An `Exchange` with its members in the caller's order."""

    exchange: Exchange
    groups: Array  # (1 or B, members)
    units: Array  # (1, members)
    places: Array  # (1 or B, members) those units, in order of group and then of unit
    positions: Segments | None  # (B, N) the member that each sorted row is; None at outer levels

    def permuted(self, backend: Backend, keys: Array) -> Model:
        """Return the models of ``(permutations, N)`` random numbers."""
        xp, length = backend.xp, self.groups.shape[-1]
        order = Segments(member_order(backend, keys, length)[:, None, :], length)
        regrouped = xp.argsort(backend.take(self.groups, order), axis=-1, stable=True)
        ranks = xp.argsort(backend.take(order.ids, Segments(regrouped, length)), axis=-1)
        ids = backend.take(self.places, Segments(ranks, length))
        ids = xp.where(self.groups < 0, self.units, ids)
        if self.positions is not None:
            ids = backend.take(ids, self.positions)
        return self.exchange.permuted(backend, ids)


def member_order(backend: Backend, keys: Array, length: int) -> Array:
    return backend.xp.argsort(keys[:, :length], axis=-1)


def plan_shared_exchanges(backend: Backend, model: Model) -> tuple[SharedExchange, ...]:
    """The model's score must have kept the positions of its rows."""
    xp, sorted_rows = backend.xp, model.data.score.positions
    # Without missing values, the first outcome's groups are those of all.
    n_patterns = model.data.counts.shape[0]

    def plan(exchange: Exchange) -> SharedExchange:
        length, positions = exchange.groups.shape[-1], None
        groups = exchange.groups[: min(n_patterns, exchange.groups.shape[0]), :]
        units = xp.reshape(exchange.units.ids, (-1, length))[: groups.shape[0], :]
        if exchange.model.levels[0].depth == 0:
            positions = Segments(sorted_rows, length)
            back = Segments(xp.argsort(sorted_rows[: groups.shape[0], :], axis=-1), length)
            groups, units = backend.take(groups, back), backend.take(units, back)
        units = units[:1, :]
        ascending, by_unit = backend.sort_with_order(units)
        by_group = xp.argsort(backend.take(groups, Segments(by_unit, length)), axis=-1, stable=True)
        places = backend.take(ascending, Segments(by_group, length))
        return SharedExchange(exchange, groups, units, places, positions)

    return tuple(map(plan, plan_exchanges(backend, model)))
