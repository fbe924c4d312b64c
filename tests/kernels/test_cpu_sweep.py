"""What is the CPU sweep's own: its 32-bit sums and its draws."""

import numpy as np
import pytest
from numpy.random import SFC64
from numpy.testing import assert_allclose, assert_array_equal

import rankicc_xp as rx
from rankicc_xp._backends.numpy import multinomial
from rankicc_xp._kernels.cpu import counting
from tests.samples import allow_warnings

pytestmark = allow_warnings


@pytest.mark.usefixtures("sweep_always")
@pytest.mark.filterwarnings("ignore:frequency= is at least")
@pytest.mark.parametrize("frequency", [1, 1500, 10**6], ids=["all fit", "some fit", "none fits"])
def test_sums_beyond_32_bits_never_wrap(frequency):
    x, cluster = np.random.default_rng(0).normal(size=40), np.arange(40) // 4
    x, given = x + 3 * cluster, np.array([[1] * 10, [200] * 10, [0, 2] * 5])
    options = {"frequency": np.full(40, frequency)}
    swept = rx.bootstrap(x, cluster, multiplicities=given, **options).bootstrap_distribution
    expected = [rx.rank_icc(x, cluster, weights=row[cluster], **options).estimate for row in given]
    assert_allclose(swept, expected, rtol=0, atol=1e-12)


@pytest.mark.usefixtures("sweep_always")
@pytest.mark.parametrize("stratified", [False, True])
def test_rounding_never_gives_a_constant_replicate_a_value(stratified):
    rng = np.random.default_rng(0)
    cluster = rng.permutation(600) // 6
    strata = cluster % 3 if stratified else None
    x = np.where(cluster > 0, cluster % 3 * stratified, rng.normal(size=600))
    given = rng.integers(4, size=(500, 100))
    result = rx.bootstrap(x, cluster, weights=rng.random(600), strata=strata, multiplicities=given)
    assert np.array_equal(np.isnan(result.bootstrap_distribution), given[:, 0] == 0)


@pytest.mark.parametrize("shape", [(64, 1), (64, 7), (1, 32_767), (150, 32_768), (1, 3_000_001)])
def test_the_compiled_draws_are_numpys(shape):
    """These include totals that overshoot, and integers that are rejected and drawn again."""
    for seed in range(3):
        stream = np.random.SeedSequence(seed)
        expected = multinomial.count_draws(stream, shape)
        assert_array_equal(counting.count_draws(stream, shape), expected)


def test_a_numpy_with_other_streams_draws_for_the_sweep_too(monkeypatch, request):
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(SFC64(seed)))
    arguments, options = (np.sin(np.arange(60)), np.arange(60) // 3), {"n_resamples": 20, "rng": 1}
    expected = rx.bootstrap(*arguments, **options).bootstrap_distribution
    request.getfixturevalue("sweep_always")
    swept = rx.bootstrap(*arguments, **options).bootstrap_distribution
    assert_allclose(swept, expected, rtol=0, atol=1e-12)
