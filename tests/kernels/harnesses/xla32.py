"""The XLA sweep in JAX's default 32 bits."""

from functools import partial

from tests.kernels.harnesses import xla64

SWEEP = "XlaSweep"
TOLERANCE = 2e-6
DECLINED = set()
RANDOM_CASES = 0
CASES = ["giant", "fractional counts", "tiny strata"]
running = partial(xla64.running, wide=False)
