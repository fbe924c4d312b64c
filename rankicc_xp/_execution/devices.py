"""A job on a device, which travels by way of the host to the device of each worker."""

import io
import pickle
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._backends.remote import Remote
from rankicc_xp._trees import map_arrays

_PLACING = threading.Lock()


def remote_of(backend: Backend) -> Remote:
    if backend.name == "jax":
        from rankicc_xp._backends.jax.remote import JaxRemote

        return JaxRemote.of(backend)
    if backend.name == "torch":
        return Remote("torch", backend.device.type)
    return Remote(backend.name, "cuda" if backend.name == "cupy" else backend)


class DeviceJob:
    """Calls ``compute(backend, job, start)`` in whichever process it is, and returns host arrays.

    The caller's threads use the job as it is. A pickle holds host copies of its arrays, which a
    worker puts on its own device at the first call.
    """

    def __init__(self, compute: Callable[..., Any], backend: Backend, job: Any) -> None:
        # Each thread has its own current stream, which does not wait for another's.
        backend.wait(job)
        self._compute, self._remote = compute, remote_of(backend)
        self._placed: tuple[Backend, Any] | None = backend, job
        self._packed: tuple[bytes, list[tuple[bool, Any]]] | None = None

    def __call__(self, start: Any) -> Any:
        with self._remote.settings():
            with _PLACING:
                backend, job = self._placed = self._placed or self._unpack()
            try:
                return map_arrays(backend.to_host, self._compute(backend, job, start))
            except Exception as error:
                if backend.is_out_of_memory(error):  # A library's own error may not pickle.
                    raise MemoryError(str(error)) from None
                raise

    def __getstate__(self) -> dict[str, Any]:
        self._packed = self._packed or self._pack()
        return vars(self) | {"_placed": None}

    def _pack(self) -> tuple[bytes, list[tuple[bool, Any]]]:
        assert self._placed is not None
        backend, job = self._placed
        (pickler := _Pickler(stream := io.BytesIO())).dump(job)
        return stream.getvalue(), [
            (False, a) if isinstance(a, np.ndarray) else (True, self._remote.pack(backend, a))
            for _, a in pickler.arrays.values()
        ]

    def _unpack(self) -> tuple[Backend, Any]:
        assert self._packed is not None
        (stream, packed), backend = self._packed, self._remote.backend()
        arrays = [self._remote.unpack(backend, a) if on_device else a for on_device, a in packed]

        job = _Unpickler(stream, arrays).load()
        for part in job if isinstance(job, tuple) else ():
            if hasattr(part, "check_device"):  # It has been tried on the caller's device alone.
                part.check_device(backend)
        backend.wait(job)  # for this worker's other threads
        return backend, job


class _Pickler(pickle.Pickler):
    """Pickles all but the arrays, which it numbers. An array that occurs twice stays one array."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.arrays: dict[int, tuple[int, Any]] = {}

    def persistent_id(self, thing: Any) -> int | None:
        if not hasattr(thing, "dtype") or isinstance(thing, type | np.generic):
            return None
        return self.arrays.setdefault(id(thing), (len(self.arrays), thing))[0]


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, arrays: list[Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._arrays = arrays

    def persistent_load(self, index: int) -> Any:
        return self._arrays[index]
