"""JAX's counts are multinomial, by whichever way they are drawn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from rankicc_xp._backends import backend_named

jax = pytest.importorskip("jax")
poisson = pytest.importorskip("rankicc_xp._backends.jax.poisson")
threefry = pytest.importorskip("rankicc_xp._backends.jax.threefry")

pytestmark = pytest.mark.usefixtures("x32")


@pytest.mark.parametrize("units", [50_001, 70_001])
def test_the_picks_are_those_of_randint(units):
    def both(key):
        return threefry.pick_units(key, units), jax.random.randint(key, (units,), 0, units)

    assert_array_equal(*jax.jit(both)(jax.random.key(3)))


def test_counts_by_kind_are_multinomial_in_any_batch():
    backend, clusters, count = backend_named("jax"), np.array([1, 1, 7, 0, 91, 900, 0, 0]), 20_000
    kinds = np.random.default_rng(0).permutation(np.repeat(np.arange(8), clusters))
    sampler = poisson.DeviceMultinomial.of(backend, kinds, 8)
    draw = jax.jit(lambda start: sampler.block(backend, jax.random.key(0), start, count))
    counts, shares = np.asarray(draw(0)), clusters / 1000

    assert_array_equal(counts.sum(axis=1), 1000)
    assert_array_equal(draw(5)[:-5], counts[5:])
    assert not counts[:, clusters == 0].any()
    for drawn, share in zip(counts.T, shares, strict=True):
        found = np.cumsum(np.bincount(drawn, minlength=1001)) / count
        assert_allclose(found, stats.binom.cdf(np.arange(1001), 1000, share), atol=0.012)
    assert np.corrcoef(counts[:, 4], counts[:, 5])[0, 1] == pytest.approx(
        -np.sqrt(91 / 909 * 900 / 100), abs=0.003
    )
