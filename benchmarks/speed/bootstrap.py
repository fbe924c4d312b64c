"""Whole bootstraps and permutation tests, sort and draws included, against the re-rank loop."""

import math
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy.stats import BootstrapMethod

import rankicc_xp as rx
from benchmarks.speed.baseline import RerankLoop
from benchmarks.speed.data import Data, clustered, likert, ragged, three_levels, uneven
from benchmarks.speed.measuring import Figure, median_seconds, power

# The loop's replicates all cost the same, so a round times only this many.
_LOOP_REPLICATES = 4
# Rows times resamples that are enough for an untimed call to take every compiled path.
_WARMING = 10**8


def _bootstrap(*arguments: Any, **options: Any) -> Any:
    return rx.bootstrap(*arguments, **options).standard_error


def _permutation_test(*arguments: Any, **options: Any) -> Any:
    return rx.permutation_test(*arguments, **options).pvalue


def seconds_of_both(
    data: Data,
    count: int,
    repeats: int = 3,
    resample: Callable[..., Any] = _bootstrap,
    **options: Any,
) -> tuple[float, float]:
    """Return the seconds that we and the loop take for `count` replicates."""
    loop, rng = RerankLoop(data), np.random.default_rng(0)

    def ours(count: int = count) -> None:
        result = resample(data.x, *data.clusters, n_resamples=count, rng=1, **options)
        float(result.sum())  # Waits for the device.

    def theirs() -> None:
        for _ in range(_LOOP_REPLICATES):
            loop.replicate(loop.draw(rng))

    # Compiles, or loads what was compiled. JAX does that for each number of resamples.
    ours(count if "backend" in options else min(count, _WARMING // len(data.x)))
    fast, slow = median_seconds(ours, theirs, repeats=repeats)
    return fast, slow * count / _LOOP_REPLICATES


def against_loop(
    work: str, data: Data, at_least: float | None, count: int = 1000, **options: Any
) -> Figure:
    ours, loop = seconds_of_both(data, count, **options)
    detail = f"{ours:.2f} s against {loop:,.0f} s"
    return Figure(work, loop / ours, "times faster than the loop", detail, at_least=at_least)


def on_numpy() -> Iterator[Figure]:
    yield against_loop("bootstrap, N = 1e6", clustered(10**6), 250, repeats=5)
    cases: dict[str, Callable[[int], Data]] = {
        "sizes 2 to 50, 20% ties": ragged,
        "three levels": three_levels,
    }
    for name, make in cases.items():
        yield against_loop(f"bootstrap, N = 1e6, {name}", make(10**6), 75)
    work = "bootstrap, N = 1e6, 5 categories, 10,000 replicates"
    yield against_loop(work, likert(10**6), 1000, 10_000, repeats=5)
    yield against_loop("bootstrap, N = 1e6, one thread", clustered(10**6), None, workers=1)


def comparison() -> Iterator[Figure]:
    data, method = clustered(10**6), BootstrapMethod(1000, random_state=1)
    both = np.column_stack([data.x, data.x + np.random.default_rng(2).normal(size=10**6)])
    steps = (
        lambda: rx.compare(both, *data.clusters, method=method),
        lambda: rx.rank_icc(data.x, *data.clusters, method=method),
    )
    steps[1]()  # Compiles, or loads what was compiled.
    two, one = median_seconds(*steps)
    work, detail = (
        "bootstrap of `compare`, two outcomes, N = 1e6",
        f"{two:.2f} s against {one:.2f} s",
    )
    yield Figure(work, two / one, "times one outcome's", detail, at_most=2.5)


def long() -> Iterator[Figure]:
    yield against_loop("bootstrap, N = 1e7", clustered(10**7), 150, repeats=1)


def without_sweep() -> Iterator[Figure]:
    with mock.patch("rankicc_xp._kernels.cpu.SWEEP_FROM", math.inf):
        work = "bootstrap, N = 1e6, Array API core on NumPy"
        yield against_loop(work, clustered(10**6), 10, repeats=1)


def iterative_weights() -> Iterator[Figure]:
    """The loop keeps its equal weights, so it ranks once where we iterate."""
    for weights in ("ess", "combination"):
        work = f'bootstrap, N = 1e6, sizes 2 to 18, `"{weights}"`'
        yield against_loop(work, uneven(10**6), 20, weights=weights)


def variants() -> Iterator[Figure]:
    data, strata = clustered(10**6), np.random.default_rng(2).integers(20, size=10**6)
    yield against_loop("bootstrap, N = 1e6, 20 strata", data, 60, strata=strata)
    yield against_loop("bootstrap, N = 1e6, PyTorch on the CPU", data, 40, backend="torch")
    yield against_loop("permutation test, N = 1e6", data, 80, resample=_permutation_test)


def on_gpus() -> Iterator[Figure]:
    for backend, device in {"cupy": 0, "jax": "gpu", "torch": "cuda"}.items():
        for rows in (10**6, 10**7):
            work = f"bootstrap, N = {power(rows)}, {backend} on the GPU"
            yield against_loop(work, clustered(rows), None, backend=backend, device=device)
