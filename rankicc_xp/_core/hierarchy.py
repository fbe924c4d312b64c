"""Sums up and down the nested units, and what each level counts.

A grouping's `depth` is 0 for the innermost and grows outward.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.codes import Nesting
from rankicc_xp._core.sample import Arranged
from rankicc_xp._typing import Array


class Level(NamedTuple):
    """What the estimator needs of one grouping, whatever the multiplicities."""

    depth: int
    children: Array  # (B, units at this depth) children that hold an observation
    pair_counts: Array  # (B, units at this depth) ordered pairs from different children, weighted
    dominant: Array | None  # (B, children) see `cross_products`; None at depth 0
    weights: Array  # (B, innermost units) of one observation; 0 in a unit that has no pair


def sum_up(backend: Backend, values: Array, parents: tuple[Segments, ...]) -> Array:
    """Add the values of units into their ancestors."""
    for step in parents:
        values = backend.segment_sum(values, step)
    return values


def hand_down(backend: Backend, values: Array, parents: tuple[Segments, ...]) -> Array:
    """Give each unit the value of its ancestor: the transpose of `sum_up`."""
    for step in reversed(parents):
        values = backend.take(values, step)
    return values


def outermost(backend: Backend, nesting: Nesting) -> Segments:
    """Find each row's outermost unit."""
    if not nesting.parents:
        return nesting.units
    ancestors = hand_down(backend, backend.arange(nesting.n_outermost), nesting.parents)
    return Segments(backend.take(ancestors, nesting.units), nesting.n_outermost)


def cross_products(backend: Backend, values: Array, parent: Segments, dominant: Array) -> Array:
    """Sum ``a * b`` over the ordered pairs of different children of each unit.

    That is the square of the sum less the sum of the squares. A `dominant` child, one with most
    of its unit's observations, is kept out of that difference, where it would drown the others.
    """
    minor = backend.xp.where(dominant, 0.0, values)
    rest, major = backend.segment_sum(minor, parent), backend.segment_sum(values - minor, parent)
    return rest * (rest + 2 * major) - backend.segment_sum(minor * minor, parent)


def build_level(backend: Backend, data: Arranged, depth: int, equalised: int) -> Level:
    """Count one grouping's pairs, and weight the observations of the units that have any.

    Within each of the `equalised` innermost groupings, a unit shares one weight equally among
    the children that are left.
    """
    xp, parents = backend.xp, data.parents
    children = _count_children(backend, data.counts, parents[:depth])
    if depth == 0:
        dominant, pair_counts = None, data.sizes * (data.sizes - 1)
        if data.self_pairs is not None:
            pair_counts = xp.where(children > 1, data.sizes * data.sizes - data.self_pairs, 0.0)
    else:
        parent = parents[depth - 1]
        child_sizes = sum_up(backend, data.sizes, parents[: depth - 1])
        dominant = 2 * child_sizes > backend.take(backend.segment_sum(child_sizes, parent), parent)
        pair_counts = cross_products(backend, child_sizes, parent, dominant)

    weights = hand_down(backend, backend.as_real(children > 1), parents[:depth])
    kept = weights * data.sizes if equalised else None
    for inner in range(equalised):
        shares = _count_children(backend, kept, parents[:inner])
        weights = ratio(xp, weights, hand_down(backend, shares, parents[:inner]))
    return Level(depth, children, pair_counts, dominant, weights)


def _count_children(backend: Backend, sizes: Array, parents: tuple[Segments, ...]) -> Array:
    if not parents:
        return sizes
    occupied = sum_up(backend, sizes, parents[:-1]) > 0
    return backend.segment_sum(backend.as_real(occupied), parents[-1])
