"""Rows that are read a slice at a time give what they give whole."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from rankicc_xp._core import sample, slices
from rankicc_xp._core.partitioned import PerValue
from tests.samples import allow_warnings

pytestmark = allow_warnings

RNG = np.random.default_rng(0)
OUTER, INNER = RNG.integers(40, size=900), RNG.integers(3, size=900)
X = RNG.normal(size=40)[OUTER] + RNG.normal(size=900)
OUTCOMES = {"distinct": X, "tied": X.round(2), "mostly zero": np.maximum(X, 0.5)}
OPTIONS = {
    "plain": {},
    "ess": {"weights": "ess"},
    "factors": {"weights": RNG.random(900), "frequency": RNG.integers(3, size=900)},
    "few strata": {"strata": INNER % 2, "ci": "auto"},
    "many strata": {"strata": RNG.integers(60, size=900), "weights": "clusters"},
    "nested": {"weights": "level2"},
}


def count_as_many(monkeypatch):
    for module in (sample, slices):
        monkeypatch.setattr(module, "MANY_ROWS", 0)


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("case", OPTIONS)
def test_the_results_are_the_same(outcome, case, monkeypatch):
    x = np.where(np.arange(900) % 50, OUTCOMES[outcome], np.nan) if case == "nested" else None
    arguments = (OUTCOMES[outcome], OUTER) if x is None else (x, OUTER, INNER)
    whole = rx.rank_icc(*arguments, nan_policy="omit", **OPTIONS[case])
    made, make = [], slices._Slices
    count_as_many(monkeypatch)
    monkeypatch.setattr(slices, "_Slices", lambda *parts: made.append(1) or make(*parts))
    sliced = rx.rank_icc(*arguments, nan_policy="omit", **OPTIONS[case])
    assert made
    for field in ("estimate", "standard_error", "confidence_interval"):
        assert_allclose(getattr(sliced, field), getattr(whole, field), rtol=0, atol=1e-13)


def test_so_are_the_resamples(monkeypatch):
    def run():
        arguments, options = (X.round(2), OUTER), {"n_resamples": 20, "rng": 1}
        return [
            rx.bootstrap(*arguments, **options).bootstrap_distribution,
            rx.bootstrap(*arguments, **options, scheme="two-stage").bootstrap_distribution,
            rx.permutation_test(*arguments, **options).null_distribution,
        ]

    whole = run()
    count_as_many(monkeypatch)
    assert_allclose(run(), whole, rtol=0, atol=1e-13)


@pytest.mark.parametrize("operation", [bool, np.abs, lambda a: a == 0, lambda a: a != 0])
def test_what_a_lazy_array_cannot_do_is_an_error(operation):
    with pytest.raises(TypeError):
        operation(PerValue(np.ones))


def test_the_scratch_stays_below_42_bytes_a_row(monkeypatch):
    count_as_many(monkeypatch)
    labels = np.r_[RNG.integers(2**62, size=19_998), 0, 1]  # Two differ in their last bit alone.
    x, cluster = RNG.normal(size=200_000), labels[RNG.permutation(200_000) // 10]
    rx.rank_icc(x[:5000], cluster[:5000])  # Imports what the call needs.
    tracemalloc.start()
    try:
        rx.rank_icc(x, cluster)
        assert tracemalloc.get_traced_memory()[1] < 42 * len(x)
    finally:
        tracemalloc.stop()
