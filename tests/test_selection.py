"""``result[key]``, and the coordinates of a `DataArray` in tables."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankicc_xp as rx
from tests.libraries import host

RNG = np.random.default_rng(0)
SITE, SUBJECT = np.arange(96) // 8, np.arange(96) // 2
X = RNG.normal(size=(48, 2, 3))[SUBJECT] + RNG.normal(size=(96, 2, 3))
FLAT, AGE = X.reshape(96, 6), RNG.normal(size=96)
CALLS = {
    "adjusted": lambda x: rx.rank_icc(x, SITE, SUBJECT, covariates=AGE),
    "bootstrap": lambda x: rx.bootstrap(x, SUBJECT, multiplicities=1 + np.eye(48)[:5]),
    "compare": lambda x: rx.compare(x, SITE, SUBJECT, by=SITE % 3, ci="wald"),
}


def labelled():
    import xarray as xr

    return xr.DataArray(
        X,
        dims=("scan", "level", "gene"),
        coords={
            "gene": ["TP53", "MYC", "KRAS"],
            "length": ("gene", [19.1, 7.5, 45.7]),
            "scan": AGE,
        },
        name="expression",
    )


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    "key", [1, (..., slice(1, None)), ([1, 0], [0, 2]), X[0] > 0, (1, -1)], ids=repr
)
def test_a_selection_is_the_result_of_those_outcomes(call, key):
    taken = call(X)[key]
    alone = call(X[(slice(None), *(key if isinstance(key, tuple) else [key]))])
    for ours, theirs in [
        (taken, alone),
        *[(r.groups, alone.groups) for r in [taken] if hasattr(r, "groups")],
    ]:
        for name in {*ours._tabulated, "coefficients", "residuals", "bootstrap_distribution"}:
            if (expected := getattr(theirs, name, None)) is not None:
                assert np.shape(getattr(ours, name)) == np.shape(expected)
                assert_allclose(getattr(ours, name), expected, atol=1e-7)
        assert set(ours.to_frame()["outcome"]) <= set(
            (call(X) if ours is taken else call(X).groups).to_frame()["outcome"]
        )


def test_a_mask_on_the_device_selects_there(lib):
    result = rx.rank_icc(lib(FLAT), lib(SUBJECT), ci=None)
    mask = result.estimate > 0.45
    assert type(result[mask].estimate) is type(result.estimate)
    assert 0 < host(mask).sum() < 6
    assert_array_equal(host(result[mask].estimate), host(result.estimate)[host(mask)])
    assert result[mask].to_frame()["outcome"].to_list() == list(map(str, *host(mask).nonzero()))


def test_names_and_series_select_and_names_stay():
    data = pl.DataFrame(FLAT, schema=list("abcdef"))
    test = rx.permutation_test(data, SUBJECT, n_resamples=9, rng=0)
    assert test["c"].statistic == test.statistic[2]
    assert_array_equal(test[["e", "a"]]["e"].null_distribution, test.null_distribution[4])
    frame = test.to_frame()
    chosen = frame["statistic"] > 0.45
    for key in (chosen, chosen.to_pandas(), frame["outcome"].filter(chosen)):
        assert test[key].to_frame().equals(frame.filter(chosen))


def test_a_comparison_of_one_pair_takes_a_mask_of_its_pvalues():
    result = rx.compare(pl.DataFrame(FLAT, schema=list("abcdef")), SUBJECT, by=SITE % 2, ci=None)
    best = result[result.pvalue == result.pvalue.min()]
    name = "abcdef"[result.pvalue.argmin()]
    assert best.groups.to_frame()["outcome"].to_list() == [f"{name}: 0", f"{name}: 1"]
    assert str(best) == str(result[[name]])


def test_the_results_of_two_variables_are_selected_too():
    for call in (
        lambda x: rx.spearman(x, X[:, 0, 0] + AGE, SUBJECT, ci=None),
        lambda x: rx.rank_sum_test(x, SUBJECT, by=SITE % 2),
    ):
        frame, taken = (
            result.to_frame()
            for result in (call(labelled()[:, 0]), call(labelled()[:, 0])[["MYC"]])
        )
        assert taken.height > 1
        assert taken.equals(frame.filter(gene="MYC"))


def test_an_empty_selection_is_an_empty_table():
    result = rx.rank_icc(labelled(), SUBJECT, ci="auto")
    for empty in (result[result.estimate > 1], result[[]]):
        assert empty.to_frame().height == 0
        assert len(str(empty).splitlines()) == 2


@pytest.mark.parametrize(
    ("key", "error", "message"),
    [
        (6, IndexError, "out of bounds"),
        (np.ones((2, 6), bool), IndexError, "from one level"),
        (0.5, IndexError, "integer"),
        ("7", KeyError, "No outcome is called '7'"),
        (("0", "1"), IndexError, "as a list"),
    ],
)
def test_a_bad_key_is_refused(key, error, message):
    with pytest.raises(error, match=message):
        rx.rank_icc(FLAT, SITE, SUBJECT)[key]


def test_results_without_outcomes_or_with_one_name_twice_refuse():
    for result in (rx.rank_icc(AGE, SITE), rx.compare(FLAT, SITE), rx.agreement(FLAT)):
        with pytest.raises(TypeError, match="no axis of outcomes"):
            result[0]
    with pytest.raises(KeyError, match="2 outcomes are called '1'"):
        rx.rank_icc(FLAT, SITE)[[1, 1]]["1"]
    with pytest.raises(TypeError, match="not iterable"):
        list(rx.rank_icc(FLAT, SITE))


def test_coordinates_name_the_outcomes_wherever_the_rows_lie():
    result = rx.rank_icc(labelled().transpose("level", "scan", "gene"), SITE, SUBJECT, axis=1)
    frame = pickle.loads(pickle.dumps(result)).to_frame()
    assert frame.columns[:5] == ["outcome", "level_coordinate", "gene", "length", "level"]
    expected = rx.rank_icc(X[:, 1, 1], SITE, SUBJECT).estimate[1]
    assert frame.row(9)[:6] == ("1,MYC", 1, "MYC", 7.5, "level2", pytest.approx(expected))
    assert result["1,MYC"].to_frame().equals(frame[8:10])
    assert result[:, [2, 0]][1].to_frame().equals(frame[[10, 11, 6, 7]])


def test_stacked_dimensions_dates_and_comparisons_keep_their_coordinates():
    days = pd.date_range("2024-03-01", periods=2).as_unit("ns")
    stacked = labelled().rename(level="day").assign_coords(day=days).stack(feature=["gene", "day"])
    frame = rx.compare(stacked, SUBJECT, by=SITE % 3, ci=None).to_frame("pandas")
    assert frame["gene"].tolist() == np.repeat(labelled().gene.values, 6).tolist()
    assert frame["day"].tolist() == 3 * days.repeat(3).tolist()
    assert rx.compare(labelled()[:, 0], SUBJECT, ci=None).names == ("TP53", "MYC", "KRAS")
