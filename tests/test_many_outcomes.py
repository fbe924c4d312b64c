"""`threshold_test`, `overall_icc`, and `compare` along an axis or overall."""

import pickle
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csc_array
from scipy.stats import binom, false_discovery_control

import rankicc_xp as rx
from benchmarks.studies.many_outcomes import overall, threshold
from benchmarks.studies.many_outcomes.populations import Design, draw
from rankicc_xp._backends import backend_of
from rankicc_xp._warning import collected
from tests.cli.running import EPILEPSY_FILE, SEIZURES, command, estimate
from tests.samples import allow_warnings

RNG = np.random.default_rng(0)
SUBJECT, SITE = np.arange(72) // 3, np.arange(72) // 6
NOISE = np.array([[0.2, 0.5, 1.0, 2.0], [0.3, 0.5, 2.0, 0.6], [1.0, 1.0, 1.0, 1.0]])
MAP = RNG.normal(size=(24, 1, 4))[SUBJECT] + NOISE * RNG.normal(size=(72, 3, 4))
X = MAP.reshape(72, 12)
GAPS = np.where(RNG.random(X.shape) < 0.15, np.nan, X)
AMOUNTS = RNG.integers(1, 4, 72)
OPTIONS = [
    {"weights": "ess", "nan_policy": "omit"},
    {"sampling_weights": AMOUNTS, "nan_policy": "omit"},
    {"strata": np.arange(72) % 2, "nan_policy": "omit"},
    {"covariates": RNG.normal(size=72), "nan_policy": "omit"},
]
each_option = pytest.mark.parametrize("options", OPTIONS, ids=lambda options: next(iter(options)))


def every_kind():
    import xarray as xr

    named = xr.DataArray(MAP, dims=("scan", "pipeline", "voxel"), coords={"pipeline": list("abc")})
    return [
        rx.threshold_test(named, SITE, SUBJECT, threshold=0.4, ci="wald"),
        rx.overall_icc(X, SUBJECT),
        rx.compare(named, SUBJECT, along="pipeline", correction="fwer", ci=None),
        rx.compare(named, SUBJECT, along="pipeline", overall=True),
    ]


def test_results_stored_in_version_3_open_whole():
    stored = pickle.loads((Path(__file__).parent / "data/outcomes-v3.pickle").read_bytes())
    fresh = every_kind()
    # The stored comparison keeps its own adjusted p-values, which are Holm's of its `pvalue`.
    assert_allclose(stored[2].adjusted_pvalue.min(), 12 * stored[2].pvalue.min())
    fresh[2] = replace(fresh[2], adjusted_pvalue=stored[2].adjusted_pvalue)
    assert list(map(str, stored)) == list(map(str, fresh))
    assert stored[0].threshold == 0.4
    assert stored[0]["b,2"].to_frame().row(1)[:4] == ("b,2", "b", 2, "level2")
    assert stored[3].groups.n_outcomes.tolist() == [4, 4, 4]


def test_every_library_gives_numpys_numbers_on_its_device(lib):
    x, subject, options = lib(MAP), lib(SUBJECT), {"ci": None, "correction": "fdr"}
    calls = {
        "adjusted_pvalue": lambda *data: rx.threshold_test(*data, threshold=0.5, **options),
        "confidence_interval": rx.overall_icc,
        "pvalue": lambda *data: rx.compare(*data, along=1, **options),
        "standard_error": lambda *data: rx.compare(*data, along=1, overall=True),
    }
    for name, call in list(calls.items())[: 2 if lib.id == "jax64" else None]:
        result, expected = getattr(call(x, subject), name), getattr(call(MAP, SUBJECT), name)
        for part, wanted in zip(
            *((r if isinstance(r, tuple) else [r]) for r in (result, expected)), strict=True
        ):
            assert backend_of(part) == backend_of(x)
            lib.assert_close(part, wanted)


@allow_warnings
def test_sparse_matrices_and_dask_arrays_give_the_dense_results():
    dense, chunked = np.maximum(X, 0), pytest.importorskip("dask.array").from_array(MAP, (72, 2, 3))
    for call in (partial(rx.threshold_test, threshold=0.3), rx.overall_icc):
        assert str(call(csc_array(dense), SUBJECT)) == str(call(dense, SUBJECT))
    for whole in (False, True):
        compare = partial(rx.compare, along=1, overall=whole, ci=None)
        assert_allclose(compare(chunked, SUBJECT).pvalue, compare(MAP, SUBJECT).pvalue)


class TestThreshold:
    @allow_warnings
    @each_option
    def test_an_outcome_has_its_own_estimate_and_pvalue_whatever_the_interval(self, options):
        result = rx.threshold_test(GAPS, SUBJECT, threshold=0.5, ci="wald", **options)
        expected = rx.rank_icc(GAPS, SUBJECT, **options).to_frame()
        assert result.to_frame().select(expected.columns).equals(expected)
        alone = rx.threshold_test(GAPS[:, 1], SUBJECT, threshold=0.5, **options)
        assert_allclose(alone.pvalue, result.pvalue[1], rtol=1e-6)

    def test_a_frequency_is_the_rows_repeated(self):
        counted = rx.threshold_test(X, SUBJECT, threshold=0.6, frequency=AMOUNTS, ci=None)
        rows = np.repeat(np.arange(72), AMOUNTS)
        repeated = rx.threshold_test(X[rows], SUBJECT[rows], threshold=0.6, ci=None)
        assert_allclose(counted.pvalue, repeated.pvalue)

    def test_each_level_is_a_family_without_its_undefined_outcomes(self):
        with pytest.warns(rx.RankICCWarning, match="the outcome is constant"):
            result = rx.threshold_test(np.c_[X, np.ones(72)], SITE, SUBJECT, threshold=0.3)
        assert np.isnan(result.adjusted_pvalue[:, -1]).all()
        expected = false_discovery_control(result.pvalue[:, :-1], axis=1)
        assert_allclose(result.adjusted_pvalue[:, :-1], expected)
        holm, plain = (
            rx.threshold_test(X, SUBJECT, threshold=0.3, correction=kind) for kind in ("fwer", None)
        )
        assert_allclose(holm.adjusted_pvalue.min(), 12 * plain.adjusted_pvalue.min())

    def test_the_pvalue_rises_with_the_threshold(self):
        tests = [rx.threshold_test(X, SUBJECT, threshold=t / 20, ci=None) for t in range(20)]
        assert np.all(np.diff([test.pvalue for test in tests], axis=0) > -1e-9)

    def test_a_large_sample_gives_the_wald_test(self):
        cluster = np.arange(40_000) // 2
        x = draw("t3", 0.8, cluster, 1, np.random.default_rng(1))[:, 0]
        wald = rx.rank_icc(x, cluster, confidence_level=0.9).confidence_interval
        assert rx.threshold_test(x, cluster, threshold=wald.low, ci=None).pvalue == pytest.approx(
            0.05, abs=0.005
        )

    @pytest.mark.parametrize("n", [16, 40, 80])
    def test_pairs_that_all_agree_are_no_surer_than_their_exact_chance(self, n):
        """At an ICC of 0.6, a pair of equally common values agrees with a chance of 0.8."""
        cluster = np.arange(2 * n) // 2
        result = rx.threshold_test(cluster % 2, cluster, threshold=0.6, ci=None)
        exact = binom.pmf(n, n, 0.8)
        assert result.estimate == pytest.approx(1)
        assert exact / 2 < result.pvalue < exact**0.5

    def test_one_pair_of_events_proves_nothing(self):
        cluster = np.arange(200) // 2
        assert rx.threshold_test(cluster == 0, cluster, threshold=0.5).pvalue > 0.1

    def test_two_clusters_give_nan_and_the_reason(self):
        with pytest.warns(rx.RankICCWarning, match="12 of 12 outcome.*three outermost clusters"):
            assert np.isnan(
                rx.threshold_test(X[:6], SUBJECT[:6], threshold=0, ci=None).pvalue
            ).all()

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"threshold": 75}, "below 1"),
            ({"threshold": -0.1}, "at least 0"),
            ({"threshold": np.nan}, "at least 0"),
            ({"threshold": [0.5]}, "plain number"),
            ({"threshold": 0.5, "correction": "holm"}, "'fdr', 'fwer', None"),
        ],
    )
    def test_bad_options_are_refused(self, options, message):
        with pytest.raises((ValueError, TypeError), match=message):
            rx.threshold_test(X, SUBJECT, **options)

    def test_a_slice_of_the_study(self):
        row = threshold.null_row("normal", 0.5, Design(15), 0.0, 40_000)
        assert 0.02 < row["size"] < 0.055
        assert row["any_of_200"] <= 0.07

    def test_the_study_can_tell_a_test_that_fails(self):
        uniform = np.random.default_rng(0).random(400_000)
        assert 0.04 < threshold.any_discovery(uniform, 200) < 0.06
        assert threshold.any_discovery(uniform / 3, 200) > 0.12

    def test_the_forest_shows_the_threshold(self):
        from matplotlib.figure import Figure

        def dashed(result, **options):
            ax = rx.plot.forest(result, ax=Figure().subplots(), **options)
            return [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == "--"]

        result = rx.threshold_test(X, SUBJECT, threshold=0.4, ci=None)
        assert dashed(result[:3]) == [0.4]
        assert dashed(rx.rank_icc(X, SUBJECT), threshold=0.75) == [0.75]
        assert dashed(rx.rank_icc(X, SUBJECT)) == []
        with pytest.raises(ValueError, match="no outcome to plot"):
            dashed(result[[]])


class TestOverall:
    @allow_warnings
    @each_option
    def test_it_is_the_mean_and_its_jackknife_deletes_a_cluster_everywhere(self, options):
        def mean(rows):
            own = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in options.items()}
            return rx.rank_icc(x[rows], SUBJECT[rows], ci=None, **own).estimate.mean()

        x = GAPS[:, :3].copy()
        x[SUBJECT == 2, 0] = np.nan
        whole, deleted = mean(SUBJECT >= 0), np.array([mean(i != SUBJECT) for i in range(24)])
        result = rx.overall_icc(x, SUBJECT, **options)
        assert_allclose(result.estimate, whole)
        assert_allclose(result.bias_corrected_estimate, 24 * whole - 23 * deleted.mean(), atol=1e-6)
        assert_allclose(result.standard_error, 23**0.5 * deleted.std(), atol=1e-6)

    def test_one_outcome_of_many_clusters_has_the_usual_jackknife(self):
        cluster = np.arange(1800) // 2
        x = draw("normal", 0.5, cluster, 1, np.random.default_rng(0))[:, 0]
        for labels in ((cluster,), (cluster // 3, cluster)):
            result, usual = rx.overall_icc(x, *labels), rx.rank_icc(x, *labels, ci="jackknife")
            assert_allclose(result.standard_error, usual.standard_error)
            assert_allclose(result.confidence_interval, usual.confidence_interval, atol=0.003)

    def test_undefined_outcomes_are_left_out_but_a_propagated_nan_is_not(self):
        with pytest.warns(rx.RankICCWarning, match="for 1 of 13 outcomes: the outcome is constant"):
            result = rx.overall_icc(np.c_[X, np.ones(72)], SUBJECT)
        assert str(result) == str(rx.overall_icc(X, SUBJECT))
        assert result.n_outcomes == 12
        result = rx.overall_icc(np.c_[X, GAPS[:, 0]], SUBJECT, nan_policy="propagate")
        assert np.isnan([result.estimate, *result.confidence_interval]).all()

    @pytest.mark.parametrize("ci", ["jackknife", None])
    def test_outcomes_of_one_or_two_clusters_are_left_out(self, ci):
        small = np.where(SUBJECT[:, None] < [1, 2], X[:, :2], np.nan)
        with pytest.warns(rx.RankICCWarning, match="leaves out 2 outcome.*fewer than three"):
            result = rx.overall_icc(np.c_[X, small], SUBJECT, nan_policy="omit", ci=ci)
        assert str(result) == str(rx.overall_icc(X, SUBJECT, ci=ci))

    def test_the_interval_covers_when_some_outcomes_are_mostly_missing(self):
        assert overall.coverage_row("normal, gaps", 0.5, Design(30), 300, 0, 20)["coverage"] >= 0.9

    def test_the_interval_is_the_jackknifes_or_none(self):
        plain = rx.overall_icc(X, SUBJECT, ci=None)
        assert plain.confidence_interval is None
        assert_allclose(plain.estimate, rx.overall_icc(X, SUBJECT, ci="auto").estimate)
        with pytest.raises(ValueError, match="ignores the bias"):
            rx.overall_icc(X, SUBJECT, ci="wald")

    @pytest.mark.parametrize(
        ("x", "cluster", "message"),
        [
            (X[:6], SUBJECT[:6], "needs three outermost clusters"),
            (np.greater(X, np.quantile(X, 0.96, axis=0)), SUBJECT, "so sparse"),
            (X, np.maximum(SUBJECT, 12), "most of the weight"),
        ],
    )
    def test_an_interval_in_doubt_says_why(self, x, cluster, message):
        with pytest.warns(rx.RankICCWarning, match=message):
            rx.overall_icc(x, cluster)

    @pytest.mark.parametrize(("shape", "widest"), [((5, 0.9, 400), 0.8), ((1000, 0.0, 20), 0.1)])
    def test_a_slice_of_the_study(self, shape, widest):
        row = overall.coverage_row("normal", 0.5, Design(20), *shape)
        assert row["coverage"] >= 0.93
        assert row["width"] < widest


class TestCompare:
    @allow_warnings
    @each_option
    def test_along_compares_the_slices_of_each_outcome(self, options):
        x = GAPS.reshape(MAP.shape)
        result = rx.compare(x.transpose(1, 0, 2), SUBJECT, axis=1, along=-3, ci="wald", **options)
        alone = rx.compare(x[..., 2], SUBJECT, ci="wald", **options)
        assert result.pvalue.shape == result.groups.estimate.shape == (4, 3)
        assert_allclose(result.pvalue[2], alone.pvalue, atol=1e-7)
        assert_allclose(result[2].confidence_interval, alone.confidence_interval, atol=1e-7)
        if "covariates" in options:
            assert_allclose(result.groups.coefficients[2], alone.groups.coefficients, atol=1e-7)

    def test_dimensions_and_columns_name_the_slices(self):
        result = every_kind()[2]
        assert result.pairs == (("a", "b"), ("a", "c"), ("b", "c"))
        assert result.to_frame().row(4)[:3] == ("1: a - c", 1, "cluster")
        frame = pl.DataFrame(X[:, :2], schema=["old", "new"])
        assert str(rx.compare(frame, SUBJECT, along=1)) == str(rx.compare(frame, SUBJECT))

    def test_a_family_is_every_pair_of_every_outcome_at_one_level(self):
        result = rx.compare(MAP, SITE, SUBJECT, along=1, correction="fdr", ci=None)
        with patch("rankicc_xp._statistics.icc.compare._DISCOUNT", 0.0):
            plain = rx.compare(MAP, SITE, SUBJECT, along=1, correction="fdr", ci=None)
        expected = false_discovery_control(result.pvalue.reshape(2, 12), axis=1)
        assert_allclose(plain.adjusted_pvalue.reshape(2, 12), expected)
        assert np.all(result.adjusted_pvalue >= plain.adjusted_pvalue)
        assert "The p-values are two-sided. Adjusted ones limit" in str(result)
        assert rx.compare(MAP, SUBJECT, along=1).adjusted_pvalue is None

    def test_overall_is_the_jackknife_of_the_difference_of_the_means(self):
        def difference(rows):
            return rx.rank_icc(MAP[rows], SUBJECT[rows], ci=None).estimate.mean(axis=1) @ [1, 0, -1]

        result = rx.compare(MAP, SUBJECT, along=1, overall=True)
        assert_allclose(result.difference[1], difference(SUBJECT >= 0))
        deleted = [difference(i != SUBJECT) for i in range(24)]
        assert_allclose(result.standard_error[1], 23**0.5 * np.std(deleted))
        alone = rx.overall_icc(MAP[:, 2], SUBJECT)
        assert_allclose(result.groups["2"].confidence_interval, alone.confidence_interval)
        level = 1 - result.pvalue[1]
        limits = rx.compare(
            MAP, SUBJECT, along=1, overall=True, confidence_level=level
        ).confidence_interval
        assert np.abs(limits)[:, 1].min() < 1e-9

    def test_overall_groups_of_rows_may_share_their_clusters_or_not(self):
        cluster = np.arange(600) // 2  # More than the jackknife deletes one at a time.
        x = draw("normal", 0.5, cluster, 6, np.random.default_rng(0), 0.5, 6).reshape(600, 2, 3)
        along, rows = rx.compare(x, cluster, along=1, overall=True), np.repeat(cluster, 2)
        by = rx.compare(x.reshape(1200, 3), rows, by=np.arange(1200) % 2, overall=True)
        assert_allclose(by.confidence_interval, along.confidence_interval)
        apart = rx.compare(X, SUBJECT, by=SUBJECT < 10, overall=True)
        assert_allclose(apart.standard_error, np.hypot(*apart.groups.standard_error))
        alone = rx.overall_icc(X[:30], SUBJECT[:30])
        assert_allclose(apart.groups["True"].confidence_interval, alone.confidence_interval)

    def test_overall_omits_the_groups_intervals_on_request(self):
        result = rx.compare(MAP, SUBJECT, along=1, overall=True, ci=None)
        assert result.groups.confidence_interval is None
        assert_array_equal(result.pvalue, rx.compare(MAP, SUBJECT, along=1, overall=True).pvalue)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"along": 0}, "axis of the observations"),
            ({"along": 3}, "out of range"),
            ({"along": "arm"}, "pass it as by="),
            ({"along": 1, "by": SITE % 2}, "cannot both"),
            ({"overall": True}, "Say which"),
            ({"along": 1, "overall": "yes"}, "True or False"),
            ({"along": 1, "overall": True, "ci": "fisher"}, "ignores the bias"),
            ({"correction": "bonferroni"}, "'fdr', 'fwer', None"),
        ],
    )
    def test_bad_options_are_refused(self, options, message):
        with pytest.raises((ValueError, TypeError), match=message):
            rx.compare(MAP, SUBJECT, **options)

    def test_a_slice_of_the_study(self):
        assert 0.02 < overall.along_row("normal", 0.6, Design(20), 0.5, 4000)["size"] < 0.06

    def test_adjusted_pvalues_hold_with_heavy_tails_and_still_find_differences(self):
        row = overall.along_row("t1", 0.7, Design(20), 0.5, 20_000)
        assert row["any_of_200"] <= 0.07 < 0.15 < row["plain_any_of_200"]
        assert overall.along_power_row((0.75, 0.95), Design(50))["half"] > 0.8

    def test_only_the_far_tail_is_discounted_and_pvalue_stays(self):
        plain, far_tail = overall.both_pvalues(MAP.transpose(0, 2, 1)[..., ::2], SUBJECT).T
        assert_array_equal(plain, rx.compare(MAP[:, ::2], SUBJECT, along=1).pvalue[:, 0])
        near, far = plain > 0.05, plain < 0.01
        assert near.any()
        assert far.any()
        assert_allclose(far_tail[near], plain[near])
        assert np.all(far_tail[far] > plain[far])

    def test_overall_iccs_of_different_outcomes_draw_a_warning(self):
        x = np.stack([X, X], axis=1)
        x[:, 0, 3] = x[:, 1, 0] = x[:, :, 5] = 0
        with collected() as found:
            rx.compare(x, SUBJECT, along=1, overall=True)
        assert any("means of different outcomes: 2 of 12" in str(warning) for warning in found)


class TestCommand:
    @pytest.mark.parametrize(
        ("flags", "correction"), [((), "fdr"), (("--correction", "none"), None)]
    )
    def test_threshold_gives_the_librarys_pvalues(self, tmp_path, flags, correction):
        frame = pl.DataFrame(X).with_columns(id=SUBJECT)
        frame.write_csv(path := tmp_path / "features.csv")
        run = estimate(path, "--value", "column*", "--cluster", "id", "--threshold", ".4", *flags)
        expected = rx.threshold_test(X, SUBJECT, threshold=0.4, correction=correction)
        assert_allclose([row["adjusted_pvalue"] for row in run.records], expected.adjusted_pvalue)

    def test_compare_takes_a_correction(self, tmp_path):
        pl.DataFrame(X[:, :4]).with_columns(id=SUBJECT).write_csv(path := tmp_path / "four.csv")
        flags = "--value column* --cluster id --compare --correction fwer"
        found = [row["adjusted_pvalue"] for row in estimate(path, *flags.split()).records]
        assert_allclose(found, rx.compare(X[:, :4], SUBJECT, correction="fwer").adjusted_pvalue)

    @pytest.mark.parametrize(
        ("flags", "message"),
        [
            ("--threshold 75", "below 1"),
            ("--threshold 0 --bootstrap 99", "does not go with --bootstrap"),
            ("--threshold 0.5 --compare", "not both"),
            ("--correction fdr", "needs --threshold or --compare"),
        ],
    )
    def test_flags_that_conflict_are_refused(self, flags, message):
        assert message in command("estimate", EPILEPSY_FILE, *SEIZURES, *flags.split()).error
