"""The CUDA sweep: its work and compilation measured on a CPU, and its speed on a GPU."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.data import Data, clustered, likert, ragged, three_levels
from benchmarks.speed.measuring import Figure, median_seconds, power
from rankicc_xp._backends import Backend, backend_named

_WARP = 32


class Work(NamedTuple):
    """What happens from the start of one block to the start of the next."""

    moved: float  # bytes for each row and replicate
    launches: int  # of the sweep, with the one that zeroes its counts
    finishing: int  # CuPy's own launches after those, which store the sums
    read_back: int  # copies to the host


def work_of_a_block(data: Data, **options: object) -> Work:
    """Run the product's launch code and kernels on the CPU, and watch their loads and stores."""
    from tests.kernels.cuda.emulation import checked

    with checked(seed=None) as gpu:
        logs, marks = (gpu.launches, gpu.machine.operations, gpu.machine.fetched), []
        run_block = Backend.run_block

        def marking(*arguments: object) -> object:
            marks.append([len(log) for log in logs])
            return run_block(*arguments)

        options |= {"n_resamples": 2 * _WARP + 1, "batch": _WARP, "rng": 1, "progress": False}
        with mock.patch.object(Backend, "run_block", marking):
            rx.bootstrap(data.x, *data.clusters, backend="cupy", **options)

    marks = marks[1:]  # The first block also makes room for all the sums.
    kernels, others, fetched = (log[a:b] for log, a, b in zip(logs, *marks, strict=True))
    moved = sum(kernel.moved for kernel in kernels) + sum(others)
    before = kernels[-1].operations - marks[0][1]
    return Work(
        moved / (len(data.x) * _WARP), len(kernels) + before, len(others) - before, len(fetched)
    )


def counted(rows: int = 10**6) -> Iterator[Figure]:
    name, unit = f"CUDA sweep, counted on the CPU, N = {power(rows)}", "bytes a row and replicate"
    moved, launches, finishing, read_back = work_of_a_block(clustered(rows))
    yield Figure(name, moved, unit, "in 32-byte sectors, each once a warp", at_most=24)
    detail = f"{launches} of the sweep, and {finishing} that store its sums"
    yield Figure(name, launches + finishing, "launches a block", detail, at_most=10)
    yield Figure(name, read_back, "reads back to the host between blocks", at_most=0)
    weighted = work_of_a_block(ragged(rows), weights="clusters")
    yield Figure(f"{name}, sizes 2 to 50, cluster weights", weighted.moved, unit, "float64 scores")


def first_compilation(released: Path) -> Iterator[Figure]:
    """Time NVRTC on real CuPy over a mock runtime, against the package in the folder `released`."""
    from tests.backends.cupy_calls import ROOT, replayed

    before, now = (replayed("bootstrap", package=path)["bootstrap"] for path in (released, ROOT))
    assert not before["faults"] + now["faults"]
    detail = " against ".join(
        f"{len(one['kernels'])} kernels in {one['seconds']:.0f} CPU s" for one in (now, before)
    )
    yield Figure(
        "first call, CuPy on a mock runtime: NVRTC before `bootstrap`",
        now["seconds"] / before["seconds"],
        "times the time of 0.2.0",
        detail,
        at_most=0.33,
    )


def against_core(rows: int = 10**6, count: int = 1000) -> Iterator[Figure]:
    """Time the sweep and the core on the GPU, with the data already there."""
    cases: dict[str, tuple[Callable[[], Data], str]] = {
        f"N = {power(rows)}": (partial(clustered, rows), "obs"),
        f"N = {power(10 * rows)}": (partial(clustered, 10 * rows), "obs"),
        "four clusters": (partial(clustered, rows, rows // 4), "obs"),
        "sizes 2 to 50, cluster weights": (partial(ragged, rows), "clusters"),
        'sizes 2 to 50, "ess" weights': (partial(ragged, rows), "ess"),
        "three levels": (partial(three_levels, rows), "obs"),
        "5 categories": (partial(likert, rows), "obs"),
    }
    for library in ("cupy", "torch"):
        backend = backend_named(library, "cuda")
        for case, (make, weights) in cases.items():
            work = f"CUDA sweep, {library} on {_model_of(backend)}, {case}"
            yield from _compared(work, backend, make(), weights=weights, n_resamples=count)


def _compared(work: str, backend: Backend, data: Data, **options: object) -> Iterator[Figure]:
    arrays = [backend.from_host(array) for array in (data.x, *data.clusters)]

    def sweep() -> np.ndarray:
        result = rx.bootstrap(*arrays, rng=1, progress=False, **options)
        return backend.to_host(result.bootstrap_distribution)

    core = mock.patch("rankicc_xp._kernels.cuda.plan", mock.Mock(return_value=None))(sweep)
    difference = float(np.max(np.abs(sweep() - core())))  # These calls also compile.
    fast, slow = median_seconds(sweep, core)
    yield Figure(
        work, slow / fast, "times faster than the core", f"{fast:.3f} s against {slow:.3f} s"
    )
    yield Figure(work, difference, "largest difference of a replicate", at_most=1e-10)


def _model_of(backend: Backend) -> str:
    import cupy

    number = getattr(backend.device, "index", backend.device)
    return cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
