"""Decides before any work whether a job fits on a GPU, is streamed through it, or is refused."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rankicc_xp._backends import HOST, Backend, Segments, backend_of
from rankicc_xp._backends.base.nvidia import CudaBackend
from rankicc_xp._backends.partitioned import PartitionedBackend
from rankicc_xp._backends.remote import Remote
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.slices import least_room
from rankicc_xp._execution.devices import remote_of
from rankicc_xp._execution.memory import too_large
from rankicc_xp._inputs.arguments import Resampling
from rankicc_xp._inputs.columns import Columns
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.options import check_fits
from rankicc_xp._inputs.parts.sources import Stored
from rankicc_xp._messages import Message, Option
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

# The least bytes a row that each scheme needs besides the columns, as the benchmarks measure them.
_LEAST = {"cluster": 40, "permutation": 64, "two-stage": 64}
# The most that a cluster bootstrap needs besides the outcomes, measured with ties and rounded up:
# for a row, for its entry in each further column or mask, and for a unit in each grouping.
_PER_ROW, _PER_COLUMN, _PER_UNIT = 64, 48, 88
# The least that the host needs for a row, besides the sample.
_TO_SORT = 16


def may_stream(
    backend: Backend, columns: Columns, function: Function, resampling: Resampling | None
) -> bool:
    """Say whether the rows might not fit on a GPU. Refuse what can neither fit nor be streamed."""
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
        # At worst, values are missing and every row is a unit.
        further = len(arrays) - len(columns.labels)
        per_row = _PER_ROW + _PER_COLUMN * further + _PER_UNIT * len(columns.labels)
        return 3 * moved + n_rows * per_row + _bytes_given(resampling) > free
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


def fits(backend: Backend, sample: Sample, resampling: Resampling | None) -> bool:
    """Settle what `may_stream` left open, now that the host has counted the units."""
    units, parents = sample.nesting
    further = sample.present, sample.frequency, sample.weight, sample.sampling_weight, sample.strata
    per_row = _PER_ROW + _PER_COLUMN * sum(column is not None for column in further)
    needed = per_row * len(units.ids) + _PER_UNIT * units.size * (1 + len(parents))
    needed += sample.outcomes.size * (
        max(sample.outcomes.itemsize, 4) + (sample.present is not None)
    )
    return bool(needed + _bytes_given(resampling) <= backend.free_memory())


def streaming_through(backend: Backend, units: Segments, executor: Any) -> PartitionedBackend:
    """Make the backend for a sample on the host. An executor's processes use their own GPUs."""
    check_room(room := backend.free_memory(), units.size, str(backend.place))
    n_rows = len(units.ids)
    check_fits(HOST, f"Sorting {n_rows:,} rows on the host, to stream them,", _TO_SORT * n_rows)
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
    return math.prod(array.shape) * min(getattr(array.dtype, "itemsize", 8), 8)


def _bytes_given(resampling: Resampling | None) -> int:
    """Count the caller's multiplicities, which go to the device whole."""
    return 8 * math.prod(getattr(resampling and resampling.multiplicities, "shape", (0,)))
