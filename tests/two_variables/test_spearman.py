import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankicc_xp as rx
from tests.reference import load
from tests.two_variables import examples as ex
from tests.two_variables.examples import AGE, CLUSTER, X, Y, numbers

pytestmark = pytest.mark.filterwarnings("ignore:Units of one row")
PAIRED = CLUSTER > 0


class TestValues:
    def test_the_reference_values(self):
        marks = load("gcse").drop_nulls()
        paired = marks.filter(pl.len().over("school") > 1)
        result = rx.spearman("written", "course", "school", data=paired)
        found = [result.total.estimate, result.between.estimate, result.within.estimate]
        assert_allclose(found, [0.46664728, 0.53746430, 0.43568406], rtol=0, atol=1e-8)
        # The manual's figures, which have the school of one pupil in the total.
        result = rx.spearman("written", "course", "school", data=marks)
        assert result.estimate.round(4).tolist() == [0.4671, 0.5375, 0.4357]

    def test_the_total_is_scipys_whatever_the_clusters(self):
        with pytest.warns(rx.RankICCWarning, match="between and within are NaN"):
            single = rx.spearman(X, Y, np.arange(ex.N))
        ragged = rx.spearman(X, Y, CLUSTER)
        assert "Left out 1 cluster of one from between and within" in str(ragged)
        for total in (single.total, ragged.total):
            assert total.estimate == pytest.approx(stats.spearmanr(X, Y).statistic, abs=1e-14)
            assert total.confidence_interval.low < total.estimate < total.confidence_interval.high
        assert np.isnan([single.between.estimate, single.within.pvalue]).all()
        assert (ragged.n_obs.tolist(), ragged.n_clusters.tolist()) == ([60, 59, 59], [12, 11, 11])

    @pytest.mark.parametrize("options", ex.WEIGHTINGS.values(), ids=ex.WEIGHTINGS)
    def test_the_estimates_and_both_errors_follow_their_definitions(self, options):
        w, sampling = ex.row_weights(options), options.get("sampling_weights", np.ones(ex.N))
        n = np.array([12, 11, 11])

        def correlations(w):
            return ex.correlations(X, Y, w, sampling)

        wald = rx.spearman(X, Y, CLUSTER, ci="wald", **options)
        assert_allclose(wald.estimate, correlations(w), atol=1e-12)
        squares = np.sum(ex.gradient(correlations, w) ** 2, axis=0)
        assert_allclose(wald.standard_error, np.sqrt(n / (n - 1) * squares), rtol=1e-6)
        deleted = np.array([correlations(w * (one != CLUSTER)) for one in range(12)])
        deleted[0, 1:] = np.nan
        jackknife = rx.spearman(X, Y, CLUSTER, **options)
        assert_allclose(jackknife.standard_error, np.sqrt((n - 1) * np.nanvar(deleted, axis=0)))

    def test_each_limit_of_between_is_where_fiellers_test_turns(self):
        rng, cluster = np.random.default_rng(3), np.arange(160) // 4
        x, y = (
            rng.normal(size=(2, 160))
            + ([[1.5, 0], [0.7, 1]] @ rng.normal(size=(2, 40)))[:, cluster]
        )

        def parts(kept):
            iccs = rx.rank_icc(np.c_[x, y][kept], cluster[kept], ci=None).estimate
            between = rx.spearman(x[kept], y[kept], cluster[kept], ci=None).between.estimate
            return np.sqrt(iccs.prod()) * np.array([between, 1])

        whole, deleted = parts(cluster >= 0), np.array([parts(cluster != one) for one in range(40)])
        between = rx.spearman(x, y, cluster).between
        for ratio, pvalue in [
            *((end, 0.05) for end in between.confidence_interval),
            (0, between.pvalue),
        ]:
            t = whole @ [1, -ratio] / np.sqrt(39 * np.var(deleted @ [1, -ratio]))
            assert 2 * stats.t.sf(abs(t), 19.5) == pytest.approx(pvalue)
        # With many clusters, the gradients give nearly the same.
        wald = rx.spearman(x, y, cluster, ci="wald").between
        assert_allclose(wald.confidence_interval, between.confidence_interval, atol=0.03)

    def test_a_perfect_correlation_has_an_interval_with_some_width(self):
        result = rx.spearman(X, -np.exp(X), CLUSTER)
        assert_allclose(result.estimate, -1)
        sign_test = 1 - 2 * 0.025 ** (1 / result.n_clusters)
        assert_allclose(result.confidence_interval.high, sign_test * 0.05 ** (1 / result.n_obs))

    @pytest.mark.parametrize("sign", [1, -1])
    def test_the_limit_nearer_zero_leaves_room_for_gross_errors(self, sign):
        total = rx.spearman(X, sign * Y, CLUSTER).total
        df = ex.N**2 / np.sum(np.bincount(CLUSTER) ** 2) - 1
        margin = stats.t.ppf(0.975, df) * total.standard_error / (1 - total.estimate**2)
        limits = np.tanh(np.arctanh(abs(total.estimate)) + np.array([-margin, margin]))
        expected = sign * limits * [0.05 ** (1 / ex.N), 1]
        assert_allclose(total.confidence_interval, np.sort(expected))


class TestWarnings:
    @pytest.mark.filterwarnings("ignore:The rank ICC of", "ignore:within has no test")
    @pytest.mark.parametrize("ci", ["jackknife", "wald"])
    def test_rare_events_that_never_coincide_are_no_negative_correlation(self, ci):
        row = np.arange(180)
        with pytest.warns(rx.RankICCWarning, match="as with rare events"):
            total = rx.spearman(row % 13 == 0, row % 13 == 7, row // 6, ci=ci).total
        assert total.standard_error == pytest.approx((1 - total.estimate**2) / np.sqrt(179))
        assert total.estimate < 0 < total.confidence_interval.high

    @pytest.mark.parametrize("ci", ["jackknife", "wald"])
    def test_an_icc_near_zero_withholds_between(self, ci):
        y = AGE + 0.5 * ex.EFFECTS
        assert 0 < rx.rank_icc(y[PAIRED], CLUSTER[PAIRED], ci=None).estimate < 0.1
        with pytest.warns(rx.RankICCWarning, match=r"ICC of y, 0.0\d+, is too near 0"):
            result = rx.spearman(X, y, CLUSTER, ci=ci)
        low, high = result.between.confidence_interval
        assert low <= -1 < 1 <= high
        assert np.isnan(result.between.pvalue)
        assert "too near 0" in str(result)

    def test_a_negative_icc_leaves_between_undefined(self):
        centred = X - (np.bincount(CLUSTER, X) / np.bincount(CLUSTER))[CLUSTER]
        with pytest.warns(rx.RankICCWarning, match="ICC of x, -0"):
            result = rx.spearman(centred, Y, CLUSTER)
        assert np.isnan(result.estimate).tolist() == [False, True, False]

    def test_between_beyond_one_keeps_a_lower_limit_below_it(self):
        with pytest.warns(rx.RankICCWarning, match="between lies beyond"):
            between = rx.spearman(X + AGE, X - AGE, CLUSTER).between
        assert between.confidence_interval.low < 1 < between.estimate

    def test_a_variable_of_the_clusters_has_no_within(self):
        with pytest.warns(rx.RankICCWarning, match="within is NaN"):
            result = rx.spearman(ex.EFFECTS, Y, CLUSTER)
        assert np.isnan(result.pvalue).tolist() == [False, False, True]

    @pytest.mark.filterwarnings("ignore:between lies beyond")
    def test_a_constant_and_two_clusters(self):
        with pytest.warns(rx.RankICCWarning, match="x or y is constant"):
            assert np.isnan(rx.spearman(X, 0 * Y, CLUSTER).estimate).all()
        with pytest.warns(rx.RankICCWarning, match="needs 3 clusters"):
            assert np.isnan(rx.spearman(X, Y, ex.EFFECTS > 0).pvalue).all()


class TestInputs:
    def test_frequencies_are_repeated_rows(self):
        rows, s = np.repeat(np.arange(ex.N), ex.FREQUENCY), ex.SAMPLING
        for ci in ("jackknife", "wald"):
            counted = rx.spearman(X, Y, CLUSTER, frequency=ex.FREQUENCY, sampling_weights=s, ci=ci)
            repeated = rx.spearman(X[rows], Y[rows], CLUSTER[rows], sampling_weights=s[rows], ci=ci)
            assert_allclose(numbers(counted), numbers(repeated))

    @pytest.mark.filterwarnings("ignore:between lies beyond")
    @pytest.mark.parametrize("ci", ["jackknife", "wald"])
    def test_outcomes_broadcast_in_blocks_and_need_both_values(self, ci, monkeypatch):
        x, y = np.c_[X, X + AGE], np.c_[Y, Y + AGE, -Y]
        x[:3, 1], y[3:5, 0] = np.nan, np.nan
        monkeypatch.setattr("rankicc_xp._backends.Backend.memory_budget", lambda _: 2**16)
        result = rx.spearman(x[:, :, None], y[:, None], CLUSTER, nan_policy="omit", ci=ci)
        for i, j in np.ndindex(2, 3):
            kept = ~np.isnan(x[:, i] + y[:, j])
            alone = rx.spearman(x[kept, i], y[kept, j], CLUSTER[kept], ci=ci)
            assert_allclose(numbers(result[i, j]), numbers(alone))
        along = rx.spearman(x.T, y[:, 2], CLUSTER, axis=1, nan_policy="omit", ci=ci)
        assert_allclose(along.within.pvalue, result.within.pvalue[:, 2])
        propagated = rx.spearman(X, y, CLUSTER, nan_policy="propagate", ci=ci)
        assert np.isnan(propagated.total.estimate).tolist() == [True, False, False]
        with pytest.raises(ValueError, match="y has 2 missing"):
            rx.spearman(X, y, CLUSTER)

    def test_frames_eager_and_lazy(self):
        frame = pl.DataFrame({"a": X, "b": -X, "y": Y.astype(int) + 2**60, "c": CLUSTER})
        expected = numbers(rx.spearman(np.c_[X, -X], Y, CLUSTER))
        for data in (frame, frame.lazy(), frame.to_pandas()):
            result = rx.spearman(["a", "b"], "y", "c", data=data)
            assert_allclose(numbers(result), expected)
            assert list(result.to_frame()["outcome"][2:4]) == ["a ~ y", "b ~ y"]

    @pytest.mark.parametrize(
        ("columns", "options", "message"),
        [
            ((X, Y), {}, "one grouping"),
            ((X, Y, CLUSTER, ex.SITE), {}, "2 to 3 positional arguments"),
            ((X, Y[1:], CLUSTER), {}, "y has 59 entries"),
            ((np.c_[X, X], np.c_[Y, Y, Y], CLUSTER), {}, "do not pair up"),
            ((X, Y.astype(str), CLUSTER), {}, "y holds text"),
            ((pd.Series(X), pd.Series(Y)[::-1], CLUSTER), {}, "different pandas indexes"),
            ((X, Y, CLUSTER), {"covariates": AGE, "strata": ex.SITE}, "cannot both be given"),
            ((X, Y, CLUSTER), {"weights": "combination"}, "made for estimating an ICC"),
        ],
    )
    def test_refusals(self, columns, options, message):
        with pytest.raises((TypeError, ValueError), match=message):
            rx.spearman(*columns, **options)


class TestPlot:
    def test_the_dots_are_the_mean_ranks_and_the_deviations(self):
        from matplotlib.figure import Figure

        ax = rx.plot.spearman(X, Y, CLUSTER, ax=Figure().subplots())
        ranks = pd.DataFrame(100 * (stats.rankdata(np.c_[X, Y][PAIRED], axis=0) - 0.5) / 59)
        means, result = ranks.groupby(CLUSTER[PAIRED]).transform("mean"), rx.spearman(X, Y, CLUSTER)
        for panel, points, level in zip(ax.child_axes, (means, ranks - means), (1, 2), strict=True):
            assert_allclose(
                panel.collections[0].get_offsets(), np.unique(points.round(9), axis=0), atol=1e-8
            )
            assert f"{result.estimate[level]:.2f} (" in panel.get_title("left")

    def test_strata_adjust_the_dots_and_the_figures(self):
        from matplotlib.figure import Figure

        ax = rx.plot.spearman(X, Y, CLUSTER, strata=ex.SITE, ax=Figure().subplots())
        shifted = rx.plot.spearman(
            X + 9 * ex.SITE, Y, CLUSTER, strata=ex.SITE, ax=Figure().subplots()
        )
        assert_allclose(*(one.child_axes[1].collections[0].get_offsets() for one in (ax, shifted)))
        assert "adjusted for strata" in ax.get_title("left")

    def test_many_rows_are_shaded(self):
        from matplotlib.figure import Figure

        rng, cluster = np.random.default_rng(0), np.arange(4000) // 40
        x, y = rng.normal(size=(2, 4000)) + rng.normal(size=100)[cluster]
        between, within = rx.plot.spearman(x, y, cluster, ax=Figure().subplots()).child_axes
        assert len(between.collections[0].get_offsets()) == 100
        assert within.collections[0].get_array().sum() == pytest.approx(1)

    def test_refusals(self):
        with pytest.raises(ValueError, match="2 pairs"):
            rx.plot.spearman(np.c_[X, X], Y, CLUSTER)
        with pytest.raises(ValueError, match="nothing to plot"):
            rx.plot.spearman(X, Y, np.arange(ex.N))
