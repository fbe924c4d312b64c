"""Sums for JAX that are fast and stay accurate in float32, and the gather that they transpose."""

import math
from functools import partial
from itertools import accumulate

import jax
import jax.numpy as jnp

from rankicc_xp._backends.base import Segments
from rankicc_xp._backends.jax.placing import JaxStorage
from rankicc_xp._backends.jax.unchecked import add_rows, take_rows
from rankicc_xp._typing import Array

# A running float32 sum of this many terms is still good to a few parts in a million.
_SHORT = 256
# The terms that one dot product adds. They are often all alike, which drifts the most.
_DOT = 64
# With this many slots, the threads of a GPU seldom meet in one.
_MANY = 1024
# A fixed-point sum ends when this little is left, which nearly always takes a few passes.
_NOTHING, _MOST_PASSES = 2.0**-120, 64
# A longer cumulative sum is taken over groups of `_GROUP` entries, down to `_LEVELS` times.
_LONG, _GROUP, _LEVELS = 2048, 4, 3


class JaxSumming(JaxStorage):
    def cumulative_sum(self, values: Array) -> Array:
        return cumulative_sum(values)

    def sum_of_products(self, first: Array, second: Array) -> Array:
        return sum_of_products(first, second)

    def matmul(self, first: Array, second: Array) -> Array:
        return matmul(first, second)

    def take(self, table: Array, segments: Segments) -> Array:
        if not self.differentiating:
            return take(table, segments.ids)
        batch = jnp.broadcast_shapes(table.shape[:-1], segments.ids.shape[:-1])
        table = jnp.broadcast_to(table, (*batch, segments.size))
        return take_with_accurate_gradient(table, *segments)

    def segment_sum(self, values: Array, segments: Segments) -> Array:
        return segment_sum(values, *segments)

    def scatter(self, values: Array, segments: Segments) -> Array:
        return jnp.zeros(segments.size, values.dtype).at[segments.ids].set(values)


def cumulative_sum(values: Array, levels: int = _LEVELS) -> Array:
    """Accumulate within short groups and then over their totals.

    On a CPU, XLA vectorises these additions but not those of its own cumulative sum.
    """
    *batch, length = values.shape
    if levels == 0 or length < _LONG:
        return jnp.cumsum(values, axis=-1)
    whole = [(0, 0)] * len(batch)
    groups = jnp.pad(values, [*whole, (0, -length % _GROUP)]).reshape(*batch, -1, _GROUP)
    within = list(accumulate(jnp.unstack(groups, axis=-1)))
    before = jnp.pad(cumulative_sum(within[-1], levels - 1)[..., :-1], [*whole, (1, 0)])
    return jnp.stack([before + part for part in within], axis=-1).reshape(*batch, -1)[..., :length]


def sum_of_products(first: Array, second: Array) -> Array:
    """Sum without any axis of length 1, which makes XLA's CPU kernel ten times slower."""
    *batch, length = shape = jnp.broadcast_shapes(first.shape, second.shape)
    flat = (-1, length) if math.prod(batch) > 1 else (length,)
    first, second = (jnp.broadcast_to(part, shape).reshape(flat) for part in (first, second))
    return jnp.sum(first * second, axis=-1).reshape(batch)


def matmul(first: Array, second: Array) -> Array:
    """Multiply matrices, adding long float32 dot products in short stretches."""
    # By default, GPUs and TPUs round the factors to 10 bits or fewer.
    product = partial(jnp.matmul, precision=jax.lax.Precision.HIGHEST)
    length = first.shape[-1]
    if first.dtype != jnp.float32 or length <= _DOT or min(first.ndim, second.ndim) < 2:
        return product(first, second)

    def stretches(array: Array, axis: int) -> Array:
        spare = [(0, -length % _DOT * (index == axis)) for index in range(array.ndim)]
        return jnp.pad(array, spare).reshape(
            *array.shape[:axis], -1, _DOT, *array.shape[axis + 1 :]
        )

    first, second = stretches(first, first.ndim - 1), stretches(second, second.ndim - 2)
    return jnp.sum(product(first.swapaxes(-2, -3), second), axis=-3)


def take(table: Array, ids: Array) -> Array:
    return jnp.vectorize(take_rows, signature="(m),(n)->(n)")(table, ids)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def segment_sum(values: Array, ids: Array, size: int) -> Array:
    """Add in float32 only where the segments are many and short, and otherwise in fixed point.

    Besides drifting, float32 additions into a crowded slot are hundreds of times slower on a GPU
    with jaxlib 0.10.2 to 0.11.0.
    """
    length = ids.shape[-1]
    if values.dtype != jnp.float32 or length <= _SHORT:
        return _running_sum(values, ids, size)
    if size < max(_MANY, length / _SHORT):
        return _fixed_point_sum(values, ids, size)
    short = jnp.max(_running_sum(jnp.ones(ids.shape, jnp.int32), ids, size)) <= _SHORT
    return jax.lax.cond(
        short,
        # Under vmap both branches run, so this one must never be given long segments.
        lambda: _running_sum(values, jnp.where(short, ids, jnp.arange(length) % size), size),
        lambda: _fixed_point_sum(values, ids, size),
    )


@partial(segment_sum.defjvp, symbolic_zeros=True)
def _segment_sum_jvp(
    size: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    values, ids = primals
    return segment_sum(values, ids, size), _running_sum(tangents[0], ids, size)


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def take_with_accurate_gradient(table: Array, ids: Array, size: int) -> Array:
    """`take`, whose gradient would otherwise be a running sum. The table has the full batch."""
    return take(table, ids)


take_with_accurate_gradient.defvjp(
    lambda table, ids, size: (take(table, ids), ids),
    lambda size, ids, cotangent: (segment_sum(cotangent, ids, size), None),
)


def _running_sum(values: Array, ids: Array, size: int) -> Array:
    def add(row: Array, index: Array) -> Array:
        return add_rows(jnp.zeros(size, row.dtype), index, row)

    return jnp.vectorize(add, signature="(n),(n)->(m)")(values, ids)


@partial(jax.jit, static_argnums=2)
def _fixed_point_sum(values: Array, ids: Array, size: int) -> Array:
    """Peel off leading digits, which int32 adds exactly and in any order, until none are left.

    Each pass scales the sum of magnitudes to 2^30 at most, so that nothing overflows, and leaves
    at most ``length / 2^30`` of it. One value that is not finite makes all its row's sums NaN.
    """

    def magnitude(rest: Array) -> Array:
        return jnp.sum(jnp.abs(rest), axis=-1, keepdims=True)

    def unfinished(state: tuple[Array, ...]) -> Array:
        passes, left, *_ = state
        return (passes < _MOST_PASSES) & jnp.any(jnp.isfinite(left) & (left > _NOTHING))

    def peel(state: tuple[Array, ...]) -> tuple[Array, ...]:
        passes, left, rest, sums = state
        # A power of two, built from its bits so that dividing by it is exact.
        exponent = (jax.lax.bitcast_convert_type(left, jnp.int32) >> 23) - 29
        step = jax.lax.bitcast_convert_type(jnp.maximum(exponent, 1) << 23, jnp.float32)
        digits = jnp.round(rest / step)
        exact = _running_sum(digits.astype(jnp.int32), ids, size)
        rest = rest - digits * step
        return passes + 1, magnitude(rest), rest, sums + exact.astype(jnp.float32) * step

    batch = jnp.broadcast_shapes(values.shape[:-1], ids.shape[:-1])
    start = 0, magnitude(values), values, jnp.zeros_like(values, shape=(*batch, size))
    _, left, _, sums = jax.lax.while_loop(unfinished, peel, start)
    return jnp.where(jnp.isfinite(left), sums, jnp.nan)
