import pytest

from tests.kernels.cuda import emulation
from tests.kernels.cuda.tools import require


@pytest.fixture
def gpu():
    """An emulated GPU, on which the sweep has passed its self-check."""
    require("cupy", "ziglang")
    with emulation.checked() as gpu:
        yield gpu
