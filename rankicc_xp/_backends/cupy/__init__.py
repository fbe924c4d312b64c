"""CuPy, on one CUDA device. `device` is its number, since CuPy's own objects do not hash."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import cupy
import numpy as np

from rankicc_xp._backends.base import Backend, NoDeviceError
from rankicc_xp._backends.base.nvidia import CudaBackend, check_cupy_version
from rankicc_xp._backends.cupy.namespace import NAMESPACE
from rankicc_xp._messages import Given
from rankicc_xp._typing import Array, Namespace

T = TypeVar("T")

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
        with cupy.cuda.Device(self.device):  # Older array-api-compat would always make a copy.
            return cupy.asarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)

    def current(self) -> Any:
        """CuPy computes and allocates on the current device, wherever the operands are."""
        return cupy.cuda.Device(self.device)

    def run(self, function: Callable[..., T], *arguments: Any) -> T:
        with self.current():
            return function(self, *arguments)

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
        with cupy.cuda.Device(self.device) as device:
            return device.mem_info[0] + cupy.get_default_memory_pool().free_bytes()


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
