"""A function with its data, which worker processes map from a file or keep for a while."""

import io
import mmap
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

_CACHE_LINE = 64


class Handle(NamedTuple):
    """All that a task needs to find the payload. It is small, and goes with every one."""

    key: bytes  # random; also heads the file, so that no other file of its name is unpickled
    keep_seconds: float
    resident: bool = False  # True to keep even a payload that can be mapped again
    path: str | None = None
    extents: tuple[slice, ...] = ()  # of the pickle in the file, then of each array


@contextmanager
def written(handle: Handle, payload: Callable[..., Any]) -> Iterator[Handle]:
    """Write `payload` to a file that only this user can read, and remove it afterwards."""
    stream, extents = io.BytesIO(), []
    arrays: list[pickle.PickleBuffer] = []
    _Pickler(stream, protocol=5, buffer_callback=arrays.append).dump(payload)
    with TemporaryDirectory(prefix="rankicc-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "data")
        with path.open("wb") as file:
            file.write(handle.key)
            for part in (memoryview(stream.getvalue()), *(array.raw() for array in arrays)):
                file.write(bytes(-file.tell() % _CACHE_LINE))
                start = file.tell()
                extents.append(slice(start, start + file.write(part)))
        yield handle._replace(path=str(path), extents=tuple(extents))


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        # NumPy puts a strided array into the pickle itself, out of which each task would copy it.
        if isinstance(obj, np.ndarray) and not obj.flags.forc:
            return obj.copy(order="K").__reduce_ex__(5)
        return NotImplemented


# The rest runs on the workers.

_kept: dict[bytes, tuple[Callable[..., Any], threading.Timer]] = {}
_kept_lock = threading.Lock()


def call_payload(handle: Handle, copy: Callable[..., Any] | None, *arguments: Any) -> Any:
    """Call the payload, or return None if this worker has no way to it."""
    payload, _ = _kept.get(handle.key, (copy, None))
    if payload is None:
        if (payload := _mapped(handle)) is None:
            return None
        if not handle.resident:
            return payload(*arguments)
    _keep(handle, payload)  # for this worker's other threads
    result = payload(*arguments)
    _keep(handle, payload)  # anew, as the call may have outlasted the timer
    return result


def _mapped(handle: Handle) -> Callable[..., Any] | None:
    """The arrays are views of pages that all workers share, unmapped with the payload."""
    if handle.path is None:
        return None
    try:
        with open(handle.path, "rb") as file:
            if file.read(len(handle.key)) != handle.key:
                return None
            # Copy on write, since NumPy copies read-only arrays for some calls that only read.
            pages = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    except OSError:
        return None
    stream, *arrays = (pages[extent] for extent in handle.extents)
    return pickle.loads(stream, buffers=arrays)


def _keep(handle: Handle, payload: Callable[..., Any]) -> None:
    """Cache the payload until a timer ends: an executor cannot tell one worker to drop it."""
    timer = threading.Timer(handle.keep_seconds, _kept.pop, (handle.key, None))
    timer.daemon = True
    with _kept_lock:
        if (earlier := _kept.get(handle.key)) is not None:
            earlier[1].cancel()
        _kept[handle.key] = payload, timer
        timer.start()
