"""The memory that this process may still take."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# By controller, for cgroups of versions 2 and 1: the limit, the usage, and the prefix of the sums.
_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def free_bytes(*, with_swap: bool = False) -> int:
    """Return what is free in the machine, or less in a container or under ``ulimit``."""
    machine = psutil.virtual_memory()
    swap = 0
    if with_swap:  # macOS adds swap as it is needed.
        swap = machine.total if psutil.MACOS else psutil.swap_memory().free
    free = min([machine.available, *_left_in_cgroups()]) + swap
    return max(0, min([free, *_left_under_ulimit()]))


def _left_in_cgroups() -> Iterator[int]:
    """Each ancestor's limit holds too. Cached files count as free, since they can be dropped."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controller, path = line.split(":", 2)
            for group in (Path(path), *Path(path).parents) if controller in _FILES else ():
                limit, usage, prefix = _FILES[controller]
                folder = _CGROUPS / controller / group.relative_to("/")
                with suppress(OSError, ValueError, KeyError):  # With no limit, it says "max".
                    left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    yield left + sum(int(stat[f"{prefix}{s}active_file"]) for s in ("", "in"))


def _left_under_ulimit() -> Iterator[int]:
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in (psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken
