import sys
from types import SimpleNamespace

import pytest

import rankicc_xp as rx
from rankicc_xp._backends import NoDeviceError
from rankicc_xp._backends.numpy import NumpyBackend
from rankicc_xp._cli import check
from rankicc_xp._kernels import cpu
from tests.cli.running import command


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(check, "_ROWS", 20_000)


@pytest.fixture
def numpy_alone(monkeypatch, small):
    """As after a plain installation."""
    monkeypatch.setattr(check, "find_spec", lambda name: name if name == "numpy" else None)


def finding(monkeypatch, devices):
    """Let every backend be installed, and have `devices` say what each finds."""
    monkeypatch.setattr(check, "find_spec", lambda name: name)
    monkeypatch.setattr(check, "devices_named", devices)


def test_every_installed_backend_is_verified_and_timed(small):
    records = command("check", "--format", "json").records
    assert {record["backend"] for record in records} == {"numpy", "jax", "cupy", "torch"}
    for record in records:
        if record["backend"] in sys.modules and record["status"] != "no device":
            assert record["status"] == "ok"
            assert record["version"] == sys.modules[record["backend"]].__version__
            assert record["bootstrap_seconds"] > 0 < record["estimate_seconds"]
    assert records[0]["status"] == "ok"


def test_the_path_is_the_one_that_ran(numpy_alone, request):
    def path():
        return command("check", "--format", "json").records[0]["path"]

    assert path() == "core"
    request.getfixturevalue("sweep_always")
    assert path() == "cpu sweep"


def test_the_full_size_reaches_the_compiled_sweep():
    assert check._ROWS * check._REPLICATES >= cpu.SWEEP_FROM


def test_a_missing_backend_fails_only_if_it_was_asked_for(numpy_alone):
    run = command("check")
    assert run.status == 0
    assert run.out.count("not installed") == 3
    assert command("check", "--backend", "numpy", "torch").status == 1


def test_a_wrong_sum_fails(numpy_alone, monkeypatch):
    add = NumpyBackend.segment_sum
    monkeypatch.setattr(NumpyBackend, "segment_sum", lambda *given: add(*given) * (1 + 1e-6))
    run = command("check")
    assert run.status == 1
    assert "failed" in run.out
    assert "numpy on cpu failed: the epilepsy estimate is" in run.err


@pytest.mark.parametrize(
    ("spoil", "fault"), [(lambda counts: counts + 1, "spread"), (lambda c: c.cumsum(-1), "mean")]
)
def test_wrong_draws_fail(numpy_alone, monkeypatch, spoil, fault):
    draw = NumpyBackend.draw_counts
    monkeypatch.setattr(NumpyBackend, "draw_counts", lambda *given: spoil(draw(*given)))
    run = command("check")
    assert run.status == 1
    assert f"the {fault} of the replicates" in run.err


@pytest.mark.parametrize(
    ("error", "status", "shown"),
    [(NoDeviceError("no driver"), 0, "no device"), (OSError("a library is corrupt"), 1, "failed")],
)
def test_a_backend_that_cannot_run_does_not_stop_the_rest(small, monkeypatch, error, status, shown):
    def devices(name):
        if name != "numpy":
            raise error
        return ["cpu"]

    finding(monkeypatch, devices)
    run = command("check", "--format", "csv")
    assert run.status == status
    assert [line.split(",")[4] for line in run.out.splitlines()[1:]] == ["ok", *[shown] * 3]
    assert str(error) in run.err


@pytest.mark.parametrize(
    ("capability", "version", "refused"),
    [("70", 13000, True), ("70", 12090, False), ("75", 13000, False)],
)
def test_an_older_card_is_sent_to_cuda_12(small, monkeypatch, capability, version, refused):
    card = SimpleNamespace(compute_capability=capability)
    runtime = SimpleNamespace(runtimeGetVersion=lambda: version)
    cuda = SimpleNamespace(Device=lambda number: card, runtime=runtime)
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace(__version__="14.1.0", cuda=cuda))
    monkeypatch.setattr(check, "backend_named", lambda name, device: NumpyBackend())
    finding(monkeypatch, lambda name: ["cuda:0"])
    if refused:
        run = command("check", "--backend", "cupy")
        assert run.status == 1
        assert "capability 7.0" in run.err
        assert "rankicc-xp[cuda12]" in run.err
    else:
        check._check_card(0)


def test_require_gpu_fails_at_once_without_one(monkeypatch):
    finding(monkeypatch, lambda name: ["cpu", "cpu:0"])
    monkeypatch.delattr(rx, "rank_icc")
    assert "no GPU was found" in command("check", "--require-gpu").error


def test_require_gpu_fails_if_the_gpu_does_not_work(monkeypatch):
    finding(monkeypatch, lambda name: ["cuda:0"])
    run = command("check", "--require-gpu", "--backend", "numpy")
    assert run.status == 1
    assert "numpy on cuda:0 failed" in run.err
