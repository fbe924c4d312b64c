from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import rankicc_xp as rx
from benchmarks.studies.trials.simulation import pvalues
from rankicc_xp._backends import HOST
from rankicc_xp._core.draws import Deleted
from rankicc_xp._execution.schedule import Schedule
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._statistics.rank_sum import LogOddsRatio
from tests.requests import request_of
from tests.two_variables import examples as ex
from tests.two_variables.examples import ACROSS, AGE, CLUSTER, SITE, WHOLE, X, Y, numbers

weightings = pytest.mark.parametrize("options", ex.WEIGHTINGS.values(), ids=ex.WEIGHTINGS)


def index_alone(x=X, cluster=CLUSTER, by=WHOLE, **options):
    return rx.rank_sum_test(x, cluster, by=by, odds_ratio=False, **options)


def least_squares(arm, w, others, gradient):
    """Bell and McCaffrey's standard error and df, from the whole matrix of residuals."""
    root = np.sqrt(w)
    design = root[:, None] * np.column_stack([arm, others])
    contrast = np.linalg.pinv(design)[0] * (np.arange(12)[:, None] == CLUSTER)
    covariances = contrast @ (np.eye(ex.N) - design @ np.linalg.pinv(design)) @ contrast.T
    free = np.diag(covariances) / np.sum(contrast**2, axis=1)
    scales = np.sqrt((contrast**2 @ w) / np.diag(covariances))
    scaled = covariances * np.outer(scales, scales)
    return np.sqrt(np.sum(gradient**2 / free)), np.trace(scaled) ** 2 / np.sum(scaled**2), free


def fitted_slope(y, design, w):
    values = np.unique(y, return_inverse=True)[1]

    def score(at):
        cuts = np.r_[-np.inf, at[design.shape[1] :], np.inf]
        shifted = cuts[np.array([values, values + 1])] - design @ at[: design.shape[1]]
        below = special.expit(shifted)
        lower, upper = w * below * (1 - below) / (below[1] - below[0])
        by_cut = np.bincount(values, upper)[:-1] - np.bincount(values, lower)[1:]
        return np.r_[(lower - upper) @ design, by_cut]

    start = special.logit(np.cumsum(np.bincount(values, w))[:-1] / w.sum())
    return optimize.root(score, np.r_[np.zeros(design.shape[1]), start], tol=1e-13).x[0]


class TestValues:
    def test_the_reference_value_and_which_group_is_which(self):
        given = {"by": "treatment", "data": rx.datasets.epilepsy()}
        test = rx.rank_sum_test("seizures", "patient", **given)
        assert test.probabilistic_index == pytest.approx(0.43350374, abs=1e-8)
        assert (test.group, test.reference) == ("progabide", "placebo")
        assert "'progabide' against 'placebo'" in str(test)
        other = rx.rank_sum_test("seizures", "patient", reference="progabide", **given)
        assert (other.group, other.reference) == ("placebo", "progabide")
        assert_allclose(other.confidence_interval[::-1], 1 - np.array(test.confidence_interval))
        assert_allclose([other.odds_ratio, other.pvalue], [1 / test.odds_ratio, test.pvalue])

    @pytest.mark.parametrize(
        ("labels", "reference"),
        [
            ([False, True], 1),
            ([0, 1], True),
            ([0, 1], "1.0"),
            ([0.0, 1.0], "1"),
            (["0", "1"], 1),
            (["0", "1"], "1.0"),
            (["FALSE", "TRUE"], "true"),
            (["0.25", "0.50"], 0.5),
            ([Decimal(0), Decimal("0.10")], 0.1),
            (np.array(["2020-01-01", "2021-01-01"], "M8[ns]"), date(2021, 1, 1)),
            ([date(2020, 1, 1), date(2021, 1, 1)], pd.Timestamp("2021")),
            (np.array([1, 2], "m8[D]"), timedelta(hours=48)),
            (pd.Categorical([0.5, 2.0]), 2),
        ],
    )
    def test_the_reference_is_matched_by_value(self, labels, reference):
        test = index_alone(by=pd.Series(labels)[WHOLE.astype(int)], reference=reference)
        assert test.probabilistic_index == pytest.approx(1 - index_alone().probabilistic_index)

    def test_the_adjusted_test_leads_the_table_but_not_the_frame(self):
        test = rx.rank_sum_test(X, CLUSTER, by=WHOLE, covariates=AGE)
        first, second = str(test).splitlines()[2:4]
        assert "odds_ratio" in first
        assert "probabilistic_index (unadjusted)" in second
        assert test.to_frame()["effect"].to_list() == ["probabilistic_index", "odds_ratio"]

    def test_ordered_categories_choose_the_reference(self):
        arm = pd.Categorical(np.where(WHOLE, "active", "sham"), ["sham", "active"], ordered=True)
        test = index_alone(by=pd.Series(arm))
        assert (test.group, test.probabilistic_index) == (
            "active",
            index_alone().probabilistic_index,
        )

    @pytest.mark.parametrize("x", [X, Y, AGE])
    def test_clusters_of_one_give_scipys_u_and_brunner_and_munzels_error(self, x):
        test, n = index_alone(x, np.arange(ex.N), ACROSS), ACROSS.sum() * (~ACROSS).sum()
        u = stats.mannwhitneyu(x[ACROSS], x[~ACROSS]).statistic
        assert test.probabilistic_index == pytest.approx(u / n, abs=1e-14)
        z = stats.brunnermunzel(x[~ACROSS], x[ACROSS]).statistic
        assert (test.probabilistic_index - 0.5) / test.standard_error == pytest.approx(z)
        assert test.n_obs == test.n_clusters == ex.N

    @weightings
    @pytest.mark.parametrize(
        ("arm", "strata"),
        [(WHOLE, None), (ACROSS, None), (WHOLE, CLUSTER // 2), (ACROSS, SITE)],
        ids=["whole", "across", "pairs", "crossed"],
    )
    def test_the_index_and_both_errors_follow_their_definitions(self, arm, strata, options):
        w = ex.row_weights(options)

        def index(w):
            return ex.index(X, arm, w, strata)

        others = np.ones(ex.N) if strata is None else strata[:, None] == np.unique(strata)
        error, df, free = least_squares(arm, w, others, ex.gradient(index, w))
        wald = index_alone(by=arm, strata=strata, ci="wald", **options)
        assert wald.probabilistic_index == pytest.approx(index(w), abs=1e-12)
        assert wald.standard_error == pytest.approx(error, rel=1e-7)
        assert wald.df == pytest.approx(df, rel=0.03 if strata is SITE else 1e-9)
        shifts = np.array([index(w * (one != CLUSTER)) for one in range(12)]) - index(w)
        jackknife = index_alone(by=arm, strata=strata, **options)
        assert jackknife.standard_error == pytest.approx(np.sqrt(free @ shifts**2))
        if arm is WHOLE and strata is None:
            assert_allclose(numbers(jackknife), numbers(wald))

    @weightings
    @pytest.mark.parametrize(
        "adjusted", [{}, {"covariates": AGE}, {"strata": SITE}, {"strata": CLUSTER > 6}], ids=list
    )
    def test_the_odds_ratio_is_that_of_a_separate_fit(self, adjusted, options):
        y, w = np.clip(Y, -1, 2), ex.row_weights(options)
        design = np.column_stack([WHOLE, *adjusted.values()]).astype(float)
        slope = fitted_slope(y, design, w)
        gradient = ex.gradient(lambda w: fitted_slope(y, design, w), w, 1e-4)
        error, df, _ = least_squares(WHOLE, w, np.c_[np.ones(ex.N), design[:, 1:]], gradient)
        test = rx.rank_sum_test(y, CLUSTER, by=WHOLE, **adjusted, **options)
        assert np.log(test.odds_ratio) == pytest.approx(slope, abs=1e-8)
        limits = stats.t.interval(0.95, df, slope, error)
        assert_allclose(np.log(test.odds_ratio_interval), limits, atol=1e-5)
        assert test.odds_ratio_pvalue == pytest.approx(2 * stats.t.sf(abs(slope) / error, df), 1e-5)

    @pytest.mark.parametrize("covariates", [AGE, np.c_[AGE, SITE]], ids=["own", "of the strata"])
    def test_strata_go_with_covariates(self, covariates):
        both = rx.rank_sum_test(X, CLUSTER, by=ACROSS, strata=SITE, covariates=covariates)
        modelled = rx.rank_sum_test(X, CLUSTER, by=ACROSS, covariates=np.c_[AGE, SITE])
        assert_allclose(numbers(both)[0], numbers(index_alone(by=ACROSS, strata=SITE))[0])
        assert_allclose(numbers(both)[1], numbers(modelled)[1], rtol=1e-6)

    def test_the_odds_ratios_replicates_are_refits(self):
        sample = request_of(Arguments(Y, (CLUSTER,))).sample
        statistic, without = LogOddsRatio(WHOLE, False), Deleted(np.arange(12)[None])
        found, _ = statistic.replicate(
            HOST, statistic.prepare(HOST, sample), without, 2, 1, Schedule()
        )
        kept = CLUSTER != 1
        refit = rx.rank_sum_test(Y[kept], cluster=CLUSTER[kept], by=WHOLE[kept])
        assert np.exp(found[0, 0, 1]) == pytest.approx(refit.odds_ratio)

    def test_a_shift_gets_the_test_that_trials_are_planned_for(self):
        x, order = X + 4 * WHOLE, np.argsort(np.arange(12) % 2, stable=True)
        sizes = np.bincount(CLUSTER)
        means = np.bincount(CLUSTER, stats.rankdata(x)) / sizes
        planned = pvalues(*(a[order].reshape(1, 2, 6) for a in (means, sizes)), "two-sided")
        assert index_alone(x).pvalue == pytest.approx(planned[0])

    def test_the_interval_leaves_out_a_half_exactly_when_the_test_rejects(self):
        rng = np.random.default_rng(0)
        x = rng.normal(size=(ex.N, 600)) + rng.normal(size=(12, 600))[CLUSTER]
        test = index_alone(x + np.outer(WHOLE, np.linspace(-4, 4, 600)), confidence_level=0.9)
        low, high = test.confidence_interval
        assert np.array_equal(test.pvalue < 0.1, (low > 0.5) | (high < 0.5))
        assert np.all((low <= test.probabilistic_index) & (test.probabilistic_index <= high))

    def test_pairs_that_all_agree_get_the_sign_test(self):
        pair = np.arange(14) // 2
        test = index_alone(np.arange(14), pair, np.arange(14) % 2, strata=pair)
        sign = stats.binomtest(7, 7)
        assert_allclose([test.probabilistic_index, test.pvalue], [1, sign.pvalue])
        assert_allclose(test.confidence_interval, sign.proportion_ci())


class TestInputs:
    @pytest.mark.parametrize("options", [{}, {"weights": "clusters"}, {"strata": SITE}], ids=list)
    def test_frequencies_are_repeated_rows(self, options):
        counts = ex.FREQUENCY * (np.arange(ex.N) != 5)
        rows = np.repeat(np.arange(ex.N), counts)
        arm = np.where(counts == 0, 7, ACROSS)  # A row that does not occur makes no third group.
        given = {"by": arm, "sampling_weights": ex.SAMPLING} | options
        counted = rx.rank_sum_test(Y, CLUSTER, frequency=counts, **given)
        given = {key: a if isinstance(a, str) else a[rows] for key, a in given.items()}
        assert_allclose(
            numbers(counted), numbers(rx.rank_sum_test(Y[rows], CLUSTER[rows], **given))
        )

    def test_many_outcomes_with_gaps_are_each_as_if_alone(self):
        x, arm = np.column_stack([X, Y]), np.where(np.arange(ex.N) == 9, np.nan, WHOLE)
        x[:4, 0] = np.nan
        both = rx.rank_sum_test(x.T, CLUSTER, by=arm, covariates=AGE, nan_policy="omit", axis=1)
        for at in range(2):
            kept = ~np.isnan(x[:, at] + arm)
            alone = rx.rank_sum_test(x[kept, at], CLUSTER[kept], by=arm[kept], covariates=AGE[kept])
            assert_allclose(numbers(both[at]), numbers(alone))
        propagated = rx.rank_sum_test(x, CLUSTER, by=WHOLE, nan_policy="propagate")
        assert np.isnan([propagated.pvalue, propagated.odds_ratio]).tolist() == [[True, False]] * 2
        assert np.isnan(index_alone(by=arm, nan_policy="propagate").probabilistic_index)
        with pytest.raises(ValueError, match="by has 1 missing"):
            index_alone(by=arm)

    def test_frames_eager_and_lazy(self):
        frame = pl.DataFrame({"y": Y, "c": CLUSTER, "arm": np.where(WHOLE, "b", "a")})
        for data in (frame, frame.lazy(), frame.to_pandas(), frame.to_arrow()):
            test = rx.rank_sum_test("y", "c", by="arm", data=data)
            assert test.group == "b"
            assert_allclose(numbers(test), numbers(rx.rank_sum_test(Y, CLUSTER, by=WHOLE)))

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"by": CLUSTER}, "has 12: '0', '1', '2', '3', .... But '0' occurs in one cluster"),
            ({"by": CLUSTER * 0}, "has 1: '0'"),
            ({"by": [WHOLE, SITE]}, "one column"),
            ({"by": None}, "by=arm"),
            ({"reference": "sham"}, "not a group"),
            ({"weights": "ess"}, "'ess' is made for estimating an ICC"),
            ({"ci": "auto"}, "belongs to the ICC"),
            ({"covariates": AGE, "odds_ratio": False}, "adjusts only the odds ratio"),
            ({"odds_ratio": 2.0}, "True or False"),
            ({"alternative": "lower"}, "alternative='lower' is not known"),
            ({"null_value": 45}, "between 0 and 1"),
            ({"correction": "holm"}, "correction='holm' is not known"),
            ({"alternative": "less", "confidence_level": 0.5}, "must exceed 0.5"),
        ],
    )
    def test_refusals(self, options, message):
        with pytest.raises((TypeError, ValueError), match=message):
            rx.rank_sum_test(X, CLUSTER, **{"by": WHOLE} | options)


class TestWarnings:
    @pytest.mark.parametrize("ci", ["jackknife", "wald"])
    @pytest.mark.parametrize("arm", [CLUSTER == 7, (CLUSTER == 7) & ACROSS], ids=["whole", "part"])
    def test_a_group_in_one_cluster_has_no_test(self, arm, ci):
        with pytest.warns(rx.RankICCWarning, match="each group needs two clusters"):
            test = rx.rank_sum_test(AGE, CLUSTER, by=arm, ci=ci)
        assert np.isnan([test.pvalue, *test.confidence_interval]).all()
        assert np.isnan([test.odds_ratio_pvalue, *test.odds_ratio_interval]).all()

    def test_groups_that_do_not_overlap(self):
        with pytest.warns(rx.RankICCWarning, match="no finite estimate"):
            test = rx.rank_sum_test(X + 99 * WHOLE, CLUSTER, by=WHOLE)
        assert test.probabilistic_index == pytest.approx(1)
        assert_allclose(test.confidence_interval, [0.025 ** (1 / 6), 1])
        assert np.isnan(test.odds_ratio)

    def test_a_constant_outcome(self):
        with pytest.warns(rx.RankICCWarning, match="no finite estimate"):
            test = rx.rank_sum_test(0 * X, CLUSTER, by=WHOLE)
        assert_allclose([test.probabilistic_index, test.pvalue], [0.5, 1])

    def test_a_covariate_that_is_the_group(self):
        with pytest.warns(rx.RankICCWarning, match="follows from the covariates"):
            assert np.isnan(
                rx.rank_sum_test(X, CLUSTER, by=WHOLE, covariates=[AGE, 3 * WHOLE]).odds_ratio
            )

    def test_a_covariate_that_separates_other_rows_leaves_the_odds_ratio(self):
        top = np.sort(X)[-6] <= X
        with pytest.warns(rx.RankICCWarning, match="separates the outcome"):
            test = rx.rank_sum_test(X, CLUSTER, by=ACROSS, covariates=top)
        parts = rx.rank_sum_test(X + 99 * top, CLUSTER, by=ACROSS, strata=top)
        assert test.odds_ratio == pytest.approx(parts.odds_ratio, 1e-5)

    @pytest.mark.parametrize("cut", [-1, -0.5, 0, 0.3, 1])
    def test_a_covariate_that_separates_all_rows_leaves_none(self, cut):
        with pytest.warns(rx.RankICCWarning, match="separates the outcome"):
            assert np.isnan(
                rx.rank_sum_test(cut < AGE, CLUSTER, by=WHOLE, covariates=AGE).odds_ratio
            )

    def test_strata_of_one_group_are_left_out(self):
        strata = np.where(CLUSTER == 11, 2, SITE)
        with pytest.warns(rx.RankICCWarning, match="Left out: 9 observation"):
            test = index_alone(strata=strata)
        kept = CLUSTER != 11
        alone = index_alone(X[kept], CLUSTER[kept], WHOLE[kept], strata=SITE[kept])
        assert_allclose(numbers(test), numbers(alone))
        with pytest.warns(rx.RankICCWarning, match="no stratum holds both"):
            assert np.isnan(index_alone(strata=CLUSTER).probabilistic_index)

    def test_small_strata_have_no_odds_ratio(self):
        with pytest.warns(rx.RankICCWarning, match="There is no odds ratio"):
            assert rx.rank_sum_test(X, CLUSTER, by=WHOLE, strata=CLUSTER // 2).odds_ratio is None

    @pytest.mark.parametrize("ci", ["jackknife", "wald"])
    def test_a_small_group_with_few_events_may_be_chance(self, ci):
        events, arm = np.r_[1, [0] * 9, [0] * 36, [1] * 10, [2] * 6, [4] * 8], np.arange(70) < 10
        cluster, visit = np.divmod(np.arange(280), 4)
        small, large = events[arm], events[~arm]
        variance = (10 * small.var(ddof=1) + 60 * large.var(ddof=1)) / 70 * (1 / 10 + 1 / 60)
        pooled = 2 * stats.t.sf((large.mean() - small.mean()) / np.sqrt(variance), 68)
        with pytest.warns(rx.RankICCWarning, match=f"may be chance.*p = {pooled:.2g}"):
            test = index_alone(visit < events[cluster], cluster, arm[cluster], ci=ci)
        assert test.pvalue < 0.05 < pooled

    def test_a_dominant_cluster(self):
        with pytest.warns(rx.RankICCWarning, match="degrees of freedom"):
            index_alone(frequency=np.where(CLUSTER >= 10, 50, 1))
