"""PyTorch, on any device that has float64."""

from typing import Any

import numpy as np
import torch

from rankicc_xp._backends.base import Backend
from rankicc_xp._typing import Array


class TorchBackend(Backend):
    name = "torch"

    @property
    def stream_length(self) -> int:
        return super().stream_length if self.device.type == "cpu" else 2**20

    def from_host(self, array: np.ndarray) -> Array:
        # Tensors can be neither read-only nor reversed.
        return torch.from_numpy(np.require(array, requirements=["C", "W"])).to(self.device)

    def adopt(self, array: Array) -> Array:
        array = array.detach().to(self.device)
        # Wide unsigned types have no comparisons. These maps keep their values or their order.
        if array.dtype in (torch.uint16, torch.uint32):
            return array.to(torch.int64)
        if array.dtype == torch.uint64:
            signed = array.view(torch.int64)
            return signed ^ -(2**63) if bool((signed < 0).any()) else signed
        return array

    def to_host(self, array: Array) -> np.ndarray:
        return (array.float() if array.dtype == torch.bfloat16 else array).numpy(force=True)

    def _add_at(self, values: Array, ids: Array, size: int) -> Array:
        return values.new_zeros((values.shape[0], size)).index_add_(1, ids, values)

    def _uniform(self, stream: np.random.SeedSequence, shape: tuple[int, int]) -> Array:
        generator = torch.Generator(self.device)
        generator.manual_seed(int(stream.generate_state(1, np.uint64)[0]))
        return torch.rand(shape, generator=generator, dtype=torch.float64, device=self.device)

    def special(self, function: str, values: Array) -> Array:
        return getattr(torch.special, function)(values)

    def wait(self, arrays: Any) -> None:
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)

    def free_memory(self) -> int:
        if self.device.type != "cuda":
            return super().free_memory()
        cached = torch.cuda.memory_reserved(self.device) - torch.cuda.memory_allocated(self.device)
        return torch.cuda.mem_get_info(self.device)[0] + cached

    def memory_budget(self) -> int:
        return self.free_memory() // 2 if self.device.type == "cuda" else super().memory_budget()

    def is_out_of_memory(self, error: Exception) -> bool:
        on_cpu = isinstance(error, RuntimeError) and "DefaultCPUAllocator" in str(error)
        return on_cpu or isinstance(error, MemoryError | torch.OutOfMemoryError)


def devices() -> list[str]:
    return ["cpu", *(f"cuda:{number}" for number in range(torch.cuda.device_count()))]


def on_device(device: Any) -> Backend:
    try:
        probe = torch.empty(0, dtype=torch.float64, device=device)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(f"device={device!r} cannot hold PyTorch float64 data: {error}") from error
    return TorchBackend(probe.device)


def holding(array: Array) -> Backend:
    return on_device(array.device)
