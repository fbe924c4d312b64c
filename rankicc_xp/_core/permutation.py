"""Permuted data: which members of a level's units may change places, and what goes with them.

A member is an observation at the innermost level, and a whole child at an outer one. Members are
exchanged within their unit's parent. With strata, they must also be alike under the null
hypothesis: of one stratum or, if they span several, of the same strata in the same proportions.

A row's weight goes with its value, since the chance of being sampled may depend on the value.
Weights that are constant within the level's units, or nearly so, belong to the units, and stay.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.codes import runs, scrambled
from rankicc_xp._core.hierarchy import Level, build_level, hand_down, sum_up
from rankicc_xp._core.layout import Rows, is_weighted, map_factors
from rankicc_xp._core.model import Model
from rankicc_xp._core.sample import Arranged, unit_totals
from rankicc_xp._typing import Array

# Weights belong to the units if their variance within them is at most this share of that between.
_MOST_WITHIN = 0.1
# To compare two units' proportions of the strata, each stratum is hashed to three digits, and each
# digit is averaged over a unit's rows. Digits of this size add up exactly in 32 bits, and the means
# are rounded to multiples of 1 / _STEPS.
_DIGIT_BITS, _STEPS = 10, 32
# A random float64 in [0, 1) is a multiple of 2**-53, which leaves an int64 room for its group.
_KEY_BITS, _MOST_PACKED = 53, 2**10


class Exchange(NamedTuple):
    """What the permutations of one level share. No row may hold several observations."""

    model: Model  # of that level alone
    groups: Array  # as `exchange_groups` gives them
    unit_weights: Array | None  # (B, units) the part of the rows' weights that stays with a unit

    @property
    def units(self) -> Segments:
        return units_of_members(self.model.data, self.model.levels[0].depth)

    def permuted(self, backend: Backend, ids: Array) -> Model:
        """Return the model whose members have new units: ``(permutations, B, members)``."""
        data, (level,), units = self.model.data, self.model.levels, self.units._replace(ids=ids)
        rows, parents, depth = data.layout, data.parents, level.depth
        assert isinstance(rows, Rows)
        if depth > 0:
            data = data._replace(parents=(*parents[: depth - 1], units, *parents[depth:]))
        else:
            data = data._replace(layout=rows._replace(units=units))
            if not is_weighted(rows):
                return self.model._replace(data=data)
            totals = map_factors(lambda factor: backend.segment_sum(factor, units), rows)
            sizes = data.sizes if totals[0] is None else totals[0]
            data = data._replace(sizes=sizes, masses=totals[1], self_pairs=totals[2])
        level = build_level(backend, data, depth, self.model.weighting.equalised)
        if self.unit_weights is not None:
            own = hand_down(backend, self.unit_weights, data.parents[:depth])
            level = level._replace(weights=level.weights * own)
        return self.model._replace(data=data, levels=(level,))


class Groups(NamedTuple):
    """The groups within which members are shuffled. Those of group -1 stay."""

    ids: Array  # (1 or B, members)
    places: Array | None  # where each member stands in order of group; None if all are in one
    packed: bool  # whether a member's group and its random key fit one integer

    @classmethod
    def of(cls, backend: Backend, ids: Array) -> "Groups":
        packed = False
        if not backend.is_traced(ids):
            least, most = backend.to_host(backend.run_now(lambda: backend.run(_range, ids)))
            if least == most >= 0:
                return cls(ids, None, False)
            packed = bool(most < _MOST_PACKED) and backend.real == backend.xp.float64
        return cls(ids, backend.run(_places, ids), packed)


def plan_exchanges(backend: Backend, model: Model) -> tuple[Exchange, ...]:
    def plan(level: Level) -> Exchange:
        data, unit_weights = model.data, None
        if is_weighted(data.layout):
            data, unit_weights = _without_unit_weights(backend, data, level.depth)
        own = model._replace(data=data, levels=(level,))
        # Equal weights for units take a unit's own weight out again.
        kept = None if model.weighting.equalised else unit_weights
        return Exchange(own, exchange_groups(backend, data, level), kept)

    return tuple(map(plan, model.levels))


def units_of_members(data: Arranged, depth: int) -> Segments:
    assert isinstance(data.layout, Rows)
    return data.layout.units if depth == 0 else data.parents[depth - 1]


def exchange_groups(backend: Backend, data: Arranged, level: Level) -> Array:
    """Number the groups within which members move: ``(1 or B, members)``. Those of -1 stay."""
    xp, rows, depth = backend.xp, data.layout, level.depth
    assert isinstance(rows, Rows)
    unit = units_of_members(data, depth)
    sizes = (
        rows.frequency if depth == 0 else sum_up(backend, data.counts, data.parents[: depth - 1])
    )

    # Only what the estimate uses takes part: no missing row, and no only child.
    moving = backend.take(level.children > 1, unit)
    moving = moving if sizes is None else moving & (sizes > 0)
    outermost = depth == len(data.parents)
    groups = xp.zeros_like(unit.ids) if outermost else backend.take(data.parents[depth].ids, unit)
    if (strata := data.score.strata) is not None:
        by_row = strata.ids if rows.ties is None else backend.take(strata.ids, rows.ties)
        mix = [by_row] if depth == 0 else _mix(backend, data, depth, by_row, sizes)
        groups = _alike(backend, groups, *mix).ids
    return xp.where(moving, groups, -1)


def shuffle_within(backend: Backend, groups: Groups, keys: Array) -> Segments:
    """Give each member a random partner from its own group, one to one.

    The members are sorted by group and then by their random `keys`, in one sort where both fit one
    key. The result is ``(permutations, 1 or B, members)``.
    """
    xp, (ids, places, packed) = backend.xp, groups
    length = ids.shape[-1]
    keys = keys[:, None, :length]
    if packed:
        keys = backend.as_integer(ids) * 2**_KEY_BITS + backend.as_integer(keys * 2.0**_KEY_BITS)
    shuffled = backend.sort_with_order(keys)[1]
    if places is None:
        return Segments(shuffled, length)
    if not packed:
        regrouped = xp.argsort(backend.take(ids, Segments(shuffled, length)), axis=-1, stable=True)
        shuffled = backend.take(shuffled, Segments(regrouped, length))
    partners = backend.take(shuffled, Segments(places, length))
    return Segments(xp.where(ids < 0, backend.arange(length), partners), length)


def _range(backend: Backend, ids: Array) -> Array:
    return backend.xp.stack([backend.xp.min(ids), backend.xp.max(ids)])


def _places(backend: Backend, ids: Array) -> Array:
    """Invert the permutation that sorts `ids` stably."""
    return backend.xp.argsort(backend.xp.argsort(ids, axis=-1, stable=True), axis=-1)


def _without_unit_weights(backend: Backend, data: Arranged, depth: int) -> tuple[Arranged, Array]:
    """Divide the rows' weights by those that belong to the units at `depth`, and return both."""
    rows = data.layout
    assert isinstance(rows, Rows)
    xp, units, below = backend.xp, rows.units, data.parents[:depth]
    present = xp.ones_like(rows.weight)
    if rows.frequency is not None:
        present = backend.as_real(rows.frequency > 0)

    def by_unit(per_row: Array) -> Array:
        return sum_up(backend, backend.segment_sum(per_row, units), below)

    def split(weight: Array) -> tuple[Array, Array]:
        counts = by_unit(present)
        means, used = ratio(xp, by_unit(weight), counts), backend.as_real(counts > 0)
        own = backend.take(hand_down(backend, means, below), units)
        relative = xp.where(own > 0, ratio(xp, weight, own), present)
        # Squared coefficients of variation.
        within = ratio(xp, total(xp, (relative - present) ** 2), total(xp, counts - used))
        between = ratio(xp, total(xp, used) * total(xp, means * means), total(xp, means) ** 2) - 1
        stays = within <= _MOST_WITHIN * between
        return xp.where(stays, relative, weight), xp.where(stays, means, 1.0)

    weight, unit_weights = split(rows.weight)
    if rows.self_pairs is None:
        rows = rows._replace(weight=weight)
    else:
        sampling = weight if rows.weight is rows.frequency else split(rows.frequency)[0]
        rows = rows._replace(frequency=sampling, weight=weight, self_pairs=sampling * sampling)
    return Arranged(
        rows, data.parents, data.score, *unit_totals(backend, rows, present)
    ), unit_weights


def _mix(backend: Backend, data: Arranged, depth: int, strata: Array, sizes: Array) -> list[Array]:
    """Return keys that are equal for children with the same proportions of each stratum."""
    rows, hashes = data.layout, scrambled(backend, strata)
    assert isinstance(rows, Rows)
    keys = []
    for shift in range(0, 30, _DIGIT_BITS):
        digits = backend.as_real((hashes >> shift) % 2**_DIGIT_BITS)
        digits = digits if rows.frequency is None else digits * backend.as_real(rows.frequency > 0)
        sums = backend.segment_sum(digits, rows.units)
        sums = sum_up(backend, sums, data.parents[: depth - 1])
        keys.append(backend.xp.round(_STEPS * ratio(backend.xp, sums, sizes)))
    return keys


def _alike(backend: Backend, *keys: Array) -> Segments:
    """Number the entries of the last axis, with one number wherever all the keys agree."""
    xp = backend.xp
    keys, length = tuple(xp.broadcast_arrays(*keys)), keys[0].shape[-1]
    order = Segments(backend.sort_with_order(keys[0], stable=True)[1], length)
    for key in keys[1:]:
        again = backend.sort_with_order(backend.take(key, order), stable=True)[1]
        order = Segments(backend.take(order.ids, Segments(again, length)), length)
    ordered = xp.stack([backend.as_integer(backend.take(key, order)) for key in keys])
    ids, size = runs(backend, xp.any(ordered[..., 1:] != ordered[..., :-1], axis=0))
    places = Segments(backend.sort_with_order(order.ids)[1], length)
    return Segments(backend.take(ids, places), size)
