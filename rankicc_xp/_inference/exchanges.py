"""Which members of a level's units may change places in a permutation.

A member is an observation at the innermost level, and a whole child at an outer one. Members are
exchanged within their unit's parent. With strata, they must also be alike under the null
hypothesis: of one stratum or, if they span several, of the same strata in the same proportions.
"""

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import ratio, times
from rankicc_xp._core.codes import runs, scrambled
from rankicc_xp._core.hierarchy import Level, sum_up
from rankicc_xp._core.layout import Rows
from rankicc_xp._core.model import build_model
from rankicc_xp._core.sample import Arranged, Sample
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.weights import Weighting
from rankicc_xp._kernels.cpu.records import on_host
from rankicc_xp._typing import Array

# A mix of strata is known by the means of three digits of their hashes. Digits of this size add
# up exactly in 32 bits, and their means are compared in steps of 1 / _STEPS.
_DIGIT_BITS, _STEPS = 10, 32


def units_of_members(data: Arranged, depth: int) -> Segments:
    assert isinstance(data.layout, Rows)
    return data.layout.units if depth == 0 else data.parents[depth - 1]


def exchange_groups(backend: Backend, data: Arranged, level: Level) -> Array:
    """Number the groups within which members move: ``(1 or B, members)``. Those of -1 stay."""
    xp, rows, depth = backend.xp, data.layout, level.depth
    assert isinstance(rows, Rows)
    assert isinstance(data.score, Ridits)
    unit = units_of_members(data, depth)
    sizes = rows.frequency if depth == 0 else sum_up(backend, data.sizes, data.parents[: depth - 1])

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


def shares_left_free(backend: Backend, sample: Sample) -> list[float] | None:
    """For each level: of the members that could change unit, the share that the strata let.

    That is a matter of the design, so it is None only where the labels themselves are traced.
    """
    if sample.strata is None or backend.is_traced(sample.strata):
        return None
    present = None if backend.is_traced(sample.present) else sample.present
    nesting, strata, present = on_host(backend, (sample.nesting, sample.strata, present))
    present = None if present is None else present.any(axis=0, keepdims=True)
    outcomes = np.zeros((1, len(strata.ids)), np.int8)
    design = Sample(outcomes, present, None, None, None, nesting, True, strata)
    data, levels, _ = build_model(HOST, design, Weighting(), tabulate=False)

    def free(data: Arranged, level: Level) -> int:
        groups = exchange_groups(HOST, data, level)[0]
        units = units_of_members(data, level.depth).ids.ravel()[groups >= 0]
        groups = groups[groups >= 0]
        example = HOST.scatter(units, Segments(groups, groups.max(initial=0) + 1))
        return int(np.isin(groups, groups[units != example[groups]]).sum())

    counts = [(free(data, level), free(data._replace(score=Ridits()), level)) for level in levels]
    return [within / without if without else 1.0 for within, without in counts]


def _mix(backend: Backend, data: Arranged, depth: int, strata: Array, sizes: Array) -> list[Array]:
    """Return keys that are equal for children with the same proportions of each stratum."""
    rows, hashes = data.layout, scrambled(backend, strata)
    assert isinstance(rows, Rows)
    keys = []
    for shift in range(0, 30, _DIGIT_BITS):
        digits = backend.as_real((hashes >> shift) % 2**_DIGIT_BITS)
        sums = backend.segment_sum(times(digits, rows.frequency), rows.units)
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
