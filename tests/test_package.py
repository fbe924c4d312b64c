"""The package as a whole: what is public, what an import loads, and how the layers depend."""

import ast
import dataclasses
import graphlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import rankicc_xp as rx
from rankicc_xp._cli import main

PACKAGE = Path(rx.__file__).parent
LAYERS = [
    {"__main__", "_cli"},
    {"_files"},
    {
        "__init__",
        "_agreement",
        "_icc",
        "_bootstrap",
        "_permutation",
        "_soft",
        "_compare",
        "_overall",
        "_threshold",
        "_rank_sum",
        "_spearman",
        "plot",
        "design",
        "simulate",
        "datasets",
    },
    {"_results"},
    {"_inputs"},
    {"_checks"},
    {"_statistics"},
    {"_inference"},
    {"_kernels"},
    {"_core"},
    {"_execution"},
    {"_backends"},
    {"_typing", "_trees", "_messages", "_warning"},
]


def public_lines(module):
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(thing):
            yield from public_lines(thing)
        elif inspect.isfunction(thing):
            yield f"{path}{bare_signature(thing)}"
        else:
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            names = [*(field.name for field in fields), *getattr(thing, "_fields", ())]
            names += [
                name for name, member in inspect.getmembers(thing) if type(member) is property
            ]
            yield f"{path}: {', '.join(name for name in names if name[0] != '_')}".strip()
            for method, function in inspect.getmembers(thing, inspect.isfunction):
                if method[0] != "_":
                    yield f"{path}.{method}{bare_signature(function)}"


def bare_signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([part.replace(annotation=part.empty) for part in parameters])


def flag_lines(capsys):
    analyses = "estimate", "agreement", "rank-sum", "spearman"
    for command in (*analyses, "plan", "reliability-study", "check"):
        assert main([command, "--help"]) == 0
        flags = re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", capsys.readouterr().out)
        yield f"rankicc {command}: {' '.join(sorted(flags))}"


def test_the_public_names_signatures_and_flags_are_as_promised(capsys):
    """A line of the file may gain a keyword, a field or a flag. Any other change breaks users."""
    promised = (Path(__file__).parent / "data/public-interface.txt").read_text().splitlines()
    assert [*public_lines(rx), *flag_lines(capsys)] == promised


def test_no_other_module_looks_public():
    paths = (path.relative_to(PACKAGE).with_suffix("") for path in PACKAGE.rglob("*.py"))
    modules = {path.as_posix().removesuffix("/__init__") for path in paths}
    public = {name for name in modules if "/_" not in f"/{name}"}
    assert public == {"datasets", "design", "plot", "simulate"}


@pytest.mark.parametrize(
    "work",
    ["pass", "rx.bootstrap([1, 2, 4, 3, 5, 7, 6, 8], [0, 0, 1, 1, 2, 2, 3, 3], n_resamples=999)"],
    ids=["import", "small bootstrap"],
)
def test_nothing_heavy_is_loaded(work):
    code = f"import sys, rankicc_xp as rx; {work}; print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    loaded = {name.partition(".")[0] for name in printed.decode().split()}
    assert "rankicc_xp" in loaded
    heavy = "jax numba polars pandas scipy torch cupy matplotlib rich narwhals dask"
    assert not loaded & set(heavy.split())


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which hides its layer"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down_the_layers():
    depth = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    for path in PACKAGE.rglob("*.py"):
        own = depth[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for name in imports_of(path):
            package, part, *_ = f"{name}.__init__".split(".")
            if package == "rankicc_xp":
                assert depth.get(part, depth["__init__"]) >= own, f"{path} imports {name}"


def test_no_modules_import_each_other():
    """Imports inside functions count too. The error lists the modules of the cycle."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports_of(path)}
        for module, path in paths.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("rankicc_xp._core.estimator") < order.index("rankicc_xp")


def test_the_core_names_no_array_library():
    """Nor does it reach one through a backend's own module, or through `importlib`."""
    used = {name for path in (PACKAGE / "_core").rglob("*.py") for name in imports_of(path)}
    allowed = sys.stdlib_module_names - {"importlib"}
    assert {name.split(".")[0] for name in used} - allowed == {"rankicc_xp"}
    assert not [
        name for name in used if re.match(r"rankicc_xp._backends.(numpy|jax|cupy|torch)", name)
    ]
