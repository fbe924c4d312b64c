"""How long ci="auto" takes on 1,000 rows, and on 20 events in a million."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.measuring import Figure, in_new_process, median_seconds
from benchmarks.studies.intervals.populations import Population

THOUSAND_ROWS = [
    Population(500, "2", "98/2", "urn", 0.2),
    Population(20, "50", "97/3c", "urn", 0.05),
    Population(250, "4", "100c", "probit", 0.3),
    Population(250, "4", "93/4/2/1", "urn", 0.3, option="ess"),
    Population(250, "4", "97/3c", "urn", 0.3, option="strata"),
    Population(250, "4", "95/5", "urn", 0.3, option="covariates"),
    Population(100, "5 x 2", "95/5", "probit", 0.1, 0.4),
]
_FIRST_CALL = """
import time, numpy as np, rankicc_xp as rx
x, cluster, estimate = np.arange(1000) % 53 == 0, np.arange(1000) // 2, rx.rank_icc
start = time.perf_counter()
estimate(x, cluster, ci="auto")
print(time.perf_counter() - start)
"""


def figures() -> Iterator[Figure]:
    yield on_a_thousand_rows()
    yield on_a_million_rows()


def on_a_thousand_rows() -> Figure:
    batches = [cell.draw(1, np.random.default_rng(0)) for cell in THOUSAND_ROWS]
    seconds = median_seconds(
        *(partial(rx.rank_icc, b.x[:, 0], *b.clusters, ci="auto", **b.options) for b in batches)
    )
    first = float(np.median([in_new_process(_FIRST_CALL) for _ in range(3)]))
    return Figure(
        f'`ci="auto"` on 1,000 rows: the slowest of {len(batches)} designs',
        max(seconds),
        "s",
        f"median {np.median(seconds):.2g} s; a first call, which imports SciPy, {first:.2g} s",
        at_most=0.5,
    )


def on_a_million_rows() -> Figure:
    x, cluster = np.zeros(10**6, bool), np.arange(10**6) // 2
    x[:6], x[6:34:2] = True, True
    estimate = partial(rx.rank_icc, x, cluster)
    low, high = estimate(ci="auto").confidence_interval
    whole, alone = median_seconds(partial(estimate, ci="auto"), partial(estimate, ci=None))
    return Figure(
        '`ci="auto"` on 20 events in a million rows',
        whole,
        "s",
        f"{whole / alone:.2g} times the estimate alone; the interval is {low:.2f} to {high:.2f}",
    )
