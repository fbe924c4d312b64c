import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from rankicc_xp._backends.numpy.multinomial import (
    Multinomial,
    _count_many,
    count_draws,
    poisson_table,
)


def fits(observed, probabilities):
    """Return the p-value of a chi-squared test that pools the rare cells."""
    expected = observed.sum() * probabilities
    common = expected > 10
    cells = [np.r_[part[common], part[~common].sum()] for part in (observed, expected)]
    return stats.chisquare(*cells).pvalue


@pytest.mark.parametrize("mean", [0.1, 0.94, 12, 580, 5e4])
def test_the_tables_hold_poissons_distribution_function(mean):
    values, bounds = poisson_table(mean)
    assert_allclose(bounds / 2**44, stats.poisson.cdf(values, mean), rtol=0, atol=1e-10)
    assert stats.poisson.cdf(values[0] - 1, mean) + stats.poisson.sf(values[-1], mean) < 2**-44


def test_the_joint_distribution_is_multinomial():
    clusters = np.array([1, 4, 15])
    sampler = Multinomial.of(np.repeat(range(3), clusters))
    counts = sampler.draw(np.random.default_rng(0), 400_000)
    assert sampler.tables is not None
    assert_array_equal(counts.sum(axis=1), 20)
    first, second = np.divmod(np.arange(21 * 21), 21)
    exact = stats.multinomial.pmf(np.c_[first, second, 20 - first - second], 20, clusters / 20)
    assert fits(np.bincount(21 * counts[:, 0] + counts[:, 1], minlength=21 * 21), exact) > 0.01


@pytest.mark.parametrize(
    ("clusters", "tabled"),
    [([1, 2, 2, 30, 4000, *range(50, 90)], True), ([1, 30, 4000], False)],
    ids=["many kinds", "few kinds"],
)
def test_each_kind_is_binomial(clusters, tabled):
    n = sum(clusters)
    sampler = Multinomial.of(np.repeat(range(len(clusters)), clusters))
    counts = sampler.draw(np.random.default_rng(0), 30_000)
    assert (sampler.tables is not None) == tabled
    assert_array_equal(counts.sum(axis=1), n)
    for column, size in zip(counts.T, clusters, strict=True):
        exact = stats.binom.pmf(np.arange(n + 1), n, size / n)
        assert fits(np.bincount(column, minlength=n + 1), exact) > 0.01 / len(clusters)


def test_counts_of_many_clusters_are_binomial_into_the_far_tail():
    n, rows = 100_003, 300
    counts = count_draws(np.random.SeedSequence(0), (rows, n))
    assert counts.dtype == np.uint8
    assert_array_equal(counts.sum(axis=1), n)
    # Sixteen bits alone could not give a count of 9 or more its chance of one in a million.
    observed = np.bincount(counts.ravel(), minlength=30)
    assert observed[9:].sum() > 10
    assert fits(observed, stats.binom.pmf(np.arange(30), n, 1 / n)) > 0.01
    assert stats.chisquare(counts.sum(axis=0)).pvalue > 0.01


def test_the_way_of_counting_many_clusters_is_exact_for_few():
    rng, n = np.random.default_rng(0), 9
    counts = np.stack([_count_many(rng, n) for _ in range(20_000)])
    first, second = np.divmod(np.arange(100), 10)
    exact = stats.multinomial.pmf(
        np.c_[first, second, n - first - second], n, [1 / n, 1 / n, 7 / n]
    )
    assert fits(np.bincount(10 * counts[:, 0] + counts[:, -1], minlength=100), exact) > 0.01
