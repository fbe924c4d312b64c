"""How long a user waits for each kind of call, in a new process and then again."""

import tempfile
from collections.abc import Iterator

from benchmarks.speed.measuring import in_new_process

_CALLS = {
    "`rank_icc`": "rx.rank_icc(x, cluster)",
    '`ci="auto"`': "rx.rank_icc(x, cluster, ci='auto')",
    "`bootstrap`, 1,999 replicates": "rx.bootstrap(x, cluster, rng=1)",
    "`permutation_test`, 999 permutations": "rx.permutation_test(x, cluster, n_resamples=999)",
    "`covariates=`, one": "rx.rank_icc(x, cluster, covariates=z)",
    "`compare`, two groups": "rx.compare(x, cluster, by=cluster % 2)",
}
_JOBS = [("numpy", 300), ("numpy", 10**6), ("jax", 300), ("jax", 10**5)]
_PROGRAM = """
import os, time, warnings
{setup}
import numpy as np
import rankicc_xp as rx
from benchmarks.speed.data import clustered
warnings.simplefilter("ignore")
x, (cluster,) = clustered({rows})
z = np.random.default_rng(1).normal(size=len(x))
cluster = np.unique(cluster, return_inverse=True)[1]
if {jax}:
    import jax.numpy as jnp
    x = jnp.asarray(x)
for _ in range(2):
    start = time.perf_counter()
    repr({call})
    print(time.perf_counter() - start)
"""


def table() -> Iterator[str]:
    """Yield the lines of the manual's table."""
    names = {"numpy": "NumPy", "jax": "JAX on the CPU"}
    yield "| call | " + " | ".join(f"{names[on]}, {rows:,} rows" for on, rows in _JOBS) + " |"
    yield "|---" * (1 + len(_JOBS)) + "|"
    bootstrap = _CALLS["`bootstrap`, 1,999 replicates"]
    _seconds(bootstrap + ", rx.permutation_test(x, cluster, n_resamples=999)", "numpy", 10**5)
    for name, call in _CALLS.items():
        yield f"| {name} | " + " | ".join(_seconds(call, *job) for job in _JOBS) + " |"
    with tempfile.TemporaryDirectory() as empty:
        cold = _seconds(bootstrap, "numpy", 10**6, f"os.environ['NUMBA_CACHE_DIR'] = {empty!r}")
    yield f"| `bootstrap`, the first after installing | | {cold} | | |"


def _seconds(call: str, library: str, rows: int, setup: str = "") -> str:
    code = _PROGRAM.format(call=f"({call})", rows=rows, jax=library == "jax", setup=setup)
    return ", then ".join(f"{float(f'{seconds:.2g}'):g}" for seconds in in_new_process(code))
