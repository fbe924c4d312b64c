"""Tensors on a device that has no float64, as Apple's ``mps``. A subclass stands in for them."""

import numpy as np
import pytest

import rankicc_xp as rx
from tests.backends.results import assert_same
from tests.samples import ragged

torch = pytest.importorskip("torch")

X, (CLUSTER,) = ragged(outermost=12, fewest=2)
X = X.astype(np.float32)


class OnMps(torch.Tensor):
    """Says that it is on ``mps`` until it is moved."""

    device = torch.device("mps:0")

    def to(self, *arguments, **options):
        moved = super().to(*arguments, **options)
        return moved.as_subclass(torch.Tensor) if torch.device("cpu") in arguments else moved


def on_mps(values):
    return torch.from_numpy(values).as_subclass(OnMps)


@pytest.mark.parametrize("where", [{"device": "cpu"}, {"backend": "numpy"}], ids=str)
@pytest.mark.parametrize("function", [rx.rank_icc, rx.fisher_icc])
def test_they_are_moved_if_the_call_says_where(function, where):
    weights = np.linspace(1, 2, len(X), dtype=np.float32)
    result = function(on_mps(X), on_mps(CLUSTER), weights=on_mps(weights), **where)
    assert_same(result, function(X, CLUSTER, weights=weights))


@pytest.mark.parametrize("data", [(on_mps(X), CLUSTER), (X, on_mps(CLUSTER))], ids=["x", "labels"])
def test_otherwise_the_error_says_how(data):
    with pytest.raises(ValueError, match=r"'mps:0' cannot hold .* float64.* device='cpu'"):
        rx.rank_icc(*data)


def test_they_can_be_plotted():
    axes = pytest.importorskip("matplotlib.figure").Figure().add_subplot()
    rx.plot.ranks(on_mps(X), on_mps(CLUSTER), ax=axes)
    assert axes.has_data()
