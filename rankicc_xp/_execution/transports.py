"""Gets a function that holds the data to each worker once, for each kind of executor."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from operator import call
from typing import Any

from rankicc_xp._execution.mapped_file import Handle, call_payload, written
from rankicc_xp._execution.workers import (
    check_cluster,
    check_executor,
    client_and_options,
    count_workers,
    eligible_workers,
)

# The function with its data. A task calls it with the starts of some blocks.
Payload = Callable[[range], Any]

# How long a worker keeps a copy of the payload, or one on its device, after its last task.
KEEP_SECONDS = 10.0
# A payload that is lost this often in a row is probably what kills the workers.
_MOST_LOSSES = 3
_REFRESH_SECONDS = 1.0


def transport_for(executor: Any, payload: Payload, *, resident: bool) -> Transport:
    """Choose how `payload` reaches the workers. A `resident` one must be kept between tasks."""
    if isinstance(executor, ThreadPoolExecutor):
        return Transport(executor, payload)
    if (on_dask := client_and_options(executor)) is not None:
        return _DaskTransport(*on_dask, payload)
    return _ProcessTransport(executor, payload, resident)


class Transport:
    """For threads, which share the caller's memory."""

    def __init__(self, executor: Any, payload: Payload) -> None:
        self._executor, self._payload = executor, payload

    def capacity(self) -> int:
        """Say how many tasks keep the workers busy."""
        return count_workers(self._executor)

    def submit(self, starts: range, *, retry: bool) -> Any:
        """Return a future of ``payload(starts)``."""
        return self._executor.submit(self._payload, starts)

    def result(self, future: Any) -> Any:
        """Return a finished task's result, or None if it lacked the payload and needs a `retry`."""
        return future.result()

    def cancel(self, future: Any) -> None:
        future.cancel()

    def close(self) -> None:
        """Release the payload. The executor is the caller's, and stays open."""


class _ProcessTransport(Transport):
    """For any other executor. None can address a worker, so the workers fetch the payload.

    Those on this machine map one file. Any other says that it cannot, and is sent a copy.
    """

    def __init__(self, executor: Any, payload: Payload, resident: bool) -> None:
        super().__init__(executor, payload)
        if not isinstance(executor, ProcessPoolExecutor):  # which runs this very installation
            check_executor(executor)
        self._cleanup = ExitStack()
        self._handle = Handle(uuid.uuid4().bytes, KEEP_SECONDS, resident)
        with suppress(OSError):  # With no room for the file, every worker is sent a copy.
            self._handle = self._cleanup.enter_context(written(self._handle, payload))

    def submit(self, starts: range, *, retry: bool) -> Any:
        copy = self._payload if retry else None
        return self._executor.submit(call_payload, self._handle, copy, starts)

    def close(self) -> None:
        self._cleanup.close()


class _DaskTransport(Transport):
    """Dask repeats a lost worker's tasks, but cannot rebuild scattered data, so this resends it."""

    def __init__(self, client: Any, options: dict[str, Any], payload: Payload) -> None:
        super().__init__(client, payload)
        self._options = options | {"pure": False}
        self._scattered: Any = None
        self._dependents: set[str] = set()  # the keys of the tasks that use `_scattered`
        self._losses = 0
        self._workers: dict[str, int] = {}
        self._refresh()
        if not self._workers and (present := list(client.nthreads())) and not self._refresh():
            raise ValueError(f"No Dask worker matches {options}. The cluster has {present}.")

    def capacity(self) -> int:
        if time.monotonic() >= self._refresh_at:
            self._refresh()
        # Two each, so that none idles while the scheduler and this process exchange messages.
        return 2 * max(1, sum(self._workers.values()))

    def submit(self, starts: range, *, retry: bool) -> Any:
        if self._scattered is None or self._scattered.status != "finished":
            self._scatter()
        future = self._executor.submit(call, self._scattered, starts, **self._options)
        self._dependents.add(future.key)
        return future

    def result(self, future: Any) -> Any:
        try:
            result = future.result()
        except CancelledError:
            if future.key in self._dependents:  # The first task to report this loss.
                self.close()
            return None
        finally:
            self.cancel(future)
        self._losses = 0
        return result

    def cancel(self, future: Any) -> None:
        self._dependents.discard(future.key)
        future.release()

    def close(self) -> None:
        if self._scattered is not None:
            self._scattered.release()
        self._scattered = None
        self._dependents.clear()

    def _refresh(self) -> list[str]:
        """List the workers, which come and go, and check the version of any that are new."""
        known, self._workers = self._workers, eligible_workers(self._executor, self._options)
        if new := [address for address in self._workers if address not in known]:
            check_cluster(self._executor, new)
        self._refresh_at = time.monotonic() + _REFRESH_SECONDS
        return list(self._workers)

    def _scatter(self) -> None:
        self.close()
        client, cause = self._executor, None
        while self._losses < _MOST_LOSSES:
            self._losses += 1
            while not (workers := self._refresh()):
                # A task waits for workers, and wakes an adaptive cluster.
                client.submit(int, **self._options).result()
            try:
                self._scattered = client.scatter(self._payload, workers, broadcast=True, hash=False)
                return
            except (OSError, KeyError) as error:  # A worker died since it was listed.
                cause = error
        raise RuntimeError(
            f"The Dask cluster lost the data {_MOST_LOSSES} times in a row. Its workers may be "
            "running out of memory: see their logs. In bootstrap and permutation_test, a smaller "
            "batch= needs less."
        ) from cause
