"""What JAX leaves untyped, or has renamed since 0.7.0, the oldest release that is supported."""

import functools
import importlib
from typing import Any

import jax
import jax.extend.core

from rankicc_xp._typing import Array

use_abstract_mesh: Any
if hasattr(jax.sharding, "use_abstract_mesh"):
    use_abstract_mesh = jax.sharding.use_abstract_mesh
else:
    use_abstract_mesh = importlib.import_module("jax._src.mesh").use_abstract_mesh

enable_x64: Any
if hasattr(jax, "enable_x64"):
    enable_x64 = jax.enable_x64
else:
    enable_x64 = importlib.import_module("jax.experimental").enable_x64

get_opaque_trace_state: Any
if hasattr(jax.extend.core, "get_opaque_trace_state"):
    get_opaque_trace_state = jax.extend.core.get_opaque_trace_state
else:
    get_opaque_trace_state = importlib.import_module("jax.core").get_opaque_trace_state

# Called with an array and the axes of a `shard_map`.
mark_varying: Any
if hasattr(jax.lax, "pcast"):
    mark_varying = functools.partial(jax.lax.pcast, to="varying")
else:
    mark_varying = importlib.import_module("jax.lax").pvary


def setting(name: str) -> Any:
    """Read one of JAX's options, as any surrounding context has set it."""
    return getattr(jax.config, name)


def axes_varied(array: Array) -> frozenset[str]:
    kind = jax.typeof(array)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma
