"""Counts that are drawn where the partitions are read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._core.draws import Draws


@dataclass(frozen=True)
class Undrawn:
    """A block of counts. The caller draws it only to read it as an array."""

    backend: Backend
    draws: Draws
    start: int
    size: int

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        block = self.draws.block(self.backend, self.start, self.size)
        return np.asarray(np.moveaxis(block, 0, -1), dtype)
