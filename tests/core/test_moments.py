"""The jackknife of Fisher's ICC is the same on each unit's moments as on its rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from rankicc_xp._statistics.icc import replicates
from tests.samples import allow_warnings

pytestmark = allow_warnings

RNG = np.random.default_rng(0)
OUTER, INNER = np.r_[RNG.integers(12, size=399), 12], RNG.integers(3, size=400)
X = RNG.normal(size=(13, 2))[OUTER] + RNG.exponential(size=(400, 2))
FACTORS = {"weights": RNG.random(400), "frequency": RNG.integers(3, size=400)}
CASES = {
    "plain": ((X, OUTER), {}),
    "ess": ((X, OUTER), {"weights": "ess"}),
    "factors and gaps": ((np.where(RNG.random(X.shape) < 0.2, np.nan, X), OUTER), FACTORS),
    "nested": ((X, OUTER, INNER), {"weights": "level2"}),
    "constant without one cluster": ((np.where(OUTER == 3, X[:, 0], 0.1), OUTER), {}),
    "the same with factors": ((np.where(OUTER == 3, X[:, 0], 0.1), OUTER), FACTORS),
}


@pytest.mark.parametrize("case", CASES)
def test_the_results_are_the_same(case, monkeypatch):
    arguments, options = CASES[case]
    options = {"ci": "jackknife", "nan_policy": "omit", **options}
    made, make = [], replicates.reduced
    monkeypatch.setattr(replicates, "reduced", lambda *parts: made.append(1) or make(*parts))
    found = rx.fisher_icc(*arguments, **options)
    assert made
    monkeypatch.setattr(replicates, "is_reducible", lambda data: False)
    expected = rx.fisher_icc(*arguments, **options)
    for field in ("bias_corrected_estimate", "standard_error", "confidence_interval"):
        assert_allclose(getattr(found, field), getattr(expected, field), rtol=0, atol=1e-12)
