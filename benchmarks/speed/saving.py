"""Write a group's table into its page, and the README's figures from those tables."""

import os
import platform
import re
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import rankicc_xp as rx

ROOT = Path(__file__).parents[2]
RESULTS, PERFORMANCE = ROOT / "benchmarks/speed/results.md", ROOT / "docs/performance.md"
_HEADING = "| work on a million rows | time | against |"
# For each row of the README: its row in the results, and the words after its ratio.
_HEADLINES = {
    "estimate and standard error": ("estimate + SE, N = 1e6", "times one `scipy.stats.rankdata`"),
    "1,000 bootstrap replicates": (
        "bootstrap, N = 1e6",
        "times faster than a loop that ranks each resample",
    ),
    "the same on JAX, under `jit`": (
        "bootstrap, N = 1e6, JAX under `jit`",
        "times faster than that loop",
    ),
    "10,000 replicates of a 5-point scale": (
        "bootstrap, N = 1e6, 5 categories, 10,000 replicates",
        "times faster than that loop",
    ),
}


def save(page: Path, name: str, lines: list[str]) -> None:
    """Replace one group's table, or add it before the page's method."""
    text, start, end = page.read_text(), f"<!-- {name} -->\n", "<!-- end -->\n"
    if start not in text:
        text = text.replace("## Method\n", f"{start}{end}\n## Method\n")
    if start not in text:
        raise ValueError(f"{page} has no place for the table {name!r}.")
    before, _, rest = text.partition(start)
    page.write_text(before + start + "\n".join([*lines, "", ""]) + end + rest.partition(end)[2])


def copy_headlines() -> None:
    """Rewrite the README's table from the saved results."""
    readme, results, lines = ROOT / "README.md", RESULTS.read_text(), [_HEADING, "|---|---|---|"]
    for work, (row, unit) in _HEADLINES.items():
        pattern = rf"\| {re.escape(row)} \| \*\*(.+?)\*\*.*\| ([\d.]+) s against"
        ((ratio, seconds),) = re.findall(pattern, results)
        lines.append(f"| {work} | {seconds} s | {ratio} {unit} |")
    before, rest = readme.read_text().split(_HEADING)
    readme.write_text(before + "\n".join(lines) + rest[rest.index("\n\n") :])


def machine() -> str:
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
    installed = filter(find_spec, ("numpy", "scipy", "numba", "jax"))
    libraries = ", ".join(f"{name} {version(name)}" for name in installed)
    return (
        f"Measured with version {rx.__version__}, on {os.cpu_count()} cores ({processor}) with "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}."
    )
