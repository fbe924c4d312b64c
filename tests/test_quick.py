"""The quick session skips a whole module only if all its tests need the absent library."""

import ast
from functools import cache
from pathlib import Path

import pytest

from tests.quick import OPTIONAL

ROOT = Path(__file__).parents[1]
# The modules that test a library itself. Any other imports it inside the tests that use it.
WHOLLY_ABOUT = {
    "jax": ["test_jax_*.py", "test_traced.py"],
    "torch": ["test_torch_*.py"],
    "cupy": ["test_cupy_*.py"],
    "dask": ["test_on_cluster.py", "test_on_workers.py"],
    "distributed": ["test_on_cluster.py"],
    "xarray": ["test_xarray.py"],
    "matplotlib": ["test_plot.py"],
}


def imported_on_loading(node):
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("importorskip"):
        yield ast.literal_eval(node.args[0])
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    elif not isinstance(node, ast.FunctionDef | ast.Lambda):
        for child in ast.iter_child_nodes(node):
            yield from imported_on_loading(child)


@cache
def imports_of(path):
    return set(imported_on_loading(ast.parse(path.read_text(encoding="utf-8"))))


def libraries_needed(path, root=ROOT):
    """Name the optional libraries that loading a module loads, also through tests and studies."""
    needed, paths = set(), [path]
    for one in paths:
        for name in imports_of(one):
            parts = name.split(".")
            needed |= OPTIONAL & set(parts[:3] if parts[1:2] == ["_backends"] else parts[:1])
            if parts[0] in ("tests", "benchmarks"):
                base = root.joinpath(*parts)
                files = [base.with_suffix(".py"), base / "__init__.py"]
                paths += [file for file in files if file.exists() and file not in paths]
    return needed


def test_no_module_needs_a_library_for_only_some_of_its_tests():
    needless = [
        (path.relative_to(ROOT).as_posix(), library)
        for path in [*ROOT.glob("tests/**/test_*.py"), *ROOT.glob("tests/**/conftest.py")]
        for library in libraries_needed(path)
        if not any(map(path.match, WHOLLY_ABOUT.get(library, ())))
    ]
    assert needless == []


@pytest.mark.parametrize(
    ("source", "needed"),
    [
        ("from matplotlib.figure import Figure", {"matplotlib"}),
        ("class Test:\n    jax = pytest.importorskip('jax')", {"jax"}),
        ("from rankicc_xp._backends.jax import running", {"jax"}),
        ("from tests import helper", {"xarray"}),
        ("def test():\n    import torch", set()),
    ],
)
def test_each_way_to_need_a_library_is_found(source, needed, tmp_path):
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests/helper.py").write_text("import xarray as xr")
    (path := tmp_path / "test_some.py").write_text(source)
    assert libraries_needed(path, tmp_path) == needed
