"""The family-wise error of max-T, and its power. No design was used for tuning."""

from typing import Any
from unittest.mock import patch

import numpy as np

import rankicc_xp as rx
from benchmarks.studies.study import Row, Study

N_ROWS, N_OUTCOMES, N_CLUSTERED = 48, 60, 6
DESIGNS = [
    "independent",
    "correlated",
    "90% zeros",
    "unequal clusters, equally weighted",
    "sampling weights that follow the values",
    "strata that differ",
    "15% missing at random",
    "whole clusters missing",
    "the inner of two levels",
    "a tenth clustered",
    "a tenth clustered, a third 90% zeros",
]


def draw(design: str, rng: np.random.Generator) -> tuple[np.ndarray, list[Any], dict[str, Any]]:
    """Return the arguments of one study. Outcomes have a correlation of 0.8, unless independent."""
    rows, shape = np.arange(N_ROWS), (N_ROWS, N_OUTCOMES)
    shared = rng.normal(size=(N_ROWS, 1)) * (design != "independent")
    x, labels, options = 2 * shared + rng.normal(size=shape), [rows // 2], dict[str, Any]()
    if design.startswith("unequal"):
        labels, options["weights"] = [np.sqrt(2 * rows).astype(int)], "clusters"
    elif design.startswith("sampling"):
        labels, options["sampling_weights"] = [rows // 4], np.where(shared[:, 0] < 0, 1, 4)
    elif design.startswith("strata"):
        options["strata"] = rows // 16
        x *= 1 + options["strata"][:, None]
        x += 5 * options["strata"][:, None]
    elif "missing" in design:
        gaps = rng.random(shape) < (0.15 if "random" in design else np.linspace(0, 0.7, N_OUTCOMES))
        x[gaps if "random" in design else gaps[labels[0]]] = np.nan
        options["nan_policy"] = "omit"
    elif "levels" in design:
        labels = [rows // 8, *labels]
        x += 3 * rng.normal(size=shape)[labels[0]]
    elif "clustered" in design:
        x[:, :N_CLUSTERED] += 3 * rng.normal(size=shape)[labels[0], :N_CLUSTERED]
    if "zeros" in design:
        sparse = slice(-N_OUTCOMES // 3 if "third" in design else 0, None)
        x[:, sparse] = np.clip(x[:, sparse] - 1.28 * np.sqrt(5), 0, None)
    return x, labels, options


def error_and_power(design: str, runs: int) -> dict[str, Any]:
    rng, n_clustered = np.random.default_rng(0), N_CLUSTERED * ("clustered" in design)
    found = np.empty((runs, N_OUTCOMES), bool)
    for run in range(runs):
        x, labels, options = draw(design, rng)
        test = rx.permutation_test(
            x, *labels, n_resamples=99, correction="fwer", rng=rng, workers=1, **options
        )
        found[run] = np.atleast_2d(test.adjusted_pvalue)[-1] <= 0.05
    return {
        "design": design,
        "runs": runs,
        "any_false_discovery": found[:, n_clustered:].any(axis=1).mean(),
        "power": found[:, :n_clustered].mean() if n_clustered else None,
    }


def _compiled(design: str, runs: int) -> Row:
    # The compiled paths give the core's permutations, and repay over so many small calls.
    with patch("rankicc_xp._kernels.cpu.SWEEP_FROM", 0):
        return error_and_power(design, runs)


STUDIES = {"outcomes-max-t": Study(DESIGNS, _compiled, 1000)}
