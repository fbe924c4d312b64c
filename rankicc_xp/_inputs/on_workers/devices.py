"""The devices on which Dask's workers read their partitions. The caller needs none of its own."""

from functools import partial
from typing import Any

from rankicc_xp._backends import HOST, Backend, NoDeviceError
from rankicc_xp._backends.base.nvidia import CudaBackend
from rankicc_xp._backends.partitioned import PartitionedBackend, run_on
from rankicc_xp._backends.remote import Remote
from rankicc_xp._execution.devices import remote_of
from rankicc_xp._execution.partitions import current_client, task
from rankicc_xp._inputs.arguments import Computing
from rankicc_xp._inputs.placement import choose_backend

# The libraries that can read partitions, besides NumPy.
LIBRARIES = "cupy", "torch"


def callers_backend(computing: Computing, arrays: dict[str, Any]) -> Backend | None:
    """Return None if this process lacks a library or a device that the workers may have."""
    try:
        return choose_backend(arrays, computing.backend, computing.device)
    except (ImportError, NoDeviceError, ValueError):
        if computing.backend not in LIBRARIES or current_client() is None:
            raise
        return None


def workers_backend(computing: Computing, own: Backend | None) -> PartitionedBackend:
    """Ask a worker for its device, so that one which has none raises the error at once."""
    if own == HOST:
        return PartitionedBackend()
    if own is None:
        device = Remote(computing.backend, computing.device)
    else:
        device = Remote(own.name, own.place) if current_client() is None else remote_of(own)
    room = task(partial(run_on, device, _room)).compute()
    return PartitionedBackend(rows_on=device, room=room, results_on=own or HOST)


def _room(backend: Backend) -> int | None:
    return backend.free_memory() if isinstance(backend, CudaBackend) else None
