"""Measure the speed and memory targets. The exit status is 1 if any is missed."""

import argparse
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks import (
    adjusted,
    agreement,
    bootstrap,
    cuda,
    estimate,
    files,
    memory,
    on_jax,
    on_workers,
    scaling,
)
from benchmarks.sparse import speed

DOCS = Path(__file__).parents[1] / "docs"
ON_CPU = {
    "estimate": estimate.estimates,
    "shapes": estimate.shapes,
    "pingouin": estimate.pingouin,
    "bootstrap": bootstrap.on_numpy,
    "long": bootstrap.long,
    "core": bootstrap.without_sweep,
    "iterative": bootstrap.iterative_weights,
    "variants": bootstrap.variants,
    "adjusted": adjusted.figures,
    "jax": on_jax.figures,
    "cuda": cuda.counted,
    "huge": memory.huge,
    "dask": on_workers.figures,
    "growth": memory.growth,
    "agreement": agreement.figures,
    "auto": speed.figures,
    "files": files.figures,
    "import": estimate.importing,
}
GROUPS = ON_CPU | {"gpu": bootstrap.on_gpus, "gpu-sweep": cuda.against_core}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "groups", nargs="*", help=f"{', '.join(GROUPS)}; default: all but the GPU's"
    )
    parser.add_argument("--save", action="store_true", help="rewrite the manual's table and plot")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"no group is called {', '.join(sorted(unknown))}")
    if options.save and options.groups:
        parser.error("--save takes no groups, since the manual shows one whole run")

    lines = [_machine(), "", "| work | measured | target | detail |", "|---|---|---|---|"]
    print(*lines, sep="\n")
    all_met = True
    for name in options.groups or ON_CPU:
        for figure in GROUPS[name]():
            lines.append(figure.as_row())
            print(lines[-1], flush=True)
            all_met &= figure.met
    if options.save:
        page, marks = DOCS / "performance.md", r"(?s)(?<=<!-- measured -->\n).*(?=<!-- end -->)"
        page.write_text(re.sub(marks, "\n".join([*lines, "", ""]), page.read_text()))
        scaling.draw(DOCS / "figures/scaling.png")
    return 0 if all_met else 1


def _machine() -> str:
    import psutil

    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "jax"))
    return (
        f"Measured on {os.cpu_count()} cores ({named[1] if named else platform.processor()}) with "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}."
    )


if __name__ == "__main__":
    sys.exit(main())
