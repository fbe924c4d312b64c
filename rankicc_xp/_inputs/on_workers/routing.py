"""Chooses between a Dask frame's table of counts and rows that stay on the workers."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._backends.partitioned import PartitionedBackend
from rankicc_xp._core.partitioned import Unsorted
from rankicc_xp._core.sample import Sample
from rankicc_xp._execution.memory import too_large
from rankicc_xp._execution.partitions import current_client
from rankicc_xp._execution.workers import check_cluster, least_free_memory
from rankicc_xp._inputs.arguments import Arguments, Computing, Resampling
from rankicc_xp._inputs.columns import Columns, lazy_names, read_columns
from rankicc_xp._inputs.device_memory import check_room
from rankicc_xp._inputs.faults import Faults, count_faults, raise_faults
from rankicc_xp._inputs.frames import unwrap
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.gaps import refuse_gaps
from rankicc_xp._inputs.on_workers.cardinality import Sketch, sketch_frame
from rankicc_xp._inputs.on_workers.devices import LIBRARIES, callers_backend, workers_backend
from rankicc_xp._inputs.on_workers.groups import read_labels
from rankicc_xp._inputs.on_workers.label_index import LabelIndex, Names, code_table, index_labels
from rankicc_xp._inputs.on_workers.sorter import Encoder, Sorter, count_partitions
from rankicc_xp._inputs.options import check_fits
from rankicc_xp._kernels.patterns import worth_merging
from rankicc_xp._messages import Option

# A table of counts up to this long comes back: about half a gigabyte.
LONGEST_TABLE = 4_000_000
# So does one with no more rows than this for each unit, since the units come back anyway,
ROWS_PER_UNIT = 4
# and one that is this many times shorter than the frame, if it fits.
SHRINKAGE = 10
# The least that the caller needs for a row of a table, and so also for a unit.
BYTES_PER_ROW = 100
# What the one worker needs that puts the table together, measured with three columns.
BYTES_ON_WORKER = 220
# Sampled rows for each partition, whose sizes then vary by about 6%.
_SAMPLED = 256


class OnWorkers(NamedTuple):
    columns: Columns  # with the distinct labels, and otherwise only examples
    sample: Sample  # whose nesting has a row for each of those labels
    sorter: Sorter
    backend: Backend


def leave_on_workers(
    given: Arguments, computing: Computing, resampling: Resampling | None, function: Function
) -> OnWorkers | None:
    """Read the frame for the workers, if that is best and nothing needs the rows here.

    None means to read the data as usual. A table of counts that would not fit is refused here.
    """
    frame = unwrap(given.data)
    # An xarray Dataset has this method too, but is a mapping of columns.
    if isinstance(frame, Mapping) or not hasattr(type(frame), "__dask_graph__"):
        return None
    used, keys = lazy_names(given)
    labels = used["clusters"]
    if used["by"]:
        labels = list(dict.fromkeys(labels + used["by"] + used["strata"]))
    names = Names(used["x"], labels, used["strata"], given.frequency, bool(used["by"]))
    partitions = frame[list(dict.fromkeys(keys + used["frequency"]))].to_delayed()
    if (client := current_client()) is not None:
        check_cluster(client)
    sketch = sketch_frame(partitions, names.clusters, keys)
    own = callers_backend(computing, resampling.arrays if resampling else {})
    shortage = _shortage(sketch.table_length, client)
    table_fits = shortage is None and own is not None  # The table is computed on by the caller.
    if not sketch.n_rows or (table_fits and sketch.table_length <= LONGEST_TABLE):
        return None

    columns = _examples(given, sketch)
    unsupported = (
        _unsupported(computing, own, resampling, used, sketch.heads)
        if function.on_workers
        else function.held_back_by or function.name
    )
    if unsupported is not None:
        if shortage is None:
            return None
        where, needed, free = shortage
        raise too_large(
            f"Dask's workers cannot keep the rows for {unsupported}. Bringing back about "
            f"{_rounded(sketch.table_length):,} distinct rows, {where}",
            needed,
            free,
            "Give it more memory, or round the values so that fewer rows are distinct."
            + function.advice(" The index alone needs ", Option("odds_ratio", False), "."),
        )
    no_gain = max(ROWS_PER_UNIT * sketch.n_units, sketch.n_rows // SHRINKAGE)
    if table_fits and sketch.table_length <= no_gain:
        return None
    check_fits(
        HOST,
        "The rows of a Dask frame can stay on the workers, but its innermost units come back. "
        f"About {_rounded(sketch.n_units):,} of them",
        BYTES_PER_ROW * sketch.n_units,
    )
    backend = workers_backend(computing, own)
    if backend.room is not None:
        check_room(backend.room, sketch.n_units, "a worker's GPU")

    # A table's bootstrap merges clusters that are alike, and a seed must draw as it does there.
    drawn = resampling is not None and resampling.multiplicities is None
    hashed = table_fits and drawn and len(names.outcomes) == len(names.clusters) == 1
    share = _SAMPLED * count_partitions(backend, sketch.n_rows, sketch.n_units) / sketch.n_rows
    index = index_labels(partitions, names, share, hashed=hashed)
    _check_frequencies(index)
    if backend.room is not None:  # The sketch's count was only close.
        check_room(backend.room, len(index.units), "a worker's GPU")
    if hashed:
        units = index.units.dropna()
        if worth_merging(units["hashes"].nunique(), len(units)):
            return None
    return _assemble(partitions, names, sketch.n_rows, index, columns, given, backend)


def _shortage(table_length: int, client: Any) -> tuple[str, int, int] | None:
    """Say who could not hold a table of counts, with the bytes needed and free there."""
    needs = [("the caller", BYTES_PER_ROW * table_length, HOST.free_memory())]
    if client is not None and (free := least_free_memory(client)) is not None:
        needs.append(("one worker", BYTES_ON_WORKER * table_length, free))
    return next((need for need in needs if need[1] > need[2]), None)


def _unsupported(
    computing: Computing,
    own: Backend | None,
    resampling: Resampling | None,
    used: dict[str, list[Hashable]],
    heads: list[Any],
) -> str | None:
    """Name an option that needs the table of counts. `heads` have the partitions' dtypes."""
    library = computing.backend if own is None else own.name
    on_current = computing.executor is None or computing.executor is current_client()
    options = {
        "a column of weights": bool(used["weights"]),
        "sampling_weights=": bool(used["sampling_weights"]),
        "sampling_strata=": bool(used["sampling_strata"]),
        "covariates=": bool(used["covariates"]),
        "scheme='two-stage'": resampling is not None and resampling.scheme == "two-stage",
        f"backend={library!r}": library not in (HOST.name, *LIBRARIES),
        "an executor= other than Dask's current client": not on_current,
    }
    for name in used["x"]:
        dtypes = {head[name].dtype for head in heads}
        spelt = " and ".join(sorted(map(str, dtypes)))
        options[f"an outcome of dtype {spelt} (column {name!r})"] = not _ranked_alike(dtypes)
    return next((option for option, present in options.items() if present), None)


def _ranked_alike(dtypes: set[Any]) -> bool:
    """Say whether a value is decoded to the same number in every partition."""
    import pandas as pd

    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return all(dtype.itemsize <= 8 for dtype in dtypes)
    dtype, *others = dtypes
    coded = isinstance(dtype, pd.CategoricalDtype | pd.PeriodDtype)
    fixed = dtype.kind in "biufmM" and not isinstance(dtype, pd.SparseDtype)
    return not others and (coded or fixed)


def _examples(given: Arguments, sketch: Sketch) -> Columns:
    """Read a few rows as any frame is read, for its names and its errors."""
    from dask.dataframe.dispatch import concat

    return read_columns(given._replace(data=concat(sketch.heads)))


def _check_frequencies(index: LabelIndex) -> None:
    total = np.array([index.n_observations])
    faults = Faults(*count_faults(HOST, None, None, None, None, total).tolist())
    raise_faults(faults._replace(frequency_not_whole=index.n_not_whole), "raise")


def _assemble(
    partitions: list[Any],
    names: Names,
    n_rows: int,
    index: LabelIndex,
    columns: Columns,
    given: Arguments,
    backend: PartitionedBackend,
) -> OnWorkers:
    units, nan_policy = code_table(index.units, names.clusters, "clusters"), given.nan_policy
    n_unlabelled, omit = units.n_unlabelled, nan_policy == "omit"
    of_strata, n_strata = None, 1
    if names.strata:
        strata = code_table(index.strata, names.strata, "strata")
        for title, count in zip(columns.titles("strata"), strata.n_missing, strict=True):
            refuse_gaps("strata", title, count, nan_policy)
        n_unlabelled += strata.n_unlabelled
        of_strata, n_strata = (
            strata.codebook.recoded(*strata.nesting.units),
            strata.nesting.units.size,
        )
    # With groups, `read_labels` names the argument that lacks a label.
    raise_faults(
        Faults(int(index.missing.sum()), units.n_unlabelled * (not names.grouped)), nan_policy
    )

    encoders = [
        Encoder(names, name, np.result_type(bool, *seen), units.codebook, of_strata, omit)
        for name, seen in zip(names.outcomes, index.dtypes, strict=True)
    ]
    sorter = Sorter(partitions, n_rows, index.sample, encoders, n_strata, backend)
    outcomes = Unsorted(sorter, range(len(encoders)))
    valid = omit | (index.missing + n_unlabelled == 0)
    sample = Sample(outcomes, None, valid, None, None, units.nesting)
    if names.grouped:
        columns, own = read_labels(given, names, index, columns)
        sample = sample._replace(frequency=own.frequency, nesting=own.nesting, strata=own.strata)
    else:
        columns = columns._replace(vectors=columns.vectors | {"clusters": units.labels})
    return OnWorkers(columns, sample, sorter, backend)


def _rounded(count: int) -> int:
    return int(float(f"{count:.2g}"))
