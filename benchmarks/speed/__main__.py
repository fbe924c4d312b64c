"""Measure the speed and memory targets. The exit status is 1 if any is missed."""

import argparse
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.speed import (
    adjusted,
    agreement,
    bootstrap,
    cuda,
    device_memory,
    estimate,
    files,
    first_call,
    intervals,
    memory,
    on_jax,
    on_workers,
    outcomes,
    rank_sum,
    scaling,
    shortcuts,
    spearman,
    waiting,
)

DOCS = Path(__file__).parents[2] / "docs"
RESULTS = Path(__file__).with_name("results.md")
HEADER = ["| work | measured | target | detail |", "|---|---|---|---|"]
ON_CPU = {
    "estimate": estimate.estimates,
    "shapes": estimate.shapes,
    "pingouin": estimate.pingouin,
    "bootstrap": bootstrap.on_numpy,
    "bootstrap-compare": bootstrap.comparison,
    "long": bootstrap.long,
    "core": bootstrap.without_sweep,
    "iterative": bootstrap.iterative_weights,
    "variants": bootstrap.variants,
    "shortcuts": shortcuts.figures,
    "adjusted": adjusted.figures,
    "outcomes": outcomes.figures,
    "jax": on_jax.figures,
    "first-call": first_call.figures,
    "cuda": cuda.counted,
    "device-memory": device_memory.figures,
    "huge": memory.huge,
    "dask": on_workers.figures,
    "scheduler": on_workers.scheduler_figures,
    "growth": memory.growth,
    "agreement": agreement.figures,
    "rank-sum": rank_sum.figures,
    "two-variables": spearman.figures,
    "auto": intervals.figures,
    "files": files.figures,
    "import": estimate.importing,
}
GROUPS = ON_CPU | {"gpu": bootstrap.on_gpus, "gpu-sweep": cuda.against_core}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument(
        "groups", nargs="*", help=f"{', '.join(GROUPS)}, waiting; default: all but the GPU's"
    )
    parser.add_argument("--save", action="store_true", help="rewrite the results and the manual")
    options = parser.parse_args()
    if unknown := set(options.groups) - {*GROUPS, "waiting"}:
        parser.error(f"no group is called {', '.join(sorted(unknown))}")

    names, all_met = options.groups or [*ON_CPU, "waiting"], True
    print(_machine())
    for name in names:
        lines = []
        if name != "waiting":
            lines += HEADER
            print("", name, *HEADER, sep="\n")
        for row in waiting.table() if name == "waiting" else GROUPS[name]():
            all_met &= isinstance(row, str) or row.met
            lines.append(row if isinstance(row, str) else row.as_row())
            print(lines[-1], flush=True)
        if options.save and name == "waiting":
            _save(DOCS / "performance.md", name, lines)
        elif options.save:
            _save(RESULTS, name, [f"### {name}", "", *lines])
    if options.save and not options.groups:
        scaling.draw(DOCS / "figures/scaling.png")
    return 0 if all_met else 1


def _save(page: Path, name: str, lines: list[str]) -> None:
    """Replace one group's table, or add it. Each names the machine that it was measured on."""
    text, start, end = page.read_text(), f"<!-- {name} -->\n", "<!-- end -->\n"
    if start not in text:
        text = text.replace("## Method\n", f"{start}{end}\n## Method\n")
    before, _, rest = text.partition(start)
    table = "\n".join([*lines, "", _machine(), "", ""])
    page.write_text(before + start + table + end + rest.partition(end)[2])


def _machine() -> str:
    import psutil

    cpuinfo = Path("/proc/cpuinfo")
    details = cpuinfo.read_text() if cpuinfo.exists() else ""
    named = re.search(r"model name\s*: (.*)", details)
    cache = Path("/sys/devices/system/cpu/cpu0/cache/index3/size")
    processor = named[1] if named else platform.processor()
    if family := re.search(r"cpu family\s*: (\d+)\nmodel\s*: (\d+)", details):
        processor += f", family {family[1]} model {family[2]}"
    if cache.exists():
        processor += f", {int(cache.read_text().strip().removesuffix('K')) / 1024:g} MB of L3"
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "jax"))
    return (
        f"Measured on {os.cpu_count()} cores ({processor}) with "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}."
    )


if __name__ == "__main__":
    sys.exit(main())
