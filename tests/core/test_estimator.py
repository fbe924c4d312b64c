"""The estimate and its standard error against the paper's equations, taken pair by pair."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from tests.oracle import literal_fixed_point, literal_icc, literal_standard_error
from tests.samples import allow_singletons, ragged

pytestmark = allow_singletons

FIXED = [
    (groupings, weights)
    for groupings in (1, 2, 3, 4)
    for weights in ["obs", "clusters", "given", *(f"level{n}" for n in range(1, groupings + 2))]
]


def sample(groupings, weights, **options):
    x, labels = ragged(groupings, groupings, 8 - groupings, most=5 - min(groupings, 2), **options)
    if weights == "given":
        weights = np.random.default_rng(0).exponential(size=len(x))
    return x, labels, weights


def literal(x, labels, weights, **options):
    levels = range(len(labels))
    return (
        np.squeeze([literal_icc(x, labels, level, weights, **options) for level in levels]),
        np.squeeze([literal_standard_error(x, labels, k, weights, **options) for k in levels]),
    )


@pytest.mark.parametrize(("groupings", "weights"), FIXED)
def test_every_depth_and_fixed_weighting(groupings, weights):
    x, labels, weights = sample(groupings, weights)
    result = rx.rank_icc(x, *labels, weights=weights)
    assert_allclose(
        (result.estimate, result.standard_error), literal(x, labels, weights), rtol=0, atol=1e-12
    )


@pytest.mark.parametrize(("groupings", "weights"), [(1, "given"), (2, "level2"), (3, "clusters")])
@pytest.mark.parametrize("ranked", [True, False], ids=["rank", "fisher"])
def test_every_library(lib, groupings, weights, ranked):
    x, labels, weights = sample(groupings, weights)
    estimator = rx.rank_icc if ranked else rx.fisher_icc
    given = weights if isinstance(weights, str) else lib(weights)
    result = estimator(lib(x), *map(lib, labels), weights=given)
    estimate, error = literal(x, labels, weights, ranked=ranked)
    lib.assert_close(result.estimate, estimate)
    lib.assert_close(result.standard_error, error)


@pytest.mark.parametrize(("groupings", "weights"), [(1, "obs"), (1, "given"), (2, "clusters")])
@pytest.mark.parametrize("values", [2, 3, None], ids=["binary", "ordinal", "no ties"])
def test_from_few_distinct_values_to_no_ties(groupings, weights, values):
    x, labels, weights = sample(groupings, weights, decimals=12, fewest=2)
    if values:
        x = np.searchsorted(np.quantile(x, np.arange(1, values) / values), x)
    result = rx.rank_icc(x, *labels, weights=weights)
    assert_allclose(
        (result.estimate, result.standard_error), literal(x, labels, weights), rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("weights", ["ess", "combination"])
def test_iterative_weights_reach_the_fixed_point(lib, weights):
    x, labels = ragged(3, outermost=10, most=6)
    icc = literal_fixed_point(x, labels, weights)
    result = rx.rank_icc(lib(x), lib(labels[0]), weights=weights, tol=1e-6 if lib.narrow else 1e-13)
    lib.assert_close(result.estimate, icc)
    lib.assert_close(result.standard_error, literal_standard_error(x, labels, 0, weights, icc=icc))


@pytest.mark.parametrize("weights", ["ess", "combination"])
def test_iteration_stops_at_tol_and_evaluates_once_more(weights):
    x, labels = ragged(3, outermost=10, most=6)
    steps = [0.0]
    while len(steps) < 2 or abs(steps[-1] - steps[-2]) >= 0.01:
        steps.append(literal_icc(x, labels, 0, weights, icc=steps[-1]))
    result = rx.rank_icc(x, *labels, weights=weights, tol=0.01)
    assert_allclose(result.estimate, literal_icc(x, labels, 0, weights, icc=steps[-1]), rtol=1e-12)


@pytest.mark.parametrize("weights", ["ess", "combination"])
def test_a_negative_icc_converges_while_weights_stay_positive(weights):
    x, labels = ragged(0, outermost=12, fewest=2, most=3)
    x = np.random.default_rng(1).permutation(x)
    icc = literal_fixed_point(x, labels, weights)
    result = rx.rank_icc(x, *labels, weights=weights, tol=1e-13)
    assert icc < 0
    assert result.converged
    assert_allclose(result.estimate, icc, rtol=1e-10)


def test_an_iteration_that_does_not_settle_falls_back_on_equal_weights():
    x, labels = ragged(3, outermost=10, most=6)
    with pytest.warns(rx.RankICCWarning, match="did not converge.*max_iter"):
        result = rx.rank_icc(x, *labels, weights="ess", max_iter=1)
    assert not result.converged
    assert_allclose(result.estimate, literal_icc(x, labels, 0), rtol=1e-12)


def test_a_huge_child_does_not_drown_its_siblings():
    """With frequencies of 1e15, the square of a sum less the sum of squares would keep no digit."""
    x, outer, inner = [1, 2, 3, 4, 5, 6], [0, 0, 0, 1, 1, 1], [0, 1, 1, 0, 1, 1]
    estimates = [
        rx.rank_icc(x, outer, inner, frequency=[big, 1, 1, big, 1, 1], ci=None).estimate[0]
        for big in (1e8, 1e15)
    ]
    assert_allclose(estimates, 1.0, atol=1e-7)
