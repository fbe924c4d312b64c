"""Each warning, note and refusal starts where it should.

A test builds data whose deciding quantity is known, on both sides of the threshold and within a
factor of two of it. So neither a halved nor a doubled threshold passes.
"""

import warnings
from functools import partial

import numpy as np
import pytest

import rankicc_xp as rx


def says(text, function, *arguments, **options):
    """Tell whether a call's warnings or printed notes hold `text`."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    return text in " ".join(" ".join([repr(result), *(str(one.message) for one in caught)]).split())


def clustered(sizes, seed=0):
    rng, cluster = np.random.RandomState(seed), np.repeat(np.arange(len(sizes)), sizes)
    return rng.normal(size=len(sizes))[cluster] + rng.normal(size=len(cluster)), cluster


def binary_pairs(n, both, one):
    """Make `n` pairs, of which `both` have two events and `one` have a single one."""
    x = np.repeat([[1, 1], [1, 0], [0, 0]], [both, one, n - both - one], axis=0)
    return x.ravel(), np.arange(2 * n) // 2


def either_side(name, said, unsaid):
    return pytest.mark.parametrize((name, "said"), [(said, True), (unsaid, False)], ids=str)


class TestRankICC:
    @either_side("n", 99, 100)
    def test_a_wald_interval_wants_100_clusters(self, n, said):
        assert says("may be too narrow; try", rx.rank_icc, *clustered([2] * n)) is said

    @either_side("percent", 12, 14)
    def test_events_are_rare_below_13_percent(self, percent, said):
        data = binary_pairs(100, 4, 2 * percent - 8)
        assert says("share one value", rx.rank_icc, *data) is said

    @either_side("both", 18, 27)
    def test_rare_events_are_few_until_about_25_pairs_share_one(self, both, said):
        assert says("share one value", rx.rank_icc, *binary_pairs(5000, both, 200)) is said

    @pytest.mark.parametrize(("n", "largest"), [(60, 60), (60, 40), (18, 26), (18, 14)])
    def test_a_few_clusters_dominate_if_they_count_as_under_10_and_a_third(self, n, largest):
        sizes = np.array([largest] + [2] * (n - 1))
        effective = sizes.sum() ** 2 / np.sum(sizes**2)
        said = says("most of the weight", rx.rank_icc, *clustered(sizes))
        assert said == (effective < min(10, n / 3))

    @either_side("singles", 5, 3)
    def test_a_survey_may_lose_2_percent_of_its_weight_in_units_of_one_row(self, singles, said):
        x, cluster = clustered([2] * 100 + [1] * singles)
        assert says("of one row", rx.rank_icc, x, cluster, sampling_weights=1 + 0 * x) is said

    @pytest.mark.parametrize(("least", "rows"), [(20, 30), (19, 30), (20, 28)])
    def test_30_frequencies_of_20_or_more_look_like_survey_weights(self, least, rows):
        data, frequency = clustered([2] * (rows // 2)), least + np.arange(rows)
        said = says("survey weights", rx.rank_icc, *data, frequency=frequency)
        assert said == ((least, rows) == (20, 30))

    @either_side("each", 15, 20)
    def test_strata_are_small_if_they_add_a_twentieth_to_1_over_the_clusters(self, each, said):
        x, cluster = clustered([2] * 120)  # 1/15 - 1/120 is 0.058, and 1/20 - 1/120 is 0.042.
        assert says("hold only about", rx.rank_icc, x, cluster, strata=cluster // each) is said

    def test_a_covariate_is_an_id_if_most_of_its_categories_lie_in_one_cluster(self):
        x, cluster = clustered([6] * 20)
        rows = {shared: np.where(cluster < shared, cluster // 2 * 2, cluster) for shared in (8, 12)}
        # The mean of 1 / clusters is 0.8 if 8 clusters share categories in twos, and 0.7 if 12 do.
        with pytest.raises(ValueError, match="looks like an id"):
            rx.rank_icc(x, cluster, covariates=rows[8].astype(str))
        assert says("hold only about", rx.rank_icc, x, cluster, covariates=rows[12].astype(str))

    @either_side("n_outcomes", 15, 25)
    def test_an_overall_icc_bears_a_twentieth_of_rare_outcomes(self, n_outcomes, said):
        rare, cluster = binary_pairs(40, 2, 2)
        usual = [clustered([2] * 40, seed)[0] for seed in range(n_outcomes - 1)]
        assert says("may miss", rx.overall_icc, np.column_stack([rare, *usual]), cluster) is said


class TestCompare:
    @either_side("n_strata", 4, 3)
    def test_strata_may_bias_a_difference_by_two_fifths_of_its_error(self, n_strata, said):
        """Each further stratum takes about 0.02 off one group's ICC, and the error is 0.13."""
        x, cluster = clustered([4] * 80)
        options = {"by": cluster < 40, "strata": cluster % n_strata * (cluster < 40), "ci": None}
        assert says("Adjustment lowers", rx.compare, x, cluster, **options) is said


class TestTwoVariables:
    @either_side("shrunk", 0.4, 0.8)
    def test_a_small_group_may_be_a_little_more_alike_than_the_other(self, shrunk, said):
        """The level is set just above the p-value, so that any larger error would undo it."""
        x, cluster = clustered([4] * 40)
        small = cluster < 10
        x = np.where(small, shrunk * (x - x[small].mean()) + 0.6, x)
        test = partial(rx.rank_sum_test, x, cluster, by=small, odds_ratio=False)
        assert says("may be chance", test, confidence_level=1 - 1.01 * float(test().pvalue)) is said

    @pytest.mark.parametrize(("n", "size"), [(100, 20), (101, 20), (10, 19)])
    def test_an_odds_ratio_takes_100_strata_of_20_rows(self, n, size):
        x, cluster = clustered([size] * n)
        options = {"by": np.arange(len(x)) % 2, "strata": cluster, "ci": None}
        said = says("no odds ratio", rx.rank_sum_test, x > 0, cluster, **options)
        assert said == ((n, size) != (100, 20))

    @either_side("treated", 3, 5)
    def test_a_rank_sum_test_wants_3_degrees_of_freedom(self, treated, said):
        """Beside a large group, a small one has about one fewer than its clusters."""
        x, cluster = clustered([4] * 40)
        options = {"by": cluster < treated, "odds_ratio": False}
        assert says("degrees of freedom, so", rx.rank_sum_test, x, cluster, **options) is said

    @either_side("n", 2, 3)
    def test_a_correlation_needs_3_clusters_for_a_pvalue(self, n, said):
        (x, cluster), (y, _) = clustered([8] * n), clustered([8] * n, seed=1)
        with warnings.catch_warnings(action="ignore"):
            assert bool(np.isnan(rx.spearman(x, y, cluster).total.pvalue)) is said

    @staticmethod
    def rare_pair(n):
        """Two variables with events in a tenth of `n` rows: by chance, 0.0081 n rows have both."""
        rng, events = np.random.RandomState(0), np.arange(n) < n // 10
        return events, np.roll(events, n // 10), rng.permutation(n) // 5

    @either_side("n", 500, 800)
    def test_a_correlation_wants_5_joint_events(self, n, said):
        assert says("are tied", rx.spearman, *self.rare_pair(n)) is said

    @either_side("n", 1000, 1500)
    def test_below_10_joint_events_the_error_is_that_of_independent_rows(self, n, said):
        """No row has both events, so the jackknife's own error is far smaller."""
        with warnings.catch_warnings(action="ignore"):
            total = rx.spearman(*self.rare_pair(n)).total
        independent = (1 - total.estimate**2) / np.sqrt(n - 1)
        assert bool(total.standard_error > 0.99 * independent) is said


def panels(each, n_panels=4):
    """Long ratings in which every pair of raters has `each` subjects of its own."""
    x, subject = clustered([2] * (each * n_panels))
    return x, subject, subject // each * 2 + np.arange(len(x)) % 2


class TestAgreement:
    """Raters of m of the n subjects lose about ``2 / (m + 1) - 2 / (n + 1)`` of the consistency."""

    @either_side("each", 22, 40)
    def test_a_loss_of_5_percent_draws_a_warning(self, each, said):
        assert says("too few ratings", rx.agreement, *panels(each), ci=None) is said

    @either_side("each", 110, 200)
    def test_a_loss_of_1_percent_gets_a_note(self, each, said):
        assert says("off consistency", rx.agreement, *panels(each), ci=None) is said

    @either_side("share", 0.03, 0.014)
    def test_offsets_get_a_note_from_2_percent_of_the_variance(self, share, said):
        """Evenly spread ratings have a variance of 1/12, and two offsets of ±d one of 2 d²."""
        x = np.linspace(0, 1, 400)[:, None] + np.sqrt(share / 24) * np.array([-1, 1])
        assert says("use the scale differently", rx.agreement, x, ci=None) is said

    @either_side("k", 3, 5)
    def test_a_constant_rater_is_named_if_chance_gives_one_less_than_once_in_100(self, k, said):
        """Among `k` raters who toss coins, that is 3 (11/21)^9 = 0.009 or 5 (21/41)^9 = 0.012."""
        table = np.arange(10)[:, None] % 2 * (np.arange(k) > 0)
        assert says("Gave every", rx.agreement, table, ci=None) is said

    @either_side("shift", 1.5, 1.15)
    def test_consistency_may_lie_a_tenth_below_absolute(self, shift, said):
        x, subject, rater = panels(200, 2)
        data = x + shift * (rater // 2), subject, rater
        result = rx.agreement(*data, ci=None)
        deficit = result.absolute.estimate - result.consistency.estimate
        assert 0.06 < deficit < 0.2
        assert ("well below" in repr(result)) == (deficit > 0.1) == said

    @either_side("excess", 120, 80)
    def test_uneven_assignment_matters_from_half_a_percent_of_the_variance(self, excess, said):
        """One rater sees all, and two share them. One of those has 1/2 + e of the higher grade.

        With two grades, that is 2 e² of the variance: 0.0072 or 0.0032, both far beyond chance.
        """
        n, rng = 2000, np.random.RandomState(0)
        second = [rng.permutation(n) < n // 2 + more for more in (-excess, excess)]
        subject, rater = np.tile(np.arange(2 * n), 2), np.r_[np.full(2 * n, 2), *second]
        assert says("different kinds", rx.agreement, subject // n, subject, rater, ci=None) is said

    @either_side("n", 6, 5)
    def test_6_subjects_can_show_that_rows_are_rankings(self, n, said):
        table = [np.roll([1, 2, 3], shift) for shift in [0, 0, 1, 0, 2, 0][:n]]
        assert says("are the ranks", rx.agreement, np.array(table), ci=None) is said

    @either_side("n", 10, 9)
    def test_10_subjects_can_show_that_an_unnamed_column_numbers_them(self, n, said):
        grades = np.array([2, 1, 3, 1, 2, 3, 1, 3, 2, 1])[:n]
        table = {"a": np.arange(n), "b": grades, "c": np.minimum(grades, 2)}
        assert says("looks like", rx.agreement, table, ci=None) is said


@either_side("subjects", 19, 20)
def test_a_planned_width_is_rough_below_20_subjects(subjects, said):
    design = {"rank_icc": 0.6, "raters": 2, "subjects": subjects, "ci": "jackknife"}
    assert says("rough guide", rx.design.reliability_study, **design) is said


TRIAL = partial(rx.design.cluster_trial, rank_icc=0.05, odds_ratio=2, cluster_size=10)
STUDY = partial(rx.design.reliability_study, rank_icc=0.6, raters=2, subjects=5, ci="jackknife")


@pytest.mark.parametrize(
    ("plan", "name", "taken", "refused"),
    [
        (TRIAL, "proportions", [0.33, 0.33, 0.32], [0.33, 0.32, 0.32]),
        (TRIAL, "cluster_size_cv", 5, 6),
        (TRIAL, "clusters_per_arm", 2, 1),
        (STUDY, "subjects", 5, 4),
        (STUDY, "raters", 2, 1),
    ],
)
def test_a_plan_takes_a_value_up_to_its_limit(plan, name, taken, refused):
    assert not says("nan", plan, **{name: taken})
    with pytest.raises(ValueError, match=name):
        plan(**{name: refused})
