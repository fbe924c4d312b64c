"""Compiled steps, loops and automatic differentiation."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding

from rankicc_xp._backends.base import Backend
from rankicc_xp._backends.jax import compiling, sharding
from rankicc_xp._backends.jax.storage import JaxStorage
from rankicc_xp._backends.jax.trees import Split
from rankicc_xp._backends.numpy import NumpyBackend
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

T = TypeVar("T")

# A step that is told nothing of its work is taken to need this much scratch an entry.
_BYTES_PER_ENTRY = 128
# Less work than this takes few batches on any platform, so it is planned for the default device.
_TWO_PLANS_FROM = 2**30


class JaxRunning(JaxStorage):
    autodiff = True

    @property
    def accelerator(self) -> str:
        return "xla"

    @property
    def _inside(self) -> JaxStorage:
        """The backend of compiled code, whose arrays follow its inputs."""
        return type(self)(caller=self.destination, target_is_cpu=self.target_is_cpu)

    def run(self, function: Callable[..., T], *arguments: Any) -> T:
        split, program, inside = Split.of(arguments), _compiled, self._inside
        if self.is_eager(split):
            inside = replace(inside, target_is_cpu=self.on_cpu)
            if inside.on_cpu and not self._optimises(function, split):
                program = compiling.unoptimised(_step, (0, 1))
        return program(function, inside, split).join()

    def for_target(self, function: Callable[[Backend], T], work: int) -> T:
        """A caller's `jit` learns its platform only as it is lowered, so trace a plan for each."""
        known = self.target_is_cpu is not None or self.destination is not None
        if known or work < _TWO_PLANS_FROM or not compiling.is_staging():
            return function(self)

        def plan(is_cpu: bool) -> Callable[[], T]:
            return lambda: function(replace(self, target_is_cpu=is_cpu))

        return jax.lax.platform_dependent(cpu=plan(True), default=plan(False))

    def _optimises(self, function: Callable[..., Any], split: Split) -> bool:
        if self.optimised is not None:
            return self.optimised
        largest = max((array.size for array in jax.tree.leaves(split)), default=0)
        return compiling.repays_optimising((function, split.signature), _BYTES_PER_ENTRY * largest)

    def for_work(self, task: Callable[..., Any], job: Any, work: int) -> Backend:
        step = task, Split.of(job).signature
        return replace(self, optimised=compiling.repays_optimising(step, work))

    def shares_host(self, arrays: Any) -> bool:
        alone = len(sharding.devices_of(self.destination)) == 1
        return alone and self.on_cpu and self.is_eager(arrays)

    def run_uncompiled(self, function: Callable[..., T], *arguments: Any) -> T:
        if not self.shares_host(arguments):
            return self.run(function, *arguments)
        found = function(NumpyBackend(), *map_arrays(self.to_host, arguments))
        return map_arrays(self.from_host, found)

    def in_steps(self) -> Backend:
        return replace(self, stepwise=True)

    def is_eager(self, arrays: Any) -> bool:
        return not (self.is_traced(arrays) or compiling.is_staging())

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
        if self.stepwise:
            return task(replace(self, stepwise=False), job, self.offset(start), size)
        if self.mesh is None:
            return super().run_block(task, job, start, size)
        shared = functools.partial(_shared_block, task, self.mesh, self._inside, Split.of(job))
        if self.is_traced((job, start)):
            return shared(start, size).join()
        start = jax.device_put(np.int32(start), NamedSharding(self.mesh, jax.P()))
        return jax.device_put(shared(start, size), self.home).join()

    def run_now(self, function: Callable[[], T]) -> T:
        with jax.core.eval_context():
            return function()

    def while_loop(self, proceed: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
        return jax.lax.while_loop(proceed, step, state)

    def cond(self, holds: Array, then: Callable[[], T], otherwise: Callable[[], T]) -> T:
        return jax.lax.cond(_holds_for_all(holds), then, otherwise)

    def scan(self, step: Callable[..., Any], state: Any, entries: Any = None, **how: Any) -> Any:
        return jax.lax.scan(step, state, entries, **how)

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


@jax.custom_batching.custom_vmap
def _holds_for_all(holds: Array) -> Array:
    """Give a whole `vmap` one condition, since with several it would run both branches."""
    return holds


_holds_for_all.def_vmap(lambda _, __, holds: (_holds_for_all(jnp.all(holds)), False))


def _step(function: Callable[..., Any], backend: JaxStorage, arguments: Split) -> Split:
    # Data that a caller's jit closes over are constants, which XLA would sort as it compiles,
    # hundreds of times more slowly than it runs.
    arguments = jax.tree.map(jax.lax.optimization_barrier, arguments)
    varying = sharding.varying_axes(arguments)
    arguments = jax.tree.map(lambda array: sharding.varied(array, varying), arguments)
    with sharding.on_mesh_of(arguments):
        return Split.of(function(replace(backend, varying=varying), *arguments.join()))


_compiled = jax.jit(_step, static_argnums=(0, 1))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 5))
def _shared_block(
    task: Callable[..., Any], mesh: Any, backend: JaxStorage, job: Split, start: Array, size: int
) -> Split:
    def part(job: Split, start: Array, size: int) -> Split:
        return Split.of(task(backend, job.join(), start, size))

    return sharding.shard_block(part, mesh, job, start, size)


@functools.partial(jax.jit, static_argnums=3, donate_argnums=0)
def _write(out: Array | None, block: Array, start: Array, total: int) -> Array:
    with sharding.on_mesh_of(block):
        if out is None:
            out = jnp.zeros((*block.shape[:-1], total), block.dtype)
        return jax.lax.dynamic_update_slice_in_dim(out, block, start, axis=-1)
