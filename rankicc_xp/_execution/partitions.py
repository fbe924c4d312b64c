"""Pieces of data that Dask keeps, and passes over them that bring back little.

Nothing is scattered. All that a pass needs is a task, which Dask can repeat if a worker is lost.
"""

import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from rankicc_xp._execution.workers import is_dask_client

# A scheduler answers nobody while it unpickles a graph, so `shared` sends this much in each.
CHUNK_BYTES = 2**22


class Partitions:
    """Starts to compute Dask's delayed `pieces`, and keeps them until it is closed."""

    def __init__(self, pieces: Sequence[Any], per_task: int) -> None:
        import dask

        self._per_task, self._kept, self._client = per_task, ExitStack(), current_client()
        self._pieces = dask.persist(*pieces)

    def keep(self, value: Any) -> Any:
        """Return `value` `shared`, for as long as the pieces are kept."""
        return self._kept.enter_context(shared(value))

    def total(self, function: Callable[[list[Any]], Any]) -> Any:
        """Add up `function` of groups of the pieces: arrays, or lists to concatenate."""
        with shared(function) as of_group:
            return self.summed(of_group).compute()

    def summed(self, function: Any, *arguments: Any) -> Any:
        """Make a task that adds up ``function(*arguments, group)`` for groups of the pieces."""
        groups = _groups(self._pieces, self._per_task)
        return tree_reduce([task(function, *arguments, group) for group in groups], _sum, fan_in=2)

    def close(self) -> None:
        """Drop the pieces and any work on them, though a traceback may still refer to this."""
        pieces, self._pieces = self._pieces, ()
        self._kept.close()
        if pieces and self._client is not None and self._client.status == "running":
            self._client.cancel(list(pieces))


def current_client() -> Any:
    """Return the client that Dask computes with, or None if it uses a scheduler in this process."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if is_dask_client(client) else None


@contextmanager
def shared(value: Any) -> Iterator[Any]:
    """Send `value` to the cluster once, and yield what stands for it among a `task`'s arguments."""
    import cloudpickle
    import dask

    if (client := current_client()) is None:
        yield dask.delayed(_Shared(value), name=f"rankicc-data-{uuid.uuid4().hex}", traverse=False)
        return
    data = cloudpickle.dumps(value, protocol=5)
    starts = range(0, len(data), CHUNK_BYTES)
    chunks = [client.submit(bytes, data[at : at + CHUNK_BYTES], pure=False) for at in starts]
    future = client.submit(_load, chunks, pure=False)
    del data, chunks
    try:
        yield future
    finally:
        future.release()


def task(function: Any, *arguments: Any) -> Any:
    """Delay a call. The function and each argument may be `shared`, another task, or small."""
    import dask

    return dask.delayed(_rankicc, pure=False)(function, *arguments)


def tree_reduce(tasks: Sequence[Any], join: Callable[[list[Any]], Any], fan_in: int = 3) -> Any:
    """Join the results of tasks in a fixed order, with `fan_in` in a worker's memory at a time."""
    while len(tasks) > 1:
        tasks = [task(join, group) if group[1:] else group[0] for group in _groups(tasks, fan_in)]
    return tasks[0]


class _Shared:
    """Keeps Dask from searching a value for tasks, and tells it the size to move or to spill."""

    def __init__(self, value: Any, size: int = 0) -> None:
        self.value, self._size = value, size

    def __sizeof__(self) -> int:
        return self._size


def _load(chunks: list[bytes]) -> _Shared:
    return _Shared(pickle.loads(b"".join(chunks)), sum(map(len, chunks)))


def _rankicc(*given: Any) -> Any:
    """Dask's dashboard names the tasks after this."""
    function, *arguments = (one.value if isinstance(one, _Shared) else one for one in given)
    return function(*arguments)


def _groups(items: Sequence[Any], size: int) -> list[list[Any]]:
    return [list(items[start : start + size]) for start in range(0, len(items), size)]


def _sum(terms: Iterable[Any]) -> Any:
    """Add into one new array or list, since a term may be the result of a task that Dask keeps."""
    terms = iter(terms)
    whole = next(terms).copy()
    for term in terms:
        whole += term
    return whole
