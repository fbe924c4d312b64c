"""Where the outcomes are stored, and how a function gets to each dense part of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from rankicc_xp._execution.progress import progress_bar
from rankicc_xp._execution.schedule import Schedule
from rankicc_xp._inputs.decoding import Argument, is_data_array, is_instance

# The most values in a part, unless one outcome has more.
PART_VALUES = 2**22

# Called with the number of a part's first outcome, and its dense ``(outcomes, N)`` values.
OfPart = Callable[[tuple[int, np.ndarray]], Any]


@dataclass(frozen=True, eq=False)
class Stored:
    """Stands for the values of `x` among the columns."""

    array: Any  # with the observations last
    axis: int  # where the caller has them
    schedule: Schedule = field(default_factory=Schedule)
    _gaps: dict[bytes, Any] = field(default_factory=dict, init=False)

    kind: ClassVar[str]
    remedy: ClassVar[str]
    # Whether the parts are computed side by side, each with one thread of its own.
    parallel: ClassVar[bool] = False

    @property
    def shape(self) -> tuple[int, ...]:
        *batch, length = self.array.shape
        return (*batch[: self.axis], length, *batch[self.axis :])

    @property
    def ndim(self) -> int:
        return self.array.ndim

    @property
    def n_outcomes(self) -> int:
        return math.prod(self.array.shape[:-1])

    @property
    def may_have_gaps(self) -> bool:
        raise NotImplementedError

    def map(self, function: OfPart, n_rows: int, progress: bool | None) -> list[Any]:
        """Apply `function` to each part, which is sized for so many rows."""
        raise NotImplementedError

    def take_rows(self, rows: np.ndarray) -> Self:
        return replace(self, array=self.array[..., rows])

    def gaps(self, occurs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark the rows that every outcome misses, and the outcomes that miss one that `occurs`."""
        if not self.may_have_gaps:
            return np.zeros(len(occurs), bool), np.zeros(self.n_outcomes, bool)
        if (key := occurs.tobytes()) not in self._gaps:
            rows, outcomes = zip(*self.map(partial(_gaps, occurs), len(occurs), False), strict=True)
            everywhere = np.unpackbits(np.bitwise_and.reduce(rows), count=len(occurs))
            self._gaps[key] = everywhere.astype(bool), np.concatenate(outcomes)
        return self._gaps[key]


class Sparse(Stored):
    """Its `array` has compressed rows. The entries that it does not store are zeros."""

    kind, remedy = "a SciPy sparse matrix", ".toarray()"

    @property
    def may_have_gaps(self) -> bool:
        return bool(np.isnan(self.array.data).any())

    def map(self, function: OfPart, n_rows: int, progress: bool | None) -> list[Any]:
        # Parts of one size spare JAX a second program.
        n_parts = -(-self.n_outcomes // max(1, PART_VALUES // n_rows))
        size, found = -(-self.n_outcomes // n_parts), []
        with progress_bar(progress, "Outcomes", n_parts) as advance:
            for start in range(0, self.n_outcomes, size):
                found.append(function((start, self.array[start : start + size].toarray())))
                advance(1)
        return found


class Chunked(Stored):
    """Each part is one task of Dask's, beside the chunks that it is made of."""

    kind, remedy, parallel = "a Dask array", ".compute()", True

    @property
    def may_have_gaps(self) -> bool:
        return self.array.dtype.kind == "f" or np.ma.isMaskedArray(self.array._meta)

    def map(self, function: OfPart, n_rows: int, progress: bool | None) -> list[Any]:
        import dask

        from rankicc_xp._execution.partitions import shared, task

        parts = self._in_parts(n_rows)
        sizes = [math.prod(shape) for shape in np.broadcast(*np.ix_(*parts.chunks[:-1]), 1)]
        starts = np.cumsum([0, *sizes[:-1]]).tolist()
        executor, workers = self.schedule.executor, self.schedule.workers
        settings = {"scheduler": executor, "num_workers": workers}
        with dask.config.set({key: one for key, one in settings.items() if one is not None}):
            client = _checked_client(workers)
            with shared(partial(_on_chunk, function)) as of_chunk:
                chunks = zip(starts, parts.to_delayed().ravel(), strict=True)
                tasks = [task(of_chunk, start, chunk) for start, chunk in chunks]
                with progress_bar(progress, "Outcomes", len(tasks)) as advance:
                    return _compute(client, tasks, advance)

    def _in_parts(self, n_rows: int) -> Any:
        """Rechunk, so that each chunk has all the rows of a run of outcomes in C order."""
        room = min(max(1, PART_VALUES // n_rows), math.prod(self.array.chunksize[:-1]))
        sizes = []
        for length in reversed(self.array.shape[:-1]):
            sizes.append(min(length, room))
            room = max(1, room // length)
        return self.array.rechunk((*reversed(sizes), -1))


def stored_kind(given: Any) -> type[Stored] | None:
    """A single outcome needs all its rows at once, so it has no parts."""
    given = given.data if is_data_array(given) else given
    if is_instance(given, "scipy.sparse", "sparray", "spmatrix"):
        return Sparse if given.ndim == 2 else None
    return Chunked if is_instance(given, "dask.array", "Array") and given.ndim > 1 else None


def read_stored(given: Any, argument: Argument, axis: int) -> Stored:
    given = given.data if is_data_array(given) else given
    if given.dtype.kind not in "biuf":
        raise TypeError(
            f"{argument.name} holds values of type {given.dtype}. A sparse matrix or a Dask array "
            "must hold real numbers or booleans."
        )
    if stored_kind(given) is Sparse:
        return Sparse((given.T if axis == 0 else given).tocsr(), axis)
    if math.isnan(given.size):
        raise ValueError(
            f"{argument.name} is a Dask array of unknown shape. Call .compute_chunk_sizes() first."
        )
    others = [at for at in range(given.ndim) if at != axis]
    return Chunked(given.transpose(*others, axis), axis)


def _gaps(occurs: np.ndarray, part: tuple[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    missing = np.isnan(np.ma.getdata(part[1])) | np.ma.getmaskarray(part[1])
    return np.packbits(missing.all(axis=0)), np.any(missing & occurs, axis=1)


def _on_chunk(function: OfPart, start: int, chunk: Any) -> Any:
    """A chunk may itself be sparse, or on a GPU."""
    if hasattr(chunk, "todense"):
        chunk = np.asarray(chunk.todense())
    elif is_instance(chunk, "cupy", "ndarray"):
        chunk = chunk.get()
    return function((start, chunk.reshape(-1, chunk.shape[-1])))


def _checked_client(workers: int | None) -> Any:
    from rankicc_xp._execution.partitions import current_client
    from rankicc_xp._execution.workers import check_cluster

    if (client := current_client()) is not None:
        if workers is not None:
            raise ValueError(
                "workers= does not apply to a Dask array on a cluster, whose scheduler decides how "
                "many tasks run at a time. Leave it out."
            )
        check_cluster(client)
    return client


def _compute(client: Any, tasks: list[Any], advance: Callable[[int], None]) -> list[Any]:
    if client is None:
        import dask

        keys = {one.key for one in tasks}
        counting = (None, None, None, lambda key, *_: advance(int(key in keys)), None)
        return list(dask.compute(*tasks, callbacks=[counting]))
    futures, found = client.compute(tasks), []
    try:
        for future in futures:
            found.append(future.result())
            advance(1)
    finally:
        client.cancel(futures)
    return found
