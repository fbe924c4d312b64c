"""More rows than the device holds, on the stand-in for CuPy with the kernels built for the CPU."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from rankicc_xp._backends import backend_named
from rankicc_xp._core import slices
from rankicc_xp._inputs import device_memory
from tests.backends.cupy_stand_in import OutOfMemoryError, StandInArray
from tests.backends.results import arrays_of
from tests.execution.test_devices import Pickling
from tests.kernels.cuda import emulation
from tests.kernels.cuda.tools import require
from tests.libraries import host
from tests.samples import allow_warnings

pytestmark = allow_warnings

N, UNITS = 80_000, 800
RNG = np.random.default_rng(0)
CLUSTER = RNG.permutation(N) % UNITS
X = RNG.normal(size=UNITS)[CLUSTER] + RNG.normal(size=N)
COUNTS = RNG.multinomial(UNITS, np.full(UNITS, 1 / UNITS), size=3)
TENS = np.arange(3 * N) // 10
JOBS = {
    "estimate": (rx.rank_icc, [X, CLUSTER], {}),
    "multiplicities": (rx.bootstrap, [X, CLUSTER], {"multiplicities": COUNTS, "ci": "bca"}),
    "clusters of ten": (rx.rank_icc, [RNG.normal(size=3 * N), TENS], {}),
}

# Smaller data, for which a device is made short of memory by other means.
x, cluster, inner = X[:900], CLUSTER[:900] % 30, RNG.integers(3, size=900)
gappy = np.column_stack([np.where(x > 1.5, np.nan, x.round(1)), np.maximum(x, 0)])
OPTIONS = {
    "plain": ([x, cluster], {}),
    "nested": ([x.round(2), cluster, inner], {"weights": "level2"}),
    "ess": ([x, cluster], {"weights": "ess"}),
    "gaps": ([gappy, cluster], {"nan_policy": "omit", "frequency": inner * 150}),
    "strata": ([np.maximum(x, 1), cluster], {"strata": inner, "weights": RNG.random(900)}),
    "survey": ([x, cluster], {"sampling_weights": 1 + inner, "sampling_strata": cluster % 4}),
    "few values": ([np.sign(x), cluster], {}),
    "patterns": ([RNG.random(8200) < 0.5, np.arange(8200) // 2], {}),
    "constant": ([0 * x + inner, np.arange(900) // 2], {"strata": inner}),
}


@pytest.fixture(scope="module")
def module_gpu():
    require("cupy", "ziglang")
    with emulation.checked(seed=None) as gpu:
        yield gpu


@pytest.fixture
def gpu(module_gpu):
    machine = module_gpu.machine
    machine.pool.limit, machine.pool.peak = 0, machine.pool.used
    for log in (module_gpu.launches, machine.sent, machine.streamed, machine.operations):
        log.clear()
    return module_gpu


@pytest.fixture
def too_small(monkeypatch):
    """Return a context in which any job is streamed, in partitions of 200 rows."""
    monkeypatch.setattr("rankicc_xp._core.slices._LONGEST", 200)
    return partial(mock.patch.object, device_memory, "_PER_ROW", 2**40)


def assert_close(found, expected):
    assert arrays_of(found).keys() == arrays_of(expected).keys()
    for name, array in arrays_of(expected).items():
        assert_allclose(host(arrays_of(found)[name]), host(array), rtol=0, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("name", JOBS)
def test_a_tenth_of_the_memory_gives_numpys_results(gpu, name):
    (function, data, options), pool = JOBS[name], gpu.machine.pool
    before = pool.used
    function(*data, **options, backend="cupy")
    assert not gpu.machine.streamed
    pool.limit, pool.peak = before + (pool.peak - before) // 10, 0
    found = function(*data, **options, backend="cupy")
    assert gpu.machine.streamed
    assert 0 < pool.peak <= pool.limit
    assert isinstance(found.estimate, StandInArray)
    assert_close(found, function(*data, **options))


@pytest.mark.parametrize("size", [2, 100])
@pytest.mark.parametrize("options", [{}, {"sampling_weights": 1 + X % 1, "nan_policy": "omit"}])
def test_a_job_that_is_just_not_streamed_does_fit(gpu, size, options):
    values = np.where(X > 3, np.nan, X.round(4)) if options else X.round(4)
    most = 72 + 88 / size + (2 * 48 + 1) * bool(options)
    gpu.machine.pool.limit = gpu.machine.pool.used + int(most * N) + 1
    rx.bootstrap(values, np.arange(N) // size, **options, n_resamples=2, ci="bca", backend="cupy")
    assert not gpu.machine.streamed


@pytest.mark.parametrize(("values", "each"), [(X, 4), (X.round(3), 5)])
def test_the_bytes_that_cross_for_each_row_and_pass(gpu, values, each):
    machine, run = gpu.machine, partial(rx.bootstrap, values, CLUSTER, rng=1, backend="cupy")
    machine.pool.limit = machine.pool.used + 40 * N
    run(n_resamples=2)  # The self-check's rows cross too.
    crossed = []
    for blocks in (1, 2):
        machine.streamed.clear(), machine.sent.clear()
        run(n_resamples=4 * blocks, batch=4)
        crossed.append(sum(size for size, _ in machine.streamed) + sum(machine.sent))
    assert each <= (crossed[1] - crossed[0]) / (2 * N) < each + 0.25  # A block is two passes.
    # All but the first two partitions of a pass travel while another is being computed on.
    beside = [size for size, operations in machine.streamed if operations > 5]
    assert sum(beside) > 0.7 * sum(size for size, _ in machine.streamed)


@pytest.mark.parametrize("name", OPTIONS)
def test_a_seed_gives_the_replicates_of_a_run_that_fits(gpu, too_small, name):
    data, options = OPTIONS[name]
    run = partial(rx.bootstrap, *data, **options, n_resamples=5, rng=1, ci="bca", backend="cupy")
    whole = run(device="cuda:1")
    with too_small():
        found = run(device="cuda:1", batch=3)
    assert "spread" in {launch.name for launch in gpu.launches}
    assert {array.device.id for array in arrays_of(found).values()} == {1}
    assert_close(found, whole)


@pytest.mark.parametrize(
    ("function", "name", "more"),
    [
        (rx.rank_icc, "nested", {"ci": "jackknife"}),
        (rx.rank_icc, "strata", {"ci": "auto"}),
        (rx.rank_icc, "survey", {"ci": "jackknife"}),
        (rx.threshold_test, "plain", {"threshold": 0.3}),
    ],
)
def test_the_jackknife_and_the_test_of_a_threshold(gpu, too_small, function, name, more):
    data, options = OPTIONS[name]
    with too_small():
        found = function(*data, **options, **more, backend="cupy")
    assert gpu.machine.streamed
    assert isinstance(found.estimate, StandInArray)
    assert_close(found, function(*data, **options, **more))


@pytest.mark.parametrize("by", [cluster % 2, inner], ids=["whole clusters", "inside them"])
@pytest.mark.parametrize("options", [{}, {"strata": x % 0.1 > 0.05, "weights": "clusters"}])
def test_the_probabilistic_index(gpu, too_small, by, options):
    """One value is split over several partitions."""
    values = np.where(abs(x) < 1.5, 0, x.round(2))
    run = partial(rx.rank_sum_test, values, cluster, by=by, odds_ratio=False, **options)
    with too_small(), mock.patch("rankicc_xp._core.sample._CELLS_PER_ROW", 0):
        found = run(backend="cupy")
    assert gpu.machine.streamed
    assert isinstance(found.probabilistic_index, StandInArray)
    assert_close(found, run())


@pytest.mark.parametrize("name", ["plain", "nested", "strata", "survey"])
def test_rows_that_are_on_the_device_are_scored_in_slices(gpu, name, monkeypatch):
    data, options = OPTIONS[name]
    monkeypatch.setattr(slices, "MANY_ROWS", 0)
    with mock.patch.object(slices, "_Slices", wraps=slices._Slices) as cut:
        found = rx.rank_icc(*data, **options, backend="cupy", device="cuda:1")
    assert cut.called
    assert not gpu.machine.streamed
    assert_close(found, rx.rank_icc(*data, **options))


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, Pickling])
def test_an_executors_workers_stream_too(gpu, too_small, kind):
    run = partial(rx.bootstrap, x, cluster, n_resamples=4, rng=1, batch=2, backend="cupy")
    with too_small(), kind(1) as pool:
        found = run(executor=pool)
    assert_close(found, run())


@pytest.mark.parametrize("accelerator", ["cuda", None])
def test_pytorch_streams_within_its_fraction(gpu, accelerator, monkeypatch):
    """Without CuPy it has no sweep, and the core reads the partitions."""
    torch = pytest.importorskip("torch")
    monkeypatch.setattr("rankicc_xp._backends.torch.TorchCudaBackend.accelerator", accelerator)
    data, options = OPTIONS["strata"]
    run = partial(rx.bootstrap, *data, **options, n_resamples=3, rng=1, ci="bca")
    with emulation.tensors_as_cuda(fraction=2**-13):
        assert backend_named("torch").free_memory() == 2**17
        found = run(backend="torch")
        assert torch.cuda.Stream().wait_event.called
    assert ("spread" in {launch.name for launch in gpu.launches}) == bool(accelerator)
    assert isinstance(found.estimate, torch.Tensor)
    assert_close(found, run(backend="cupy"))


def test_tensors_on_the_device_are_scored_in_slices(gpu, monkeypatch):
    pytest.importorskip("torch")
    data, options = OPTIONS["strata"]
    expected = rx.rank_icc(*data, **options, ci="auto")
    monkeypatch.setattr("rankicc_xp._core.slices.MANY_ROWS", 0)
    with emulation.tensors_as_cuda():
        assert_close(rx.rank_icc(*data, **options, ci="auto", backend="torch"), expected)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rx.fisher_icc(X, CLUSTER, backend="cupy"), "for fisher_icc"),
        (lambda: rx.permutation_test(X, CLUSTER, backend="cupy"), "for permutation_test"),
        (lambda: rx.bootstrap(X, CLUSTER, scheme="two-stage", backend="cupy"), "two-stage"),
        (lambda: rx.rank_icc(X, CLUSTER, covariates=X % 1, backend="cupy"), "covariates="),
        (lambda: rx.rank_sum_test(X, CLUSTER, by=X > 0, backend="cupy"), "the odds ratio"),
        (lambda: rx.rank_icc(StandInArray(X), CLUSTER), "on the device"),
        (lambda: rx.rank_icc(X, np.arange(N) // 2, backend="cupy"), "units stay there"),
    ],
)
def test_other_jobs_are_refused_before_any_work(gpu, call, cause):
    gpu.machine.pool.limit = gpu.machine.pool.used + 10**6
    sizes = r"would need [\d.]+ MB of memory, and 1.0 MB is free\. .*backend=.numpy."
    with pytest.raises(MemoryError, match=f"{cause}.* {sizes}"):
        call()
    assert not gpu.machine.operations + gpu.machine.sent


def test_so_is_a_sort_that_the_host_cannot_hold(gpu, too_small, monkeypatch):
    monkeypatch.setattr(device_memory, "_TO_SORT", 10**12)
    with too_small(), pytest.raises(MemoryError, match="Sorting 900 rows on the host"):
        rx.rank_icc(x, cluster, backend="cupy")


def test_running_out_later_is_no_raw_error(gpu, monkeypatch):
    monkeypatch.setattr(gpu.machine, "largest_allocation", 1000)
    with pytest.raises(MemoryError, match=r"still free on cuda:0 .*backend=.numpy.") as caught:
        rx.rank_icc(x, cluster, backend="cupy")
    assert not isinstance(caught.value, OutOfMemoryError)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_nor_is_pytorchs(gpu):
    torch = pytest.importorskip("torch")
    failing = mock.Mock(side_effect=torch.OutOfMemoryError("CUDA out of memory."))
    with (
        emulation.tensors_as_cuda(),
        mock.patch("rankicc_xp._core.model.build_levels", failing),
        pytest.raises(MemoryError, match=r"\(CUDA out of memory\)\. Free some"),
    ):
        rx.rank_icc(x, cluster, backend="torch")
