"""The peak of CuPy's own memory pool, with real CuPy on a mock runtime. No GPU takes part.

The mock computes nothing, so it cannot say what the host would read from the device: a flag, or the
number of clusters. Each job therefore runs first on the stand-in at two small sizes, and its
readings are extended in a straight line to the full size.
"""

import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.data import clustered
from benchmarks.speed.measuring import Figure, power
from rankicc_xp._backends import backend_named

_SMALL, _STREAMED_ROWS = (100_000, 200_000), 4_000_000
# A batch takes as much as is free, so what a job needs is the peak of batches of one.
_FEW = {"n_resamples": 2, "batch": 1, "rng": 1}
_COLUMNS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "x": lambda rows: np.random.default_rng(0).normal(size=len(rows)),
    "cluster": lambda rows: rows // 10,
    "pair": lambda rows: rows // 2,
    "outer": lambda rows: rows // 100,
    "weight": lambda rows: 1.0 + rows % 7,
    "stratum": lambda rows: rows % 4,
}
# Each job's function, columns, options and target. An option that names a column stands for it.
JOBS: dict[str, tuple[Any, str, dict[str, Any], int]] = {
    "estimate": (rx.rank_icc, "x cluster", {}, 60),
    "bootstrap": (rx.bootstrap, "x cluster", _FEW, 60),
    "three levels": (rx.rank_icc, "x outer cluster", {}, 90),
    "pairs": (rx.rank_icc, "x pair", {}, 90),
    "permutation": (rx.permutation_test, "x cluster", _FEW, 90),
    "sampling weights": (rx.rank_icc, "x cluster", {"sampling_weights": "weight"}, 90),
    "strata": (rx.rank_icc, "x cluster", {"strata": "stratum"}, 90),
    "two-stage": (rx.bootstrap, "x cluster", _FEW | {"scheme": "two-stage"}, 90),
}


def figures(rows: int = 10**8) -> Iterator[Figure]:
    """The mock must be installed before CuPy is imported, and so gets a process of its own."""
    command = [sys.executable, "-m", __name__, str(rows)]
    found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    yield from (Figure(*fields) for fields in found)


def _run(name: str, column: Callable[[str], Any]) -> None:
    function, data, options, _ = JOBS[name]
    options = {key: column(one) if one in _COLUMNS else one for key, one in options.items()}
    function(*map(column, data.split()), **options)


def _readings(name: str, rows: int) -> list[np.ndarray]:
    """List all that the host reads from the stand-in, whose sweep is not run."""
    from tests.backends import cupy_replay, cupy_stand_in

    readings, fetch = [], cupy_stand_in._fetch

    def fetching(array: Any) -> np.ndarray:
        readings.append(fetch(array))
        return readings[-1]

    def counting(function: Any, arguments: Any, options: Any, result: Any) -> Any:
        if count := cupy_replay.n_selected(getattr(function, "__name__", ""), arguments):
            readings.append(np.array(count))
        return result

    with (
        mock.patch.object(cupy_stand_in, "_fetch", fetching),
        cupy_stand_in.installed(RawKernel=mock.Mock(), empty=_zeros) as machine,
        mock.patch("rankicc_xp._kernels.cuda.launching.kernel_named"),
        mock.patch("rankicc_xp._core.slices.MANY_ROWS", 0),
    ):
        machine.replay = counting
        _run(name, lambda key: cupy_stand_in.StandInArray(_COLUMNS[key](np.arange(rows))))
    return readings


def _zeros(shape: tuple[int, ...], dtype: Any) -> Any:
    return sys.modules["cupy"].zeros(shape, dtype)


def _extended(name: str, rows: int) -> Iterator[np.ndarray]:
    steps = (rows - _SMALL[0]) // (_SMALL[1] - _SMALL[0])
    for first, second in zip(*map(partial(_readings, name), _SMALL), strict=True):
        alike = first.shape == second.shape and first.dtype != bool
        yield np.asarray(first + steps * (second - first)) if alike else second


def _peak(runtime: Any, name: str, rows: int) -> int:
    import cupy

    runtime.script, pool, peaks = list(_extended(name, rows)), cupy.get_default_memory_pool(), [0]

    def allocate(size: int) -> Any:
        memory = pool.malloc(size)
        peaks[0] = max(peaks[0], pool.used_bytes())
        return memory

    with cupy.cuda.using_allocator(allocate):
        _run(name, lambda key: cupy.empty(rows, _COLUMNS[key](np.arange(1)).dtype))
    assert not runtime.script, "The job took another path than on the stand-in."
    return peaks[0]


def _streamed(runtime: Any, rows: int) -> Iterator[Figure]:
    """Limit the pool to a tenth of the target. The host sorts these rows, so they are real."""
    import cupy

    pool, kind, passes = cupy.get_default_memory_pool(), type(backend_named("cupy")), []
    pool.free_all_blocks()
    pool.set_limit(limit := JOBS["bootstrap"][-1] * rows // 10)
    prefetched, held = kind.prefetched, [0]

    def counting(backend: Any, trees: Any) -> Iterator[Any]:
        for tree in prefetched(backend, trees):
            yield tree
            held[0] = max(held[0], pool.total_bytes())
        passes.append(runtime.sent)

    with mock.patch.object(kind, "prefetched", counting):
        x, clusters = clustered(rows)
        rx.bootstrap(x, *clusters, ci="bca", backend="cupy", **_FEW)
    work = f"CuPy's pool on a mock runtime, N = {power(rows)}, streamed bootstrap"
    yield Figure(work, held[0] / limit, "of its limit", "6 bytes a row", at_most=1)
    crossed = (passes[-1] - passes[-3]) / (2 * rows)
    yield Figure(work, crossed, "bytes to the device a row and pass", "of the sweep")


def main() -> None:
    from tests.backends import cupy_mock_runtime

    runtime, rows, found = cupy_mock_runtime.install(), int(sys.argv[1]), []
    runtime.use_nvrtc = False
    warnings.simplefilter("ignore")  # The results mean nothing, and would fail the self-check.
    with (
        mock.patch("rankicc_xp._kernels.cuda.fault_on", return_value=None),
        mock.patch("rankicc_xp._kernels.partitioned.on_gpu.fault_on", return_value=None),
    ):
        for name, (*_, target) in JOBS.items():
            work = f"CuPy's pool on a mock runtime, N = {power(rows)}, {name}"
            peak = _peak(runtime, name, rows) / rows
            found.append(Figure(work, peak, "bytes a row", "with the data", at_most=target))
        found += _streamed(runtime, _STREAMED_ROWS)
    print(json.dumps(found), flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
