"""What the Array API standard lacks, one small module per library."""

import functools
import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import array_api_compat as compat

from rankicc_xp._backends import standard
from rankicc_xp._backends.base import Backend, NoDeviceError, Segments
from rankicc_xp._backends.base.nvidia import OLDER_CARDS
from rankicc_xp._backends.numpy import NumpyBackend
from rankicc_xp._messages import Given
from rankicc_xp._typing import Array

__all__ = [
    "EXTRAS",
    "HOST",
    "Backend",
    "NoDeviceError",
    "Segments",
    "backend_named",
    "backend_of",
    "computable",
    "devices_named",
    "outside_torch_compile",
]

P = ParamSpec("P")
T = TypeVar("T")

HOST = NumpyBackend()

# The extras that install each optional library.
EXTRAS = {"jax": ("jax",), "cupy": ("cuda12", "cuda13"), "torch": ("torch",)}


def backend_named(name: str, device: Any = None) -> Backend:
    """Return a library's backend on `device`, or on the library's default device."""
    return _adapter(name).on_device(device)


def devices_named(name: str) -> list[str]:
    """List the devices that a library finds, as `backend_named` takes them."""
    return ["cpu"] if name == HOST.name else _adapter(name).devices()


def backend_of(array: Array) -> Backend:
    """Return the backend of the library and device that hold `array`."""
    if compat.is_numpy_array(array):
        return HOST
    for name in EXTRAS:
        if getattr(compat, f"is_{name}_array")(array):
            return _adapter(name).holding(array)
    return standard.holding(array)


def computable(given: Any) -> Any:
    """Copy an array to NumPy if its library has too little of the standard. Keep all else."""
    if not compat.is_array_api_obj(given) or compat.is_dask_array(given):
        return given
    holder = backend_of(given)
    if isinstance(holder, standard.StandardBackend) and not standard.can_compute(holder.module):
        return holder.to_host(given)
    return given


def outside_torch_compile(function: Callable[P, T]) -> Callable[P, T]:
    """Make `function` one graph break. Tracing it would compile anew for each number of units."""

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        if "torch._dynamo" not in sys.modules:  # Then nothing is being compiled.
            return function(*arguments, **options)
        return sys.modules["torch"].compiler.disable(function)(*arguments, **options)

    return call


def _adapter(name: str) -> ModuleType:
    try:
        return importlib.import_module(f"{__name__}.{name}")
    except ImportError as error:
        extras = " or ".join(f"rankicc-xp[{extra}]" for extra in EXTRAS[name])
        advice = f" {OLDER_CARDS}" if name == "cupy" else ""
        raise ImportError(
            Given("backend", name) + f" needs {name}, which could not be imported ({error}). "
            f"Install the extra {extras}.{advice}"
        ) from error
