"""PyTorch, on any device that has float64."""

from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

import array_api_compat.torch as compat
import numpy as np
import torch
from torch._C import _functorch  # There is no public way to tell what `torch.func` has wrapped.
from torch.autograd import forward_ad

from rankicc_xp._backends.base import Backend, Segments
from rankicc_xp._backends.base.nvidia import (
    CudaBackend,
    amended,
    few_and_long,
    or_lazily,
    row_by_row,
)
from rankicc_xp._backends.numpy import NumpyBackend
from rankicc_xp._messages import Given, Option, refusal
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array, Namespace

# The sum of array-api-compat 1.11 cuts the gradient on older releases of PyTorch, and `torch.vmap`
# knows `moveaxis` only by its other name.
_NAMESPACE = amended(compat, sum=torch.sum, moveaxis=torch.movedim)
_CUDA_NAMESPACE = amended(
    _NAMESPACE,
    cumulative_sum=row_by_row(compat, compat.cumulative_sum, few_and_long),
    sum=or_lazily(torch.sum, np.sum),
    where=or_lazily(compat.where, np.where),
)


class TorchBackend(Backend):
    name = "torch"

    @property
    def xp(self) -> Namespace:
        return _NAMESPACE

    def from_host(self, array: np.ndarray) -> Array:
        return self._moved(_as_tensor(array))

    def adopt(self, array: Array) -> Array:
        if _is_batched(array):
            raise TypeError(
                "torch.vmap can map only over x and smoothing of soft_rank_icc. Close over the "
                "labels and weights, or put the outcomes side by side in one call."
            )
        array = self._moved(array.detach())
        # Wide unsigned types have no comparisons. These maps keep their values or their order.
        if array.dtype in (torch.uint16, torch.uint32):
            return array.to(torch.int64)
        if array.dtype == torch.uint64:
            signed = array.view(torch.int64)
            return signed ^ -(2**63) if bool((signed < 0).any()) else signed
        return array

    def adopt_differentiable(self, array: Array) -> Array:
        return (
            self._moved(array)
            if array.is_floating_point() or _is_batched(array)
            else self.adopt(array)
        )

    def _moved(self, array: Array) -> Array:
        _probe(str(self.device))
        return array.to(self.device)

    def to_host(self, array: Array) -> np.ndarray:
        if is_functional := _functorch.is_functionaltensor(array):
            torch._sync(array)  # It has no memory of its own, and may have updates pending.
        if is_functional or _functorch.is_gradtrackingtensor(array):
            return self.to_host(_functorch.get_unwrapped(array))
        # Under `torch.func.grad`, detaching would wrap it again.
        with torch._C._DisableFuncTorch():
            return (array.float() if array.dtype == torch.bfloat16 else array).numpy(force=True)

    def is_traced(self, arrays: Any) -> bool:
        """Only `torch.vmap` hides values. Those under `torch.func.grad` can be read."""
        batched: list[bool] = []
        map_arrays(lambda array: batched.append(_is_batched(array)), arrays)
        return any(batched)

    def stop_gradient(self, arrays: Any) -> Any:
        return map_arrays(lambda a: a.detach() if isinstance(a, torch.Tensor) else a, arrays)

    def seed(self, rng: Any) -> Any:
        """A `torch.Generator` is advanced, as NumPy's is."""
        if isinstance(rng, torch.Generator):
            rng = torch.randint(2**32, (4,), generator=rng, device=rng.device).tolist()
        return super().seed(rng)

    def _add_at(self, values: Array, ids: Array, size: int) -> Array:
        return values.new_zeros((values.shape[0], size)).index_add_(1, ids, values)

    def special(self, function: str, values: Array) -> Array:
        if function == "ndtr":  # PyTorch's own is 1 plus erf, which has no lower tail.
            return torch.special.erfc(-values * 0.5**0.5) / 2
        return getattr(torch.special, function)(values)

    def is_out_of_memory(self, error: Exception) -> bool:
        on_cpu = isinstance(error, RuntimeError) and "DefaultCPUAllocator" in str(error)
        return on_cpu or isinstance(error, MemoryError | torch.OutOfMemoryError)


class TorchCpuBackend(TorchBackend):
    """Tensors share their memory with NumPy, and so its sort, its draws and its sweep."""

    accelerator = "cpu"

    def sort_with_order(self, values: Array, *, stable: bool = False) -> tuple[Array, Array]:
        if _is_differentiated(values):
            return super().sort_with_order(values, stable=stable)
        ordered, order = NumpyBackend().sort_with_order(self.to_host(values), stable=stable)
        return self.from_host(ordered), self.from_host(order)

    def take(self, table: Array, segments: Segments) -> Array:
        """`gather` is several times faster than `index_select` along the last axis."""
        shape = np.broadcast_shapes(table.shape[:-1], segments.ids.shape[:-1])
        return table.expand(*shape, -1).gather(-1, segments.ids.long().expand(*shape, -1))

    def draw_counts(self, seed: Any, start: int, size: int, units: int) -> Array:
        return self.from_host(NumpyBackend().draw_counts(seed, start, size, units))


class TorchCudaBackend(CudaBackend, TorchBackend):
    @property
    def xp(self) -> Namespace:
        return _CUDA_NAMESPACE

    @property
    def accelerator(self) -> str | None:
        return "cuda" if find_spec("cupy") else None

    def launch(self, kernel: Any, grid: tuple[int, int], threads: int, *arguments: Any) -> None:
        """Give CuPy the tensors' addresses and their stream, so nothing is copied or awaited."""
        import cupy

        alive = [a.contiguous() if isinstance(a, torch.Tensor) else a for a in arguments]
        passed = [np.uint64(a.data_ptr()) if isinstance(a, torch.Tensor) else a for a in alive]
        handle = torch.cuda.current_stream(self.device).cuda_stream
        stream = SimpleNamespace(__cuda_stream__=lambda: (0, handle))  # Older streams lack this.
        with cupy.cuda.Device(self.device.index), cupy.cuda.Stream.from_external(stream):
            kernel(grid, (threads,), tuple(passed))

    def wait(self, arrays: Any) -> None:
        torch.cuda.synchronize(self.device)

    def free_memory(self) -> int:
        cuda, device = torch.cuda, self.device
        (free, whole), used = cuda.mem_get_info(device), cuda.memory_allocated(device)
        # Before PyTorch 2.6, the fraction can be set but not read.
        fraction = getattr(cuda, "get_per_process_memory_fraction", lambda _: 1.0)(device)
        return max(0, min(free + cuda.memory_reserved(device), int(fraction * whole)) - used)

    def _moved(self, array: Array) -> Array:
        with self.current():
            return super()._moved(array)

    def _streams(self) -> tuple[Any, Any]:
        return torch.cuda.current_stream(self.device), torch.cuda.Stream(self.device)

    def _event_on(self, stream: Any) -> Any:
        return stream.record_event()

    def _pinned(self, array: np.ndarray) -> Any:
        return _as_tensor(array).pin_memory()

    def _copy(self, stream: Any, target: Array, pinned: Any) -> None:
        with torch.cuda.stream(stream):
            target.copy_(pinned, non_blocking=True)


def devices() -> list[str]:
    return ["cpu", *(f"cuda:{number}" for number in range(torch.cuda.device_count()))]


def on_device(device: Any) -> Backend:
    return holding(_probe(device))


def holding(array: Array) -> Backend:
    """A device without float64 can hold data too. It is refused once work is put on it."""
    kinds = {"cpu": TorchCpuBackend, "cuda": TorchCudaBackend}
    return kinds.get(array.device.type, TorchBackend)(array.device)


def _as_tensor(array: np.ndarray) -> Array:
    """Tensors can be neither read-only nor reversed."""
    return torch.from_numpy(np.require(array, requirements=["C", "W"]))


def _is_batched(array: Any) -> bool:
    """Each transform of `torch.func` wraps a tensor once. Say whether one of them is `vmap`."""
    while isinstance(array, torch.Tensor) and _functorch.is_functorch_wrapped_tensor(array):
        if _functorch.is_batchedtensor(array):
            return True
        array = _functorch.get_unwrapped(array)
    return False


def _is_differentiated(array: Array) -> bool:
    """Say whether reverse mode, forward mode or `torch.func` has to see what is done to it."""
    wrapped = _functorch.is_functorch_wrapped_tensor(array)
    return array.requires_grad or wrapped or forward_ad.unpack_dual(array).tangent is not None


def _probe(device: Any) -> Array:
    try:
        return torch.empty(0, dtype=torch.float64, device=device)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise refusal(
            Given("device", device),
            " cannot hold PyTorch float64 data, so pass another, such as ",
            Option("device", "cpu", text="device='cpu'"),
            f". PyTorch says: {error}",
        ) from error
