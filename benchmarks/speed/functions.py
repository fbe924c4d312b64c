"""The time and memory of every public function, in a new process and then again."""

import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.data import clustered
from benchmarks.speed.measuring import in_new_process, peak_resident_bytes

# The resamples of `method=` and `permutation_test` at each number of rows.
RESAMPLES = {300: 1999, 10**6: 199}
_JAX_RESAMPLES = {300: 1999, 10**5: 199}
_ON_JAX = [
    *("`rank_icc`", '`rank_icc`, `ci="auto"`', "`rank_icc`, one covariate", "`bootstrap`"),
    *("`permutation_test`", "`compare`", "`agreement`", "`rank_sum_test`", "`spearman`"),
]
_WITHOUT_ROWS = ("`design.", "`datasets.")
FAILED = "**failed**"
_REPEATED_UP_TO = 5  # seconds

Call = Callable[[], Any]


def table() -> Iterator[str]:
    """Yield the lines of the manual's table for NumPy."""
    yield "| call |" + "".join(f" {rows:,} rows | MB |" for rows in RESAMPLES)
    yield "|---|" + "---|--:|" * len(RESAMPLES)
    for name in calls(300, 1):
        sizes = list(RESAMPLES.items())[: 1 if name.startswith(_WITHOUT_ROWS) else None]
        cells = [cell for size in sizes for cell in _cells(name, *size)]
        yield "| " + " | ".join([name, *cells, *[""] * (2 * len(RESAMPLES) - len(cells))]) + " |"
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        cells = _measured("`bootstrap`", *max(RESAMPLES.items()))
    yield f"| `bootstrap`, the first after installing | | | {' | '.join(cells)} |"


def table_on_jax() -> Iterator[str]:
    yield "| call, on JAX |" + "".join(f" {rows:,} rows | MB |" for rows in _JAX_RESAMPLES)
    yield "|---|" + "---|--:|" * len(_JAX_RESAMPLES)
    for name in _ON_JAX:
        cells = (cell for size in _JAX_RESAMPLES.items() for cell in _cells(name, *size, "jax"))
        yield "| " + " | ".join([name, *cells]) + " |"


def _cells(name: str, rows: int, count: int, library: str = "numpy") -> tuple[str, str]:
    """Measure once more if numba had to compile, which it does once for each installation."""
    before = _compiled_files()
    cells = _measured(name, rows, count, library)
    return cells if _compiled_files() == before else _measured(name, rows, count, library)


def _compiled_files() -> set[tuple[Path, float]]:
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or rx.__path__[0])
    return {(file, file.stat().st_mtime) for file in folder.rglob("*.nbc")}


def _measured(*job: object) -> tuple[str, str]:
    try:
        *times, peak = in_new_process(f"from {__name__} import measure; print(*measure(*{job!r}))")
    except subprocess.CalledProcessError:  # The other rows are still worth having.
        return FAILED, ""
    return ", then ".join(f"{float(f'{one:.2g}'):g}" for one in times), f"{peak / 1e6:,.0f}"


def measure(name: str, rows: int, count: int, library: str = "numpy") -> list[float]:
    """Return the seconds of a first call, of a second if that was short, and the peak in bytes."""
    warnings.simplefilter("ignore", rx.RankICCWarning)
    call = calls(rows, count, library)[name]()
    times = [_seconds(call)]
    peak = peak_resident_bytes()
    if times[0] < _REPEATED_UP_TO:
        times.append(_seconds(call))
    return [*times, peak]


def _seconds(call: Call) -> float:
    start = time.perf_counter()
    repr(call())  # Waits for the device.
    return time.perf_counter() - start


def calls(rows: int, count: int, library: str = "numpy") -> dict[str, Callable[[], Call]]:
    """Return, for each row of the table, the untimed step that prepares its call."""
    x, (labels,) = clustered(rows)
    cluster, z = np.unique(labels, return_inverse=True)[1], np.random.default_rng(1).random(rows)
    y, arm, ratings, n = x + z, cluster % 2, x[np.argsort(cluster)].reshape(-1, 5), rows // 10
    if library == "jax":
        import jax

        x, y, ratings = jax.block_until_ready(jax.device_put((x, y, ratings)))

    def given(function: Any, *arguments: Any, **options: Any) -> Callable[[], Call]:
        return lambda: partial(function, *arguments, **options)

    def resampled(prepare: Callable[[], Call], method: str) -> Call:
        from scipy import stats

        return partial(prepare(), method=getattr(stats, method)(count, random_state=1))

    def drawn(plot: str, *arguments: Any, of: Callable[[], Call] | None = None) -> Call:
        from matplotlib.figure import Figure

        arguments = (of()(),) if of else arguments

        def draw() -> None:
            getattr(rx.plot, plot)(*arguments, ax=(figure := Figure()).subplots())
            figure.savefig(os.devnull, format="png")

        return draw

    # Ten outcomes share the rows, so that every call has the same number of values.
    ten = x.reshape(-1, 10), np.arange(n) // 5
    with_method = {
        "`rank_icc`": given(rx.rank_icc, x, cluster),
        "`fisher_icc`": given(rx.fisher_icc, x, cluster),
        "`compare`": given(rx.compare, x, cluster, by=arm),
        "`overall_icc`": given(rx.overall_icc, *ten),
        "`agreement`": given(rx.agreement, ratings),
        "`rank_sum_test`": given(rx.rank_sum_test, x, cluster, by=arm),
        "`spearman`": given(rx.spearman, x, y, cluster),
    }
    bootstrap, agreement = given(rx.bootstrap, x, cluster, rng=1), with_method["`agreement`"]
    found = {
        "the data alone": given(int),
        "`rank_icc`": with_method["`rank_icc`"],
        '`rank_icc`, `ci="auto"`': given(rx.rank_icc, x, cluster, ci="auto"),
        "`rank_icc`, one covariate": given(rx.rank_icc, x, cluster, covariates=z),
    }
    for name, prepare in with_method.items():
        found[name] = prepare
        found[f"{name}, bootstrap"] = partial(resampled, prepare, "BootstrapMethod")
        if name in ("`rank_sum_test`", "`spearman`"):
            found[f"{name}, permutations"] = partial(resampled, prepare, "PermutationMethod")
        if name == "`agreement`":
            found["`agreement`, with its `raters`"] = given(lambda: rx.agreement(ratings).raters)
    return found | {
        "`bootstrap`": bootstrap,
        "`permutation_test`": given(rx.permutation_test, x, cluster, n_resamples=count, rng=1),
        "`threshold_test`": given(rx.threshold_test, *ten, threshold=0.2),
        "`soft_rank_icc`": given(rx.soft_rank_icc, x, cluster),
        "`plot.ranks`": partial(drawn, "ranks", x, cluster),
        "`plot.influence`": partial(drawn, "influence", x, cluster),
        "`plot.spearman`": partial(drawn, "spearman", x, y, cluster),
        "`plot.bootstrap`": partial(drawn, "bootstrap", of=bootstrap),
        "`plot.forest`": partial(drawn, "forest", of=given(rx.rank_icc, *ten)),
        "`plot.raters`": partial(drawn, "raters", of=agreement),
        "`simulate.two_level`": given(lambda: rx.simulate.two_level(n, 10, rho=0.3)),
        "`simulate.three_level`": given(
            lambda: rx.simulate.three_level(n, 2, 5, rho_outer=0.2, rho_inner=0.4)
        ),
        "`simulate.ordinal`": given(lambda: rx.simulate.ordinal(n, 10, rho=0.3, n_categories=5)),
        "`simulate.pairs`": given(lambda: rx.simulate.pairs(rows // 2, rho=0.3)),
        "`simulate.unequal_variance`": given(
            lambda: rx.simulate.unequal_variance(rows // 16, rho=0.3)
        ),
        "`design.cluster_trial`": given(
            lambda: rx.design.cluster_trial(rank_icc=0.05, odds_ratio=2, cluster_size=10, power=0.8)
        ),
        "`design.reliability_study`": given(
            lambda: rx.design.reliability_study(rank_icc=0.7, raters=3, width=0.2)
        ),
        "`datasets.epilepsy`": given(lambda: rx.datasets.epilepsy()),
        "`datasets.pastes`": given(lambda: rx.datasets.pastes()),
    }
