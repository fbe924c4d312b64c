"""``ci="auto"`` with gross errors. Its coverage is in test_auto_coverage.py."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankicc_xp as rx
from rankicc_xp._statistics.icc.gross_errors import _gamma_quantile
from tests.libraries import host

auto, jackknife = (partial(rx.rank_icc, ci=ci) for ci in ("auto", "jackknife"))

_rng = np.random.default_rng(0)
ROW = np.arange(160)
PAIR = ROW // 2
PRECISE = _rng.normal(size=80)[PAIR] + 0.1 * _rng.normal(size=160)
NOISY = PRECISE + 2 * _rng.normal(size=160)
SWAPPED = PRECISE.copy()
SWAPPED[:40:5] = PRECISE[:40:5][::-1]
OUTCOMES = np.c_[NOISY, PRECISE, SWAPPED]


@pytest.mark.parametrize("count", [0, 1, 4, 300])
@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
def test_the_limit_for_a_count_of_errors_is_the_exact_poisson_limit(count, level):
    share = (1 + level) / 2
    found = _gamma_quantile(np, *np.array([0.01, 0.01**2]) * (count + 1), stats.norm.ppf(share))
    assert_allclose(found, 0.01 * stats.gamma.ppf(share, count + 1), rtol=0.015)


def test_a_sample_without_errors_leaves_room_below_for_those_that_it_may_lack():
    result, plain = auto(PRECISE, PAIR), jackknife(PRECISE, PAIR)
    # If 2% of all values were unrelated to their pair, 4% of such samples would hold none.
    assert (
        result.confidence_interval.low < 0.98**2 * result.estimate < plain.confidence_interval.low
    )
    assert result.confidence_interval.high == plain.confidence_interval.high
    assert result.standard_error == plain.standard_error
    assert result.to_frame()["ci_method"].to_list() == ["gross_errors"]
    assert result.sparse
    assert "gross_errors: " in str(result)
    assert "sparse" not in str(result)


def test_that_room_shrinks_with_the_sample():
    result = auto(np.tile(PRECISE, 500), np.arange(500 * 160) // 2)
    assert result.estimate - result.confidence_interval.low < 0.003


UNEVEN, SAMPLING = np.maximum(PAIR, np.where(ROW < 8, 3, 0)), 1.0 + 2 * (ROW % 2)


@pytest.mark.parametrize(
    ("labels", "options", "weights"),
    [
        ([PAIR], {}, np.ones(160)),
        ([PAIR], {"strata": ROW // 80}, np.ones(160)),
        ([PAIR], {"covariates": np.cos(PAIR)}, np.ones(160)),
        ([PAIR], {"sampling_weights": SAMPLING}, SAMPLING),
        ([PAIR], {"weights": 1.0 + PAIR % 3}, 1.0 + PAIR % 3),
        ([UNEVEN], {"weights": "clusters"}, 1 / np.bincount(UNEVEN)[UNEVEN]),
        ([ROW // 4, PAIR], {}, np.ones(160)),
    ],
    ids=["plain", "strata", "covariates", "sampling", "weights", "uneven", "three levels"],
)
def test_the_lower_limit_is_fay_and_feuers_for_one_more_unrelated_row(labels, options, weights):
    x = np.sin(labels[0] ** 2) + NOISY / 200
    result = auto(x, *labels, **options)
    step = 2 * result.estimate * np.sum(weights**2) / np.sum(weights) ** 2
    mean, variance = 1 - result.estimate + step, result.standard_error**2 + step**2
    expected = stats.gamma.ppf(0.975, mean**2 / variance, scale=variance / mean)
    assert_allclose(1 - result.confidence_interval.low, expected, rtol=0.007)


def test_an_unrelated_row_takes_that_step_off_the_icc_on_average():
    wrong = np.where(
        np.eye(160, dtype=bool), np.random.default_rng(1).normal(size=(10, 1, 160)), PRECISE
    )
    g = rx.rank_icc(PRECISE, PAIR).estimate
    assert_allclose(g - rx.rank_icc(wrong, PAIR, axis=-1).estimate.mean(), 2 * g / 160, rtol=0.1)


@pytest.mark.parametrize(
    "x", [NOISY, SWAPPED, np.maximum(NOISY, 0)], ids=["noisy", "swaps", "zeros"]
)
def test_a_sample_whose_own_disagreements_are_larger_keeps_the_jackknife(x):
    result = auto(x, PAIR)
    assert result.confidence_interval == jackknife(x, PAIR).confidence_interval
    assert not result.sparse


def test_it_applies_only_where_a_count_of_errors_would_vary_more_than_the_jackknife_finds():
    x = np.sin(ROW // 8)[:, None] + np.geomspace(0.03, 0.5, 30) * NOISY[:, None] / 2
    result, plain = auto(x, ROW // 8), jackknife(x, ROW // 8)
    step = 2 * plain.estimate / 160
    mean, variance = 1 - plain.estimate + step, plain.standard_error**2 + step**2
    least = 1 - stats.gamma.ppf(0.975, mean**2 / variance, scale=variance / mean)
    applies = plain.standard_error**2 < step * mean
    assert np.all(least < plain.confidence_interval.low)
    assert 0 < applies.sum() < 30
    assert result.sparse.tolist() == applies.tolist()


def test_the_name_survives_selection_and_pickling_and_reaches_every_table():
    names = ["jackknife", "gross_errors", "jackknife"]
    stored = pickle.loads(pickle.dumps(auto(OUTCOMES, PAIR)))
    tested = rx.threshold_test(OUTCOMES, PAIR, threshold=0.5)
    for result in (stored, tested, rx.compare(OUTCOMES, PAIR).groups):
        assert result.to_frame()["ci_method"].to_list() == names
        assert result[[1]].to_frame()["ci_method"].item() == "gross_errors"
        assert "gross_errors: " in str(result)
    agreement = rx.agreement(PRECISE.reshape(-1, 2))
    assert agreement.absolute.ci_method == "gross_errors"
    assert "gross_errors: " in str(agreement)


def test_each_outcome_has_its_own_allowance_on_each_library(lib):
    # The jackknife magnifies the rounding of 32 bits by its number of clusters.
    outcomes, pair = OUTCOMES[:60], PAIR[:60]
    found = auto(lib(outcomes), lib(pair))
    assert host(found.sparse).tolist() == [False, True, False]
    expected = np.transpose([auto(x, pair).confidence_interval for x in outcomes.T])
    for limit, wanted in zip(found.confidence_interval, expected, strict=True):
        lib.assert_close(limit, wanted)


@pytest.mark.parametrize("weights", ["obs", "clusters", "ess"])
@pytest.mark.parametrize("x", [PRECISE, SWAPPED, SWAPPED.round()], ids=["clean", "swaps", "grades"])
def test_frequencies_give_the_interval_of_the_rows_that_they_stand_for(x, weights):
    counts = 1 + (ROW % 7 == 0)
    expected = auto(x.repeat(counts), PAIR.repeat(counts), weights=weights)
    found = auto(x, PAIR, frequency=counts, weights=weights)
    assert_allclose(found.confidence_interval, expected.confidence_interval)


def test_sampling_weights_alone_do_not_look_like_swaps():
    weights = np.random.default_rng(1).uniform(1, 3, len(ROW))
    found, plain = (fit(PRECISE, PAIR, sampling_weights=weights) for fit in (auto, jackknife))
    assert found.confidence_interval.low < plain.confidence_interval.low
    assert found.confidence_interval.high == plain.confidence_interval.high
    scaled = auto(SWAPPED, PAIR, sampling_weights=np.full(len(ROW), 250.0))
    assert_allclose(scaled.confidence_interval, auto(SWAPPED, PAIR).confidence_interval)


def test_each_level_has_its_own_allowance():
    x = _rng.normal(size=40)[ROW // 4] + PRECISE / 10
    for fit in (auto, partial(auto, strata=ROW % 2)):
        assert fit(x, ROW // 4, PAIR).sparse.tolist() == [True, True]
    assert auto(PRECISE, ROW // 4, PAIR).sparse.tolist() == [False, True]


def test_a_higher_level_gives_a_wider_interval():
    low, high = np.transpose(
        [auto(OUTCOMES, PAIR, confidence_level=p).confidence_interval for p in (0.5, 0.9, 0.999)],
        (1, 0, 2),
    )
    assert np.all(np.diff(low, axis=0) < 0)
    assert np.all(np.diff(high, axis=0) > 0)


def test_agreement_and_compare_have_it_too():
    expected = auto(OUTCOMES, PAIR).confidence_interval
    assert_allclose(rx.compare(OUTCOMES, PAIR).groups.confidence_interval, expected)
    found = rx.agreement(SWAPPED.reshape(-1, 2)).absolute
    assert_allclose(found.confidence_interval, np.array(expected)[:, 2])
