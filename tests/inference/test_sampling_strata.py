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
