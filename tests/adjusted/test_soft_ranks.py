"""`soft_rank_icc` equals its sum over pairs, in value and in gradient."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from tests import oracle
from tests.libraries import Library
from tests.samples import allow_singletons, ragged

pytestmark = allow_singletons


def pairwise(x, labels, weights, smoothing, level=0):
    return oracle.literal_icc(x, labels, level, weights, scorer=oracle.soft_ranks(x, smoothing))


def gradient_in(library, x, *labels, **options):
    """Return the outermost level's soft ICC, differentiated in `x`."""
    if library == "torch":
        x = pytest.importorskip("torch").tensor(x, requires_grad=True)
        rx.soft_rank_icc(x, *labels, **options).reshape(-1)[0].backward()
        return x.grad.numpy()
    jax = pytest.importorskip("jax")
    with Library(library).context():
        slope = jax.grad(lambda x: rx.soft_rank_icc(x, *labels, **options).reshape(-1)[0])
        return np.asarray(jax.jit(slope)(x))


@pytest.mark.parametrize("smoothing", [1e-3, 0.1, 30])
@pytest.mark.parametrize(("groupings", "weights"), [(1, "obs"), (2, "clusters"), (3, "level2")])
def test_the_value_is_the_pairwise_sum(groupings, weights, smoothing):
    x, labels = ragged(groupings, groupings, outermost=6)
    result = rx.soft_rank_icc(x, *labels, weights=weights, smoothing=smoothing)
    expected = [pairwise(x, labels, weights, smoothing, level) for level in range(groupings)]
    assert_allclose(np.ravel(result), expected, rtol=0, atol=1e-12)


def test_every_library_gives_it(lib):
    x, labels = ragged(fewest=2)
    result = rx.soft_rank_icc(lib(x), lib(labels[0]))
    lib.assert_close(result, pairwise(x, labels, "obs", 0.1))


@pytest.mark.parametrize("library", ["jax64", "jax32", "torch"])
def test_the_gradient_is_that_of_the_pairwise_sum_with_ties(library):
    x, labels = ragged(1, 2, outermost=5, decimals=0)
    weights = np.random.default_rng(0).exponential(size=len(x))
    expected = [pairwise(x + step, labels, weights, 0.3).imag for step in 1e-30j * np.eye(len(x))]
    found = gradient_in(library, x, *labels, weights=weights, smoothing=0.3)
    assert np.abs(found).max() > 0.01
    assert_allclose(found, np.multiply(expected, 1e30), atol=1e-5 if library == "jax32" else 1e-11)


def test_frequencies_and_gaps_equal_their_rows_and_get_no_gradient():
    x, (cluster,) = ragged(2, outermost=12, decimals=3)
    frequency = np.arange(len(x)) % 3
    x[1] = np.nan
    rows = np.repeat(np.arange(len(x)), frequency * ~np.isnan(x))
    options = {"frequency": frequency, "nan_policy": "omit"}
    assert_allclose(
        rx.soft_rank_icc(x, cluster, **options), rx.soft_rank_icc(x[rows], cluster[rows])
    )
    expected = np.bincount(rows, gradient_in("torch", x[rows], cluster[rows]), len(x))
    assert_allclose(gradient_in("torch", x, cluster, **options), expected, atol=1e-12)


def test_vmap_and_extreme_traced_smoothing_in_32_bits():
    jax = pytest.importorskip("jax")
    x, (cluster,) = ragged(3, outermost=10, fewest=2)
    both = jax.value_and_grad(
        lambda x, smoothing: rx.soft_rank_icc(x, cluster, smoothing=smoothing)
    )
    smoothings = np.array([1e-30, 1e-8, 1e12, -1])
    values, slopes = jax.jit(jax.vmap(both))(np.tile(1e6 * x, (4, 1)), smoothings)
    hard, fisher = rx.rank_icc(x, cluster).estimate, rx.fisher_icc(x, cluster).estimate
    assert_allclose(values, [hard, hard, fisher, np.nan], atol=1e-5)
    assert np.isfinite(slopes[:3]).all()


def test_a_constant_feature_is_nan_and_spoils_no_other_gradient():
    torch = pytest.importorskip("torch")
    x, (cluster,) = ragged(fewest=2)
    features = torch.tensor(np.column_stack([x, np.ones(len(x))]), requires_grad=True)
    with pytest.warns(rx.RankICCWarning, match="constant"):
        values = rx.soft_rank_icc(features, cluster)
    values.nansum().backward()
    assert values[1].isnan()
    assert_allclose(features.grad.T, [gradient_in("torch", x, cluster), 0 * x], atol=1e-14)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"smoothing": 0}, ValueError, "smoothing must be a positive number"),
        ({"smoothing": np.nan}, ValueError, "smoothing must be a positive number"),
        ({"smoothing": None}, TypeError, "smoothing must be a plain number"),
        ({"weights": "ess"}, ValueError, "weights='ess' is found by iteration"),
        ({"strata": [0, 0, 1, 1]}, TypeError, "strata"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        rx.soft_rank_icc([1.0, 2, 3, 4], [0, 0, 1, 1], **options)
