"""Rows on the workers of a real cluster: the same results after any failure, and nothing left."""

import itertools
import logging
import os
import signal
import threading
import time
from contextlib import nullcontext
from functools import partial
from unittest import mock

import dask.dataframe as dd
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_allclose

import rankicc_xp as rx
from benchmarks.speed.on_workers import bytes_of_bootstrap
from rankicc_xp._backends import NoDeviceError, backend_of
from rankicc_xp._execution import partitions
from rankicc_xp._inputs.on_workers import devices
from rankicc_xp._kernels.partitioned.on_cpu import PartitionSweep
from rankicc_xp._kernels.partitioned.on_gpu import StreamedSweep
from tests.backends.results import arrays_of
from tests.execution.spies import restore_workers, use_stand_in
from tests.inputs.on_workers import ROUTING, always_on_workers, assert_same, partitioned, rows
from tests.kernels.cuda.emulation import emulated
from tests.kernels.cuda.tools import require
from tests.libraries import host

# The frame is read for its sketch, for its labels, and then for the sort.
SORTING = 3


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 2, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def _leaves_nothing(client):
    restore_workers(client)
    with always_on_workers():
        yield
    wait_until(lambda: not leftovers(client))


def leftovers(client):
    def on_worker(dask_worker):
        return len(dask_worker.data) + len(dask_worker.plugins["shuffle"].shuffle_runs._runs)

    return len(client.cluster.scheduler.tasks) + sum(client.run(on_worker).values())


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def with_event(frame, folder, event):
    """Have a worker call `event` as it reads the frame's last partition for the sort."""

    def read(partition):
        if len(partition) == 1:
            number = len(list(folder.iterdir())) + 1
            (folder / str(number)).touch()
            if number == SORTING:
                event()
        return partition

    return partitioned(frame).map_partitions(read, meta=frame[:0], enforce_metadata=False)


def test_a_folder_of_parquet_files(client, tmp_path):
    frame = rows()
    partitioned(frame).to_parquet(tmp_path, schema=None, write_index=False)
    run = partial(rx.rank_icc, "half_zero", "school", "room", frequency="count", strata="site")
    assert_same(run(data=dd.read_parquet(tmp_path)), run(data=frame))


def test_a_bootstrap_with_the_client_as_its_executor(client):
    run = partial(rx.bootstrap, ["x", "gappy"], "school", nan_policy="omit", n_resamples=20, rng=1)
    assert_same(run(data=partitioned(rows()), executor=client), run(data=rows()))


def test_a_worker_is_lost_during_the_sort_and_another_between_blocks(client, tmp_path, monkeypatch):
    blocks, sums, killed = itertools.count(), PartitionSweep.sums, []

    def kill_a_holder_first(sweep, *arguments):
        if next(blocks) == 1:
            ((holder, *_),) = client.who_has(sweep.levels).values()
            killed.append(client.run(os.getpid, workers=[holder])[holder])
            psutil.Process(killed[0]).kill()
        return sums(sweep, *arguments)

    monkeypatch.setattr(PartitionSweep, "sums", kill_a_holder_first)
    monkeypatch.setattr(partitions, "CHUNK_BYTES", 500)
    run = partial(rx.bootstrap, "half_zero", "school", n_resamples=6, batch=3, rng=1)
    found = run(data=with_event(rows(), tmp_path, partial(os._exit, 1)))
    assert killed
    assert (tmp_path / str(SORTING + 1)).exists()
    assert_same(found, run(data=rows()))


@pytest.mark.parametrize("library", ["cupy", "torch"])
def test_each_worker_sweeps_on_its_own_device_and_one_is_lost(client, library, monkeypatch):
    """The caller has no device for CuPy. A lost worker's successor gets the stand-in too."""
    require(library, "ziglang")
    sweep = StreamedSweep if library == "cupy" else PartitionSweep
    blocks, sums, killed = itertools.count(), sweep.sums, []

    def kill_one_first(*arguments):
        if next(blocks) == 1:
            killed.append(max(client.run(os.getpid).values()))
            psutil.Process(killed[0]).kill()
        return sums(*arguments)

    run = partial(
        rx.bootstrap, "half_zero", "school", n_resamples=6, batch=3, rng=1, backend=library
    )
    with emulated(seed=None) if library == "cupy" else nullcontext():
        expected = {name: host(array) for name, array in arrays_of(run(data=rows())).items()}
    if library == "cupy":
        client.register_plugin(StandIn())
        monkeypatch.setattr(devices, "choose_backend", mock.Mock(side_effect=NoDeviceError))
    monkeypatch.setattr(sweep, "sums", kill_one_first)
    found = run(data=partitioned(rows()))
    assert killed
    assert backend_of(found.bootstrap_distribution).name == {"cupy": "numpy"}.get(library, library)
    for name, array in arrays_of(found).items():
        assert_allclose(host(array), expected[name], rtol=0, atol=1e-10, err_msg=name)


class StandIn(WorkerPlugin):
    def setup(self, worker):
        use_stand_in()


def test_a_table_that_a_worker_could_not_hold_is_not_collected(client, monkeypatch):
    monkeypatch.setattr(f"{ROUTING}.BYTES_ON_WORKER", 10**12)
    monkeypatch.setattr(f"{ROUTING}.LONGEST_TABLE", 10**6)
    with pytest.raises(MemoryError, match=r"for fisher_icc.* one worker would need 600\.0 TB"):
        rx.fisher_icc("x", "school", data=partitioned(rows()))
    assert_same(*(rx.rank_icc("x", "school", data=data) for data in (partitioned(rows()), rows())))


def test_the_schedulers_bytes_do_not_grow_with_units_times_replicates(client):
    units, few, many = 20_000, 16, 80
    frame = rows(2 * units, schools=2).assign(school=lambda frame: frame.index // 2)
    lazy = dd.from_pandas(frame[["x", "school"]], npartitions=2)
    with always_on_workers(partition_rows=units):
        extra = bytes_of_bootstrap(lazy, "school", many) - bytes_of_bootstrap(lazy, "school", few)
    assert extra < 0.2 * units * (many - few)


def test_a_large_value_draws_no_warning_and_dask_sees_its_size(client):
    with partitions.shared(np.ones(2_000_000)) as sent:  # Dask warns from 10 MB on.
        assert partitions.task(np.sum, sent).compute() == 2_000_000
        assert client.nbytes([sent.key], summary=False)[sent.key] >= 16e6


def test_ctrl_c_during_the_sort_leaves_nothing(client, tmp_path):
    def interrupt():
        wait_until((tmp_path / str(SORTING)).exists)
        os.kill(os.getpid(), signal.SIGINT)

    def linger():
        while not (tmp_path / "go on").exists():
            time.sleep(0.05)

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt) as kept_traceback:
        rx.rank_icc("x", "school", data=with_event(rows(), tmp_path, linger))
    (tmp_path / "go on").touch()
    wait_until(lambda: not leftovers(client))
    assert kept_traceback.tb is not None


@pytest.mark.parametrize("function", [rx.rank_icc, rx.bootstrap])
def test_ctrl_c_between_passes_leaves_nothing(client, function, monkeypatch):
    def interrupt(*_):
        assert leftovers(client)
        raise KeyboardInterrupt

    monkeypatch.setattr("rankicc_xp._core.model.build_levels", interrupt)
    with pytest.raises(KeyboardInterrupt) as kept_traceback:
        function("x", "school", data=partitioned(rows()))
    wait_until(lambda: not leftovers(client))
    assert kept_traceback.tb is not None


def test_a_frame_that_the_caller_persisted_is_kept(client):
    lazy = partitioned(rows()).persist()
    assert_same(*(rx.rank_icc("x", "school", data=data) for data in (lazy, rows())))
    assert len(lazy.compute()) == len(rows())
