"""``sampling_strata=``, against the textbook formulas and a population with a known answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import rankicc_xp as rx
from rankicc_xp._backends import HOST
from rankicc_xp._core.design import ResampledWithin
from rankicc_xp._inputs.design import lay_out
from tests.libraries import host

RNG = np.random.default_rng(0)
SIZES = np.array([2, 3, 2, 5, 4])
OF_CLUSTER = np.repeat(np.arange(5), SIZES)
CLUSTER = np.repeat(np.arange(16), RNG.integers(4, 8, 16))
STRATUM = OF_CLUSTER[CLUSTER]
# As in NHANES, each stratum numbers its clusters from 1.
LABEL = CLUSTER - (np.cumsum(SIZES) - SIZES)[STRATUM] + 1
X = STRATUM / 2 + RNG.normal(size=16)[CLUSTER] + RNG.normal(size=len(CLUSTER))
WEIGHT = RNG.uniform(1, 2, len(X))
SURVEY = {"sampling_weights": WEIGHT, "sampling_strata": STRATUM}


def at(multiplicities):
    options = {"sampling_weights": WEIGHT, "multiplicities": multiplicities, "ci": None}
    return rx.bootstrap(X, CLUSTER, **options).bootstrap_distribution


def squares_in_strata(values):
    return SIZES * np.array([np.var(values[h == OF_CLUSTER]) for h in range(5)])


def test_only_the_uncertainty_changes_and_a_recurring_label_is_two_clusters():
    found, plain = rx.rank_icc(X, LABEL, **SURVEY), rx.rank_icc(X, CLUSTER, sampling_weights=WEIGHT)
    assert_allclose(found.estimate, plain.estimate, rtol=1e-13)
    assert found.n_clusters == 16
    assert "sampling strata" in repr(found)


def test_the_gradients_variance_is_summed_over_strata(lib):
    influence = (at(1 + 1e-6 * np.eye(16)) - at(1 - 1e-6 * np.eye(16))) / 2e-6
    error = np.sqrt(np.sum(SIZES / (SIZES - 1) * squares_in_strata(influence)))
    found = rx.rank_icc(lib(X), LABEL, **SURVEY)
    lib.assert_close(found.standard_error, error, 1e-8)
    margin = stats.t(16 - 5).ppf(0.975) * error
    lib.assert_close(found.confidence_interval.low, host(found.estimate) - margin, 1e-8)


def test_the_jackknife_raises_the_rest_of_a_stratum(lib):
    same = OF_CLUSTER[:, None] == OF_CLUSTER
    deleted = at(np.where(same, (SIZES / (SIZES - 1))[OF_CLUSTER], 1) * (1 - np.eye(16)))
    found = rx.rank_icc(lib(X), LABEL, ci="jackknife", **SURVEY)
    error = np.sqrt(np.sum((SIZES - 1) / SIZES * squares_in_strata(deleted)))
    lib.assert_close(found.standard_error, error)
    bias = np.sum((1 - 1 / SIZES)[OF_CLUSTER] * (deleted - host(found.estimate)))
    lib.assert_close(found.bias_corrected_estimate, host(found.estimate) - bias)


def test_one_stratum_gives_the_usual_jackknife():
    found = rx.rank_icc(X, CLUSTER, ci="jackknife", sampling_strata=0 * CLUSTER)
    plain = rx.rank_icc(X, CLUSTER, ci="jackknife")
    assert_allclose(found.confidence_interval, plain.confidence_interval, rtol=1e-10)


def test_the_bootstrap_is_rao_and_wus():
    counts = ResampledWithin(HOST.seed(1), lay_out(OF_CLUSTER)).block(HOST, 0, 2000)[:, 0]
    assert_array_equal(counts @ np.eye(5)[OF_CLUSTER], np.tile(SIZES - 1, (2000, 1)))
    multiplicities = counts * (SIZES / (SIZES - 1))[OF_CLUSTER]
    assert_allclose(multiplicities.mean(axis=0), 1, atol=0.08)
    found = rx.bootstrap(X, LABEL, n_resamples=2000, rng=1, batch=300, **SURVEY)
    assert_allclose(found.bootstrap_distribution, at(multiplicities), atol=1e-10)
    assert_allclose(found.estimate, at(np.ones((1, 16)))[0], rtol=1e-13)


def test_each_backend_draws_alike(lib):
    found = rx.bootstrap(lib(X), LABEL, n_resamples=1000, rng=1, **SURVEY)
    expected = rx.bootstrap(X, LABEL, n_resamples=1000, rng=2, **SURVEY)
    assert_allclose(host(found.standard_error), expected.standard_error, rtol=0.12)


def test_under_jit():
    jax = pytest.importorskip("jax")
    for options in ({"ci": "auto"}, {"method": stats.BootstrapMethod(99, random_state=1)}):

        def call(x, options=options):
            return rx.rank_icc(x, LABEL, **SURVEY, **options).confidence_interval

        assert_allclose(jax.jit(call)(X), call(jax.numpy.asarray(X)), atol=1e-4)
    with pytest.raises(TypeError, match="sampling_strata= needs"):
        jax.jit(lambda strata: rx.rank_icc(X, LABEL, sampling_strata=strata))(STRATUM)


def test_many_clusters_are_deleted_in_groups_within_their_strata():
    rng, cluster = np.random.default_rng(1), np.arange(3000) // 3
    stratum = np.digitize(cluster, [2, 5, 100, 600])
    x = 2 * stratum + rng.normal(size=1000)[cluster] / 3 + rng.normal(size=3000)
    jackknife, wald = (
        rx.rank_icc(x, cluster, sampling_strata=stratum, ci=ci) for ci in ("jackknife", "wald")
    )
    assert_allclose(jackknife.standard_error, wald.standard_error, rtol=0.15)
    assert wald.standard_error < 0.95 * rx.rank_icc(x, cluster).standard_error


def test_inner_levels_frequencies_and_sparse_outcomes():
    inner, twice = np.arange(len(X)) % 2, np.arange(len(X)).repeat(2)
    options = {"ci": "jackknife", "weights": "clusters"}
    x = sparse.csc_array(np.clip(X, 0, None)[:, None])
    found = rx.rank_icc(
        x, LABEL, inner, frequency=0 * inner + 2, sampling_strata=STRATUM, **options
    )
    spelt = x.toarray()[twice], CLUSTER[twice], inner[twice]
    expected = rx.rank_icc(*spelt, sampling_strata=STRATUM[twice], **options)
    assert_allclose(found.confidence_interval, expected.confidence_interval, atol=1e-10)


def test_a_cluster_outside_the_part_studied_still_counts_in_its_stratum():
    outside = CLUSTER == 0
    by_weight = rx.rank_icc(X, LABEL, sampling_weights=WEIGHT * ~outside, sampling_strata=STRATUM)
    by_gaps = rx.rank_icc(np.where(outside, np.nan, X), LABEL, nan_policy="omit", **SURVEY)
    assert by_weight.n_clusters == 15
    assert_allclose(by_weight.confidence_interval, by_gaps.confidence_interval, rtol=1e-10)


def test_a_stratum_of_one_cluster_is_named():
    stratum = np.where(CLUSTER == 15, "island", STRATUM.astype(str))
    with pytest.raises(ValueError, match=r"one cluster in the stratum 'island'.* Merge"):
        rx.rank_icc(X, CLUSTER, sampling_strata=stratum)


def test_a_missing_stratum_follows_the_nan_policy():
    stratum = np.where(CLUSTER == 15, np.nan, STRATUM)
    with pytest.raises(ValueError, match=r"sampling_strata has \d+ missing"):
        rx.rank_icc(X, LABEL, sampling_strata=stratum)
    found, kept = rx.rank_icc(X, LABEL, sampling_strata=stratum, nan_policy="omit"), CLUSTER < 15
    expected = rx.rank_icc(X[kept], LABEL[kept], sampling_strata=STRATUM[kept])
    assert_allclose(found.confidence_interval, expected.confidence_interval, rtol=1e-10)


@pytest.mark.parametrize("options", [{"weights": "ess"}, {"scheme": "two-stage"}])
def test_what_does_not_go_with_it(options):
    with pytest.raises(ValueError, match="sampling_strata="):
        rx.bootstrap(X, LABEL, sampling_strata=STRATUM, **options)


@pytest.mark.parametrize("weights", ["obs", "clusters"])
def test_the_scales_of_the_bootstrap_survive_any_weighting(weights):
    counts = ResampledWithin(HOST.seed(1), lay_out(OF_CLUSTER)).block(HOST, 0, 9)[:, 0]
    given = counts * (SIZES / (SIZES - 1))[OF_CLUSTER]
    found = rx.bootstrap(X, LABEL, n_resamples=9, rng=1, weights=weights, sampling_strata=STRATUM)
    expected = rx.bootstrap(X, CLUSTER, multiplicities=given, weights=weights)
    assert_allclose(found.bootstrap_distribution, expected.bootstrap_distribution, atol=1e-10)


def test_the_degrees_of_freedom_are_the_rank_of_the_variance():
    design, second = lay_out(np.arange(30) // 2), np.arange(30) % 2 == 1
    in_use = np.stack([second | True, second, np.arange(30) < 10, second | (np.arange(30) < 10)])
    assert_array_equal(design.degrees_of_freedom(HOST, in_use), [15, 14, 5, 15])


MANY = X[:, None] + RNG.normal(size=(len(X), 3)) / 2
# Groups that share no cluster. The second lies in one cluster of some strata, and lacks one.
PART = (LABEL % 2 == 0) & (STRATUM > 0)
HALF = LABEL % 2


def test_the_overall_icc_has_the_designs_jackknife():
    same = OF_CLUSTER[:, None] == OF_CLUSTER
    deletions = np.where(same, (SIZES / (SIZES - 1))[OF_CLUSTER], 1) * (1 - np.eye(16))
    each = rx.bootstrap(MANY, CLUSTER, sampling_weights=WEIGHT, multiplicities=deletions, ci=None)
    deleted, found = each.bootstrap_distribution.mean(axis=0), rx.overall_icc(MANY, LABEL, **SURVEY)
    assert_allclose(found.estimate, each.estimate.mean())
    error = np.sqrt(np.sum((SIZES - 1) / SIZES * squares_in_strata(deleted)))
    assert_allclose(found.standard_error, error)
    bias = np.sum((1 - 1 / SIZES)[OF_CLUSTER] * (deleted - found.estimate))
    assert_allclose(found.bias_corrected_estimate, found.estimate - bias)


@pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")
@pytest.mark.parametrize("overall", [False, True])
@pytest.mark.parametrize("method", [None, stats.BootstrapMethod(49, random_state=1)])
def test_groups_are_domains_of_one_design(overall, method):
    by = np.where(CLUSTER == 15, np.nan, PART)  # A cluster in no group stays in its stratum.
    options = SURVEY | {"overall": overall, "method": method, "nan_policy": "omit"}
    found = rx.compare(MANY, LABEL, by=by, **options)
    masked = np.stack([np.where((by == one)[:, None], MANY, np.nan) for one in (0, 1)], axis=-1)
    expected = rx.compare(masked, LABEL, along=2, **options)
    for name in ("difference", "standard_error", "confidence_interval", "pvalue"):
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-9)
    assert_allclose(
        found.groups.confidence_interval, expected.groups.confidence_interval, atol=1e-9
    )


def test_groups_that_share_no_cluster_are_correlated_through_their_strata(lib):
    def difference(multiplicities):
        masked = np.stack([np.where(one == HALF, X, np.nan) for one in (0, 1)], axis=-1)
        options = {"sampling_weights": WEIGHT, "nan_policy": "omit", "ci": None}
        found = rx.bootstrap(masked, CLUSTER, multiplicities=multiplicities, **options)
        return np.subtract(*found.bootstrap_distribution)

    influence = (difference(1 + 1e-6 * np.eye(16)) - difference(1 - 1e-6 * np.eye(16))) / 2e-6
    error = np.sqrt(np.sum(SIZES / (SIZES - 1) * squares_in_strata(influence)))
    found = rx.compare(lib(X), LABEL, by=HALF, ci=None, **SURVEY)
    lib.assert_close(found.standard_error, [error], 1e-8)


def test_one_stratum_gives_the_usual_comparison_and_overall_icc():
    for function in (rx.overall_icc, rx.compare):
        found, plain = function(MANY, CLUSTER, sampling_strata=0 * CLUSTER), function(MANY, CLUSTER)
        assert_allclose(found.confidence_interval, plain.confidence_interval, rtol=1e-8)


def test_no_floor_throws_away_the_gain_of_strong_strata():
    rng, cluster = np.random.default_rng(2), np.arange(1200) // 40
    stratum, runs = cluster // 2, 200
    x = stats.norm.ppf((stratum + 0.5) / 15)[:, None] * 2 + rng.normal(size=(1200, runs))
    x += rng.normal(size=(30, runs))[cluster] / 10
    found = rx.rank_icc(x, cluster, sampling_strata=stratum, ci="auto")
    needed = 2 * stats.t(15).ppf(0.975) * found.estimate.std()
    assert np.mean(np.diff(found.confidence_interval, axis=0)) < 1.15 * needed
    pairs = rx.compare(x.reshape(-1, 2, 100), cluster, along=1, sampling_strata=stratum, ci=None)
    assert np.mean(np.diff(pairs.confidence_interval, axis=0)) < 1.15 * np.sqrt(2) * needed

    def rejected(threshold, **options):
        test = rx.threshold_test(x, cluster, threshold=threshold, ci=None, **options)
        return np.mean(test.pvalue < 0.05)

    truth = found.estimate.mean()
    assert rejected(truth, sampling_strata=stratum) < 0.08
    assert rejected(truth - needed, sampling_strata=stratum) > 0.9
    assert rejected(truth - needed) < 0.1


def test_comparisons_and_tests_under_jit():
    jax = pytest.importorskip("jax")

    def call(x):
        pairs = rx.compare(x, LABEL, by=HALF, overall=True, **SURVEY)
        return pairs.pvalue[0], rx.threshold_test(
            x, LABEL, threshold=0.2, ci=None, **SURVEY
        ).pvalue[0]

    assert_allclose(jax.jit(call)(MANY), call(MANY), atol=1e-3)
