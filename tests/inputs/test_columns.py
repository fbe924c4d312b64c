"""Names, shapes and alignment of the arguments."""

from decimal import Decimal

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tests.inputs.reading import dense_ranks, read

COLUMNS = {
    "score": [1.5, 0.5, 2.5],
    "stamp": [2**60 + 1, 2**60, 2**60 + 2],
    "count": [3, 1, 2],
    "school": ["b", "a", "b"],
}
FRAMES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.table, None: dict}
X, LABELS = np.arange(3.0), np.array([0, 0, 1])


@pytest.fixture(params=FRAMES)
def make(request):
    return FRAMES[request.param]


@pytest.mark.parametrize("library", FRAMES)
def test_names_are_looked_up_and_remembered(library):
    data = FRAMES[library](COLUMNS)
    columns = read("score", "school", LABELS, data=data, weights="score", frequency="count")
    assert columns.outcome.values.tolist() == COLUMNS["score"]
    assert dense_ranks(columns.labels[0]) == [1, 0, 1]
    assert columns.amounts("weights").tolist() == COLUMNS["score"]
    assert columns.amounts("frequency").tolist() == COLUMNS["count"]
    assert columns.outcome_names == ("score",)
    assert columns.names["clusters"] == ("school", None)
    assert columns.frame_library == library


@pytest.mark.parametrize(
    "data",
    [
        pa.record_batch(COLUMNS),
        nw.from_native(pl.DataFrame(COLUMNS)),
        pd.DataFrame(COLUMNS).to_records(),
    ],
)
def test_record_batches_narwhals_frames_and_record_arrays_are_data(data):
    assert read("score", "school", data=data).outcome.values.tolist() == COLUMNS["score"]


def test_numbered_pandas_columns_are_named_by_number():
    columns = read(1, 0, data=pd.DataFrame(np.column_stack([LABELS, X])))
    assert columns.outcome.values.tolist() == X.tolist()
    assert columns.names["clusters"] == ("0",)


@pytest.mark.parametrize(("series", "library"), [(pd.Series, "pandas"), (pl.Series, "polars")])
def test_series_bring_their_names(series, library):
    columns = read(series(name="score", **{"data" if library == "pandas" else "values": X}), LABELS)
    assert (columns.outcome_names, columns.frame_library) == (("score",), library)
    unnamed = read(series(X), series(LABELS))
    assert (unnamed.outcome_names, unnamed.names["clusters"]) == (None, (None,))


@pytest.mark.parametrize("names", [["score"], ["stamp", "count"], ["stamp", "score", "count"]])
def test_a_list_of_names_is_a_batch_with_every_column_in_exact_order(make, names):
    columns = read(names, "school", data=make(COLUMNS))
    assert columns.outcome.values.shape == (3, len(names))
    assert columns.outcome_names == tuple(names)
    for position, name in enumerate(names):
        assert (
            dense_ranks(columns.outcome, position) == np.argsort(np.argsort(COLUMNS[name])).tolist()
        )
    assert columns.has_scale == (len(names) < 3)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_a_whole_frame_is_a_batch_with_each_column_missing_by_itself(library):
    table = pa.table({"a": [2**60 + 1, None, 2**60], "b": [None, 2, 1]})
    frames = {"pandas": table.to_pandas(types_mapper=pd.ArrowDtype), "polars": pl.DataFrame(table)}
    columns = read(frames.get(library, table), LABELS)
    assert dense_ranks(columns.outcome, 0) == [1, None, 0]
    assert dense_ranks(columns.outcome, 1) == [None, 1, 0]
    assert (columns.outcome_names, columns.frame_library) == (("a", "b"), library)


def test_signed_and_unsigned_outcomes_stack_without_rounding():
    data = {"a": np.array([2**64 - 1, 2**64 - 2], dtype=np.uint64), "b": np.array([-1, 1])}
    outcome = read(["a", "b"], [0, 0], data=data).outcome
    assert (dense_ranks(outcome, 0), dense_ranks(outcome, 1)) == ([1, 0], [0, 1])


@pytest.mark.parametrize("listing", [pd.Index, np.array, tuple])
def test_an_index_or_array_of_names_selects_outcomes(listing):
    names = listing(["score", "stamp"])
    assert read(names, "school", data=COLUMNS).outcome_names == ("score", "stamp")


def test_text_values_beside_data_are_not_taken_for_names():
    with pytest.raises(TypeError, match="x holds text"):
        read(["low", "high", "low"], "school", data=COLUMNS)


def test_columns_named_true_and_false_are_not_a_mask_of_rows():
    frame = pd.DataFrame({False: [1, 2], True: [3, 4]})
    assert read(frame, [0, 0]).outcome.values.tolist() == [[1, 3], [2, 4]]


def test_the_column_at_fault_is_named(make):
    with pytest.raises(TypeError, match=r"x \(column 'school'\) holds text"):
        read(["score", "school"], "count", data=make(COLUMNS))


@pytest.mark.parametrize("argument", ["weights", "frequency"])
@pytest.mark.parametrize("column", [list, pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize("number", [int, Decimal])
def test_missing_amounts_become_nan(argument, column, number):
    columns = read(X, LABELS, **{argument: column([number(2), None, number(30)])})
    np.testing.assert_array_equal(columns.amounts(argument), [2, np.nan, 30])


@pytest.mark.parametrize(
    "amounts",
    [
        ["1", "2", "3"],
        np.arange(3).astype("m8[s]"),
        pd.Categorical([1, 2, 3], ordered=True),
        pl.Series([1, 2, 3]).cast(pl.Date),
    ],
)
def test_amounts_must_be_numbers(amounts):
    with pytest.raises(TypeError, match=r"weights holds .* Pass real numbers"):
        read(X, LABELS, weights=amounts)


def test_a_name_that_is_both_weighting_and_column_is_refused():
    with pytest.raises(ValueError, match="both a weighting and a column"):
        read("score", "school", data=COLUMNS | {"ess": X}, weights="ess")


@pytest.mark.parametrize(("name", "grouping"), [("obs", "school"), ("level2", "level2")])
def test_the_default_or_a_groupings_name_means_the_weighting(name, grouping):
    assert read("score", grouping, data=COLUMNS | {name: X}, weights=name).weighting == name


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("Score ", "school"), {}, "x='Score ' is not a column of data. Did you mean 'score'"),
        (("score", "shcool"), {}, r"clusters\[0\]='shcool' .* Did you mean 'school'"),
        ((["score", "zzz"], "school"), {}, "Its columns are 'score', 'stamp', 'count', 'school'"),
        (("score", "school"), {"weights": "cluster"}, "The weightings are 'obs', 'clusters'"),
        (("score", "school"), {"frequency": "counts"}, "frequency='counts' .* 'count'"),
        ((["score", "score"], "school"), {}, "names the column 'score' 2 times"),
        (("score", "school", "school"), {}, "names the column 'school' twice"),
        ((["score"], "school"), {"axis": 1}, "rows are the observations"),
    ],
)
def test_faulty_names_are_explained(make, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        read(*arguments, data=make(COLUMNS), **options)


@pytest.mark.parametrize(
    "data",
    [pd.DataFrame([[1, 2, 3, 4]], columns=list("aabc")), pa.table([[1]] * 4, names=list("aabc"))],
)
def test_a_repeated_column_name_matters_only_when_used(data):
    assert read("b", "c", data=data).outcome_names == ("b",)
    with pytest.raises(ValueError, match="2 columns are named 'a'"):
        read("a", "c", data=data)
    with pytest.raises(ValueError, match="2 columns are named 'a'"):
        read(data, [0])


def test_a_name_in_the_pandas_index_is_pointed_out():
    with pytest.raises(ValueError, match="reset_index"):
        read("score", "school", data=pd.DataFrame(COLUMNS).set_index("school"))


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((X,), {}, TypeError, "No grouping"),
        ((X, [1, 2]), {}, ValueError, r"clusters\[0\] has 2 entries, but x has 3"),
        ((X, LABELS), {"weights": [1]}, ValueError, "weights has 1 entries"),
        ((X, LABELS), {"frequency": np.ones((3, 1))}, ValueError, "frequency must be one-dim"),
        ((X, LABELS), {"weights": 2.0}, ValueError, "weights is the single value 2.0"),
        ((X, LABELS), {"weights": None}, TypeError, "weights must be an array.*NoneType"),
        ((np.ones((5, 3)), LABELS), {}, ValueError, "or pass axis=1"),
        (([], []), {}, ValueError, "x is empty"),
        ((np.ones((3, 0)), LABELS), {}, ValueError, "x is empty"),
        ((pd.DataFrame(), []), {}, ValueError, "x is empty"),
        (("a", "a"), {"data": pl.DataFrame({"a": []})}, ValueError, "x is empty"),
        ((1.5, LABELS), {}, ValueError, "x is the single value 1.5"),
        ((np.array(1.5), LABELS), {}, ValueError, "x is the single value"),
        ((set(X), LABELS), {}, TypeError, "x must be an array.*got set"),
        ((iter(X), LABELS), {}, TypeError, "x must be an array"),
        ((X, LABELS), {"axis": 1}, ValueError, "axis=1 is out of range"),
        ((X, LABELS), {"axis": None}, TypeError, "axis must be an integer"),
        ((X, np.ones((3, 2))), {}, ValueError, "each grouping as its own argument"),
        ((X, [LABELS, LABELS]), {}, ValueError, "each grouping as its own argument"),
        ((X, pl.DataFrame(COLUMNS)), {}, ValueError, "each grouping as its own argument"),
        ((X, pd.MultiIndex.from_arrays([X, X])), {}, ValueError, "get_level_values"),
        (("score", ["school", "count"]), {"data": COLUMNS}, TypeError, "x, 'school', 'count'"),
        (("score", "school"), {}, TypeError, "x='score' .* no data="),
        ((["score", "count"], "school"), {}, TypeError, "no data="),
        ((X, "school"), {}, TypeError, r"clusters\[0\]='school' .* no data="),
        ((X, LABELS), {"frequency": "n"}, TypeError, "frequency='n' .* no data="),
        (("a", "b"), {"data": "file.csv"}, TypeError, "data must be a data frame.*got str"),
        ((["a", "b"], [0]), {"data": {"a": [1], "b": [1, 2]}}, ValueError, "Lengths differ"),
    ],
)
def test_malformed_arguments_are_explained(arguments, options, error, message):
    with pytest.raises(error, match=message):
        read(*arguments, **options)


def test_a_negative_axis_counts_from_the_end():
    assert read(np.ones((2, 3, 4)), LABELS, axis=-2).axis == 1


FRAME = pd.DataFrame(COLUMNS)
REVERSED = FRAME["count"][::-1]


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ((FRAME["score"], REVERSED), {}),
        ((FRAME[["score"]], REVERSED), {}),
        ((FRAME[["score", "count"]], REVERSED), {}),
        ((X, FRAME["school"]), {"weights": REVERSED}),
        (("score", "school"), {"data": FRAME, "frequency": REVERSED}),
        (("a", "b"), {"data": {"a": FRAME["score"], "b": REVERSED}}),
    ],
)
def test_pandas_indexes_that_disagree_are_refused(arguments, options):
    with pytest.raises(ValueError, match="different pandas indexes"):
        read(*arguments, **options)


def test_equal_pandas_indexes_need_not_be_sorted_or_unique():
    x, labels = (pd.Series(values, index=[5, 2, 5]) for values in (X, LABELS))
    assert read(x, labels).outcome.values.tolist() == X.tolist()
