"""The jackknife's formula, on deletions given by hand. Its coverage is in test_studies.py."""

import array_api_compat
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from rankicc_xp._statistics.icc.jackknife_interval import jackknife_interval

QUANTILES = np.concatenate([[np.nan], stats.t.ppf(0.975, np.arange(1, 200))])


def on_arrays(estimate, deleted, in_use, weights, children):
    xp = array_api_compat.array_namespace(deleted)
    table = xp.asarray(QUANTILES, dtype=deleted.dtype, device=array_api_compat.device(deleted))

    def t_quantile(df):
        index = xp.reshape(xp.astype(df, xp.int32), (-1,))
        return xp.reshape(xp.take(table, index), df.shape)

    return jackknife_interval(xp, estimate, deleted, in_use, weights, children, t_quantile)


def interval(estimate, deleted, children=2, weights=1.0, in_use=True, dtype=np.float64):
    deleted = np.asarray(deleted, dtype)
    rest = (np.broadcast_to(each, deleted.shape) for each in (in_use, weights, children))
    return np.array(on_arrays(np.asarray(estimate, dtype), deleted, *rest))


def wobble(n, size, seed=0):
    return size * np.random.default_rng(seed).standard_normal(n)


def by_the_book(estimate, deleted, to_z, from_z):
    n, z, deleted_z = len(deleted), to_z(estimate), np.array([to_z(each) for each in deleted])
    middle = z - (1 - max(estimate, 0) / 2) * (n - 1) * (deleted_z.mean() - z)
    reach = stats.t.ppf(0.975, n - 1) * np.sqrt(n - 1) * deleted_z.std()
    return from_z(middle - reach), from_z(middle + reach) + max(estimate, 0) / n**2


def random_batch(n_outcomes=500):
    rng = np.random.default_rng(3)
    estimate = rng.uniform(-0.02, 0.95, n_outcomes)
    deleted = estimate[:, None] + rng.normal(0, 0.003, (n_outcomes, 20))
    sizes = rng.integers(2, 31, deleted.shape)
    return estimate, deleted, rng.random(deleted.shape) < 0.9, rng.random(deleted.shape), sizes


def test_estimate_and_error_are_the_mean_and_error_of_the_pseudovalues():
    deleted = 0.4 + wobble(25, 0.02)
    pseudovalues = 25 * 0.4 - 24 * deleted
    assert_allclose(interval(0.4, deleted)[:2], [pseudovalues.mean(), stats.sem(pseudovalues)])


@pytest.mark.parametrize(("estimate", "k"), [(0.4, 2), (-0.6, 2), (0.3, 30), (-0.05, 5)])
def test_equal_sizes_use_fishers_scale(estimate, k):
    deleted = estimate + wobble(25, 0.02)
    expected = by_the_book(
        estimate,
        deleted,
        lambda g: np.log((1 + (k - 1) * g) / (1 - g)),
        lambda z: (np.exp(z) - 1) / (np.exp(z) + k - 1),
    )
    assert_allclose(interval(estimate, deleted, k)[2:], expected, rtol=1e-10)


@pytest.mark.parametrize("estimate", [-0.4, 0.0, 0.3])
def test_unequal_sizes_use_the_integral_of_one_over_the_normal_theory_error(estimate):
    sizes, deleted = np.resize([2, 30], 24), estimate + wobble(24, 0.02)
    shares = sizes / (sizes - 1)
    centre = np.average(1 / sizes, weights=shares)
    shrunk = centre + 0.85 * (1 / sizes - centre)

    def slope(g):
        return 1 / np.sqrt((1 - g) ** 4 * shares @ (g / (1 - g) + shrunk) ** 2)

    def to_z(g):
        return integrate.quad(slope, 0, g)[0]

    def from_z(z):
        return optimize.brentq(lambda g: to_z(g) - z, -1, 0.99)

    expected = by_the_book(estimate, deleted, to_z, from_z)
    assert_allclose(interval(estimate, deleted, sizes)[2:], expected, rtol=1e-7)


def test_units_of_negligible_weight_do_not_shape_the_scale():
    deleted, sizes = wobble(24, 0.004), np.resize([2, 30], 24)
    expected = interval(0, deleted, 30)
    assert_allclose(interval(0, deleted, sizes, np.resize([1e-9, 1], 24)), expected, rtol=1e-6)
    assert abs(interval(0, deleted, sizes)[2] - expected[2]) > 1e-3


def test_padding_and_the_scale_of_the_weights_change_nothing():
    deleted, sizes = 0.3 + wobble(10, 0.04), np.arange(2, 12)
    padded = interval(
        0.3,
        np.r_[deleted, np.nan, 5.0],
        np.r_[sizes, 0, 1],
        np.r_[1e6 * sizes, 0, 0],
        np.arange(12) < 10,
    )
    assert_allclose(padded, interval(0.3, deleted, sizes, sizes))


@pytest.mark.parametrize(
    ("estimate", "deleted", "in_use"),
    [
        (0.5, [-1, -1, 0, 0], [True, True, False, False]),
        (0.5, [0, 0, 0, 0], [False] * 4),
        (0.5, [0.4, 0.6, np.nan, 0.5], [True] * 4),
        (np.nan, [0.4, 0.6, 0.5, 0.5], [True] * 4),
    ],
    ids=["two clusters", "no cluster", "undefined deletion", "undefined estimate"],
)
def test_an_undefined_outcome_is_nan_and_spares_the_others(estimate, deleted, in_use):
    sound = [0.1, 0.3, 0.2, 0.25]
    fields = interval([estimate, 0.2], [deleted, sound], in_use=[in_use, [True] * 4])
    assert np.isnan(fields[:, 0]).all()
    assert_allclose(fields[:, 1], interval(0.2, sound))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("bound", "k"), [(1, 2), (1, 30), (-1, 2), (-0.25, 5)])
def test_an_estimate_on_its_bound_gets_wilsons_limit(bound, k, dtype):
    diluted = bound * 10 / (10 + QUANTILES[9] ** 2)
    fields = interval(bound, [bound] * 10, k, dtype=dtype)
    assert_allclose(fields, [bound, 0, min(bound, diluted), max(bound, diluted)], rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_one_discordant_cluster_counts_as_about_one_poisson_event(dtype):
    # The exact Poisson limit for one event is 5.6 times the count.
    low, high = interval(0.97, [1.0] + [0.96875] * 24, dtype=dtype)[2:]
    assert 4 < (1 - low) / 0.03 < 9
    assert 0.99 < high <= 1


def test_separated_clusters_whose_deletions_all_agree_still_get_a_width():
    def separated_pairs(n):
        return 1 - 6 / (4 * n**2 - 1)

    estimate = separated_pairs(10)
    low, high = interval(estimate, [separated_pairs(9)] * 10)[2:]
    assert low <= estimate
    assert high > 0.999


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [3, 4, 25, 200])
def test_limits_are_finite_ordered_and_in_range_for_any_deletions(n, dtype):
    rng = np.random.default_rng(n)
    edges = [-1.2, -1, -0.5, -1 / 29, 0, 1 - 1e-5, 1 - 1e-9, 1, 1.1]
    estimate = np.r_[rng.uniform(-1, 1, 1100), np.repeat(edges, 100)].astype(dtype)
    steps = 10 ** rng.uniform(-9, 0, (2000, 1)) * rng.standard_cauchy((2000, n))
    sizes = rng.choice([2, 3, 30, 10**7], (2000, 1)) + rng.integers(0, [[1], [9]] * 1000, (2000, n))
    deleted = np.clip(estimate[:, None] + steps, -1.2, 1.1)
    corrected, error, low, high = interval(estimate, deleted, sizes, sizes, dtype=dtype)
    least, most = np.minimum(estimate, -1), np.maximum(estimate, 1)
    assert np.all((least <= low) & (low <= estimate) & (estimate <= high) & (high <= most))
    assert np.all((least <= corrected) & (corrected <= most) & (error >= 0))


def test_float32_stays_float32_and_close_to_float64():
    estimate, deleted, in_use, weights, sizes = random_batch()
    narrow = interval(estimate, deleted, sizes, weights, in_use, np.float32)
    assert narrow.dtype == np.float32
    assert_allclose(narrow, interval(estimate, deleted, sizes, weights, in_use), atol=1e-5)


def test_jax_compiles_it():
    jax = pytest.importorskip("jax")
    assert_allclose(jax.jit(on_arrays)(*random_batch()), on_arrays(*random_batch()), atol=1e-5)


def test_every_library_agrees_with_numpy_and_keeps_the_device(lib):
    arrays = [lib(each) for each in random_batch()]
    for field, expected in zip(on_arrays(*arrays), on_arrays(*random_batch()), strict=True):
        assert array_api_compat.device(field) == array_api_compat.device(arrays[0])
        lib.assert_close(field, expected)
