"""Each form of the epilepsy data gives the numbers of the clean arrays."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import rankicc_xp as rx
from tests.inputs.engines import ENGINES, to_dask

FRAME = rx.datasets.epilepsy()
X, PATIENT = FRAME["seizures"].to_numpy(), FRAME["patient"].to_numpy()
# In these words, alphabetical order is not the order of the counts.
WORDS = [f"{count} seizures" for count in range(X.max() + 1)]
SPOKEN = [WORDS[count] for count in X]
IDS = [f"{number % 10:0{1 + number // 10}}" for number in PATIENT]  # 1, 01, 001, ...

OUTCOMES = {
    "list": X.tolist(),
    "huge integers": [10**40 + count for count in X.tolist()],
    "decimals": [Decimal(count) / 100 for count in X.tolist()],
    "long double": 1 + X * np.finfo(np.longdouble).eps,
    "big-endian": X.astype(">i2"),
    "uint64": X.astype(np.uint64) + np.uint64(2**63 - 5),
    "nanoseconds": (X + 2**60).astype("M8[ns]"),
    "durations": [dt.timedelta(days=count) for count in X.tolist()],
    "masked": np.ma.array(X),
    "pandas Int64": pd.Series(X + 2**60, dtype="Int64"),
    "pandas zoned": pd.Series(pd.to_datetime(X + 2**60, utc=True)).dt.tz_convert("Asia/Tokyo"),
    "pandas ordered": pd.Categorical(SPOKEN, WORDS, ordered=True),
    "Polars Enum": pl.Series(SPOKEN, dtype=pl.Enum(WORDS)),
    "Polars Date": pl.Series(X).cast(pl.Date),
    "Arrow ordered": pa.DictionaryArray.from_arrays(X, WORDS, ordered=True),
    "Arrow chunks": pa.chunked_array([X[:100], X[100:]]),
}
LABELS = {
    "list of text": IDS,
    "NumPy text": np.array(IDS),
    "floats": PATIENT / 10,
    "negative": -PATIENT,
    "uint64": PATIENT.astype(np.uint64) + np.uint64(2**63 - 30),
    "dates": PATIENT.astype("M8[D]"),
    "pandas str": pd.Series(IDS),
    "pandas category": pd.Categorical(IDS),
    "Polars String": pl.Series(IDS),
    "Polars Categorical": pl.Series(IDS, dtype=pl.Categorical),
    "Arrow string": pa.array(IDS),
}
FRAMES = {
    "polars": pl.DataFrame.clone,
    "pandas": pl.DataFrame.to_pandas,
    "pyarrow": pl.DataFrame.to_arrow,
    "lists": lambda frame: frame.to_dict(as_series=False),
} | {f"lazy {name}": make for name, make in ENGINES.items()}


def assert_same(result, expected):
    for field in ("estimate", "standard_error", "n_obs", "n_clusters"):
        np.testing.assert_allclose(getattr(result, field), getattr(expected, field), rtol=1e-11)


@pytest.mark.parametrize("form", OUTCOMES)
def test_outcomes(form):
    assert_same(rx.rank_icc(OUTCOMES[form], PATIENT), rx.rank_icc(X, PATIENT))


@pytest.mark.parametrize("form", LABELS)
def test_labels(form):
    assert_same(rx.rank_icc(X, LABELS[form]), rx.rank_icc(X, PATIENT))


def test_all_forms_of_the_outcome_stack_into_one_batch():
    result = rx.rank_icc(list(OUTCOMES), PATIENT, data=OUTCOMES)
    assert result.estimate.shape == (len(OUTCOMES),)
    assert_same(result, rx.rank_icc(X, PATIENT))


@pytest.mark.parametrize(
    "form", ["decimals", "uint64", "nanoseconds", "durations", "pandas Int64", "Polars Date"]
)
def test_fishers_icc_sees_the_distances(form):
    assert_same(rx.fisher_icc(OUTCOMES[form], PATIENT), rx.fisher_icc(X, PATIENT))


@pytest.mark.parametrize("form", ["Polars Enum", "huge integers"])
def test_fishers_icc_refuses_a_mere_order(form):
    with pytest.raises((TypeError, ValueError), match="order"):
        rx.fisher_icc(OUTCOMES[form], PATIENT)


@pytest.mark.parametrize("form", FRAMES)
def test_frames_with_nulls_weights_and_two_levels(form):
    gaps = pl.DataFrame(
        {"treatment": ["placebo", None], "patient": [1, 1], "seizures": [None, 3], "age": [9, 9]}
    )
    data = FRAMES[form](pl.concat([gaps, FRAME], how="diagonal"))
    options = {"weights": "age", "nan_policy": "omit"}
    result = rx.rank_icc("seizures", "treatment", "patient", data=data, **options)
    treated = FRAME["treatment"].to_numpy() != "placebo"
    assert_same(result, rx.rank_icc(X, treated, PATIENT, weights=FRAME["age"].to_numpy()))
    with pytest.raises(ValueError, match="missing"):
        rx.rank_icc("seizures", "patient", data=data)


@pytest.mark.parametrize("form", FRAMES)
def test_a_seed_gives_the_same_replicates_from_any_frame(form):
    options = {"n_resamples": 20, "rng": 0}
    result = rx.bootstrap("seizures", "patient", data=FRAMES[form](FRAME.reverse()), **options)
    expected = rx.bootstrap(X, PATIENT, **options)
    np.testing.assert_allclose(result.bootstrap_distribution, expected.bootstrap_distribution)


@pytest.mark.parametrize("engine", ENGINES)
def test_every_method_takes_a_lazy_frame(engine):
    names, data = ("seizures", "patient"), ENGINES[engine](FRAME)
    assert_same(rx.fisher_icc(*names, data=data), rx.fisher_icc(X, PATIENT))
    options = {"ci": "jackknife", "weights": "ess"}
    assert_same(rx.rank_icc(*names, data=data, **options), rx.rank_icc(X, PATIENT, **options))
    test = rx.permutation_test(*names, data=data, n_resamples=99, rng=0)
    assert (test.statistic, test.pvalue) == pytest.approx((rx.rank_icc(X, PATIENT).estimate, 0.01))


def test_a_dask_frame_is_counted_by_worker_processes():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        frame = to_dask(FRAME.with_columns(grade=OUTCOMES["Polars Enum"], id=pl.Series(IDS)))
        result = rx.rank_icc("grade", "id", data=frame, frequency="period")
        tasks_run = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(tasks_run.values()) >= frame.npartitions
    repeats = FRAME["period"].to_numpy()
    assert_same(result, rx.rank_icc(np.repeat(X, repeats), np.repeat(PATIENT, repeats)))
