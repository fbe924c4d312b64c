"""The bootstraps of `overall_icc` and `compare`, against the resamples spelt out."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import rankicc_xp as rx
from rankicc_xp._backends import HOST
from rankicc_xp._core.design import ResampledWithin
from rankicc_xp._inputs.design import lay_out
from tests.libraries import host

pytestmark = pytest.mark.filterwarnings("ignore:The bootstrap interval of the overall ICC")

RNG = np.random.default_rng(0)
CLUSTER = np.repeat(np.arange(24), RNG.integers(8, 12, 24))
X = RNG.normal(size=(24, 2, 3))[CLUSTER] + RNG.normal(size=(len(CLUSTER), 2, 3))
FLAT = X.reshape(-1, 6)
ARM_OF_CLUSTER = (np.arange(24) % 3 == 1).astype(int)
ARM = ARM_OF_CLUSTER[CLUSTER]
# Four clusters are in the second group alone.
DEVICE = np.where(CLUSTER < 4, 1, np.arange(len(CLUSTER)) % 2)
COMPARISONS = {
    "outcomes": (FLAT, {}),
    "along": (X, {"along": 1}),
    "shared clusters": (FLAT, {"by": DEVICE}),
    "whole clusters": (FLAT, {"by": ARM}),
    "overall along": (X, {"along": 2, "overall": True}),
    "overall by": (FLAT, {"by": ARM, "overall": True}),
}


def seeded(kind="percentile", count=49, **options):
    return stats.BootstrapMethod(count, random_state=1, method=kind, **options)


def resamples(by=None):
    """Yield the rows and the new labels of the first replicates."""
    if by is ARM:
        draws = ResampledWithin(HOST.seed(1), lay_out(ARM_OF_CLUSTER)).block(HOST, 0, 2)[:, 0]
    else:
        draws = HOST.draw_counts(HOST.seed(1), 0, 2, 24)
    for counts in draws:
        drawn = [np.flatnonzero(one == CLUSTER) for one in np.repeat(np.arange(24), counts)]
        yield np.concatenate(drawn), np.repeat(np.arange(len(drawn)), list(map(len, drawn)))


@pytest.mark.parametrize("weights", ["obs", "clusters"])
def test_a_replicate_of_the_overall_icc_is_that_of_its_resample(weights):
    found = rx.overall_icc(X, CLUSTER, weights=weights, method=seeded())
    for at, (rows, labels) in enumerate(resamples()):
        expected = rx.overall_icc(X[rows], labels, weights=weights, ci=None).estimate
        assert_allclose(found.bootstrap_distribution[at], expected, atol=1e-10)
    assert_allclose(
        found.bias_corrected_estimate, 2 * found.estimate - found.bootstrap_distribution.mean()
    )
    assert "percentile interval from 49 bootstrap replicates" in repr(found)


@pytest.mark.parametrize("case", COMPARISONS)
def test_a_replicate_of_a_comparison_is_that_of_its_resample(case):
    x, options = COMPARISONS[case]
    found, by = rx.compare(x, CLUSTER, method=seeded(), **options), options.get("by")
    for at, (rows, labels) in enumerate(resamples(by)):
        own = options | {"by": None if by is None else by[rows]}
        expected = rx.compare(x[rows], labels, ci=None, **own)
        assert_allclose(found.bootstrap_distribution[..., at], expected.difference, atol=1e-10)
        replicate = found.groups.bootstrap_distribution[..., at]
        assert_allclose(replicate, expected.groups.estimate, atol=1e-10)
    limits = np.quantile(found.bootstrap_distribution, [0.025, 0.975], axis=-1)
    assert_allclose(found.confidence_interval, limits, atol=1e-12)
    assert_allclose(found.pvalue, rx.compare(x, CLUSTER, **options).pvalue, rtol=1e-9)
    assert "p-values are those of the default test" in repr(found)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_groups_of_one_graded_outcome_share_their_draws():
    """Alone, such an outcome would be resampled as merged patterns."""
    cluster = np.arange(40_000) // 2
    x = (RNG.normal(size=20_000)[cluster] + RNG.normal(size=40_000) > 0).astype(int)
    order, by = np.r_[:40_000, :40_000], np.repeat([0, 1], 40_000)
    found = rx.compare(x[order], cluster[order], by=by, method=seeded(count=9))
    alone = rx.bootstrap(np.column_stack([x, x]), cluster, n_resamples=9, rng=1)
    assert_allclose(found.groups.bootstrap_distribution, alone.bootstrap_distribution, atol=1e-10)


def bca_limits(estimate, replicates, influence):
    a = np.sum(influence**3) / (6 * np.sum(influence**2) ** 1.5)
    bias = stats.norm.ppf(np.mean(replicates < estimate))
    z = bias + stats.norm.ppf([0.025, 0.975])
    return np.quantile(replicates, stats.norm.cdf(bias + z / (1 - a * z)))


def test_bca_takes_its_acceleration_from_the_mean_or_the_difference():
    up, down = (
        rx.bootstrap(FLAT, CLUSTER, multiplicities=1 + step * np.eye(24), ci=None)
        for step in (1e-6, -1e-6)
    )
    influence = up.bootstrap_distribution - down.bootstrap_distribution
    mean = rx.overall_icc(FLAT, CLUSTER, method=seeded("BCa", 199))
    expected = bca_limits(mean.estimate, mean.bootstrap_distribution, influence.mean(axis=0))
    assert_allclose(mean.confidence_interval, expected, atol=1e-8)
    for found, of_first_pair in [
        (rx.compare(FLAT, CLUSTER, method=seeded("BCa", 199)), influence[0] - influence[1]),
        (
            rx.compare(X, CLUSTER, along=1, overall=True, method=seeded("BCa", 199)),
            influence[:3].mean(axis=0) - influence[3:].mean(axis=0),
        ),
    ]:
        expected = bca_limits(found.difference[0], found.bootstrap_distribution[0], of_first_pair)
        assert_allclose(np.array(found.confidence_interval)[:, 0], expected, atol=1e-8)


def test_levels_gaps_and_selection():
    inner, x = np.arange(len(CLUSTER)) // 2 % 2, FLAT.copy()
    x[CLUSTER > 1, 0] = np.nan  # The mean leaves out an outcome of two clusters.
    with pytest.warns(rx.RankICCWarning):
        found = rx.overall_icc(x, CLUSTER, inner, nan_policy="omit", method=seeded("BCa"))
    each = rx.bootstrap(FLAT[:, 1:], CLUSTER, inner, n_resamples=49, rng=1)
    assert_allclose(found.bootstrap_distribution, each.bootstrap_distribution.mean(axis=1))
    both = rx.compare(FLAT, CLUSTER, inner, by=ARM, method=seeded("BCa"))
    assert_array_equal(both[4].bootstrap_distribution, both.bootstrap_distribution[:, 4])
    assert both[[1, 2]].groups.bootstrap_distribution.shape == (2, 2, 2, 49)


@pytest.mark.parametrize(
    ("function", "options"),
    [(rx.overall_icc, {}), (rx.compare, {"by": ARM}), (rx.compare, {"by": ARM, "overall": True})],
)
def test_parts_batches_and_executors_change_nothing(function, options, capsys):
    x = np.clip(FLAT, -0.5, None) + 0.5
    expected = function(x, CLUSTER, method=seeded("BCa"), **options)
    with ThreadPoolExecutor(2) as executor:
        shared = function(
            x, CLUSTER, method=seeded("BCa", batch=8), executor=executor, progress=True, **options
        )
    assert "Resampling" in capsys.readouterr().err
    for found in shared, function(sparse.csc_array(x), CLUSTER, method=seeded("BCa"), **options):
        assert_allclose(found.bootstrap_distribution, expected.bootstrap_distribution, atol=1e-12)
        assert_allclose(found.confidence_interval, expected.confidence_interval, atol=1e-12)


def test_the_overall_icc_never_holds_all_the_outcomes_replicates(monkeypatch):
    monkeypatch.setattr(type(HOST), "memory_budget", lambda _: 2**18)
    monkeypatch.setattr("rankicc_xp._statistics.icc.replicates.choose_sweep", lambda *_: None)
    x, cluster, method = RNG.normal(size=(8, 600)), np.arange(8) // 2, seeded(count=500)
    rx.overall_icc(x[:, :2], cluster, method=method)
    tracemalloc.start()
    try:
        found = rx.overall_icc(x, cluster, method=method, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 600 * 500 * 8 / 2
    each = rx.bootstrap(x, cluster, n_resamples=3, rng=1, ci=None).bootstrap_distribution
    assert_allclose(found.bootstrap_distribution[:3], each.mean(axis=0))


def test_a_shared_bias_draws_a_warning():
    sim = rx.simulate.two_level(60, 2, rho=0.5, n_runs=100, rng=1)
    for kind in ("percentile", "BCa"):
        with pytest.warns(rx.RankICCWarning, match="share a bias") as caught:
            rx.overall_icc(sim.x, *sim.clusters, method=seeded(kind, 199))
        assert [one.message.kind for one in caught] == ["biased_replicates"]


@pytest.mark.filterwarnings("error")
def test_a_small_bias_draws_none():
    sim = rx.simulate.two_level(200, 2, rho=0.5, n_runs=50, rng=1)
    rx.overall_icc(sim.x[:, :2], *sim.clusters, method=seeded(count=499))
    rx.overall_icc(sim.x, *sim.clusters, method=seeded("basic", 99))


@pytest.mark.parametrize("function", [rx.overall_icc, rx.compare])
def test_what_contradicts_the_method(function):
    with pytest.raises(ValueError, match="contradicts"):
        function(FLAT, CLUSTER, ci="auto", method=seeded())
    with pytest.raises(ValueError, match="is a bootstrap's"):
        function(FLAT, CLUSTER, ci="bca")
    with pytest.raises(TypeError, match="BootstrapMethod"):
        function(FLAT, CLUSTER, method=stats.PermutationMethod())


def test_each_backend_shares_the_draws(lib):
    method = seeded("BCa")
    each = host(rx.rank_icc(lib(FLAT), CLUSTER, method=method).bootstrap_distribution)
    mean = rx.overall_icc(lib(FLAT), CLUSTER, method=method)
    lib.assert_close(mean.bootstrap_distribution, each.mean(axis=0))
    found = rx.compare(lib(FLAT), CLUSTER, by=DEVICE, method=method)
    second = np.where(DEVICE[:, None] == 1, FLAT, np.nan)
    own = rx.rank_icc(lib(second), CLUSTER, method=method, nan_policy="omit")
    lib.assert_close(found.groups.bootstrap_distribution[:, 1, :], host(own.bootstrap_distribution))


def test_under_jit():
    jax = pytest.importorskip("jax")

    def call(x):
        return rx.compare(x, CLUSTER, by=ARM, overall=True, method=seeded("BCa"))

    x = jax.numpy.asarray(FLAT[:, :2])
    found, expected = jax.jit(call)(x), call(x)
    assert_allclose(found.bootstrap_distribution, expected.bootstrap_distribution, atol=1e-4)
    assert_allclose(found.confidence_interval, expected.confidence_interval, atol=1e-3)
