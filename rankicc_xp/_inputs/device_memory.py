"""Decides before any work whether a job fits on a GPU, is streamed through it, or is refused."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rankicc_xp._backends import HOST, Backend, backend_of
from rankicc_xp._backends.base.nvidia import CudaBackend
from rankicc_xp._backends.partitioned import PartitionedBackend
from rankicc_xp._backends.remote import Remote
from rankicc_xp._core.slices import least_room
from rankicc_xp._execution.devices import remote_of
from rankicc_xp._inputs.arguments import Resampling
from rankicc_xp._inputs.columns import Columns
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.options import too_large
from rankicc_xp._inputs.parts.sources import Stored
from rankicc_xp._messages import Message, Option
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

# Bytes a row besides the columns themselves, from ``python -m benchmarks.speed device-memory``:
# the least that any data need for each scheme, and the most that streaming could spare.
_LEAST = {"cluster": 40, "permutation": 64, "two-stage": 64}
_MOST, _MOST_PER_COLUMN = 96, 32


def must_stream(
    backend: Backend, columns: Columns, function: Function, resampling: Resampling | None
) -> bool:
    """Say whether the rows may not fit on a GPU. If they cannot be streamed either, refuse."""
    if not isinstance(backend, CudaBackend):
        return False
    outcome = columns.outcome.values
    arrays: list[Array] = []
    map_arrays(arrays.append, columns.vectors)
    arrays += [] if isinstance(outcome, Stored) else [outcome]
    if backend.is_traced(tuple(arrays)):
        return False
    n_rows, scheme = outcome.shape[columns.axis], resampling.scheme if resampling else "cluster"
    elsewhere = [array for array in arrays if backend_of(array) != backend]
    obstacles = {
        function.held_back_by or function.name: not function.on_workers,
        f"scheme={scheme!r}": scheme != "cluster",
        "covariates=": bool(columns.vectors["covariates"]),
        "a sparse matrix or a Dask array": isinstance(outcome, Stored),
        "arrays that are on the device": len(elsewhere) < len(arrays),
    }
    moved, free = sum(map(_bytes_of, elsewhere)), backend.free_memory()
    if (obstacle := next((name for name in obstacles if obstacles[name]), None)) is None:
        given = 0 if resampling is None else _n_entries(resampling.multiplicities)
        copies = 2 * moved if outcome.ndim > 1 else moved  # Outcomes are transposed.
        return copies + 8 * given + n_rows * (_MOST + _MOST_PER_COLUMN * (len(arrays) - 2)) > free
    if (needed := moved + n_rows * _LEAST[scheme]) > free:
        remedy = "Pass the data from the host, free" if "device" in obstacle else "Free"
        raise too_large(
            f"Rows cannot be streamed through a GPU for {obstacle}. Holding all {n_rows:,} on "
            f"{backend.place}",
            needed,
            free,
            _on_host(f"{remedy} some of its memory")
            + function.advice(" The index alone needs ", Option("odds_ratio", False), "."),
        )
    return False


def streaming_through(backend: Backend, n_units: int, executor: Any) -> PartitionedBackend:
    """Make the backend for a sample on the host. An executor's processes use their own GPUs."""
    check_room(room := backend.free_memory(), n_units, str(backend.place))
    here = executor is None or isinstance(executor, ThreadPoolExecutor)
    device = Remote(backend.name, backend.place) if here else remote_of(backend)
    return PartitionedBackend(rows_on=device, room=room, results_on=backend)


def check_room(room: int, n_units: int, place: str) -> None:
    if (needed := least_room(n_units)) > room:
        raise too_large(
            f"The rows can be streamed through {place}, but the sums of their innermost units stay "
            f"there. About {n_units:,} of them",
            needed,
            room,
            _on_host("Free some of its memory"),
        )


def _on_host(otherwise: str) -> str:
    return Message(otherwise, ", or pass ", Option("backend", HOST.name), ".")


def _bytes_of(array: Array) -> int:
    return math.prod(array.shape) * min(array.dtype.itemsize, 8)


def _n_entries(given: Any) -> int:
    return math.prod(getattr(given, "shape", (0,)))
