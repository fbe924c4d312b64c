"""A sweep that cannot be trusted on a device gives way to the core, with the same replicates."""

import pytest

import rankicc_xp as rx
from rankicc_xp._backends import backend_named
from rankicc_xp._kernels.cuda import launching
from rankicc_xp._kernels.cuda.launching import FRACTIONAL, INTEGER, WEIGHTED
from rankicc_xp._kernels.cuda.self_check import fault_on
from tests.backends.results import assert_same
from tests.cli.running import command
from tests.kernels.cuda import emulation
from tests.samples import ragged

X, (CLUSTER,) = ragged(outermost=12, fewest=2)


def bootstrap(device=0, **options):
    return rx.bootstrap(X, CLUSTER, n_resamples=40, rng=0, backend="cupy", device=device, **options)


@pytest.fixture
def miscompile(gpu, monkeypatch):
    def miscompile(right, wrong):
        source = launching.source()
        assert right in source
        monkeypatch.setattr(launching, "source", lambda: source.replace(right, wrong))
        emulation.forget()

    return miscompile


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        ("typedef long long Index;", "", "RuntimeError: .*Index"),
        ("z >> 27", "z >> 26", "its draws differ"),
        ("2 * across", "across", "its replicates differ"),
    ],
    ids=["no compilation", "wrong draws", "wrong sums"],
)
def test_a_faulty_sweep_warns_and_the_core_takes_over(gpu, miscompile, right, wrong, fault):
    expected = bootstrap()
    miscompile(right, wrong)
    with pytest.warns(rx.RankICCWarning, match=f"self-check on cuda:0.*{fault}") as caught:
        assert_same(bootstrap(), expected)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("weights", "variant"), [("obs", INTEGER), ("clusters", WEIGHTED), ("ess", FRACTIONAL)]
)
def test_each_device_checks_the_variant_in_use_once(gpu, weights, variant):
    def n_launches(device):
        gpu.launches.clear()
        bootstrap(device, weights=weights)
        assert {launch.options for launch in gpu.launches} == {variant.options}
        return len(gpu.launches)

    job = n_launches(0)
    assert [n_launches(1), n_launches(1)] == [job + 6, job]


def test_a_lack_of_memory_is_not_held_against_the_sweep(gpu):
    gpu.machine.largest_allocation = 1000
    with pytest.raises(MemoryError):
        fault_on(backend_named("cupy", 1), INTEGER)
    gpu.machine.largest_allocation = 10**9
    assert fault_on(backend_named("cupy", 1), INTEGER) is None


def test_the_check_command_says_which_path_ran(gpu, miscompile, monkeypatch):
    monkeypatch.setattr("rankicc_xp._cli.check._ROWS", 1000)
    monkeypatch.setattr("rankicc_xp._cli.check.devices_named", lambda name: ["cuda:0"])
    monkeypatch.setattr("rankicc_xp._cli.check.find_spec", lambda name: name)
    (record,) = command("check", "--backend", "cupy", "--format", "json").records
    assert (record["status"], record["path"]) == ("ok", "cuda sweep")

    miscompile("z >> 27", "z >> 26")
    run = command("check", "--backend", "cupy", "--format", "json")
    assert (run.records[0]["status"], run.records[0]["path"]) == ("ok", "core")
    assert run.err.count("failed its self-check") == 1
