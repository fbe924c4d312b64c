"""Every container and type keeps its order, its ties and its missing entries."""

import datetime as dt
import subprocess
import sys
import uuid
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.inputs.reading import as_labels, as_outcome, dense_ranks, ranks_of, read

RANKS = [2, 0, None, 1, 0]
MASK = [rank is None for rank in RANKS]
GRADES = ["low", "medium", "high"]


def spread(*ascending, missing=None):
    """Three ascending values in the pattern of RANKS."""
    return [missing if rank is None else ascending[rank] for rank in RANKS]


SMALL = spread(-1, 0, 7)
WIDE = spread(2**60, 2**60 + 1, 2**60 + 2)
UNSIGNED = spread(2**64 - 3, 2**64 - 2, 2**64 - 1)
HUGE = spread(10**30, 10**30 + 1, 10**30 + 2)
FLOATS = spread(-np.inf, 1e-300, np.inf)
CENTS = spread(Decimal("0.10"), Decimal("0.25"), Decimal("10.00"))
FINE = spread(*(Decimal(f"1.{digit:025}") for digit in (1, 2, 3)))
DAYS = spread(dt.date(1960, 1, 1), dt.date(2020, 1, 2), dt.date(2020, 2, 1))
CLOCK = spread(dt.time(1), dt.time(1, 0, 0, 1), dt.time(23))
SPANS = spread(*(dt.timedelta(seconds=seconds) for seconds in (-5, 0, 9)))
NANOSECONDS = np.array(spread(2**60, 2**60 + 1, 2**60 + 2, missing="NaT"), dtype="M8[ns]")
NEW_YORK = ZoneInfo("America/New_York")
CLOCKS_GO_BACK = spread(
    dt.datetime(2021, 11, 7, 1, 30, tzinfo=NEW_YORK),
    dt.datetime(2021, 11, 7, 1, 10, tzinfo=NEW_YORK, fold=1),
    dt.datetime(2021, 11, 7, 1, 30, tzinfo=NEW_YORK, fold=1),
)
LONG = 1 + np.finfo(np.longdouble).eps * np.array(spread(0, 1, 2, missing=np.nan), np.longdouble)

ORDERED = {
    "list of integers": SMALL,
    "tuple": tuple(FLOATS),
    "list of wide integers": WIDE,
    "list of huge integers": HUGE,
    "list beyond floats": spread(-(10**400), 10**400, 10**401),
    "list of integers and floats": spread(float(2**53), 2**53 + 1, 2**53 + 2, missing=np.nan),
    "list of NumPy scalars": spread(np.float32(2**53), np.int64(2**53 + 1), np.uint64(2**63)),
    "list of decimals": spread(Decimal("0.1"), 0.1, Fraction(1, 3), missing=Decimal("NaN")),
    "list of fine decimals": FINE,
    "list with pandas NA": spread(1, 2, 3, missing=pd.NA),
    "list of dates": DAYS,
    "list of times of day": CLOCK,
    "list of durations": SPANS,
    "list of zoned times": CLOCKS_GO_BACK,
    "list of Timestamps": list(pd.Series(NANOSECONDS).dt.tz_localize("UTC")),
    "list of datetime64": list(NANOSECONDS),
    "list of timedelta64": list(NANOSECONDS - NANOSECONDS[0]),
    "list of long doubles": list(LONG),
    "list from a masked array": list(np.ma.array(spread(1, 2, 3, missing=9), mask=MASK)),
    "object array": np.array(WIDE, dtype=object),
    "float16": np.array(SMALL, dtype=np.float16),
    "big-endian": np.array(SMALL, dtype=">f8"),
    "big-endian dates": NANOSECONDS.astype(">M8[ns]"),
    "long double": LONG,
    "datetime64": NANOSECONDS,
    "timedelta64": NANOSECONDS - NANOSECONDS[0],
    "masked": np.ma.array(spread(2**60, 2**60 + 1, 2**60 + 2, missing=0), mask=MASK),
    "masked text among numbers": np.ma.array(spread(1, 2, 3, missing="?"), object, mask=MASK),
    "pandas float": pd.Series(FLOATS),
    "pandas Int64": pd.Series(WIDE, dtype="Int64"),
    "pandas UInt64": pd.Series(pd.array(UNSIGNED, dtype="UInt64")),
    "pandas Float32": pd.Series(SMALL, dtype="Float32"),
    "pandas on Arrow": pd.Series(pd.arrays.ArrowExtensionArray(pa.array(WIDE))),
    "pandas object": pd.Series(FINE),
    "pandas sparse": pd.Series(SMALL, dtype="Sparse[float]"),
    "pandas dates": pd.Series(NANOSECONDS),
    "pandas zoned": pd.Series(NANOSECONDS).dt.tz_localize("UTC").dt.tz_convert(NEW_YORK),
    "pandas durations": pd.Series(SPANS),
    "pandas periods": pd.Series(pd.PeriodIndex(DAYS, freq="D")),
    "pandas Index": pd.Index(WIDE, dtype="Int64"),
    "pandas array": pd.array(WIDE),
    "Polars float": pl.Series(FLOATS),
    "Polars NaN": pl.Series(spread(1.0, 2.0, 3.0, missing=np.nan)),
    "Polars Float16": pl.Series(SMALL).cast(pl.Float16),
    "Polars Int64": pl.Series(WIDE),
    "Polars UInt64": pl.Series(UNSIGNED, dtype=pl.UInt64),
    "Polars Int128": pl.Series(HUGE, dtype=pl.Int128),
    "Polars Decimal": pl.Series(FINE),
    "Polars Object": pl.Series(HUGE, dtype=pl.Object),
    "Polars Date": pl.Series(DAYS),
    "Polars Time": pl.Series(spread(1, 2, 3)).cast(pl.Time),
    "Polars Duration": pl.Series(SPANS),
    "Polars zoned": pl.Series(NANOSECONDS).dt.replace_time_zone("UTC"),
    "narwhals": nw.from_native(pl.Series(WIDE), series_only=True),
    "Arrow float": pa.array(FLOATS),
    "Arrow chunks": pa.chunked_array([WIDE[:2], WIDE[2:]]),
    "Arrow slice": pa.array([None, *WIDE])[1:],
    "Arrow uint64": pa.array(UNSIGNED, pa.uint64()),
    "Arrow decimal": pa.array(FINE),
    "Arrow date32": pa.array(DAYS),
    "Arrow date64": pa.array(DAYS, pa.date64()),
    "Arrow time": pa.array(spread(1, 2, 3), pa.time64("ns")),
    "Arrow duration": pa.array(SPANS),
    "Arrow zoned": pa.array(WIDE, pa.timestamp("ns", "Asia/Tokyo")),
    "Arrow runs": pa.RunEndEncodedArray.from_arrays([1, 2, 3, 4, 5], WIDE),
}

IDS = spread("007", "7", "É")
UNORDERED = {
    "list": IDS,
    "list with NaN": spread("a", "a\0", "b", missing=np.nan),
    "object array": np.array(IDS, dtype=object),
    "StringDType": np.array(IDS, dtype=np.dtypes.StringDType(na_object=None)),
    "masked": np.ma.array(spread("007", "7", "É", missing="7"), mask=MASK),
    "pandas str": pd.Series(IDS),
    "pandas Python strings": pd.Series(IDS, dtype="string[python]"),
    "pandas object": pd.Series(IDS, dtype=object),
    "pandas category": pd.Categorical(IDS, categories=["É", "unused", "007", "7"]),
    "pandas category of numbers": pd.Categorical(SMALL, categories=[7, -1, 0]),
    "Polars String": pl.Series(IDS),
    "Polars Categorical": pl.Series(IDS, dtype=pl.Categorical),
    "Arrow string": pa.chunked_array([IDS[:2], IDS[2:]]),
    "Arrow string view": pa.array(IDS, pa.string_view()),
    "Arrow dictionaries": pa.chunked_array(
        [pa.array(part).dictionary_encode() for part in (IDS[:2], IDS[2:])]
    ),
    "Arrow null in dictionary": pa.array(IDS).dictionary_encode(null_encoding="encode"),
}

GRADED = {
    "pandas": pd.Series(pd.Categorical(spread(*GRADES), categories=GRADES, ordered=True)),
    "Polars": pl.Series(spread(*GRADES), dtype=pl.Enum(GRADES)),
    "Arrow": pa.DictionaryArray.from_arrays(RANKS, GRADES, ordered=True),
    "Arrow, untidy dictionary": pa.DictionaryArray.from_arrays(
        [4, 0, 3, 2, 1], ["low", "low", "medium", None, "high"], ordered=True
    ),
}


@pytest.mark.parametrize("form", ORDERED)
def test_order_ties_and_missing_entries_survive(form):
    assert dense_ranks(as_outcome(ORDERED[form]).outcome) == RANKS
    assert dense_ranks(as_labels(ORDERED[form])) == RANKS


@pytest.mark.parametrize("form", UNORDERED)
def test_text_and_categories_as_labels_are_coded_in_sorted_order(form):
    assert dense_ranks(as_labels(UNORDERED[form])) == RANKS


@pytest.mark.parametrize("form", UNORDERED)
def test_text_and_unordered_categories_are_never_ranked(form):
    with pytest.raises(TypeError, match=r"^x holds .*no order.*ordered=True.*polars\.Enum"):
        as_outcome(UNORDERED[form])


@pytest.mark.parametrize("form", GRADED)
def test_ordered_categories_rank_in_their_order_but_sort_as_labels_by_value(form):
    columns = as_outcome(GRADED[form])
    assert dense_ranks(columns.outcome) == RANKS
    assert not columns.has_scale
    assert dense_ranks(as_labels(GRADED[form])) == ranks_of(spread(*GRADES))


def test_ordered_chunks_that_disagree_on_the_order_are_refused():
    chunks = [pa.DictionaryArray.from_arrays([0], o, ordered=True) for o in (GRADES, GRADES[::-1])]
    with pytest.raises(ValueError, match="different categories"):
        as_outcome(pa.chunked_array(chunks))


@pytest.mark.parametrize(
    "labels",
    [
        spread(b"a", b"b", b"c"),
        pl.Series(spread(b"a", b"b", b"c")),
        pa.array(spread(b"a", b"b", b"c")),
        spread(*(uuid.UUID(int=number) for number in range(3))),
        pd.Series(spread(("a", 1), ("a", 2), ("b", 1))),
        spread(("a", 1), ("a", 2), ("b", 1), missing=("a", np.nan)),
        pl.Series(spread(b"a", b"b", b"c")).ext.to(pl.Extension("id", pl.Binary)),
        pd.cut(pd.Series(SMALL), [-2, -0.5, 3, 9]),
    ],
)
def test_other_sortable_objects_are_labels(labels):
    assert dense_ranks(as_labels(labels)) == RANKS


def test_equal_objects_of_different_types_are_tied():
    days = [DAYS[0], np.datetime64(DAYS[0]), DAYS[1], np.datetime64(DAYS[1])]
    assert dense_ranks(as_labels(days)) == dense_ranks(as_outcome(days).outcome) == [1, 1, 0, 0]


@pytest.mark.parametrize("library", ["jax.numpy", "torch"])
def test_a_list_of_array_scalars_is_read_by_value(library):
    scalars = list(pytest.importorskip(library).asarray(spread(1.0, 2.0, 3.0, missing=np.nan)))
    assert dense_ranks(as_labels(scalars)) == dense_ranks(as_outcome(scalars).outcome) == RANKS


def test_an_extension_type_is_not_ranked_by_its_storage():
    with pytest.raises(TypeError, match="x holds values of the extension type code"):
        as_outcome(pl.Series(SMALL).ext.to(pl.Extension("code", pl.Int64)))


@pytest.mark.parametrize("make", [list, pd.array, pl.Series, pa.array])
def test_booleans_with_nulls_are_outcomes(make):
    assert dense_ranks(as_outcome(make([True, None, False])).outcome) == [1, None, 0]


@pytest.mark.parametrize(
    "nothing",
    [
        [None, None],
        [pd.NA, pd.NaT],
        np.ma.masked_all(2),
        pd.Categorical([None, None], ordered=True),
        pl.Series([None, None]),
        pl.Series([None, None], dtype=pl.String),
        pa.nulls(2),
    ],
)
def test_a_column_with_no_value_is_all_missing(nothing):
    assert dense_ranks(as_outcome(nothing).outcome) == [None, None]
    assert dense_ranks(as_labels(nothing)) == [None, None]


@pytest.mark.parametrize("make", [list, pd.Series, pl.Series, pa.array])
def test_decimals_keep_their_scale_unless_floats_would_tie_them(make):
    columns = as_outcome(make(CENTS))
    assert columns.has_scale
    assert columns.outcome.values[[0, 1, 3]].tolist() == [10.0, 0.1, 0.25]
    assert not as_outcome(make(FINE)).has_scale


def test_python_dates_keep_their_spacing():
    columns = as_outcome([dt.date(2020, 1, day) for day in (1, 2, 5)])
    assert columns.has_scale
    assert columns.outcome.values.tolist() == [0, 0.25, 1]


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.lists(
        st.none()
        | st.floats()
        | st.integers()
        | st.integers(2**53 - 2, 2**53 + 2)
        | st.sampled_from([2.0**53, 2.0**63, 2**63, 2**63 - 1, True]),
        min_size=1,
    )
)
def test_any_list_of_numbers_is_ranked_as_python_compares_it(numbers):
    assert dense_ranks(as_outcome(numbers).outcome) == ranks_of(numbers)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.text(max_size=12) | st.text("ab", max_size=70), min_size=1), st.booleans())
def test_fixed_width_text_is_coded_as_numpy_sorts_it(texts, as_bytes):
    array = np.array([text.encode() for text in texts] if as_bytes else texts)[::-1]
    assert dense_ranks(as_labels(array)) == np.unique(array, return_inverse=True)[1].tolist()


@pytest.mark.parametrize("make", [list, pd.Series, pl.Series, pa.array])
@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.none() | st.text("a\0é\U0010ffff", max_size=4), min_size=1)
    | st.lists(st.text(st.characters(codec="ascii"), max_size=20), min_size=1)
    | st.lists(st.none() | st.text("ab", min_size=20, max_size=22), min_size=1)
)
def test_short_and_long_text_is_coded_as_python_sorts_it(make, texts):
    assert dense_ranks(as_labels(make(texts))) == ranks_of(texts)


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 2**60 + 1], [None, 2**60], [0.5, 2**60 + 2]],
        [np.array([1, 2**60 + 1]), np.ma.array([7, 2**60], mask=[1, 0]), (0.5, 2**60 + 2)],
        [np.array([1.0, 2.0]), np.array([np.nan, 1.0]), np.array([0.5, 3.0])],
    ],
)
def test_nested_lists_are_several_outcomes(rows):
    outcome = as_outcome(rows).outcome
    assert dense_ranks(outcome, 0) == [1, None, 0]
    assert dense_ranks(outcome, 1) == [1, 0, 2]


@pytest.mark.parametrize(
    "values",
    [
        [[1, 2], [3]],
        [[1, 2], 3],
        [np.zeros(2), np.zeros(3)],
        pd.Series([[1], [2]]),
        pl.Series([[1], [2]]),
        pa.array([[1], [2]]),
        [pd.Series([1, 2]), pd.Series([3, 4])],
    ],
)
def test_ragged_or_nested_values_are_refused(values):
    with pytest.raises(ValueError, match="x is ragged or nested"):
        as_outcome(values)


@pytest.mark.parametrize(
    "labels",
    [[1, "1"], pd.Series([1, "1"]), pd.Categorical([1, "1"]), ["a", b"a"], [1, dt.date.min]],
)
def test_labels_of_mixed_types_are_refused_not_merged(labels):
    with pytest.raises(TypeError, match=r"clusters\[0\] holds a mixture of"):
        as_labels(labels)


def test_times_with_and_without_a_zone_are_refused():
    with pytest.raises(TypeError, match="cannot be compared"):
        as_outcome([dt.datetime(2020, 1, 1), CLOCKS_GO_BACK[0]])


@pytest.mark.parametrize(
    "values", [np.array([1j, 2]), [1j, 2j], [np.complex64(1j)], pd.Series([1j, 2]), [1, 2j]]
)
def test_complex_outcomes_are_refused(values):
    with pytest.raises(TypeError, match=r"x holds .*complex"):
        as_outcome(values)


@pytest.mark.parametrize("library", ["jax.numpy", "torch", "array_api_strict"])
def test_other_array_libraries_pass_through_untouched(library):
    xp = pytest.importorskip(library)
    x, labels, weights = xp.asarray([[1.0, 2.0]]), xp.asarray([3, 4]), xp.asarray([1.0, 2.0])
    columns = read(x, labels, weights=weights, axis=-1)
    assert columns.outcome.values is x
    assert columns.labels[0].values is labels
    assert columns.amounts("weights") is weights
    with pytest.raises(TypeError, match="complex"):
        read(xp.asarray([1j, 2j]), labels)


def test_traced_arrays_are_read_without_their_values():
    jax = pytest.importorskip("jax")

    def stacked(a, b, labels):
        return read(["a", "b"], "c", data={"a": a, "b": b, "c": labels}).outcome.values

    half = jax.ShapeDtypeStruct((5,), "bfloat16")
    assert jax.eval_shape(stacked, half, half, jax.ShapeDtypeStruct((5,), "int32")).shape == (5, 2)


def test_numpy_numbers_are_not_copied():
    x, labels, weights = np.zeros((4, 2))[::2], np.arange(2), np.ones(2)
    columns = read(x, labels, weights=weights, frequency=labels)
    assert columns.outcome.values is x
    assert columns.labels[0].values is labels
    assert columns.amounts("weights") is weights
    assert columns.amounts("frequency") is labels


def test_numpy_input_imports_no_frame_library():
    script = (
        "import sys, numpy as np; from rankicc_xp._inputs.columns import read_columns;"
        "from rankicc_xp._inputs.arguments import Arguments;"
        "read_columns(Arguments(np.ones(2), (np.array(['a', 'b']), [1, None]),"
        " data=None, weights='obs', frequency=None, axis=0));"
        "print({'narwhals', 'polars', 'pandas', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
