"""Every form of the same ratings gives one result, and a faulty form a clear error."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from tests.reference import load

CELLS = load("raters/wine").to_numpy()[:, :4].astype(float)
CELLS[2, 1] = np.nan
GRADES = ["none", "faint", "clear", "strong", "harsh"]
LISTS = {
    f"r{rater}": [None if np.isnan(cell) else int(cell) for cell in column]
    for rater, column in enumerate(CELLS.T)
}
SUBJECT, RATER = (index.ravel() for index in np.indices(CELLS.shape))
LONG = pl.DataFrame(
    {"x": CELLS.ravel(), "wine": [f"w{i}" for i in SUBJECT], "judge": [f"j{i}" for i in RATER]}
).sample(fraction=1, shuffle=True, seed=1)
NAMES = ("x", "wine", "judge")


def each_cell(convert):
    return {name: [cell and convert(cell) for cell in cells] for name, cells in LISTS.items()}


WORDS = each_cell(lambda cell: GRADES[cell - 1])
DATES = each_cell(lambda cell: datetime.date(2020, cell, 1))
ORDERED = pd.DataFrame(WORDS).astype(pd.CategoricalDtype(GRADES, ordered=True))


def duckdb_long():
    return pytest.importorskip("duckdb").from_arrow(LONG.to_arrow())


FORMS = {
    "rows": lambda: rx.agreement([list(row) for row in zip(*LISTS.values(), strict=True)]),
    "masked": lambda: rx.agreement(np.ma.masked_invalid(CELLS)),
    "mapping": lambda: rx.agreement(LISTS),
    "pandas": lambda: rx.agreement(pd.DataFrame(LISTS)),
    "numbered columns": lambda: rx.agreement(pd.DataFrame(CELLS)),
    "nullable": lambda: rx.agreement(pd.DataFrame(LISTS, dtype="Int8")),
    "polars": lambda: rx.agreement(pl.DataFrame(LISTS)),
    "arrow": lambda: rx.agreement(pa.table(LISTS)),
    "named": lambda: rx.agreement(list(LISTS), data=LISTS | {"wine": list("abcdefgh")}),
    "ordered": lambda: rx.agreement(ORDERED),
    "ordered, with an idle rater": lambda: rx.agreement(ORDERED.assign(idle=np.nan)),
    "enum": lambda: rx.agreement(pl.DataFrame(WORDS).cast(pl.Enum(GRADES))),
    "arrow dictionary": lambda: rx.agreement(pa.table(ORDERED)),
    "dates in lists": lambda: rx.agreement(DATES),
    "dates as objects": lambda: rx.agreement(pd.DataFrame(DATES)),
    "huge integers": lambda: rx.agreement(each_cell(lambda cell: 10**30 + cell)),
    "lazy table": lambda: rx.agreement(pl.LazyFrame(LISTS)),
    "long arrays": lambda: rx.agreement(CELLS.ravel(), SUBJECT, RATER),
    "long": lambda: rx.agreement(*NAMES, data=LONG),
    "long series": lambda: rx.agreement(*(LONG.to_pandas()[name] for name in NAMES)),
    "long and lazy": lambda: rx.agreement(*NAMES, data=LONG.lazy()),
    "long in DuckDB": lambda: rx.agreement(*NAMES, data=duckdb_long()),
    "long, with a blank row": lambda: rx.agreement(*NAMES, data=pl.concat([LONG, LONG.clear(1)])),
}


def assert_same(result, expected):
    assert repr(result) == repr(expected)
    frames = (one.to_frame("polars").select(pl.col(pl.Float64)) for one in (result, expected))
    assert_allclose(*frames, atol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same(form):
    assert_same(FORMS[form](), rx.agreement(CELLS))


def test_the_frame_is_of_the_callers_library():
    assert isinstance(FORMS["pandas"]().to_frame(), pd.DataFrame)
    assert isinstance(FORMS["long series"]().to_frame(), pd.DataFrame)
    assert isinstance(FORMS["arrow"]().to_frame(), pa.Table)


def test_equal_rows_of_a_lazy_table_stay_apart():
    twice = pl.concat([pl.DataFrame(LISTS)] * 2)
    assert_same(rx.agreement(twice.lazy()), rx.agreement(twice))


def test_a_subject_with_one_rating_is_left_out_with_its_rater():
    padded = np.pad(CELLS, (0, 2), constant_values=np.nan)
    padded[-1, -1] = 3
    result, expected = rx.agreement(padded), rx.agreement(CELLS)
    lines = repr(result).splitlines()
    lines.remove("Left out 1 subject with a single rating.")
    assert lines == repr(expected).splitlines()
    assert_allclose(result.to_frame("polars")["estimate"], expected.to_frame("polars")["estimate"])


@pytest.mark.parametrize("name", ["id", "Subject", "patient_id", "caseID", "Unnamed: 0"])
def test_a_column_of_labels_among_the_raters_is_warned_of(name):
    with pytest.warns(rx.RankICCWarning, match="looks like the subjects' labels"):
        rx.agreement(LISTS | {name: range(8)}, ci=None)


def test_long_data_given_as_a_table_are_warned_of():
    with pytest.warns(rx.RankICCWarning, match="a row for each rating"):
        rx.agreement({"subject": SUBJECT, "rater": RATER, "score": CELLS.ravel()}, ci=None)


def test_a_patient_may_be_a_rater():
    assert (
        rx.agreement({"patient": [0.3, 0.1, 0.7], "doctor": [0.2, 0.4, 0.5]}, ci=None).n_raters == 2
    )


def test_a_rater_who_ranks_the_subjects_in_order_is_no_label():
    assert rx.agreement(LISTS | {"David": range(8)}, ci=None).n_raters == 5


OTHER_ORDER = ORDERED.assign(r2=ORDERED["r2"].cat.reorder_categories(GRADES[::-1]))
FEWER_GRADES = pd.DataFrame({name: ORDERED[name].cat.remove_unused_categories() for name in LISTS})
UNITS = {"a": np.array([1, 2, 3], "M8[D]"), "b": np.array([1, 2, 3], "M8[s]")}


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ([CELLS[:, 0]], {}, ValueError, r"x has shape \(8,\). Pass a table"),
        ([CELLS[:, :1]], {}, ValueError, "two or more raters"),
        ([CELLS[None]], {}, ValueError, r"x has shape \(1, 8, 4\)"),
        ([{"a": [1, 2]}], {}, ValueError, "x has 1 column"),
        ([{"a": [1, 2], "b": [1]}], {}, ValueError, "Lengths differ"),
        ([CELLS[:1]], {}, ValueError, "at least two subjects"),
        ([CELLS[:0]], {}, ValueError, "at least two subjects"),
        ([CELLS * np.nan], {}, ValueError, "the data have 0"),
        ([CELLS.ravel() * np.nan, SUBJECT, RATER], {}, ValueError, "the data have 0"),
        ([ORDERED.where(ORDERED.isna())], {}, ValueError, "the data have 0"),
        ([WORDS], {}, TypeError, "column 'r0'.* no order to rank by"),
        ([OTHER_ORDER], {}, TypeError, "'r0' and 'r2' of x differ"),
        ([FEWER_GRADES], {}, TypeError, "same categories in the same order"),
        ([pa.table(OTHER_ORDER)], {}, ValueError, "different categories"),
        ([ORDERED.assign(r3=1)], {}, TypeError, "'r0' and 'r3' of x differ"),
        ([UNITS], {}, TypeError, "differ in their type"),
        (["x"], {}, TypeError, "no data="),
        (["x"], {"data": LONG}, TypeError, "a list of the raters' columns"),
        (["x"], {"rater": "judge", "data": LONG}, TypeError, "rater needs subject"),
        (["x", "wine", "judg"], {"data": LONG}, ValueError, "rater='judg' .* mean 'judge'"),
        (["x", "wine", RATER], {"data": LONG.lazy()}, TypeError, "rater must name a column"),
        (["x", "wine", "wine"], {"data": LONG}, ValueError, "more than once"),
        (NAMES, {"data": pl.concat([LONG, LONG[:1]])}, ValueError, "Rater 'j.' rated subject 'w.'"),
        (NAMES, {"data": pl.concat([LONG, LONG]).lazy()}, ValueError, "31 such pair"),
        ([CELLS[None], SUBJECT, RATER], {}, ValueError, "one or more columns"),
        ([[1, 2, 3], [0, 0, None], [0, 1, 0]], {}, ValueError, "subject is missing .* 1 rating"),
        ([[1, 2, 3], [0, 0, 1], [0, 1]], {}, ValueError, "Lengths differ: rater"),
        ([CELLS], {"ci": "bca"}, ValueError, "ci='bca' is a bootstrap's"),
        ([CELLS], {"confidence_level": 95}, ValueError, "pass 0.95"),
    ],
)
def test_bad_input_is_explained(arguments, options, error, message):
    with pytest.raises(error, match=message):
        rx.agreement(*arguments, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda: rx.rank_icc(CELLS),
        lambda: rx.rank_icc(CELLS.tolist()),
        lambda: rx.rank_icc(pd.DataFrame(LISTS)),
        lambda: rx.rank_icc(list(LISTS), data=LISTS),
        lambda: rx.rank_icc(CELLS, SUBJECT),
    ],
)
def test_a_table_of_raters_given_to_rank_icc_is_pointed_to_agreement(call):
    with pytest.raises((TypeError, ValueError), match=r"call agreement\(table\)"):
        call()


@pytest.mark.parametrize("arguments", [[CELLS[:, 0]], [[1, 2, 3]], ["x"], [CELLS, [1, 2]]])
def test_other_mistakes_are_not(arguments):
    with pytest.raises((TypeError, ValueError), match=r"No grouping|Lengths differ") as error:
        rx.rank_icc(*arguments)
    assert "agreement" not in str(error.value)
