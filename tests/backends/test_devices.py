"""Where the work is done, where its results are, and what happens when memory runs out."""

import sys
from functools import partial
from types import SimpleNamespace

import array_api_compat as compat
import numpy as np
import pytest

import rankicc_xp as rx
from rankicc_xp._backends import Backend, Segments, backend_named, backend_of
from tests.backends.results import arrays_of, assert_same
from tests.libraries import host
from tests.samples import allow_warnings, ragged

X, (CLUSTER,) = ragged(outermost=12, fewest=2)

bootstrap = partial(rx.bootstrap, n_resamples=20, batch=8, rng=0)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def strict():
    return pytest.importorskip("array_api_strict")


def test_results_stay_with_the_data_and_host_labels_follow(lib):
    x = lib(X)
    for array in arrays_of(bootstrap(x, CLUSTER)).values():
        assert backend_of(array) == backend_of(x)
        assert compat.device(array) == compat.device(x)


def test_batches_halve_until_they_fit(lib, monkeypatch, request):
    if lib.name == "jax":
        request.getfixturevalue("on_device_alone")
    expected, run_block, tried = bootstrap(lib(X), CLUSTER), Backend.run_block, []

    def with_room_for_eight(backend, task, job, start, size):
        tried.append(size)
        if size > 8:
            raise out_of_memory(lib)
        return run_block(backend, task, job, start, size)

    monkeypatch.setattr(Backend, "run_block", with_room_for_eight)
    result = bootstrap(lib(X), CLUSTER, batch=16, workers=1)
    assert tried[:3] == [16, 8, 8]
    assert_same(result, expected, 1e-6)


def out_of_memory(lib):
    """Return the error of the library itself, by asking it for an impossible array."""
    backend = backend_of(lib(X))
    try:
        backend.wait(backend.xp.ones((2**25,) * 2, device=compat.device(lib(X))))
    except Exception as error:
        return error
    raise AssertionError("Petabytes were allocated.")


def test_other_errors_are_not_taken_for_a_lack_of_memory(lib):
    assert not backend_of(lib(X)).is_out_of_memory(RuntimeError("illegal address"))


def test_segment_sums_and_gathers_take_a_partition_for_each_outcome(lib):
    rng, backend = np.random.default_rng(0), backend_of(lib(X))
    values, ids = rng.normal(size=(3, 2, 9)), rng.integers(5, size=(2, 9))
    members = ids[..., None] == np.arange(6)
    segments = Segments(lib(ids), 6)
    sums = backend.run(type(backend).segment_sum, lib(values), segments)
    lib.assert_close(sums, np.einsum("rbn,bns->rbs", values, members))
    taken = backend.run(type(backend).take, sums, segments)
    lib.assert_close(taken, np.einsum("rbs,bns->rbn", host(sums), members))


@pytest.mark.parametrize(
    ("name", "extra"), [("jax", "jax"), ("torch", "torch"), ("cupy", "cuda12")]
)
def test_a_missing_backend_names_its_extra(name, extra, monkeypatch):
    monkeypatch.delitem(sys.modules, f"rankicc_xp._backends.{name}", raising=False)
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf"Install the extra rankicc-xp\[{extra}\]"):
        backend_named(name)


@pytest.mark.parametrize("name", ["numpy", "jax", "torch"])
@pytest.mark.parametrize("device", ["cuda:99", "abacus", 3.5])
def test_a_device_that_is_not_there_is_refused(name, device):
    pytest.importorskip(name)
    with pytest.raises((ValueError, TypeError), match=f"device={device!r}"):
        rx.rank_icc(X, CLUSTER, backend=name, device=device)


def test_arrays_on_two_devices_are_refused_unless_one_is_named(strict):
    first, second = strict.Device("device1"), strict.Device("device2")
    x, weights = strict.asarray(X, device=first), strict.ones(len(X), device=second)
    with pytest.raises(ValueError, match=r"different devices: x is on .*1.* weights is on .*2"):
        rx.rank_icc(x, CLUSTER, weights=weights)
    result = rx.rank_icc(x, CLUSTER, weights=weights, device=second)
    assert result.estimate.device == second
    assert_same(result, rx.rank_icc(X, CLUSTER))


def test_arrays_in_two_libraries_are_refused_unless_one_is_named(torch, strict):
    x, cluster = torch.asarray(X), strict.asarray(CLUSTER)
    with pytest.raises(TypeError, match=r"different libraries.*Pass backend="):
        rx.rank_icc(x, cluster)
    for name, kind in [("torch", torch.Tensor), ("numpy", np.float64)]:
        result = rx.rank_icc(x, cluster, backend=name)
        assert isinstance(result.estimate, kind)
        assert_same(result, rx.rank_icc(X, CLUSTER))


@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "bool", "uint8", "uint16", "uint64"])
def test_tensors_of_any_real_type_are_ranked_as_they_are(torch, dtype):
    x = torch.asarray(np.round(10 * X).clip(0)).to(getattr(torch, dtype))
    result = rx.rank_icc(x, torch.asarray(CLUSTER).to(torch.uint32))
    assert result.estimate.dtype == torch.float64
    assert_same(result, rx.rank_icc(host(x.double()), CLUSTER))


def test_unsigned_tensors_keep_their_order_across_the_sign_bit(torch):
    steps = np.unique(X, return_inverse=True)[1].astype(np.uint64)
    x = torch.from_numpy(np.uint64(2**63 - 5) + steps)
    assert_same(rx.rank_icc(x, CLUSTER), rx.rank_icc(X, CLUSTER))


def test_a_tensor_that_requires_gradients_is_detached(torch):
    result = rx.fisher_icc(torch.tensor(X, requires_grad=True), CLUSTER)
    assert not result.estimate.requires_grad
    assert_same(result, rx.fisher_icc(X, CLUSTER))


def test_read_only_and_reversed_host_data_move_to_pytorch(torch):
    x = X[::-1]
    x.flags.writeable = False
    assert_same(rx.rank_icc(x, CLUSTER[::-1], backend="torch"), rx.rank_icc(X, CLUSTER))


@allow_warnings
@pytest.mark.parametrize(
    "function", [rx.bootstrap, partial(rx.bootstrap, scheme="two-stage"), rx.permutation_test]
)
def test_a_seed_gives_cpu_tensors_numpys_resamples(torch, function):
    run = partial(function, n_resamples=40, rng=0)
    assert_same(run(torch.asarray(X), CLUSTER), run(X, CLUSTER))


def test_pytorch_sizes_batches_from_the_free_and_cached_memory_of_a_gpu(torch, monkeypatch):
    from rankicc_xp._backends.torch import holding

    readings = {"mem_get_info": (700, 9000), "memory_reserved": 500, "memory_allocated": 200}
    readings["get_per_process_memory_fraction"] = 1.0
    for name, reading in readings.items():
        monkeypatch.setattr(torch.cuda, name, lambda device, reading=reading: reading, False)
    backend = holding(SimpleNamespace(device=torch.device("cuda:0")))
    assert (backend.free_memory(), backend.memory_budget()) == (1000, 500)
    assert backend.is_out_of_memory(torch.OutOfMemoryError())


def test_jax_sizes_batches_from_the_free_memory_of_an_accelerator():
    pytest.importorskip("jax")
    device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 9000, "bytes_in_use": 3000})
    backend = type(backend_named("jax"))(home=device)
    assert (backend.free_memory(), backend.memory_budget()) == (6000, 2048)
