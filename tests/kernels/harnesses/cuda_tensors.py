"""The CUDA sweep on PyTorch: on the GPU under ``nox -s gpu``, and otherwise on CPU tensors."""

import os
from contextlib import contextmanager, nullcontext

import pytest

from rankicc_xp._backends import backend_named
from tests.kernels.cuda.emulation import tensors_as_cuda
from tests.kernels.harnesses import cuda

SWEEP, TOLERANCE, DECLINED = cuda.SWEEP, cuda.TOLERANCE, cuda.DECLINED
RANDOM_CASES = 0


@contextmanager
def running():
    pytest.importorskip("torch")
    with cuda.running(), nullcontext() if os.environ.get("RANKICC_TEST_GPU") else tensors_as_cuda():
        yield backend_named("torch", "cuda")
