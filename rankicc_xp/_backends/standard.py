"""Any library that follows the Array API standard and has no module here."""

import importlib
from dataclasses import dataclass

from rankicc_xp._backends.base import Backend, Segments
from rankicc_xp._typing import Array, Namespace


@dataclass(frozen=True)
class StandardBackend(Backend):
    """The standard has no scatter, so this sorts by segment and reads or sums each run."""

    module: str = ""

    name = "standard"

    @property
    def xp(self) -> Namespace:
        return importlib.import_module(self.module)

    def scatter(self, values: Array, segments: Segments) -> Array:
        xp = self.xp
        ids, order = self.sort_with_order(segments.ids)
        wanted = self.arange(segments.size)
        found = xp.clip(xp.searchsorted(ids, wanted), max=ids.shape[0] - 1)
        return xp.where(xp.take(ids, found) == wanted, xp.take(values, xp.take(order, found)), 0)

    def _add_at(self, values: Array, ids: Array, size: int) -> Array:
        ids, order = self.sort_with_order(ids)
        return self.sum_runs(self.xp.take(values, order, axis=1), Segments(ids, size))
