"""JAX: static shapes, compiled steps and automatic differentiation."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax.sharding import NamedSharding

from rankicc_xp._backends.base import Backend, Segments
from rankicc_xp._backends.jax import sharding, sums
from rankicc_xp._backends.jax.pieces import count
from rankicc_xp._backends.jax.threefry import pick_units, replicate_keys
from rankicc_xp._backends.jax.trees import Split
from rankicc_xp._typing import Array, Namespace

T = TypeVar("T")


@dataclass(frozen=True)
class JaxBackend(Backend):
    """`device` stays None, since compiled code follows its inputs. They are put on `home`."""

    home: Any = None  # a device, a mesh that holds a copy on each, or None for JAX's default
    mesh: Any = None  # the devices that share each block
    varying: frozenset[str] = frozenset()  # the axes of a caller's shard_map
    differentiating: bool = False
    caller: Any = None  # in compiled code, the caller's `home`, whose memory sizes the batches

    name = "jax"
    static_shapes = True
    autodiff = True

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
        return sharding.devices_of(self.destination)[0].platform == "cpu"

    @property
    def accelerator(self) -> str:
        return "xla"

    def as_comparable(self, array: Array) -> Array:
        if not jnp.issubdtype(array.dtype, jnp.floating):
            return array
        # XLA compares subnormal numbers as zeros, so compare their bits.
        bits = jax.lax.bitcast_convert_type(array, f"int{8 * array.dtype.itemsize}")
        return jnp.where(bits < 0, jnp.iinfo(bits.dtype).min - bits, bits)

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

    def cumulative_sum(self, values: Array) -> Array:
        return sums.cumulative_sum(values)

    def sum_of_products(self, first: Array, second: Array) -> Array:
        return sums.sum_of_products(first, second)

    def matmul(self, first: Array, second: Array) -> Array:
        return sums.matmul(first, second)

    def take(self, table: Array, segments: Segments) -> Array:
        if not self.differentiating:
            return sums.take(table, segments.ids)
        batch = jnp.broadcast_shapes(table.shape[:-1], segments.ids.shape[:-1])
        table = jnp.broadcast_to(table, (*batch, segments.size))
        return sums.take_with_accurate_gradient(table, *segments)

    def segment_sum(self, values: Array, segments: Segments) -> Array:
        return sums.segment_sum(values, *segments)

    def scatter(self, values: Array, segments: Segments) -> Array:
        return jnp.zeros(segments.size, values.dtype).at[segments.ids].set(values)

    def seed(self, rng: Any) -> Any:
        if not isinstance(rng, jax.Array):
            rng = self.from_host(
                np.random.default_rng(rng).integers(2**32, size=2, dtype=np.uint32)
            )
        return self.run(_as_key, self.adopt(rng))

    def draw_uniform(self, seed: Any, start: int, size: int, length: int) -> Array:
        keys = replicate_keys(seed, start, size)
        return jax.vmap(lambda key: jax.random.uniform(key, (length,), self.real))(keys)

    def draw_counts(self, seed: Any, start: int, size: int, units: int) -> Array:
        def draw(key: Array) -> Array:
            # A byte holds any count that chance can draw.
            return count(pick_units(key, units), units).astype(jnp.uint8)

        keys = replicate_keys(seed, start, size)
        # One at a time, many units stay in a CPU's cache.
        return jax.lax.map(draw, keys) if self.on_cpu and units > 2**12 else jax.vmap(draw)(keys)

    def special(self, function: str, values: Array) -> Array:
        return getattr(jax.scipy.special, function)(values)

    def run(self, function: Callable[..., T], *arguments: Any) -> T:
        return _compiled(function, self.destination, Split.of(arguments)).join()

    def spread(self, job: T, total: int) -> tuple[Backend, T]:
        split = Split.of(job)
        arrays = jax.tree.leaves(split)
        mesh = sharding.mesh_for(arrays, self.destination)
        if mesh is None or total == 1:
            return self, job
        if self.is_traced(arrays):
            return replace(self, mesh=mesh), job
        copies = jax.device_put(split, NamedSharding(mesh, jax.P()))
        return replace(self, mesh=mesh, home=self.home or arrays[0].device), copies.join()

    def run_block(self, task: Callable[..., T], job: Any, start: int, size: int) -> T:
        if self.mesh is None:
            return super().run_block(task, job, start, size)
        shared = functools.partial(_shared_block, task, self.mesh, self.destination, Split.of(job))
        if self.is_traced((job, start)):
            return shared(start, size).join()
        start = jax.device_put(np.int32(start), NamedSharding(self.mesh, jax.P()))
        return jax.device_put(shared(start, size), self.home).join()

    def is_traced(self, arrays: Any) -> bool:
        return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arrays))

    def run_now(self, function: Callable[[], T]) -> T:
        with jax.core.eval_context():
            return function()

    def while_loop(self, proceed: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
        return jax.lax.while_loop(proceed, step, state)

    def stop_gradient(self, arrays: T) -> T:
        return jax.lax.stop_gradient(Split.of(arrays)).join()

    def value_and_gradient(
        self, function: Callable[[Backend, Array], T], at: Array
    ) -> tuple[T, Array]:
        def total(point: Array) -> tuple[Array, T]:
            values = function(replace(self, differentiating=True), point)
            return jnp.sum(jax.tree.leaves(values)[0]), values

        gradient, values = jax.grad(total, has_aux=True)(at)
        return values, gradient

    def map_blocks(self, block_at: Callable[[Array], T], total: int, size: int) -> T:
        if size == total:
            return block_at(0)
        # The last block overlaps the one before it, so that all have one size.
        blocks = jax.lax.map(block_at, jnp.minimum(jnp.arange(0, total, size), total - size))

        def join(parts: Array) -> Array:
            whole = jnp.moveaxis(parts[:-1], 0, -2).reshape(*parts.shape[1:-1], -1)
            return jnp.concat([whole[..., : total - size], parts[-1]], axis=-1)

        return jax.tree.map(join, blocks)

    def offset(self, start: int) -> Any:
        return start if self.is_traced(start) else self.from_host(np.asarray(start, np.int32))

    def window(self, array: Array, start: int, size: int) -> Array:
        return jax.lax.dynamic_slice_in_dim(array, start, size)

    def write(self, out: Array | None, block: Array, start: int, total: int) -> Array:
        return _write(out, block, start, total)

    def wait(self, arrays: Any) -> None:
        jax.block_until_ready(arrays)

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
        reports = [device.memory_stats() or {} for device in sharding.devices_of(self.destination)]
        left = [r["bytes_limit"] - r["bytes_in_use"] for r in reports if r.get("bytes_limit")]
        return min(left, default=None)


def devices() -> list[str]:
    """List the devices of JAX's default platform."""
    return [f"{device.platform}:{n}" for n, device in enumerate(jax.local_devices())]


def on_device(device: Any) -> Backend:
    if isinstance(device, NamedSharding):
        return JaxBackend(home=NamedSharding(device.mesh, jax.P()))
    if not (device is None or isinstance(device, str | jax.Device)):
        raise TypeError(
            f"device={device!r} is not a JAX device. Pass one of jax.devices(), a name such as "
            "'cpu' or 'cuda:1', or a NamedSharding."
        )
    if isinstance(device, str):
        platform, _, index = device.partition(":")
        try:
            device = jax.local_devices(backend=platform)[int(index or 0)]
        except (RuntimeError, IndexError, ValueError) as error:
            raise ValueError(
                f"device={device!r} is not available to JAX, which has {devices()}."
            ) from error
    return JaxBackend(home=device)


def holding(array: Array) -> Backend:
    if isinstance(array, jax.core.Tracer) or not array.committed:
        return JaxBackend()
    return on_device(array.device)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _compiled(function: Callable[..., Any], caller: Any, arguments: Split) -> Split:
    # Data that a caller's jit closes over are constants, which XLA would sort as it compiles,
    # hundreds of times more slowly than it runs.
    arguments = jax.tree.map(jax.lax.optimization_barrier, arguments)
    varying = sharding.varying_axes(arguments)
    arguments = jax.tree.map(lambda array: sharding.varied(array, varying), arguments)
    with sharding.on_mesh_of(arguments):
        return Split.of(function(JaxBackend(varying=varying, caller=caller), *arguments.join()))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 5))
def _shared_block(
    task: Callable[..., Any], mesh: Any, caller: Any, job: Split, start: Array, size: int
) -> Split:
    def part(job: Split, start: Array, size: int) -> Split:
        return Split.of(task(JaxBackend(caller=caller), job.join(), start, size))

    return sharding.shard_block(part, mesh, job, start, size)


@functools.partial(jax.jit, static_argnums=3, donate_argnums=0)
def _write(out: Array | None, block: Array, start: Array, total: int) -> Array:
    with sharding.on_mesh_of(block):
        if out is None:
            out = jnp.zeros((*block.shape[:-1], total), block.dtype)
        return jax.lax.dynamic_update_slice_in_dim(out, block, start, axis=-1)


def _as_key(backend: Backend, rng: Array) -> Array:
    if jnp.issubdtype(rng.dtype, jax.dtypes.prng_key):
        key = rng
    elif rng.ndim == 0:
        key = jax.random.key(rng)
    else:
        key = jax.random.wrap_key_data(rng, impl="threefry2x32" if rng.shape == (2,) else None)
    if key.ndim:
        raise ValueError(f"rng holds {key.size} keys.")
    return key


@functools.cache
def _register(kind: type) -> None:
    jax.tree_util.register_dataclass(kind)
