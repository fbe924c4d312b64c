"""Where JAX keeps arrays, in which types, and how much room it has."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rankicc_xp._backends.base import Backend
from rankicc_xp._backends.jax import sharding
from rankicc_xp._typing import Array, Namespace

# The bytes taken to be free on an accelerator that is compiled for, but is not in this machine.
_FREE_ELSEWHERE = 2**33


@dataclass(frozen=True)
class JaxStorage(Backend):
    """`device` stays None, since compiled code follows its inputs. They are put on `home`."""

    home: Any = None  # a device, a mesh that holds a copy on each, or None for JAX's default
    mesh: Any = None  # the devices that share each block
    varying: frozenset[str] = frozenset()  # the axes of a caller's shard_map
    differentiating: bool = False
    caller: Any = None  # in compiled code, the caller's `home`, whose memory sizes the batches
    target_is_cpu: bool | None = None  # of the program being traced; None if not known yet
    optimised: bool | None = None  # whether eager steps are; None to decide for each
    stepwise: bool = False  # as `in_steps` sets it

    name = "jax"
    static_shapes = True

    @property
    def xp(self) -> Namespace:
        return jnp

    @property
    def real(self) -> Any:
        return jax.dtypes.canonicalize_dtype(np.float64)

    @property
    def integer(self) -> Any:
        return jax.dtypes.canonicalize_dtype(np.int64)

    @property
    def place(self) -> Any:
        return self.home

    @property
    def n_devices(self) -> int:
        return 1 if self.mesh is None else self.mesh.size

    @property
    def destination(self) -> Any:
        """The `home` that work is sized for, in compiled code as outside it."""
        return self.home or self.caller

    @property
    def on_cpu(self) -> bool:
        return self._found_cpu if self.target_is_cpu is None else self.target_is_cpu

    @property
    def _found_cpu(self) -> bool:
        return sharding.devices_of(self.destination)[0].platform == "cpu"

    def as_comparable(self, array: Array) -> Array:
        if not jnp.issubdtype(array.dtype, jnp.floating):
            return array
        # XLA compares subnormal numbers as zeros, so compare their bits. The host may do this too.
        xp, bits = array.__array_namespace__(), array.view(f"int{8 * array.dtype.itemsize}")
        return xp.where(bits < 0, xp.iinfo(bits.dtype).min - bits, bits)

    def full(self, shape: tuple[int, ...], value: float, dtype: Any = None) -> Array:
        return sharding.varied(super().full(shape, value, dtype), self.varying)

    def holds(self, dtype: np.dtype) -> bool:
        return dtype.itemsize <= self.real.itemsize

    def from_host(self, array: np.ndarray) -> Array:
        return jax.device_put(array, self.home)

    def adopt(self, array: Array) -> Array:
        array = sharding.replicated(array) if self.is_traced(array) else array
        return array if self.home is None else jax.device_put(array, self.home)

    def to_host(self, array: Array) -> np.ndarray:
        host = np.asarray(jax.device_get(array))
        return host.astype(np.float32) if host.dtype == jnp.bfloat16 else host

    def register_result(self, kind: type) -> None:
        _register(kind)

    def is_traced(self, arrays: Any) -> bool:
        return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arrays))

    def free_memory(self) -> int:
        free = self._free_on_accelerator()
        return super().free_memory() if free is None else free

    def memory_budget(self) -> int:
        free = self._free_on_accelerator()
        # A power of two, so that small changes in free memory compile nothing new.
        return super().memory_budget() if free is None else 2 ** max(0, free.bit_length() - 2)

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)

    def _free_on_accelerator(self) -> int | None:
        """Return the bytes left in JAX's pool on the fullest device. A CPU reports none."""
        if self.target_is_cpu:
            return None
        if self.target_is_cpu is not None and self._found_cpu:
            return _FREE_ELSEWHERE
        reports = [device.memory_stats() or {} for device in sharding.devices_of(self.destination)]
        left = [r["bytes_limit"] - r["bytes_in_use"] for r in reports if r.get("bytes_limit")]
        return min(left, default=None)


@functools.cache
def _register(kind: Any) -> None:
    if hasattr(kind, "_flatten"):
        jax.tree_util.register_pytree_node(kind, kind._flatten, kind._unflatten)
    else:
        jax.tree_util.register_dataclass(kind)
