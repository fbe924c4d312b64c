"""NumPy in the calling process, while the rows lie on Dask's workers."""

from rankicc_xp._backends.numpy import NumpyBackend


class DaskBackend(NumpyBackend):
    """It holds arrays of units alone. The workers do the rest, so it starts no threads."""

    accelerator = "dask"

    def memory_budget(self) -> int:
        """Take one outcome at a time, and in the core one replicate."""
        return 0
