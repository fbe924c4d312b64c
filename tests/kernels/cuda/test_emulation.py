"""The emulation catches what it claims to catch, and follows the real CuPy."""

import warnings

import numpy as np
import pytest

from rankicc_xp._backends import backend_named
from rankicc_xp._kernels.cuda.launching import INTEGER, launch, source
from tests.backends.cupy_stand_in import StandInArray
from tests.kernels.cuda.tools import require


def offset(totals, outputs=(4, 32), n_replicates=32):
    """Launch a kernel that reads ``(4, 32)`` totals, and writes two such arrays."""
    arrays = [np.array([0, 4]), totals, np.zeros(outputs, np.int32), np.zeros((4, 32), np.int32)]
    shape = 1, 1, n_replicates
    launch(backend_named("cupy"), INTEGER, "offset", shape, 4, *map(StandInArray, arrays))


def test_a_warp_moves_each_sector_once(gpu):
    gpu.shuffle = None
    offset(np.ones((4, 32), np.int32))
    assert gpu.launches[0].moved == 32 + 3 * 4 * 32 * 4


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ([np.ones(127, np.int32)], "outside its buffer"),
        ([np.ones(128, np.int32), 127], "outside its buffer"),
        ([np.ones(128, np.int64)], "got int64"),
        ([np.ones(128, np.int32), 128, 2**38], "grid is too long"),
    ],
    ids=["load", "store", "type", "grid"],
)
def test_a_faulty_launch_is_caught(gpu, arguments, fault):
    with pytest.raises(AssertionError, match=fault):
        offset(*arguments)


def test_the_real_cupy_takes_our_kernels_and_knows_foreign_streams():
    require("cupy")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cupy

    kernel = cupy.RawKernel(source(), "draw", INTEGER.options)
    assert (kernel.name, kernel.options, kernel.backend) == ("draw", INTEGER.options, "nvrtc")
    assert "(self, grid, block, args" in cupy.RawKernel.__call__.__doc__

    class Foreign:
        def __cuda_stream__(self):
            return 0, 7

    assert cupy.cuda.Stream.from_external(Foreign()).ptr == 7
