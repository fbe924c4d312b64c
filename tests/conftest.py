import dataclasses
import os
import signal
import warnings

import pytest
from hypothesis import settings

from rankicc_xp._kernels.cpu import fallback
from tests.libraries import ON_CPU, ON_GPU, Library

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, which several tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)

LIBRARIES = ON_GPU if os.environ.get("RANKICC_TEST_GPU") else ON_CPU

# JAX spends most of a test compiling, and this halves it. Tests of accuracy use `usual_compiler`.
if LIBRARIES is ON_CPU:
    os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")


def in_library(request):
    library = Library(request.param)
    with library.context():
        yield library


# Run a test once on each array library, or on those with 64 bits. lib(values) makes an array there.
lib = pytest.fixture(in_library, params=LIBRARIES, name="lib")
wide_lib = pytest.fixture(
    in_library, params=[name for name in LIBRARIES if not Library(name).narrow], name="wide_lib"
)


@pytest.fixture
def sweep_always(monkeypatch):
    """Send even the smallest NumPy job through the compiled sweep."""
    monkeypatch.setattr("rankicc_xp._kernels.cpu.SWEEP_FROM", 0)


def held_elsewhere(array):
    from rankicc_xp._backends import backend_of

    holder = backend_of(array)
    return dataclasses.replace(holder, target_is_cpu=False) if holder.static_shapes else holder


@pytest.fixture
def on_device_alone(monkeypatch):
    """Keep JAX's eager work from the host, as on a GPU."""
    running = pytest.importorskip("rankicc_xp._backends.jax.running").JaxRunning
    monkeypatch.setattr(running, "shares_host", lambda *_: False)
    monkeypatch.setattr("rankicc_xp._inputs.suspect.backend_of", held_elsewhere)


@pytest.fixture(scope="session")
def real_cupy():
    with warnings.catch_warnings():  # CuPy warns as it is imported if it finds no CUDA toolkit.
        warnings.simplefilter("ignore")
        pytest.importorskip("array_api_compat.cupy")
        pytest.importorskip("cupyx.scipy.special")
        return pytest.importorskip("cupy")


@pytest.fixture(autouse=True)
def numba_never_fails():
    """The core would take over with a warning, which many tests ignore."""
    yield
    assert not fallback._failed
