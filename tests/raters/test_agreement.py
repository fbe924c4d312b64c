"""The six coefficients against other software, and their intervals."""

import dataclasses
import itertools
import pickle

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankicc_xp as rx
from benchmarks.speed.agreement import draw_crowd
from benchmarks.studies.rater_coverage import Design, draw_table
from tests.reference import ROOT, load

NAMES = ["absolute", "consistency", "absolute_mean", "consistency_mean", "alpha", "kendall_w"]
WINE = load("raters/wine").to_numpy()


def table(n=40, k=4, grades=None, missing=0.0):
    design = Design(n, k, 0.6, grades and (1 / grades,) * grades)
    rng = np.random.default_rng(n + k)
    cells = draw_table(design, rng).astype(float)
    cells[:, 2:][rng.random((n, k - 2)) < missing] = np.nan
    return cells


def numbers(result):
    return result.to_frame("polars").select(pl.col(pl.Float64))


@pytest.mark.parametrize("name", ["wine", "sleepstudy"])
def test_the_reference_results(name):
    cells = load(f"raters/{name}")
    folder = ROOT / "tests/data" if name == "wine" else ROOT.parent / "shared/data"
    rows = pl.read_csv(folder / "raters/reference.csv").filter(data=name)
    expected = dict(rows.select("stat", "value").iter_rows())
    result = rx.agreement(cells)
    assert result.absolute.estimate == pytest.approx(expected["rankICC_obs"], abs=1e-10)
    assert result.kendall_w.estimate == pytest.approx(expected["kendall_W_tiecorrected"], abs=1e-10)
    if name == "sleepstudy":  # It has no ties.
        assert result.consistency.estimate == pytest.approx(expected["mean_spearman"], abs=1e-10)

    # The manual's formula that turns Fisher's ICC into ICC(1,1).
    n, k = cells.shape
    g = rx.fisher_icc(cells.to_numpy().ravel(), np.repeat(np.arange(n), k), ci=None).estimate
    f = n / (n - 1) * (1 + (k - 1) * g) / (1 - g)
    assert (f - 1) / (f + k - 1) == pytest.approx(expected["ICC1"], abs=1e-10)


@pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")
@pytest.mark.parametrize("grades", [None, 2, 5])
@pytest.mark.parametrize("missing", [0, 0.5])
def test_alpha_is_krippendorffs(grades, missing):
    krippendorff = pytest.importorskip("krippendorff")
    cells = table(grades=grades)
    cells[np.random.default_rng(0).random(cells.shape) < missing] = np.nan
    expected = krippendorff.alpha(cells.T, level_of_measurement="ordinal")
    assert rx.agreement(cells, ci=None).alpha.estimate == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("grades", [None, 2, 5])
def test_kendalls_w_is_friedmans_statistic(grades):
    cells = table(grades=grades)
    n, k = cells.shape
    expected = stats.friedmanchisquare(*cells).statistic / (k * (n - 1))
    assert rx.agreement(cells, ci=None).kendall_w.estimate == pytest.approx(expected, abs=1e-12)


def test_untied_consistency_is_the_mean_spearman_and_its_mean_is_cronbachs_alpha_of_ranks():
    result, ranks = rx.agreement(cells := table(), ci=None), stats.rankdata(table(), axis=0)
    pairs = [stats.spearmanr(a, b).statistic for a, b in itertools.combinations(cells.T, 2)]
    assert result.consistency.estimate == pytest.approx(np.mean(pairs), abs=1e-12)
    cronbach = 4 / 3 * (1 - ranks.var(axis=0).sum() / ranks.sum(axis=1).var())
    assert result.consistency_mean.estimate == pytest.approx(cronbach, abs=1e-12)


@pytest.mark.parametrize("ci", ["jackknife", "wald", "fisher"])
def test_an_incomplete_table_gives_the_rank_iccs_and_carries_their_intervals(ci):
    cells = table(120, missing=0.3)
    subject, rater = np.nonzero(~np.isnan(cells))
    options = {"ci": ci, "confidence_level": 0.9}
    result = rx.agreement(cells, **options)
    k = stats.hmean(np.bincount(subject))
    assert (result.n_subjects, result.n_raters, result.n_ratings) == (120, 4, len(subject))
    assert result.ratings_per_subject == pytest.approx(k)
    for name, strata in (("absolute", None), ("consistency", rater)):
        icc = rx.rank_icc(cells[subject, rater], subject, strata=strata, **options)
        g = np.array([icc.estimate, *icc.confidence_interval])
        one, mean = getattr(result, name), getattr(result, f"{name}_mean")
        assert_allclose([one.estimate, *one.confidence_interval], g, atol=1e-12)
        assert_allclose([mean.estimate, *mean.confidence_interval], k * g / (1 + (k - 1) * g))
        assert one.standard_error == pytest.approx(icc.standard_error)
        assert mean.standard_error == pytest.approx(
            icc.standard_error * k / (1 + (k - 1) * g[0]) ** 2
        )
    assert np.isnan([result.kendall_w.estimate, *result.kendall_w.confidence_interval]).all()
    assert "needs a complete table" in repr(result)


def test_an_offset_lowers_absolute_alone_and_the_table_says_why():
    cells = table(k=2) + np.array([0.3, -0.3])
    same, offset = rx.agreement(cells), rx.agreement(cells + np.array([0, 3]))
    assert offset.consistency == same.consistency
    assert offset.absolute.estimate < 0 < 0.4 < same.absolute.estimate
    assert "use the scale differently" in repr(offset)
    assert "use the scale differently" not in repr(same)


@pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")
@pytest.mark.parametrize("ci", ["jackknife", "wald"])
def test_limits_stay_in_order_and_in_range_when_raters_disagree(ci):
    result = rx.agreement([[1, 5, 3], [2, 4, 4], [3, 3, 1], [4, 2, 2], [5, 1, 5]], ci=ci)
    for row in (getattr(result, name) for name in NAMES):
        assert row.confidence_interval.low <= row.estimate <= row.confidence_interval.high <= 1
    assert result.kendall_w.confidence_interval.low >= 0
    opposed = rx.agreement([[1, 4], [2, 3], [3, 2], [4, 1]], ci=ci)
    assert (opposed.kendall_w.estimate, opposed.consistency_mean.estimate) == (0, -np.inf)


def test_constant_ratings_are_explained():
    with pytest.warns(rx.RankICCWarning, match="No rater gave two different ratings"):
        result = rx.agreement([[1, 2]] * 30, ci=None)
    assert result.absolute.estimate == pytest.approx(-1)
    assert np.isnan([result.consistency.estimate, result.kendall_w.estimate]).all()
    with pytest.warns(rx.RankICCWarning) as caught:
        assert np.isnan(rx.agreement([[1, 1]] * 30).alpha.confidence_interval).all()
    assert "All the ratings are the same" in str(caught[0].message)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_crowd_of_few_ratings_each_is_warned_of_by_how_much_it_loses():
    # As a dense table, this would take 16 GB.
    with pytest.warns(rx.RankICCWarning, match=r"too few ratings for consistency.* 12% too low"):
        result = rx.agreement(*draw_crowd(100_000, 20_000, 3), ci=None)
    assert result.consistency.estimate / result.absolute.estimate == pytest.approx(0.88, abs=0.01)


def test_a_crowd_of_many_ratings_each_gets_only_a_note():
    assert "about 2% off consistency" in repr(rx.agreement(*draw_crowd(10_000, 300, 3), ci=None))
    assert "off consistency" not in repr(rx.agreement(WINE))


def test_every_library_gives_the_same(lib):
    cells = table(30, 3, grades=5, missing=0.1)
    ci = None if lib.name == "jax" else "jackknife"  # which is slow to compile
    result = rx.agreement(lib(cells), ci=ci)
    icc = rx.rank_icc(lib(cells[:, 0]), lib(np.arange(30) // 2), ci=None).estimate
    for field in (result.alpha.estimate, *(result.kendall_w.confidence_interval or ())):
        assert (type(field), field.dtype, field.shape) == (type(icc), icc.dtype, ())
    lib.assert_close(numbers(result).to_numpy(), numbers(rx.agreement(cells, ci=ci)).to_numpy())


def test_the_backend_is_chosen_by_name():
    pytest.importorskip("jax")
    with pytest.raises(ValueError, match="not available to JAX"):
        rx.agreement(WINE, backend="jax", device="nowhere")


def test_the_result_prints_what_each_row_means_and_is_immutable():
    result = rx.agreement(WINE)
    title, _, *lines = repr(result).splitlines()
    rows, notes = lines[:6], lines[6:]
    assert title == "Rank agreement of 9 raters on 8 subjects (72 ratings)"
    assert [row.split()[0] for row in rows] == NAMES == result.to_frame()["coefficient"].to_list()
    assert rows[4].endswith("Krippendorff's ordinal alpha")
    assert notes[0] == "Intervals: 95%, jackknife."
    assert notes[1].startswith("Raters: fixed")
    assert "<td>0.5113</td>" in result._repr_html_()
    for part, field in ((result, "alpha"), (result.alpha, "estimate")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(part, field, 0)


def test_without_an_interval_there_are_only_estimates():
    result = rx.agreement(WINE, ci=None)
    assert result.alpha.confidence_interval is result.alpha.standard_error is None
    assert "ci_low" not in [*result.to_frame().columns, *repr(result).split()]


def test_a_result_stored_by_0_2_0_opens_whole():
    fresh = rx.agreement(WINE, ci="jackknife")
    result = pickle.loads((ROOT / "tests/data/agreement-v2.pickle").read_bytes())
    assert repr(fresh).startswith(repr(result))
    assert_allclose(numbers(result), numbers(fresh).drop("exact_agreement"), atol=1e-12)
    assert vars(result).keys() == vars(fresh).keys()
    assert (result.raters, result.exact_agreement, result.random_raters) == (None, None, False)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
