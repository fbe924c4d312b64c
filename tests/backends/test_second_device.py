"""Every public call, with its data on a device that is not the default one."""

import inspect
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import is_dataclass
from types import SimpleNamespace

import array_api_compat as compat
import numpy as np
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import BootstrapMethod, PermutationMethod

import rankicc_xp as rx
from rankicc_xp._backends import backend_named
from tests.backends import cupy_stand_in
from tests.libraries import Library, host
from tests.samples import allow_warnings

pytestmark = allow_warnings

RNG = np.random.default_rng(0)
CLUSTER = np.arange(72) // 6
X = RNG.normal(size=72) + RNG.normal(size=12)[CLUSTER]
SEVERAL = X[:, None] + RNG.normal(size=(72, 3))
GAPPY = np.where(SEVERAL > 2, np.nan, SEVERAL)
INNER, ARM, HALF = np.arange(72) % 3, CLUSTER % 2, np.arange(72) % 2
WEIGHT, COUNT = RNG.uniform(1, 2, size=72), RNG.integers(1, 3, size=72)
GRADES = SEVERAL.round().clip(-1, 1)
OMIT, FEW = {"nan_policy": "omit"}, {"n_resamples": 9, "rng": 0}
BOOTSTRAP, PERMUTATION = BootstrapMethod(9, random_state=0), PermutationMethod(9, random_state=0)


def call(function, *arguments, **options):
    """Return the call, for a function that puts arrays on a device."""

    def on(place, **more):
        def placed(value):
            return place(value) if isinstance(value, np.ndarray) else value

        return function(
            *map(placed, arguments), **{k: placed(v) for k, v in options.items()}, **more
        )

    on.function, on.draws = function, bool({"rng", "method"} & set(options))
    return on


CALLS = {
    "auto": call(rx.rank_icc, X > 1, CLUSTER, INNER, ci="auto"),
    "survey": call(
        rx.rank_icc, X, CLUSTER, sampling_weights=WEIGHT, sampling_strata=ARM, ci="jackknife"
    ),
    "adjusted": call(rx.rank_icc, GAPPY, CLUSTER, covariates=WEIGHT, **OMIT),
    "fisher": call(rx.fisher_icc, GAPPY, CLUSTER, frequency=COUNT, ci="jackknife", **OMIT),
    "soft": call(rx.soft_rank_icc, SEVERAL, CLUSTER, weights=WEIGHT),
    "bootstrap": call(rx.bootstrap, X, CLUSTER, strata=HALF, sampling_strata=ARM, **FEW),
    "given counts": call(
        rx.bootstrap, SEVERAL, CLUSTER, multiplicities=RNG.integers(3, size=(9, 12)), ci="bca"
    ),
    "permutation": call(rx.permutation_test, X, CLUSTER, frequency=COUNT, **FEW),
    "max-T": call(rx.permutation_test, SEVERAL, CLUSTER, correction="fwer", **FEW),
    "compare outcomes": call(rx.compare, GAPPY, CLUSTER, correction="fdr", **OMIT),
    "compare groups": call(rx.compare, X, CLUSTER, by=HALF, sampling_weights=WEIGHT),
    "overall": call(rx.overall_icc, GAPPY, CLUSTER, **OMIT),
    "threshold": call(rx.threshold_test, SEVERAL, CLUSTER, threshold=0.1),
    "agreement": call(rx.agreement, GRADES),
    "random raters": call(rx.agreement, GAPPY, cluster=CLUSTER, random_raters=True),
    "long ratings": call(rx.agreement, X, CLUSTER, INNER, occasion=HALF),
    "counts of grades": call(rx.agreement, RNG.multinomial(4, [0.5, 0.3, 0.2], 20), counts=True),
    "rank sum": call(rx.rank_sum_test, X, CLUSTER, by=ARM),
    "rank sum within": call(rx.rank_sum_test, GAPPY, CLUSTER, by=HALF, strata=INNER, **OMIT),
    "rank sum adjusted": call(rx.rank_sum_test, X, CLUSTER, by=ARM, covariates=WEIGHT),
    "spearman": call(rx.spearman, X, SEVERAL[:, 0], CLUSTER, sampling_weights=WEIGHT),
    "spearman of many": call(rx.spearman, GAPPY, X, CLUSTER, ci="wald", **OMIT),
    "compare resampled": call(rx.compare, X, CLUSTER, by=HALF, method=BOOTSTRAP),
    "overall resampled": call(rx.overall_icc, SEVERAL, CLUSTER, method=BOOTSTRAP),
    "rank sum resampled": call(rx.rank_sum_test, X, CLUSTER, by=ARM, method=BOOTSTRAP),
    "rank sum permuted": call(rx.rank_sum_test, X, CLUSTER, by=ARM, method=PERMUTATION),
    "spearman resampled": call(rx.spearman, X, SEVERAL[:, 0], CLUSTER, method=BOOTSTRAP),
    "spearman permuted": call(rx.spearman, X, SEVERAL[:, 0], CLUSTER, method=PERMUTATION),
    "agreement resampled": call(rx.agreement, GRADES, method=BOOTSTRAP),
}
PLOTS = {
    rx.plot.ranks: call(rx.plot.ranks, X, CLUSTER, strata=HALF),
    rx.plot.influence: call(rx.plot.influence, X, CLUSTER, covariates=WEIGHT),
    rx.plot.spearman: call(rx.plot.spearman, X, SEVERAL[:, 0], CLUSTER),
    rx.plot.forest: lambda place, ax: rx.plot.forest(CALLS["threshold"](place), ax=ax),
    rx.plot.raters: lambda place, ax: rx.plot.raters(CALLS["agreement"](place), ax=ax),
    rx.plot.bootstrap: lambda place, ax: rx.plot.bootstrap(
        CALLS["given counts"](place), outcome=0, ax=ax
    ),
}


@pytest.fixture(scope="module", params=["cupy", "strict"])
def place(request):
    if request.param == "strict":
        yield Library("strict")
        return
    request.getfixturevalue("real_cupy")
    with cupy_stand_in.installed():
        type(backend_named("cupy")).accelerator = None
        yield lambda values: cupy_stand_in.StandInArray(values, 1)


def parts_of(result):
    """Yield a result and the results that it holds, with all their public attributes."""
    yield result
    if isinstance(result, tuple):
        inner = result
    elif is_dataclass(result):
        inner = [getattr(result, name) for name in dir(result) if not name.startswith("_")]
    else:
        inner = ()
    for part in inner:
        yield from parts_of(part)


def test_the_tables_hold_every_public_function():
    def functions(module):
        return set(filter(inspect.isfunction, (getattr(module, name) for name in module.__all__)))

    assert {one.function for one in CALLS.values()} == functions(rx)
    assert set(PLOTS) == functions(rx.plot)


@pytest.mark.parametrize("name", CALLS)
def test_results_are_numpys_and_stay_with_the_data(name, place):
    assert_alike(CALLS[name](place), CALLS[name](np.asarray), place(X), CALLS[name].draws)


@pytest.mark.parametrize("name", ["fisher", "given counts", "threshold", "spearman of many"])
def test_outcomes_are_selected_there(name, place):
    found, expected = CALLS[name](place), CALLS[name](np.asarray)
    for key in 1, np.array([True, False, True]):
        assert_alike(found[place(key) if np.ndim(key) else key], expected[key], place(X))


def assert_alike(result, expected, home, draws=False):
    arrays = [part for part in parts_of(result) if type(part) is type(home)]
    assert arrays
    assert all(compat.device(array) == compat.device(home) for array in arrays)
    if not is_dataclass(result):
        np.testing.assert_allclose(host(result), expected)
    elif draws:  # Each library draws its own resamples.
        found, wanted = (one.to_frame("polars") for one in (result, expected))
        assert_frame_equal(*(one.select("^(estimate|statistic)$") for one in (found, wanted)))
    else:
        assert_frame_equal(result.to_frame("polars"), expected.to_frame("polars"))
        assert str(result) == str(expected)


@pytest.mark.parametrize("function", PLOTS, ids=lambda function: function.__name__)
def test_plots_take_data_and_results_from_there(function, place):
    axes = pytest.importorskip("matplotlib.figure").Figure().add_subplot()
    PLOTS[function](place, ax=axes)
    assert any(one.has_data() for one in (*axes.figure.axes, *axes.child_axes))


@pytest.mark.parametrize("place", ["cupy"], indirect=True)
@pytest.mark.parametrize("name", ["bootstrap", "max-T", "adjusted", "rank sum", "spearman"])
def test_threads_start_only_once_the_callers_stream_is_done(name, place, monkeypatch):
    """Each thread queues kernels on a stream of its own, until the device is synchronised."""
    caller, queued, races = threading.get_ident(), set(), []

    def launched(size):
        if (thread := threading.get_ident()) != caller:
            races.append(caller in queued)
        queued.add(thread)

    monkeypatch.setattr(cupy_stand_in.machine, "operations", SimpleNamespace(append=launched))
    monkeypatch.setattr(cupy_stand_in.Device, "synchronize", lambda device: queued.clear())
    with ThreadPoolExecutor(1) as pool:
        CALLS[name](place, executor=pool)
    assert races
    assert not races[0]
