"""The first call in a process, with all its tracing and compilation.

The yardstick is the first call of a plain estimator under ``jit(value_and_grad)``. Ratios are of
CPU seconds, which a busy machine moves less than it moves the clock.
"""

import io
import statistics
import subprocess
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rankicc_xp as rx
from benchmarks.speed import cuda
from benchmarks.speed.data import clustered
from benchmarks.speed.measuring import Figure, in_new_process

_RELEASE = "0b07248"
_SIZE, _FEATURES = 4, 16
_SOFT = f"`jit(value_and_grad(soft_rank_icc))`, {_FEATURES} features"
# The most yardsticks that each may take on 300 rows.
_TARGETS = {
    "`rank_icc`": 1,
    "`bootstrap`": 1.5,
    '`ci="auto"`': 2,
    "`compare`": 3,
    "`agreement`": 3,
    "`covariates=`": 4,
    _SOFT: 3,
}


class _Seconds(NamedTuple):
    cpu: float
    clock: float


def figures() -> Iterator[Figure]:
    yield from against_yardstick()
    yield size_classes()
    yield warm_bootstrap()


def against_yardstick() -> Iterator[Figure]:
    rounds = [_first("yardstick", 300) for _ in range(3)]
    plain = _Seconds(*map(statistics.median, zip(*rounds, strict=True)))
    for work, at_most in _TARGETS.items():
        theirs = _first("yardstick of features", 300) if work == _SOFT else plain
        title = f"first call, JAX, 300 rows: {work}"
        yield _ratio(title, "yardsticks", _first(work, 300), theirs, at_most)


def against_release() -> Iterator[Figure]:
    # numba compiles once for each installation, and not for each process.
    for work in ("`bootstrap`", "`agreement`", "`covariates=`"):
        _first(work, 10**5)
    command = ["git", "archive", _RELEASE, "rankicc_xp"]
    root = Path(__file__).parents[2]
    archive = subprocess.run(command, cwd=root, check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        for work in _TARGETS:
            ours, theirs = _first(work, 10**5), _first(work, 10**5, folder)
            title = f"first call, JAX, N = 1e5: {work}"
            yield _ratio(title, "times the time of 0.2.0", ours, theirs, 0.5)
        yield from cuda.first_compilation(Path(folder))


def size_classes() -> Figure:
    first, in_all = _apart("count_compilations()")
    work = "`rank_icc`, JAX, 50 data sets of 200 to 400 rows"
    detail = f"{in_all:.0f} programs, of which the first data set takes {first:.0f}"
    return Figure(work, in_all / first, "times one size's compilations", detail, at_most=3)


def warm_bootstrap() -> Figure:
    ours, theirs = (_Seconds(*_apart(f"time_warm_bootstrap({on!r})")) for on in ("jax", "numpy"))
    return _ratio("bootstrap, N = 1e6, JAX eager, warm", "times NumPy's time", ours, theirs, 2.5)


def _ratio(work: str, unit: str, ours: _Seconds, theirs: _Seconds, at_most: float) -> Figure:
    detail = (
        f"{ours.cpu:.2f} against {theirs.cpu:.2f} CPU s; "
        f"by the clock, {ours.clock:.2f} against {theirs.clock:.2f} s"
    )
    return Figure(work, ours.cpu / theirs.cpu, unit, detail, at_most=at_most)


def _first(work: str, rows: int, package: str | None = None) -> _Seconds:
    return _Seconds(*_apart(f"time_first_call({work!r}, {rows})", package))


def _apart(call: str, package: str | None = None) -> list[float]:
    """Run a function of this module in a new process, perhaps on the `package` of a folder."""
    return in_new_process(
        f"import os, sys; sys.path[:0] = {[package] if package else []!r}\n"
        "os.environ |= {'JAX_PLATFORMS': 'cpu', 'JAX_ENABLE_COMPILATION_CACHE': '0'}\n"
        f"from benchmarks.speed import first_call; print(*first_call.{call})"
    )


def time_first_call(work: str, rows: int) -> _Seconds:
    import jax

    rng, place = np.random.default_rng(0), np.random.default_rng(1).permutation(rows)
    cluster = place // _SIZE
    features = rng.normal(size=(rows, _FEATURES)) + rng.normal(size=(rows, _FEATURES))[cluster]
    columns = features[:, 0], cluster, cluster % 2, place % _SIZE, rng.normal(size=rows)
    x, cluster, arm, rater, z, features, ones = jax.block_until_ready(
        jax.device_put((*columns, features, np.ones(rows // _SIZE)))
    )

    def differentiated(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        return partial(jax.jit(jax.value_and_grad(lambda *a: function(*a).sum())), *arguments)

    calls = {
        "yardstick": differentiated(plain_estimator, ones, x, cluster),
        "yardstick of features": differentiated(
            jax.vmap(plain_estimator, (None, 1, None)), ones, features, cluster
        ),
        "`rank_icc`": partial(rx.rank_icc, x, cluster),
        "`bootstrap`": partial(rx.bootstrap, x, cluster, rng=1),
        '`ci="auto"`': partial(rx.rank_icc, x, cluster, ci="auto"),
        "`compare`": partial(rx.compare, x, cluster, by=arm),
        "`agreement`": partial(rx.agreement, x, cluster, rater),
        "`covariates=`": partial(rx.rank_icc, x, cluster, covariates=z),
        _SOFT: differentiated(rx.soft_rank_icc, features, cluster),
    }
    warnings.simplefilter("ignore", rx.RankICCWarning)
    return _timed(lambda: jax.block_until_ready(calls[work]()))


def plain_estimator(multiplicity: Any, x: Any, cluster: Any) -> Any:
    """The rank ICC of untied data, with no checks."""
    import jax

    cluster = cluster[x.argsort()]
    by_cluster = partial(jax.ops.segment_sum, segment_ids=cluster, num_segments=len(multiplicity))
    weight = multiplicity[cluster] / multiplicity[cluster].sum()
    ridit, size = weight.cumsum() - weight / 2 - 0.5, by_cluster(jax.numpy.ones_like(weight))
    covariance = (by_cluster(ridit) ** 2 - by_cluster(ridit**2)) / (size * (size - 1))
    return (by_cluster(weight) * covariance).sum() / (weight * ridit**2).sum()


def count_compilations() -> tuple[int, int]:
    """Return how many programs the first data set compiles, and how many all of them do."""
    import jax

    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    warnings.simplefilter("ignore", rx.RankICCWarning)
    rng, counts = np.random.default_rng(0), []
    for rows in rng.choice(np.arange(200, 401), 50, replace=False):
        rx.rank_icc(*jax.device_put((rng.normal(size=rows), rng.integers(rows // 4, size=rows))))
        counts.append(events.count("/jax/core/compile/backend_compile_duration"))
    return counts[0], counts[-1]


def time_warm_bootstrap(backend: str) -> _Seconds:
    x, clusters = clustered(10**6)

    def call() -> float:
        result = rx.bootstrap(x, *clusters, n_resamples=1000, rng=1, backend=backend)
        return float(result.standard_error)

    call()
    return _Seconds(*map(statistics.median, zip(*(_timed(call) for _ in range(3)), strict=True)))


def _timed(step: Callable[[], object]) -> _Seconds:
    cpu, clock = time.process_time(), time.perf_counter()
    step()
    return _Seconds(time.process_time() - cpu, time.perf_counter() - clock)
