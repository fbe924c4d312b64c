"""Pieces of data that Dask keeps, and passes over them that bring back little.

Whatever a pass needs is part of its graph, so Dask can repeat any task that a lost worker ran.
"""

import sys
import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from rankicc_xp._execution.workers import is_dask_client

# Dask warns of a graph of 10 MB, and advises a scatter, whose data it could not rebuild.
_LARGE_GRAPHS = {"distributed.admin.large-graph-warning-threshold": "1 PB"}


class Partitions:
    """Starts to compute Dask's delayed `pieces`, and keeps them until it is closed."""

    def __init__(self, pieces: Sequence[Any], per_task: int) -> None:
        import dask

        self._per_task = per_task
        with dask.config.set(_settings()):
            self._pieces = dask.persist(*pieces)

    def each(self, function: Callable[[Any], Any]) -> list[Any]:
        """Return `function` of each piece."""
        found = compute(*self._tasks(partial(_for_each, function)))
        return [result for results in found for result in results]

    def total(self, function: Callable[[Any], Any]) -> Any:
        """Add up `function` of the pieces."""
        return self.fold(partial(_added, function))

    def fold(
        self, function: Callable[[list[Any]], Any], finish: Callable[[Any], Any] | None = None
    ) -> Any:
        """Add up `function` of each task's list of pieces, and `finish` the sum on a worker."""
        whole = joined(self._tasks(function), _sum, at_once=2)
        return compute(whole if finish is None else apply(shared(finish), whole))[0]

    def close(self) -> None:
        """Drop the pieces and any work on them, though a traceback may still refer to this."""
        pieces, self._pieces = self._pieces, ()
        distributed = sys.modules.get("distributed")
        futures = distributed.futures_of(pieces) if distributed else []
        if futures and futures[0].client.status == "running":
            futures[0].client.cancel(futures)

    def _tasks(self, function: Callable[[list[Any]], Any]) -> list[Any]:
        work = shared(function)
        return [apply(work, group) for group in _groups(self._pieces, self._per_task)]


def _settings() -> dict[str, str]:
    """Set nothing before `distributed` is imported: undoing that would delete its defaults too."""
    return _LARGE_GRAPHS if "distributed" in sys.modules else {}


def current_client() -> Any:
    """Return the client that Dask computes with, or None if it uses a scheduler in this process."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if is_dask_client(client) else None


def compute(*tasks: Any) -> tuple[Any, ...]:
    import dask

    with dask.config.set(_settings()):
        return dask.compute(*tasks)


def shared(function: Callable[..., Any]) -> Any:
    """Put a function with its data into a graph once, however many tasks `apply` it."""
    import dask

    return dask.delayed(_Opaque(function), name=f"rankicc-data-{uuid.uuid4().hex}", traverse=False)


def apply(function: Any, *arguments: Any) -> Any:
    """Make a task that calls a `shared` function."""
    import dask

    return dask.delayed(_rankicc, pure=False)(function, *arguments)


def joined(tasks: Sequence[Any], join: Callable[[list[Any]], Any], at_once: int = 3) -> Any:
    """Join the results of tasks in a fixed order, with so many in a worker's memory `at_once`."""
    import dask

    while len(tasks) > 1:
        step = dask.delayed(join, name=f"rankicc_join-{uuid.uuid4().hex}", pure=False)
        tasks = [step(group) if group[1:] else group[0] for group in _groups(tasks, at_once)]
    return tasks[0]


class _Opaque:
    """Keeps Dask from searching a function's data for tasks."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _rankicc(work: _Opaque, *arguments: Any) -> Any:
    """Dask's dashboard names the tasks after this."""
    return work.function(*arguments)


def _groups(items: Sequence[Any], size: int) -> list[list[Any]]:
    return [list(items[start : start + size]) for start in range(0, len(items), size)]


def _for_each(function: Callable[[Any], Any], pieces: list[Any]) -> list[Any]:
    return [function(piece) for piece in pieces]


def _added(function: Callable[[Any], Any], pieces: list[Any]) -> Any:
    return _sum(map(function, pieces))


def _sum(terms: Iterable[Any]) -> Any:
    """Add into one new array, since a term may be the result of a task that Dask keeps."""
    whole = 0
    for term in terms:
        whole += term
    return whole
