"""Shorthands for the tests of `read_columns`."""

import numpy as np

from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.columns import read_columns


def read(x, *clusters, **options):
    return read_columns(Arguments(x, clusters, **options))


def as_outcome(values):
    return read(values, np.zeros(len(values)))


def as_labels(values):
    return read(np.zeros(len(values)), values).labels[0]


def dense_ranks(column, outcome=None):
    """Ranks from 0 by Python's exact comparisons, with None where an entry is missing."""
    values, missing = column
    assert type(values) is np.ndarray
    assert values.dtype.kind in "biuf"
    assert values.dtype.isnative
    assert values.dtype.itemsize <= 8
    if missing is None:
        missing = np.zeros(values.shape, dtype=bool)
    else:
        assert missing.shape == values.shape
        assert missing.any()
    if outcome is not None:
        values, missing = values[:, outcome], missing[:, outcome]
    return ranks_of([None if m else v for v, m in zip(values.tolist(), missing, strict=True)])


def ranks_of(items):
    distinct = sorted({item for item in items if item is not None and item == item})
    return [distinct.index(item) if item in distinct else None for item in items]
