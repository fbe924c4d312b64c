"""`executor=`: the local result, from data that travel once and are then released."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

import rankicc_xp as rx
from rankicc_xp._backends import HOST
from rankicc_xp._execution import executors, mapped_file, transports
from rankicc_xp._execution.executors import on_executor
from rankicc_xp._execution.schedule import Footprint, Schedule, run_blocks
from rankicc_xp._inference import resampling
from tests.execution.spies import (
    Distant,
    Spy,
    Wrapped,
    fail_at_three,
    fit_at_most,
    install,
    restore_workers,
    slow_pid,
    wait_until,
)
from tests.samples import allow_warnings, ragged

X, (CLUSTER,) = ragged(1, outermost=30, fewest=2, most=6)
NESTED = ragged(2, groupings=2, fewest=2)
RNG = np.random.default_rng(3)
MANY = RNG.normal(size=(len(X), 5000)).round(1)  # several blocks of outcomes
MANY[RNG.random(MANY.shape) < 0.01] = np.nan
LIKERT = RNG.integers(5, size=6000), np.arange(6000) // 3
GIVEN = RNG.poisson(1, size=(80, 30))[::2]
FEW = {"rng": 5, "n_resamples": 40, "batch": 7}

CALLS = {
    "bootstrap": lambda **on: rx.bootstrap(X, CLUSTER, ci="bca", **FEW, **on),
    "nested": lambda **on: rx.bootstrap(NESTED[0], *NESTED[1], weights="clusters", **FEW, **on),
    "iterative": lambda **on: rx.bootstrap(X, CLUSTER, weights="ess", **FEW, **on),
    "patterns": lambda **on: rx.bootstrap(*LIKERT, **FEW, **on),
    "given": lambda **on: rx.bootstrap(X, CLUSTER, multiplicities=GIVEN, batch=7, **on),
    "two-stage": lambda **on: rx.bootstrap(X, CLUSTER, scheme="two-stage", **FEW, **on),
    "permutation": lambda **on: rx.permutation_test(NESTED[0], *NESTED[1], **FEW, **on),
    "outcomes": lambda **on: rx.rank_icc(MANY, CLUSTER, nan_policy="omit", **on),
    "strided": lambda **on: rx.fisher_icc(MANY[:, ::2], CLUSTER, nan_policy="omit", **on),
    "jackknife": lambda **on: rx.rank_icc(X, CLUSTER, ci="jackknife", **on),
    "both": lambda **on: rx.bootstrap(
        MANY[:, :1500], CLUSTER, nan_policy="omit", rng=5, n_resamples=3, **on
    ),
}


def assert_identical(result, expected):
    for name, value in vars(expected).items():
        if name != "_about":
            np.testing.assert_array_equal(getattr(result, name), value, err_msg=name)


def run_spy(executor, spy, count=200):
    """Check the blocks, and return the processes that computed them."""
    starts, processes, values = zip(*on_executor(executor, spy, range(count), None), strict=True)
    assert list(starts) == list(values) == list(range(count))
    return set(processes)


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        wait_until(lambda: len(set(pool.map(slow_pid, range(2)))) == 2)
        yield pool


@pytest.fixture
def distant(processes):
    return Distant(processes, 2)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def dask_executor(client):
    return client.get_executor()


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder that temporary files go to."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture(params=["threads", "processes", "distant", "client", "dask_executor"])
def executor(request):
    return request.getfixturevalue(request.param)


@allow_warnings
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_result_is_that_of_a_local_run_bit_for_bit(executor, call):
    assert_identical(call(executor=executor), call())


@pytest.mark.parametrize("kind", ["processes", "client"])
def test_the_sweep_runs_on_workers(request, kind, sweep_always):
    call = CALLS["bootstrap"]
    assert_identical(call(executor=request.getfixturevalue(kind), workers=1), call())


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_forked_processes_give_the_local_replicates():
    # In a new process, as it is not safe to fork one in which JAX has started its threads.
    script = """if True:
        import multiprocessing, numpy as np, rankicc_xp as rx
        from concurrent.futures import ProcessPoolExecutor
        x, cluster = np.random.default_rng(0).normal(size=90), np.arange(90) // 3
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
            runs = [rx.bootstrap(x, cluster, rng=1, batch=50, executor=on) for on in (pool, None)]
        print(np.array_equal(*(run.bootstrap_distribution for run in runs)))
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_an_error_on_a_worker_reaches_the_caller_and_the_executor_stays_usable(executor):
    with pytest.raises(ZeroDivisionError, match="block three"):
        list(on_executor(executor, fail_at_three, range(9), None))
    assert list(on_executor(executor, fail_at_three, range(4, 9), None)) == [4, 5, 6, 7, 8]


def test_blocks_halve_when_a_worker_runs_out_of_memory(executor):
    schedule = Schedule(batch=16, executor=executor)
    (entries,) = run_blocks(HOST, fit_at_most, 5, 50, Footprint(8), schedule)
    np.testing.assert_array_equal(entries, np.arange(50))


def test_a_pool_that_loses_a_worker_raises_and_leaves_no_file(scratch):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(BrokenExecutor):
        list(on_executor(pool, os._exit, range(1, 9), None))
    assert list(scratch.glob("rankicc-*")) == []


def test_quick_blocks_share_a_task(processes):
    counting = Wrapped(processes, 2)
    assert list(on_executor(counting, abs, range(20_000), None)) == list(range(20_000))
    assert counting.n_tasks < 100


def test_slow_blocks_get_a_task_each(processes, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "TASK_SECONDS", 0.005)
    counting = Wrapped(processes, 2)
    run_spy(counting, Spy(tmp_path, seconds=0.005), count=20)
    assert counting.n_tasks == 20


def test_only_a_few_tasks_are_sent_ahead(processes):
    counting = Wrapped(processes, 2)
    blocks = on_executor(counting, abs, range(10**12), 1)
    assert next(blocks) == 0
    blocks.close()
    assert counting.n_tasks == 1


def test_threads_need_no_copy_of_the_data(threads, tmp_path):
    spy = Spy(tmp_path)
    assert run_spy(threads, spy) == {os.getpid()}
    assert spy.noted("sent") == []


def test_processes_on_this_machine_share_one_copy(processes, tmp_path, scratch):
    spy = Spy(tmp_path, seconds=0.002)
    assert len(run_spy(processes, spy)) == 2
    assert spy.noted("sent") == [os.getpid()]
    assert sorted(spy.noted("freed")) == sorted(spy.noted("arrived"))
    assert list(scratch.iterdir()) == []


def test_the_shared_file_is_private_and_goes_when_a_run_is_abandoned(processes, scratch):
    blocks = on_executor(processes, abs, range(10**6), None)
    next(blocks)
    (folder,) = scratch.iterdir()
    assert os.name != "posix" or folder.stat().st_mode & 0o077 == 0
    blocks.close()
    assert list(scratch.iterdir()) == []


def test_a_worker_maps_arrays_of_any_layout_instead_of_copying_them(scratch):
    table = np.arange(60_000.0).reshape(200, 300)
    arrays = [table, table.T, table[:, ::2], np.broadcast_to(table[0], table.shape)]
    with mapped_file.written(mapped_file.Handle(b"key", 0.0), arrays.__getitem__) as handle:
        assert handle.extents[0].stop < 1000  # the pickle itself holds no data
        for index, array in enumerate(arrays):
            np.testing.assert_array_equal(mapped_file.call_payload(handle, None, index), array)


def test_another_file_of_the_same_name_is_not_unpickled(scratch):
    with mapped_file.written(mapped_file.Handle(b"one", 0.0), abs) as handle:
        assert mapped_file.call_payload(handle, None, -1) == 1
        assert mapped_file.call_payload(handle._replace(key=b"two"), None, -1) is None


def test_distant_workers_each_keep_one_copy_and_then_free_it(distant, tmp_path, monkeypatch):
    monkeypatch.setattr(transports, "KEEP_SECONDS", 2.0)
    monkeypatch.setattr(executors, "TASK_SECONDS", 0.1)
    spy = Spy(tmp_path, seconds=0.1)
    workers = run_spy(distant, spy, count=30)
    assert len(workers) == 2
    assert set(spy.noted("arrived")) == workers
    # A copy cannot be aimed, so on a busy machine one may land on a worker that has it already.
    assert len(spy.noted("arrived")) <= 4
    wait_until(lambda: sorted(spy.noted("freed")) == sorted(spy.noted("arrived")))


def test_workers_are_sent_copies_if_no_file_can_be_written(processes, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert_identical(CALLS["bootstrap"](executor=processes), CALLS["bootstrap"]())


def test_tasks_are_small_however_large_the_data(processes):
    sizes = []

    class Weighing(Wrapped):
        def submit(self, function, /, *arguments):
            sizes.append(len(pickle.dumps(arguments)))
            return super().submit(function, *arguments)

    x = np.random.default_rng(0).normal(size=20_000)
    rx.bootstrap(x, np.arange(20_000) // 10, executor=Weighing(processes, 2), **FEW)
    assert len(sizes) > 1
    assert max(sizes) < 2000


def held_by(client):
    return client.run(lambda dask_worker: len(dask_worker.data))


@contextmanager
def replicas_left_alone(client):
    """Dask's memory manager may drop the copy of a worker that is idle for an instant."""
    client.amm.stop()
    try:
        yield
    finally:
        client.amm.start()


@pytest.mark.parametrize("kind", ["client", "dask_executor"])
def test_each_dask_worker_gets_the_data_once_and_then_frees_them(request, kind, client, tmp_path):
    spy = Spy(tmp_path, seconds=0.002)
    with replicas_left_alone(client):
        workers = run_spy(request.getfixturevalue(kind), spy)
    assert workers == set(client.run(os.getpid).values())
    assert sorted(spy.noted("arrived")) == sorted(workers)
    assert spy.noted("sent").count(os.getpid()) == 1
    wait_until(lambda: not any(held_by(client).values()))


def test_dask_frees_the_data_of_an_abandoned_run(client, tmp_path):
    blocks = on_executor(client, Spy(tmp_path, seconds=0.01), range(10**5), None)
    next(blocks)
    assert any(held_by(client).values())
    blocks.close()
    wait_until(lambda: not any(held_by(client).values()))


@pytest.mark.parametrize("by", ["address", "name", "resource"])
def test_a_dask_executor_keeps_to_its_chosen_workers(client, tmp_path, by):
    async def give_a_gpu(dask_worker):
        await dask_worker.set_resources(GPU=1)

    address, process = next(iter(client.run(os.getpid).items()))
    client.run(give_a_gpu, workers=[address])
    options = {
        "address": {"workers": [address]},
        "name": {"workers": client.scheduler_info()["workers"][address]["name"]},
        "resource": {"resources": {"GPU": 1}},
    }
    spy = Spy(tmp_path)
    assert run_spy(client.get_executor(**options[by]), spy) == {process}
    assert spy.noted("arrived") == [process]


@pytest.mark.parametrize(
    "options", [{"workers": ["127.0.0.1"]}, {"workers": "absent", "allow_other_workers": True}]
)
def test_a_dask_executor_takes_a_host_or_a_preference(client, options):
    call = CALLS["bootstrap"]
    assert_identical(call(executor=client.get_executor(**options)), call())


def test_a_dask_executor_that_matches_no_worker_is_refused(client):
    with pytest.raises(ValueError, match=r"No Dask worker matches .*'absent'"):
        rx.bootstrap(X, CLUSTER, executor=client.get_executor(workers=["absent"]))


def test_a_dask_worker_with_another_version_is_named(client):
    dd = pytest.importorskip("dask.dataframe")
    frame = dd.from_dict({"x": X, "cluster": CLUSTER}, npartitions=2)
    old, new = client.nthreads()
    client.run(install, "0.1.0", workers=[old])
    try:
        message = f"worker at {old} has rankicc-xp 0.1.0, but this process has {rx.__version__}"
        with pytest.raises(RuntimeError, match=message):
            rx.bootstrap(X, CLUSTER, executor=client)
        with pytest.raises(RuntimeError, match=message), client.as_current():
            rx.rank_icc("x", "cluster", data=frame)
        call = CALLS["bootstrap"]
        assert_identical(call(executor=client.get_executor(workers=[new])), call())
    finally:
        client.run(install, rx.__version__)


def test_a_scheduler_without_the_package_is_named(client, monkeypatch):
    """A local cluster's scheduler runs in this process, so it is asked for another module."""
    ask = client.run_on_scheduler
    monkeypatch.setattr(client, "run_on_scheduler", lambda function, _: ask(function, "absent:x"))
    with pytest.raises(RuntimeError, match="Dask's scheduler cannot import rankicc_xp"):
        rx.bootstrap(X, CLUSTER, executor=client)


@pytest.mark.parametrize(
    ("version", "message"), [("0.1.0", "has rankicc-xp 0.1.0"), (None, "cannot import rankicc_xp")]
)
def test_another_executors_worker_needs_the_same_version(version, message):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), install, (version,))
    with pool, pytest.raises(RuntimeError, match=f"A worker of the executor {message}"):
        rx.bootstrap(X, CLUSTER, executor=Wrapped(pool, 1))


def test_a_lazy_dask_frame_is_counted_on_the_cluster(client):
    dd = pytest.importorskip("dask.dataframe")
    frame = rx.datasets.epilepsy().select("seizures", "patient").to_pandas()
    lazy = dd.from_pandas(frame, npartitions=4)
    local = rx.bootstrap("seizures", "patient", data=frame, **FEW)
    with client.as_current():
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        estimate = rx.rank_icc("seizures", "patient", data=lazy).estimate
        after = client.run(lambda dask_worker: dask_worker.state.executed_count)
        spread = rx.bootstrap("seizures", "patient", data=lazy, executor=client, **FEW)
    assert sum(after.values()) - sum(before.values()) >= lazy.npartitions
    assert estimate == pytest.approx(local.estimate, abs=1e-12)
    np.testing.assert_allclose(
        spread.bootstrap_distribution, local.bootstrap_distribution, rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("n_lost", [1, 2], ids=["one worker", "every copy of the data"])
def test_workers_lost_in_mid_run_change_nothing(client, monkeypatch, n_lost):
    import psutil

    options = {"rng": 1, "n_resamples": 4000, "batch": 20}
    expected = rx.bootstrap(X, CLUSTER, **options)
    victims = [psutil.Process(pid) for pid in client.run(os.getpid).values()][:n_lost]

    @contextmanager
    def kill_part_way(*_):
        done = []

        def advance(amount):
            done.append(amount)
            while len(done) == 20 and victims:
                victims.pop().kill()

        yield advance

    monkeypatch.setattr(resampling, "progress_bar", kill_part_way)
    monkeypatch.setattr(executors, "TASK_SECONDS", 0.002)  # so that many tasks are still to come
    result = rx.bootstrap(X, CLUSTER, executor=client, **options)
    assert not victims
    assert_identical(result, expected)
    restore_workers(client)


def test_a_connection_that_breaks_under_the_data_is_tried_again(client, monkeypatch):
    def break_once(*_, **__):
        monkeypatch.undo()
        raise ConnectionResetError

    monkeypatch.setattr(client, "scatter", break_once)
    assert_identical(CALLS["bootstrap"](executor=client), CALLS["bootstrap"]())


def test_data_that_are_lost_again_and_again_end_the_run(client, monkeypatch):
    scatter = client.scatter

    def scatter_and_lose(*arguments, **options):
        data = scatter(*arguments, **options)
        client.cancel(data)
        return data

    monkeypatch.setattr(client, "scatter", scatter_and_lose)
    with pytest.raises(RuntimeError, match="lost the data 3 times in a row"):
        rx.bootstrap(X, CLUSTER, executor=client)


@pytest.mark.parametrize("wrong", [4, "dask", ThreadPoolExecutor, map])
def test_what_is_no_executor_is_refused(wrong):
    with pytest.raises(TypeError, match=r"must be a concurrent\.futures executor or a Dask Client"):
        rx.bootstrap(X, CLUSTER, executor=wrong)


def test_an_asynchronous_client_is_refused(client, monkeypatch):
    monkeypatch.setattr(type(client), "asynchronous", True)
    with pytest.raises(TypeError, match="asynchronous Dask Client"):
        rx.bootstrap(X, CLUSTER, executor=client)
