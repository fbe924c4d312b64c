"""NumPy in the calling process, while the rows lie on Dask's workers."""

import numpy as np

from rankicc_xp._backends.numpy import NumpyBackend
from rankicc_xp._typing import Array


class DaskBackend(NumpyBackend):
    """It holds arrays of units alone. The workers do the rest, so it starts no threads."""

    accelerator = "dask"

    def as_real(self, array: Array) -> Array:
        """Also take the sweep's counts, which become an array only when they are read."""
        return np.asarray(array, self.real)

    def memory_budget(self) -> int:
        """Take one outcome at a time, and in the core one replicate."""
        return 0
