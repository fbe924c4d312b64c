"""Work that tells on its workers. It lives apart so that a worker process imports little."""

import os
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

import rankicc_xp
from rankicc_xp._execution.devices import DeviceJob


class Spy:
    """Stands for the prepared data, and notes in `folder` each copy that is made or freed."""

    def __init__(self, folder, seconds=0.0, copied=False):
        self.folder, self.seconds, self.copied = Path(folder), seconds, copied
        self.data = np.arange(100_000.0)
        if copied:
            self._note("arrived")

    def __reduce__(self):
        self._note("sent")
        return type(self), (str(self.folder), self.seconds, True), {"data": self.data}

    def __del__(self):
        if self.copied:
            self._note("freed")

    def __call__(self, start):
        time.sleep(self.seconds)
        return start, os.getpid(), self.data[start]

    def noted(self, event):
        """Return the process behind each such event."""
        path = self.folder / event
        return [int(line) for line in path.read_text().split()] if path.exists() else []

    def _note(self, event):
        with (self.folder / event).open("a") as file:
            file.write(f"{os.getpid()}\n")


class Wrapped(Executor):
    """A third party's executor: nothing but `submit` and a size, with a count of the tasks."""

    def __init__(self, pool: ProcessPoolExecutor, num_workers):
        self.pool, self.num_workers, self.n_tasks = pool, num_workers, 0

    def submit(self, function, /, *arguments):
        self.n_tasks += function is not resolve_name  # which asks for the version
        return self.pool.submit(function, *arguments)


class Distant(Wrapped):
    """Its workers stand for another machine's: the path of a handle leads nowhere."""

    def submit(self, function, /, handle, *arguments):
        if function is not resolve_name:
            handle = handle._replace(path=f"{handle.path}-absent")
        return super().submit(function, handle, *arguments)


def install(version):
    """Make this process seem to have another version of the package, or with None to lack it."""
    sys.modules["rankicc_xp"] = version and rankicc_xp
    rankicc_xp.__version__ = version


_unpack, _for_good = DeviceJob._unpack, ExitStack()


def count_placements(folder):
    """Leave a file, named after this process, each time that it puts a job on its device."""

    def noting(job):
        (folder / f"{os.getpid()}.{time.monotonic_ns()}").touch()
        return _unpack(job)

    DeviceJob._unpack = noting


def use_stand_in():
    from tests.kernels.cuda.emulation import emulated

    _for_good.enter_context(emulated(seed=None))


def fail_at_three(start):
    if start == 3:
        raise ZeroDivisionError("block three")
    return start


def fit_at_most(backend, most, start, size):
    if size > most:
        raise MemoryError
    return (np.arange(start, start + size),)


def slow_pid(_):
    time.sleep(0.05)
    return os.getpid()


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "The condition never came true."
        time.sleep(0.02)


def restore_workers(client, count=2):
    """A nanny restarts its killed worker, but now and then it never notices the loss."""
    try:
        client.wait_for_workers(count, timeout=30)
    except TimeoutError:
        client.cluster.scale(len(client.cluster.workers) + count - len(client.nthreads()))
        client.wait_for_workers(count, timeout=60)
