"""The public functions on real CuPy, whose kernels are compiled and recorded but not run.

NVRTC compiles those of the first bootstrap here, and all the others in ``nox -s cupy-compile``.
"""

import pytest

from tests.backends.cupy_calls import ROWS, calls, replayed
from tests.kernels.cuda.tools import require

# The manual says that these copy columns to the host.
COPYING = {"compare", "covariates", "spearman, few clusters", "rank sum, few clusters"}


def test_real_cupy_agrees_with_the_stand_in_and_compiles_little():
    """It is one test, so that a parallel run replays once."""
    require("cupy", "ziglang")
    pytest.importorskip("cuda.bindings.nvrtc")
    report = replayed("--nvrtc", "1", *calls(), "faulty")

    one_block, refused = report.pop("faulty")["faults"]
    assert "in one block of threads" in one_block
    assert "sqrt raises TypeError" in refused
    assert {name: found["faults"] for name, found in report.items() if found["faults"]} == {}
    assert min(found["calls"] for found in report.values()) > 100

    kernels = [kernel for found in report.values() for kernel in found["kernels"]]
    assert [kernel for kernel in kernels if kernel.startswith("cupy_cub_")] == []
    assert report["bootstrap"]["kernels"].count("draw") == 1  # One variant of the sweep.
    assert len(report["bootstrap"]["kernels"]) <= 100
    assert report["bootstrap"]["seconds"] > 0

    copied = {name: found["largest copy to the host"] for name, found in report.items()}
    assert {name for name, size in copied.items() if size >= ROWS} == COPYING

    # One sort of the data, and one for each of three permutations.
    assert report["permutation"]["sorts"] <= 4
