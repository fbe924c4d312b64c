"""Making arrays on one device, and moving them there and back."""

import importlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array, Namespace


@dataclass(frozen=True)
class Storage:
    device: Any = None

    name: ClassVar[str]
    # True where the shapes of arrays may not depend on their values.
    static_shapes: ClassVar[bool] = False

    @property
    def xp(self) -> Namespace:
        return importlib.import_module(f"array_api_compat.{self.name}")

    @property
    def real(self) -> Any:
        """The dtype that sums are accumulated in."""
        return self.xp.float64

    @property
    def integer(self) -> Any:
        return self.xp.int64

    @property
    def place(self) -> Any:
        """The device that the data are tied to, or None if they would follow other data."""
        return self.device

    def as_real(self, array: Array) -> Array:
        return self.xp.astype(array, self.real, copy=False)

    def as_integer(self, array: Array) -> Array:
        return self.xp.astype(array, self.integer, copy=False)

    def as_comparable(self, array: Array) -> Array:
        """Return numbers that compare as these do, and that the device compares exactly."""
        return array

    def arange(self, stop: int) -> Array:
        return self.xp.arange(stop, dtype=self.integer, device=self.device)

    def full(self, shape: tuple[int, ...], value: float, dtype: Any = None) -> Array:
        dtype = self.real if dtype is None else dtype
        return self.xp.full(shape, value, dtype=dtype, device=self.device)

    def holds(self, dtype: np.dtype) -> bool:
        """Say whether host data of this dtype keep their order and identity on the device."""
        return dtype in (np.float32, np.float64, np.uint8) or dtype.kind in "ib"

    def from_host(self, array: np.ndarray) -> Array:
        return self.xp.asarray(array, device=self.device)

    def adopt(self, array: Array) -> Array:
        """Put an array of this library on this device."""
        return self.xp.asarray(array, device=self.device)

    def adopt_differentiable(self, array: Array) -> Array:
        """Do `adopt`, but keep the array in its library's graph of gradients."""
        return self.adopt(array)

    def prefetched(self, trees: Iterable[Any]) -> Iterator[Any]:
        """Yield each nested tuple of host arrays on this device, in turn."""
        return (map_arrays(self.from_host, tree) for tree in trees)

    def to_host(self, array: Array) -> np.ndarray:
        return np.from_dlpack(array, device="cpu")

    def all_to_host(self, tree: Any) -> Any:
        """View the arrays in nested tuples as NumPy's. Those of a 32-bit backend are widened."""
        views: dict[int, np.ndarray] = {}  # An array that is shared stays so.

        def view(array: Array) -> np.ndarray:
            if id(array) not in views:
                views[id(array)] = widened(array)
            return views[id(array)]

        def widened(array: Array) -> np.ndarray:
            host = self.to_host(array)
            if array.dtype == self.real:
                return host.astype(np.float64, copy=False)
            return host.astype(np.int64, copy=False) if array.dtype == self.integer else host

        return map_arrays(view, tree)

    def as_result(self, array: Array) -> Array:
        return array

    def register_result(self, kind: type) -> None:
        """Let the library's transformations see into a result class."""
