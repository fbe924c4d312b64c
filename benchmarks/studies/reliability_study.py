"""Set the width that `reliability_study` plans beside that of `agreement` in simulated studies."""

import itertools
import warnings
from typing import Any

import numpy as np
import polars as pl

import rankicc_xp as rx
from benchmarks.studies.rater_coverage import FIVE_GRADES, Design, draw_table
from benchmarks.studies.study import Study, seeded
from benchmarks.studies.tables import load, span

# The simulated median width must lie within this share of the plan.
TARGET = 0.1
_TRUTH_SUBJECTS = 100_000

_SCALES = {
    None: "continuous",
    FIVE_GRADES: "5 grades",
    (0.7, 0.2, 0.1): "3 grades, 70% in one",
    (0.5, 0.5): "2 even grades",
    (0.85, 0.15): "2 grades, 85% in one",
}
_SIZES = [(20, 2), (22, 5), (36, 3), (70, 2), (28, 10), (140, 3)]
# Each scale meets each size once, and the correlations take turns.
DESIGNS = [
    *(
        Design(*size, (0.3, 0.6, 0.8, 0.95)[(row + column) % 4], shares, offset=0)
        for (row, shares), (column, size) in itertools.product(
            enumerate(_SCALES), enumerate(_SIZES)
        )
    ),
    Design(20, 2, 0.95, offset=0),
    Design(900, 2, 0.85, offset=0),
    *(
        Design(*size, rho, shares, offset=0.3)
        for size, rho in (((20, 3), 0.7), ((45, 2), 0.9), ((60, 4), 0.5))
        for shares in (None, FIVE_GRADES)
    ),
]


def measure(design: Design, n_runs: int) -> dict[str, Any]:
    """Plan with the population's own agreement and grades, as a perfect pilot study would."""
    rng = seeded(design)
    population = draw_table(design._replace(subjects=_TRUTH_SUBJECTS), rng)
    grades = None if design.shares is None else np.bincount(population.ravel()) / population.size
    with warnings.catch_warnings(action="ignore", category=rx.RankICCWarning):
        truth = rx.agreement(population, ci=None)
        runs = [rx.agreement(draw_table(design, rng), workers=1) for _ in range(n_runs)]
    row = {"ratings": _SCALES[design.shares], "runs": n_runs}
    row |= {name: getattr(design, name) for name in ("subjects", "raters", "rho", "offset")}
    for name in ("absolute", "consistency"):
        icc = getattr(truth, name).estimate
        plan = rx.design.reliability_study(
            rank_icc=icc, raters=design.raters, subjects=design.subjects, proportions=grades
        )
        width = np.nanmedian(np.diff([getattr(run, name).confidence_interval for run in runs]))
        row |= {name: icc, f"{name}_planned": plan.width, f"{name}_simulated": width}
    return row


def saved() -> pl.DataFrame:
    """Load the results, with each simulated width as a multiple of its plan."""
    return load("reliability-study").with_columns(
        (pl.col(f"{name}_simulated") / pl.col(f"{name}_planned")).alias(f"{name}_ratio")
        for name in ("absolute", "consistency")
    )


def _summary() -> pl.DataFrame:
    offsets = pl.when(pl.col("offset") > 0).then(pl.lit("yes")).otherwise(pl.lit("no"))
    return (
        saved()
        .group_by("ratings", offsets.alias("offsets"), maintain_order=True)
        .agg(
            pl.len().alias("designs"),
            span(pl.col("absolute"), "rank ICC", 2),
            span(pl.col("absolute_ratio"), "`absolute`", 2),
            span(pl.col("consistency_ratio"), "`consistency`", 2),
        )
    )


# Widths vary less in larger studies.
STUDIES = {"reliability-study": Study(DESIGNS, measure, lambda one: max(40, 8000 // one.subjects))}
SUMMARIES = {"reliability-study": _summary}
TARGETS = {
    "a median width within 10% of the plan": lambda: (saved()["absolute_ratio"] - 1).abs() <= TARGET
}
