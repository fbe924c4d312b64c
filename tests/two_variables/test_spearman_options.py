"""What `spearman` takes besides its variables: adjustments, hypotheses, resampling and designs."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import rankicc_xp as rx
from benchmarks.studies.two_variables import few_vary
from rankicc_xp._backends import HOST
from rankicc_xp._core.draws import Resampled
from tests.two_variables import examples as ex
from tests.two_variables.examples import AGE, CLUSTER, SITE, X, Y, numbers

DATA = Path(__file__).parents[1] / "data"
EVERY = stats.PermutationMethod(n_resamples=np.inf)
quiet = pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")


def case(name):
    return pl.read_csv(DATA / "cases" / f"{name}.csv")


def bootstrap(count=40, kind="percentile"):
    return stats.BootstrapMethod(n_resamples=count, method=kind, random_state=5)


def permutations(count=99):
    return stats.PermutationMethod(n_resamples=count, random_state=5)


class TestAdjusted:
    def test_a_shared_trend_is_no_correlation(self):
        result = rx.spearman("x", "y", "patient", data=case("trend"), strata="visit")
        assert result.estimate[1:].round(3).tolist() == [-0.008, -0.089]
        assert "within strata of visit" in str(result)

    @quiet
    def test_clusters_of_one_give_the_partial_correlation(self):
        visits = pl.read_csv(DATA / "adjusted" / "epil.csv")
        outcome, *names, residual = visits.columns[visits.columns.index("y") :]
        other, rows = np.random.default_rng(0).normal(size=len(visits)), np.arange(len(visits))
        options = {"data": visits, "covariates": names, "ci": None}
        own = rx.rank_icc(other, rows // 2, **options).residuals
        found = rx.spearman(outcome, other, rows, **options).total.estimate
        assert found == pytest.approx(np.corrcoef(visits[residual], own)[0, 1], abs=1e-9)

    @quiet
    @pytest.mark.parametrize("options", [{"strata": SITE}, {"covariates": [AGE, SITE]}])
    def test_both_errors_go_through_the_scores(self, options, wide_lib):
        def at(weights):
            return rx.spearman(X, Y, CLUSTER, weights=weights, ci=None, **options).estimate

        n, squares = np.array([12, 11, 11]), np.sum(ex.gradient(at, np.ones(ex.N)) ** 2, axis=0)
        wald = rx.spearman(wide_lib(X), Y, CLUSTER, ci="wald", **options)
        wide_lib.assert_close(wald.standard_error, np.sqrt(n / (n - 1) * squares), 1e-7)
        deleted = np.array([at(1.0 * (one != CLUSTER)) for one in range(12)])
        deleted[0, 1:] = np.nan
        found = rx.spearman(X, Y, CLUSTER, **options).standard_error
        assert_allclose(found, np.sqrt((n - 1) * np.nanvar(deleted, axis=0)), rtol=1e-6)

    def test_a_covariate_that_separates_either_variable_is_named(self):
        for x, y in itertools.permutations([X, AGE > 0]):
            with pytest.warns(rx.RankICCWarning) as found:
                rx.spearman(x, y, CLUSTER, covariates={"age": AGE, "site": SITE}, ci=None)
            assert any("no finite coefficient for 'age'" in str(one.message) for one in found)


class TestFewClustersVary:
    def test_three_patients_who_switch(self):
        columns = "on_drug", "pain", "patient"
        assert rx.spearman(*columns, data=case("few_switch")).within.pvalue > 0.4
        exact = rx.spearman(*columns, data=case("few_switch"), method=EVERY)
        assert exact.within.pvalue == pytest.approx(0.49, abs=0.005)
        assert "exact, from all 8,000 arrangements of y inside each cluster" in str(exact)

    def test_the_size_and_the_power(self):
        found = few_vary.measure(few_vary.Cell(6, 6, 0.0, "binary", "continuous"), 300)
        assert max(found["size_wald"], found["size_jackknife"]) < 0.05
        assert found["power"] > 0.55

    def test_two_have_no_test_and_could_have_none(self):
        cluster, y = np.arange(60) // 3, np.arange(60.0)
        x = np.where(cluster < 2, y % 3 == 2, cluster > 9)
        with pytest.warns(rx.RankICCWarning) as found:
            result = rx.spearman(x, y, cluster)
        assert any("within has no test" in str(one.message) for one in found)
        assert np.isnan(result.within.pvalue)
        assert result.within.confidence_interval == (-1, 1)
        assert "an exact test gives at least 0.22" in str(result)


@quiet
class TestProperties:
    @pytest.mark.parametrize("ci", ["jackknife", "wald"])
    @pytest.mark.parametrize(
        ("alternative", "null"),
        [("two-sided", 0), ("two-sided", 0.6), ("less", -0.3), ("greater", 0.2)],
    )
    def test_intervals_lie_within_the_bounds_and_agree_with_their_tests(
        self, ci, alternative, null
    ):
        rng, cluster = np.random.default_rng(0), np.repeat(np.arange(8), [1, 2, 2, 2, 3, 3, 4, 9])
        x, y = rng.normal(size=(2, 26, 600)) + 2 * rng.normal(size=(2, 8, 600))[:, cluster]
        steps = rng.choice([0.01, 2, 5], size=(2, 600))
        x, y = x // steps[0], (y + x * np.linspace(-4, 4, 600)) // steps[1]
        result = rx.spearman(x, y, cluster, ci=ci, alternative=alternative, null_value=null)
        (low, high), inside = result.confidence_interval, np.clip(result.estimate, -1, 1)
        assert np.nanmax(np.abs(result.between.estimate)) > 2
        assert not np.any((low < -1) | (low > inside) | (high < inside) | (high > 1))
        assert_array_equal(result.pvalue < 0.05, (low > null) | (high < null))

    @pytest.mark.parametrize(
        "options",
        [
            {"nan_policy": "propagate", "weights": "clusters", "correction": "fdr"},
            {"strata": SITE, "frequency": ex.FREQUENCY, "method": permutations()},
            {"covariates": np.where(np.arange(ex.N) < 2, "rare", SITE.astype(str)), "ci": "wald"},
            {"sampling_weights": ex.SAMPLING, "sampling_strata": CLUSTER % 3},
            {"method": bootstrap(kind="bca"), "null_value": 0.2},
        ],
    )
    def test_swapping_the_variables_changes_nothing(self, options):
        one, several = X.copy(), np.array([Y, AGE, X + AGE])
        several[1, 5:9] = np.nan
        one[: 2 * ("nan_policy" not in options)] = np.nan
        first, second = (
            rx.spearman(*pair, CLUSTER, axis=1, **{"nan_policy": "omit"} | options)
            for pair in itertools.permutations([one, several])
        )
        assert_allclose(numbers(first), numbers(second), atol=1e-9)

    @pytest.mark.parametrize("sizes", [[3] * 210, [400] + [3] * 210, [1] * 210 + [4] * 8])
    def test_beyond_200_clusters_each_is_still_deleted_whatever_its_label(self, sizes):
        rng, cluster = np.random.default_rng(1), np.repeat(np.arange(len(sizes)), sizes)
        x, y = rng.normal(size=(2, len(cluster))) + 2 * rng.normal(size=(2, len(sizes)))[:, cluster]
        without = np.where(cluster[:, None] == np.arange(len(sizes)), np.nan, x[:, None])
        deleted = rx.spearman(without, y, cluster, nan_policy="omit", ci=None).estimate
        deleted[1:, np.equal(sizes, 1)] = np.nan
        found = rx.spearman(x, y, cluster)
        expected = np.sqrt((found.n_clusters - 1) * np.nanvar(deleted, axis=-1))
        assert_allclose(found.standard_error, expected, rtol=0.02)
        relabelled = rx.spearman(x, y, rng.permutation(len(sizes))[cluster])
        assert_allclose(numbers(relabelled), numbers(found))

    def test_clusters_with_no_rows_in_use_change_nothing(self):
        x, y, cluster = (np.r_[one, np.full(300, np.nan)] for one in (X, Y, CLUSTER))
        cluster[ex.N :] = 100 + np.arange(300)
        found = rx.spearman(x, y, cluster, nan_policy="omit")
        assert_allclose(numbers(found), numbers(rx.spearman(X, Y, CLUSTER)))


@quiet
class TestBootstrap:
    @pytest.mark.parametrize(
        "options", [{}, {"strata": SITE}, {"covariates": AGE}, {"sampling_weights": ex.SAMPLING}]
    )
    def test_a_replicate_is_the_statistic_of_its_resample(self, options):
        result = rx.spearman(X, Y, CLUSTER, method=bootstrap(4), **options)
        for at, counts in enumerate(Resampled(HOST.seed(5), 12).block(HOST, 0, 4)[:, 0]):
            parts = [np.flatnonzero(one == CLUSTER) for one in np.repeat(np.arange(12), counts)]
            rows, labels = np.concatenate(parts), np.repeat(np.arange(12), list(map(len, parts)))
            own = {name: column[rows] for name, column in options.items()}
            alone = rx.spearman(X[rows], Y[rows], labels, ci=None, **own)
            assert_allclose(result.bootstrap_distribution[:, at], alone.estimate, atol=1e-10)

    def test_the_intervals_are_its_own_and_the_tests_are_not(self):
        result, default = rx.spearman(X, Y, CLUSTER, method=bootstrap()), rx.spearman(X, Y, CLUSTER)
        _, error, limits, pvalue, _, _ = total = pickle.loads(pickle.dumps(result)).total
        assert_allclose(limits, np.quantile(total.bootstrap_distribution, [0.025, 0.975]))
        assert error == pytest.approx(np.std(total.bootstrap_distribution, ddof=1))
        assert pvalue == default.total.pvalue
        assert "p-values are still those of the jackknife" in str(result)

    def test_undefined_replicates_that_would_fill_a_tail_rule_nothing_out(self):
        with pytest.warns(rx.RankICCWarning, match="within is undefined in"):
            within = rx.spearman(
                "on_drug", "pain", "patient", data=case("few_switch"), method=bootstrap(200)
            ).within
        assert within.n_undefined > 5
        assert within.confidence_interval == (-1, 1)


@quiet
class TestPermutations:
    @pytest.mark.parametrize("alternative", ["two-sided", "less"])
    @pytest.mark.parametrize("weights", ["obs", "clusters", np.repeat([1, 3, 2, 5], [4, 3, 2, 1])])
    @pytest.mark.parametrize("strata", [None, np.array([0, 0, 1, 1, 0, 0, 0, 1, 1, 0])])
    def test_the_exact_pvalue_is_that_of_every_permutation(self, strata, weights, alternative):
        cluster = np.repeat(np.arange(4), [4, 3, 2, 1])
        x, y = np.array([[1, 2, 2, 5, 3, 4, 6, 7, 7, 0], [1, 3, 2, 9, 4, 4, 5, 0, 8, 6]])
        blocks = 2 * cluster + (0 if strata is None else strata)
        each = (itertools.permutations(np.flatnonzero(blocks == one)) for one in np.unique(blocks))
        orders = np.array([np.concatenate(parts) for parts in itertools.product(*each)])
        options = {"weights": weights, "strata": strata, "ci": None}
        null = rx.spearman(x, y[orders.T], cluster, **options).within.estimate
        less, greater = np.mean(null <= null[0] + 1e-12), np.mean(null >= null[0] - 1e-12)
        found = rx.spearman(x, y, cluster, method=EVERY, alternative=alternative, **options).within
        assert found.exact
        assert found.pvalue == pytest.approx(less if alternative == "less" else min(1, 2 * greater))

    def test_an_outcome_that_is_constant_or_empty_has_none(self):
        x, options = np.c_[X, 0 * X, np.nan * X], {"nan_policy": "omit", "strata": SITE}
        found = rx.spearman(x, Y, CLUSTER, method=permutations(), **options)
        assert np.isnan(found.within.pvalue).tolist() == [False, True, True]

    def test_frequencies_gaps_and_other_outcomes_change_no_draw(self):
        x, rows = np.c_[AGE, X], np.repeat(np.arange(5, ex.N), ex.FREQUENCY[5:])[::-1]
        x[:5, 1] = np.nan
        options = {"method": permutations(), "nan_policy": "omit"}
        both = rx.spearman(x, Y, CLUSTER, frequency=ex.FREQUENCY, **options)
        alone = rx.spearman(X[rows], Y[rows], CLUSTER[rows], **options)
        assert_allclose(both[1].within.null_distribution, alone.within.null_distribution)
        assert "99 random arrangements" in str(both)

    @pytest.mark.parametrize(
        "options",
        [
            {"covariates": AGE},
            {"weights": ex.SAMPLING},
            {"sampling_weights": ex.SAMPLING},
            {"null_value": 0.1},
        ],
    )
    def test_what_cannot_be_exchanged_is_refused(self, options):
        with pytest.raises(ValueError, match=f"{next(iter(options))}.*does not go with method="):
            rx.spearman(X, Y, CLUSTER, method=permutations(), **options)


@quiet
class TestManyOutcomes:
    @pytest.mark.parametrize("method", [None, bootstrap(), permutations()])
    def test_a_sparse_matrix_is_either_variable(self, method, monkeypatch):
        monkeypatch.setattr("rankicc_xp._inputs.parts.sources.PART_VALUES", 2 * ex.N)
        genes, y = np.clip(np.c_[X, AGE, X + AGE], 0, None), np.where(AGE > 1.5, np.nan, Y)
        options = {"method": method, "correction": "fdr", "nan_policy": "omit"}
        expected = rx.spearman(genes, y, CLUSTER, **options)
        adjusted = stats.false_discovery_control(expected.within.pvalue)
        assert_allclose(expected.within.adjusted_pvalue, adjusted)
        for pair in itertools.permutations([sparse.csr_array(genes), y]):
            assert_allclose(numbers(rx.spearman(*pair, CLUSTER, **options)), numbers(expected))

    @pytest.mark.parametrize("method", [None, permutations()])
    def test_a_dask_array_is_read_in_parts(self, method):
        genes = np.c_[X, AGE, X + AGE]
        chunked = pytest.importorskip("dask.array").from_array(genes, chunks=(20, 2))
        found, expected = (rx.spearman(Y, one, CLUSTER, method=method) for one in (chunked, genes))
        assert_allclose(numbers(found), numbers(expected))

    def test_a_sparse_matrix_needs_a_single_partner(self):
        with pytest.raises(TypeError, match=r"y is a SciPy sparse matrix.*a single variable"):
            rx.spearman(np.c_[X, X], sparse.csr_array(np.c_[Y, Y]), CLUSTER)

    def test_data_arrays_pair_by_names_and_coordinates(self):
        xr = pytest.importorskip("xarray")
        rows = {"row": np.arange(ex.N)}
        x = xr.DataArray(np.c_[X, AGE], rows | {"gene": ["a", "b"]})
        y, cluster = x.copy(data=np.c_[Y, X + AGE]), xr.DataArray(CLUSTER, rows)
        expected = rx.spearman(x.values, y.values, CLUSTER)
        assert_allclose(numbers(rx.spearman(x, y[::-1, ::-1].T, cluster)), numbers(expected))
        crossed = rx.spearman(x, y.rename(gene="protein"), cluster)
        assert_allclose(np.diagonal(crossed.total.estimate), expected.total.estimate)
        assert crossed.to_frame()["protein"].to_list()[::3] == list("abab")
        with pytest.raises(ValueError, match="different coordinates along 'gene'"):
            rx.spearman(x, y.assign_coords(gene=["a", "c"]), cluster)
        for pair in itertools.permutations([x.T, y[:, 0]]):
            with pytest.raises(ValueError, match="Pass axis=1"):
                rx.spearman(*pair, cluster)
            found = rx.spearman(*pair, cluster, axis=1)
            assert found["a"].total.estimate == pytest.approx(expected.total.estimate[0])


@quiet
class TestBackends:
    @pytest.mark.parametrize("method", [bootstrap(), EVERY])
    def test_resampling(self, method, lib):
        patients = case("few_switch")
        x, y, cluster = patients.select("on_drug", "pain", pl.col("patient").rank()).to_numpy().T
        found = rx.spearman(lib(x), y, cluster, method=method, correction="fdr")
        lib.assert_close(found.adjusted_pvalue, rx.spearman(x, y, cluster, method=method).pvalue)

    def test_a_trace_deletes_the_same_clusters_and_cannot_permute(self):
        jax = pytest.importorskip("jax")
        cluster = np.r_[CLUSTER, 12 + np.arange(400) // 2]
        x, y = np.random.default_rng(0).normal(size=(2, 460)) + np.sin(cluster)
        options = {"cluster": cluster, "strata": np.arange(460) % 2, "null_value": 0.1}
        traced = jax.jit(lambda x: rx.spearman(x, y, **options))(x)
        assert_allclose(numbers(traced), numbers(rx.spearman(x, y, **options)), atol=1e-4)
        with pytest.raises(TypeError, match="Under jit or vmap, spearman does not take method="):
            jax.jit(lambda x: rx.spearman(x, y, cluster, method=EVERY))(x)


class TestClusters:
    def test_several_columns_name_one(self):
        found = rx.spearman(X, Y, [CLUSTER // 4, CLUSTER % 4])
        assert_allclose(numbers(found), numbers(rx.spearman(X, Y, CLUSTER)))

    @pytest.mark.parametrize("options", [{}, {"sampling_weights": ex.SAMPLING}])
    def test_many_of_one_row_get_one_warning(self, options):
        with pytest.warns(rx.RankICCWarning) as found:
            rx.spearman(X, Y, np.where(CLUSTER < 6, -np.arange(ex.N), CLUSTER), ci=None, **options)
        (said,) = (str(one.message) for one in found if "left out" in str(one.message).lower())
        assert "left out of between and within" in said
