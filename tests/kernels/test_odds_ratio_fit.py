"""The compiled fit of the odds ratio, against the core's with an indicator for each stratum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from rankicc_xp._execution.memory import TooLargeError
from rankicc_xp._kernels import cpu
from rankicc_xp._statistics.rank_sum import odds_ratio
from tests.two_variables.examples import numbers

RNG = np.random.default_rng(6)
CLUSTER, SITE, AGE = np.arange(400) // 5, RNG.integers(6, size=400), RNG.normal(size=400)
X = RNG.normal(size=400) + SITE / 2 + AGE + CLUSTER % 2


@pytest.mark.parametrize(
    "options",
    [{}, {"strata": SITE}, {"strata": CLUSTER // 8, "covariates": AGE, "weights": "clusters"}],
    ids=["plain", "crossed", "nested"],
)
def test_it_equals_the_core(options, monkeypatch):
    pytest.importorskip("numba")
    x = np.c_[X, np.round(X), X > 1.7, np.where(SITE == 0, np.nan, X)]
    given = options | {"by": CLUSTER % 2, "nan_policy": "omit"}
    expected = rx.rank_sum_test(x, CLUSTER, **given)
    monkeypatch.setattr(cpu, "SWEEP_FROM", 0)
    monkeypatch.delattr(odds_ratio, "evaluate")
    assert_allclose(numbers(rx.rank_sum_test(x, CLUSTER, **given)), numbers(expected), rtol=1e-8)


def test_a_fit_that_does_not_go_smoothly_is_left_to_the_core(monkeypatch):
    x, given = (X > 2) & (SITE > 0), {"by": CLUSTER % 2, "strata": SITE}
    expected = rx.rank_sum_test(x, CLUSTER, **given)
    monkeypatch.setattr(cpu, "SWEEP_FROM", 0)
    assert rx.rank_sum_test(x, CLUSTER, **given).odds_ratio == expected.odds_ratio


def test_a_fit_beyond_memory_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(odds_ratio, "fitting_bytes", lambda n_terms: 2**50)
    monkeypatch.delattr(rx._rank_sum, "estimate")
    with pytest.raises(TooLargeError, match="odds_ratio=False"):
        rx.rank_sum_test(X, CLUSTER, by=CLUSTER % 2)
