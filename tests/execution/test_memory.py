"""A job that cannot fit on the host is refused, and one that can is not."""

import tracemalloc
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np
import psutil
import pytest

import rankicc_xp as rx
from rankicc_xp._backends.base import host_memory
from rankicc_xp._execution import memory
from rankicc_xp._inference import estimate, resampling
from tests.backends.results import assert_same
from tests.samples import allow_warnings

pytestmark = allow_warnings

RNG = np.random.default_rng(0)
# Binary data in large clusters need the least.
CLUSTER, X = np.arange(100_000) // 2500, RNG.random(100_000) < 0.5
SEVERAL = RNG.random((100_000, 2)) < 0.5
CALLS = {
    "rank_icc": partial(rx.rank_icc, X, CLUSTER, ci=None),
    "covariates": partial(rx.rank_icc, X, CLUSTER, covariates=RNG.random(100_000), ci=None),
    "fisher_icc": partial(rx.fisher_icc, X, CLUSTER, ci=None),
    "bootstrap": partial(rx.bootstrap, X, CLUSTER, n_resamples=2),
    "permutation_test": partial(rx.permutation_test, X, CLUSTER, n_resamples=2),
    "max-T": partial(rx.permutation_test, SEVERAL, CLUSTER, n_resamples=2, correction="fwer"),
    "compare": partial(rx.compare, X, CLUSTER, by=CLUSTER % 2, ci="wald"),
    "overall_icc": partial(rx.overall_icc, SEVERAL, CLUSTER),
    "threshold_test": partial(rx.threshold_test, X, CLUSTER, threshold=0.1, ci=None),
    "agreement": partial(rx.agreement, X, CLUSTER, ci=None),
    "rank_sum_test": partial(rx.rank_sum_test, X, CLUSTER, by=CLUSTER % 2, odds_ratio=False),
    "spearman": partial(rx.spearman, X, SEVERAL[:, 0], CLUSTER, ci=None),
}


@pytest.fixture
def free(monkeypatch):
    monkeypatch.setattr(memory, "_WORTH_ASKING", 1)
    monkeypatch.setattr(host_memory, "free_bytes", reading := mock.Mock())
    return reading


@pytest.mark.parametrize("name", CALLS)
def test_a_job_that_cannot_fit_is_refused_before_it_sorts(name, free, monkeypatch):
    free.return_value = 500_000
    monkeypatch.setattr(rx._backends.NumpyBackend, "run_block", None)
    monkeypatch.setattr(resampling, "fit_block", None)
    with pytest.raises(MemoryError, match=r"needs .* MB of memory, and 500.0 kB is free. Free"):
        CALLS[name]()


@pytest.mark.parametrize("name", [*CALLS, "in slices"])
def test_what_a_job_really_takes_is_never_refused(name, free, monkeypatch):
    if name == "in slices":
        for module in "scoring", "slices":
            monkeypatch.setattr(f"rankicc_xp._core.{module}.MANY_ROWS", 1)
    call, held = CALLS.get(name, CALLS["rank_icc"]), []

    def plenty(with_swap=False):
        if with_swap and not held:
            tracemalloc.reset_peak()
            held.append(tracemalloc.get_traced_memory()[0])
        return 2**40

    free.side_effect = plenty
    call()
    held.clear()
    tracemalloc.start()
    try:
        call()
        taken = tracemalloc.get_traced_memory()[1] - held[0]
    finally:
        tracemalloc.stop()
    free.side_effect = lambda with_swap=False: taken
    call()
    free.side_effect = lambda with_swap=False: taken // 20
    with pytest.raises(MemoryError):
        call()


def test_running_out_later_is_explained_too(free, monkeypatch):
    free.return_value = 5_000_000
    monkeypatch.setattr(estimate, "fit_block", mock.Mock(side_effect=MemoryError))
    with pytest.raises(MemoryError, match=r"2.4 MB to 12.8 MB .* 5.0 MB was free, which ran out"):
        CALLS["rank_icc"]()


@pytest.mark.parametrize(
    "function",
    [
        rx.bootstrap,
        partial(rx.bootstrap, scheme="two-stage"),
        rx.permutation_test,
        partial(rx.permutation_test, correction="fwer"),
    ],
)
def test_blocks_of_outcomes_halve_until_they_fit(function, monkeypatch):
    x = np.random.default_rng(0).normal(size=(60, 9))
    call = partial(function, x, np.arange(60) // 5, n_resamples=20, rng=0)
    expected, tried = call(), []

    def with_room_for_two(*arguments):
        tried.append(size := arguments[-1])
        if size > 2:
            raise MemoryError
        return estimate.fit_block(*arguments)

    monkeypatch.setattr(resampling, "fit_block", with_room_for_two)
    assert_same(call(), expected)
    assert tried == [9, 4, 2, 2, 2, 2, 1]


@pytest.mark.parametrize(
    ("line", "folder", "limit", "usage", "prefix"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", ""),
        (
            "4:memory:/docker/1",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_",
        ),
    ],
)
def test_a_containers_limit_counts(line, folder, limit, usage, prefix, tmp_path, monkeypatch):
    (group := tmp_path / folder).mkdir()
    (tmp_path / "cgroup").write_text(f"3:cpu:/\n{line}\n")
    (group / usage).write_text("700\n")
    (group / "memory.stat").write_text(f"{prefix}active_file 20\n{prefix}inactive_file 5\n")
    monkeypatch.setattr(host_memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(host_memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=5000))
    for text, expected in ("1000\n", 325), ("max\n", 5000):
        (group / limit).write_text(text)
        assert host_memory.free_bytes() == expected
