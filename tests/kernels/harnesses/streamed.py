"""The CUDA sweep's passes over partitions, built for the CPU."""

from contextlib import contextmanager
from unittest import mock

from rankicc_xp._backends import Segments, backend_named
from rankicc_xp._inputs.device_memory import streaming_through
from tests.kernels.harnesses import cuda

SWEEP = "StreamedSweep"
TOLERANCE = 1e-10
DECLINED = set()
RANDOM_CASES = 12


def narrowed(job):
    """One outcome is streamed at a time."""
    return job._replace(outcomes=1)


@contextmanager
def running():
    with cuda.running(), mock.patch("rankicc_xp._core.slices._LONGEST", 70):
        yield streaming_through(backend_named("cupy"), Segments([], 0), None)
