"""The array libraries that the suite runs on."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pytest

from rankicc_xp._backends import backend_of

ON_CPU = ["numpy", "jax64", "jax32", "torch", "strict"]
ON_GPU = ["cupy", "jax64-gpu", "jax32-gpu", "torch-gpu"]


def host(array):
    return backend_of(array).to_host(array)


def enable_x64(wide):
    """Return the context that sets JAX's bits, which was experimental before JAX 0.8."""
    jax = pytest.importorskip("jax")
    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(wide)


@dataclass(frozen=True)
class Library:
    id: str

    @property
    def name(self):
        return self.id.removesuffix("-gpu").removesuffix("64").removesuffix("32")

    @property
    def narrow(self):
        return self.id.startswith("jax32")

    def context(self):
        if self.name != "jax":
            return nullcontext()
        return enable_x64(not self.narrow)

    def __call__(self, values):
        """Copy host data to this library's device."""
        values, gpu = np.array(values), self.id.endswith("-gpu")
        if self.name == "numpy":
            return values
        if self.name == "strict":
            strict = pytest.importorskip("array_api_strict")
            return strict.asarray(values, device=strict.Device("device1"))
        module = pytest.importorskip(self.name)
        if self.name == "jax":
            return module.device_put(values, module.devices("gpu" if gpu else "cpu")[0])
        if self.name == "torch":
            return module.from_numpy(values).to("cuda" if gpu else "cpu")
        return module.asarray(values)

    def assert_close(self, actual, expected, tolerance=1e-10):
        """Compare to `tolerance`, or to the 1e-5 that 32 bits promise."""
        tolerance = 1e-5 if self.narrow else tolerance
        np.testing.assert_allclose(host(actual), expected, rtol=0, atol=tolerance)
