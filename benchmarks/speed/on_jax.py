"""JAX's bootstrap on the CPU in 32 bits, after compilation, against the re-rank loop."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.baseline import RerankLoop
from benchmarks.speed.data import Data, clustered, likert
from benchmarks.speed.measuring import Figure, median_seconds

_REPLICATES = 1000
# The loop's replicates all cost the same, so a round times only this many.
_LOOP_REPLICATES = 4


def figures() -> Iterator[Figure]:
    import jax

    def eager(data: Data) -> Callable[[], Any]:
        return partial(_bootstrap, data.x, data, 1)

    def jitted(data: Data) -> Callable[[], Any]:
        program = jax.jit(lambda x, key: _bootstrap(x, data, key))
        return partial(program, data.x.astype(np.float32), jax.random.key(1))

    continuous, ordinal = clustered(10**6), likert(10**6)
    for work, data, make, at_least in [
        ("eager", continuous, eager, 30),
        ("under `jit`", continuous, jitted, 80),
        ("eager, 5 categories", ordinal, eager, 50),
        ("under `jit`, 5 categories", ordinal, jitted, 200),
    ]:
        yield _against_loop(f"bootstrap, N = 1e6, JAX {work}", data, make(data), at_least)


def _bootstrap(x: Any, data: Data, rng: Any) -> Any:
    options = {"n_resamples": _REPLICATES, "backend": "jax", "device": "cpu"}
    return rx.bootstrap(x, *data.clusters, rng=rng, **options).standard_error


def _against_loop(work: str, data: Data, call: Callable[[], Any], at_least: float) -> Figure:
    loop, rng = RerankLoop(data), np.random.default_rng(0)

    def ours() -> None:
        call().block_until_ready()

    def theirs() -> None:
        for _ in range(_LOOP_REPLICATES):
            loop.replicate(loop.draw(rng))

    (first,) = median_seconds(ours, repeats=1)
    fast, slow = median_seconds(ours, theirs)
    slow *= _REPLICATES / _LOOP_REPLICATES
    detail = f"{fast:.2f} s against {slow:,.0f} s; {first:.1f} s with compilation"
    return Figure(work, slow / fast, "times faster than the loop", detail, at_least=at_least)
