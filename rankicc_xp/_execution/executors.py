"""Runs blocks on the caller's executor, in tasks long enough to repay their overhead."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._execution.devices import DeviceJob
from rankicc_xp._execution.transports import transport_for
from rankicc_xp._trees import map_arrays

T = TypeVar("T")

# Long beside the milliseconds that a task costs, and short enough for progress and Ctrl-C.
TASK_SECONDS = 0.5
# Finished tasks wait here for the slowest. This many for each worker bounds their memory.
_MOST_WAITING = 4


def on_workers(
    executor: Any,
    compute: Callable[[Backend, Any, int], Any],
    backend: Backend,
    job: Any,
    starts: range,
    workers: int | None,
) -> Generator[Any]:
    """Yield ``compute(backend, job, start)`` for each of `starts`, from the workers' devices."""
    if backend == HOST:
        yield from on_executor(executor, partial(compute, backend, job), starts, workers)
        return
    with closing(
        on_executor(executor, DeviceJob(compute, backend, job), starts, workers)
    ) as blocks:
        for block in blocks:
            yield map_arrays(backend.from_host, block)


def on_executor(
    executor: Any, compute: Callable[[int], T], starts: range, workers: int | None
) -> Generator[T]:
    """Yield ``compute(start)`` for each of `starts`, in order.

    A task computes the same blocks as a local call would, so the results agree to the last bit.
    """
    finished: SimpleQueue[Any] = SimpleQueue()
    running: dict[Any, range] = {}
    waiting: dict[int, list[T]] = {}
    unsent, awaited = starts, starts
    length = 1  # until a task has been timed

    def submit(task: range, *, retry: bool = False) -> None:
        future = transport.submit(task, retry=retry)
        running[future] = task
        future.add_done_callback(finished.put)

    payload, resident = partial(_timed, compute), isinstance(compute, DeviceJob)
    with closing(transport_for(executor, payload, resident=resident)) as transport:
        try:
            while awaited:
                slots = workers or transport.capacity()
                size = min(length, -(-len(starts) // slots))
                while unsent and len(running) < slots and len(waiting) < _MOST_WAITING * slots:
                    submit(unsent[:size])
                    unsent = unsent[size:]

                future = finished.get()
                task = running.pop(future)
                if (result := transport.result(future)) is None:
                    submit(task, retry=True)
                    continue
                waiting[task[0]], seconds = result
                length = max(1, int(len(task) * TASK_SECONDS / max(seconds, 1e-6)))
                while awaited and awaited[0] in waiting:
                    blocks = waiting.pop(awaited[0])
                    awaited = awaited[len(blocks) :]
                    yield from blocks
        finally:
            for future in running:
                transport.cancel(future)


def _timed(compute: Callable[[int], T], starts: range) -> tuple[list[T], float]:
    began = time.perf_counter()
    return [compute(start) for start in starts], time.perf_counter() - began
