"""Compiles `sweep.cu` through CuPy, and launches its kernels on any CUDA backend's arrays."""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._backends.base.nvidia import CudaBackend

THREADS = 128  # in a block


class Variant(NamedTuple):
    """The C++ types that one compilation gives to multiplicities and to sums of weights."""

    count_type: str
    mass_type: str

    @property
    def options(self) -> tuple[str, ...]:
        # Which products are fused with a sum, and so rounded less, would depend on the GPU's model.
        return "--fmad=false", f"-DCount={self.count_type}", f"-DMass={self.mass_type}"


INTEGER = Variant("Byte", "int")
WEIGHTED = Variant("Byte", "double")
FRACTIONAL = Variant("double", "double")


def source() -> str:
    return files(__package__).joinpath("sweep.cu").read_text(encoding="ascii")


@cache
def kernel_named(name: str, variant: Variant) -> Any:
    """Return a kernel that CuPy compiles on its first launch on a device, and keeps on disk."""
    import cupy

    return cupy.RawKernel(source(), name, variant.options)


def launch(
    backend: Backend, variant: Variant, name: str, shape: tuple[int, int, int], *arguments: Any
) -> None:
    """Start a thread for each entry of ``(layers, items, replicates)``.

    A kernel's first two parameters are the last two of these, and `arguments` are the others.
    """
    assert isinstance(backend, CudaBackend)
    layers, items, replicates = shape
    typed = (np.int64(a) if isinstance(a, int) else a for a in (items, replicates, *arguments))
    grid = -(-items * replicates // THREADS), layers
    backend.launch(kernel_named(name, variant), grid, THREADS, *typed)
