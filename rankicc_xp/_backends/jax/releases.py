"""What JAX leaves untyped, or has renamed since 0.7.0, the oldest release that is supported."""

import functools
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

import jax

from rankicc_xp._typing import Array


def _first_of(*names: str) -> Any:
    """Return the first of these objects that this release has."""
    for name in names[:-1]:
        with suppress(AttributeError):
            return resolve_name(name)
    return resolve_name(names[-1])


use_abstract_mesh = _first_of("jax.sharding:use_abstract_mesh", "jax._src.mesh:use_abstract_mesh")
enable_x64 = _first_of("jax:enable_x64", "jax.experimental:enable_x64")
get_opaque_trace_state = _first_of(
    "jax.extend.core:get_opaque_trace_state", "jax.core:get_opaque_trace_state"
)

# Called with an array and the axes of a `shard_map`.
mark_varying: Any
if hasattr(jax.lax, "pcast"):
    mark_varying = functools.partial(jax.lax.pcast, to="varying")
else:
    mark_varying = resolve_name("jax.lax:pvary")


def setting(name: str) -> Any:
    """Read one of JAX's options, as any surrounding context has set it."""
    return getattr(jax.config, name)


def axes_varied(array: Array) -> frozenset[str]:
    kind = jax.typeof(array)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma
