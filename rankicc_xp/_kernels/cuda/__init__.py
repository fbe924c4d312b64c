"""The fused CUDA sweep, for CuPy's arrays and, through CuPy, for PyTorch's.

`sweep.cu` has the kernels, `walks` their view of the data, and `fused` their sequence.
`partitions` has the sequence for more rows than the device holds.
"""

from rankicc_xp._backends import Backend
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.model import Model
from rankicc_xp._kernels.cuda.fused import CudaSweep, prepare
from rankicc_xp._kernels.cuda.self_check import CheckedSweep, fault_on
from rankicc_xp._warning import Kind, warn


def plan(backend: Backend, model: Model, draws: Draws, evaluations: int) -> CudaSweep | None:
    """Take jobs of any size, since the sweep's sums are reproducible and the core's are not."""
    sweep = backend.run(prepare, model, draws)
    if sweep is None:
        return None
    if fault := fault_on(backend, sweep.variant):
        warn_of_fault(backend.place, fault)
        return None
    return CheckedSweep(*sweep)


def warn_of_fault(place: str, fault: str) -> None:
    warn(
        Kind.SLOW_FALLBACK,
        f"The CUDA sweep failed its self-check on {place}, so the slower Array API code computes "
        f"the replicates. {fault}",
    )
