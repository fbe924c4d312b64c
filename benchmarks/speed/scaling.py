"""The plot of time against rows."""

from collections.abc import Iterator
from pathlib import Path

from scipy.stats import rankdata

import rankicc_xp as rx
from benchmarks.speed.bootstrap import seconds_of_both
from benchmarks.speed.data import clustered, likert
from benchmarks.speed.measuring import Figure, median_seconds, power

ROWS = (10**3, 10**4, 10**5, 10**6, 10**7)
LINES = {
    "re-rank loop": ("0.4", "--"),
    "bootstrap": ("C0", "-"),
    "bootstrap, 5 categories": ("C2", "-"),
    "estimate + SE": ("C1", "-"),
    "one rankdata": ("0.4", ":"),
}


def figures(plot: Path | None = None) -> Iterator[Figure]:
    curves = list(zip(*map(_seconds, ROWS), strict=True))
    for name, seconds in zip(LINES, curves, strict=True):
        work = f"{name}, from N = {power(ROWS[-2])} to {power(ROWS[-1])}"
        detail = f"{seconds[-2]:,.2f} s to {seconds[-1]:,.2f} s"
        yield Figure(work, seconds[-1] / seconds[-2], "times as long", detail)
    if plot:
        _draw(curves, plot)


def _draw(curves: list[tuple[float, ...]], path: Path) -> None:
    import matplotlib.figure

    figure = matplotlib.figure.Figure(figsize=(6.8, 4), layout="constrained")
    ax = figure.subplots()
    for (name, (colour, style)), seconds in zip(LINES.items(), curves, strict=True):
        ax.loglog(ROWS, seconds, style, color=colour, marker="o", markersize=3, label=name)
    ax.set(xlabel="rows, in clusters of 10", ylabel="seconds")
    ax.set_title("NumPy; each bootstrap has 1,000 replicates", loc="left")
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    figure.savefig(path, dpi=100)


def _seconds(rows: int) -> tuple[float, ...]:
    """Time each of `LINES`."""
    data, repeats = clustered(rows), 3 if rows < 10**7 else 1
    ours, loop = seconds_of_both(data, 1000, repeats)
    ordinal, _ = seconds_of_both(likert(rows), 1000, repeats)
    steps = lambda: rx.rank_icc(data.x, *data.clusters), lambda: rankdata(data.x)
    once = median_seconds(*steps, repeats=repeats)
    return loop, ours, ordinal, *once
