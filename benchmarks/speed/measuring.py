"""A figure beside its target, and the timing that all benchmarks share."""

import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Figure(NamedTuple):
    work: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)

    def as_row(self) -> str:
        bounds = {"at least": self.at_least, "at most": self.at_most}
        target = "".join(f"{key} {bound:,g}" for key, bound in bounds.items() if bound is not None)
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        verdict = "" if self.met else " (**missed**)"
        return f"| {self.work} | **{value}** {self.unit} | {target}{verdict} | {self.detail} |"


def median_seconds(*steps: Callable[[], object], repeats: int = 3) -> list[float]:
    """Time the steps in turn, so that a drift in the machine's speed touches all alike."""
    rounds = [[_seconds(step) for step in steps] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def in_new_process(code: str) -> list[float]:
    """Run `code`, and return the numbers that it prints."""
    printed = subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE)
    return [float(word) for word in printed.stdout.split()]


def power(rows: int) -> str:
    return f"{rows:.0e}".replace("e+0", "e")


def _seconds(step: Callable[[], object]) -> float:
    start = time.perf_counter()
    step()
    return time.perf_counter() - start


def peak_bytes(step: Callable[[], object]) -> int:
    """Return the most memory that Python and NumPy hold for `step` at one time."""
    tracemalloc.start()
    try:
        step()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_resident_bytes() -> int:
    """On Linux, ``ru_maxrss`` would start from the peak of the process that started this one."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
