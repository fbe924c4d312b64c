"""The second pass over a Dask frame: its distinct labels, its faults, and a sample of its rows."""

import math
import threading
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST
from rankicc_xp._core.codes import Nesting
from rankicc_xp._core.partitioned import narrow
from rankicc_xp._execution.partitions import task, tree_reduce
from rankicc_xp._inputs.assembly import code_labels
from rankicc_xp._inputs.columns import Column
from rankicc_xp._inputs.decoding import Argument, decode
from rankicc_xp._inputs.faults import Faults, count_faults
from rankicc_xp._inputs.values import split_missing

# pandas builds an index's hash table on first use, and another thread could read it half-built.
_LOOKING_UP = threading.Lock()


class Names(NamedTuple):
    """The columns that a call uses."""

    outcomes: list[Hashable]
    clusters: list[Hashable]
    strata: list[Hashable]
    frequency: Hashable | None
    grouped: bool = False  # for ``by=``: its column and the strata then count among the `clusters`


class LabelIndex(NamedTuple):
    """Of the rows that occur: one with a frequency of 0 has no faults, and makes no unit."""

    units: (
        Any  # a frame of the distinct labels, and the sum of "rows", "hashes" or "count" for each
    )
    strata: Any  # the same, or None
    missing: np.ndarray  # (outcomes,) counts of rows
    dtypes: list[set[np.dtype]]  # those that each outcome's values are decoded to
    n_not_whole: int  # frequencies
    n_observations: float
    sample: Any  # a frame of rows drawn at random


class Codebook(NamedTuple):
    """Gives a row's labels a code: at first, their row in the table of distinct labels."""

    names: list[Hashable]
    index: Any  # of pandas
    codes: np.ndarray  # for each of its entries; -1 if that counts as missing

    def recoded(self, of_rows: np.ndarray, size: int) -> "Codebook":
        return self._replace(codes=narrow(np.where(self.codes < 0, -1, of_rows[self.codes]), size))

    def look_up(self, partition: Any) -> np.ndarray:
        """Return each row's code, or -1 if it lacks a label."""
        labels = partition[self.names]
        known = labels.notna().all(axis=1).to_numpy()
        wanted = _as_index(labels if known.all() else labels[known])
        with _LOOKING_UP:
            places = self.index.get_indexer(wanted)
        if places.min(initial=0) < 0:
            raise ValueError(
                "The Dask frame gave other rows when it was read again. Pass data.persist(), or "
                "keep its files unchanged during the call."
            )
        codes = np.full(len(labels), -1, self.codes.dtype)
        codes[known] = self.codes[places]
        return codes


class CodedLabels(NamedTuple):
    """A table of the `LabelIndex`, coded."""

    labels: tuple[Column, ...]
    nesting: Nesting
    n_missing: list[int]  # rows that lack each label
    n_unlabelled: int  # and that lack any
    codebook: Codebook


def index_labels(
    partitions: Sequence[Any], names: Names, share: float, *, hashed: bool
) -> LabelIndex:
    """Read delayed partitions, and sample a `share` of their rows.

    If `hashed`, units that have the same values of the first outcome get the same "hashes".
    """
    read = partial(_read, names, share, hashed)
    tasks = [task(read, partition, number) for number, partition in enumerate(partitions)]
    return tree_reduce(tasks, _join).compute()


def code_table(table: Any, names: list[Hashable], argument: str) -> CodedLabels:
    keys = _keys(table)
    labels = tuple(
        Column(*decode(table[key], Argument(f"{argument} (column {name!r})", "label"))[:2])
        for key, name in zip(keys, names, strict=True)
    )
    nesting, unlabelled = code_labels(HOST, labels, None, padded=False)
    unlabelled = np.zeros(len(table), bool) if unlabelled is None else unlabelled
    known = table[keys].notna().all(axis=1).to_numpy()
    codes = np.where(unlabelled, -1, np.arange(len(table)))[known]
    codebook = Codebook(names, _as_index(table.loc[known, keys]), codes)
    gaps, rows = (split_missing(HOST, column).missing for column in labels), table["rows"]
    n_missing = [0 if missing is None else int(rows[missing].sum()) for missing in gaps]
    return CodedLabels(labels, nesting, n_missing, int(rows[unlabelled].sum()), codebook)


def labels_of(table: Any, names: list[Hashable]) -> Any:
    """Return the labels of a table of the `LabelIndex`, under the names that they came with."""
    return table[_keys(table)].set_axis(names, axis=1)


def occurring(partition: Any, names: Names) -> tuple[Any, np.ndarray | None]:
    """Return the rows that occur, and their frequencies."""
    if names.frequency is None:
        return partition, None
    if not len(partition):
        return partition, np.zeros(0)
    values, missing, _ = decode(partition[names.frequency], Argument("frequency", "amount"))
    frequency = np.where(False if missing is None else missing, np.nan, HOST.as_real(values))
    occurs = frequency != 0
    return (partition, frequency) if occurs.all() else (partition[occurs], frequency[occurs])


def read_outcome(partition: Any, name: Hashable) -> tuple[np.ndarray, np.ndarray]:
    """Return numbers in the order of a column's values, and where they are not missing."""
    if not len(partition):
        return np.zeros(0), np.zeros(0, bool)
    decoded = decode(partition[name], Argument(f"x (column {name!r})", "outcome"))
    values, missing = split_missing(HOST, Column(*decoded[:2]))
    return values, np.ones(len(values), bool) if missing is None else ~missing


def _read(
    names: Names, share: float, hashed: bool, partition: Any, number: int
) -> LabelIndex | None:
    from pandas.util import hash_array

    if not len(partition):  # Its dtypes may be any.
        return None
    rows, frequency = occurring(partition, names)
    outcomes = [read_outcome(rows, name) for name in names.outcomes]
    faults = Faults(*count_faults(HOST, None, None, None, None, frequency).tolist())
    sums: dict[str, Any] = {"rows": 1}
    if names.grouped:
        sums["count"] = 1 if frequency is None else frequency
    if hashed:
        values, present = outcomes[0]
        copies = present if frequency is None else present * np.fmin(np.abs(frequency), 2**53)
        sums["hashes"] = hash_array(HOST.as_real(values) + 0.0) * copies.astype(np.uint64)
    drawn = np.random.default_rng(number).choice(len(rows), math.ceil(min(share, 1) * len(rows)))
    return LabelIndex(
        units=_distinct(_numbered(rows, names.clusters).assign(**sums)),
        strata=_distinct(_numbered(rows, names.strata).assign(rows=1)) if names.strata else None,
        missing=np.array([np.count_nonzero(~present) for _, present in outcomes]),
        dtypes=[{values.dtype} if present.any() else set() for values, present in outcomes],
        n_not_whole=faults.frequency_not_whole,
        n_observations=len(rows) if frequency is None else float(np.sum(frequency[frequency > 0])),
        sample=rows.iloc[drawn],
    )


def _join(indexes: list[LabelIndex | None]) -> LabelIndex | None:
    from dask.dataframe.dispatch import concat  # It unites the partitions' categories.

    if not (found := [index for index in indexes if index is not None]):
        return None
    units, strata, missing, dtypes, n_not_whole, n_observations, samples = zip(*found, strict=True)
    return LabelIndex(
        units=_distinct(concat(list(units))),
        strata=None if strata[0] is None else _distinct(concat(list(strata))),
        missing=np.sum(missing, axis=0),
        dtypes=[set().union(*seen) for seen in zip(*dtypes, strict=True)],
        n_not_whole=sum(n_not_whole),
        n_observations=sum(n_observations),
        sample=concat(list(samples)),
    )


def _numbered(rows: Any, names: list[Hashable]) -> Any:
    """Rename the labels, so that none collides with a sum."""
    keys = [f"key_{number}" for number in range(len(names))]
    return rows[names].set_axis(keys, axis=1).reset_index(drop=True)


def _keys(table: Any) -> list[str]:
    return [name for name in table.columns if name.startswith("key_")]


def _distinct(table: Any) -> Any:
    return table.groupby(
        _keys(table), as_index=False, sort=False, observed=True, dropna=False
    ).sum()


def _as_index(labels: Any) -> Any:
    import pandas as pd

    if labels.shape[1] > 1:
        return pd.MultiIndex.from_frame(labels)
    return pd.Index(labels.iloc[:, 0], tupleize_cols=False)
