"""The plots draw the right numbers, and names stay text."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import rankicc_xp as rx
from tests.figures import assert_all_inside, axes, ticks
from tests.samples import allow_doubts

Figure = pytest.importorskip("matplotlib.figure").Figure

EPILEPSY, PASTES = rx.datasets.epilepsy(), rx.datasets.pastes()
TEN = EPILEPSY.filter(pl.col("patient") <= 10)
DATA_PLOTS = [rx.plot.ranks, rx.plot.influence]


def legend(ax):
    return ticks(ax.get_legend().get_texts())


def test_ranks_draws_each_distinct_value_at_its_percentile_with_area_for_ties():
    ax = axes()
    assert rx.plot.ranks("seizures", "patient", data=TEN, ax=ax) is ax
    frame = TEN.with_columns(percentile=100 * (stats.rankdata(TEN["seizures"]) - 0.5) / len(TEN))
    patients = [int(name) for name in ticks(ax.get_xticklabels())]
    dots = ax.collections[-1]
    ties = dots.get_sizes() / dots.get_sizes().min()
    drawn = {
        (patients[int(place) - 1], round(height, 9), round(count))
        for (place, height), count in zip(dots.get_offsets(), ties, strict=True)
    }
    cells = frame.group_by("patient", pl.col("percentile").round(9)).len()
    assert drawn == set(cells.rows())
    means = dict(frame.group_by("patient").agg(pl.col("percentile").mean()).rows())
    assert ax.lines[0].get_ydata() == pytest.approx([means[patient] for patient in patients])
    assert np.all(np.diff(ax.lines[0].get_ydata()) >= 0)


@pytest.mark.parametrize("size", [10, range(2, 30)], ids=str)
def test_the_chance_line_follows_the_means_only_without_clustering(size):
    def gap(rho):
        sim = rx.simulate.two_level(5000, size, rho=rho, rng=0)
        means, chance = rx.plot.ranks(sim.x, *sim.clusters, ax=axes()).lines
        return np.mean(np.abs(means.get_ydata() - chance.get_ydata()))

    assert gap(0) < 0.5
    assert gap(0.3) > 5


def test_the_chance_line_of_an_outer_level_allows_for_alike_children():
    rng = np.random.default_rng(0)
    child = np.repeat(np.arange(9000), rng.integers(2, 8, 9000))
    x = 2 * rng.normal(size=9000)[child] + rng.normal(size=len(child))
    means, chance = rx.plot.ranks(x, child // 3, child % 3, ax=axes()).lines
    assert np.mean(np.abs(means.get_ydata() - chance.get_ydata())) < 1


def test_inner_units_are_drawn_and_named_within_their_parent():
    ax = rx.plot.ranks("strength", "batch", "cask", data=PASTES.lazy(), level="cask", ax=axes())
    percentile = 100 * (pl.col("strength").rank() - 0.5) / len(PASTES)
    frame = PASTES.select(percentile, name=pl.concat_str("batch", "cask", separator="/"))
    means = dict(frame.group_by("name").mean().rows())
    names = ticks(ax.get_xticklabels())
    assert sorted(names) == sorted(means)
    assert ax.lines[0].get_ydata() == pytest.approx([means[name] for name in names])
    assert ax.get_title("left") == "Rank ICC of strength by cask: 0.910"


def test_shading_spreads_ties_over_their_percentiles_and_loses_nothing():
    sim = rx.simulate.ordinal(8000, 5, rho=0.5, n_categories=3, rng=0)
    shares = rx.plot.ranks(sim.x, *sim.clusters, ax=axes()).collections[0].get_array()
    np.testing.assert_allclose(shares.sum(axis=0), 1)
    np.testing.assert_allclose(shares.mean(axis=1), 1 / len(shares))
    assert shares[0, 0] > 10 * shares[0, -1]


@pytest.mark.parametrize("level", ["batch", 1])
def test_influences_give_the_standard_error(level):
    ax = rx.plot.influence("strength", "batch", "cask", data=PASTES, level=level, ax=axes())
    heights = ax.lines[1].get_ydata()
    errors = rx.rank_icc("strength", "batch", "cask", data=PASTES).standard_error
    assert np.sqrt(10 / 9 * np.sum(heights**2)) == pytest.approx(errors[int(level == 1)])
    assert sorted(ticks(ax.get_xticklabels())) == list("ABCDEFGHIJ")


@pytest.mark.parametrize("weights", ["obs", "clusters"])
def test_the_named_cluster_moves_the_estimate_by_about_its_influence(weights):
    frame = EPILEPSY.filter(pl.int_range(pl.len()) % 7 != 0).reverse()
    ax = rx.plot.influence("seizures", "patient", data=frame, weights=weights, ax=axes())
    name, height = legend(ax)[0].split()
    full, without = (
        rx.rank_icc("seizures", "patient", data=rows, weights=weights).estimate
        for rows in (frame, frame.filter(pl.col("patient") != int(name)))
    )
    assert float(height.strip("()")) == pytest.approx(full - without, rel=0.1)
    assert ax.get_title("left").endswith(f"{full:.3f}")


@pytest.mark.parametrize("plot", DATA_PLOTS)
def test_counts_lazy_frames_and_omitted_rows_give_the_same_picture(plot):
    def picture(data, **options):
        ax = plot("seizures", "patient", data=data, ax=axes(), **options)
        return ticks(ax.get_xticklabels()), np.concatenate([line.get_ydata() for line in ax.lines])

    gaps = pl.DataFrame({"patient": [None, 0, 3], "seizures": [4, None, None]})
    with_gaps = pl.concat([gaps, TEN], how="diagonal")
    names, heights = picture(TEN)
    for other_names, other_heights in (
        picture(TEN.group_by("patient", "seizures").len(), frequency="len"),
        picture(TEN.lazy()),
        picture(with_gaps, nan_policy="omit"),
        picture(with_gaps.to_pandas().iloc[::-1], nan_policy="omit"),
        picture(with_gaps.lazy(), nan_policy="omit"),
    ):
        assert other_names == names
        assert other_heights == pytest.approx(heights)


@pytest.mark.parametrize("make", [list, np.array, pd.Categorical, pl.Series, pa.array])
def test_clusters_keep_their_own_names(make):
    ax = rx.plot.ranks([5, 6, 1, 2, 3, 4], make(["007", "007", "7", "7", "a", "a"]), ax=axes())
    assert ticks(ax.get_xticklabels()) == ["7", "a", "007"]


def test_long_names_that_differ_in_the_middle_stay_apart():
    names = [f"Royal Infirmary of {town}, Ward of Medicine" for town in ("Ayr", "Bath", "Cork")]
    ax = rx.plot.ranks(range(6), np.repeat(names, 2), ax=axes())
    shown = ticks(ax.get_xticklabels())
    assert all(town in name for town, name in zip(("Ayr", "Bat", "Cor"), shown, strict=True))


def test_arrays_of_other_libraries_are_drawn():
    torch = pytest.importorskip("torch")
    x, cluster = (torch.tensor(TEN[name].to_list()) for name in ("seizures", "patient"))
    expected = rx.plot.influence("seizures", "patient", data=TEN, ax=axes())
    ax = rx.plot.influence(x, cluster, ax=axes())
    assert ticks(ax.get_xticklabels()) == ticks(expected.get_xticklabels())
    result = rx.bootstrap(x, cluster, n_resamples=50, rng=0)
    assert rx.plot.bootstrap(result, ax=axes()).patches[0].get_data().values.sum() == 50
    assert len(rx.plot.forest(result, ax=axes()).get_yticks()) == 1


def test_forest_has_a_row_for_each_group_outcome_and_level():
    frame = PASTES.with_columns(rounded=pl.col("strength") // 3)
    results = {
        name: rx.rank_icc(["strength", "rounded"], "batch", "cask", data=rows)
        for name, rows in (("all", frame), ("some", frame[:42]))
    }
    ax = rx.plot.forest(results, ax=axes())
    table = pl.concat(r.to_frame().with_columns(group=pl.lit(g)) for g, r in results.items())
    names = [", ".join(row) for row in table.select("group", "outcome", "level").rows()]
    assert ticks(ax.get_yticklabels()) == names
    bars, dots = ax.collections
    np.testing.assert_array_equal(dots.get_offsets()[:, 0], table["estimate"])
    np.testing.assert_array_equal(np.array(bars.get_segments())[..., 0], table["ci_low", "ci_high"])
    assert ax.get_xlabel() == "Rank ICC with 95% interval"


def test_forest_without_intervals_marks_what_is_undefined():
    with pytest.warns(rx.RankICCWarning, match="constant"):
        result = rx.fisher_icc([[1, 0], [1, 0], [2, 0], [2, 0]], [1, 1, 2, 2], ci=None)
    ax = rx.plot.forest(result, ax=axes())
    assert ticks(ax.texts) == ["1.000", "undefined"]
    assert ax.get_xlabel() == "Fisher's ICC"


def test_forest_fits_its_figures_on_axes_with_no_layout_engine():
    result = rx.rank_icc("strength", "batch", "cask", data=PASTES)
    assert_all_inside(rx.plot.forest(result, ax=Figure().subplots()))


def test_forest_sorts_many_outcomes():
    sim = rx.simulate.two_level(10, 3, rho=0.5, n_runs=2000, rng=0)
    result = rx.rank_icc(sim.x, *sim.clusters)
    ax = rx.plot.forest(result, ax=axes())
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), np.sort(result.estimate))
    assert legend(ax) == ["cluster (2,000 estimates)"]
    assert_all_inside(ax)


def test_forest_keeps_a_few_results_with_many_outcomes_apart():
    sims = {rho: rx.simulate.two_level(10, 3, rho=rho, n_runs=30, rng=0) for rho in (0.2, 0.8)}
    results = {rho: rx.rank_icc(sim.x, *sim.clusters) for rho, sim in sims.items()}
    ax = rx.plot.forest(results, ax=axes())
    assert legend(ax) == ["0.2, cluster (30 estimates)", "0.8, cluster (30 estimates)"]
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), np.sort(results[0.8].estimate))


def test_bootstrap_shows_the_chosen_outcome_and_level():
    frame = PASTES.with_columns(
        rounded=pl.col("strength") // 3, other=(pl.col("strength") % 1).round(1)
    )
    names = ["strength", "other", "rounded"]
    result = rx.bootstrap(names, "batch", "cask", data=frame, n_resamples=200, rng=0)
    ax = rx.plot.bootstrap(result, outcome="rounded", level="cask", ax=axes())
    counts, edges, _ = ax.patches[0].get_data()
    np.testing.assert_array_equal(
        counts, np.histogram(result.bootstrap_distribution[1, 2], edges)[0]
    )
    assert counts.sum() == 200
    expected = [field[1, 2] for field in (result.estimate, *result.confidence_interval)]
    assert [line.get_xdata()[0] for line in ax.lines] == expected


@allow_doubts
def test_bootstrap_counts_undefined_replicates_and_survives_identical_ones():
    with pytest.warns(rx.RankICCWarning, match="undefined"):
        result = rx.bootstrap([1, 1, 2, 2, 3, 3], [1, 1, 2, 2, 3, 3], n_resamples=100, rng=0)
    ax = rx.plot.bootstrap(result, ax=axes())
    assert ax.get_title("left").endswith(f"of which {result.n_undefined} undefined")
    assert ax.patches[0].get_data().values.sum() == 100 - result.n_undefined


@pytest.mark.parametrize("plot", DATA_PLOTS)
@pytest.mark.parametrize(("x", "cluster"), [([1, 1, 1, 1], [1, 1, 2, 2]), ([1, 2], [1, 2])])
def test_an_undefined_icc_is_said_to_be_so(plot, x, cluster):
    with pytest.warns(rx.RankICCWarning, match="NaN"):
        ax = plot(x, cluster, ax=axes())
    assert ax.get_title("left").endswith("undefined")
    assert_all_inside(ax)


@pytest.mark.parametrize("n_clusters", [10, 10_000])
def test_long_and_awkward_names_stay_text_and_fit(n_clusters):
    # As mathematics this would not parse, and the escape code has no glyph.
    awkward = "_$\\x$\x1b and a great many more words than any axis has room for"
    sim = rx.simulate.ordinal(n_clusters, 4, rho=0.5, n_categories=5, rng=0)
    data = {f"{awkward} y": sim.x, awkward: [f"{awkward} {label}" for label in sim.clusters[0]]}
    result = rx.bootstrap(*data, data=data, n_resamples=20, rng=0)
    many = dict.fromkeys((f"{awkward} {number}" for number in range(50)), result)
    for ax in (
        *(plot(*data, data=data, ax=axes()) for plot in DATA_PLOTS),
        rx.plot.bootstrap(result, ax=axes()),
        rx.plot.forest({awkward: result, "plain": result}, ax=axes()),
        rx.plot.forest(many, ax=axes()),
    ):
        assert_all_inside(ax)


def test_without_axes_each_plot_opens_its_own_figure():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    first, second = (plot("seizures", "patient", data=TEN) for plot in DATA_PLOTS)
    assert first.figure is not second.figure
    for ax in (first, second):
        assert plt.fignum_exists(ax.figure.number)
        plt.close(ax.figure)


def test_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match=r"rankicc-xp\[plot\]"):
        rx.plot.ranks("seizures", "patient", data=TEN)


def test_bad_input_is_explained():
    result = rx.rank_icc("seizures", "patient", data=TEN)
    with pytest.raises(ValueError, match="2 outcomes, but this plot shows one"):
        rx.plot.ranks(["seizures", "age"], "patient", data=TEN)
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        rx.plot.ranks([1, None], [1, 1])
    with pytest.raises(ValueError, match="nothing to plot"):
        rx.plot.ranks([None, None], [1, 1], nan_policy="omit")
    with pytest.raises(ValueError, match=r"level='keg' .* 'batch', 'cask'"):
        rx.plot.influence("strength", "batch", "cask", data=PASTES, level="keg")
    with pytest.raises(TypeError, match=r"what rankicc_xp\.bootstrap returned; got RankICCResult"):
        rx.plot.bootstrap(result)
    with pytest.raises(TypeError, match="got list"):
        rx.plot.forest([result])
    with pytest.raises(ValueError, match="empty mapping"):
        rx.plot.forest({})
    with pytest.raises(TypeError, match="ax must be one Matplotlib Axes"):
        rx.plot.forest(result, ax=Figure())
