"""The table of raters against direct calculations, the notes that point to it, and the plots."""

import pickle

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankicc_xp as rx
from benchmarks.speed.agreement import draw_crowd
from benchmarks.studies.rater_coverage import FIVE_GRADES, Design, draw_table
from rankicc_xp._cli import main
from tests.figures import assert_all_inside, axes, ticks
from tests.raters.test_designs import everything
from tests.reference import load

WINE = load("raters/wine")


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("random_raters", [False, True])
def test_each_column_is_what_it_says(random_raters):
    cells = draw_table(Design(120, 4, 0.6, FIVE_GRADES, per_subject=3), np.random.default_rng(0))
    cells[:10, 0] = np.nan
    options = {"ci": None, "random_raters": random_raters}
    table = rx.agreement(cells, **options).raters
    ranks = stats.rankdata(cells, nan_policy="omit").reshape(cells.shape)
    percentiles = 100 * (ranks - 0.5) / np.sum(cells == cells)
    for rater, row in enumerate(table.iter_rows()):
        rated = percentiles[~np.isnan(cells[:, rater])]
        own, others = rated[:, rater], np.nanmean(np.delete(rated, rater, axis=1), axis=1)
        without = rx.agreement(np.delete(cells, rater, axis=1), **options)
        correlation = stats.spearmanr(own, others.round(9)).statistic
        expected = [str(rater), len(own), own.mean(), np.mean(own - others), correlation]
        expected += [without.absolute.estimate, without.consistency.estimate, False]
        assert list(row) == pytest.approx(expected, abs=1e-10)


def test_two_raters_leave_no_agreement_without_one():
    assert rx.agreement(WINE[:, :2], ci=None).raters["absolute_without"].is_nan().all()


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(("each", "random_raters"), [(2, False), (4, True)])
def test_in_a_crowd_the_agreement_without_a_rater_is_close(each, random_raters, monkeypatch):
    monkeypatch.setattr("rankicc_xp._statistics.agreement.by_rater._MOST_REFITS", 2)
    x, subject, rater = draw_crowd(2000, 60, each)
    x[rater == 5] *= -1
    x[rater == 9] += 2
    options = {"ci": None, "random_raters": random_raters}
    result = rx.agreement(x, subject, rater, **options)
    for index in (0, 5, 9):
        without = rx.agreement(np.where(rater == index, np.nan, x), subject, rater, **options)
        found = result.raters.select("absolute_without", "consistency_without").row(index)
        assert_allclose(
            found, [without.absolute.estimate, without.consistency.estimate], atol=0.002
        )
    assert result.raters["consistency_without"].arg_max() == 5
    named = ticks(rx.plot.raters(result, ax=axes()).texts)
    assert {"5", "9"} == set(named[:2])
    assert len(named) <= 8


def test_a_constant_rater_is_flagged_unless_chance_explains_it():
    result = rx.agreement(WINE.with_columns(idle=3), ci=None)
    assert "Gave every subject the same rating: 'idle'." in repr(result)
    (row,) = result.raters.filter("constant").to_dicts()
    assert row["rater"] == "idle"
    assert np.isnan(row["correlation"])
    rare = np.zeros((40, 3))
    rare[0, :2] = 1
    assert "the same rating:" not in repr(rx.agreement(rare, ci=None))


def test_moderate_offsets_get_the_note_and_chance_does_not():
    def is_noted(offset, seed):
        cells = draw_table(Design(40, 5, 0.6, FIVE_GRADES, offset), np.random.default_rng(seed))
        return "use the scale differently" in repr(rx.agreement(cells, ci=None))

    # An offset of 0.4 either way spreads the raters' means over about 0.9 of a grade.
    assert all(is_noted(0.4, seed) for seed in range(10))
    assert sum(is_noted(0, seed) for seed in range(40)) <= 1


def test_separate_panels_with_different_subjects_get_a_note():
    cells = draw_table(Design(60, 2, 0.5, offset=0), np.random.default_rng(0))
    table = np.full((60, 4), np.nan)
    table[:30, :2], table[30:, 2:] = cells[:30], cells[30:]
    assert "well below absolute" not in repr(rx.agreement(table, ci=None))
    table[30:] += 3
    assert "well below absolute" in repr(rx.agreement(table, ci=None))


def test_the_plot_of_raters_draws_the_table():
    result = rx.agreement(WINE.with_columns(pl.lit(3).alias("$idle$")), ci=None)
    ax = rx.plot.raters(result, ax=axes())
    drawn = np.concatenate([dots.get_offsets() for dots in ax.collections])
    assert_allclose(drawn, result.raters.select("offset", "correlation").fill_nan(0))
    assert sorted(ticks(ax.texts)) == sorted(result.raters["rater"])
    assert_all_inside(ax)
    with pytest.raises(ValueError, match="no table of raters"):
        rx.plot.raters(rx.agreement([[2, 0], [0, 2], [1, 1]], counts=True, ci=None))
    with pytest.raises(TypeError, match="what agreement returned"):
        rx.plot.raters(WINE)


def test_the_plots_take_several_outcomes():
    result = everything()
    (dots,) = rx.plot.raters(result, outcome="y", ax=axes()).collections
    assert_allclose(dots.get_offsets()[:, 0], result.raters.filter(outcome="y")["offset"])
    ax = rx.plot.forest(result, ax=axes())
    assert ticks(ax.get_yticklabels())[6:9] == ["x, intra_rater", "x, same_occasion", "y, absolute"]
    by_outcome = result.to_frame().sort("outcome", maintain_order=True)
    assert_allclose(ax.collections[1].get_offsets()[:, 0], by_outcome["estimate"])
    assert "random raters" in ax.get_xlabel()


def test_the_forest_plot_takes_an_unbounded_limit():
    result = rx.agreement([[1, 5, 3], [2, 4, 4], [3, 3, 1], [4, 2, 2], [5, 1, 5]])
    assert result.absolute_mean.confidence_interval.low < -10
    assert rx.plot.forest({"panel": result}, ax=axes()).get_xlim()[0] > -10


def test_the_plot_of_ranks_names_the_grades(tmp_path):
    grades = ["none", "faint", "clear", "strong", "harsh"]
    long = WINE.with_row_index("wine").unpivot(index="wine")
    words = long.with_columns(
        pl.col("value").replace_strict(range(1, 6), grades, return_dtype=pl.Enum(grades))
    )
    for x, frame, names in (("value", words, grades), (["value"], long, list("12345"))):
        (axis,) = rx.plot.ranks(x, "wine", data=frame, ax=axes()).child_axes
        assert ticks(axis.get_yticklabels()) == names
        assert_allclose(
            axis.get_yticks(), 100 * (np.unique(stats.rankdata(long["value"])) - 0.5) / 72
        )
    words.write_csv(path := tmp_path / "wine.csv")
    flags = ["--value", "value", "--cluster", "wine", "--order", ",".join(grades)]
    assert main(["estimate", str(path), *flags, "--plot", str(tmp_path / "wine.svg")]) == 0
    assert "harsh" in (tmp_path / "wine.svg").read_text(encoding="utf-8")


def test_a_selection_of_outcomes_orders_the_raters_too():
    fresh = everything()
    for result in (fresh, pickle.loads(pickle.dumps(fresh))):
        x, y = (result.raters.filter(outcome=name) for name in "xy")
        assert result[[1, 0]].raters.equals(pl.concat([y, x]))
        assert result[[1, 0, 1]].raters.equals(pl.concat([y, x, y]))
        assert result[[1, 0, 1]][2].raters.equals(y)


@pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")
@pytest.mark.parametrize("each", [2, 3])
def test_in_a_crowd_the_busiest_raters_are_left_out_exactly(each):
    x, subject, rater = draw_crowd(300, 60, each)
    table = rx.agreement(x, subject, rater, ci=None).raters.sort("n_ratings")
    for row in table.tail(3).to_dicts():
        kept = np.where(rater == int(row["rater"]), np.nan, x)
        without = rx.agreement(kept, subject, rater, ci=None)
        found = row["absolute_without"], row["consistency_without"]
        assert_allclose(found, [without.absolute.estimate, without.consistency.estimate], 1e-12)
