"""The CPU sweep on a Dask frame's partitions, with Dask's scheduler in this thread."""

from contextlib import contextmanager

import pytest

from rankicc_xp._backends.partitioned import PartitionedBackend
from tests.requests import request_of

SWEEP = "PartitionSweep"
TOLERANCE = 1e-12
DECLINED = set()
RANDOM_CASES = 4
CASES = ["flooded", "giant", "three levels", "jackknife", "fractional counts", "ess"]
CASES += ["ess, large counts", "strata of whole units", "tiny strata"]


def narrowed(job):
    """The workers sort one outcome at a time, and take no column of weights."""
    return job._replace(outcomes=1, weights="clusters" if job.weights == "given" else job.weights)


@contextmanager
def running():
    dask = pytest.importorskip("dask")
    from tests.inputs.on_workers import always_on_workers

    with dask.config.set(scheduler="sync"), always_on_workers(partition_rows=300):
        yield PartitionedBackend()


def sample_of(given):
    import pandas as pd

    from tests.inputs.on_workers import partitioned

    labels = {f"label {depth}": label for depth, label in enumerate(given.clusters)}
    columns = {name: getattr(given, name) for name in ("x", "frequency", "strata")}
    columns = {name: column for name, column in columns.items() if column is not None}
    frame, names = partitioned(pd.DataFrame(columns | labels)), {name: name for name in columns}
    given = given._replace(data=frame, clusters=tuple(labels), **names)
    return request_of(given).sample
