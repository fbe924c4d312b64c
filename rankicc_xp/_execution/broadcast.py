"""Gets a function that holds the data to each worker once, for each kind of executor."""

from __future__ import annotations

import os
import sys
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

from rankicc_xp._execution.mapped_file import Parcel, call_parcel, packed

Work = Callable[[range], Any]

# How long a worker that was sent a copy of the data keeps it after its last trip.
KEEP_SECONDS = 10.0
# Data that are lost this often in a row are more likely the cause than the victim.
_MOST_LOSSES = 3
_RECOUNT_SECONDS = 1.0


def courier_for(executor: Any, work: Work) -> Courier:
    """Choose how `work` reaches the workers of `executor`."""
    if isinstance(executor, ThreadPoolExecutor):
        return Courier(executor, work)
    if _is_dask_client(executor):
        return _DaskCourier(executor, work, {})
    # What `Client.get_executor` returns cannot scatter, but the client inside it can.
    if _is_dask_client(client := getattr(executor, "_client", None)):
        return _DaskCourier(client, work, getattr(executor, "_kwargs", {}))
    return _ProcessCourier(executor, work)


def _is_dask_client(executor: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


class Courier:
    """For threads, which see the data as they are."""

    def __init__(self, executor: Any, work: Work) -> None:
        self._executor, self._work = executor, work

    def capacity(self) -> int:
        """Say how many trips keep the workers busy."""
        # The Executor interface has no size. These are the standard library's name and mpi4py's.
        sizes = (getattr(self._executor, name, None) for name in ("_max_workers", "num_workers"))
        return next((size for size in sizes if size), os.cpu_count() or 1)

    def send(self, trip: range, *, again: bool) -> Any:
        """Return a future of ``work(trip)``."""
        return self._executor.submit(self._work, trip)

    def receive(self, future: Any) -> Any:
        """Return a finished trip's result, or None if it found no data and must go `again`."""
        return future.result()

    def recall(self, future: Any) -> None:
        future.cancel()

    def close(self) -> None:
        """Release the data. The executor is the caller's, and stays open."""


class _ProcessCourier(Courier):
    """For any other executor. None can address a worker, so the workers fetch the data.

    Those on this machine map one file. Any other says that it cannot, and is sent a copy.
    """

    def __init__(self, executor: Any, work: Work) -> None:
        super().__init__(executor, work)
        self._cleanup = ExitStack()
        self._parcel = Parcel(uuid.uuid4().bytes, KEEP_SECONDS)
        with suppress(OSError):  # With no room for the file, every worker is sent a copy.
            self._parcel = self._cleanup.enter_context(packed(self._parcel, work))

    def send(self, trip: range, *, again: bool) -> Any:
        return self._executor.submit(call_parcel, self._parcel, self._work if again else None, trip)

    def close(self) -> None:
        self._cleanup.close()


class _DaskCourier(Courier):
    """Dask moves the data and repeats a lost worker's trips, but cannot rebuild lost data."""

    def __init__(self, client: Any, work: Work, options: dict[str, Any]) -> None:
        super().__init__(client, work)
        self._options = options | {"pure": False}
        self._data: Any = None
        self._sent_with_data: set[str] = set()
        self._losses = 0
        self._threads, self._recount_at = 0, 0.0

    def capacity(self) -> int:
        if time.monotonic() >= self._recount_at:  # Workers come and go.
            self._threads = sum(self._executor.nthreads().values())
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        # Two each, so that none idles while the scheduler and this process exchange messages.
        return 2 * max(1, self._threads)

    def send(self, trip: range, *, again: bool) -> Any:
        if self._data is None or self._data.status != "finished":
            self._scatter()
        future = self._executor.submit(_apply, self._data, trip, **self._options)
        self._sent_with_data.add(future.key)
        return future

    def receive(self, future: Any) -> Any:
        try:
            result = future.result()
        except CancelledError:
            if future.key in self._sent_with_data:  # The first to tell of this loss.
                self.close()
            return None
        finally:
            self.recall(future)
        self._losses = 0
        return result

    def recall(self, future: Any) -> None:
        self._sent_with_data.discard(future.key)
        future.release()

    def close(self) -> None:
        if self._data is not None:
            self._data.release()
        self._data = None
        self._sent_with_data.clear()

    def _scatter(self) -> None:
        self.close()
        client, cause = self._executor, None
        while self._losses < _MOST_LOSSES:
            self._losses += 1
            if not client.nthreads():  # A task waits for workers, and wakes an adaptive cluster.
                client.submit(int, **self._options).result()
            workers = self._options.get("workers")
            try:
                self._data = client.scatter(self._work, workers, broadcast=True, hash=False)
                return
            except OSError as error:  # A worker died while the data were on their way.
                cause = error
        raise RuntimeError(
            f"The Dask cluster lost the data {_MOST_LOSSES} times in a row. Its workers may be "
            "running out of memory: see their logs, and pass a smaller batch=."
        ) from cause


def _apply(work: Work, trip: range) -> Any:
    return work(trip)
