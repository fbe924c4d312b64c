"""The compiled CPU sweep, on NumPy."""

from contextlib import contextmanager
from unittest import mock

from rankicc_xp._backends import HOST

SWEEP = "CpuSweep"
TOLERANCE = 1e-12
DECLINED = set()
RANDOM_CASES = 40


@contextmanager
def running():
    with mock.patch("rankicc_xp._kernels.cpu.SWEEP_FROM", 0):
        yield HOST
