"""Small Dask frames that take the way of large ones."""

from contextlib import contextmanager
from unittest import mock

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

ROUTING = "rankicc_xp._inputs.on_workers.routing"


@contextmanager
def always_on_workers(partition_rows=150):
    """Leave any frame's rows where they are, and fail if a table of counts is asked for."""
    with (
        mock.patch.multiple(ROUTING, LONGEST_TABLE=0, ROWS_PER_UNIT=0, SHRINKAGE=10**9),
        mock.patch("rankicc_xp._inputs.on_workers.sorter.PARTITION_ROWS", partition_rows),
        mock.patch("rankicc_xp._inputs.columns.count_rows", side_effect=AssertionError),
    ):
        yield


def rows(length=600, schools=12):
    rng = np.random.default_rng(0)
    school = rng.integers(schools, size=length)
    x = rng.normal(size=length) + rng.normal(size=schools)[school]
    return pd.DataFrame(
        {
            "x": x,
            "rounded": x.round(1),
            "half_zero": np.where(rng.random(length) < 0.5, 0.0, x),
            "gappy": np.where((rng.random(length) < 0.2) | (school == 3), np.nan, x),
            "school": rng.integers(2**62, size=schools)[school],
            "room": rng.choice(["b", "a", "c"], length),
            "desk": rng.integers(2, size=length),
            "site": rng.choice(["north", "south", "east"], length, p=[0.7, 0.25, 0.05]),
            "count": rng.integers(4, size=length),
        }
    )


def in_pieces(*pieces):
    """Make a partition of each pandas frame, just as it is."""
    delayed = [dask.delayed(piece, traverse=False) for piece in pieces]
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(delayed, meta=pieces[0][:0], verify_meta=False)


def partitioned(frame):
    """Cut a frame into uneven partitions, some of them empty."""
    third = len(frame) // 3
    return in_pieces(frame[:0], frame[:third], frame[third:-1], frame[:0], frame[-1:])


def assert_same(found, expected):
    assert type(found) is type(expected)
    names = "estimate standard_error confidence_interval n_obs n_clusters converged"
    for name in [*names.split(), "bias_corrected_estimate", "bootstrap_distribution"]:
        if (wanted := getattr(expected, name, None)) is not None:
            assert_allclose(getattr(found, name), wanted, rtol=1e-10, atol=1e-12, err_msg=name)
    assert str(found) == str(expected)
