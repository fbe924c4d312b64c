"""Conclusions from many outcomes, against one ranking of the same array."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

import rankicc_xp as rx
from benchmarks.speed.data import Data
from benchmarks.speed.measuring import Figure, in_new_process, median_seconds, peak_bytes

_FIRST_CALL = """
from benchmarks.speed.outcomes import median_seconds, rankdata, retest_map, rx
x, (subject,) = retest_map()
print(*median_seconds(lambda: rankdata(x, axis=0), lambda: rx.{call}, repeats=1))
"""


def retest_map(outcomes: int = 20_000, rows: int = 100) -> Data:
    """Pairs of rows, and outcomes whose latent ICCs run from 0 to 0.95."""
    rng = np.random.default_rng(0)
    subject, icc = np.arange(rows) // 2, np.linspace(0, 0.95, outcomes)
    x = np.sqrt(icc) * rng.normal(size=(rows // 2, outcomes))[subject]
    return Data(x + np.sqrt(1 - icc) * rng.normal(size=x.shape), (subject,))


def times_rankdata(
    work: str, step: Callable[[], object], data: Data, at_most: float | None, repeats: int = 3
) -> Figure:
    ours, ranking = median_seconds(step, lambda: rankdata(data.x, axis=0), repeats=repeats)
    detail = f"{ours:.2f} s against {ranking:.2f} s"
    return Figure(work, ours / ranking, "times `rankdata`", detail, at_most=at_most)


def first_call(call: str, at_most: float = 6) -> Figure:
    """Time a new process's first call, which also loads numba and its cached sweep."""
    ranking, ours = in_new_process(_FIRST_CALL.format(call=call))
    work, detail = (
        f"`{call.partition('(')[0]}`, first call",
        f"{ours:.2f} s against {ranking:.2f} s",
    )
    return Figure(work, ours / ranking, "times `rankdata`", detail, at_most=at_most)


def figures() -> Iterator[Figure]:
    data = retest_map()
    x, (subject,) = data
    work = "`threshold_test`, 20,000 outcomes x 100 rows in pairs"
    yield times_rankdata(work, lambda: rx.threshold_test(x, subject, threshold=0.75), data, 6)
    yield times_rankdata("`overall_icc`, the same", lambda: rx.overall_icc(x, subject), data, 6)
    for call in ("threshold_test(x, subject, threshold=0.75)", "overall_icc(x, subject)"):
        yield first_call(call)

    age = np.random.default_rng(1).normal(size=len(x))
    max_t = {"n_resamples": 999, "correction": "fwer"}
    for work, step, at_most in [
        ("999 shared permutations with max-T", partial(rx.permutation_test, **max_t), 9),
        ("1,999 bootstrap replicates", rx.bootstrap, 20),
        ("one covariate: estimate + SE", partial(rx.rank_icc, covariates=age), 8),
        ('one covariate: `ci="auto"`', partial(rx.rank_icc, covariates=age, ci="auto"), 140),
    ]:
        yield times_rankdata(f"{work}, the same", partial(step, x, subject), data, at_most)
    yield first_call("permutation_test(x, subject, n_resamples=999, correction='fwer')", 9)
    yield first_call("bootstrap(x, subject)", 20)
    yield first_call("rank_icc(x, subject, covariates=x[::-1, 0])", 8)
    yield sparse_memory()


def sparse_memory(rows: int = 20_000, outcomes: int = 5000) -> Figure:
    """Count the matrix itself too. It has compressed rows, so its outcomes are copied once."""
    rng = np.random.default_rng(0)
    x = sparse.vstack(
        [
            sparse.csr_array(rng.poisson(-np.log(0.95), (rows // 20, outcomes)).astype(float))
            for _ in range(20)
        ]
    )
    stored = x.data.nbytes + x.indices.nbytes + x.indptr.nbytes
    peak = stored + peak_bytes(lambda: rx.rank_icc(x, np.arange(rows) // 100))
    work, dense = f"{rows:,} rows x {outcomes:,} sparse outcomes, 95% zeros", 8 * rows * outcomes
    detail = f"{peak / 1e6:.0f} MB against {dense / 1e6:.0f} MB"
    return Figure(work, peak / dense, "of the dense array at the peak", detail, at_most=0.5)
