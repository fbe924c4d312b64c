"""Measure the coverage of `agreement`'s intervals, and rewrite the table in docs/raters.md."""

import warnings
import zlib
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtri

import rankicc_xp as rx
from benchmarks.paper.page import refreshed
from benchmarks.paper.results import DOCS

N_RUNS = 1000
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
    Design(60, 6, 0.6, FIVE_GRADES, per_subject=4),
    Design(200, 10, 0.6, FIVE_GRADES, per_subject=3),
    Design(200, 60, 0.6, FIVE_GRADES, per_subject=3),
]


def draw_table(design: Design, rng: np.random.Generator) -> np.ndarray:
    shape = (design.subjects, design.raters)
    cells = np.sqrt(design.rho) * rng.standard_normal((design.subjects, 1))
    cells = cells + np.sqrt(1 - design.rho) * rng.standard_normal(shape)
    cells += np.linspace(-design.offset, design.offset, design.raters)
    if design.shares is not None:
        cells = np.searchsorted(ndtri(np.cumsum(design.shares)[:-1]), cells)
    if design.per_subject is not None:
        cells = np.where(rng.random(shape).argsort(axis=1) < design.per_subject, cells, np.nan)
    return cells


def coverage(design: Design, n_runs: int) -> dict[str, tuple[float, float]]:
    """Return each coefficient's true value, and the share of intervals that hold it."""
    rng = np.random.default_rng(zlib.crc32(repr(design).encode()))
    population = design._replace(subjects=_TRUTH_CELLS // design.raters, per_subject=None)
    truth = rx.agreement(draw_table(population, rng), ci=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rx.RankICCWarning)
        results = [rx.agreement(draw_table(design, rng), workers=1) for _ in range(n_runs)]
    found = {}
    for name in ("absolute", "alpha", "consistency"):
        value = getattr(truth, name).estimate
        low, high = np.transpose([getattr(result, name).confidence_interval for result in results])
        found[name] = value, np.mean((low <= value) & (value <= high))
    return found


def main() -> None:
    table, page = pl.DataFrame([_row(design) for design in DESIGNS]), DOCS / "raters.md"
    page.write_text(refreshed(page, {"rater-coverage": lambda: table}), encoding="utf-8")


def _row(design: Design) -> dict[str, str]:
    found = coverage(design, N_RUNS)
    each = f", {design.per_subject} each" if design.per_subject else ""
    row = {
        "subjects x raters": f"{design.subjects} x {design.raters}{each}",
        "ratings": _scale(design),
        "true absolute, consistency": f"{found['absolute'][0]:.2f}, {found['consistency'][0]:.2f}",
    } | {f"`{name}`": f"{share:.3f}" for name, (_, share) in found.items()}
    print(*row.values(), sep=" | ", flush=True)
    return row


def _scale(design: Design) -> str:
    if design.shares is None:
        return "continuous"
    return f"{len(design.shares)} grades, {max(design.shares):.0%} in one"


if __name__ == "__main__":
    main()
