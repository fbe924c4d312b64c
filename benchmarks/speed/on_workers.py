"""Continuous rows in Parquet that stay on two small Dask workers.

``python -m benchmarks.speed.on_workers 1e7`` runs another size. Each step has a process of its
own, so that the caller's peak memory is that of the call alone.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.measuring import Figure, in_new_process, peak_resident_bytes, power

ROWS_PER_CLUSTER = 100
ROWS_PER_FILE = 2_000_000
WORKER_BYTES = 1.5e9
REPLICATES = 32


def figures(rows: int = 10**8, worker_bytes: float = WORKER_BYTES) -> Iterator[Figure]:
    def step(call: str) -> list[float]:
        return in_new_process(f"from benchmarks.speed.on_workers import *; print(*{call})")

    with tempfile.TemporaryDirectory() as folder:
        write(folder, rows, rows // ROWS_PER_CLUSTER)
        expected = step(f"in_memory({folder!r})")
        *found, peak, ours, resampling, sorting = step(f"on_cluster({folder!r}, {worker_bytes})")

    work = f"Dask, N = {power(rows)} in Parquet, two workers of {worker_bytes / 1e9:g} GB"
    detail = f"{ours:.0f} s against {sorting:.0f} s; {rows // ROWS_PER_CLUSTER:,} clusters"
    yield Figure(f"{work}: estimate + SE", ours / sorting, "times `sort_values`", detail, at_most=3)
    error = np.max(np.abs(np.divide(found, expected) - 1))
    detail = "the largest in estimate, SE and replicates"
    yield Figure("the same, against memory", error, "relative difference", detail, at_most=1e-9)
    detail = "with Dask's scheduler in it"
    yield Figure("the same, the caller's peak", peak / 1e9, "GB", detail, at_most=0.8)
    detail = f"{resampling:.0f} s in all; the sort is done once"
    work = f"the same, a bootstrap of {REPLICATES} replicates"
    yield Figure(work, resampling / ours, "times the estimate + SE", detail)


def scheduler_figures(units: int = 100_000) -> Iterator[Figure]:
    """Count what more replicates add to the bytes that pass through Dask's scheduler."""
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    few, many = 80, 400
    workers = {"n_workers": 2, "threads_per_worker": 1}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **workers) as pool,
        Client(pool),
        mock.patch("rankicc_xp._inputs.on_workers.routing.LONGEST_TABLE", 0),
        warnings.catch_warnings(action="ignore", category=rx.RankICCWarning),  # of single rows
        tempfile.TemporaryDirectory() as folder,
    ):
        write(folder, 10 * units, units)
        frame = dd.read_parquet(folder)
        low, high = (bytes_of_bootstrap(frame, "id", count) for count in (few, many))
    yield Figure(
        f"Dask, a bootstrap of {units:,} clusters on the workers: through the scheduler",
        (high - low) / (units * (many - few)),
        "bytes a cluster and replicate",
        f"{low / 1e6:.1f} MB for {few} replicates, and {high / 1e6:.1f} MB for {many}",
        at_most=0.1,
    )


def bytes_of_bootstrap(frame: object, cluster: str, n_resamples: int) -> int:
    """Count all that a local cluster's client and scheduler send. Both run in this process."""
    from distributed.comm.tcp import TCP

    sizes, send = [], TCP.write

    async def counted(*arguments: object, **options: object) -> int:
        sizes.append(await send(*arguments, **options))
        return sizes[-1]

    with mock.patch.object(TCP, "write", counted):
        rx.bootstrap("x", cluster, data=frame, n_resamples=n_resamples, rng=1)
    return sum(sizes)


def write(folder: str, rows: int, n: int) -> None:
    """Write files whose rows each come from any of `n` clusters, with an ICC near 0.3."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    rng = np.random.default_rng(0)
    labels, effects = rng.integers(2**62, size=n), rng.normal(scale=0.65, size=n)

    def write_file(start: int) -> None:
        own = np.random.default_rng([1, start])
        codes = own.integers(n, size=min(ROWS_PER_FILE, rows - start))
        table = pa.table({"x": effects[codes] + own.normal(size=len(codes)), "id": labels[codes]})
        pq.write_table(table, Path(folder, f"{start:012}.parquet"), use_dictionary=False)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write_file, range(0, rows, ROWS_PER_FILE)))


def in_memory(folder: str) -> list[float]:
    import polars as pl

    files = sorted(Path(folder).iterdir())
    data = {
        name: np.concatenate([pl.read_parquet(file, columns=[name])[name] for file in files])
        for name in ("x", "id")
    }
    result = rx.rank_icc("x", "id", data=data)
    return [result.estimate, result.standard_error, *_replicates(data)]


def on_cluster(folder: str, worker_bytes: float) -> list[float]:
    """Return what `in_memory` does, the peak in bytes, and three times in seconds."""
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": int(worker_bytes)}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **workers) as pool,
        Client(pool),
    ):
        frame, times = dd.read_parquet(folder), [time.perf_counter()]
        result = rx.rank_icc("x", "id", data=frame)
        times.append(time.perf_counter())
        replicates = _replicates(frame)
        times.append(time.perf_counter())
        peak = peak_resident_bytes()
        # Dask would skip the sort for a bare len(), and need not keep what is only counted.
        frame.sort_values("x").map_partitions(len).compute()
        times.append(time.perf_counter())
    return [result.estimate, result.standard_error, *replicates, peak, *np.diff(times)]


def _replicates(data: object) -> np.ndarray:
    return rx.bootstrap("x", "id", data=data, n_resamples=REPLICATES, rng=1).bootstrap_distribution


if __name__ == "__main__":
    for figure in figures(*(int(float(word)) for word in sys.argv[1:])):
        print(figure.as_row())
