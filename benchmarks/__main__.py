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
    outcomes,
    scaling,
)
from benchmarks.sparse import speed
from benchmarks.two_variables import speed as two_variables

DOCS = Path(__file__).parents[1] / "docs"
HEADER = ["| work | measured | target | detail |", "|---|---|---|---|"]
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
    "outcomes": outcomes.figures,
    "jax": on_jax.figures,
    "cuda": cuda.counted,
    "huge": memory.huge,
    "dask": on_workers.figures,
    "scheduler": on_workers.scheduler_figures,
    "growth": memory.growth,
    "agreement": agreement.figures,
    "two-variables": two_variables.figures,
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

    print(_machine(), "", *HEADER, sep="\n")
    rows, all_met = [], True
    for name in options.groups or ON_CPU:
        for figure in GROUPS[name]():
            rows.append(figure.as_row())
            print(rows[-1], flush=True)
            all_met &= figure.met
    if options.save:
        _save(rows, whole=not options.groups)
    return 0 if all_met else 1


def _save(rows: list[str], *, whole: bool) -> None:
    """Replace the manual's table and plot, or just the rows that were measured again."""
    page = DOCS / "performance.md"
    text = page.read_text()
    if whole:
        marks = r"(?s)(?<=<!-- measured -->\n).*(?=<!-- end -->)"
        page.write_text(re.sub(marks, "\n".join([_machine(), "", *HEADER, *rows, "", ""]), text))
        scaling.draw(DOCS / "figures/scaling.png")
        return
    if _machine() not in text:
        sys.exit("The manual's table is from another machine or other versions. Run every group.")
    for row in rows:
        work, _, unit = re.match(r"(.*?\*\*)(.*?)(\*\*.*?\|)", row).groups()
        text, count = re.subn(f"{re.escape(work)}[^*]*{re.escape(unit)}.*", row, text)
        if count != 1:
            sys.exit(f"The manual's table has no one place for this row. Run every group.\n{row}")
    page.write_text(text)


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
