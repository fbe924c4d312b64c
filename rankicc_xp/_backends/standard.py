"""Any library that follows the Array API standard and has no module here."""

import importlib
from dataclasses import dataclass
from functools import cache

import numpy as np
from array_api_compat import array_namespace

from rankicc_xp._backends.base import Backend, Segments
from rankicc_xp._messages import Given, Option, refusal
from rankicc_xp._typing import Array, Namespace


@dataclass(frozen=True)
class StandardBackend(Backend):
    """The standard has no scatter, so this sorts by segment and reads or sums each run."""

    module: str = ""

    name = "standard"

    @property
    def xp(self) -> Namespace:
        return importlib.import_module(self.module)

    def fault(self) -> str | None:
        """Try a small sample of what the core does, and say what went wrong, if anything."""
        try:
            values = self.as_real(self.from_host(np.array([[2.0, 1.0, 2.0**-40]])))
            _, order = self.sort_with_order(values)
            sums = self.segment_sum(self.cumulative_sum(values), Segments(order // 2, 2))
            found = self.to_host(self.write(None, sums, 0, 2)).tolist()
        except Exception as error:
            return _first_line(error)
        return None if found == [[6 + 2.0**-40, 2]] else "Its sums are rounded"

    def check(self) -> None:
        if fault := self.fault():
            raise refusal(
                Given("device", self.device),
                " cannot compute in float64 and int64, so pass another, or ",
                Option("backend", "numpy"),
                f". {self.module} says: {fault}.",
            )

    def to_host(self, array: Array) -> np.ndarray:
        try:
            return super().to_host(array)
        except (AttributeError, BufferError, RuntimeError, TypeError) as error:
            raise TypeError(
                f"This array of {self.module} cannot be read through DLPack "
                f"({_first_line(error)}). Convert it to a dense NumPy array first."
            ) from error

    def scatter(self, values: Array, segments: Segments) -> Array:
        xp = self.xp
        ids, order = self.sort_with_order(segments.ids)
        wanted = self.arange(segments.size)
        found = xp.clip(xp.searchsorted(ids, wanted), max=ids.shape[0] - 1)
        return xp.where(xp.take(ids, found) == wanted, xp.take(values, xp.take(order, found)), 0)

    def _add_at(self, values: Array, ids: Array, size: int) -> Array:
        ids, order = self.sort_with_order(ids)
        return self.sum_runs(self.xp.take(values, order, axis=1), Segments(ids, size))


def holding(array: Array) -> StandardBackend:
    return StandardBackend(getattr(array, "device", None), array_namespace(array).__name__)


@cache
def can_compute(module: str) -> bool:
    """Say whether a library does what the core needs, at least on its default device."""
    return StandardBackend(None, module).fault() is None


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
