import pytest

from rankicc_xp._backends import Backend
from tests.libraries import enable_x64


@pytest.fixture
def x64():
    """Run JAX with 64 bits, so that it can be compared with NumPy to many digits."""
    with enable_x64(True):
        yield


@pytest.fixture
def x32():
    """Run JAX in its default mode, whatever the environment says."""
    with enable_x64(False):
        yield


@pytest.fixture
def usual_compiler():
    """Let JAX optimise as it does for users, which may reorder sums."""
    config, option = pytest.importorskip("jax").config, "jax_disable_most_optimizations"
    before = config.read(option)
    config.update(option, False)
    yield
    config.update(option, before)


@pytest.fixture(scope="session")
def compilations():
    """A list that grows by one with each program that JAX compiles."""
    seen = []

    def listen(event, duration, **details):
        seen.extend([details] * (event == "/jax/core/compile/backend_compile_duration"))

    pytest.importorskip("jax").monitoring.register_event_duration_secs_listener(listen)
    return seen


@pytest.fixture
def block_sizes(monkeypatch):
    """A list that grows by the size of each block that is tried."""
    sizes, run_block = [], Backend.run_block

    def recording(backend, task, job, start, size):
        sizes.append(size)
        return run_block(backend, task, job, start, size)

    monkeypatch.setattr(Backend, "run_block", recording)
    return sizes
