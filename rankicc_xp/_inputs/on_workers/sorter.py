"""The third pass over a Dask frame: Dask shuffles its coded rows, and the core sorts each part."""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Segments
from rankicc_xp._backends.partitioned import PartitionedBackend
from rankicc_xp._core.codes import Nesting, dense_codes
from rankicc_xp._core.partitioned import Packed, Partition, Partitioned, PartitionedRidits, narrow
from rankicc_xp._core.sample import Arranged, Sample, arrange
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._core.slices import rows_within
from rankicc_xp._execution.partitions import Partitions, shared, task
from rankicc_xp._inputs.on_workers.label_index import (
    Codebook,
    Names,
    occurring,
    read_outcome,
)
from rankicc_xp._inputs.on_workers.small_strata import inverse_clusters_of
from rankicc_xp._inputs.on_workers.splitters import Splitters
from rankicc_xp._kernels.occupied import as_rows

# A pass needs about 100 bytes for each of these, on each of a worker's threads.
PARTITION_ROWS = 2**21
# A task returns an array of units, so it takes partitions until it has this many rows a unit.
_ROWS_PER_UNIT = 8
_MOST_PER_TASK = 8
# The code of labels whose rows a sample leaves out. That of missing ones is -1.
_LEFT_OUT = -2


class Encoder(NamedTuple):
    """Turns rows of the caller's frame into numbers."""

    names: Names
    outcome: Hashable
    dtype: np.dtype  # one that holds the values of every partition
    units: Codebook
    strata: Codebook | None
    omit: bool  # if not, a row with a gap is counted anywhere, as its result is NaN

    def columns(self, partition: Any) -> dict[str, np.ndarray]:
        rows, frequency = occurring(partition, self.names)
        values, used = read_outcome(rows, self.outcome)
        columns = {"value": np.where(used, values, 0).astype(self.dtype)}
        wanted = np.ones(len(rows), bool)
        for key, codebook in (("unit", self.units), ("stratum", self.strata)):
            if codebook is not None:
                codes = codebook.look_up(rows)
                columns[key], used = np.maximum(codes, 0), used & (codes >= 0)
                wanted &= codes != _LEFT_OUT
        if frequency is not None:
            columns["frequency"] = frequency
        kept = used if self.omit else wanted
        return columns if kept.all() else {key: column[kept] for key, column in columns.items()}


class Sorter:
    """Sorts a frame by one outcome at a time, and keeps the last on the workers until closed."""

    def __init__(
        self,
        partitions: Sequence[Any],
        n_rows: int,
        sample: Any,
        encoders: list[Encoder],
        n_strata: int,
        backend: PartitionedBackend,
    ) -> None:
        self._backend = backend
        self._partitions, self.n_rows, self._sample = partitions, n_rows, sample
        self._encoders, self._n_strata = encoders, n_strata
        self._parts: Partitions | None = None

    def sort(self, outcome: int, labels: Sample) -> Arranged:
        self.close()
        (codes, n_units), parents = labels.nesting
        if labels.frequency is not None:
            codes = np.where(labels.frequency > 0, codes, _LEFT_OUT)
        encoder, device = self._encoders[outcome], self._backend.rows_on
        encoder = encoder._replace(units=encoder.units.recoded(codes, n_units))
        n_parts = count_partitions(self._backend, self.n_rows, n_units)
        sample = encoder.columns(self._sample)
        splitters = Splitters.of(sample["value"], _strata(sample), n_parts)
        buckets, strata = splitters.buckets(self._n_strata)

        per_task = min(math.ceil(_ROWS_PER_UNIT * n_units * n_parts / self.n_rows), _MOST_PER_TASK)
        with (
            shared(partial(_placed, encoder, splitters)) as place,
            shared(partial(_as_part, n_units, buckets, device is not None)) as make_part,
        ):
            placed = [task(place, rows, number) for number, rows in enumerate(self._partitions)]
            shuffled = _shuffle(placed, _with_places(sample, splitters, 0)[:0], n_parts)
            pieces = [task(make_part, rows, number) for number, rows in enumerate(shuffled)]
            self._parts = Partitions(pieces, per_task)

        layout: Any = Partitioned(self._parts, math.ceil(self.n_rows / n_parts), device)
        sizes = layout.by_unit(HOST, layout.by_value(HOST, HOST.full((1, n_units), 1.0)) > 0)
        score = PartitionedRidits(strata._replace(ids=strata.ids[None]) if encoder.strata else None)
        self._sorted = Arranged(layout, parents, score, sizes, sizes, sizes)
        return self._sorted

    def inverse_clusters(self) -> list[float]:
        """Measure how few clusters the strata hold, among the rows that were sorted last."""
        return inverse_clusters_of(self._sorted)

    def close(self) -> None:
        if self._parts is not None:
            self._parts.close()


def count_partitions(backend: PartitionedBackend, n_rows: int, n_units: int) -> int:
    """On a GPU, leave room for a partition that the sampled splitters have made twice as long."""
    most = PARTITION_ROWS if backend.room is None else rows_within(backend.room, n_units) // 2
    return max(2, math.ceil(n_rows / min(PARTITION_ROWS, most)))


def _shuffle(placed: list[Any], meta: Any, n_parts: int) -> list[Any]:
    """Dask's own `sort_values` would put all the rows of a common value into one partition."""
    import dask.dataframe as dd

    frame = dd.from_delayed(placed, meta=meta, verify_meta=False)
    return frame.set_index("place", divisions=list(range(n_parts + 1))).to_delayed()


def _placed(encoder: Encoder, splitters: Splitters, partition: Any, number: int) -> Any:
    return _with_places(encoder.columns(partition), splitters, number)


def _with_places(columns: dict[str, np.ndarray], splitters: Splitters, number: int) -> Any:
    import pandas as pd

    places = splitters.place(columns["value"], _strata(columns), number).astype(np.int32)
    return pd.DataFrame(columns | {"place": places}, copy=False)


def _strata(columns: dict[str, np.ndarray]) -> np.ndarray:
    return columns.get("stratum", np.zeros_like(columns["unit"]))


def _as_part(n_units: int, buckets: Segments, packed: bool, rows: Any, number: int) -> Any:
    columns = {key: rows[key].to_numpy() for key in rows.columns}
    if not len(rows):  # One row that never occurs adds nothing to any sum.
        columns = {key: np.zeros(1, column.dtype) for key, column in columns.items()}
        columns["frequency"] = np.zeros(1)
    strata, cells = None, np.array([number])
    if "stratum" in columns:
        strata = dense_codes(HOST, columns["stratum"])
        cells = cells + HOST.scatter(columns["stratum"], strata)
    nesting = Nesting(Segments(HOST.as_integer(columns["unit"]), n_units), ())
    values, valid, frequency = columns["value"][None], np.ones(1, bool), columns.get("frequency")
    data = arrange(HOST, Sample(values, None, valid, frequency, None, nesting, strata), Ranks())

    layout, score = as_rows(HOST, data.layout), data.score
    layout = layout._replace(units=_narrow(layout.units), ties=layout.ties and _narrow(layout.ties))
    score = Ridits(score.strata and _narrow(score.strata))
    part = Partition(layout, score, Segments(buckets.ids[cells], buckets.size))
    return Packed.of(part) if packed else part


def _narrow(segments: Segments) -> Segments:
    return Segments(narrow(*segments), segments.size)
