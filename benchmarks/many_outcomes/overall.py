"""The coverage of `overall_icc`, and the size of `compare` on many outcomes."""

from collections.abc import Iterator
from itertools import product

import numpy as np

import rankicc_xp as rx
from benchmarks.many_outcomes.populations import Design, calibrated, draw, observe, seeded
from benchmarks.many_outcomes.threshold import LEVEL, Row, pooled, sizes_of
from rankicc_xp._warning import collect_warnings


def coverage_row(
    kind: str, icc: float, design: Design, n_outcomes: int, correlation: float, runs: int
) -> Row:
    """Each run is a slice of one array: `compare` gives each slice's `overall_icc` in one call."""
    rng = seeded("overall", kind, icc, design, n_outcomes, correlation)
    population, _, adjustment = kind.partition(", ")
    (rho, truth), fields, n_warned = calibrated(population, icc), [], 0
    at_once = min(runs, max(2, min(50, 20_000 // n_outcomes)))
    for _ in range(runs // at_once):
        cluster = design.clusters(rng)
        x = draw(population, rho, cluster, at_once * n_outcomes, rng, correlation, n_outcomes)
        x, options = x.reshape(len(x), at_once, n_outcomes), {}
        if adjustment == "2 strata":
            options = {"strata": cluster % 2}
            x += (cluster % 2)[:, None, None]
        if adjustment == "bad scans":  # Each row has a 3% chance of being wrong in every outcome.
            wrong = rng.random(x.shape[:2]) < 0.03
            x[wrong] = observe("normal", 0, 0, rng.normal(size=x[wrong].shape), rng)
        with collect_warnings(messages := []):
            means = rx.compare(x, cluster, along=1, overall=True, workers=1, **options).groups
        n_warned += at_once * any("overall ICC" in message for message in messages)
        fields.append([means.estimate, means.bias_corrected_estimate, *means.confidence_interval])
    estimate, corrected, low, high = np.concatenate(fields, axis=1)
    truth *= 0.97**2 if adjustment == "bad scans" else 1
    return {
        **{"kind": kind, "icc": icc, **design._asdict()},
        **{"outcomes": n_outcomes, "correlation": correlation, "runs": len(estimate)},
        "bias": np.mean(estimate) - truth,
        "corrected_bias": np.mean(corrected) - truth,
        "coverage": np.mean((low <= truth) & (truth <= high)),
        "width": np.median(high - low),
        "warned": n_warned / len(estimate),
    }


def along_row(kind: str, icc: float, design: Design, shared: float, n_outcomes: int) -> Row:
    """Compare two slices with one ICC, whose effects and noise correlate by `shared`."""
    rng, (rho, _) = seeded("along", kind, icc, design, shared), calibrated(kind, icc)
    cluster = design.clusters(rng)

    def test(count: int) -> np.ndarray:
        x = draw(kind, rho, cluster, 2 * count, rng, shared, 2).reshape(-1, count, 2)
        return rx.compare(x, cluster, along=2, ci=None, workers=1).pvalue

    cell = {"kind": kind, "icc": icc, **design._asdict(), "correlation": shared}
    return cell | sizes_of(pooled(test, n_outcomes))


def difference_row(
    counts: tuple[int, ...], icc: float, n_outcomes: int, correlation: float, runs: int
) -> Row:
    """Compare the equal overall ICCs of two groups of pairs or, given one count, of two slices."""
    rng = seeded("difference", counts, icc, n_outcomes, correlation)
    cluster, rho, rejected = np.arange(2 * sum(counts)) // 2, calibrated("normal", icc)[0], 0
    for _ in range(runs):
        if len(counts) == 1:
            x = draw("normal", rho, cluster, 2 * n_outcomes, rng, correlation, n_outcomes)
            x, how = x.reshape(len(x), 2, -1), {"along": 1}
        else:
            x = draw("normal", rho, cluster, n_outcomes, rng, correlation, n_outcomes)
            how = {"by": cluster < counts[0]}
        rejected += rx.compare(x, cluster, overall=True, workers=1, **how).pvalue[0] < LEVEL
    return {
        "compared": "slices of {}".format(*counts)
        if len(counts) == 1
        else "{} and {}".format(*counts),
        **{"icc": icc, "outcomes": n_outcomes, "correlation": correlation, "runs": runs},
        "size": rejected / runs,
    }


def coverage_rows() -> Iterator[Row]:
    """None of these cells was used for tuning."""
    shapes = [(1, 0.0, 2000), (20, 0.9, 1000), (100, 0.3, 500), (2000, 0.0, 60)]
    for (kind, icc, design), shape in product(
        [
            ("normal", 0.1, Design(20)),
            ("normal", 0.6, Design(20)),
            ("normal", 0.85, Design(20)),
            ("t3", 0.7, Design(20)),
            ("5 categories", 0.6, Design(20)),
            ("normal", 0.4, Design(20, "2-6")),
            ("normal", 0.7, Design(50)),
            ("normal, 2 strata", 0.6, Design(30)),
            ("50% zeros", 0.5, Design(30)),
        ],
        shapes,
    ):
        yield coverage_row(kind, icc, design, *shape)
    yield coverage_row("normal", 0.6, Design(20), 20_000, 0.0, 20)
    yield coverage_row("5% events", 0.4, Design(30), 500, 0.0, 100)
    yield coverage_row("normal, bad scans", 0.7, Design(20), 100, 0.0, 400)
    yield coverage_row("normal, bad scans", 0.7, Design(60), 100, 0.0, 400)


def along_rows() -> Iterator[Row]:
    yield along_row("normal", 0.6, Design(15), 0.5, 400_000)
    yield along_row("t3", 0.75, Design(30), 0.5, 400_000)
    yield along_row("normal", 0.3, Design(30), 0.0, 100_000)
    yield along_row("normal", 0.8, Design(30), 0.9, 100_000)
    yield along_row("5 categories", 0.6, Design(30), 0.8, 100_000)


def difference_rows() -> Iterator[Row]:
    for counts, shape in product([(20,), (20, 20), (20, 60)], [(10, 0.9, 600), (300, 0.0, 150)]):
        yield difference_row(counts, 0.6, *shape)
