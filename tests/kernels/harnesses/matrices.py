"""The jackknife by sparse matrix products, on NumPy."""

from contextlib import contextmanager
from unittest import mock

from rankicc_xp._backends import HOST

SWEEP = "MatrixSweep"
TOLERANCE = 1e-13
DECLINED = {"resampled", "given", "large", "fractional", "nested", "outcomes", "weights", "table"}
RANDOM_CASES = 40


def narrowed(job):
    return job._replace(
        draws="deleted", groupings=1, weights="obs", sampling_weights=False, outcomes=1
    )


@contextmanager
def running():
    with mock.patch.multiple("rankicc_xp._kernels.matrices", PRODUCTS_FROM=0, _SLICE=0):
        yield HOST
