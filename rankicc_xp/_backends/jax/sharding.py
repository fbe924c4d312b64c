"""Several JAX devices: each holds all the data, and computes its own part of every block."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding

from rankicc_xp._backends.jax.releases import axes_varied, mark_varying, setting, use_abstract_mesh
from rankicc_xp._typing import Array

T = TypeVar("T")


def devices_of(home: Any) -> list[Any]:
    if isinstance(home, NamedSharding):
        return list(home.addressable_devices)
    home = home or setting("jax_default_device")
    if home is None or isinstance(home, str):
        return jax.local_devices(backend=home)
    return [home]


def mesh_for(arrays: list[Array], home: Any) -> Any:
    """Return the devices that may share work on `arrays`, or None if there is only one.

    Data that are tied to a device or a mesh stay there, and others may use every local device of
    their kind. A trace cannot tell the two apart, so it shards only over a mesh that it is given.
    """
    if isinstance(home, jax.Device):
        return None
    if any(isinstance(array, jax.core.Tracer) for array in arrays):
        mesh = _traced_mesh(arrays)
    elif isinstance(where := home or arrays[0].device, NamedSharding):
        mesh = where.mesh
    elif not any(array.committed for array in arrays):
        mesh = Mesh(np.array(jax.local_devices(backend=where.platform)), "rankicc")
    else:
        mesh = None
    return mesh if mesh is not None and mesh.size > 1 and not mesh.manual_axes else None


def replicated(tracer: Array) -> Array:
    """Gather an array whose type says that it is sharded, since sorting needs all of its rows."""
    sharding = jax.typeof(tracer).sharding
    if not any(sharding.spec):
        return tracer
    return jax.sharding.reshard(tracer, NamedSharding(sharding.mesh, jax.P()))


def on_mesh_of(tracers: Any) -> AbstractContextManager[Any]:
    """Give new arrays the mesh of these, as their types must agree if its axes are explicit."""
    return use_abstract_mesh(_traced_mesh(jax.tree.leaves(tracers)))


def varying_axes(tracers: Any) -> frozenset[str]:
    """Name the axes of a caller's `shard_map` along which any of these differs."""
    return frozenset().union(*map(axes_varied, jax.tree.leaves(tracers)))


def varied(tracer: Array, axes: frozenset[str]) -> Array:
    """Make an array each device's own. JAX sums the gradient in a shared one over the devices."""
    missing = tuple(axes - varying_axes(tracer))
    return mark_varying(tracer, missing) if missing else tracer


def shard_block(
    part: Callable[[Any, Array, int], T], mesh: Any, job: Any, start: Array, size: int
) -> T:
    """Return ``part(job, start, size)`` on every device, each having computed a slice of it."""
    each = -(-size // mesh.size)
    # The last slices overlap, so that all have one size and none passes the end.
    firsts = np.minimum(each * np.arange(mesh.size), size - each)
    owners, entries = np.arange(size) // each, np.arange(size)
    positions = owners * each + entries - firsts[owners]

    def on_one_device(job: Any, start: Array) -> T:
        first = jnp.asarray(firsts, jnp.int32)[jax.lax.axis_index(mesh.axis_names)]
        return jax.tree.map(gathered, part(job, start + first, each))

    def gathered(own: Array) -> Array:
        whole = jax.lax.all_gather(own, mesh.axis_names, axis=own.ndim - 1, tiled=True)
        return whole[..., positions]

    on_each = jax.shard_map(mesh=mesh, in_specs=jax.P(), out_specs=jax.P(), check_vma=False)
    return on_each(on_one_device)(job, start)


def _traced_mesh(arrays: list[Array]) -> Any:
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in arrays)]
    return next((mesh for mesh in meshes if not mesh.empty), meshes[0])
