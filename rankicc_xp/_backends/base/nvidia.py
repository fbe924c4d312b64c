"""What CuPy and PyTorch share on a CUDA device."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Self

from rankicc_xp._backends.base import Backend
from rankicc_xp._backends.base.counters import uniform_from
from rankicc_xp._typing import Array, Namespace

OLDER_CARDS = (
    "A card below compute capability 7.5, such as a V100, P100 or GTX 1080, needs "
    "rankicc-xp[cuda12], whatever CUDA version nvidia-smi reports."
)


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

    def launch(self, kernel: Any, grid: tuple[int, int], threads: int, *arguments: Any) -> None:
        """Queue a `cupy.RawKernel`. It sees each array as a pointer to its entries in C order."""
        raise NotImplementedError


def amended(xp: Namespace, **functions: Callable[..., Array]) -> Namespace:
    """Copy a namespace, with these functions in place of its own."""
    copy = ModuleType(xp.__name__)
    vars(copy).update(vars(xp), **functions)
    return copy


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
