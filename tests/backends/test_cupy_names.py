"""Every call that we make of CuPy, held against the real package. None of them is run."""

import ast
import inspect
import pkgutil
from pathlib import Path

import numpy as np
import pytest

import rankicc_xp as rx

PACKAGE = Path(rx.__file__).parent


def uses(root, paths):
    """Return each dotted name from `root` on, with the call of it if there is one."""
    found = []
    for path in paths:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
        for node in nodes:
            if isinstance(node, ast.Attribute):
                name = ast.unparse(node).removeprefix("backend.").removeprefix("self.")
                if name.startswith(f"{root}.") and name.replace(".", "").isidentifier():
                    found.append((name.removeprefix(f"{root}."), calls.get(node)))
    return found


def assert_all_exist(module, found):
    for name, call in found:
        target = pkgutil.resolve_name(f"{module}:{name}")
        # Compiled functions show no signature.
        if call is not None and inspect.isfunction(target):
            keywords = {keyword.arg: None for keyword in call.keywords}
            inspect.signature(target).bind(*call.args, **keywords)


def test_the_adapters_calls_exist(real_cupy):
    found = uses("cupy", (PACKAGE / "_backends" / "cupy").glob("*.py"))
    assert {"add.at", "ascontiguousarray", "cuda.Device"} <= {name for name, _ in found}
    assert_all_exist("cupy", found)


def test_the_array_api_calls_of_the_whole_package_exist(real_cupy):
    found = uses("xp", PACKAGE.rglob("*.py"))
    assert {"argsort", "searchsorted", "cumulative_sum"} <= {name for name, _ in found}
    assert_all_exist("array_api_compat.cupy", found)


def test_the_methods_that_the_adapter_calls_exist(real_cupy):
    import cupyx.scipy.special

    cupy = real_cupy
    assert {"__enter__", "id", "mem_info", "synchronize"} <= set(dir(cupy.cuda.Device))
    assert callable(cupy.get_default_memory_pool().free_bytes)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    # Compiled functions give their signature on the first line of their documentation.
    assert "at(self, a, indices, b=None)" in cupy.add.at.__doc__
    for function in (cupyx.scipy.special.ndtr, cupyx.scipy.special.ndtri):
        assert "d->d" in function.types


def test_without_a_driver_the_backend_says_so_in_one_sentence(real_cupy):
    try:
        real_cupy.cuda.runtime.getDeviceCount()
    except real_cupy.cuda.runtime.CUDARuntimeError:
        with pytest.raises(RuntimeError, match=r"^[^.\n]*no CUDA driver or GPU\.$"):
            rx.rank_icc(np.arange(4), [0, 0, 1, 1], backend="cupy")
    else:
        pytest.skip("this machine has a CUDA driver")
