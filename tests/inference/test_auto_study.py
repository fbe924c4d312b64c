"""A slice of the studies of intervals, and the saved results against their targets."""

import numpy as np
import polars as pl
import pytest

import rankicc_xp as rx
from benchmarks.studies.intervals import tables
from benchmarks.studies.intervals.errors import Contaminated
from benchmarks.studies.intervals.plans import (
    CLEAN_UP_TO,
    CONFIRMING,
    LEAST_COVERAGE,
    MOST_WIDENING,
    PLANS,
    TARGETS,
)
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
    assert row["auto"] >= LEAST_COVERAGE > max(row["wald"], row["jackknife"])
    assert row["silent_miss"] <= 0.05


@pytest.mark.parametrize(
    "cell",
    [
        Contaminated(40, "2", "unrelated", 0.03, 0.99),
        Contaminated(25, "3", "typing", 0.02, 0.97),
        Contaminated(60, "2", "swapped", 0.05, 0.97),
        Contaminated(30, "2", "cauchy", 0.0, 0.995),
    ],
    ids=lambda cell: cell.errors,
)
def test_auto_covers_gross_errors_and_the_jackknife_does_not(cell):
    (row,) = run_cell(cell, 500, "slice")
    assert row["auto"] >= LEAST_COVERAGE > row["jackknife"]


def test_the_saved_widths_on_clean_data_meet_their_target():
    # Uneven sizes draw the other widening, for a few heavy clusters.
    cells = tables.saved("errors-confirming").filter(
        pl.col("icc") <= CLEAN_UP_TO, ~pl.col("sizes").str.contains("/"), errors="none"
    )
    assert (cells["auto_width"] / cells["jackknife_width"]).max() <= MOST_WIDENING


@pytest.mark.parametrize("name", PLANS)
def test_every_cell_is_saved_with_all_its_runs(name):
    table, (cells, n_runs) = tables.saved(name).filter(pl.col("level") != "inner"), PLANS[name]
    assert [type(cells[0])(*row) for row in table[:, : len(vars(cells[0]))].rows()] == cells
    assert set(table["runs"]) == {n_runs}


@pytest.mark.parametrize("name", [CONFIRMING["lopsided ordinal"], CONFIRMING["three levels"]])
def test_a_saved_cell_is_what_the_code_gives_today(name):
    cells, n_runs = PLANS[name]
    rows = run_cell(cells[0], n_runs, name)
    saved = tables.saved(name).head(len(rows)).to_dicts()
    assert rows == [pytest.approx(row, abs=1e-6) for row in saved]


def test_no_confirming_cell_was_tuned_on():
    tuned = {
        cell for name in PLANS if name not in CONFIRMING.values() for cell in PLANS[name].cells
    }
    assert not any(tuned & set(PLANS[name].cells) for name in CONFIRMING.values())
    assert not set(PLANS["errors-tuning"].cells) & set(PLANS["errors-confirming"].cells)


@pytest.mark.parametrize("name", ["targets", "errors-confirming", *CONFIRMING.values()])
def test_the_saved_coverage_meets_its_target(name):
    assert tables.saved(name)["auto"].min() >= LEAST_COVERAGE


def test_the_saved_widths_meet_theirs():
    columns = "n_clusters", "sizes", "outcome", "icc", "auto_width"
    for *design, width in tables.saved("targets").select(columns).rows():
        assert width <= TARGETS[tuple(design)]


def test_the_page_shows_the_saved_results():
    assert tables.PATH.read_text(encoding="utf-8") == tables.fresh_page()
