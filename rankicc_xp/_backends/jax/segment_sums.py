"""Segment sums that stay accurate in float32, by the method that suits the platform compiled for.

A CPU or an NVIDIA GPU accumulates in float64, which is one small kernel. On the GPU that is also a
native atomic addition, where XLA makes a compare-and-swap loop for float32. Other devices may lack
float64, so they add in fixed point. A primitive chooses as it is lowered, and only one is traced.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from rankicc_xp._backends.jax import sharding
from rankicc_xp._backends.jax.releases import enable_x64
from rankicc_xp._backends.jax.unchecked import add_rows
from rankicc_xp._typing import Array

# A running float32 sum of this many terms is still good to a few parts in a million.
_SHORT = 256
# With this many segments, the atomic additions of a GPU seldom contend for one address.
_MANY = 1024
# A fixed-point sum stops once the magnitudes still to be added total less than the first. That
# nearly always takes a few passes.
_NOTHING, _MOST_PASSES = 2.0**-120, 64


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def segment_sum(values: Array, ids: Array, size: int) -> Array:
    if values.dtype != jnp.float32 or ids.shape[-1] <= _SHORT:
        return running_sum(values, ids, size)
    return _bind(sharding.varied(values, sharding.varying_axes(ids)), ids, size)


@partial(segment_sum.defjvp, symbolic_zeros=True)
def _segment_sum_jvp(
    size: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    values, ids = primals
    return segment_sum(values, ids, size), running_sum(tangents[0], ids, size)


@partial(jax.jit, static_argnums=2)
def running_sum(values: Array, ids: Array, size: int) -> Array:
    """A plain scatter-add."""

    def add(row: Array, index: Array) -> Array:
        return add_rows(jnp.zeros(size, row.dtype), index, row)

    return jnp.vectorize(add, signature="(n),(n)->(m)")(values, ids)


def sum_in_32_bits(values: Array, ids: Array, size: int) -> Array:
    """Add in float32 only where the segments are many and short, and otherwise in fixed point.

    Besides drifting, float32 additions into a crowded slot are hundreds of times slower on a GPU
    with jaxlib 0.10.2 to 0.11.0.
    """
    length = ids.shape[-1]
    if size < max(_MANY, length / _SHORT):
        return _fixed_point_sum(values, ids, size)
    return jax.lax.cond(
        jnp.max(running_sum(jnp.ones(ids.shape, jnp.int32), ids, size)) <= _SHORT,
        lambda: running_sum(values, ids, size),
        lambda: _fixed_point_sum(values, ids, size),
    )


def _fixed_point_sum(values: Array, ids: Array, size: int) -> Array:
    """Sum by error-free extraction: int32 adds the leading digits exactly and in any order.

    Each pass scales the sum of magnitudes to 2^30 at most, so that nothing overflows, and leaves
    at most ``length / 2^30`` of it. One value that is not finite makes all its row's sums NaN.
    """

    def magnitude(rest: Array) -> Array:
        return jnp.sum(jnp.abs(rest), axis=-1, keepdims=True)

    def unfinished(state: tuple[Array, ...]) -> Array:
        passes, left, *_ = state
        return (passes < _MOST_PASSES) & jnp.any(jnp.isfinite(left) & (left > _NOTHING))

    def extract(state: tuple[Array, ...]) -> tuple[Array, ...]:
        passes, left, rest, sums = state
        # A power of two, built from its bits so that dividing by it is exact.
        exponent = (jax.lax.bitcast_convert_type(left, jnp.int32) >> 23) - 29
        step = jax.lax.bitcast_convert_type(jnp.maximum(exponent, 1) << 23, jnp.float32)
        digits = jnp.round(rest / step)
        exact = running_sum(digits.astype(jnp.int32), ids, size)
        rest = rest - digits * step
        return passes + 1, magnitude(rest), rest, sums + exact.astype(jnp.float32) * step

    batch = jnp.broadcast_shapes(values.shape[:-1], ids.shape[:-1])
    start = 0, magnitude(values), values, jnp.zeros_like(values, shape=(*batch, size))
    _, left, _, sums = jax.lax.while_loop(unfinished, extract, start)
    return jnp.where(jnp.isfinite(left), sums, jnp.nan)


def _bind(values: Array, ids: Array, size: int) -> Array:
    values = jnp.broadcast_to(values, jnp.broadcast_shapes(values.shape, ids.shape))
    return _PRIMITIVE.bind(values, ids, size=size)


def _batched(arrays: Any, axes: Any, *, size: int) -> tuple[Array, int]:
    rank = max(array.ndim - (axis is not None) for array, axis in zip(arrays, axes, strict=True))

    def batch_first(array: Array, axis: int | None) -> Array:
        if axis is None:
            return array
        return jnp.expand_dims(jnp.moveaxis(array, axis, 0), range(1, rank + 2 - array.ndim))

    values, ids = map(batch_first, arrays, axes)
    return _bind(values, ids, size), 0


def _lower_in_64_bits(context: Any, values: Any, ids: Any, *, size: int) -> Any:
    def widened(values: Array, ids: Array) -> Array:
        return running_sum(values.astype(jnp.float64), ids, size).astype(jnp.float32)

    with enable_x64(True):  # For this thread, and only while this one operation is lowered.
        return mlir.lower_fun(widened, multiple_results=False)(context, values, ids)


_PRIMITIVE = Primitive("accurate_segment_sum")
_PRIMITIVE.def_impl(jax.jit(_PRIMITIVE.bind, static_argnames="size"))
_PRIMITIVE.def_abstract_eval(
    lambda values, ids, *, size: values.update(shape=(*values.shape[:-1], size), weak_type=False)
)
batching.primitive_batchers[_PRIMITIVE] = _batched
mlir.register_lowering(_PRIMITIVE, mlir.lower_fun(sum_in_32_bits, multiple_results=False))
for _platform in ("cpu", "cuda"):
    mlir.register_lowering(_PRIMITIVE, _lower_in_64_bits, platform=_platform)
