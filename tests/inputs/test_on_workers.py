"""Rows that stay in a Dask frame's partitions give the results of rows in memory."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from functools import partial
from unittest import mock

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import rankicc_xp as rx
from rankicc_xp._inputs.arguments import Arguments, Resampling
from rankicc_xp._inputs.on_workers.cardinality import sketch_frame
from rankicc_xp._inputs.on_workers.splitters import Splitters
from tests.inputs.on_workers import (
    ROUTING,
    always_on_workers,
    assert_same,
    in_pieces,
    partitioned,
    rows,
)
from tests.requests import request_of


@pytest.fixture(autouse=True)
def _on_one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def compare(function, frame, *arguments, lazy=None, partition_rows=150, **options):
    """Check a result and its warnings against those of the frame in memory, and return it."""

    def run(data):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return function(*arguments, data=data, **options), [str(w.message) for w in caught]

    expected, expected_warnings = run(frame)
    with always_on_workers(partition_rows):
        found, found_warnings = run(partitioned(frame) if lazy is None else lazy)
    assert_same(found, expected)
    assert found_warnings == expected_warnings
    return found


JOBS = [
    (("x", "school"), {}),
    (("rounded", "school"), {"weights": "clusters", "frequency": "count"}),
    (("half_zero", "school"), {"weights": "ess"}),
    (("desk", "school"), {"weights": "combination"}),
    (("half_zero", "school", "room", "desk"), {"weights": "level2"}),
    ((["gappy", "count"], "school", "room"), {"nan_policy": "omit", "frequency": "count"}),
    (("x", "school"), {"strata": "site"}),
    (("half_zero", "school", "room"), {"strata": ["site", "desk"], "frequency": "count"}),
    (("desk", "school"), {"strata": "site", "weights": "ess"}),
]


@pytest.mark.parametrize(("arguments", "options"), JOBS, ids=str)
def test_estimates_and_standard_errors(arguments, options):
    assert np.all(np.isfinite(compare(rx.rank_icc, rows(), *arguments, **options).standard_error))


@pytest.mark.parametrize(("arguments", "options"), JOBS, ids=str)
def test_seeded_replicates(arguments, options):
    compare(rx.bootstrap, rows(), *arguments, n_resamples=18, rng=1, **options)


@pytest.mark.parametrize("ci", ["jackknife", None])
def test_other_intervals(ci):
    compare(rx.rank_icc, rows(), "half_zero", "school", ci=ci)


@pytest.mark.parametrize(
    ("ci", "options"), [("wald", {}), ("auto", {"strata": "site", "frequency": "count"})], ids=str
)
def test_rare_events_draw_the_same_warning_and_the_same_wider_interval(ci, options):
    frame = rows().assign(rare=lambda frame: frame["x"].where(frame["x"] > 2, 0.0))
    result = compare(rx.rank_icc, frame, "rare", "school", "room", ci=ci, **options)
    assert ci == "wald" or result.sparse.all()


def test_given_multiplicities_and_bca():
    given = np.random.default_rng(0).integers(3, size=(5, 12)) * [[1], [0.5], [300], [0], [1]]
    compare(rx.bootstrap, rows(), "x", "school", multiplicities=given, ci="bca")


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_dasks_local_schedulers(scheduler):
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    pools = {
        "threads": lambda: ThreadPoolExecutor(4),
        "processes": lambda: ProcessPoolExecutor(1, get_context("spawn")),
    }
    with pools[scheduler]() as pool, dask.config.set(scheduler=scheduler, pool=pool):
        compare(rx.rank_icc, rows(), "half_zero", "school", "room")


def test_strata_that_hold_few_clusters_are_warned_of():
    frame = rows(schools=24).assign(ward=lambda f: f["school"].rank(method="dense") // 3)
    with always_on_workers(), pytest.warns(rx.RankICCWarning, match="hold only about"):
        rx.rank_icc("x", "school", data=partitioned(frame), strata="ward")
    compare(rx.rank_icc, frame, "x", "school", strata="ward", partition_rows=40)


@pytest.mark.parametrize("function", [rx.rank_icc, rx.bootstrap])
@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        (lambda f: 0.1, {"weights": "clusters"}),
        (lambda f: f["desk"] * 0.1, {"strata": "desk", "weights": "clusters"}),
        (lambda f: np.nan, {"nan_policy": "omit"}),
    ],
    ids=["constant", "constant in each stratum", "all missing"],
)
def test_an_undefined_icc_is_nan(function, outcome, options):
    options = options | ({"n_resamples": 3, "rng": 1} if function is rx.bootstrap else {})
    found = compare(function, rows().assign(x=outcome), "x", "school", partition_rows=70, **options)
    assert np.isnan(found.estimate)


def with_gaps(series):
    return series.mask(np.arange(len(series)) % 7 == 0)


OUTCOMES = {
    "wide integers": lambda ranks: with_gaps(ranks.astype("Int64") + 2**60),
    "unsigned": lambda ranks: ranks.astype("uint64") + np.uint64(2**63),
    "arrow": lambda ranks: with_gaps((ranks + 2**60).astype(pd.ArrowDtype(pa.int64()))),
    "float16": lambda ranks: ranks.astype("float16"),
    "infinities and two zeros": lambda ranks: (
        pd.Series([-np.inf, -0.0, 0.0, np.inf])[ranks % 4].values
    ),
    "booleans": lambda ranks: with_gaps((ranks > 300).astype("boolean")),
    "dates": lambda ranks: with_gaps(pd.to_datetime(ranks + 2**60, utc=True)),
    "categories": lambda ranks: pd.Categorical.from_codes(ranks // 200 - 1, [*"zyx"], ordered=True),
}
LABELS = {
    "text": lambda codes: with_gaps(codes.astype(str).astype("string[pyarrow]")),
    "objects": lambda codes: with_gaps(codes.map(lambda code: f"é{code}").astype(object)),
    "wide integers": lambda codes: with_gaps(codes.astype("Int64") + 2**60),
    "floats": lambda codes: with_gaps(codes / 3),
    "categories": lambda codes: with_gaps(codes.astype(pd.CategoricalDtype(range(20, -1, -1)))),
    "dates": lambda codes: with_gaps(pd.to_datetime(codes, unit="D")),
}


@pytest.mark.parametrize("kind", OUTCOMES)
def test_kinds_of_outcome(kind):
    frame = rows().assign(x=lambda f: OUTCOMES[kind](f["x"].rank().astype(int)))
    compare(rx.rank_icc, frame, "x", "school", nan_policy="omit")


@pytest.mark.parametrize("inner", [(), ("room",)], ids=["alone", "nested"])
@pytest.mark.parametrize("kind", LABELS)
def test_kinds_of_label_keep_their_order_for_a_seed(kind, inner):
    frame = rows().assign(
        school=lambda f: LABELS[kind](f["school"].rank(method="dense").astype(int))
    )
    compare(rx.bootstrap, frame, "x", "school", *inner, nan_policy="omit", n_resamples=2, rng=1)


def test_partitions_may_differ_in_dtype_and_categories():
    frame = rows().assign(x=lambda f: np.where(f.index < 300, f["x"].round(), f["x"]))
    first, second = (half.astype({"room": "category"}) for half in (frame[:300], frame[300:]))
    second["room"] = second["room"].cat.set_categories([*"dcba"])
    lazy = in_pieces(first.astype({"x": int}), second, frame[:0].astype(object))
    compare(rx.rank_icc, frame, "x", "school", "room", lazy=lazy)


def test_clusters_are_those_of_the_table_of_counts():
    """One with no outcome, or no inner label, is drawn. One that never occurs is not."""
    frame = rows()
    first, second = frame["school"].unique()[:2]
    frame.loc[frame["school"] == first, "room"] = None
    frame.loc[frame["school"] == second, "count"] = 0
    options = {"frequency": "count", "nan_policy": "omit", "n_resamples": 3, "rng": 1}
    compare(rx.bootstrap, frame, "gappy", "school", "room", **options)


def test_gaps_propagate_to_their_own_outcome():
    found = compare(rx.rank_icc, rows(), ["gappy", "x"], "school", nan_policy="propagate")
    assert np.isnan(found.estimate).tolist() == [True, False]


@pytest.mark.parametrize("policy", ["omit", "propagate"])
def test_missing_strata(policy):
    frame = rows().assign(site=lambda f: with_gaps(f["site"]))
    compare(rx.rank_icc, frame, "x", "school", strata="site", nan_policy=policy)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"x": lambda f: f["gappy"]}, {}),
        ({"school": lambda f: with_gaps(f["school"])}, {}),
        ({"site": lambda f: with_gaps(f["site"])}, {"strata": ["desk", "site"]}),
        ({"x": lambda f: f["room"]}, {}),
        ({"count": lambda f: f["count"] - 1}, {"frequency": "count"}),
        ({"count": lambda f: with_gaps(f["count"] / 2)}, {"frequency": "count"}),
        ({"count": 0}, {"frequency": "count"}),
        ({"count": 2**50}, {"frequency": "count"}),
        ({}, {"nan_policy": "skip"}),
        ({}, {"weights": "level7"}),
    ],
)
def test_faults_are_reported_as_in_memory(change, options):
    frame = rows().assign(**change)
    with pytest.raises((TypeError, ValueError)) as expected:
        rx.rank_icc("x", "school", data=frame, **options)
    with always_on_workers(), pytest.raises(expected.type) as found:
        rx.rank_icc("x", "school", data=partitioned(frame), **options)
    assert str(found.value) == str(expected.value)


def test_a_frame_that_changes_between_passes_is_refused():
    shifts = iter(range(100))
    lazy = in_pieces(rows()).map_partitions(
        lambda f: f.assign(desk=f["desk"] + next(shifts)), meta=rows()[:0]
    )
    with always_on_workers(), pytest.raises(ValueError, match="other rows when it was read again"):
        rx.rank_icc("x", "desk", data=lazy)


def stays(frame, *arguments, resampling=None, **options):
    given = Arguments(arguments[0], arguments[1:], partitioned(frame), **options)
    return request_of(given, resampling).sorter is not None


def test_the_rows_stay_only_if_their_table_is_long(monkeypatch):
    frame = rows(6000).assign(pair=np.arange(6000) // 2, coarse=lambda f: (f["x"] * 4).round())
    assert not stays(frame, "x", "school")
    monkeypatch.setattr(f"{ROUTING}.LONGEST_TABLE", 100)
    assert stays(frame, "x", "school")
    assert not stays(frame, "desk", "school")
    assert not stays(frame, "x", "pair")  # The units are half as many as the rows.
    assert not stays(frame, "coarse", "school")  # The table is far shorter than the frame.


def test_a_bootstrap_that_merges_clusters_still_takes_the_table(monkeypatch):
    frame = pd.DataFrame({"x": np.arange(10_000) % 70, "school": np.arange(10_000) // 10})
    monkeypatch.setattr(f"{ROUTING}.LONGEST_TABLE", 100)
    assert stays(frame, "x", "school")
    assert not stays(frame, "x", "school", resampling=Resampling(9, None))
    assert stays(frame.assign(x=range(10_000)), "x", "school", resampling=Resampling(9, None))


@pytest.mark.parametrize(
    ("function", "options", "unsupported"),
    [
        (rx.fisher_icc, {}, "fisher_icc"),
        (rx.permutation_test, {"n_resamples": 3, "rng": 1}, "permutation_test"),
        (rx.rank_icc, {"weights": "weight"}, "a column of weights"),
        (rx.rank_icc, {"covariates": "desk"}, "covariates="),
        (rx.rank_icc, {"executor": ThreadPoolExecutor(1)}, "an executor="),
        (rx.rank_icc, {"x": "price"}, r"an outcome of dtype object \(column 'price'\)"),
        (rx.bootstrap, {"scheme": "two-stage", "n_resamples": 3, "rng": 1}, "scheme='two-stage'"),
    ],
)
@pytest.mark.filterwarnings("ignore:The two-stage bootstrap")
def test_other_work_takes_the_table_if_that_fits(function, options, unsupported, monkeypatch):
    frame = rows().assign(weight=lambda f: f["count"] + 1, price=lambda f: f["x"].map(Decimal))
    options = dict(options)
    arguments, lazy = (options.pop("x", "x"), "school"), partitioned(frame)
    expected = str(function(*arguments, data=lazy, **options))
    monkeypatch.setattr(f"{ROUTING}.LONGEST_TABLE", 100)
    assert str(function(*arguments, data=lazy, **options)) == expected
    monkeypatch.setattr(f"{ROUTING}.BYTES_PER_ROW", 10**12)
    with pytest.raises(MemoryError, match=f"cannot keep the rows for {unsupported}.* about 600 "):
        function(*arguments, data=lazy, **options)


@pytest.mark.parametrize(
    ("x", "by", "options"),
    [
        ("x", "arm", {"reference": "treated"}),
        ("half_zero", "desk", {"strata": "site", "frequency": "count", "weights": "clusters"}),
        (["gappy", "half_zero"], "room", {"nan_policy": "omit"}),
        ("rounded", "gappy_arm", {"nan_policy": "omit", "ci": "wald"}),
    ],
)
def test_the_probabilistic_index(x, by, options):
    frame = rows().assign(arm=lambda f: np.where(f["school"].rank() > 300, "treated", "control"))
    frame["gappy_arm"] = frame["desk"].where(frame["count"] > 0)
    run = partial(rx.rank_sum_test, x, "school", by=by, odds_ratio=False, **options)
    with always_on_workers():
        found = run(data=partitioned(frame))
    expected = run(data=frame)
    assert_same(found, expected)
    for name in ("probabilistic_index", "pvalue", "df"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-10)


@pytest.mark.parametrize(
    "call",
    [
        partial(rx.bootstrap, "half_zero", "school", "room", n_resamples=3, rng=1, ci="bca"),
        partial(rx.rank_sum_test, "rounded", "school", by="desk", odds_ratio=False),
    ],
)
def test_pytorch_reads_the_partitions_and_holds_the_result(call):
    torch = pytest.importorskip("torch")
    options = {"strata": "site", "frequency": "count"}
    with always_on_workers():
        found = call(data=partitioned(rows()), **options, backend="torch")
    assert isinstance(found.n_obs, torch.Tensor)
    assert_same(found, call(data=rows(), **options))


def test_an_odds_ratio_that_cannot_be_collected_names_the_way_out(monkeypatch):
    monkeypatch.setattr(f"{ROUTING}.BYTES_PER_ROW", 10**12)
    with pytest.raises(MemoryError, match=r"rows for the odds ratio.*odds_ratio=False"):
        rx.rank_sum_test("x", "school", by="desk", data=partitioned(rows()))


def test_too_many_units_are_refused():
    with (
        always_on_workers(),
        mock.patch(f"{ROUTING}.BYTES_PER_ROW", 10**12),
        pytest.raises(MemoryError, match=r"innermost units come back\. About 12 of them"),
    ):
        rx.rank_icc("x", "school", data=partitioned(rows()))


def test_the_sketch_counts_distinct_rows_closely():
    numbers = np.arange(200_000)
    frame = pd.DataFrame({"x": numbers % 300, "id": numbers // 1000 * 100 + numbers % 100})
    sketch = sketch_frame(partitioned(frame).to_delayed(), ["id"], ["id", "x"])
    assert (sketch.n_rows, sketch.n_units, sketch.table_length) == (
        200_000,
        pytest.approx(20_000, rel=0.05),
        pytest.approx(60_000, rel=0.05),
    )


def test_a_value_with_half_of_the_rows_makes_no_large_partition():
    values = rows(20_000)["half_zero"].to_numpy()
    strata = np.zeros(len(values), int)
    places = Splitters.of(values[:5000], strata[:5000], 20).place(values, strata, 0)
    assert np.bincount(places).max() < 1500
