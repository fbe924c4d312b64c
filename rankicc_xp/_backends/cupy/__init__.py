"""CuPy, on one CUDA device. `device` is its number, since CuPy's own objects do not hash."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from rankicc_xp._backends.base import Backend, NoDeviceError
from rankicc_xp._backends.base.nvidia import CudaBackend, check_cupy_version
from rankicc_xp._backends.cupy.namespace import NAMESPACE
from rankicc_xp._messages import Given
from rankicc_xp._typing import Array, Namespace

# The status of a failed allocation, in CUDA's runtime and in its driver.
_NO_MEMORY = 2

check_cupy_version(cupy.__version__)


class CupyBackend(CudaBackend):
    name = "cupy"
    accelerator = "cuda"

    @property
    def xp(self) -> Namespace:
        return NAMESPACE

    @property
    def place(self) -> Any:
        return f"cuda:{self.device}"

    def from_host(self, array: np.ndarray) -> Array:
        return self.adopt(array)

    def adopt(self, array: Array) -> Array:
        with self.current():  # Older array-api-compat would always make a copy.
            return cupy.asarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)

    @contextmanager
    def current(self) -> Iterator[None]:
        """CuPy computes and allocates on the current device, wherever the operands are."""
        with cupy.cuda.Device(self.device), super().current():
            yield

    def _streams(self) -> tuple[Any, Any]:
        return cupy.cuda.get_current_stream(), cupy.cuda.Stream(non_blocking=True)

    def _event_on(self, stream: Any) -> Any:
        return stream.record()

    def _pinned(self, array: np.ndarray) -> Any:
        import cupyx

        pinned = cupyx.empty_pinned(array.shape, array.dtype)
        pinned[...] = array
        return pinned

    def _copy(self, stream: Any, target: Array, pinned: Any) -> None:
        target.set(pinned, stream=stream)

    def _add_at(self, values: Array, ids: Array, size: int) -> Array:
        sums = cupy.zeros((values.shape[0], size), dtype=values.dtype)
        cupy.add.at(sums, (slice(None), ids), values)
        return sums

    def launch(self, kernel: Any, grid: tuple[int, int], threads: int, *arguments: Any) -> None:
        passed = [
            cupy.ascontiguousarray(a) if isinstance(a, cupy.ndarray) else a for a in arguments
        ]
        kernel(grid, (threads,), tuple(passed))

    def special(self, function: str, values: Array) -> Array:
        import cupyx.scipy.special

        return getattr(cupyx.scipy.special, function)(values)

    def wait(self, arrays: Any) -> None:
        cupy.cuda.Device(self.device).synchronize()

    def free_memory(self) -> int:
        pool = cupy.get_default_memory_pool()
        with cupy.cuda.Device(self.device) as device:
            free, limit = device.mem_info[0] + pool.free_bytes(), pool.get_limit()
            return min(free, max(0, limit - pool.used_bytes())) if limit else free

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or getattr(error, "status", None) == _NO_MEMORY


def devices() -> list[str]:
    try:
        return [f"cuda:{number}" for number in range(cupy.cuda.runtime.getDeviceCount())]
    except cupy.cuda.runtime.CUDARuntimeError as error:
        raise NoDeviceError(
            Given("backend", "cupy")
            + " cannot run, as CuPy is installed but finds no CUDA driver or GPU."
        ) from error


def on_device(device: Any) -> Backend:
    available = devices()
    if device is None or device in ("cuda", "gpu"):
        device = cupy.cuda.Device()
    number = re.sub("^(cuda|gpu):", "", str(getattr(device, "id", device)))
    if f"cuda:{number}" not in available:
        raise ValueError(
            Given("device", device) + f" is not available to CuPy, which has {available}."
        )
    return CupyBackend(int(number))


def holding(array: Array) -> Backend:
    return CupyBackend(array.device.id)
