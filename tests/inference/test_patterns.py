"""Merging interchangeable clusters leaves the bootstrap distribution as it is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rankicc_xp as rx
from rankicc_xp._statistics.icc import replicates as icc_replicates
from tests.samples import allow_singletons

pytestmark = allow_singletons
N_CLUSTERS = 1500


def grades(seed=0):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(N_CLUSTERS), rng.integers(1, 6, N_CLUSTERS))
    latent = rng.normal(size=N_CLUSTERS)[cluster] + rng.normal(size=len(cluster))
    return np.digitize(latent, [-0.5, 1.5]), cluster


@pytest.fixture
def merged(monkeypatch):
    """Record what each bootstrap's attempt to merge returns."""
    results, merge = [], icc_replicates.merge_patterns
    monkeypatch.setattr(
        icc_replicates, "merge_patterns", lambda *a: results.append(merge(*a)) or results[-1]
    )
    return results


def weights_named(name, cluster):
    return 1.0 + cluster % 2 if name == "given" else name


@pytest.mark.parametrize("weights", ["obs", "clusters", "ess", "given"])
def test_the_distribution_is_that_of_drawing_clusters(merged, weights):
    x, cluster = grades()
    options = {"weights": weights_named(weights, cluster)}
    counts = np.random.default_rng(1).multinomial(N_CLUSTERS, [1 / N_CLUSTERS] * N_CLUSTERS, 4000)

    by_pattern = rx.bootstrap(x, cluster, n_resamples=20_000, rng=2, **options)
    by_cluster = rx.bootstrap(x, cluster, multiplicities=counts, **options)

    assert merged[0] is not None
    test = stats.ks_2samp(by_pattern.bootstrap_distribution, by_cluster.bootstrap_distribution)
    assert test.pvalue > 0.01
    assert_allclose(by_pattern.standard_error, by_cluster.standard_error, rtol=0.04)


@pytest.mark.parametrize("weights", ["obs", "clusters", "combination", "given"])
def test_a_replicate_is_that_of_as_many_clusters_of_each_pattern(merged, weights):
    x, cluster = grades()
    options = {"weights": weights_named(weights, cluster)}
    result = rx.bootstrap(x, cluster, n_resamples=5, rng=2, **options)

    model, patterns = merged[0]
    drawn = patterns.block(rx._backends.HOST, 0, 5)[:, 0]
    table = np.zeros((2, N_CLUSTERS, 3))
    np.add.at(table[0], (cluster, x), 1)
    np.add.at(table[1], (cluster, x), options["weights"] / 2 if weights == "given" else 1)
    counts = np.zeros((5, N_CLUSTERS), int)
    for index, pattern in enumerate(np.concatenate(model.data.layout[:2]).transpose(2, 0, 1)):
        alike = np.flatnonzero(np.all(table == pattern[:, None], axis=(0, 2)))
        assert len(alike) == patterns.sampler.clusters[index]
        counts[:, alike[0]] = drawn[:, index]
    assert_array_equal(counts.sum(axis=1), N_CLUSTERS)
    expected = rx.bootstrap(x, cluster, multiplicities=counts, **options).bootstrap_distribution
    assert_allclose(result.bootstrap_distribution, expected, rtol=0, atol=1e-12)


def test_the_replicates_are_the_same_in_any_batch_or_thread(merged):
    first, *others = (
        rx.bootstrap(*grades(), n_resamples=200, rng=2, batch=batch, workers=workers)
        for batch, workers in [(None, 1), (1, 1), (37, 3)]
    )
    assert all(merged)
    for other in others:
        assert_array_equal(other.bootstrap_distribution, first.bootstrap_distribution)


def test_several_outcomes_keep_sharing_their_draws():
    x, cluster = grades()
    replicates = rx.bootstrap(np.column_stack([x, -x]), cluster, n_resamples=20, rng=2)
    assert_allclose(*replicates.bootstrap_distribution, rtol=1e-12)


def test_clusters_that_nearly_all_differ_are_not_merged(merged):
    x, cluster = grades()
    rx.bootstrap(x, cluster, weights=np.random.default_rng(0).random(len(x)), n_resamples=2)
    assert merged == [None]
