"""The CUDA sweep: on the GPU under ``nox -s gpu``, and otherwise built for the CPU."""

import os
from contextlib import contextmanager, nullcontext

from rankicc_xp._backends import backend_named
from tests.kernels.cuda.emulation import emulated
from tests.kernels.cuda.tools import require

SWEEP = "CheckedSweep"
TOLERANCE = 1e-10
DECLINED = set()
RANDOM_CASES = 40


@contextmanager
def running():
    on_gpu = os.environ.get("RANKICC_TEST_GPU")
    if not on_gpu:
        require("cupy", "ziglang")
    with nullcontext() if on_gpu else emulated():
        yield backend_named("cupy")
