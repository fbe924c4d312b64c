"""`rank_icc` and `fisher_icc` as a caller sees them: shapes, missing values, undefined results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rankicc_xp as rx
from tests.libraries import host
from tests.samples import allow_singletons, allow_warnings, ragged

X, (CLUSTER,) = ragged(fewest=2)


class TestManyOutcomes:
    @allow_singletons
    @pytest.mark.parametrize(("groupings", "weights"), [(1, "ess"), (2, "clusters")])
    def test_each_has_its_own_ties_and_missing_values(self, lib, groupings, weights):
        rng = np.random.default_rng(0)
        x, labels = ragged(0, groupings, outermost=12)
        noisy = x + rng.normal(size=(3, len(x)))
        batch = np.column_stack([x, noisy[0], noisy[1].round(), noisy[2] > 0])
        batch[:, 1:][rng.random((len(x), 3)) < 0.2] = np.nan
        options = {"weights": weights, "tol": 1e-6}

        result = rx.rank_icc(lib(batch), *map(lib, labels), nan_policy="omit", **options)

        alone = [
            rx.rank_icc(column[kept], *(level[kept] for level in labels), **options)
            for column, kept in zip(batch.T, ~np.isnan(batch.T), strict=True)
        ]
        for field in ("estimate", "standard_error", "n_obs", "n_clusters"):
            expected = np.stack([getattr(one, field) for one in alone], axis=-1)
            lib.assert_close(getattr(result, field), expected)

    @pytest.mark.parametrize("axis", [0, 1, 2, -1, -2])
    def test_observations_lie_along_axis(self, axis):
        x, labels = ragged(0, 2, fewest=2)
        batch = np.random.default_rng(0).normal(size=(len(x), 3, 4))
        result = rx.rank_icc(np.moveaxis(batch, 0, axis), *labels, axis=axis)
        assert result.estimate.shape == result.confidence_interval.low.shape == (2, 3, 4)
        assert_allclose(result.estimate[:, 2, 1], rx.rank_icc(batch[:, 2, 1], *labels).estimate)

    @pytest.mark.parametrize("ci", ["wald", "jackknife"])
    @pytest.mark.parametrize("workers", [1, 3])
    def test_blocks_of_outcomes_change_nothing(self, monkeypatch, ci, workers):
        batch = np.random.default_rng(0).normal(size=(len(X), 37)).round(1)
        whole = rx.rank_icc(batch, CLUSTER, ci=ci)
        monkeypatch.setattr("rankicc_xp._backends.Backend.memory_budget", lambda _: 30_000)
        blocks = rx.rank_icc(batch, CLUSTER, ci=ci, workers=workers)
        assert_allclose(blocks.confidence_interval, whole.confidence_interval, rtol=0, atol=1e-13)

    def test_the_work_is_not_a_loop_over_outcomes(self, monkeypatch):
        from rankicc_xp._core import gradient

        calls, evaluate = [], gradient.evaluate
        monkeypatch.setattr(gradient, "evaluate", lambda *a: calls.append(1) or evaluate(*a))
        rx.rank_icc(np.random.default_rng(0).normal(size=(len(X), 5000)), CLUSTER)
        assert 1 <= len(calls) <= 10


class TestMissingValues:
    BATCH = np.column_stack([X, np.r_[np.nan, X[1:]]])

    def test_raise_is_the_default(self, lib):
        with pytest.raises(ValueError, match=r"x has 1 missing value.*nan_policy='omit'"):
            rx.rank_icc(lib(self.BATCH), lib(CLUSTER))

    def test_propagate_spoils_only_that_outcome(self, lib):
        result = rx.rank_icc(lib(self.BATCH), lib(CLUSTER), nan_policy="propagate")
        whole = rx.rank_icc(X, CLUSTER)
        lib.assert_close(result.estimate, [whole.estimate, np.nan])
        lib.assert_close(result.confidence_interval.low, [whole.confidence_interval.low, np.nan])

    @allow_singletons
    def test_a_missing_label_counts_as_missing(self, lib):
        x, labels = lib(X), lib(np.r_[np.nan, CLUSTER[1:]])
        with pytest.raises(ValueError, match=r"1 row\(s\) with a missing label"):
            rx.rank_icc(x, labels)
        assert np.isnan(host(rx.rank_icc(x, labels, nan_policy="propagate").estimate))
        expected = rx.rank_icc(X[1:], CLUSTER[1:]).estimate
        lib.assert_close(rx.rank_icc(x, labels, nan_policy="omit").estimate, expected)


class TestUndefinedResults:
    @pytest.mark.parametrize("estimator", [rx.rank_icc, rx.fisher_icc])
    def test_a_constant_outcome_leaves_the_others_alone(self, lib, estimator):
        batch = np.column_stack([np.full(len(X), 0.1), X])
        with pytest.warns(rx.RankICCWarning, match="for 1 of 2 outcomes: the outcome is constant"):
            result = estimator(lib(batch), lib(CLUSTER))
        alone = estimator(X, CLUSTER)
        lib.assert_close(result.estimate, [np.nan, alone.estimate])
        lib.assert_close(result.standard_error, [np.nan, alone.standard_error])

    @allow_warnings
    @pytest.mark.parametrize("estimator", [rx.rank_icc, rx.fisher_icc])
    def test_an_outcome_that_varies_only_in_rows_left_out_is_constant(self, lib, estimator):
        x, cluster = np.r_[-5, np.full(21, 0.3), 7], np.r_[8, np.repeat(range(7), 3), 9]
        assert np.isnan(host(estimator(lib(x), lib(cluster)).estimate))

    def test_no_unit_with_a_pair(self, lib):
        with pytest.warns(rx.RankICCWarning, match="no unit has a pair of observations"):
            result = rx.rank_icc(lib(X), lib(np.arange(len(X))))
        assert np.isnan(host(result.estimate))
        assert host(result.n_obs) == host(result.n_clusters) == 0

    def test_an_outcome_that_is_all_missing(self):
        with pytest.warns(rx.RankICCWarning, match="NaN at level 'cluster' for 1 of 2 outcomes"):
            result = rx.rank_icc(np.column_stack([X, X * np.nan]), CLUSTER, nan_policy="omit")
        assert_allclose(result.estimate, [rx.rank_icc(X, CLUSTER).estimate, np.nan])

    def test_one_cluster_has_an_estimate_and_no_error(self):
        with pytest.warns(rx.RankICCWarning, match="only one cluster"):
            result = rx.rank_icc([1, 2, 3, 4, 5], [0] * 5)
        assert_allclose(result.estimate, -1 / 4)
        assert np.isnan([result.standard_error, *result.confidence_interval]).all()

    def test_groupings_given_innermost_first_are_pointed_out(self):
        data = rx.datasets.pastes()
        with pytest.warns(rx.RankICCWarning, match="order of the groupings looks reversed"):
            result = rx.rank_icc(data["strength"], data["batch"] + data["cask"], data["batch"])
        assert np.isnan(result.estimate[0])

    def test_many_single_members_draw_one_warning_with_the_counts(self):
        outer, inner = [0, 0, 0, 0, 1, 1, 1, 2, 2], [0, 0, 1, 1, 0, 0, 1, 0, 0]
        with pytest.warns(rx.RankICCWarning) as caught:
            result = rx.rank_icc([1, 3, 2, 5, 4, 7, 6, 9, 8], outer, inner)
        (warning,) = caught
        assert "2 observation(s) in 1 unit(s) at level 'level3', with one 'level2'" in str(
            warning.message
        )
        assert warning.message.level == "level3"  # The inner level loses only 1 of 9.
        assert warning.filename == __file__
        assert_array_equal([result.n_obs, result.n_clusters], [[7, 8], [2, 4]])


class TestIntervals:
    @pytest.mark.parametrize("level", [0.5, 0.9])
    def test_wald(self, lib, level):
        result = rx.rank_icc(lib(X), lib(CLUSTER), confidence_level=level)
        expected = stats.norm.interval(level, host(result.estimate), host(result.standard_error))
        for limit, value in zip(result.confidence_interval, expected, strict=True):
            lib.assert_close(limit, value)

    def test_none_skips_inference(self, lib):
        result = rx.rank_icc(lib(X), lib(CLUSTER), ci=None)
        assert result.standard_error is result.confidence_interval is None
        lib.assert_close(result.estimate, rx.rank_icc(X, CLUSTER).estimate)

    def test_fisher_limits_of_perfect_agreement(self):
        with pytest.warns(rx.RankICCWarning, match="width of 0"):
            result = rx.rank_icc([1, 1, 2, 2, 3, 3], [0, 0, 1, 1, 2, 2], ci="fisher")
        assert_allclose(result.confidence_interval, (1, 1))


def test_fishers_icc_of_pairs_is_the_correlation_of_the_doubled_table():
    first, second = np.random.default_rng(0).lognormal(size=(2, 30))
    expected = np.corrcoef(np.r_[first, second], np.r_[second, first])[0, 1]
    assert_allclose(rx.fisher_icc(np.r_[first, second], np.tile(range(30), 2)).estimate, expected)


@pytest.mark.parametrize("code", [9999999, 1e20, np.inf])
@pytest.mark.parametrize("reason", ["frequency", "label"])
def test_a_row_that_is_left_out_has_no_say_in_fishers_icc(lib, code, reason):
    x, cluster = np.r_[code, 2:10] / 10, np.repeat([0.0, 1, 2], 3)
    options = {"frequency": lib(np.r_[0, [1] * 8])} if reason == "frequency" else {}
    cluster[0] = np.nan if reason == "label" else 0
    for values in (lib(x), x):
        result = rx.fisher_icc(values, lib(cluster), nan_policy="omit", **options)
        lib.assert_close(result.estimate, 5 / 6)


def test_ess_weights_may_be_very_uneven_at_a_positive_icc():
    sim = rx.simulate.two_level(30, 2, rho=0.8, rng=1)
    x = np.r_[sim.x, np.random.default_rng(0).normal(0, 0.4, 2000)]
    assert rx.rank_icc(x, np.r_[sim.clusters[0], [-1] * 2000], weights="ess").converged


def test_a_weight_of_zero_inside_a_cluster_draws_a_warning(lib):
    x, cluster = lib(np.arange(12.0)), lib(np.arange(12) // 3)
    with pytest.warns(rx.RankICCWarning, match="^1 row.*weight of 0.*frequency of 0"):
        rx.rank_icc(x, cluster, weights=lib(np.r_[0.0, np.ones(11)]), ci=None)
    whole_cluster = rx.rank_icc(x, cluster, weights=lib(np.r_[np.zeros(3), np.ones(9)]), ci=None)
    lib.assert_close(whole_cluster.estimate, 0.85)


def test_a_table_of_counts_is_as_good_as_its_rows(lib):
    data = rx.datasets.epilepsy()
    table = data.group_by("patient", "seizures").len().to_numpy().T
    result = rx.rank_icc(lib(table[1]), lib(table[0]), frequency=lib(table[2]))
    expected = rx.rank_icc("seizures", "patient", data=data)
    for field in ("estimate", "standard_error", "n_obs", "n_clusters"):
        lib.assert_close(getattr(result, field), getattr(expected, field))


@allow_warnings
@pytest.mark.parametrize("rows", [40, 5000], ids=["short", "long"])
@pytest.mark.parametrize(
    "function", [rx.rank_icc, rx.fisher_icc, rx.bootstrap, rx.permutation_test]
)
def test_inputs_are_never_modified(lib, function, rows):
    if lib.name == "jax":
        rows = 40  # Its arrays are immutable, but a donated one would be deleted.
    rng = np.random.default_rng(0)
    x = np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows).round(2))
    originals = [x, rng.integers(5, 15, rows), rng.random(rows), rng.integers(0, 3, rows) * 1.0]
    x, cluster, weights, frequency = arrays = [lib(array) for array in originals]
    before = [host(array).copy() for array in arrays]
    options = {} if function in (rx.rank_icc, rx.fisher_icc) else {"n_resamples": 3}
    function(x, cluster, weights=weights, frequency=frequency, nan_policy="omit", **options)
    for array, copy in zip(arrays, before, strict=True):
        assert_array_equal(host(array), copy)
