"""``method=`` takes SciPy's own descriptions of a resampling method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import BootstrapMethod, PermutationMethod

import rankicc_xp as rx
from tests.libraries import host

SIM = rx.simulate.two_level(30, range(2, 6), rho=0.4, n_runs=2, rng=1)
X, CLUSTER = SIM.x, SIM.clusters[0]


def seeded(seed=1, **options):
    return BootstrapMethod(**{"n_resamples": 99, "random_state": seed, **options})


@pytest.mark.parametrize("kind", ["percentile", "basic", "BCa"])
def test_a_seed_gives_the_replicates_and_interval_of_bootstrap(lib, kind):
    found = rx.rank_icc(lib(X), CLUSTER, method=seeded(method=kind))
    expected = rx.bootstrap(lib(X), CLUSTER, n_resamples=99, rng=1, ci=kind.lower())
    assert isinstance(found, rx.BootstrapResult)
    assert_array_equal(host(found.bootstrap_distribution), host(expected.bootstrap_distribution))
    assert repr(found) == repr(expected)


@pytest.mark.parametrize("weights", ["obs", "clusters"])
def test_a_replicate_of_fishers_icc_is_that_of_the_materialised_resample(weights):
    found = rx.fisher_icc(X, CLUSTER, weights=weights, method=seeded())
    backend = rx._backends.HOST
    for at, counts in enumerate(backend.draw_counts(backend.seed(1), 0, 3, 30)):
        drawn = [np.flatnonzero(one == CLUSTER) for one in np.repeat(np.arange(30), counts)]
        labels = np.repeat(np.arange(30), list(map(len, drawn)))
        expected = rx.fisher_icc(X[np.concatenate(drawn)], labels, weights=weights, ci=None)
        assert_allclose(found.bootstrap_distribution[:, at], expected.estimate, atol=1e-10)


def test_batch_and_workers_change_nothing():
    first = rx.rank_icc(X, CLUSTER, method=seeded(n_resamples=1e2))
    second = rx.rank_icc(X, CLUSTER, method=seeded(n_resamples=100, batch=7), workers=2)
    assert_array_equal(first.bootstrap_distribution, second.bootstrap_distribution)


def test_a_legacy_generator_is_a_seed():
    first, second, other = (
        rx.rank_icc(X, CLUSTER, method=seeded(np.random.RandomState(seed))).bootstrap_distribution
        for seed in (1, 1, 2)
    )
    assert_array_equal(first, second)
    assert not np.array_equal(first, other)


def test_a_traced_key():
    jax = pytest.importorskip("jax")
    key = jax.random.key(3)
    found = jax.jit(lambda x, key: rx.rank_icc(x, CLUSTER, method=seeded(key)))(X, key)
    expected = rx.bootstrap(X, CLUSTER, n_resamples=99, rng=key)
    assert_allclose(found.bootstrap_distribution, expected.bootstrap_distribution, atol=1e-5)


def test_a_ci_that_agrees_is_taken():
    assert "BCa" in repr(rx.rank_icc(X, CLUSTER, ci="bca", method=seeded()))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        *(
            ({"ci": ci, "method": seeded()}, ValueError, f"ci={ci!r} contradicts method=")
            for ci in ("wald", "auto", "percentile", None)
        ),
        ({"ci": "bca"}, ValueError, "Pass method=scipy.stats.BootstrapMethod"),
        ({"method": "bootstrap"}, TypeError, "must be None or scipy.stats.BootstrapMethod"),
        ({"method": BootstrapMethod}, TypeError, "got the class BootstrapMethod"),
        ({"method": PermutationMethod()}, TypeError, "call permutation_test"),
        ({"method": seeded(method="normal")}, ValueError, "'percentile', 'basic', 'bca'"),
        ({"method": seeded(n_resamples=0)}, ValueError, "n_resamples must be at least 1"),
        ({"method": seeded(batch=0)}, ValueError, "batch must be at least 1"),
        ({"progress": True}, ValueError, "needs method="),
    ],
)
def test_what_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        rx.rank_icc(X, CLUSTER, **options)
