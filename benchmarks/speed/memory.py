"""Peak memory: for each row, and for each replicate."""

import tracemalloc
from collections.abc import Iterator

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.data import clustered
from benchmarks.speed.measuring import Figure, in_new_process

_HUGE = """
import time
import rankicc_xp as rx
from benchmarks.speed.data import clustered
from benchmarks.speed.measuring import peak_resident_bytes

x, (cluster,) = clustered(10**8)
start = time.perf_counter()
rx.rank_icc(x, cluster)
rx.bootstrap(x, cluster, n_resamples=100, rng=1)
print(peak_resident_bytes(), time.perf_counter() - start)
"""


def huge() -> Iterator[Figure]:
    peak, seconds = in_new_process(_HUGE)
    work, detail = "N = 1e8, estimate + SE + 100 replicates", f"{seconds:.0f} s; input included"
    yield Figure(work, peak / 10**8, "bytes a row at the peak", detail, at_most=60)


def growth() -> Iterator[Figure]:
    x, (cluster,) = clustered(200_000)

    def peak(count: int) -> int:
        tracemalloc.reset_peak()
        # One thread, since the peak of several depends on how their blocks happen to overlap.
        rx.bootstrap(x, cluster, n_resamples=count, rng=1, workers=1)
        return tracemalloc.get_traced_memory()[1]

    # Many small blocks load the sweep and fill Python's own bounded stores of spare tuples.
    rx.bootstrap(x[:5000], np.arange(5000) // 10, n_resamples=10_000, batch=4, workers=1)
    peak(1000)
    tracemalloc.start()
    few, many = peak(1000), peak(100_000)
    tracemalloc.stop()
    yield Figure(
        "peak memory, 1,000 to 100,000 replicates, N = 2e5",
        round((many - few) / 99_000, 1),
        "bytes more a replicate",
        f"{few / 1e6:.2f} MB to {many / 1e6:.2f} MB; a replicate is 8 bytes",
        at_most=8,
    )
