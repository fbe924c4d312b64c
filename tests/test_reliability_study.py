"""`reliability_study`, and a slice of the study that checks it."""

import pickle
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import rankicc_xp as rx
from benchmarks.studies import reliability_study as study
from benchmarks.studies.rater_coverage import Design
from rankicc_xp.design._width import WidthModel, _cuts

plan = partial(rx.design.reliability_study, rank_icc=0.6)


@pytest.fixture(scope="module")
def model():
    return WidthModel(0.6, None, "auto", 0.95)


@pytest.fixture(scope="module")
def small():
    return plan(raters=2, subjects=20, reliability=0.9)


@pytest.mark.parametrize(
    "design",
    [Design(24, 2, 0.93, offset=0), Design(30, 3, 0.6, (0.7, 0.2, 0.1), offset=0)],
    ids=["high", "ordinal"],
)
def test_agreement_has_the_planned_width(design):
    row = study.measure(design, 100)
    assert row["absolute_simulated"] == pytest.approx(row["absolute_planned"], rel=study.TARGET)


def test_wild_ratings_widen_the_interval_as_the_plan_says():
    rng = np.random.default_rng(0)
    x = 0.95**0.5 * rng.normal(size=(100, 1, 200)) + 0.05**0.5 * rng.normal(size=(100, 2, 200))
    x = np.where(rng.random(x.shape) < 0.1, rng.normal(size=x.shape), x)
    result = rx.rank_icc(x.reshape(200, -1), np.repeat(range(100), 2), ci="auto")
    low, high = result.confidence_interval
    planned = plan(rank_icc=result.estimate.mean(), raters=2, subjects=100)
    assert np.median(high - low) / planned.width == pytest.approx(1.5, abs=0.15)
    assert "50% wider" in repr(planned)


def test_graded_ratings_have_the_stated_icc_and_shares():
    shares = np.array([0.7, 0.05, 0.25])
    rho = WidthModel(0.5, shares, "auto", 0.95)._rho
    latent = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 100_000)
    grades = np.searchsorted(_cuts(shares), latent)
    assert np.bincount(grades.ravel()) / grades.size == pytest.approx(shares, abs=0.005)
    assert rx.agreement(grades, ci=None).absolute.estimate == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("width", [0.4, 0.47, 0.6])
def test_it_finds_the_fewest_subjects(model, width):
    subjects = model.subjects(2, width)
    assert model.width(subjects, 2) <= width < model.width(subjects - 1, 2)


def test_the_three_questions_have_one_answer(small):
    assert plan(raters=2, width=small.width).subjects == 20
    assert plan(subjects=20, width=small.width).raters == 2


def test_it_finds_the_fewest_raters(model):
    raters = model.raters(20, 0.46)
    assert model.width(20, raters) <= 0.46 < model.width(20, raters - 1)


def test_a_large_study_has_the_width_of_large_sample_theory():
    found = plan(rank_icc=0.0, raters=2, width=0.004)
    assert found.subjects == pytest.approx((2 * 1.96 / 0.004) ** 2, rel=0.1)


def test_the_level_and_the_kind_of_interval_count(small):
    assert plan(raters=2, subjects=20, confidence_level=0.8).width < 0.7 * small.width
    high = partial(plan, rank_icc=0.95, raters=2, subjects=20)
    assert high(ci="jackknife").width < 0.75 * high().width


@pytest.mark.parametrize(
    ("icc", "reliability", "raters"), [(0.6, 0.9, 6), (0.5, 0.8, 4), (0.5, 0.81, 5), (0.9, 0.8, 1)]
)
def test_the_raters_that_a_mean_needs(icc, reliability, raters):
    found = plan(rank_icc=icc, reliability=reliability)
    assert (found.raters_for_reliability, found.raters, found.width) == (raters, raters, None)
    assert found.reliability_of_mean == pytest.approx(raters * icc / (1 + (raters - 1) * icc))


def test_those_raters_are_used_unless_others_are_given(small):
    assert plan(reliability=0.8, subjects=8).raters == 3
    assert plan(reliability=0.5, subjects=8).raters == 2
    assert (small.raters, small.raters_for_reliability) == (2, 6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"raters": 2}, "exactly two"),
        ({"raters": 2, "subjects": 20, "width": 0.3}, "exactly two"),
        ({"raters": 1, "subjects": 20}, "raters must be a whole number, 2 or more"),
        ({"raters": 2, "subjects": 20.5}, "subjects must be a whole number"),
        ({"raters": 2, "width": 20}, "For 20%, give 0.2"),
        ({"reliability": 1}, "reliability must be between"),
        ({"rank_icc": 1}, "below 1"),
        ({"rank_icc": 0, "reliability": 0.8}, "no mean of ratings is reliable"),
        ({"rank_icc": 0.01, "reliability": 0.9, "subjects": 20}, "panel of 891"),
        ({"ci": "wald"}, "ci must be"),
        ({"proportions": [1, 0]}, "one category"),
        ({"subjects": 5, "width": 0.1}, "No panel can give"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        plan(**options)


def test_a_plan_prints_rounded_and_as_html(small):
    assert ["width", f"{small.width:.4g}"] in [line.split() for line in repr(small).splitlines()]
    assert "<td>reliability_of_mean</td><td>0.75</td>" in small._repr_html_()
    assert "rough guide" not in repr(small)
    assert "rough guide" in repr(plan(raters=2, subjects=8))


def test_a_stored_plan_opens_whole(small):
    stored = pickle.loads((Path(__file__).parent / "data/reliability-plan-v3.pickle").read_bytes())
    assert asdict(stored) == asdict(small) | {"width": pytest.approx(small.width, rel=0.05)}
    assert pickle.loads(pickle.dumps(small)) == small
