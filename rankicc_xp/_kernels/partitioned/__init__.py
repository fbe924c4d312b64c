"""The CPU's and the GPU's sweep, for rows that are read a partition at a time.

One pass weighs the buckets, which tells each cell where its ranks start. A second adds each row's
score to its unit. The counts are drawn, and the units' sums paired, where the partitions are read.
So a block costs Dask's scheduler a small graph and its results.
"""

from rankicc_xp._backends import Backend
from rankicc_xp._backends.partitioned import PartitionedBackend
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.model import Model
from rankicc_xp._kernels.interface import Sweep
from rankicc_xp._kernels.partitioned import on_cpu, on_gpu


def plan(backend: Backend, model: Model, draws: Draws, evaluations: int) -> Sweep | None:
    """Any job is long enough to repay the compiling."""
    assert isinstance(backend, PartitionedBackend)
    return (on_cpu if backend.room is None else on_gpu).plan(backend, model, draws)
