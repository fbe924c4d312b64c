"""Runs blocks on the caller's executor, in trips long enough to repay their cost."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from rankicc_xp._execution.broadcast import courier_for

T = TypeVar("T")

# Long beside the milliseconds that a task costs, and short enough for progress and Ctrl-C.
TRIP_SECONDS = 0.5
# Finished trips wait here for the slowest. This many for each worker bounds their memory.
_MOST_WAITING = 4


def on_executor(
    executor: Any, compute: Callable[[int], T], starts: range, workers: int | None
) -> Generator[T]:
    """Yield ``compute(start)`` for each of `starts`, in order.

    A trip is a run of the very blocks that a local call computes, so it rounds as that does.
    """
    finished: SimpleQueue[Any] = SimpleQueue()
    away: dict[Any, range] = {}
    back: dict[int, list[T]] = {}
    unsent, awaited = starts, starts
    length = 1  # until a trip has been timed

    def send(trip: range, *, again: bool = False) -> None:
        future = courier.send(trip, again=again)
        away[future] = trip
        future.add_done_callback(finished.put)

    with closing(courier_for(executor, partial(_travel, compute))) as courier:
        try:
            while awaited:
                lanes = workers or courier.capacity()
                size = min(length, -(-len(starts) // lanes))
                while unsent and len(away) < lanes and len(back) < _MOST_WAITING * lanes:
                    send(unsent[:size])
                    unsent = unsent[size:]

                future = finished.get()
                trip = away.pop(future)
                if (result := courier.receive(future)) is None:
                    send(trip, again=True)
                    continue
                back[trip[0]], seconds = result
                length = max(1, int(len(trip) * TRIP_SECONDS / max(seconds, 1e-6)))
                while awaited and awaited[0] in back:
                    blocks = back.pop(awaited[0])
                    awaited = awaited[len(blocks) :]
                    yield from blocks
        finally:
            for future in away:
                courier.recall(future)


def _travel(compute: Callable[[int], T], trip: range) -> tuple[list[T], float]:
    began = time.perf_counter()
    return [compute(start) for start in trip], time.perf_counter() - began
