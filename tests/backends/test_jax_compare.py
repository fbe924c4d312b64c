"""`compare` inside jit, vmap, grad and export."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from tests.backends.results import assert_same
from tests.samples import allow_warnings

jax = pytest.importorskip("jax")

pytestmark = [allow_warnings, pytest.mark.usefixtures("x64")]

RNG = np.random.default_rng(0)
CLUSTER, ROWS = np.arange(96) // 6, np.arange(96)
X = RNG.normal(size=(16, 2, 2))[CLUSTER] + RNG.normal(size=(96, 2, 2))
GAPS = np.where(RNG.random(X.shape) < 0.05, np.nan, X)
CASES = {
    "groups": (GAPS[:, 0], {"by": ROWS % 2, "strata": CLUSTER % 2, "nan_policy": "omit"}),
    "slices": (X, {"along": 1, "correction": "fdr"}),
    "overall": (X, {"along": 2, "overall": True, "correction": "fwer"}),
}


@pytest.mark.parametrize("name", CASES)
def test_jit_gives_numpys_result(name):
    x, options = CASES[name]
    result = jax.jit(lambda x: rx.compare(x, CLUSTER, ci=None, **options))(x)
    expected = rx.compare(x, CLUSTER, ci=None, **options)
    assert_same(result, expected, 1e-8)
    assert_same(result.groups, expected.groups, 1e-8)
    assert str(result) == str(expected)


def test_covariates_trace_beside_categories_that_are_closed_over():
    def coefficients(x, age):
        covariates = {"age": age, "site": (ROWS % 3).astype(str)}
        result = rx.compare(x, CLUSTER, by=CLUSTER % 2, covariates=covariates, ci=None)
        return result.groups.coefficients

    assert jax.eval_shape(coefficients, X[:, 0, 0], X[:, 1, 1]).shape == (2, 3)


def test_strata_and_frequencies_trace_with_the_default_interval():
    def compared(strata, counts):
        return rx.compare(X[:, 0], CLUSTER, by=ROWS % 2, strata=strata, frequency=counts)

    assert jax.eval_shape(compared, CLUSTER % 2, ROWS % 3).groups.sparse.shape == (2, 2)


def test_a_mapped_comparison_exports():
    """An export refuses any callback to the host."""
    cluster, by = jax.numpy.asarray(CLUSTER), jax.numpy.asarray(ROWS % 2)
    mapped = jax.vmap(lambda x: rx.compare(x, cluster, by=by, ci=None).pvalue, in_axes=1)
    exported = pytest.importorskip("jax.export").export(jax.jit(mapped))(X[:, 0])
    assert_allclose(exported.call(X[:, 0]), rx.compare(X[:, 0], CLUSTER, by=ROWS % 2).pvalue)


def test_gradients_in_the_weights_are_finite_differences():
    def figures(weights):
        result = rx.compare(X[:, 0], CLUSTER, weights=weights, ci=None)
        parts = result.difference, result.standard_error, result.confidence_interval.low
        return sum(parts)[0] + result.pvalue[0]

    weights, direction = RNG.uniform(0.5, 2, (2, 96))
    slope = (figures(weights + 1e-5 * direction**3) - figures(weights - 1e-5 * direction**3)) / 2e-5
    assert_allclose(jax.jit(jax.grad(figures))(weights) @ direction**3, slope, rtol=1e-4)


def test_traced_labels_are_refused():
    call = partial(rx.compare, X[:, 0, 0])
    with pytest.raises(TypeError, match="by= are traced"):
        jax.eval_shape(lambda by: call(CLUSTER, by=by), ROWS % 2)
    with pytest.raises(TypeError, match="labels are traced"):
        jax.eval_shape(lambda cluster: call(cluster, by=ROWS % 2), CLUSTER)
