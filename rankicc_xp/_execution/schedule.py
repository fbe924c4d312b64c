"""Runs a task over blocks of outcomes or replicates: in turn, on threads or on an executor."""

import os
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, TypeVar

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._execution.memory import within_host_memory
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

T = TypeVar("T")

# Nested tuples of arrays, or None, whose last axis has one entry for each outcome or replicate.
Block = Any
# Called as task(backend, job, start, size). The job holds the data, as nested tuples.
Task = Callable[[Backend, Any, Any, int], Block]

# Scratch of this size is taken without asking how much memory is free.
SMALL_BYTES = 2**28


class Schedule(NamedTuple):
    """The caller's say in how work is cut up and where it runs. It never changes a result."""

    batch: int | None = None
    workers: int | None = None
    executor: Any = None
    progress: bool | None = None  # whether resampling shows a bar; None to decide by its length
    advance: Callable[[int], None] | None = None  # told of each finished block's size
    store: Callable[[Block, int], None] | None = None  # given each block and its start, to keep


class Footprint(NamedTuple):
    """The scratch memory that a task needs for a block, in bytes."""

    each: int
    fixed: int = 0
    fastest: int | None = None  # the best size of one device's block, if the task knows it
    one_core: bool = False  # True if the task uses one core, whatever library holds its data
    least: int = 0  # what one entry needs on the host whatever its values, if that is known

    def size_within(self, budget: int) -> int:
        """Return a power of two, so that blocks line up with random streams and vector lanes."""
        return 2 ** max(0, ((budget - self.fixed) // self.each).bit_length() - 1)


def run_blocks(
    backend: Backend, task: Task, job: Any, total: int, footprint: Footprint, schedule: Schedule
) -> Block:
    """Compute entries 0 to `total`, halving the blocks whenever memory runs out.

    Return the blocks joined, or nothing if the schedule has its own `store` for them.
    """
    if schedule.executor is None:
        backend, job = backend.for_work(task, job, total * footprint.each).spread(job, total)
    elif backend.is_traced(job):
        raise ValueError(
            "executor= cannot be used under jit, grad or vmap, since traced values cannot be sent "
            "to its workers. Make the call outside them, or pass no executor."
        )
    size, threads = _plan(backend, total, footprint, schedule)
    if backend.is_traced(job):
        return backend.map_blocks(lambda at: backend.run_block(task, job, at, size), total, size)

    out: Block = ()
    done = 0
    while done < total:
        compute, starts = partial(_compute, task, total, size), range(done, total, size)
        try:
            with closing(_dispatch(compute, backend, job, starts, threads, schedule)) as blocks:
                for block in blocks:
                    start, length = _span(backend, total, size, done)
                    if schedule.store is not None:
                        schedule.store(block, start)
                    else:
                        out = _write(backend, out, block, start, total) if length < total else block
                    if schedule.advance is not None:
                        schedule.advance(start + length - done)
                    done = start + length
                    del block  # Or it would be held while the next one is computed.
        except Exception as error:
            if (size == 1 and threads == 1) or not backend.is_out_of_memory(error):
                raise
            size, threads = max(1, size // 2), max(1, threads // 2)
    return out


def in_blocks_that_fit(
    backend: Backend, footprint: Footprint, size: int, total: int, attempt: Callable[[int], T]
) -> T:
    """Call `attempt` with the size of its blocks, and again with half if memory runs out."""
    with within_host_memory(backend, footprint.least, footprint.each):
        while True:
            try:
                return attempt(size)
            except Exception as error:
                if min(size, total) == 1 or not backend.is_out_of_memory(error):
                    raise
            size = min(size, total) // 2


def _plan(
    backend: Backend, total: int, footprint: Footprint, schedule: Schedule
) -> tuple[int, int]:
    """Choose the size of a block and the number of threads."""
    each = footprint.fastest or footprint.size_within(backend.memory_budget())
    if backend.static_shapes and footprint.fastest:  # The last block overlaps, so even them out.
        blocks = -(-total // (each * backend.n_devices))
        each = min(each, 8 * -(-total // (8 * blocks * backend.n_devices)))
    if schedule.executor is not None and backend != HOST:  # One GPU's block could be the whole job.
        from rankicc_xp._execution.workers import count_workers

        each = min(each, -(-total // (schedule.workers or count_workers(schedule.executor))))
    size = min(schedule.batch or each * backend.n_devices, total)
    # The other libraries bring their own parallelism.
    threaded = backend == HOST or footprint.one_core
    threads = min(schedule.workers or _cores(), -(-total // size)) if threaded else 1
    if threads * (footprint.fixed + size * footprint.each) > SMALL_BYTES:
        room = backend.free_memory() * 3 // 4
        size = min(size, footprint.size_within(room))
        threads = max(1, min(threads, room // (footprint.fixed + size * footprint.each)))
    return size, threads


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _span(backend: Backend, total: int, size: int, start: int) -> tuple[int, int]:
    if backend.static_shapes:  # A shorter last block would compile again, so it overlaps.
        return min(start, total - size), size
    return start, min(size, total - start)


def _compute(task: Task, total: int, size: int, backend: Backend, job: Any, start: int) -> Block:
    block = backend.run_block(task, job, *_span(backend, total, size, start))
    backend.wait(block)  # Keeps errors, progress and Ctrl-C in step with the device.
    return block


def _write(backend: Backend, out: Block, block: Block, start: int, total: int) -> Block:
    def write(part: Array, whole: Array = None) -> Array:
        return backend.write(whole, part, backend.offset(start), total)

    return map_arrays(write, block, *[out] * bool(out))


def _dispatch(
    compute: Callable[[Backend, Any, int], Block],
    backend: Backend,
    job: Any,
    starts: range,
    threads: int,
    schedule: Schedule,
) -> Generator[Block]:
    if schedule.executor is not None:
        from rankicc_xp._execution.executors import on_workers  # slow to import, and seldom used

        return on_workers(schedule.executor, compute, backend, job, starts, schedule.workers)
    if threads > 1:
        return _on_threads(partial(compute, backend, job), starts, threads)
    return (compute(backend, job, start) for start in starts)


def _on_threads(compute: Callable[[int], Block], starts: range, threads: int) -> Generator[Block]:
    """Keep a few blocks in flight, so that memory is bounded and an interrupt has few to stop."""
    pool = ThreadPoolExecutor(threads, thread_name_prefix="rankicc")
    pending: deque[Future[Block]] = deque()
    try:
        for start in starts:
            pending.append(pool.submit(compute, start))
            if len(pending) == 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
