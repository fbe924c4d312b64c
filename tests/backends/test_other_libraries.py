"""Libraries and devices that have only a part of the standard."""

import sys
from types import ModuleType

import numpy as np
import pytest

import rankicc_xp as rx
from tests.backends.results import assert_same
from tests.samples import allow_warnings, ragged

pytestmark = allow_warnings

X, (CLUSTER,) = ragged(outermost=12, fewest=2)
X, CLUSTER = X.astype(np.float32), CLUSTER.astype(np.int32)
HALF = np.arange(len(X), dtype=np.int32) % 2
COUNTS = np.random.default_rng(0).integers(3, size=(9, 12), dtype=np.int32)
CALLS = {
    "x": lambda on, **more: rx.rank_icc(on(X), CLUSTER, **more),
    "labels": lambda on, **more: rx.fisher_icc(X, on(CLUSTER), **more),
    "groups": lambda on, **more: rx.compare(on(X), on(CLUSTER), by=on(HALF), **more),
    "counts": lambda on, **more: rx.bootstrap(X, CLUSTER, multiplicities=on(COUNTS), **more),
}


class Unreadable:
    """Names a namespace with no functions, and gives no values, as ndonnx and sparse do not."""

    def __init__(self, values):
        self.values, self.ndim, self.shape = values, values.ndim, values.shape

    def __array_namespace__(self, api_version=None):
        return sys.modules["partial_library"]


class Readable(Unreadable):
    """Has DLPack but no device, as MLX's arrays."""

    def __dlpack__(self, **options):
        return self.values.__dlpack__(**options)


@pytest.fixture(autouse=True)
def partial_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "partial_library", ModuleType("partial_library"))


@pytest.mark.parametrize("name", CALLS)
def test_a_library_that_cannot_do_the_work_is_read_as_host_data(name):
    assert_same(CALLS[name](Readable), CALLS[name](np.asarray))


@pytest.mark.parametrize("name", CALLS)
def test_one_that_gives_no_values_is_refused(name):
    with pytest.raises(TypeError, match=r"partial_library cannot be read .* dense NumPy array"):
        CALLS[name](Unreadable)


@pytest.mark.parametrize("device", ["no_float64", "no_x64"])
@pytest.mark.parametrize("name", CALLS)
def test_a_device_without_64_bits_is_refused_with_advice_that_works(name, device):
    strict = pytest.importorskip("array_api_strict")

    def on(values):
        return strict.asarray(values, device=strict.Device(device))

    with pytest.raises(ValueError, match=rf'{device}.* in float64 .* another, or backend="numpy"'):
        CALLS[name](on)
    for where in {"backend": "numpy"}, {"device": strict.Device("device1")}:
        assert_same(CALLS[name](on, **where), CALLS[name](np.asarray))
