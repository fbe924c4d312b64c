"""The XLA sweep with 64 bits, in chunks so short that most runs of ties cross some."""

from contextlib import contextmanager
from unittest import mock

from rankicc_xp._backends import backend_named
from tests.libraries import enable_x64

SWEEP = "XlaSweep"
TOLERANCE = 1e-12
DECLINED = set()
RANDOM_CASES = 0
CASES = ["flooded", "jackknife", "ess", "strata of whole units", "covariates"]


@contextmanager
def running(wide=True):
    with (
        enable_x64(wide),
        mock.patch.multiple("rankicc_xp._kernels.xla", SWEEP_FROM=0, CPU_CHUNK=32),
    ):
        yield backend_named("jax")
