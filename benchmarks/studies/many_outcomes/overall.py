"""The coverage of `overall_icc`, and the size of `compare` on many outcomes."""

from itertools import product
from unittest.mock import patch

import numpy as np
from scipy.stats import false_discovery_control

import rankicc_xp as rx
from benchmarks.studies.many_outcomes.populations import Design, calibrated, draw, observe
from benchmarks.studies.many_outcomes.threshold import LEVEL, pooled, sizes_of
from benchmarks.studies.study import Row, seeded, with_own_runs
from rankicc_xp._warning import collected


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
        if adjustment == "gaps":  # A fifth of the outcomes lack 80% of their values.
            x[(rng.random(x.shape) < 0.8) & (np.arange(n_outcomes) % 5 == 0)] = np.nan
            options = {"nan_policy": "omit"}
        with collected() as found:
            means = rx.compare(x, cluster, along=1, overall=True, workers=1, **options).groups
        n_warned += at_once * any("overall ICC" in str(warning) for warning in found)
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


def both_pvalues(x: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Compare along the last axis. Return `pvalue`, and the p-value that `correction=` adjusts."""
    with patch("rankicc_xp._inference.pairs.adjusted_pvalues", lambda _, p, __: p):
        result = rx.compare(x, cluster, along=2, correction="fdr", ci=None, workers=1)
    return np.c_[result.pvalue, result.adjusted_pvalue]


def along_row(kind: str, icc: float, design: Design, shared: float, n_outcomes: int) -> Row:
    """Compare two slices with one ICC, whose effects and noise correlate by `shared`."""
    rng, (rho, _) = seeded("along", kind, icc, design, shared), calibrated(kind, icc)
    cluster = design.clusters(rng)

    def test(count: int) -> np.ndarray:
        x = draw(kind, rho, cluster, 2 * count, rng, shared, 2).reshape(-1, count, 2)
        return both_pvalues(x, cluster)

    cell = {"kind": kind, "icc": icc, **design._asdict(), "correlation": shared}
    plain, far_tail = map(sizes_of, pooled(test, n_outcomes).reshape(-1, 2).T)
    without = {f"plain_{key}": plain[key] for key in ("any_of_200", "any_of_10000")}
    return cell | far_tail | {"size": plain["size"]} | without


def along_power_row(iccs: tuple[float, float], design: Design, n_outcomes: int = 4000) -> Row:
    """Of these normal outcomes, some have these two ICCs, and the rest have the first in both."""
    rng = seeded("along power", iccs, design)
    cluster, rho = design.clusters(rng), [calibrated("normal", icc)[0] for icc in iccs]
    half, tenth = n_outcomes // 2, n_outcomes // 10
    shares = np.r_[np.tile(rho, half), np.full(2 * (n_outcomes - tenth), rho[0])]
    x = draw("normal", shares, cluster, len(shares), rng, 0.5, 2).reshape(len(cluster), -1, 2)
    row: Row = {"first": iccs[0], "second": iccs[1], **design._asdict()}
    for prefix, pvalue in zip(("plain_", ""), both_pvalues(x, cluster).T, strict=True):
        for name, count in (("half", half), ("tenth", tenth)):
            nulls = pvalue[half : half + n_outcomes - count]
            adjusted = false_discovery_control(np.r_[pvalue[:count], nulls])
            row[prefix + name] = np.mean(adjusted[:count] <= LEVEL)
    return row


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


_SHAPES = [(1, 0.0, 2000), (20, 0.9, 1000), (100, 0.3, 500), (2000, 0.0, 60)]
# None of these cells was used for tuning.
_COVERAGE = [
    (*population, *shape)
    for population in [
        ("normal", 0.1, Design(20)),
        ("normal", 0.6, Design(20)),
        ("normal", 0.85, Design(20)),
        ("t3", 0.7, Design(20)),
        ("5 categories", 0.6, Design(20)),
        ("normal", 0.4, Design(20, "2-6")),
        ("normal", 0.7, Design(50)),
        ("normal, 2 strata", 0.6, Design(30)),
        ("50% zeros", 0.5, Design(30)),
    ]
    for shape in _SHAPES
] + [
    ("normal", 0.6, Design(20), 20_000, 0.0, 20),
    ("5% events", 0.4, Design(30), 500, 0.0, 100),
    ("normal, bad scans", 0.7, Design(20), 100, 0.0, 400),
    ("normal, bad scans", 0.7, Design(60), 100, 0.0, 400),
    ("normal, gaps", 0.7, Design(40), 500, 0.0, 200),
]
# Only the second cell was used for tuning, with other draws.
_ALONG = [
    ("normal", 0.6, Design(15), 0.5, 400_000),
    ("t3", 0.75, Design(30), 0.5, 400_000),
    ("normal", 0.3, Design(30), 0.0, 100_000),
    ("normal", 0.8, Design(30), 0.9, 100_000),
    ("5 categories", 0.6, Design(30), 0.8, 100_000),
    ("t3", 0.9, Design(50), 0.0, 100_000),
    ("t2", 0.6, Design(20, "3"), 0.8, 100_000),
    ("t1", 0.7, Design(40), 0.5, 100_000),
    ("3% wrong", 0.8, Design(30), 0.5, 100_000),
]
_ALONG_POWER = list(product([(0.5, 0.75), (0.75, 0.95)], map(Design, (30, 50, 100)), [4000]))
_DIFFERENCE = [
    (counts, 0.6, *shape)
    for counts, shape in product([(20,), (20, 20), (20, 60)], [(10, 0.9, 600), (300, 0.0, 150)])
]
STUDIES = {
    "outcomes-overall": with_own_runs(coverage_row, _COVERAGE),
    "outcomes-along": with_own_runs(along_row, _ALONG),
    "outcomes-along-power": with_own_runs(along_power_row, _ALONG_POWER),
    "outcomes-difference": with_own_runs(difference_row, _DIFFERENCE),
}
