"""The estimate and its standard error, against one ranking of the same values."""

import compileall
import statistics
from collections.abc import Iterator
from importlib import import_module

import numpy as np
from scipy.stats import rankdata

import rankicc_xp as rx
from benchmarks.speed.data import Data, clustered, many_outcomes
from benchmarks.speed.measuring import Figure, in_new_process, median_seconds, power


def against_rankdata(work: str, data: Data, at_most: float, repeats: int) -> Figure:
    ours, ranking = median_seconds(
        lambda: rx.rank_icc(data.x, *data.clusters),
        lambda: rankdata(data.x, axis=0),
        repeats=repeats,
    )
    detail = f"{ours:.2f} s against {ranking:.2f} s"
    return Figure(work, ours / ranking, "times `rankdata`", detail, at_most=at_most)


def estimates() -> Iterator[Figure]:
    for rows, at_most, repeats in [(10**6, 1.0, 9), (10**7, 1.5, 3)]:
        work = f"estimate + SE, N = {power(rows)}"
        yield against_rankdata(work, clustered(rows), at_most, repeats)
    yield against_rankdata("the same, 100,000 outcomes x 200 rows", many_outcomes(10**5, 200), 3, 3)


def shapes() -> Iterator[Figure]:
    cases = {"two clusters of 5e6 rows": 5 * 10**6, "5e6 clusters of two": 2}
    samples = [clustered(10**7, size) for size in (10, *cases.values())]
    usual, *others = median_seconds(
        *(lambda data=data: rx.rank_icc(data.x, *data.clusters) for data in samples)
    )
    for name, seconds in zip(cases, others, strict=True):
        detail = f"{seconds:.2f} s against {usual:.2f} s"
        unit = "times clusters of 10"
        yield Figure(f"estimate + SE, {name}", seconds / usual, unit, detail, at_most=2)


def pingouin() -> Iterator[Figure]:
    import pandas as pd
    from pingouin import intraclass_corr

    for rows in (10**4, 10**5):
        data = clustered(rows)
        frame = pd.DataFrame({"x": data.x, "cluster": data.clusters[0]})
        frame["rater"] = frame.groupby("cluster").cumcount()

        def theirs(frame: pd.DataFrame = frame) -> float:
            return intraclass_corr(frame, "cluster", "rater", "x")["ICC"].iloc[0]

        # Its first row is the one-way ICC, which on balanced data is close to Fisher's.
        fisher = rx.fisher_icc(data.x, *data.clusters).estimate
        np.testing.assert_allclose(theirs(), fisher, atol=1e-3)
        other, ours = median_seconds(
            theirs, lambda frame=frame: rx.rank_icc("x", "cluster", data=frame)
        )
        unit, detail = "times faster than pingouin", f"{ours:.3f} s against {other:.2f} s"
        yield Figure(f"estimate + SE from pandas, N = {power(rows)}", other / ours, unit, detail)


def importing() -> Iterator[Figure]:
    for name in ("rankicc_xp", "numpy", "array_api_compat"):  # Not every installer compiles.
        compileall.compile_dir(import_module(name).__path__[0], quiet=2)
    code = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
    rounds = [
        [in_new_process(code.format(name))[0] for name in ("rankicc_xp", "numpy")]
        for _ in range(15)
    ]
    ours, numpy = map(statistics.median, zip(*rounds, strict=True))
    detail = f"{1000 * ours:.0f} ms against {1000 * numpy:.0f} ms"
    yield Figure("`import rankicc_xp`", ours / numpy, "times `import numpy`", detail, at_most=2)
