"""Measure the coverage of ``agreement(random_raters=True)``, with new raters in every study."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtri
from scipy.stats import rankdata

import rankicc_xp as rx
from benchmarks.studies.rater_coverage import FIVE_GRADES
from benchmarks.studies.study import Study, seed_of
from benchmarks.studies.tables import load, span

SCALES = {
    "continuous": None,
    "5 grades": FIVE_GRADES,
    "4 grades": (0.4, 0.3, 0.2, 0.1),
    "3 grades": (0.7, 0.2, 0.1),
    "2 grades": (0.7, 0.3),
}


class Panel(NamedTuple):
    """A rating is the sum of the subject's value, the rater's offset and noise, of variance 1."""

    subjects: int
    raters: int
    offsets: float  # their share of the variance
    rho: float  # the subjects' share of the rest
    scale: str = "continuous"
    each: int | None = None  # raters drawn for each subject; all by default
    twist: str = ""  # as the validation page lists them


GRID = [
    Panel(n, k, offsets, rho, scale)
    for n, k in [(20, 2), (100, 2), (20, 3), (100, 3), (20, 6), (100, 6), (20, 15), (50, 15)]
    for offsets in (0, 0.05, 0.25)
    for rho, scale in [
        (0.5, "continuous"),
        (0.9, "continuous"),
        (0.5, "3 grades"),
        (0.85, "5 grades"),
    ]
]
# No design like these played a part in building the interval.
CONFIRMING = [
    Panel(n, k, offsets, rho, scale)
    for n, k in [(25, 2), (45, 4), (200, 5), (35, 10)]
    for offsets, rho, scale in [
        (0.02, 0.8, "continuous"),
        (0.2, 0.75, "continuous"),
        (0.12, 0.95, "5 grades"),
        (0.2, 0.7, "4 grades"),
    ]
]
OTHERS = [
    Panel(20, 2, 0.1, 0.8, "2 grades"),
    Panel(60, 2, 0.25, 0.8, "2 grades"),
    Panel(60, 4, 0.1, 0.8, "2 grades"),
    Panel(300, 3, 0.25, 0.8, "2 grades"),
    Panel(300, 3, 0.25, 0.8, "3 grades"),
    Panel(500, 2, 0.1, 0.7),
    Panel(500, 4, 0.1, 0.7, "5 grades"),
    Panel(40, 4, 0.15, 0.1),
    Panel(30, 30, 0.25, 0.97),
    Panel(20, 5, 0.25, 0.7, each=2),
    Panel(100, 8, 0.25, 0.7, "5 grades", each=3),
    Panel(300, 100, 0.15, 0.6, "5 grades", each=3),
    Panel(300, 100, 0.25, 0.6, each=3, twist="busy raters"),
    Panel(200, 40, 0.1, 0.6, each=3, twist="gold subjects"),
    Panel(40, 5, 0.1, 0.7, "5 grades", twist="missing"),
    Panel(100, 3, 0.0, 0.7, twist="unequal precision"),
    Panel(100, 8, 0.0, 0.7, twist="unequal precision"),
    Panel(100, 8, 0.1, 0.7, "5 grades", twist="unequal precision"),
    Panel(100, 8, 0.15, 0.7, twist="skewed offsets"),
    Panel(50, 40, 0.15, 0.7, twist="skewed offsets"),
    Panel(80, 2, 0.0, 0.7, twist="clusters"),
    Panel(20, 3, 0.0, 0.7, "5 grades", twist="occasions"),
    Panel(80, 4, 0.1, 0.7, twist="clusters"),
    Panel(30, 4, 0.1, 0.7, "5 grades", twist="occasions"),
]


def rate(panel: Panel, truth: np.ndarray, shape: tuple[int, ...], rng: Any) -> np.ndarray:
    """Rate subjects ``(n, 1, runs)`` by new raters of that `shape`, with occasions first."""
    offsets = rng.standard_normal(shape)
    if panel.twist == "skewed offsets":
        offsets = rng.exponential(size=shape) - 1
    size = np.broadcast_shapes(truth.shape, shape)
    noise = rng.standard_normal((1, *size))
    if panel.twist == "occasions":
        noise = (noise + rng.standard_normal((2, *size))) / np.sqrt(2)
    if panel.twist == "unequal precision":
        noise = noise * rng.lognormal(-(0.4**2), 0.4, shape)
    x = np.sqrt(panel.rho) * truth + np.sqrt(1 - panel.rho) * noise
    x = np.sqrt(1 - panel.offsets) * x + np.sqrt(panel.offsets) * offsets
    shares = SCALES[panel.scale]
    return x if shares is None else np.searchsorted(ndtri(np.cumsum(shares)[:-1]), x)


def population_values(panel: Panel, rng: np.random.Generator, n: int = 400_000) -> np.ndarray:
    """Correlate the pooled ranks of two raters who are never seen again, and of two readings."""
    x = rate(panel, rng.standard_normal((n, 1, 1)), (n, 2, 1), rng)[..., 0]
    ranks = rankdata(x).reshape(x.shape)
    return np.corrcoef([ranks[0, :, 0], ranks[0, :, 1], ranks[-1, :, 0]])[0, 1:]


def draw_design(panel: Panel, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return the subject and rater of each rating."""
    shape = (panel.subjects, panel.raters)
    busyness = np.arange(1, panel.raters + 1) ** (panel.twist == "busy raters")
    turn = (rng.exponential(size=shape) * busyness).argsort(axis=1).argsort(axis=1)
    rated = turn < (panel.each or panel.raters)
    if panel.twist == "missing":
        rated = (turn < 2) | (rng.random(shape) > 0.4)
    rated[:10] |= panel.twist == "gold subjects"
    return np.nonzero(rated)


def draw_studies(panel: Panel, n_runs: int, rng: np.random.Generator) -> tuple[np.ndarray, dict]:
    """Return long data with a column for each study, and the labels that they share."""
    truth = rng.standard_normal((panel.subjects, 1, n_runs))
    subject, rater = draw_design(panel, rng)
    labels = {"subject": subject, "rater": rater}
    if panel.twist == "clusters":
        truth = (truth + rng.standard_normal(truth.shape)[np.arange(len(truth)) // 4]) / np.sqrt(2)
        labels["cluster"] = subject // 4
    x = rate(panel, truth, (panel.raters, n_runs), rng)[:, subject, rater]
    if panel.twist == "occasions":
        labels = {name: np.tile(codes, 2) for name, codes in labels.items()}
        labels["occasion"] = np.repeat([0, 1], len(subject))
    return x.reshape(-1, n_runs), labels


def intervals(x: np.ndarray, labels: dict) -> np.ndarray:
    """Return the estimate and limits of each study for absolute, alpha and any intra_rater."""
    result = rx.agreement(x, **labels, random_raters=True, workers=1)
    rows = filter(None, [result.absolute, result.alpha, result.intra_rater])
    return np.array([[row.estimate, *row.confidence_interval] for row in rows])


def measure(panel: Panel, n_runs: int) -> dict[str, Any]:
    """An undefined interval counts as a miss."""
    rng = np.random.default_rng([seed_of(panel), n_runs])
    truth, intra_truth = population_values(panel, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rx.RankICCWarning)
        absolute, alpha, *intra = intervals(*draw_studies(panel, n_runs, rng))
    estimate, low, high = absolute

    def coverage(row: np.ndarray, value: float) -> float:
        return np.mean((row[1] <= value) & (value <= row[2]))

    return panel._asdict() | {
        "runs": n_runs,
        "truth": truth,
        "bias": np.nanmean(estimate) - truth,
        "coverage": coverage(absolute, truth),
        "too_high": np.mean(low > truth),
        "median_width": np.nanmedian(high - low),
        "fixed_coverage": coverage(alpha, truth),
        "intra_coverage": coverage(intra[0], intra_truth) if intra else None,
    }


def _random_designs() -> pl.DataFrame:
    each = pl.format(", {} each", "each").fill_null("")
    role = pl.when(group="confirming").then(pl.lit(", confirming")).otherwise(pl.lit(""))
    size = pl.format("{} x {}{}{}", "subjects", "raters", each, role)
    rows = load("random-raters")
    return rows.with_columns(size.alias("subjects x raters"), pl.col("twist").fill_null(""))


def _random_grid() -> pl.DataFrame:
    return (
        _random_designs()
        .filter(pl.col("group") != "other")
        .group_by("subjects x raters", maintain_order=True)
        .agg(
            span(pl.col("coverage"), "coverage", 3),
            span(pl.col("median_width"), "median width", 2),
            span(pl.col("fixed_coverage"), "coverage as fixed", 2),
        )
    )


STUDIES = {
    "random-raters": Study({"grid": GRID, "confirming": CONFIRMING, "other": OTHERS}, measure, 1000)
}
SUMMARIES = {"random-raters-grid": _random_grid}
TARGETS = {"a coverage of 0.92": lambda: _random_designs().filter(twist="")["coverage"] >= 0.92}
