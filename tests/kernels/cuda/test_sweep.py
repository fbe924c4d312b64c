"""What the CUDA sweep promises beyond conformance, with its kernels built for the CPU."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankicc_xp as rx
from benchmarks.speed import cuda as benchmarks
from benchmarks.speed.data import clustered, three_levels
from rankicc_xp._backends import HOST
from rankicc_xp._backends.base.counters import state_at, uniform_from
from rankicc_xp._kernels import cuda
from rankicc_xp._kernels.cuda import walks
from rankicc_xp._kernels.cuda.launching import INTEGER, THREADS, WEIGHTED, kernel_named
from tests.backends.cupy_stand_in import StandInArray
from tests.backends.results import assert_same
from tests.kernels import test_conformance as conformance
from tests.kernels.cuda import emulation
from tests.kernels.cuda.tools import require
from tests.libraries import host
from tests.samples import allow_warnings, ragged

pytestmark = allow_warnings

X, (CLUSTER,) = ragged(outermost=60, most=9)
NESTED_X, NESTED = ragged(groupings=2, outermost=20, most=7, decimals=2)
WEIGHTS = np.random.default_rng(0).exponential(size=len(NESTED_X))


def replicates(*data, backend="cupy", **options):
    options = (
        {"n_resamples": 45, "rng": 3} | options if "multiplicities" not in options else options
    )
    return host(rx.bootstrap(*data, backend=backend, **options).bootstrap_distribution)


def by_the_core(monkeypatch, *data, **options):
    with monkeypatch.context() as patch:
        patch.setattr(cuda, "plan", lambda *_: None)
        return replicates(*data, **options)


@pytest.mark.parametrize("seed", range(100, 124))
def test_ties_and_units_may_span_any_number_of_chunks(seed, monkeypatch):
    monkeypatch.setattr(walks, "chunk_length", lambda n_rows: (1, 2, 3, 7)[seed % 4])
    weights = ("obs", "clusters", "given")[seed % 3]
    job = conformance.random_job(seed)._replace(count=5, weights=weights)
    conformance.conform(conformance.HARNESSES["cuda"], job)


@pytest.mark.parametrize("decimals", [-1, 1, 9], ids=["table", "tied", "distinct"])
@pytest.mark.parametrize("n_strata", [2, 40])
def test_strata_are_ranked_apart(gpu, monkeypatch, decimals, n_strata):
    rng = np.random.default_rng(0)
    x = (NESTED_X[:, None] + 3 * rng.normal(size=(len(NESTED_X), 2))).round(decimals)
    strata = rng.integers(n_strata, size=len(x))
    options = {"strata": strata, "weights": WEIGHTS * 1e-12 ** (strata % 2)}
    found = replicates(x, *NESTED, **options)
    assert gpu.launches
    assert_allclose(found, by_the_core(monkeypatch, x, *NESTED, **options), rtol=0, atol=1e-10)


def test_covariates_are_left_to_the_core(gpu):
    options = {"covariates": WEIGHTS, "multiplicities": 1 + np.eye(3, 20), "ci": None}
    expected = replicates(NESTED_X, *NESTED, backend="numpy", **options)
    assert_allclose(replicates(NESTED_X, *NESTED, **options), expected, rtol=0, atol=1e-8)
    assert not gpu.launches


REPEATED = {
    "obs": ((NESTED_X, *NESTED), {}),
    "clusters": ((NESTED_X, *NESTED), {"weights": "clusters"}),
    "ess": ((NESTED_X, NESTED[0]), {"weights": "ess"}),
    "own": ((NESTED_X, *NESTED), {"weights": WEIGHTS}),
    "own in a table": ((NESTED_X > 0, NESTED[0]), {"weights": WEIGHTS}),
    "sampling": ((NESTED_X, *NESTED), {"sampling_weights": WEIGHTS, "weights": "clusters"}),
}


@pytest.mark.parametrize("name", REPEATED)
def test_no_bit_depends_on_the_batch_or_on_the_order_of_threads(name, monkeypatch):
    require("cupy", "ziglang")
    (data, options), swept, generic = REPEATED[name], [], []
    for seed, batch in enumerate([None, 13]):
        with emulation.emulated(seed):
            swept.append(replicates(*data, batch=batch, **options))
            generic.append(by_the_core(monkeypatch, *data, **options))
    assert_array_equal(*swept)
    assert name == "own in a table" or not np.array_equal(*generic)
    assert_allclose(swept, generic, rtol=0, atol=1e-12)


@pytest.mark.parametrize("library", ["cupy", "torch"])
@pytest.mark.parametrize("weighted", [False, True])
def test_merged_patterns_give_numpys_replicates(gpu, library, weighted):
    pytest.importorskip(library)
    rng, cluster = np.random.default_rng(0), np.arange(14_000) // 2
    x = rng.normal(size=7000)[cluster] + rng.normal(size=len(cluster)) > 1
    options = {"sampling_weights": 0.3 + cluster % 2} if weighted else {}
    with emulation.tensors_as_cuda() if library == "torch" else nullcontext():
        found = replicates(x, cluster, backend=library, **options)
    assert "draw" not in [launch.name for launch in gpu.launches[-6:]]
    assert gpu.launches[-1].name == "join"
    assert max(gpu.machine.fetched, default=0) <= 7000  # each cluster's pattern
    assert_allclose(found, replicates(x, cluster, backend="numpy", **options), rtol=0, atol=1e-12)


def test_patterns_that_the_host_would_draw_too_slowly_are_not_merged(gpu):
    replicates(np.random.default_rng(0).integers(5, size=8000), np.arange(8000) // 2, n_resamples=2)
    assert gpu.launches[0].name == "draw"


def test_the_jackknife_takes_the_sweep_on_the_datas_device(gpu):
    result = rx.rank_icc(StandInArray(NESTED_X, 1), *NESTED, ci="jackknife")
    assert gpu.launches[-1].name == "join"
    assert result.estimate.device.id == 1
    assert_same(result, rx.rank_icc(NESTED_X, *NESTED, ci="jackknife"))


def test_a_replicate_with_one_value_is_undefined_however_its_weights_round(gpu):
    x, cluster = np.r_[np.zeros(300), -1, 1, 2], np.r_[np.arange(300) % 5, 5, 5, 5]
    counts = [[1, 2, 0, 3, 1, 0], [0.3, 0.7, 1.1, 0.1, 0.9, 0], [1, 1, 1, 1, 1, 1e-9]]
    options = {"weights": np.resize(WEIGHTS, 303), "multiplicities": counts, "ci": None}
    found = replicates(x, cluster, **options)
    assert_array_equal(np.isnan(found), [True, True, False])
    assert_allclose(found, replicates(x, cluster, backend="numpy", **options), atol=1e-10)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_weights_does_not_matter(gpu, scale):
    scaled = replicates(NESTED_X, *NESTED, weights=StandInArray(scale * WEIGHTS))
    assert_allclose(scaled, replicates(NESTED_X, *NESTED, weights=WEIGHTS), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("each", "variant"), [(2**27 - 1, INTEGER), (2**27, WEIGHTED)])
def test_integers_serve_while_no_sum_can_overflow(gpu, monkeypatch, each, variant):
    data = np.array([0, 1, 3, 5, 2, 4, 6, 9, 7, 8, 12, 13, 10, 11, 14, 15]), np.arange(16) // 4
    frequency = np.full(16, each)
    found = replicates(*data, frequency=frequency)
    assert {launch.options for launch in gpu.launches} == {variant.options}
    assert_allclose(found, by_the_core(monkeypatch, *data, frequency=frequency), atol=1e-12)


def test_an_outcome_with_no_rows_left_is_undefined(gpu):
    x = np.column_stack([np.full(len(X), np.nan), X > 0])
    for outcomes in (x, x[:, :1]):
        assert np.isnan(replicates(outcomes, CLUSTER, nan_policy="omit")[0]).all()


def test_indices_may_pass_32_bits(gpu, monkeypatch):
    """Number the values, units and rows from 2**32 on, and move their arrays back to match."""
    options = {"weights": WEIGHTS, "frequency": 1 + np.arange(len(WEIGHTS)) % 2, "n_resamples": 5}
    expected, far, call = replicates(NESTED_X, *NESTED, **options), 2**32, emulation.RawKernel.run
    holds_far_indices = {"owners", "ties", "values", "pieces"}

    def relocated(kernel, grid, block, arena, words, threads):
        for parameter in kernel.parameters:
            if parameter.name in holds_far_indices:
                for copy in (arena.bytes, arena.before):
                    copy[arena.places[parameter]].view(np.int64)[:] += far
        if kernel.name in ("weigh", "score", "gather"):
            words["counts"] -= far * words["n_replicates"]
        if kernel.name in ("score", "gather"):
            words["scores"] -= far * words["n_replicates"] * 8
        if kernel.name == "gather":
            words |= {name: words[name] - far * 8 for name in ("values", "frequency", "weight")}
        call(kernel, grid, block, arena, words, threads)

    monkeypatch.setattr(emulation.RawKernel, "run", relocated)
    assert_array_equal(replicates(NESTED_X, *NESTED, **options), expected)


def test_the_last_threads_of_a_vast_grid_draw_as_the_backend_does(gpu):
    """Memory that is never touched costs nothing, so the counts have their full size."""
    units, size, start, seed = 2**26 + 3, 65, 10**9, 12345
    counts, blocks = np.zeros(units * size + 3, np.uint8), -(-units * size // THREADS)
    arguments = [units, size, state_at(seed, start * units), counts.ctypes.data]
    threads = np.arange(units * size - size, blocks * THREADS)
    kernel = kernel_named("draw", INTEGER)
    kernel.run((blocks, 1), (THREADS,), emulation.Arena({}), dict(enumerate(arguments)), threads)
    for replicate in range(size):
        (uniform,) = uniform_from(HOST, seed, (start + replicate + 1) * units - 1, 1)
        assert counts[int(uniform * units) * size + replicate] == 1


@pytest.mark.parametrize("make", [clustered, three_levels])
def test_a_block_is_seven_launches_and_reads_nothing_back(make):
    require("cupy", "ziglang")
    work = benchmarks.work_of_a_block(make(2000))
    assert (work.launches, work.finishing, work.read_back) == (7, 2, 0)


def test_blocks_follow_the_free_memory_and_halve_when_it_runs_out(gpu):
    run = partial(replicates, np.arange(len(X)), CLUSTER, n_resamples=256)
    expected = run()
    for free, largest, blocks in [(2**19, np.inf, 4), (2**30, 4 * len(X) * 32, 8)]:
        gpu.launches.clear()
        gpu.machine.free, gpu.machine.largest_allocation = free, largest
        assert_array_equal(run(), expected)
        assert [launch.name for launch in gpu.launches].count("join") == blocks


@pytest.mark.parametrize("options", [{}, {"weights": "ess"}], ids=["obs", "ess"])
def test_tensors_go_by_their_addresses_on_their_own_stream(gpu, options, monkeypatch):
    pytest.importorskip("torch")
    expected = replicates(X, CLUSTER, **options)
    gpu.launches.clear()
    gpu.machine.operations.clear()
    with emulation.tensors_as_cuda(stream=7):
        found = replicates(X, CLUSTER, backend="torch", **options)
        assert_allclose(found, expected, rtol=0, atol=1e-14)
        assert {launch.stream for launch in gpu.launches} == {7}
        assert not gpu.machine.operations  # CuPy made no array.

        gpu.launches.clear()
        monkeypatch.setattr("rankicc_xp._backends.torch.find_spec", lambda name: None)
        assert_allclose(replicates(X, CLUSTER, backend="torch", **options), expected, atol=1e-12)
        assert not gpu.launches


def test_the_comparison_on_a_gpu_runs_both_paths(gpu, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setattr(benchmarks, "median_seconds", lambda *steps: [1.0, 2.0])
    with emulation.tensors_as_cuda():
        figures = list(benchmarks.against_core(rows=200, count=3))
    differences = [figure.value for figure in figures if figure.at_most]
    assert len(differences) == 14
    assert 0 < max(differences) < 1e-10
