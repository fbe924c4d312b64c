"""`sampling_weights=`: its formula, every option beside it, and a population with a known ICC."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankicc_xp as rx
from benchmarks.studies import surveys
from rankicc_xp._cli import main
from tests.libraries import host
from tests.oracle import (
    given_covariates,
    literal_icc,
    literal_standard_error,
    soft_ranks,
    within_strata,
)
from tests.samples import allow_warnings, ragged, resampled_rows

X, (SCHOOL, CLASS) = ragged(3, groupings=2, outermost=9)
S = np.random.default_rng(0).lognormal(size=len(X))
OTHER = np.random.default_rng(1).normal(size=len(X))


@allow_warnings
class TestFormula:
    def test_every_library_weights_the_pairs(self, lib):
        result = rx.rank_icc(lib(X), SCHOOL, CLASS, sampling_weights=lib(S))
        for level in (0, 1):
            arguments = X, [SCHOOL, CLASS], level
            lib.assert_close(result.estimate[level], literal_icc(*arguments, sampling=S))
            error = literal_standard_error(*arguments, sampling=S)
            lib.assert_close(result.standard_error[level], error)
        assert_array_equal(host(result.n_obs), rx.rank_icc(X, SCHOOL, CLASS).n_obs)

    @pytest.mark.parametrize("x", [X, np.sign(X), X + OTHER], ids=["tied", "table", "distinct"])
    @pytest.mark.parametrize("weights", ["obs", "clusters", np.exp(OTHER)])
    @pytest.mark.parametrize("ranked", [True, False])
    def test_with_each_weighting_and_layout(self, x, weights, ranked):
        function = rx.rank_icc if ranked else rx.fisher_icc
        result = function(x, SCHOOL, weights=weights, sampling_weights=S)
        arguments, options = (x, [SCHOOL], 0, weights), {"ranked": ranked, "sampling": S}
        assert_allclose(result.estimate, literal_icc(*arguments, **options), atol=1e-12)
        error = literal_standard_error(*arguments, **options)
        assert_allclose(result.standard_error, error, atol=1e-12)

    def test_with_other_scores(self):
        strata, x = (OTHER > 0).astype(int), X.round()
        found = [
            rx.rank_icc(x, SCHOOL, strata=strata, sampling_weights=S).estimate,
            rx.rank_icc(x, SCHOOL, covariates=OTHER, sampling_weights=S).estimate,
            rx.soft_rank_icc(x, SCHOOL, sampling_weights=S),
        ]
        scorers = within_strata(x, strata), given_covariates(x, OTHER[:, None]), soft_ranks(x, 0.1)
        expected = [literal_icc(x, [SCHOOL], 0, scorer=scorer, sampling=S) for scorer in scorers]
        assert_allclose(found, expected, atol=1e-8)

    def test_equal_weights_and_the_scale_change_nothing(self):
        def interval(**options):
            return rx.rank_icc(X, SCHOOL, CLASS, ci="auto", **options).confidence_interval

        assert_allclose(interval(sampling_weights=np.full(len(X), 0.3)), interval())
        for scale in (1e-200, 1e200):
            assert_allclose(interval(sampling_weights=scale * S), interval(sampling_weights=S))

    @pytest.mark.parametrize("x", [X, np.sign(X)])
    def test_a_frequency_repeats_a_row_with_its_weight(self, x):
        frequency = np.arange(len(x)) % 3
        rows = np.repeat(np.arange(len(x)), frequency)
        short = rx.rank_icc(x, SCHOOL, frequency=frequency, sampling_weights=S, ci="auto")
        long = rx.rank_icc(x[rows], SCHOOL[rows], sampling_weights=S[rows], ci="auto")
        assert_allclose(short.confidence_interval, long.confidence_interval)
        assert short.n_obs == long.n_obs

    def test_a_lazy_frame_counts_rows_that_share_a_weight(self):
        frame = pl.DataFrame({"x": np.sign(X), "school": SCHOOL, "s": np.ceil(S)})
        lazy, eager = (
            rx.rank_icc("x", "school", data=data, sampling_weights="s")
            for data in (frame.lazy(), frame)
        )
        assert_allclose(lazy.standard_error, eager.standard_error)

    @pytest.mark.parametrize(
        ("function", "field", "options"),
        [
            (rx.rank_icc, "confidence_interval", {"ci": "auto"}),
            (rx.rank_icc, "n_obs", {"covariates": OTHER}),
            (rx.fisher_icc, "confidence_interval", {"ci": "jackknife"}),
            (rx.bootstrap, "bootstrap_distribution", {"rng": 1, "n_resamples": 20}),
            (rx.bootstrap, "bootstrap_distribution", {"rng": 1, "scheme": "two-stage"}),
            (rx.permutation_test, "null_distribution", {"rng": 1, "n_resamples": 20}),
            (rx.compare, "pvalue", {"by": OTHER > 0}),
        ],
    )
    def test_a_weight_of_zero_leaves_a_row_out(self, function, field, options):
        kept = (np.arange(len(X)) % 7 > 0) & (SCHOOL[0] != SCHOOL)
        masked = function(np.where(kept, X, np.nan), SCHOOL, sampling_weights=S * kept, **options)
        options = {key: one[kept] if np.ndim(one) else one for key, one in options.items()}
        dropped = function(X[kept], SCHOOL[kept], sampling_weights=S[kept], **options)
        assert_allclose(getattr(masked, field), getattr(dropped, field))

    def test_each_outcome_omits_its_own_missing_rows(self):
        kept = np.arange(len(X)) % 4 > 0
        both = np.column_stack([X, np.where(kept, X, np.nan)])
        result = rx.rank_icc(both, SCHOOL, sampling_weights=S, nan_policy="omit")
        second = literal_icc(X[kept], [SCHOOL[kept]], 0, sampling=S[kept])
        assert_allclose(result.estimate, [literal_icc(X, [SCHOOL], 0, sampling=S), second])

    def test_a_replicate_is_the_estimate_of_the_resampled_rows(self):
        counts = np.array([2, 0, 1, 1, 3, 0, 0, 1, 1])
        result = rx.bootstrap(X, SCHOOL, sampling_weights=S, multiplicities=[counts], ci=None)
        rows, copies = resampled_rows(counts, SCHOOL)
        expected = literal_icc(X[rows], [copies], 0, sampling=S[rows])
        assert_allclose(result.bootstrap_distribution, [expected])

    def test_fishers_jackknife_keeps_the_moments_of_large_clusters(self, monkeypatch):
        rng = np.random.default_rng(0)
        x, cluster, s = rng.normal(size=200), np.arange(200) % 5, rng.lognormal(size=200)
        options = {"sampling_weights": s, "weights": rng.random(200), "ci": "jackknife"}
        reduced = rx.fisher_icc(x, cluster, **options).standard_error
        monkeypatch.setattr(
            "rankicc_xp._statistics.icc.replicates.is_reducible", lambda data: False
        )
        assert_allclose(reduced, rx.fisher_icc(x, cluster, **options).standard_error)

    def test_clusters_are_merged_only_where_their_weights_agree(self):
        rng, cluster = np.random.default_rng(0), np.repeat(np.arange(3000), 3)
        x = 1.0 * (rng.normal(size=3000)[cluster] + rng.normal(size=9000) > 0)
        s = np.where(x > 0, 4.0, rng.choice([0.5, 1.5], 9000))
        drawn, wald = (
            rx.bootstrap(x, cluster, sampling_weights=s, rng=1),
            rx.rank_icc(x, cluster, sampling_weights=s),
        )
        assert drawn.bootstrap_distribution.mean() == pytest.approx(wald.estimate, abs=0.002)
        assert drawn.standard_error == pytest.approx(wald.standard_error, rel=0.06)

    def test_traced_weights_of_zero_are_left_out_of_a_permutation(self):
        jax = pytest.importorskip("jax")
        s = S * (np.arange(len(X)) % 7 > 0)

        def test(s):
            return rx.permutation_test(X, SCHOOL, sampling_weights=s, n_resamples=999, rng=1)

        traced, plain = jax.jit(test)(s), test(s)
        assert_allclose(traced.statistic, plain.statistic, atol=1e-5)
        spreads = traced.null_distribution.std(), plain.null_distribution.std()
        assert_allclose(*spreads, rtol=0.15)


class TestMessages:
    x, cluster = np.random.default_rng(0).normal(size=600), np.arange(600) // 3

    @pytest.mark.parametrize(
        ("weights", "message"),
        [(np.nan, "NaN, missing or infinite"), (-1.0, "negative"), (0.0, "all zero")],
    )
    def test_faults_are_named(self, weights, message):
        with pytest.raises(ValueError, match=f"^sampling_weights .*{message}"):
            rx.rank_icc(X, SCHOOL, sampling_weights=np.full(len(X), weights))

    @pytest.mark.parametrize("weights", ["ess", "combination"])
    def test_iterative_weights_are_refused(self, weights):
        with pytest.raises(ValueError, match=f"weights='{weights}' does not go with sampling_w"):
            rx.rank_icc(X, SCHOOL, weights=weights, sampling_weights=S)

    @pytest.mark.filterwarnings("error")
    def test_weights_warn_only_if_they_vary_within_a_unit(self):
        rx.rank_icc(self.x, self.cluster, weights=1 + self.cluster / 77)
        with pytest.warns(rx.RankICCWarning, match="varies within 1 unit.*sampling_weights="):
            rx.rank_icc(self.x, self.cluster, weights=1 + (np.arange(600) == 5))

    @pytest.mark.parametrize("argument", ["weights", "sampling_weights"])
    def test_one_heavy_row_is_not_blamed_on_the_outcome(self, argument):
        with pytest.warns(rx.RankICCWarning) as caught:
            rx.rank_icc(self.x, self.cluster, **{argument: np.r_[1e5, np.ones(599)]})
        messages = " ".join(str(warning.message) for warning in caught)
        assert "a few clusters have most of the weight" in messages
        assert "share one value" not in messages

    @pytest.mark.filterwarnings("ignore:A unit with a single member")
    def test_much_weight_in_units_of_one_row_is_reported(self):
        cluster = np.r_[-1, -2, -3, self.cluster[3:]]
        rx.rank_icc(self.x, cluster, sampling_weights=np.r_[3, 3, 3, np.ones(597)])
        with pytest.warns(rx.RankICCWarning, match="hold 5% of the sampling weight"):
            rx.rank_icc(self.x, cluster, sampling_weights=np.r_[10, 10, 10, np.ones(597)])

    @pytest.mark.parametrize("size", [2, 4, 60])
    @pytest.mark.parametrize("outcome", [x, x.round(), x > 0], ids=["distinct", "grades", "binary"])
    def test_whole_weights_given_as_frequencies_are_reported(self, outcome, size):
        weights, cluster = np.random.default_rng(1).integers(900, 9000, 600), np.arange(600) // size
        with pytest.warns(rx.RankICCWarning, match="at least 9.* use sampling_weights="):
            wrong = rx.rank_icc(outcome, cluster, frequency=weights, ci=None)
        right = rx.rank_icc(outcome, cluster, sampling_weights=weights, ci=None)
        assert wrong.estimate - right.estimate > 0.8 / size

    def test_they_are_reported_on_every_library(self, lib):
        with pytest.warns(rx.RankICCWarning, match="at least 50 in every row"):
            rx.rank_icc(lib(X), SCHOOL, frequency=lib(np.full(len(X), 50)), ci=None)

    def test_they_are_reported_before_the_rows_are_repeated(self):
        with pytest.warns(rx.RankICCWarning, match="at least 20 in every row"):
            rx.permutation_test(self.x, self.cluster, frequency=[20] * 600, n_resamples=2, rng=0)

    @pytest.mark.filterwarnings("error")
    @pytest.mark.parametrize("n_values", [2, 5])
    def test_a_table_of_large_counts_is_not(self, n_values):
        rng = np.random.default_rng(0)
        county = np.repeat(np.arange(40), n_values * rng.integers(1, 4, 40))  # by 1 to 3 years
        counts = rng.integers(20, 9000, len(county))
        result = rx.rank_icc(np.arange(len(county)) % n_values, county, frequency=counts, ci=None)
        assert result.n_obs == counts.sum()

    def test_pairs_that_rounding_loses_are_reported(self):
        with pytest.warns(rx.RankICCWarning, match="In 1 unit.* lost in rounding"):
            rx.rank_icc(self.x, self.cluster, sampling_weights=np.r_[1e17, np.ones(599)], ci=None)


@allow_warnings
def test_the_command_line_takes_them(tmp_path, capsys):
    expected = rx.rank_icc(X, SCHOOL, sampling_weights=S)
    assert "with sampling weights" in repr(expected)
    pl.DataFrame({"x": X, "school": SCHOOL, "s": S}).write_csv(file := tmp_path / "survey.csv")
    command = ["estimate", str(file), "--value", "x", "--cluster", "school"]
    assert main([*command, "--sampling-weights", "s"]) == 0
    printed = capsys.readouterr().out
    assert f"{expected.estimate:.4f}" in printed
    assert "sampling weights of 's'" in printed
    assert main([*command, "--weight-column", "s"]) == 0
    assert "use --sampling-weights" in " ".join(capsys.readouterr().err.split())


@allow_warnings
def test_the_plots_take_them():
    from matplotlib.figure import Figure

    expected = rx.rank_icc(X, SCHOOL, sampling_weights=S)
    for plot in (rx.plot.ranks, rx.plot.influence):
        ax = plot(X, SCHOOL, sampling_weights=S, ax=Figure().subplots())
        assert ax.get_title("left").endswith(f"{expected.estimate:.3f}")


@allow_warnings
class TestKnownPopulation:
    @pytest.mark.parametrize("icc", [0.0, 0.3])
    def test_oversampling_low_values_leaves_no_bias(self, icc):
        survey = surveys.Survey(clusters=4000, rows=9, icc=icc)
        x, cluster, s = survey.draw(np.random.default_rng(1))
        assert abs(rx.rank_icc(x, cluster, sampling_weights=s).estimate - survey.truth) < 0.02
        assert rx.rank_icc(x, cluster, weights=s).estimate - survey.truth > 0.1

    def test_auto_covers(self):
        assert surveys.accuracy(surveys.Survey(30, 9, 0.3), runs=200)["coverage"] >= 0.92

    @pytest.mark.parametrize("argument", ["weights", "sampling_weights"])
    def test_a_permutation_keeps_its_size(self, argument):
        size = surveys.size(surveys.Survey(20, 9, 0.0), argument, runs=300)
        assert size == pytest.approx(0.05, abs=0.03)
