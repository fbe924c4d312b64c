"""The runner of the studies, and a seeded slice of the paper's, whose bounds can fail."""

import io
from functools import cache, partial

import numpy as np
import polars as pl
import pytest

import rankicc_xp as rx
from benchmarks.studies import tables
from benchmarks.studies.__main__ import main
from benchmarks.studies.paper import examples, methods
from benchmarks.studies.paper.cells import Cell, Fit, run_cell
from benchmarks.studies.topics import STUDIES, SUMMARIES

LARGE = [
    Cell("I", 200, "2", 0.5),
    Cell("II", 200, "2/10", 0.9),
    Cell("III", 200, "2-10", 0.3, weights="obs"),
    Cell("3 categories", 200, "4", 0.5),
    Cell("pairs", 200, "2", -0.7),
    Cell("three levels", 200, "2-4 x 2", 0.5, 0.85),
]
SMALL = [
    Cell("I", 25, "2", 0.9),
    Cell("I", 25, "30", 0.0),
    Cell("I", 25, "2/30", 0.15, weights="obs"),
    Cell("I", 25, "2-50", 0.0),
    Cell("5 categories", 25, "5", 0.3),
    Cell("three levels", 25, "4 x 2", 0.2, 0.55),
]


def name(cell):
    return f"{cell.model}, {cell.sizes}, {cell.rho}"


def with_wrong_errors(method):
    """Add to each of a method's fits the same fit with an SE 15% too small, and 15% too large."""

    def scaled(fit, factor):
        centre = (fit.low + fit.high) / 2
        low, high = (centre + factor * (limit - centre) for limit in (fit.low, fit.high))
        return Fit(fit.estimate, factor * fit.standard_error, low, high)

    def fit_all(*arguments):
        fits = method(*arguments)
        return fits | {
            f"{key} x {factor}": scaled(fit, factor)
            for key, fit in fits.items()
            for factor in (0.85, 1.15)
        }

    return fit_all


@cache
def study(cell, n_runs, *chosen):
    """Return the rows of each method, one per level."""
    rows = run_cell(cell, [with_wrong_errors(method) for method in chosen], n_runs, seed="slice")
    return {row["method"]: [r for r in rows if r["method"] == row["method"]] for row in rows}


def covers(rows):
    # At 2,000 runs, 0.95 is four Monte Carlo standard errors from either bound.
    return all(0.93 <= row["coverage"] <= 0.97 for row in rows)


def error_is_right(rows):
    return all(0.93 <= row["rms_se"] / row["sd"] <= 1.07 for row in rows)


@pytest.mark.parametrize("cell", LARGE, ids=name)
def test_with_200_clusters_bias_is_low_and_wald_intervals_cover(cell):
    rows = study(cell, 2000, methods.wald)["wald"]
    assert all(abs(row["bias"]) < 0.008 for row in rows)
    assert error_is_right(rows)
    assert covers(rows)
    assert not covers(study(cell, 2000, methods.wald)["wald x 0.85"])


@pytest.mark.parametrize("wrong", ["wald x 0.85", "wald x 1.15"])
@pytest.mark.parametrize("cell", LARGE, ids=name)
def test_a_standard_error_that_is_15_percent_off_breaks_those_bounds(cell, wrong):
    rows = study(cell, 2000, methods.wald)
    assert not any(error_is_right([row]) for row in rows[wrong])


@pytest.mark.parametrize("cell", SMALL, ids=name)
def test_with_25_clusters_the_jackknife_covers_and_removes_the_bias(cell):
    rows = study(cell, 2000, methods.wald, methods.jackknife)
    assert covers(rows["jackknife"])
    for wald, jackknife in zip(rows["wald"], rows["jackknife"], strict=True):
        assert jackknife["width"] <= 1.4 * wald["width"]
        assert abs(jackknife["bias"]) < 0.01


@pytest.mark.parametrize("wrong", ["jackknife x 0.85", "jackknife x 1.15"])
def test_a_jackknife_interval_that_is_15_percent_off_breaks_those_bounds_in_most_cells(wrong):
    broken = [
        not covers(study(cell, 2000, methods.wald, methods.jackknife)[wrong]) for cell in SMALL
    ]
    assert sum(broken) > len(SMALL) / 2


def test_the_jackknife_covers_when_it_deletes_groups_of_unequal_size():
    rows = study(Cell("3 categories", 300, "2", 0.5), 2000, methods.jackknife)
    assert covers(rows["jackknife"])
    assert error_is_right(rows["jackknife"])
    assert not covers(rows["jackknife x 0.85"])


def test_with_25_clusters_wald_covers_too_rarely_and_the_estimate_is_low():
    assert study(SMALL[1], 2000, methods.wald, methods.jackknife)["wald"][0]["coverage"] < 0.89
    assert study(SMALL[0], 2000, methods.wald, methods.jackknife)["wald"][0]["bias"] < -0.015


def test_the_cluster_bootstrap_covers_and_has_the_right_standard_error():
    quick = partial(methods.cluster_bootstrap, n_resamples=methods.FEW_RESAMPLES)
    rows = study(Cell("I", 100, "2/4", 0.5), 2000, quick)
    for method in ("percentile", "bootstrap SE"):
        assert covers(rows[method])
        assert error_is_right(rows[method])
        assert not covers(rows[f"{method} x 0.85"])
        assert not error_is_right(rows[f"{method} x 1.15"])


def test_the_two_stage_bootstrap_adds_the_chance_of_drawing_one_observation_twice():
    rows = study(Cell("I", 50, "5", 0.0), 100, methods.both_schemes)
    assert rows["two-stage"][0]["bias"] - rows["cluster"][0]["bias"] == pytest.approx(
        1 / 5, abs=0.02
    )


# Without correlation a few runs are negative enough for "ess" to fall back, as it would for a user.
@pytest.mark.filterwarnings("ignore:weights='ess' did not converge")
def test_equal_weights_for_clusters_are_least_efficient_without_correlation():
    rows = study(Cell("I", 50, "2/30", 0.0), 300, methods.weightings)
    others = [rows[weights][0]["rmse"] for weights in ("obs", "ess", "combination")]
    assert rows["clusters"][0]["rmse"] > 2 * max(others)


def test_equal_weights_for_observations_are_biased_when_variance_depends_on_size():
    rows = study(Cell("unequal variance", 100, "2/30", 0.5), 200, methods.weightings)
    assert abs(rows["clusters"][0]["bias"]) < 0.02
    assert rows["obs"][0]["bias"] < -0.08


@pytest.mark.parametrize("rho", [-1, 1])
def test_perfectly_correlated_pairs_are_estimated_exactly(rho):
    sim = rx.simulate.pairs(200, rho=rho, n_runs=5, rng=0)
    estimates = rx.rank_icc(sim.x, *sim.clusters, ci=None).estimate
    np.testing.assert_allclose(estimates, rho, atol=1e-12)


def test_random_pairs_converge_to_the_estimate_at_the_root_of_their_number():
    for row in examples.random_pairs(n_runs=30):
        assert 0.4 < row["rms_gap"] * np.sqrt(row["pairs"]) < 1.3


# The runner


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # A mean over so few runs may be empty.
@pytest.mark.parametrize("title", STUDIES)
def test_a_few_runs_of_each_study_give_the_columns_of_its_table(title):
    rows = STUDIES[title].run(0, runs=10)
    assert list(rows[0]) == tables.load(title).columns


@pytest.mark.parametrize(
    ("title", "number", "row"),
    [("negative", 6, 5), ("jackknife-size-25", 1, 0), ("auto-confirming-three-levels", 1, 0)],
)
def test_a_cell_run_alone_gives_its_saved_rows(title, number, row, capsys):
    assert main([title, "--cells", str(number)]) == 0
    found = pl.read_csv(io.StringIO(capsys.readouterr().out), schema=tables.load(title).schema)
    saved = tables.load(title).slice(row, len(found)).to_dicts()
    assert found.to_dicts() == [pytest.approx(one, abs=2e-6) for one in saved]


def test_other_processes_give_the_same_rows_and_a_short_run_saves_nothing(capsys):
    saved, printed = tables.path_of("negative").read_bytes(), []
    for jobs in "12":
        main(["negative", "--runs", "5", "--cells", "3", "1", "--jobs", jobs])
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
    assert pl.read_csv(io.StringIO(printed[0]))["rho", "runs"].rows() == [(-0.8, 5), (-0.99, 5)]
    assert tables.path_of("negative").read_bytes() == saved


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nothing", "no topic or study"),
        ("negative --cells 22", "at most 21"),
        ("paper --runs 0", "at least 1"),
    ],
)
def test_the_runner_refuses_what_it_cannot_run(arguments, message, capsys):
    with pytest.raises(SystemExit):
        main(arguments.split())
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("page", tables.PAGES, ids=lambda page: page.name)
def test_the_summaries_of_the_saved_tables_are_those_on_the_page(page):
    assert page.read_text(encoding="utf-8") == tables.refreshed(page, SUMMARIES)
