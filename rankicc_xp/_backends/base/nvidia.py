"""What CuPy and PyTorch share on a CUDA device."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any, Self, TypeVar

import numpy as np

from rankicc_xp._backends.base import Backend
from rankicc_xp._backends.base.counters import uniform_from
from rankicc_xp._messages import Message, Option
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array, Namespace

T = TypeVar("T")

OLDER_CARDS = (
    "A card below compute capability 7.5, such as a V100, P100 or GTX 1080, needs "
    "rankicc-xp[cuda12], whatever CUDA version nvidia-smi reports."
)


class DeviceMemoryError(MemoryError):
    """A GPU ran out of memory in the middle of a job."""


def check_cupy_version(version: str) -> None:
    """The extras ask for this too, but CuPy is often installed without them."""
    if [int(part) for part in version.split(".")[:2]] < [14, 1]:
        raise ImportError(
            f"CuPy {version} returns a wrong sort when memory runs out, so 14.1 or later is needed"
        )


@dataclass(frozen=True)
class CudaBackend(Backend):
    fixed_order: bool = False

    def reproducible(self) -> Self:
        """The atomic additions of a scatter-add land in another order on each run."""
        return replace(self, fixed_order=True)

    def draw_uniform(self, seed: Any, start: int, size: int, length: int) -> Array:
        numbers = uniform_from(self, seed, start * length, size * length)
        return self.xp.reshape(numbers, (size, length))

    def memory_budget(self) -> int:
        return self.free_memory() // 2

    @contextmanager
    def current(self) -> Iterator[None]:
        """Also put a plain `MemoryError` in place of the library's own."""
        try:
            yield
        except Exception as error:
            foreign = not type(error).__module__.startswith(("rankicc_xp", "numpy"))
            if not (foreign and self.is_out_of_memory(error)):
                raise
            detail = str(error).partition("\n")[0].rstrip(".")
            raise DeviceMemoryError(
                Message(
                    f"The job needs more memory than the {self.free_memory() / 1e6:,.1f} MB still "
                    f"free on {self.place} ({detail}). Free some of it, or pass ",
                    Option("backend", "numpy"),
                    ".",
                )
            ) from None

    def run(self, function: Callable[..., T], *arguments: Any) -> T:
        with self.current():
            return function(self, *arguments)

    def prefetched(self, trees: Iterable[Any]) -> Iterator[Any]:
        """Copy from pinned memory on a second stream, while the last tree is being computed on.

        The targets belong to the stream that computes, so a copy first waits for what is queued
        there, which may still read the memory that the pool has just handed out again.
        """
        computing, copying = self._streams()
        sent: deque[tuple[Any, Any, Any]] = deque()

        def send(tree: Any) -> None:
            staged = map_arrays(self._pinned, tree)
            placed = map_arrays(self._empty_like, staged)
            copying.wait_event(self._event_on(computing))
            map_arrays(partial(self._copy, copying), placed, staged)
            sent.append((self._event_on(copying), staged, placed))

        def receive() -> Any:
            sent[0][0].synchronize()
            return sent.popleft()[-1]

        try:
            for tree in trees:
                send(tree)
                if len(sent) > 1:
                    yield receive()
            if sent:
                yield receive()
        finally:
            copying.synchronize()

    def _streams(self) -> tuple[Any, Any]:
        """Return the current stream, and a new one that does not wait for it."""
        raise NotImplementedError

    def _event_on(self, stream: Any) -> Any:
        raise NotImplementedError

    def _pinned(self, array: np.ndarray) -> Any:
        """Copy to page-locked memory, from which alone a transfer is asynchronous."""
        raise NotImplementedError

    def _empty_like(self, pinned: Any) -> Array:
        return self.xp.empty(pinned.shape, dtype=pinned.dtype, device=self.device)

    def _copy(self, stream: Any, target: Array, pinned: Any) -> None:
        raise NotImplementedError

    def launch(self, kernel: Any, grid: tuple[int, int], threads: int, *arguments: Any) -> None:
        """Queue a `cupy.RawKernel`. It sees each array as a pointer to its entries in C order."""
        raise NotImplementedError


def amended(xp: Namespace, **functions: Callable[..., Array]) -> Namespace:
    """Copy a namespace, with these functions in place of its own."""
    copy = ModuleType(xp.__name__)
    vars(copy).update(vars(xp), **functions)
    return copy


def or_lazily(
    function: Callable[..., Array], in_numpy: Callable[..., Array]
) -> Callable[..., Array]:
    """Leave a call to an argument that is a lazy expression, as NumPy's own function would."""

    def apply(*arguments: Any, **options: Any) -> Array:
        for argument in arguments:
            if getattr(argument, "__array_ufunc__", True) is None:
                return argument.__array_function__(in_numpy, (), arguments, options)
        return function(*arguments, **options)

    return apply


def row_by_row(
    xp: Namespace, function: Callable[..., Array], pays: Callable[[int, int], bool]
) -> Callable[..., Array]:
    """Make `function` take each row alone, if it works on the last axis and ``pays(rows, length)``.

    Many of the GPU's routines have a fast form for one-dimensional arrays only.
    """

    def apply(array: Array, /, **options: Any) -> Array:
        if array.ndim < 2 or options.get("axis") != -1 or 0 in array.shape:
            return function(array, **options)
        *outer, length = array.shape
        if not pays(n_rows := math.prod(outer), length):
            return function(array, **options)
        rows = xp.reshape(array, (n_rows, length))
        parts = [function(rows[index, :], **options) for index in range(n_rows)]
        joined = xp.stack(parts) if n_rows > 1 else parts[0]
        return xp.reshape(joined, (*outer, *parts[0].shape))

    return apply


def few_and_long(rows: int, length: int) -> bool:
    """Say whether one block of threads for each row would leave most of the GPU idle."""
    return rows == 1 or length >= rows * 2**15
