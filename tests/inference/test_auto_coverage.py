"""The coverage and width of ``ci="auto"``, in seeded runs from populations with a known ICC."""

import numpy as np
import pytest

import rankicc_xp as rx
from benchmarks.studies.intervals.errors import Contaminated
from benchmarks.studies.intervals.populations import Population
from benchmarks.studies.intervals.trials import run_cell


@pytest.mark.parametrize("dependence", ["urn", "probit", "copy", "whole"])
@pytest.mark.parametrize("outcome", ["95/5", "90/10c", "4/92/4"])
def test_a_population_has_its_stated_icc(outcome, dependence):
    batch = Population(20_000, "2/6", outcome, dependence, 0.3).draw(2, np.random.default_rng(0))
    estimates = rx.rank_icc(batch.x, *batch.clusters, ci=None).estimate
    assert estimates.mean() == pytest.approx(0.3, abs=0.025)


@pytest.mark.parametrize(
    "cell",
    [
        Population(150, "2", "98/2", "probit", 0.2),
        Population(120, "2", "95/5", "urn", 0.9),
        Population(100, "3", "97/3c", "urn", 0.2),
        Population(30, "15", "96/3/1", "probit", 0.3),
        Population(50, "2x100+3", "100c", "probit", 0.5),
    ],
    ids=["rare", "rare and alike", "zero-inflated", "ordinal", "dominated"],
)
def test_auto_covers_where_the_others_fail_and_wald_warns(cell):
    (row,) = run_cell(cell, 400, "slice")
    assert row["auto"] >= 0.92 > max(row["wald"], row["jackknife"])
    assert row["silent_miss"] <= 0.05


@pytest.mark.parametrize(
    "cell",
    [
        Contaminated(40, "2", "unrelated", 0.03, 0.99),
        Contaminated(25, "3", "typing", 0.02, 0.97),
        Contaminated(60, "2", "swapped", 0.02, 0.98),
        Contaminated(30, "2", "cauchy", 0.0, 0.995),
    ],
    ids=lambda cell: cell.errors,
)
def test_auto_covers_gross_errors_and_the_jackknife_does_not(cell):
    (row,) = run_cell(cell, 500, "slice")
    assert row["auto"] >= 0.92 > row["jackknife"]


@pytest.mark.parametrize(("icc", "most"), [(0.5, 1.001), (0.9, 1.2), (0.95, 1.45), (0.98, 2.4)])
def test_on_clean_pairs_auto_covers_at_a_bounded_cost_in_width(icc, most):
    (row,) = run_cell(Contaminated(60, "2", "none", 0.0, icc), 500, "slice")
    assert row["auto"] >= 0.93
    assert 1 <= row["auto_width"] / row["jackknife_width"] <= most
