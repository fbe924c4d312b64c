"""Lazy frames are reduced by their own engine to a table of counts."""

import datetime as dt
import subprocess
import sys
from collections import Counter
from decimal import Decimal
from functools import partial
from unittest import mock

import numpy as np
import polars as pl
import pytest

import rankicc_xp as rx
from rankicc_xp._inputs import columns
from rankicc_xp._inputs.lazy import is_sorted
from tests.inputs.engines import ENGINES, to_dask
from tests.inputs.reading import dense_ranks, read

GRADES = ["low", "medium", "high"]


def rows():
    rng = np.random.default_rng(0)

    def draw(*values, dtype=None):
        return pl.Series([values[i] for i in rng.integers(len(values), size=400)], dtype=dtype)

    return pl.DataFrame(
        {
            "school": draw("b", "a", "B", None),
            "room": draw(2**60, 2**60 + 1, None),
            "ward": draw("z", "y", None, dtype=pl.Categorical),
            "score": draw(0.5, -np.inf, 2.0, None),
            "wide": draw(2**60, 2**60 + 1, 2**60 + 2, None),
            "grade": draw(*GRADES, None, dtype=pl.Enum(GRADES)),
            "passed": draw(True, False, None),
            "day": draw(dt.datetime(2020, 1, 1), dt.datetime(2019, 5, 1), None),
            "wait": draw(dt.timedelta(days=40), dt.timedelta(hours=1), None),
            "weight": draw(0.5, 2.0),
            "count": draw(0, 1, 100, dtype=pl.Int8),
        }
    )


@pytest.fixture(params=ENGINES)
def lazy(request):
    return ENGINES[request.param]


def tally(columns):
    """How many observations have each combination of ranks, labels and weight."""
    values = columns.outcome.values
    keys = [dense_ranks(label) for label in columns.labels]
    outcomes = [None] if values.ndim == 1 else range(values.shape[1])
    keys += [dense_ranks(columns.outcome, outcome) for outcome in outcomes]
    if columns.weighting is None:
        keys.append(columns.amounts("weights").tolist())
    counts = (
        [1] * len(values)
        if columns.amounts("frequency") is None
        else columns.amounts("frequency").tolist()
    )
    totals = Counter()
    for *key, count in zip(*keys, counts, strict=True):
        totals[tuple(key)] += count
    return dict(totals)


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        (("score", "school"), {}),
        (("wide", "school", "room"), {}),
        (("grade", "ward"), {}),
        (("day", "grade"), {}),
        (("wait", "day"), {}),
        ((["grade", "passed", "score"], "room"), {}),
        (("count", "count"), {"frequency": "count"}),
        (("score", "school"), {"weights": "weight", "frequency": "count"}),
    ],
    ids=str,
)
def test_one_row_per_group_comes_back_and_stands_for_the_same_data(lazy, arguments, options):
    eager = read(*arguments, data=rows(), **options)
    counted = read(*arguments, data=lazy(rows()), **options)
    assert tally(counted) == tally(eager)
    assert len(counted.amounts("frequency")) == len(tally(eager)) < 400
    assert counted.has_scale == eager.has_scale
    assert (counted.outcome_names, counted.names["clusters"]) == (
        eager.outcome_names,
        eager.names["clusters"],
    )


def test_groups_come_back_in_one_order_whatever_the_order_of_rows(lazy):
    first, second = (read("grade", "school", data=lazy(f)) for f in (rows(), rows().reverse()))
    assert dense_ranks(first.outcome) == dense_ranks(second.outcome)
    assert first.amounts("frequency").tolist() == second.amounts("frequency").tolist()


@pytest.mark.parametrize("counts", [[-1, 2], [0.5, 0.5], [None, 1], [np.nan, 1.0], [np.inf, 1.0]])
def test_faulty_frequencies_are_not_hidden_by_their_sum(lazy, counts):
    frame = pl.DataFrame({"x": [1, 1], "cluster": [1, 1], "n": counts})
    with pytest.raises(ValueError, match=r"frequency \(column 'n'\) must hold whole numbers"):
        read("x", "cluster", data=lazy(frame), frequency="n")


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (("school", "room"), {}, TypeError, "holds text"),
        (("ward", "room"), {}, TypeError, "no order to rank by"),
        (("scor", "room"), {}, ValueError, "Did you mean 'score'"),
        (("score", np.zeros(400)), {}, TypeError, r"clusters\[0\] must name a column"),
        (("score", "room"), {"weights": np.ones(400)}, TypeError, "weights must name a column"),
        (("score", "room"), {"frequency": "school"}, TypeError, "frequency .* Pass real numbers"),
    ],
)
def test_faults_are_explained(lazy, arguments, options, error, message):
    with pytest.raises(error, match=message):
        read(*arguments, data=lazy(rows()), **options)


def test_a_total_beyond_64_bits_is_refused(lazy):
    frame = pl.DataFrame({"x": [1, 2], "cluster": [1, 1], "n": [1e30, 1.0]})
    with pytest.raises(ValueError, match="frequency adds up to more rows"):
        rx.rank_icc("x", "cluster", data=lazy(frame), frequency="n")


def test_a_name_in_the_dask_index_is_pointed_out():
    with pytest.raises(ValueError, match="reset_index"):
        read("score", "weight", data=to_dask(rows()).set_index("weight"))


def test_an_empty_lazy_frame_is_refused(lazy):
    with pytest.raises(ValueError, match="x is empty"):
        read("score", "school", data=lazy(rows().clear()))


def test_awkward_column_names_are_only_names(lazy):
    frame = pl.DataFrame({"^a.*$": [1, 1, 2], 'key_0 "b".c': [5, 5, 5], "ab": [1, 2, 3]})
    assert read(*frame.columns[:2], data=lazy(frame)).amounts("frequency").tolist() == [2, 1]


def test_duckdb_types_keep_their_order():
    duckdb = pytest.importorskip("duckdb")
    relation = duckdb.sql(
        f"SELECT {2**128 - 1}::UHUGEINT - i::UHUGEINT AS huge, (i / 4)::DECIMAL(9, 2) AS price,"
        " make_timestamp_ns(1700000000000000000 + i) AS stamp,"
        " to_timestamp(i) AS zoned, '00000000-0000-0000-0000-000000000001'::UUID AS id"
        " FROM range(3) t(i)"
    )
    outcome = read(["price", "huge", "stamp", "zoned"], "id", data=relation).outcome
    assert outcome.values[:, 0].tolist() == [0, Decimal("0.25"), 0.5]
    assert [dense_ranks(outcome, i) for i in (1, 2, 3)] == [[2, 1, 0], [0, 1, 2], [0, 1, 2]]


def test_a_duckdb_relation_with_a_repeated_name_is_refused():
    relation = pytest.importorskip("duckdb").sql("SELECT 1 AS a, 2 AS a, 3 AS b, 4 AS c")
    with pytest.raises(ValueError, match="repeats a column name"):
        read("b", "c", data=relation)


def test_a_dask_column_points_to_data():
    frame = to_dask(rows())
    with pytest.raises(TypeError, match="x is a Dask collection"):
        read(frame["score"], frame["school"])


def test_a_seed_draws_the_same_permutations_however_the_engine_orders_its_groups(lazy):
    frame = pl.DataFrame({"y": np.random.default_rng(0).integers(5, size=400)})
    frame = frame.with_columns(c=pl.int_range(400) // 4)
    found, expected = (
        rx.permutation_test("y", "c", data=data, n_resamples=19, rng=1).null_distribution
        for data in (lazy(frame.reverse()), frame.sort("y", "c"))
    )
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_dask_frame_is_read_in_a_program_that_has_not_imported_distributed():
    pytest.importorskip("dask")
    program = """
import dask.dataframe as dd, rankicc_xp as rx
frame = dd.from_pandas(rx.datasets.epilepsy().to_pandas(), npartitions=2)
print(rx.rank_icc("seizures", "patient", data=frame).estimate.round(4))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "0.6582"


def test_rows_count_as_sorted_only_where_a_sort_would_move_none():
    verdicts = set()
    for keys in np.random.default_rng(0).choice([0, 1, np.nan], size=(500, 2, 3)):
        verdicts.add(found := is_sorted(list(keys)))
        assert found == (np.lexsort(keys[::-1]).tolist() == [0, 1, 2])
    assert verdicts == {False, True}


def test_what_the_engine_has_sorted_is_not_sorted_again(monkeypatch):
    monkeypatch.setattr(np, "lexsort", None)
    frame = pl.DataFrame({"y": [0.5, None, 0.1, 0.3], "c": ["b", "a", "a", "b"], "w": [1, 2, 3, 4]})
    outcome = read("y", "c", data=frame.lazy(), sampling_weights="w").outcome
    np.testing.assert_array_equal(outcome.values[[0, 2, 3]], [0.1, 0.3, 0.5])


@pytest.mark.parametrize(("copies", "resamples"), [(1, False), (1, True), (3, False)])
def test_distinct_rows_are_not_counted_unless_a_seed_needs_that(copies, resamples, monkeypatch):
    monkeypatch.setattr("rankicc_xp._inputs.lazy._FIRST_ROWS", 50)
    monkeypatch.setattr(columns, "count_rows", counting := mock.Mock(wraps=columns.count_rows))
    values = pl.Series(np.random.default_rng(0).normal(size=100)).scatter(3, None)
    frame = pl.concat([pl.DataFrame({"^y$": values, "c": np.arange(100) % 20})] * copies)
    function = partial(rx.bootstrap, n_resamples=9, rng=0) if resamples else rx.rank_icc
    found, expected = (
        function("^y$", "c", data=data, nan_policy="omit") for data in (frame.lazy(), frame)
    )
    assert found.standard_error == pytest.approx(expected.standard_error)
    assert counting.called == (resamples or copies > 1)
