"""Sparse matrices and Dask arrays give the results of the dense array, a part at a time."""

import logging
import os
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import rankicc_xp as rx
from rankicc_xp._inputs.parts import sources
from tests.libraries import host
from tests.samples import allow_warnings, ragged

pytestmark = allow_warnings

VALUES, (SITE, SUBJECT) = ragged(groupings=2, outermost=7, fewest=2, most=3)
RNG = np.random.default_rng(0)
X = np.clip(np.round(VALUES[:, None] + RNG.normal(size=(len(VALUES), 7)), 1), 0, None)
X[:, 5] = 0
GAPS = X.copy()
GAPS[3, :], GAPS[8, 4] = np.nan, np.nan
AMOUNTS, ARM = RNG.integers(0, 3, len(X)), RNG.integers(2, size=len(X))
AGE = RNG.normal(size=len(X))
DRAWN = {"n_resamples": 19, "rng": 0}

CALLS = {
    "auto": (X, partial(rx.rank_icc, ci="auto", frequency=AMOUNTS)),
    "omit": (GAPS, partial(rx.rank_icc, nan_policy="omit", strata=ARM, weights=AMOUNTS + 1)),
    "propagate": (
        np.where(np.arange(7) == 4, GAPS, X),
        partial(rx.rank_icc, nan_policy="propagate"),
    ),
    "unused gap": (
        GAPS,
        partial(rx.rank_icc, nan_policy="propagate", frequency=np.arange(len(X)) != 3),
    ),
    "covariates": (GAPS, partial(rx.rank_icc, nan_policy="omit", covariates=AGE)),
    "fisher": (X, partial(rx.fisher_icc, sampling_weights=AMOUNTS)),
    "bootstrap": (X > 0, partial(rx.bootstrap, ci="bca", **DRAWN)),
    "permutations": (X, partial(rx.permutation_test, frequency=AMOUNTS, **DRAWN)),
    "max-T": (GAPS, partial(rx.permutation_test, correction="fwer", nan_policy="omit", **DRAWN)),
    "groups": (X[:, :4], partial(rx.compare, by=ARM, covariates=AGE)),
    "pairs": (X[:, :4], rx.compare),
    "threshold": (X, partial(rx.threshold_test, threshold=0.1)),
    "overall": (GAPS, partial(rx.overall_icc, nan_policy="omit")),
}


def chunked(x, chunks=(20, 3)):
    return pytest.importorskip("dask.array").from_array(x, chunks=chunks)


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(sources, "PART_VALUES", 3 * len(X))


def assert_same(found, expected):
    found, expected = found.to_frame("pandas"), expected.to_frame("pandas")
    numbers = expected.select_dtypes("number").columns
    assert_allclose(found[numbers], expected[numbers], atol=1e-10)
    assert found.drop(columns=numbers).equals(expected.drop(columns=numbers))


def with_warnings(call, x):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rx.RankICCWarning)
        return call(x, SITE, SUBJECT), [str(one.message) for one in caught]


@pytest.mark.parametrize("store", [sparse.csr_array, chunked])
@pytest.mark.parametrize("name", CALLS)
def test_results_and_warnings_are_those_of_the_dense_array(name, store):
    x, call = CALLS[name]
    (found, warned), (expected, wanted) = with_warnings(call, store(x)), with_warnings(call, x)
    assert_same(found, expected)
    assert warned == wanted
    assert getattr(found, "residuals", None) is None


@pytest.mark.parametrize("store", [sparse.coo_matrix, sparse.csc_array, sparse.lil_array])
def test_any_format_and_either_axis(store):
    assert_same(rx.rank_icc(store(X.T), SITE, axis=1), rx.rank_icc(X, SITE))


def test_a_part_of_one_outcome_keeps_the_draws_of_all(monkeypatch):
    monkeypatch.setattr(sources, "PART_VALUES", 1)
    x, cluster = np.random.default_rng(0).random((4000, 2)) < 0.3, np.arange(4000) // 2
    found, expected = (rx.bootstrap(a, cluster, **DRAWN) for a in (sparse.csr_array(x), x))
    assert_allclose(found.bootstrap_distribution, expected.bootstrap_distribution, atol=1e-12)


def test_axes_coordinates_masks_and_sparse_chunks():
    xarray = pytest.importorskip("xarray")
    cube = np.moveaxis(np.random.default_rng(1).normal(size=(len(X), 2, 5)), 0, 1)
    named = xarray.DataArray(cube, dims=("side", "scan", "z"), coords={"side": ["left", "right"]})
    assert_same(
        rx.rank_icc(named.chunk(side=2, scan=9, z=2), SITE, axis=1),
        rx.rank_icc(named, SITE, axis=1),
    )
    assert_same(*(rx.compare(a, SITE, axis=1, along=0) for a in (chunked(cube, 2), cube)))
    masked = np.ma.masked_equal(X.astype(int), 1)
    assert_same(*(rx.rank_icc(a, SITE, nan_policy="omit") for a in (chunked(masked), masked)))
    assert_same(rx.rank_icc(chunked(X).map_blocks(sparse.csr_matrix), SITE), rx.rank_icc(X, SITE))


def test_a_sparse_matrix_is_never_dense_as_a_whole(monkeypatch):
    monkeypatch.setattr(sources, "PART_VALUES", 20_000)
    x = sparse.random_array((2000, 600), density=0.02, format="csr", random_state=0)
    tracemalloc.start()
    try:
        rx.rank_icc(x, np.arange(2000) // 20, workers=1)
        assert tracemalloc.get_traced_memory()[1] < 2000 * 600 * 8 / 2
    finally:
        tracemalloc.stop()


def test_faults_and_refusals_are_named():
    gap = np.where(np.arange(7) == 4, GAPS, X)
    for store in (sparse.csr_array, chunked):
        with pytest.raises(ValueError, match="In outcomes 3 to 5: x has 2 missing"):
            rx.rank_icc(store(gap), SITE)
        with pytest.raises(TypeError, match="type complex128"):
            rx.rank_icc(store(X * 1j), SITE)
        with pytest.raises(ValueError, match="Lengths differ"):
            rx.rank_icc(store(X.T), SITE)
        with pytest.raises(TypeError, match="which soft_rank_icc does not take"):
            rx.soft_rank_icc(store(X), SITE)
        with pytest.raises(TypeError, match=r"\.(toarray|compute)\(\)"):
            rx.agreement(store(X))
    with pytest.raises(TypeError, match="covariates is a SciPy sparse array"):
        rx.rank_icc(X, SITE, covariates=sparse.csr_array(X))
    with pytest.raises(ValueError, match="unknown shape"):
        rx.rank_icc(chunked(X)[chunked(X)[:, 0] >= 0], SITE)


@pytest.mark.parametrize("store", [sparse.csr_array, chunked])
def test_every_library(lib, store):
    found = rx.rank_icc(store(GAPS[:, :6]), lib(SITE), nan_policy="omit")
    assert type(found.estimate) is type(lib(SITE))
    expected = rx.rank_icc(GAPS[:, :6], SITE, nan_policy="omit")
    lib.assert_close(found.standard_error, expected.standard_error)
    assert np.array_equal(host(found.n_obs), expected.n_obs)


@pytest.mark.parametrize("store", [sparse.csr_array, chunked])
def test_an_executor_and_a_progress_bar(store, capsys):
    with ThreadPoolExecutor(2) as pool:
        found = rx.bootstrap(store(X), SITE, executor=pool, progress=True, **DRAWN)
    assert_same(found, rx.bootstrap(X, SITE, **DRAWN))
    assert "100%" in capsys.readouterr().err


def test_on_a_cluster_no_value_comes_to_the_caller(monkeypatch):
    distributed, caller = pytest.importorskip("distributed"), os.getpid()

    def elsewhere(chunk):
        assert os.getpid() != caller
        return chunk

    x = chunked(GAPS).map_blocks(elsewhere, meta=np.empty((0, 0)))
    call = CALLS["max-T"][1]
    expected = call(GAPS, SITE)
    monkeypatch.setattr("rankicc_xp._inputs.parts.sample.decode", None)
    options = {"n_workers": 1, "dashboard_address": "127.0.0.1:0"}
    options["silence_logs"] = logging.CRITICAL
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            assert_same(call(x, SITE, executor=client), expected)
        with distributed.Client(cluster):
            assert_same(call(x.persist(), SITE), expected)
            with pytest.raises(ValueError, match="workers= does not apply"):
                call(x, SITE, workers=2)
