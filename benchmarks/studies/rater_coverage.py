"""Measure the coverage of `agreement`'s intervals."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtri

import rankicc_xp as rx
from benchmarks.studies.study import Study, seeded
from benchmarks.studies.tables import fixed, load

_COEFFICIENTS = ("absolute", "alpha", "consistency")
# The population values come from a complete table with this many cells.
_TRUTH_CELLS = 2_000_000
FIVE_GRADES = (0.1, 0.2, 0.4, 0.2, 0.1)


class Design(NamedTuple):
    """Each rater sees a subject's normal value through noise, and adds an offset of their own."""

    subjects: int
    raters: int
    rho: float  # the share of the variance, offsets apart, that the subjects have
    shares: tuple[float, ...] | None = None  # of the grades that a rater with no offset gives
    offset: float = 0.3  # the raters' offsets are spread evenly up to this, either way
    per_subject: int | None = None  # the raters drawn for each subject; all by default

    def described(self) -> dict[str, Any]:
        shares, each = self.shares, self.per_subject
        scale = (
            "continuous" if shares is None else f"{len(shares)} grades, {max(shares):.0%} in one"
        )
        return {
            "design": f"{self.subjects} x {self.raters}" + (f", {each} each" if each else ""),
            "ratings": scale,
            "rho": self.rho,
            "offset": self.offset,
        }


# Nothing in the package was fitted to these.
DESIGNS = [
    Design(10, 3, 0.6),
    Design(30, 2, 0.6, offset=1.0),
    Design(30, 2, 0.95),
    Design(8, 9, 0.5, FIVE_GRADES),
    Design(30, 3, 0.9, FIVE_GRADES),
    Design(50, 4, 0.1, FIVE_GRADES),
    Design(50, 3, 0.7, (0.8, 0.15, 0.05)),
    Design(60, 2, 0.8, (0.9, 0.1)),
    Design(100, 2, 0.8, (0.97, 0.03)),
    Design(20, 2, 0.98, FIVE_GRADES, offset=0),
    Design(60, 6, 0.6, FIVE_GRADES, per_subject=4),
    Design(200, 10, 0.6, FIVE_GRADES, per_subject=3),
    Design(200, 60, 0.6, FIVE_GRADES, per_subject=3),
]


def draw_table(
    design: Design, rng: np.random.Generator, truth: np.ndarray | None = None
) -> np.ndarray:
    """`truth` holds the subjects' standardised values, if they are not to be drawn."""
    shape = (design.subjects, design.raters)
    truth = rng.standard_normal(design.subjects) if truth is None else truth
    cells = np.sqrt(design.rho) * truth[:, None]
    cells = cells + np.sqrt(1 - design.rho) * rng.standard_normal(shape)
    cells += np.linspace(-design.offset, design.offset, design.raters)
    if design.shares is not None:
        cells = np.searchsorted(ndtri(np.cumsum(design.shares)[:-1]), cells)
    if design.per_subject is not None:
        cells = np.where(rng.random(shape).argsort(axis=1) < design.per_subject, cells, np.nan)
    return cells


def measure(design: Design, n_runs: int) -> list[dict[str, Any]]:
    """Give a row for each coefficient. An undefined interval counts as a miss."""
    rng = seeded(design)
    population = design._replace(subjects=_TRUTH_CELLS // design.raters, per_subject=None)
    truth = rx.agreement(draw_table(population, rng), ci=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rx.RankICCWarning)
        results = [rx.agreement(draw_table(design, rng), workers=1) for _ in range(n_runs)]
    rows = []
    for name in _COEFFICIENTS:
        value, found = getattr(truth, name).estimate, [getattr(run, name) for run in results]
        low, high = np.transpose([one.confidence_interval for one in found])
        rows.append(
            design.described()
            | {
                "coefficient": name,
                "runs": n_runs,
                "truth": value,
                "bias": np.nanmean([one.estimate for one in found]) - value,
                "coverage": np.mean((low <= value) & (value <= high)),
                "median_width": np.nanmedian(high - low),
                "widened": np.mean([one.ci_method not in ("jackknife", "none") for one in found]),
                "undefined": np.mean(np.isnan(low)),
            }
        )
    return rows


def _summary() -> pl.DataFrame:
    def of(name: str, field: str, digits: int) -> pl.Expr:
        return fixed(pl.col(field).filter(coefficient=name).first(), digits)

    truths = pl.format("{}, {}", of("absolute", "truth", 2), of("consistency", "truth", 2))
    return (
        load("raters")
        .group_by("design", "ratings", "rho", "offset", maintain_order=True)
        .agg(
            truths.alias("true absolute, consistency"),
            *(of(name, "coverage", 3).alias(f"`{name}`") for name in _COEFFICIENTS),
        )
        .drop("rho", "offset")
        .rename({"design": "subjects x raters"})
    )


STUDIES = {"raters": Study(DESIGNS, measure, 1000)}
SUMMARIES = {"rater-coverage": _summary}
