import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankicc_xp._core.scoring import Ranks, Values
from rankicc_xp._core.weights import Weighting
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._statistics.icc import ICC
from tests.libraries import Library
from tests.requests import request_of
from tests.samples import ragged


def gradient(library, x, labels, weighting, ranked, weights="obs", frequency=None):
    given = Arguments(x, tuple(labels), weights=weights, frequency=frequency, nan_policy="omit")
    request = request_of(given, backend=library, ranked=ranked, padded=False)
    statistic = ICC(Ranks() if ranked else Values(), weighting)
    options = request.sample, request.interval, request.schedule
    fit = estimate(request.backend, statistic, *options, keep_influence=True)
    return request.backend.to_host(fit.influence).mT


@pytest.mark.parametrize(
    ("groupings", "weighting", "ranked"),
    [
        (1, Weighting(iterative="ess", tol=1e-13), True),
        (1, Weighting(iterative="combination", tol=1e-13), True),
        (2, Weighting(), True),
        (2, Weighting(equalised=1), False),
        (3, Weighting(equalised=3), True),
    ],
)
def test_autodiff_and_the_written_out_gradient_agree(groupings, weighting, ranked):
    rng = np.random.default_rng(1)
    x, labels = ragged(1, groupings, outermost=12)
    x = np.column_stack([x, np.sign(x), np.where(rng.random(len(x)) < 0.2, np.nan, x)])
    options = {"frequency": rng.integers(1, 4, len(x))}
    if weighting == Weighting():
        options["weights"] = rng.exponential(size=len(x))

    written_out = gradient("numpy", x, labels, weighting, ranked, **options)
    with Library("jax64").context():
        automatic = gradient("jax", x, labels, weighting, ranked, **options)

    assert np.nanmax(np.abs(written_out)) > 0.01
    assert_allclose(automatic, written_out, rtol=0, atol=1e-10)
    # Scaling all multiplicities changes nothing.
    assert_allclose(np.nansum(written_out, axis=-1), 0, atol=1e-12)


def test_jax_never_calls_the_written_out_gradient(monkeypatch):
    monkeypatch.delattr("rankicc_xp._core.gradient.written_out_gradient")
    x, labels = ragged(2, outermost=5, fewest=2)
    assert np.isfinite(gradient("jax", x, labels, Weighting(), True)).all()
    with pytest.raises(NameError):
        gradient("numpy", x, labels, Weighting(), True)
