"""Sums for JAX that are fast and stay accurate in float32, and the gather that they transpose."""

import math
from functools import partial
from itertools import accumulate

import jax
import jax.numpy as jnp

from rankicc_xp._backends.base import Segments
from rankicc_xp._backends.jax.recurrence import linear_recurrence
from rankicc_xp._backends.jax.segment_sums import segment_sum
from rankicc_xp._backends.jax.sorting import argsort
from rankicc_xp._backends.jax.storage import JaxStorage
from rankicc_xp._backends.jax.unchecked import take_rows
from rankicc_xp._typing import Array

# A float32 dot product is cut into stretches of this many terms. Terms are often equal, and then
# their rounding errors all have one sign and add up.
_DOT = 64
# A longer cumulative sum is taken over groups of `_GROUP` entries, down to `_LEVELS` times.
_LONG, _GROUP, _LEVELS = 2048, 4, 3
# A shorter sort takes no time beside its compilation.
_LONG_SORT = 2**14


class JaxSumming(JaxStorage):
    def sort_with_order(self, values: Array, *, stable: bool = False) -> tuple[Array, Array]:
        narrow = values.dtype in (bool, jnp.int8, jnp.uint8, jnp.int16, jnp.uint16, jnp.int32)
        if not narrow or not _LONG_SORT <= values.shape[-1] < 2**31:
            return super().sort_with_order(values, stable=stable)
        order = argsort(values.astype(jnp.int32)).astype(self.integer)
        return take(values, order), order

    def cumulative_sum(self, values: Array) -> Array:
        return cumulative_sum(values)

    def sum_of_products(self, first: Array, second: Array) -> Array:
        """Sum without any axis of length 1, which makes XLA's CPU kernel ten times slower."""
        *batch, length = shape = jnp.broadcast_shapes(first.shape, second.shape)
        flat = (-1, length) if math.prod(batch) > 1 else (length,)
        first, second = (jnp.broadcast_to(part, shape).reshape(flat) for part in (first, second))
        return jnp.sum(first * second, axis=-1).reshape(batch)

    def linear_recurrence(self, gaps: Array, terms: Array) -> Array:
        return linear_recurrence(gaps, terms)

    def matmul(self, first: Array, second: Array) -> Array:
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


@jax.jit
def take(table: Array, ids: Array) -> Array:
    return jnp.vectorize(take_rows, signature="(m),(n)->(n)")(table, ids)


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def take_with_accurate_gradient(table: Array, ids: Array, size: int) -> Array:
    """`take`, whose gradient would otherwise be a running sum. The table has the full batch."""
    return take(table, ids)


take_with_accurate_gradient.defvjp(
    lambda table, ids, size: (take(table, ids), ids),
    lambda size, ids, cotangent: (segment_sum(cotangent, ids, size), None),
)
