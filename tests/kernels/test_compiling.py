"""Whatever is wrong with numba or its disk cache, the answer is right."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from rankicc_xp._kernels.cpu import compiling, counting, fallback, passes, permutation_passes

PACKAGE = Path(rx.__file__).parent
DATA, FEW = (np.sin(np.arange(60)), np.arange(60) // 3), {"n_resamples": 20, "rng": 1}
CALLS = {
    "bootstrap": lambda: rx.bootstrap(*DATA, **FEW).bootstrap_distribution,
    "iterative": lambda: rx.bootstrap(*DATA, weights="ess", **FEW).bootstrap_distribution,
    "permutation": lambda: rx.permutation_test(*DATA, **FEW).null_distribution,
}


def run(code, folder, **settings):
    path = os.pathsep.join([str(folder), str(PACKAGE.parent)])
    settings |= {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": path}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, env=os.environ | settings, text=True, cwd=folder)


def test_a_change_to_an_inlined_file_is_compiled(tmp_path):
    kernels = Path(shutil.copytree(PACKAGE, tmp_path / PACKAGE.name), "_kernels/cpu")
    header = "from rankicc_xp._kernels.cpu.compiling import compiled, inlined\n"
    outer = "from .inner import number\n@compiled\ndef outer(): return number()"
    (kernels / "outer.py").write_text(header + outer)
    for number in "12":
        (kernels / "inner.py").write_text(f"{header}@inlined\ndef number(): return {number}")
        code = "from rankicc_xp._kernels.cpu.outer import outer; print(outer())"
        assert run(code, tmp_path).strip() == number
        assert len(list(tmp_path.glob("cache/*/*.nbc"))) == int(number)


def test_the_cache_key_covers_every_module_that_a_kernel_imports():
    kernels = [path for path in PACKAGE.rglob("*.py") if "cpu.compiling" in path.read_text("utf-8")]
    nodes = [node for path in kernels for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    used = {node.module.replace(".", "/") for node in nodes if isinstance(node, ast.ImportFrom)}
    folders = {name.rpartition("/")[0] for name in used if name.startswith("rankicc_xp")}
    assert {"rankicc_xp/_kernels/cpu"} < folders <= {f"rankicc_xp/{s}" for s in compiling.SOURCES}


@pytest.mark.parametrize(
    ("spoil", "settings", "n_warnings"),
    [
        ("", {"NUMBA_DISABLE_JIT": "1"}, 0),
        ("sys.modules['numba'] = None", {}, 1),
        ("import numba.extending; del numba.extending.intrinsic", {}, 1),
    ],
    ids=["switched off", "does not import", "lacks a name"],
)
def test_a_large_job_is_right_without_numba(tmp_path, spoil, settings, n_warnings):
    code = f"""if True:
        import sys, warnings, numpy as np, rankicc_xp as rx
        from rankicc_xp._kernels import cpu
        cpu.SWEEP_FROM = 0
        {spoil}
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = rx.bootstrap(np.sin(np.arange(60)), np.arange(60) // 3, **{FEW})
        print(sum("numba" in str(one.message) for one in caught), *result.bootstrap_distribution)
    """
    warned, *found = map(float, run(code, tmp_path, **settings).split())
    assert warned == n_warnings
    assert_allclose(found, CALLS["bootstrap"](), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("module", "kernel", "call"),
    [
        (counting, "_count_all", "bootstrap"),
        (passes, "sweep_all", "bootstrap"),
        (passes, "sweep_all", "iterative"),
        (permutation_passes, "shuffle_all", "permutation"),
        (permutation_passes, "score_all", "permutation"),
        (permutation_passes, "pair_all", "permutation"),
    ],
)
def test_the_core_takes_over_from_a_kernel_that_does_not_compile(request, module, kernel, call):
    def untypable(*arguments):
        return object()

    expected = CALLS[call]()
    request.getfixturevalue("sweep_always")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, kernel, compiling.compiled(untypable))
        patch.setattr(fallback, "_failed", False)
        with pytest.warns(rx.RankICCWarning, match="numba could not compile.*TypingError"):
            assert_allclose(CALLS[call](), expected, rtol=0, atol=1e-12)
        assert_allclose(CALLS[call](), expected, rtol=0, atol=1e-12)  # with no second warning


class TestCache:
    """A tiny function stands in for the sweep, which takes seconds to compile."""

    @pytest.fixture
    def kernel(self, tmp_path, monkeypatch):
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
        monkeypatch.syspath_prepend(tmp_path)
        (tmp_path / "doubling.py").write_text("def double(x):\n    return 2 * x\n")
        yield lambda: compiling.compiled(__import__("doubling").double)
        del sys.modules["doubling"]

    def test_a_full_quota_leaves_no_entry_for_a_file_that_was_not_written(self, kernel):
        resource = pytest.importorskip("resource")
        kernel()(0.5)  # Leaves a file of other code, under the name that the next one gets.
        kernel().__wrapped__.recompile()
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        for room in (0, 2000):  # For nothing, or for the index alone.
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
            try:
                result = kernel()(2**60 + 1)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            assert result == 2**61 + 2
        assert kernel()(2**60 + 1) == 2**61 + 2

    @pytest.mark.parametrize("name", ["", ".load_overload", ".save_overload"])
    def test_numbas_private_cache_classes_may_go(self, kernel, monkeypatch, name):
        if name:
            monkeypatch.setattr(f"numba.core.caching.FunctionCache{name}", None)
        else:
            monkeypatch.delattr("numba.core.caching.FunctionCache")
            monkeypatch.delitem(sys.modules, "rankicc_xp._kernels.cpu.disk_cache")
        assert [kernel()(3), kernel()(4)] == [6, 8]


DAMAGE_AND_RUN = """
import pathlib
from rankicc_xp._kernels.cpu.compiling import compiled
from doubling import double

def count_compilations():
    kernel = compiled(double)
    assert [kernel(2**60 + 1), kernel(0.25)] == [2**61 + 2, 0.5]
    return kernel.__wrapped__.stats.cache_misses.total()

count_compilations()
first, second, index = sorted(pathlib.Path("cache").rglob("*.nb?"))
for path, n_lost in (first, 1), (index, 2):
    good = path.read_bytes()
    zeroed = [
        good[:at] + bytes(len(good[at : at + 4096])) + good[at + 4096 :]
        for at in range(0, len(good), 4096)
    ]
    one_bit = good[:-99] + bytes([good[-99] ^ 1]) + good[-98:]
    without_checksum = good[:-32]
    for bad in *zeroed, one_bit, without_checksum, good[:500], b"", second.read_bytes():
        path.write_bytes(bad)
        print(count_compilations() == n_lost, count_compilations() == 0)
"""


def test_a_damaged_cache_file_is_compiled_again_and_replaced(tmp_path):
    """In a process of its own, since damaged machine code would crash it."""
    (tmp_path / "doubling.py").write_text("def double(x):\n    return 2 * x\n")
    verdicts = run(DAMAGE_AND_RUN, tmp_path).splitlines()
    assert len(verdicts) > 12
    assert set(verdicts) == {"True True"}
