"""NumPy in the calling process, while a device or Dask's workers take the rows in partitions."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._backends.base.nvidia import CudaBackend
from rankicc_xp._backends.numpy import NumpyBackend
from rankicc_xp._backends.remote import Remote
from rankicc_xp._typing import Array

T = TypeVar("T")

# A pass is planned to fill a GPU, so a worker's threads take turns on it.
_ON_GPU = threading.RLock()


@dataclass(frozen=True)
class PartitionedBackend(NumpyBackend):
    """It computes with arrays of units alone, so it starts no threads."""

    rows_on: Remote | None = None  # the device that reads the partitions; None for NumPy
    room: int | None = None  # the bytes that are free there, if it is a GPU
    results_on: Backend = HOST

    accelerator = "partitioned"

    def as_real(self, array: Array) -> Array:
        """Also take the sweep's counts, which become an array only when they are read."""
        return np.asarray(array, self.real)

    def as_result(self, array: Array) -> Array:
        return self.results_on.as_result(self.results_on.from_host(np.asarray(array)))

    def memory_budget(self) -> int:
        """Take one outcome at a time, and in the core one replicate."""
        return 0

    def seed(self, rng: Any) -> Any:
        return self.results_on.seed(rng)

    def draw_uniform(self, seed: Any, start: int, size: int, length: int) -> Array:
        """A seed draws what it would if the rows were all on the device."""
        drawing: Any = NumpyBackend if self.room is None else CudaBackend
        return drawing.draw_uniform(self, seed, start, size, length)

    def draw_counts(self, seed: Any, start: int, size: int, units: int) -> Array:
        drawing: Any = NumpyBackend if self.room is None else CudaBackend
        return drawing.draw_counts(self, seed, start, size, units)


def run_on(device: Remote | Backend | None, function: Callable[..., T], *arguments: Any) -> T:
    """Do `Backend.run` on this process's own device, or with NumPy."""
    backend = device.backend() if isinstance(device, Remote) else device or HOST
    with _ON_GPU if isinstance(backend, CudaBackend) else nullcontext():
        return backend.run(function, *arguments)
