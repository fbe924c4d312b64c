"""`agreement` beside the krippendorff package, and on a crowd."""

from collections.abc import Iterator

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.measuring import Figure, median_seconds
from benchmarks.studies.rater_coverage import Design, draw_table


def figures() -> Iterator[Figure]:
    yield beside_krippendorff()
    yield on_a_crowd()


def beside_krippendorff() -> Figure:
    import krippendorff

    cells = draw_table(Design(500, 3, 0.6), np.random.default_rng(0))
    table = (cells.argsort(axis=None).argsort() // 5).reshape(cells.shape).astype(float)

    def theirs() -> float:
        return krippendorff.alpha(table.T, level_of_measurement="ordinal")

    np.testing.assert_allclose(rx.agreement(table).alpha.estimate, theirs(), atol=1e-10)
    slow, fast = median_seconds(theirs, lambda: rx.agreement(table), repeats=9)
    return Figure(
        "`agreement` with its intervals, 500 subjects x 3 raters, 300 distinct values",
        slow / fast,
        "times as fast as `krippendorff.alpha`, which has no interval",
        f"{fast:.3g} s against {slow:.3g} s",
        at_least=25,
    )


def on_a_crowd(n_subjects: int = 200_000, n_raters: int = 10_000, each: int = 5) -> Figure:
    data = draw_crowd(n_subjects, n_raters, each)
    whole, estimates = median_seconds(
        lambda: rx.agreement(*data), lambda: rx.agreement(*data, ci=None)
    )
    return Figure(
        f"`agreement` on {n_subjects * each:,} ratings by {n_raters:,} raters",
        whole / estimates,
        "times as long with its intervals as without",
        f"{whole:.3g} s against {estimates:.3g} s",
    )


def draw_crowd(n_subjects: int, n_raters: int, each: int) -> tuple[np.ndarray, ...]:
    """Return long data in which `each` different raters, drawn at random, see every subject."""
    rng = np.random.default_rng(0)
    steps = rng.integers(1, n_raters // each, (n_subjects, each)).cumsum(axis=1)
    rater = (steps + rng.integers(n_raters, size=(n_subjects, 1))) % n_raters
    x = draw_table(Design(n_subjects, each, 0.5, offset=0), rng)
    return x.ravel(), np.repeat(np.arange(n_subjects), each), rater.ravel()
