"""The public functions on real CuPy, whose kernels are compiled and recorded but not run.

NVRTC compiles those of the first bootstrap here, and all the others in ``nox -s cupy-compile``.
"""

import pytest

from tests.backends.cupy_calls import replayed
from tests.kernels.cuda.tools import require


@pytest.fixture(scope="module")
def report():
    require("cupy", "ziglang")
    pytest.importorskip("cuda.bindings.nvrtc")
    return replayed("--nvrtc", "1")


def test_real_cupy_agrees_with_the_stand_in_and_compiles_little(report):
    """One test, so that parallel runs replay once."""
    assert {name: found["faults"] for name, found in report.items() if found["faults"]} == {}
    assert min(found["calls"] for found in report.values()) > 100

    kernels = [kernel for found in report.values() for kernel in found["kernels"]]
    assert [kernel for kernel in kernels if kernel.startswith("cupy_cub_")] == []
    assert report["bootstrap"]["kernels"].count("draw") == 1  # One variant of the sweep.
    assert len(report["bootstrap"]["kernels"]) <= 100
    assert report["bootstrap"]["seconds"] > 0

    # One sort of the data, and one for each of three permutations.
    assert report["permutation"]["sorts"] <= 4
