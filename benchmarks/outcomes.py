"""Conclusions from many outcomes, against one ranking of the same array."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.stats import rankdata

import rankicc_xp as rx
from benchmarks.data import Data
from benchmarks.measuring import Figure, in_new_process, median_seconds

_FIRST_CALL = """
from benchmarks.outcomes import median_seconds, rankdata, retest_map, rx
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


def first_call(call: str) -> Figure:
    """Time a new process's first call, which also loads numba and its cached sweep."""
    ranking, ours = in_new_process(_FIRST_CALL.format(call=call))
    work, detail = (
        f"`{call.partition('(')[0]}`, first call",
        f"{ours:.2f} s against {ranking:.2f} s",
    )
    return Figure(work, ours / ranking, "times `rankdata`", detail, at_most=6)


def figures() -> Iterator[Figure]:
    data = retest_map()
    x, (subject,) = data
    work = "`threshold_test`, 20,000 outcomes x 100 rows in pairs"
    yield times_rankdata(work, lambda: rx.threshold_test(x, subject, threshold=0.75), data, 6)
    yield times_rankdata("`overall_icc`, the same", lambda: rx.overall_icc(x, subject), data, 6)
    for call in ("threshold_test(x, subject, threshold=0.75)", "overall_icc(x, subject)"):
        yield first_call(call)
