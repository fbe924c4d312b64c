"""Raters as a sample: the estimate against its definitions, and the interval against the truth."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankicc_xp as rx
from benchmarks.speed.agreement import draw_crowd
from benchmarks.studies import random_raters
from benchmarks.studies.random_raters import Panel, draw_studies
from rankicc_xp._backends import HOST
from rankicc_xp._inference.chi_squared import central_range
from tests.reference import load

WINE = load("raters/wine").to_numpy()


def test_a_complete_table_gives_the_two_way_anova_of_pooled_ranks():
    (n, k), ranks = WINE.shape, stats.rankdata(WINE).reshape(WINE.shape)
    rows, columns = k * ranks.mean(axis=1).var(ddof=1), n * ranks.mean(axis=0).var(ddof=1)
    residual = (n * k * ranks.var() - (n - 1) * rows - (k - 1) * columns) / ((n - 1) * (k - 1))
    result, fixed = rx.agreement(WINE, random_raters=True), rx.agreement(WINE)
    assert result.absolute.estimate == pytest.approx(0.38219066, abs=1e-8)
    of_mean = (rows - residual) / (rows + (columns - residual) / n)
    assert result.absolute_mean.estimate == pytest.approx(of_mean, abs=1e-12)
    assert (result.alpha, result.consistency) == (fixed.alpha, fixed.consistency)
    assert result.absolute == rx.agreement(WINE, random_raters=True).absolute
    assert result.to_frame()["raters"].to_list() == ["random", "fixed"] * 2 + ["fixed"] * 2
    for ci in ("auto", None):
        assert "Raters: random" in repr(rx.agreement(WINE, random_raters=True, ci=ci))
        assert "Raters: fixed" in repr(rx.agreement(WINE, ci=ci))


@pytest.mark.filterwarnings("ignore:Raters have too few")
@pytest.mark.parametrize("twist", ["missing", "occasions"])
def test_any_design_gives_the_ratio_of_mean_squared_differences(twist):
    x, labels = draw_studies(
        Panel(12, 4, 0.2, 0.7, "5 grades", twist=twist), 1, np.random.default_rng(0)
    )
    rows = zip(labels["subject"], labels["rater"], stats.rankdata(x), strict=True)
    pairs = [
        (a[0] if a[0] == b[0] else -1, (a[2] - b[2]) ** 2)
        for a, b in itertools.combinations(rows, 2)
        if a[1] != b[1]
    ]
    apart, *each = (
        np.mean([square for shared, square in pairs if shared == subject])
        for subject in range(-1, 12)
    )
    within = np.average(each, weights=np.bincount(labels["subject"]))
    absolute = rx.agreement(x, **labels, random_raters=True).absolute
    assert absolute.estimate == pytest.approx(1 - within / apart, abs=1e-12)
    assert absolute.confidence_interval.low < absolute.estimate < absolute.confidence_interval.high


@pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")
@pytest.mark.parametrize("ci", ["auto", "jackknife", "wald", "fisher"])
def test_the_limits_are_in_order_at_the_extremes(ci):
    steps = np.arange(12)
    tables = (
        [steps, steps],
        [steps, -steps],
        [steps, steps + 99],
        [steps, 0 * steps, steps],
        [0 * steps, 0 * steps + 1],
    )
    for table in tables:
        absolute = rx.agreement(np.transpose(table), random_raters=True, ci=ci).absolute
        low, high = absolute.confidence_interval
        assert low <= absolute.estimate <= high <= 1
    assert np.isnan(rx.agreement([[1, 1]] * 5, random_raters=True, ci=ci).absolute.estimate)
    assert np.isnan(
        rx.agreement([[1, 2], [3, 5]], random_raters=True).absolute.confidence_interval
    ).all()


def test_a_higher_confidence_level_widens_both_limits():
    narrow, wide = (
        rx.agreement(WINE, random_raters=True, confidence_level=level).absolute.confidence_interval
        for level in (0.8, 0.99)
    )
    assert wide.low < narrow.low < narrow.high < wide.high


def test_a_crowd_needs_no_table_and_is_as_good_as_fixed():
    # As a dense table, this would take 4 GB.
    with pytest.warns(rx.RankICCWarning, match="too few ratings"):
        result = rx.agreement(*draw_crowd(50_000, 10_000, 3), random_raters=True, ci="wald")
    assert_allclose(
        result.absolute.confidence_interval, result.alpha.confidence_interval, atol=1e-3
    )


def test_a_few_easy_subjects_that_everyone_rated_do_not_decide_the_estimate():
    # Ten subjects hold a sixth of the ratings, but six sevenths of the pairs.
    rng = np.random.default_rng(0)
    subject, rater = random_raters.draw_design(
        Panel(1010, 60, 0, 0, each=3, twist="gold subjects"), rng
    )
    noise = rng.normal(scale=np.where(subject < 10, 0.3, 1.2))
    x = rng.normal(size=1010)[subject] + rng.normal(scale=0.2, size=60)[rater] + noise
    random, fixed = (
        rx.agreement(x, subject, rater, random_raters=flag).absolute for flag in (True, False)
    )
    assert random.estimate == pytest.approx(fixed.estimate, abs=0.02)
    assert_allclose(random.confidence_interval, fixed.confidence_interval, atol=0.03)


def test_the_interval_covers_where_that_for_fixed_raters_does_not():
    row = random_raters.measure(Panel(60, 4, 0.25, 0.85, "5 grades"), 200)
    assert row["coverage"] >= 0.92
    assert row["fixed_coverage"] < 0.7
    assert abs(row["bias"]) < 0.03


@pytest.mark.parametrize("level", [0.01, 0.8, 0.95, 0.999999])
def test_the_quantiles_of_chi_squared_are_scipys(level):
    df = np.array([1, 1.37, 2, 9.5, 300, 1e5])
    expected = np.array(stats.chi2.interval(level, df)) / df
    assert_allclose(central_range(HOST, level, df), expected, rtol=1e-9)
