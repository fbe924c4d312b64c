"""How work is cut up changes no result, bounds the memory and lets Ctrl-C through."""

import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest

import rankicc_xp as rx
from rankicc_xp._backends import HOST
from rankicc_xp._backends.numpy import NumpyBackend
from rankicc_xp._execution.schedule import Footprint, Schedule, run_blocks
from tests.libraries import host
from tests.samples import allow_warnings, ragged

X, (CLUSTER,) = ragged(1, outermost=20, fewest=2, most=6)
NESTED_X, NESTED = ragged(2, groupings=2, fewest=2)
CUTS = [{"batch": 1, "workers": 1}, {"batch": 7, "workers": 3}, {"batch": 64, "workers": -1}]


def replicates(x=X, *labels, **options):
    result = rx.bootstrap(x, *(labels or [CLUSTER]), **{"rng": 1, "n_resamples": 100} | options)
    return host(result.bootstrap_distribution)


def null(x=X, *labels, **options):
    result = rx.permutation_test(x, *(labels or [CLUSTER]), rng=1, n_resamples=100, **options)
    return host(result.null_distribution)


CALLS = {
    "cluster": replicates,
    "table": lambda **cut: replicates(np.sign(X), **cut),
    "patterns": lambda **cut: replicates(np.resize(X > 0, 4000), np.arange(4000) // 2, **cut),
    "outcomes": lambda **cut: replicates(np.column_stack([X, X.round(), -X]), **cut),
    "nested": lambda **cut: replicates(NESTED_X, *NESTED, weights="clusters", **cut),
    "iterative": lambda **cut: replicates(weights="ess", **cut),
    "two-stage": lambda **cut: replicates(scheme="two-stage", **cut),
    "permutation": lambda **cut: null(NESTED_X, *NESTED, **cut),
}


@allow_warnings
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_batch_and_workers_change_no_bit_of_a_seeded_numpy_run(call):
    expected = call()
    for cut in CUTS:
        np.testing.assert_array_equal(call(**cut), expected, err_msg=str(cut))


def test_nor_any_bit_of_the_sweep(sweep_always):
    for cut in CUTS:
        np.testing.assert_array_equal(replicates(**cut), replicates(), err_msg=str(cut))


def test_a_seed_gives_the_same_replicates_in_any_batch_on_every_library(lib):
    expected = replicates(lib(X))
    lib.assert_close(replicates(lib(X), batch=33, workers=2), expected, 1e-14)
    assert len(np.unique(expected)) == 100
    assert not np.any(replicates(lib(X), rng=2) == expected)


def test_more_replicates_continue_the_same_sequence():
    np.testing.assert_array_equal(replicates(n_resamples=333)[:100], replicates())


def test_a_generator_is_advanced_and_no_seed_means_new_draws():
    generator = np.random.default_rng(1)
    np.testing.assert_array_equal(replicates(rng=generator), replicates(rng=1))
    assert not np.array_equal(replicates(rng=generator), replicates(rng=1))
    assert not np.array_equal(replicates(rng=None), replicates(rng=None))


@pytest.mark.parametrize("function", [rx.bootstrap, rx.permutation_test])
@pytest.mark.parametrize(
    ("option", "error", "message"),
    [
        ({"batch": 0}, ValueError, "batch must be at least 1"),
        ({"batch": 2.5}, TypeError, "batch must be a whole number"),
        ({"workers": -2}, ValueError, "workers must be at least 1"),
        ({"workers": True}, TypeError, "workers must be a whole number"),
        ({"n_resamples": 0}, ValueError, "n_resamples must be at least 1"),
        ({"n_resamples": 1e3}, TypeError, "n_resamples must be a whole number"),
        ({"rng": -1}, ValueError, "rng must be None, a non-negative integer"),
        ({"rng": "seed"}, TypeError, "rng must be None, a non-negative integer"),
        ({"progress": "yes"}, TypeError, "progress must be True, False or None"),
    ],
)
def test_a_bad_option_is_named(function, option, error, message):
    with pytest.raises(error, match=message):
        function(X, CLUSTER, **option)


# Blocks


def positions(backend, most, start, size):
    if size > most:
        raise MemoryError
    return np.arange(start, start + size), np.full(size, size), np.full(size, threading.get_ident())


@pytest.mark.parametrize("workers", [1, 4])
def test_blocks_halve_until_they_fit_and_each_entry_is_reported_once(workers):
    reported = []
    schedule = Schedule(batch=64, workers=workers, advance=reported.append)
    entries, sizes, _ = run_blocks(HOST, positions, 10, 100, Footprint(8), schedule)
    np.testing.assert_array_equal(entries, np.arange(100))
    assert sizes.max() == 8
    assert sum(reported) == 100


def test_memory_that_runs_out_part_way_loses_no_finished_block():
    def task(backend, job, start, size):
        return positions(backend, 32 if start < 64 else 4, start, size)

    entries, sizes, _ = run_blocks(HOST, task, None, 100, Footprint(8), Schedule(32, 1))
    np.testing.assert_array_equal(entries, np.arange(100))
    np.testing.assert_array_equal(sizes, [32] * 64 + [4] * 36)


def test_one_entry_that_does_not_fit_raises():
    with pytest.raises(MemoryError):
        run_blocks(HOST, positions, 0, 100, Footprint(8), Schedule(workers=2))


def test_the_default_batch_fills_the_memory_budget():
    footprint = Footprint(HOST.memory_budget() // 20)
    assert run_blocks(HOST, positions, 99, 99, footprint, Schedule(workers=1))[1].max() == 16


def test_a_batch_larger_than_the_free_memory_is_cut_down():
    @dataclass(frozen=True)
    class Crowded(NumpyBackend):
        def free_memory(self):
            return 2**30

    sizes = run_blocks(Crowded(), positions, 99, 99, Footprint(2**27), Schedule(batch=64))[1]
    assert sizes.max() == 4


def test_one_worker_is_the_calling_thread_and_more_are_others():
    def threads(workers):
        return set(run_blocks(HOST, positions, 1, 50, Footprint(8), Schedule(1, workers))[2])

    assert threads(1) == {threading.get_ident()}
    assert threading.get_ident() not in threads(3)
    assert not any(thread.name.startswith("rankicc") for thread in threading.enumerate())


# Memory


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@allow_warnings
@pytest.mark.parametrize(
    ("function", "n_outcomes", "many", "options"),
    [
        (rx.bootstrap, 1, 100_000, {"ci": "bca"}),
        (rx.bootstrap, 1, 100_000, {"weights": "ess", "max_iter": 1}),
        (rx.bootstrap, 12, 12_000, {}),
        (rx.permutation_test, 1, 100_000, {}),
    ],
    ids=["bca", "iterative", "blocks of outcomes", "permutations"],
)
def test_the_peak_grows_only_by_the_replicates_returned(
    monkeypatch, function, n_outcomes, many, options
):
    # Tiny data and a small budget, so that no scratch is large enough to hide a copy.
    monkeypatch.setattr(NumpyBackend, "memory_budget", lambda _: 2**20)
    monkeypatch.setattr("rankicc_xp._statistics.icc.ICC.footprint", lambda *_: Footprint(2**18))
    x, cluster = np.random.default_rng(0).normal(size=(8, n_outcomes)), np.arange(8) // 2

    def run(count):
        return peak_of(lambda: function(x, cluster, n_resamples=count, workers=1, **options))

    run(10)  # Imports are not part of either peak.
    returned = 8 * n_outcomes * (many - 2000)
    assert run(many) - run(2000) == pytest.approx(returned, rel=0.08)


@pytest.mark.parametrize("function", [rx.bootstrap, rx.permutation_test])
def test_a_trillion_replicates_are_refused_with_their_size_before_any_work(
    lib, function, monkeypatch
):
    monkeypatch.setattr("rankicc_xp._inputs.assembly.code_labels", None)
    size = {"jax64": 32, "jax32": 16}.get(lib.id.removesuffix("-gpu"), 8)
    message = rf"n_resamples=1,000,000,000,000 would need {size}\.0 TB of memory, and .* is free"
    with pytest.raises(MemoryError, match=message):
        function(lib(X), CLUSTER, n_resamples=10**12)


def test_the_size_of_a_request_counts_outcomes_and_levels():
    with pytest.raises(MemoryError, match=r"would need 16\.0 TB"):
        rx.bootstrap(np.zeros((1000, len(NESTED_X))), *NESTED, axis=1, n_resamples=10**9)


# Ctrl-C

ENDLESS = """
import multiprocessing, signal, sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
import numpy as np
import rankicc_xp as rx
from rankicc_xp._inference import resampling
from rankicc_xp._kernels import cpu

@contextmanager
def tell_when_under_way(*_):
    blocks = iter(range(10**9))
    yield lambda _: next(blocks) == 2 and print("under way", flush=True)

def interrupted(function, **options):
    try:
        function(x, np.arange(len(x)) // 10, n_resamples=10**7, **options)
    except KeyboardInterrupt:
        options.get("executor", ThreadPoolExecutor()).shutdown()  # waits for what was left running
        print("stopped", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts without it.
resampling.progress_bar = tell_when_under_way
x = np.random.default_rng(0).normal(size=200_000)
interrupted(rx.permutation_test, workers=1)
interrupted(rx.bootstrap, workers=2)
interrupted(rx.bootstrap, weights="ess", executor=ThreadPoolExecutor(2))
cpu.SWEEP_FROM = np.inf  # Spares the new processes the loading of numba.
interrupted(rx.bootstrap, executor=ProcessPoolExecutor(2, multiprocessing.get_context("spawn")))
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_a_run_in_turn_on_threads_and_on_executors():
    """Each run would take hours, so that it ends at all shows that its blocks were dropped."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as child:
        watchdog = threading.Timer(240, child.kill)
        watchdog.start()
        try:
            for _ in range(4):
                assert child.stdout.readline() == "under way\n"
                child.send_signal(signal.SIGINT)
                assert child.stdout.readline() == "stopped\n"
            assert child.communicate() == ("", "")
        finally:
            watchdog.cancel()
            child.kill()
    assert child.returncode == 0
