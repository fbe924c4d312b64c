"""A stable argsort of 32-bit integers, as a primitive that chooses its method as it is lowered.

On a CPU, XLA sorts one array about four times as fast as a pair. So there each key is packed with
its position into 64 bits.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from rankicc_xp._backends.jax.releases import enable_x64
from rankicc_xp._typing import Array


def argsort(keys: Array) -> Array:
    """Sort the last axis of int32 keys, and return int32 positions."""
    return _PRIMITIVE.bind(keys)


def _plain(keys: Array) -> Array:
    return jnp.argsort(keys, stable=True).astype(jnp.int32)


def _packed(keys: Array) -> Array:
    packed = (keys.astype(jnp.int64) << 32) | jnp.arange(keys.shape[-1], dtype=jnp.int64)
    return jax.lax.sort(packed, is_stable=False).astype(jnp.int32)


def _lower_in_64_bits(context: Any, keys: Any) -> Any:
    with enable_x64(True):  # For this thread, and only while this one operation is lowered.
        return mlir.lower_fun(_packed, multiple_results=False)(context, keys)


_PRIMITIVE = Primitive("packed_argsort")
_PRIMITIVE.def_impl(jax.jit(argsort))
_PRIMITIVE.def_abstract_eval(lambda keys: keys.update(weak_type=False))
batching.primitive_batchers[_PRIMITIVE] = lambda keys, axes: (
    argsort(jnp.moveaxis(keys[0], axes[0], 0)),
    0,
)
mlir.register_lowering(_PRIMITIVE, mlir.lower_fun(_plain, multiple_results=False))
mlir.register_lowering(_PRIMITIVE, _lower_in_64_bits, platform="cpu")
