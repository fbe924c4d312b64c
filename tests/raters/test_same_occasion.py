"""Agreement on one occasion, apart from the subjects' change between occasions."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from rankicc_xp._cli import main
from tests.raters.test_designs import NAMES, READINGS, everything, figures
from tests.reference import ROOT


def test_it_takes_each_visit_as_a_subject_and_the_patient_as_the_cluster():
    visits = pl.read_csv(ROOT / "tests/data/cases/visits.csv")
    result = rx.agreement("pressure", "patient", "nurse", occasion="visit", data=visits)
    alone = rx.agreement("pressure", ["patient", "visit"], "nurse", cluster="patient", data=visits)
    assert_allclose(figures(result.same_occasion), figures(alone.absolute))
    assert result.same_occasion.estimate == pytest.approx(0.9560, abs=5e-5)
    assert "blend pairs from one occasion and from two" in repr(result)
    assert alone.same_occasion is None
    assert "blend" not in repr(alone)


def test_its_interval_covers_the_populations_value():
    """Of a variance of 1, subjects make 0.4 and visits 0.4. A fifth of the ratings are missing."""
    rng, n_runs = np.random.default_rng(0), 300
    subject, visit, rater = np.indices((40, 2, 3)).reshape(3, -1)
    x = np.sqrt(0.4) * rng.normal(size=(40, n_runs))[subject]
    x += np.sqrt(0.4) * rng.normal(size=(40, 2, n_runs))[subject, visit]
    x += np.sqrt(0.2) * rng.normal(size=x.shape)
    x[(rng.random(x.shape) < 0.4) & (visit[:, None] == 1)] = np.nan
    result = rx.agreement(np.exp(x), subject, rater, occasion=visit, ci="jackknife")
    truth = 6 / np.pi * np.arcsin(0.8 / 2)
    estimates, (low, high) = result.same_occasion.estimate, result.same_occasion.confidence_interval
    assert estimates.mean() == pytest.approx(truth, abs=0.02)
    assert np.mean((low < truth) & (truth < high)) > 0.92
    assert np.median(high - low) < 1.15 * 2 * 1.96 * estimates.std()
    assert result.absolute.estimate.mean() < truth - 0.15


def test_raters_who_share_no_occasion_have_none():
    own = READINGS.with_columns(pl.col("occasion") + 2 * pl.col("rater"))
    result = rx.agreement("x", *NAMES, occasion="occasion", data=own)
    assert np.isnan(figures(result.same_occasion)).all()
    assert "needs shared occasions" in repr(result)


def test_its_rows_follow_those_of_every_outcome_and_subgroup(tmp_path, capsys):
    result = everything()
    assert result.to_frame()[14:].select("outcome", "coefficient", "estimate").rows() == [
        (name, "same_occasion", result[name].same_occasion.estimate) for name in "xy"
    ]
    READINGS.with_columns(half=pl.col("site") % 2).write_csv(path := tmp_path / "long.csv")
    flags = "--value x y --subject subject --rater rater --occasion occasion --by half --format csv"
    assert main(["agreement", str(path), *flags.split()]) == 0
    rows = capsys.readouterr().out.splitlines()[1:]
    assert ["same_occasion" in row for row in rows] == [False] * 28 + [True] * 4


def test_only_fixed_raters_are_said_to_give_the_one_way_icc():
    for random_raters in (False, True):
        result = rx.agreement("x", *NAMES, data=READINGS[:90], random_raters=random_raters)
        assert ("counterpart of the one-way ICC(1,1)" in repr(result)) != random_raters
