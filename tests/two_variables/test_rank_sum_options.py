"""Exact deletions, hypotheses, several groups, designs and resampling in `rank_sum_test`."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import rankicc_xp as rx
from rankicc_xp._backends import HOST
from rankicc_xp._core.design import ResampledWithin
from rankicc_xp._core.draws import Resampled
from rankicc_xp._inputs.design import lay_out
from tests.libraries import enable_x64
from tests.two_variables import examples as ex
from tests.two_variables.examples import ACROSS, AGE, CLUSTER, SITE, WHOLE, X, Y, numbers

CASES = Path(__file__).parents[1] / "data/cases"
EXACT = stats.PermutationMethod(np.inf)
ARM = np.array(["a", "b", "c"])[CLUSTER % 3]
index_alone = partial(rx.rank_sum_test, odds_ratio=False)


def resampled(count=40, kind="percentile", **options):
    return stats.BootstrapMethod(count, random_state=1, method=kind, **options)


def twice_the_smaller_tail(null, observed):
    return min(1, 2 * np.mean(null <= observed + 1e-12), 2 * np.mean(null >= observed - 1e-12))


class TestDeletions:
    @pytest.mark.parametrize("grades", [3, 40, None], ids=["table", "ties", "distinct"])
    @pytest.mark.parametrize("strata", ["none", "crossed", "own"])
    def test_they_equal_brute_force(self, grades, strata):
        rng, n = np.random.default_rng(2), 230
        cluster, arm = np.repeat(np.arange(n), 4), np.tile([False, True, True, False], n)
        arm[2::4], frequency = rng.random(n) < 0.5, rng.integers(1, 4, 4 * n)
        x = rng.normal(size=4 * n) if grades is None else rng.integers(grades, size=4 * n)
        labels = {"none": 0 * cluster, "crossed": rng.integers(2, size=4 * n), "own": cluster}[
            strata
        ]
        w = frequency * rng.uniform(1, 3, n)[cluster]
        same = 1.0 * (labels[arm, None] == labels[~arm])
        wins = same * ex.wins(x)[arm][:, ~arm]

        def index(w):
            totals = np.bincount(labels, w)[labels]
            shares = w / np.where(totals > 0, totals, 1)
            return (shares[arm] @ wins @ w[~arm]) / (shares[arm] @ same @ w[~arm])

        shifts = np.array([index(w * (cluster != one)) for one in range(n)]) - index(w)
        centred = arm - (np.bincount(labels, w * arm) / np.bincount(labels, w))[labels]
        own = np.bincount(cluster, w * centred**2)
        blocks = np.zeros((n, labels.max() + 1))
        np.add.at(blocks, (cluster, labels), w * centred)
        free = 1 - own / own.sum() - (blocks**2 / np.bincount(labels, w)).sum(axis=1) / own
        options = {"frequency": frequency, "weights": w / frequency}
        test = index_alone(
            x, cluster, by=arm, strata=None if strata == "none" else labels, **options
        )
        assert test.standard_error == pytest.approx(np.sqrt(free @ shifts**2), rel=1e-10)

    def test_two_treated_sites_among_many_under_any_labels(self):
        data = pl.read_csv(CASES / "two_treated.csv")
        site = data["site"].rank("dense").to_numpy()
        for seed in range(3):
            labels = np.random.default_rng(seed).permutation(site.max() + 1)[site]
            with pytest.warns(rx.RankICCWarning, match="degrees of freedom"):
                test = index_alone(data["y"], labels, by=data["treated"])
            assert test.pvalue == pytest.approx(0.2569, abs=5e-5)


@pytest.mark.filterwarnings("ignore:The difference may be chance")
class TestHypotheses:
    def test_one_side_shares_a_limit_with_two_at_twice_the_error_rate(self):
        run = partial(rx.rank_sum_test, X, CLUSTER, by=ACROSS)
        both, greater, less = (
            run(confidence_level=0.9),
            run(alternative="greater"),
            run(alternative="less"),
        )
        assert_allclose(greater.confidence_interval, [both.confidence_interval.low, 1])
        assert_allclose(less.confidence_interval, [0, both.confidence_interval.high])
        assert_allclose(greater.odds_ratio_interval, [both.odds_ratio_interval.low, np.inf])
        assert_allclose(less.odds_ratio_interval, [0, both.odds_ratio_interval.high])
        for name in ("pvalue", "odds_ratio_pvalue"):
            tails = getattr(greater, name), getattr(less, name)
            assert_allclose([sum(tails), 2 * min(tails)], [1, getattr(both, name)])
        assert (greater.pvalue < 0.5) == (both.probabilistic_index > 0.5)

    @pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
    @pytest.mark.parametrize("null", [0.2, 0.48, 0.5, 0.51, 0.9])
    def test_the_interval_leaves_out_what_the_test_rejects(self, alternative, null):
        rng = np.random.default_rng(0)
        x = rng.normal(size=(ex.N, 600)) + rng.normal(size=(12, 600))[CLUSTER]
        x += np.outer(WHOLE, np.linspace(-6, 6, 600))
        test = index_alone(x, CLUSTER, by=WHOLE, alternative=alternative, null_value=null)
        low, high = test.confidence_interval
        assert np.array_equal(test.pvalue < 0.05, (low > null) | (high < null))

    def test_sparse_outcomes_with_a_correction(self):
        x, by = np.random.default_rng(3).poisson(0.6, (ex.N, 9)), np.where(AGE > 1.5, np.nan, WHOLE)
        run = partial(rx.rank_sum_test, cluster=CLUSTER, by=by, correction="fdr", nan_policy="omit")
        test = run(sparse.csr_array(x))
        assert_allclose(numbers(test), numbers(run(x)))
        assert_allclose(test.adjusted_pvalue, stats.false_discovery_control(test.pvalue))
        assert test.to_frame().columns[-1] == "adjusted_pvalue"
        for method in (resampled(), EXACT):
            assert_allclose(
                numbers(run(sparse.csc_array(x), method=method)), numbers(run(x, method=method))
            )


def test_several_columns_name_a_cluster():
    data = pl.read_csv(CASES / "restart.csv")
    for given in (data, data.lazy()):
        test = index_alone("size", ["group", "mouse"], by="group", data=given)
        assert (test.n_clusters, round(test.pvalue, 4)) == (12, 0.3675)
    arrays = index_alone(data["size"], [data["group"], data["mouse"]], by=data["group"])
    assert arrays.pvalue == pytest.approx(test.pvalue)


@pytest.mark.filterwarnings("ignore:.*(degrees of freedom|may be chance)")
class TestSeveralGroups:
    @pytest.mark.parametrize(
        "options",
        [
            {},
            {"weights": "clusters"},
            {"covariates": AGE},
            {"method": resampled()},
            {"method": EXACT},
        ],
        ids=["plain", "weights", "covariates", "bootstrap", "permutation"],
    )
    def test_each_equals_the_call_on_two_alone(self, options):
        x, arm = np.c_[X, Y], np.where(CLUSTER == 2, "a", ARM)
        test = rx.rank_sum_test(x, CLUSTER, by=arm, reference="b", correction="fdr", **options)
        assert (test.group, test.pvalue.shape, test[1].pvalue.shape) == (("a", "c"), (2, 2), (2,))
        frame = pickle.loads(pickle.dumps(test)).to_frame("pandas").drop(columns="adjusted_pvalue")
        for group, found in frame.groupby("group"):
            rows = np.isin(arm, ["b", group])
            own = {key: a[rows] if a is AGE else a for key, a in options.items()}
            alone = rx.rank_sum_test(x[rows], CLUSTER[rows], by=arm[rows], reference="b", **own)
            assert_allclose(found.select_dtypes("number"), numbers(alone), rtol=1e-7)
        assert_allclose(
            test.adjusted_pvalue.ravel(), stats.false_discovery_control(test.pvalue.ravel())
        )

    @pytest.mark.parametrize(
        ("treated", "slip", "rows", "reason"),
        [
            (WHOLE, "CONTROL", 1, "one cluster"),
            (WHOLE, "ctrl", 3, "only a part of some clusters"),
            (ACROSS, "Control ", 9, "case or spacing"),
            (ACROSS, "CONTROL", 9, "case or spacing"),
            (ACROSS, "contrl", 2, "alike"),
            (ACROSS, "", 9, "missing label"),
        ],
    )
    def test_a_mistyped_label_is_no_third_arm(self, treated, slip, rows, reason):
        arm = np.where(treated, "treated", "control").astype(object)
        arm[np.flatnonzero(arm == "control")[:rows]] = slip
        with pytest.raises(ValueError, match=reason):
            index_alone(X, CLUSTER, by=arm)

    def test_genotypes_are_three_groups(self):
        genotype = np.array(["AA", "Aa", "aa"], object)[CLUSTER % 3]
        test = index_alone(X, CLUSTER, by=genotype)
        assert (test.reference, test.group) == ("AA", ("Aa", "aa"))
        assert_allclose(test.pvalue, index_alone(X, CLUSTER, by=CLUSTER % 3).pvalue)
        genotype[np.isin(CLUSTER, [0, 3])] = "AA "
        with pytest.raises(ValueError, match="case or spacing"):
            index_alone(X, CLUSTER, by=genotype)

    def test_a_baseline_beside_whole_arms_is_a_group(self):
        arm = np.where(WHOLE, "treated", "control").astype(object)
        arm[np.unique(CLUSTER, return_index=True)[1][2:]] = "baseline"
        assert index_alone(X, CLUSTER, by=arm).group == ("control", "treated")

    def test_a_survey_is_not_advised_to_split_its_clusters(self):
        for strata in (None, CLUSTER // 4):
            test = index_alone(X, CLUSTER, by=ACROSS, sampling_strata=strata)
            assert ("occur in several groups" in str(test)) is (strata is None)

    def test_what_holds_for_every_group_is_said_once(self):
        method = stats.PermutationMethod(9)
        assert str(index_alone(X, CLUSTER, by=CLUSTER % 3, method=method)).count("9 random") == 1

    def test_the_table_says_what_resampling_assumes(self):
        for arm, method, said in [
            (WHOLE, resampled(20), "With 12 clusters, this interval may be too narrow"),
            (ACROSS, stats.PermutationMethod(9), "assigned row by row"),
        ]:
            assert said in str(index_alone(X, CLUSTER, by=arm, method=method))
        assert "row by row" not in str(index_alone(X, CLUSTER, by=WHOLE, method=method))

    def test_a_group_with_no_values_left_is_none(self):
        rows = ARM != "a"
        test = index_alone(np.where(rows, X, np.nan), CLUSTER, by=ARM, nan_policy="omit")
        assert (test.group, test.reference) == ("c", "b")
        assert_allclose(numbers(test), numbers(index_alone(X[rows], CLUSTER[rows], by=ARM[rows])))

    def test_a_group_with_no_stratum_left_is_none(self):
        strata = np.where(ARM == "a", np.nan, 1.0)
        test = index_alone(X, CLUSTER, by=ARM, strata=strata, nan_policy="omit")
        assert (test.group, test.reference) == ("c", "b")


class TestBootstrap:
    @pytest.mark.parametrize("options", ex.WEIGHTINGS.values(), ids=ex.WEIGHTINGS)
    @pytest.mark.parametrize(("arm", "strata"), [(WHOLE, None), (ACROSS, None), (ACROSS, SITE)])
    @pytest.mark.parametrize("x", [X, AGE], ids=["ties", "distinct"])
    def test_a_replicate_is_the_index_of_the_materialised_resample(self, x, arm, strata, options):
        test = index_alone(x, CLUSTER, by=arm, strata=strata, method=resampled(6), **options)
        draws = Resampled(HOST.seed(1), 12)
        if arm is WHOLE:
            draws = ResampledWithin(HOST.seed(1), lay_out(np.arange(12) % 2))
        for counts, found in zip(draws.block(HOST, 0, 6), test.bootstrap_distribution, strict=True):
            rows = np.repeat(np.arange(ex.N), counts[0][CLUSTER].astype(int))
            w, within = ex.row_weights(options)[rows], None if strata is None else strata[rows]
            assert found == pytest.approx(ex.index(x[rows], arm[rows], w, within), abs=1e-10)

    def test_it_gives_only_the_indexs_interval_and_error(self):
        test, usual = (
            rx.rank_sum_test(X, CLUSTER, by=WHOLE, method=m) for m in (resampled(), None)
        )
        values = test.bootstrap_distribution
        assert_allclose(test.confidence_interval, np.quantile(values, [0.025, 0.975]))
        assert test.standard_error == pytest.approx(values.std(ddof=1))
        assert (test.pvalue, test.odds_ratio_interval) == (usual.pvalue, usual.odds_ratio_interval)
        assert "still the t test's" in str(test)


class TestRandomisation:
    def test_few_mice(self):
        run = partial(index_alone, "y", "mouse", by="arm", data=pl.read_csv(CASES / "few_mice.csv"))
        test = run(method=stats.PermutationMethod())
        assert (test.exact, test.permuted, test.pvalue) == (True, "whole clusters", 0.1)
        assert "exact, from all 20 arrangements of whole clusters" in str(test)
        assert "least p-value is 0.1" in str(run())
        assert "least p-value" not in str(run(alternative="less"))

    @pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
    def test_clusters_of_one_give_scipys_exact_test(self, alternative):
        x, arm = AGE[:13], np.arange(13) < 5
        test = index_alone(x, np.arange(13), by=arm, method=EXACT, alternative=alternative)
        scipys = stats.mannwhitneyu(x[arm], x[~arm], alternative=alternative, method="exact")
        assert test.pvalue == pytest.approx(scipys.pvalue, abs=1e-14)

    @pytest.mark.parametrize("weighting", ["obs", "clusters", "given"])
    @pytest.mark.parametrize(
        "strata", [None, CLUSTER // 4, SITE], ids=["none", "nested", "crossed"]
    )
    def test_whole_clusters_against_brute_force(self, strata, weighting):
        options = ex.WEIGHTINGS[weighting]
        w, nested = ex.row_weights(options), strata is not None and strata is not SITE
        null = [
            ex.index(Y, np.isin(CLUSTER, chosen), w, strata)
            for chosen in itertools.combinations(range(12), 6)
            if not nested or np.bincount(np.array(chosen) // 4).tolist() == [2, 2, 2]
        ]
        test = index_alone(Y, CLUSTER, by=WHOLE, strata=strata, method=EXACT, **options)
        assert_allclose(np.sort(test.null_distribution), np.sort(null), atol=1e-12)
        assert test.pvalue == pytest.approx(
            twice_the_smaller_tail(np.array(null), test.probabilistic_index)
        )

    def test_labels_inside_clusters_against_brute_force(self):
        cluster, arm = (
            np.repeat(range(4), [3, 4, 3, 2]),
            np.array([1, 0, 0, 1, 1, 0, 0, 0, 1, 1, 0, 0]) > 0,
        )
        x = np.array([3.0, 1, 1, 5, 5, 2, 4, 0, 3, 6, 2, 7])
        inside = (set(itertools.permutations(arm[cluster == one])) for one in range(4))
        null = np.array(
            [ex.index(x, np.concatenate(a), np.ones(12)) for a in itertools.product(*inside)]
        )
        frequency, rows = np.r_[1, 2, 2, [1] * 7], np.r_[0, 1, 3, 5:12]
        for given, options in [(slice(None), {}), (rows, {"frequency": frequency})]:
            test = index_alone(
                x[given], cluster[given], by=arm[given], method=EXACT, ci=None, **options
            )
            assert_allclose(np.sort(test.null_distribution), np.sort(null), atol=1e-12)
            assert test.pvalue == pytest.approx(
                twice_the_smaller_tail(null, test.probabilistic_index)
            )
            assert test.permuted.endswith("inside each cluster, but for 1 cluster(s) of one group")

    def test_missing_values_are_rows_left_out(self):
        kept = CLUSTER != 3
        test = index_alone(
            np.where(kept, X, np.nan), CLUSTER, by=WHOLE, method=EXACT, nan_policy="omit"
        )
        assert (
            test.pvalue == index_alone(X[kept], CLUSTER[kept], by=WHOLE[kept], method=EXACT).pvalue
        )

    def test_random_arrangements_follow_the_seed_alone(self):
        def run(batch, **options):
            method = stats.PermutationMethod(800, batch, random_state=4)
            return index_alone(X, CLUSTER, by=WHOLE, method=method, **options)

        with ThreadPoolExecutor(2) as pool:
            test, *others = run(None), run(7, workers=2), run(100, executor=pool)
        assert all(np.array_equal(test.null_distribution, one.null_distribution) for one in others)
        assert test.exact is False
        assert test.pvalue == pytest.approx(
            index_alone(X, CLUSTER, by=WHOLE, method=EXACT).pvalue, abs=0.07
        )

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"null_value": 0.4}, "null_value=0.4 does not go with"),
            ({"sampling_weights": ex.SAMPLING}, "sampling_weights.* does not go with"),
            ({"strata": WHOLE}, "no other such arrangement"),
            ({"by": ACROSS, "frequency": np.full(ex.N, 9)}, "too many to list"),
        ],
    )
    def test_refusals(self, options, message):
        with pytest.raises(ValueError, match=message):
            index_alone(X, CLUSTER, **{"by": WHOLE, "method": EXACT} | options)


def test_a_survey_with_two_clusters_a_stratum():
    """Each stratum has its own effect of the group, which the design holds fixed."""
    rng, cluster, n = np.random.default_rng(5), np.arange(600) // 20, 1000
    stratum, arm = cluster // 2, np.arange(600) % 2 == 1
    x = rng.normal(size=(600, n)) + 0.3 * rng.normal(size=(30, n))[cluster]
    x += (arm * (0.25 + np.linspace(-1, 1, 15)[stratum]))[:, None]
    for ci in ("jackknife", "wald"):
        test = index_alone(x, cluster % 2, by=arm, sampling_strata=stratum, ci=ci)
        (low, high), index = test.confidence_interval, test.probabilistic_index
        assert np.all(test.df == 15)
        assert 0.92 <= np.mean((low < index.mean()) & (index.mean() < high)) <= 0.97
        assert np.mean(test.standard_error) == pytest.approx(index.std(), rel=0.1)
        assert np.mean(test.pvalue < 0.05) > 0.7
    assert np.mean(index_alone(x, cluster, by=arm).pvalue < 0.05) < 0.4


def test_each_backend_resamples(lib):
    if lib.name == "jax":
        pytest.skip("JAX is tested under jit")
    tolerance = 1e-5 if lib.narrow else 1e-9
    found, expected = (index_alone(x, CLUSTER, by=ARM, method=EXACT) for x in (lib(X), X))
    assert_allclose(numbers(found), numbers(expected), atol=tolerance)
    test = index_alone(lib(X), CLUSTER, by=WHOLE, method=resampled(400, "bca"), alternative="less")
    usual = index_alone(X, CLUSTER, by=WHOLE)
    assert float(test.standard_error) == pytest.approx(usual.standard_error, rel=0.2)


def test_jax_jit_with_the_labels_closed_over():
    jax = pytest.importorskip("jax")

    def tests(x):
        exact = index_alone(x, CLUSTER, by=WHOLE, strata=SITE, reference=1, method=EXACT)
        return exact, index_alone(x, CLUSTER, by=ACROSS, method=resampled(400))

    with enable_x64(True):
        (exact, drawn), expected = jax.jit(tests)(Y), tests(Y)
        assert_allclose(numbers(exact), numbers(expected[0]), atol=1e-9)
        assert float(drawn.pvalue) == pytest.approx(expected[1].pvalue)
        assert float(drawn.standard_error) == pytest.approx(expected[1].standard_error, rel=0.2)
