"""Measure the speed and memory targets. The exit status is 1 if any is missed, or fails to run."""

import argparse
import subprocess
import sys
import time
from pkgutil import resolve_name

from benchmarks.speed import saving
from benchmarks.speed.functions import FAILED
from benchmarks.speed.saving import PERFORMANCE, RESULTS, ROOT

# Each group's function, in the order of a whole run. Those that the manual quotes come first.
TIMED = {
    "estimate": "estimate:estimates",
    "bootstrap": "bootstrap:on_numpy",
    "jax": "on_jax:figures",
    "functions": "functions:table",
    "functions-jax": "functions:table_on_jax",
    "agreement": "agreement:figures",
    "outcomes": "outcomes:figures",
    "rank-sum": "rank_sum:figures",
    "two-variables": "spearman:figures",
    "long": "bootstrap:long",
    "core": "bootstrap:without_sweep",
    "files": "files:figures",
    "variants": "bootstrap:variants",
    "bootstrap-compare": "bootstrap:comparison",
    "shortcuts": "shortcuts:figures",
    "first-call": "first_call:figures",
    "adjusted": "adjusted:figures",
    "iterative": "bootstrap:iterative_weights",
    "auto": "intervals:figures",
    "shapes": "estimate:shapes",
    "pingouin": "estimate:pingouin",
    "import": "estimate:importing",
    "scaling": "scaling:figures",
    "dask": "on_workers:figures",
}
# These count bytes, launches or CPU seconds, so they do not need an idle machine.
COUNTED = {
    "huge": "memory:huge",
    "growth": "memory:growth",
    "scheduler": "on_workers:scheduler_figures",
    "cuda": "cuda:counted",
    "device-memory": "device_memory:figures",
    "compilation": "first_call:against_release",
}
ON_GPU = {"gpu": "bootstrap:on_gpus", "gpu-sweep": "cuda:against_core"}
GROUPS = TIMED | COUNTED | ON_GPU
SETS = {"timed": TIMED, "counted": COUNTED}
_HEADER = ["| work | measured | target | detail |", "|---|---|---|---|"]
_MISSED = 3  # A group's exit status, which must differ from that of an exception.


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    listed = "; ".join(f"{name}, which is {', '.join(groups)}" for name, groups in SETS.items())
    parser.add_argument("groups", nargs="*", help=f"{listed}; {', '.join(ON_GPU)}")
    parser.add_argument("--save", action="store_true", help="rewrite the results and the manual")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.groups) - {*GROUPS, *SETS}:
        parser.error(f"no group is called {', '.join(sorted(unknown))}")
    if options.here:
        return 0 if _run(*options.groups, save=options.save) else _MISSED

    print(saving.machine(), flush=True)
    summary, sound = [], True
    for name in [group for one in options.groups or SETS for group in SETS.get(one, [one])]:
        # With a process each, a group that crashes or runs out of memory ends no other.
        command = [sys.executable, "-m", "benchmarks.speed", "--here", name]
        start = time.perf_counter()
        status = subprocess.run(command + ["--save"] * options.save, cwd=ROOT).returncode
        verdict = {0: "met", _MISSED: "missed a target"}.get(status, "FAILED, and was not saved")
        summary.append(f"{name}: {verdict}, in {time.perf_counter() - start:.0f} s")
        print(summary[-1], flush=True)
        sound &= status == 0
    print("", *summary, sep="\n")
    return 0 if sound else 1


def _run(name: str, *, save: bool) -> bool:
    """Print a group's rows as they come, and return whether all met their targets."""
    group, in_manual = resolve_name(f"benchmarks.speed.{GROUPS[name]}"), "functions" in name
    lines, met = [] if in_manual else [f"### {name}", "", *_HEADER], True
    print("", *lines, sep="\n", flush=True)
    for row in group(ROOT / "docs/figures/scaling.png") if name == "scaling" and save else group():
        met &= FAILED not in row if in_manual else row.met
        lines.append(row if in_manual else row.as_row())
        print(lines[-1], flush=True)
    if save:
        saving.save(PERFORMANCE if in_manual else RESULTS, name, [*lines, "", saving.machine()])
    if save and name in ("estimate", "bootstrap", "jax"):
        saving.copy_headlines()
    return met


if __name__ == "__main__":
    sys.exit(main())
