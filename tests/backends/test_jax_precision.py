"""JAX's default 32 bits lose neither the identity of the data nor the accuracy of the sums."""

import numpy as np
import pytest

import rankicc_xp as rx
from benchmarks.studies import precision
from rankicc_xp._backends import backend_named
from tests.backends.results import assert_same
from tests.samples import ragged

jax = pytest.importorskip("jax")
jnp = jax.numpy
segment_sums = pytest.importorskip("rankicc_xp._backends.jax.segment_sums")

pytestmark = pytest.mark.usefixtures("x32")

X, (CLUSTER,) = ragged(outermost=12, fewest=2)
STEPS = np.unique(X, return_inverse=True)[1]
either_sum = pytest.mark.parametrize("add", [segment_sums.segment_sum, segment_sums.sum_in_32_bits])


@pytest.mark.usefixtures("usual_compiler")
@pytest.mark.parametrize("case", [case for case in precision.CASES if "very large" in case])
def test_32_bits_agree_with_64(case):
    # Each of the four clusters has over 2**32 pairs.
    ((_, estimate_error, relative_error),) = precision.measure(300_000, [case])
    assert estimate_error < 1e-5
    assert relative_error < 1e-3


@pytest.mark.parametrize(
    "x",
    [
        1 + 1e-12 * STEPS,
        1e-300 * X,
        1e300 * X,
        2**62 + STEPS,
        np.uint64(2**64 - 1) - STEPS.astype(np.uint64),
        np.datetime64("2024-01-01", "ns") + STEPS,
    ],
    ids=["close", "tiny", "huge", "int64", "uint64", "timestamps"],
)
def test_host_values_keep_their_order_beyond_float32(x):
    assert_same(rx.rank_icc(x, CLUSTER, backend="jax"), rx.rank_icc(STEPS, CLUSTER), 1e-6)


@pytest.mark.parametrize("cluster", [CLUSTER * 2**32 + 1, 1 + CLUSTER * 1e-13])
def test_wide_labels_keep_their_identity(cluster):
    assert_same(rx.rank_icc(jnp.asarray(STEPS), cluster), rx.rank_icc(X, CLUSTER), 1e-6)
    assert not jax.config.jax_enable_x64


def test_fishers_icc_survives_a_large_offset():
    result = rx.fisher_icc(1e9 + STEPS, CLUSTER, backend="jax")
    assert_same(result, rx.fisher_icc(STEPS, CLUSTER), 1e-6)


def test_weights_too_small_for_float32_keep_their_proportions():
    weights = np.linspace(1, 2, len(X))
    result = rx.rank_icc(STEPS, CLUSTER, weights=1e-60 * weights, backend="jax")
    assert_same(result, rx.rank_icc(X, CLUSTER, weights=weights), 1e-6)


def test_subnormal_numbers_differ_and_signed_zeros_tie():
    tiny = np.finfo(np.float32).smallest_subnormal
    x, cluster = ((a - a[0]).astype(np.float32) * tiny for a in (STEPS // 4, CLUSTER))
    x[0] = cluster[0] = -0.0
    assert np.sum(x == 0) > 1
    result = rx.rank_icc(jnp.asarray(x), jnp.asarray(cluster))
    assert_same(result, rx.rank_icc(STEPS // 4, CLUSTER), 1e-6)


@pytest.mark.parametrize("dtype", [jnp.float16, jnp.bfloat16])
def test_half_precision_is_accumulated_in_a_wider_type(dtype):
    rng = np.random.default_rng(0)
    cluster = np.arange(6000) // 600
    drawn = rng.normal(size=6000) + cluster / 5, rng.uniform(100, 200, 6000)
    x, weights = (jnp.asarray(values, dtype) for values in drawn)
    result = rx.rank_icc(x, cluster, weights=weights)
    assert result.estimate.dtype == jnp.float32
    wide_x, wide_weights = (np.asarray(values).astype(float) for values in (x, weights))
    assert_same(result, rx.rank_icc(wide_x, cluster, weights=wide_weights), 1e-6)


@pytest.mark.usefixtures("usual_compiler")
@either_sum
def test_a_long_segment_does_not_drift_or_drown_a_short_one(add):
    length = 1_000_000
    values = np.full(length, 0.1, np.float32)
    values[0] = 1e-12
    sums = jax.jit(add, static_argnums=2)(values, np.arange(length).clip(max=1), 2)
    np.testing.assert_allclose(sums, [1e-12, values[1:].sum(dtype=float)], rtol=2e-7)


@pytest.mark.usefixtures("usual_compiler")
@either_sum
def test_long_segments_of_any_scale_and_sign_are_summed_to_rounding(add):
    rng, ids = np.random.default_rng(0), np.arange(6000) % 12
    values = (rng.normal(0.3, size=(4, 6000)) * 1e6 ** (ids % 6 - 3.0)).astype(np.float32)
    values[1], values[2, 5], values[3, 5] = 0, np.nan, np.inf
    sums = jax.jit(add, static_argnums=2)(values, ids, 12)
    np.testing.assert_allclose(sums[:2], [np.bincount(ids, row) for row in values[:2]], rtol=2e-7)
    assert not np.isfinite(np.asarray(sums)[2:, 5]).any()


@pytest.mark.parametrize("shape", [(2047,), (2, 1, 2049), (140_003,)])
def test_cumulative_sums_of_any_length_are_exact_on_whole_numbers(shape):
    values = np.random.default_rng(0).integers(-9, 10, shape).astype(np.float32)
    sums = jax.jit(backend_named("jax").cumulative_sum)(values)
    np.testing.assert_array_equal(sums, values.cumsum(axis=-1))
