"""`executor=` on JAX, PyTorch and CuPy: each worker uses its own device, with the local result."""

import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankicc_xp as rx
from rankicc_xp._backends import backend_named, backend_of
from rankicc_xp._execution import executors
from rankicc_xp._execution.devices import DeviceJob
from rankicc_xp._execution.schedule import Footprint, Schedule, run_blocks
from rankicc_xp._inference import resampling
from tests.execution.spies import count_placements, restore_workers, use_stand_in
from tests.kernels.cuda.emulation import emulated
from tests.kernels.cuda.tools import require
from tests.libraries import Library, enable_x64, host
from tests.samples import allow_warnings, ragged

pytestmark = allow_warnings

X, (CLUSTER,) = ragged(1, outermost=30, fewest=2, most=6)
GAPPY = np.column_stack([X, np.where(X > 1, np.nan, -X), X.round()])
LIKERT = np.random.default_rng(3).integers(3, size=3000), np.arange(3000) // 2
FEW = {"rng": 5, "n_resamples": 40, "batch": 10}
CALLS = {
    "bootstrap": partial(rx.bootstrap, X, CLUSTER, frequency=1 + (X > 0), **FEW),
    "iterative": partial(rx.bootstrap, X, CLUSTER, weights="ess", **FEW),
    "patterns": partial(rx.bootstrap, *LIKERT, **FEW),
    "two-stage": partial(rx.bootstrap, X, CLUSTER, scheme="two-stage", **FEW),
    "permutation": partial(rx.permutation_test, X, CLUSTER, **FEW),
    "outcomes": partial(rx.rank_icc, GAPPY, CLUSTER, nan_policy="omit", ci="jackknife"),
}


class Pickling(ThreadPoolExecutor):
    """Threads that get each task as another process would, but share this one's compiled code."""

    def submit(self, function, /, *arguments):
        return super().submit(pickle.loads(pickle.dumps(function)), *arguments)


@contextmanager
def library(name):
    if name != "cupy":
        pytest.importorskip(name)
        with Library({"jax": "jax64"}.get(name, name)).context():
            yield
        return
    require("cupy", "ziglang")
    with emulated(seed=None) as gpu:
        yield gpu


def assert_as_local(call, executor, tolerance=0):
    found, expected = call(executor=executor), call()
    for name in ("estimate", "standard_error", "bootstrap_distribution", "null_distribution"):
        if (wanted := getattr(expected, name, None)) is not None:
            assert backend_of(getattr(found, name)) == backend_of(wanted)
            assert_allclose(host(getattr(found, name)), host(wanted), rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("name", "call"),
    [(name, call) for name in ("torch", "cupy") for call in CALLS] + [("jax", "permutation")],
)
def test_each_kind_of_job_gives_the_local_result(name, call):
    with library(name), Pickling(1) as pool:
        assert_as_local(partial(CALLS[call], backend=name), pool)


def test_so_does_any_other_library():
    with Pickling(1) as pool:
        assert_as_local(partial(rx.bootstrap, Library("strict")(X), CLUSTER, **FEW), pool)


def test_the_compiled_sweep_takes_tensors_on_workers(sweep_always):
    with library("torch"), Pickling(1) as pool:
        assert_as_local(partial(CALLS["bootstrap"], backend="torch"), pool)


def test_a_worker_uses_its_own_gpu_and_checks_the_sweep_there(monkeypatch):
    with library("cupy"), Pickling(1) as pool:
        call = partial(CALLS["bootstrap"], backend="cupy", device="cuda:1")
        assert_as_local(call, pool)
        monkeypatch.setattr(
            "rankicc_xp._kernels.cuda.self_check.fault_on", lambda *_: "It is broken."
        )
        with pytest.raises(RuntimeError, match=r"worker's cuda:0\. It is broken"):
            call(executor=pool)


def echo(backend, job, start):
    return job


def test_jax_workers_take_the_callers_settings_and_kind_of_key():
    jax = pytest.importorskip("jax")

    def draw(backend, key, start):
        return jax.random.uniform(key, (3,))

    for generator, wide in (("threefry2x32", True), ("rbg", False)):
        with enable_x64(wide), jax.threefry_partitionable(False):
            key = jax.random.key(1, impl=generator)
            job, expected = DeviceJob(echo, backend_named("jax"), key), draw(None, key, 0)
        arrived = pickle.loads(pickle.dumps(job))
        arrived._compute = draw
        assert_array_equal(arrived(0), expected, strict=True)


def test_traced_values_are_refused():
    jax = pytest.importorskip("jax")
    with Pickling(1) as pool, pytest.raises(ValueError, match="cannot be used under jit"):
        jax.eval_shape(lambda x: rx.rank_icc(x, CLUSTER, executor=pool).estimate, X)


def sizes_within(backend, most, start, size):
    import torch

    if size > most:
        raise torch.OutOfMemoryError
    return (torch.full((size,), size),)


@pytest.mark.parametrize(("most", "size"), [(100, 16), (5, 4)])
def test_every_worker_gets_a_block_that_fits_its_device(most, size):
    with library("torch"), Pickling(4) as pool:
        on_pool = Footprint(8, fastest=1000), Schedule(executor=pool)
        (sizes,) = run_blocks(backend_named("torch"), sizes_within, most, 64, *on_pool)
    assert sizes.tolist() == [size] * 64


def test_a_process_puts_the_data_on_its_device_once(tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "TASK_SECONDS", 0)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, count_placements, (tmp_path,)) as pool:
        assert_as_local(partial(rx.bootstrap, Library("strict")(X), CLUSTER, **FEW), pool)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": 50}
    with (
        distributed.LocalCluster(
            host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.amm.stop()  # It may drop the copy of a worker that is idle for an instant.
        yield client


@pytest.mark.parametrize("name", ["torch", "jax", "cupy"])
def test_a_cluster_that_loses_a_worker_gives_the_local_replicates(
    client, name, tmp_path, monkeypatch, request
):
    """The executor keeps to the first two workers, as the lost one's successor has no stand-in."""
    restore_workers(client)
    workers = client.run(os.getpid)
    victims = [psutil.Process(max(workers.values()))]
    client.run(count_placements, tmp_path)

    @contextmanager
    def kill_once_both_have_the_data(*_):
        def advance(amount):
            if victims and len(list(tmp_path.iterdir())) == 2:
                victims.pop().kill()

        yield advance

    monkeypatch.setattr(resampling, "progress_bar", kill_once_both_have_the_data)
    monkeypatch.setattr(executors, "TASK_SECONDS", 0)
    with library(name):
        if name == "cupy":
            client.run(use_stand_in)
        if name == "jax":  # Or the local run would be NumPy's, with other roundings.
            request.getfixturevalue("on_device_alone")
        call = partial(CALLS["bootstrap"], backend=name, n_resamples=300)
        assert_as_local(call, client.get_executor(workers=list(workers)))
    assert not victims
    assert sorted(int(path.stem) for path in tmp_path.iterdir()) == sorted(workers.values())
