"""Two groups under proportional odds, whose index and odds ratio are known exactly.

A normal copula joins the rows of a cluster. Each row's latent value is logistic, and the second
group's is higher by the log odds ratio. Strata and covariates add to it.
"""

import math
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr
from scipy.stats import mannwhitneyu

import rankicc_xp as rx
from benchmarks.studies.trials import grid
from benchmarks.studies.trials.grid import FOUR_GRADES, LOPSIDED, SEVEN_GRADES, smallest_effect
from benchmarks.studies.trials.simulation import Trial, draw_outcomes, draw_sizes
from benchmarks.studies.two_variables.batches import covers, in_batches, sizes_at
from rankicc_xp._inference.jackknife import MOST_GROUPS
from rankicc_xp.design._effects import index_of


class Cell(NamedTuple):
    design: str
    n_reference: int
    n_group: int  # where groups cut across clusters, only the sum of the two counts
    size: int
    cv: float
    rho: float
    shares: tuple[float, ...] | None = None  # of the reference group's categories
    odds_ratio: float = 1.0


WHOLE, SPREAD, ACROSS = "whole clusters", "unequal spreads", "across clusters"
WITHIN, PAIRS, SITES = "strata are the clusters", "matched pairs", "unbalanced strata"
SIZES, SURVEY, ADJUSTED = "informative sizes", "sampling weights", "covariates"
OTHERS = [SPREAD, ACROSS, WITHIN, PAIRS, SITES, SIZES, SURVEY, ADJUSTED]
_RATES = ["jackknife", "wald", "bias", "odds_ratio_misses", "log_odds_ratio_bias", "mannwhitneyu"]

# The scale, the variance and the degrees of freedom were chosen on these.
TUNING = [
    Cell(WHOLE, *arms, 10, cv, rho, shares)
    for arms, (cv, rho), shares in product(
        [(6, 6), (6, 18)], [(0.0, 0.1), (0.7, 0.02), (0.7, 0.3)], [None, FOUR_GRADES]
    )
] + [Cell(design, 6, 6, 12, 0.5, 0.15, None, odds) for design in OTHERS for odds in (1.0, 3.0)]
CONFIRMING = [
    Cell(WHOLE, *arms, size, cv, rho, shares)
    for arms, (size, cv, rho), shares in product(
        [(6, 6), (12, 6), (10, 10)],
        [(3, 0.5, 0.6), (25, 0.0, 0.2), (20, 0.6, 0.05), (8, 1.0, 0.1)],
        [None, LOPSIDED, (0.5, 0.5)],
    )
] + [
    Cell(WHOLE, 6, 6, 1, 0.0, 0.0),
    Cell(WHOLE, 7, 30, 6, 0.4, 0.4, SEVEN_GRADES),
    Cell(WHOLE, 120, 130, 2, 0.4, 0.4),
    *(Cell(WHOLE, n, n, 15, 0.6, 0.1, shares, 4.0) for n in (6, 15) for shares in (None, LOPSIDED)),
    *(
        Cell(design, n, n, size, cv, rho, None, odds)
        for design in OTHERS
        for n, size, cv, rho, odds in [(8, 20, 0.6, 0.05, 1.0), (16, 8, 0.4, 0.3, 2.0)]
    ),
]
# Beyond the promise. The manual quotes these.
EDGES = [
    Cell(WHOLE, 3, 3, 20, 0.0, 0.1),
    Cell(WHOLE, 4, 4, 20, 0.6, 0.1),
    Cell(WHOLE, 6, 6, 20, 1.5, 0.2),
    Cell(WHOLE, 6, 6, 20, 0.6, 0.05, (0.97, 0.03)),
    Cell(WHOLE, 6, 24, 20, 0.6, 0.05, (0.97, 0.03)),
    Cell(SPREAD, 24, 6, 10, 0.6, 0.3),
]
CELLS = {"tuning": TUNING, "confirming": CONFIRMING, "edges": EDGES}
CELLS = {
    name: [c for c in cells if c.design != SPREAD or c.odds_ratio == 1]
    for name, cells in CELLS.items()
}


# The designs of the planner's own study.
PLANS = {
    "tuning": [plan for plan in grid.TUNING if plan[0].clusters_per_arm == 6],
    "confirming": grid.CONFIRMING,
}


def draw(cell: Cell, n_runs: int, rng: np.random.Generator) -> dict[str, Any]:
    """Return the arguments of one call, with `x` and `cluster` among them."""
    n, design, options = cell.n_reference + cell.n_group, cell.design, {}
    scores, treated = rng.standard_normal(n), np.arange(n) >= cell.n_reference
    cluster = np.repeat(np.arange(n), sizes_at(scores, cell.size, cell.cv))
    arm, shift = treated[cluster], np.zeros(len(cluster))
    effects, noise = rng.standard_normal((n, n_runs)), rng.standard_normal((len(cluster), n_runs))
    if design == SIZES:  # The larger of the treated clusters do better.
        effects[treated] = 0.8 * scores[treated, None] + 0.6 * effects[treated]
        options["weights"] = "clusters"
    effects = effects[cluster]
    if design in (ACROSS, WITHIN):  # The shares differ by cluster, and so does the effect.
        leaning = rng.standard_normal(n)[cluster]
        arm = rng.random(len(cluster)) < expit(leaning)
        of_group = rng.standard_normal((2 * n, n_runs))[2 * cluster + arm]
        effects = 0.8 * effects + 0.6 * of_group
        if design == WITHIN:  # What a cluster shares follows its share of the group.
            effects, shift, options["strata"] = of_group, leaning, cluster
    elif design == PAIRS:
        options["strata"] = cluster % cell.n_reference
        shift = rng.standard_normal(n)[options["strata"]]
    elif design == SITES:  # A third of one arm is at the better site, and two thirds of the other.
        options["strata"] = (cluster % 3 == 0) ^ arm
        shift = 1.5 * options["strata"]
    elif design == SURVEY:  # High values of the second group are oversampled.
        seen = rng.standard_normal(len(cluster)) + 0.7 * arm
        noise = 0.7 * seen[:, None] + math.sqrt(1 - 0.7**2) * noise
        options["sampling_weights"] = np.exp(-0.7 * arm * (seen - 0.35))
    elif design == ADJUSTED:  # One covariate of the clusters and one of the rows, both confounders.
        both = np.column_stack([rng.standard_normal(n)[cluster], rng.standard_normal(len(cluster))])
        options["covariates"] = both + 0.5 * arm[:, None]
        shift = options["covariates"] @ [0.7, 0.7]
    x = logit(ndtr(math.sqrt(cell.rho) * effects + math.sqrt(1 - cell.rho) * noise))
    x *= 1 + 2 * arm[:, None] * (design == SPREAD)
    x += (shift + math.log(cell.odds_ratio) * arm)[:, None]
    if cell.shares is not None:
        x = np.searchsorted(logit(np.cumsum(cell.shares)[:-1]), x)
    return {"x": x, "cluster": cluster, "by": arm} | options


def true_index(cell: Cell) -> float:
    if cell.shares is None:
        return index_of(math.log(cell.odds_ratio))
    below = np.cumsum(cell.shares)
    treated = np.diff(expit(logit(below[:-1]) - math.log(cell.odds_ratio)), prepend=0, append=1)
    return float(treated @ (below - np.array(cell.shares) / 2))


def measure(cell: Cell, n_runs: int) -> dict[str, float | None]:
    """Find how often each interval misses. At an odds ratio of 1, that is the size of its test."""
    # In some designs, part of the outcome is drawn with the design, and so shared in a batch.
    size, found = 16 if cell.design in (SIZES, SURVEY) else 40, {}
    if cell.design != ADJUSTED:
        found |= in_batches(partial(_index, cell), cell, n_runs, size)
    if cell.design != SPREAD:
        found |= in_batches(partial(_odds_ratio, cell), (cell, "odds"), n_runs // 4, size)
    return {key: float(found[key].mean()) if len(found.get(key, ())) else None for key in _RATES}


def _index(cell: Cell, n_runs: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    given, truth = draw(cell, n_runs, rng), true_index(cell)
    columns = given.pop("x"), given.pop("cluster")
    run = partial(rx.rank_sum_test, *columns, odds_ratio=False, workers=1, **given)
    wald = jackknife = run(ci="wald")
    # With whole clusters that are deleted one at a time, and no strata, the two are the same.
    if "strata" in given or cell.design == ACROSS or cell.n_reference + cell.n_group > MOST_GROUPS:
        jackknife = run()
    return {
        "jackknife": ~covers(jackknife.confidence_interval, truth),
        "wald": ~covers(wald.confidence_interval, truth),
        "bias": wald.probabilistic_index - truth,
    }


def _odds_ratio(cell: Cell, n_runs: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    given, found = draw(cell, n_runs, rng), {}
    x, cluster, arm = given.pop("x"), given.pop("cluster"), given["by"]
    test = rx.rank_sum_test(x, cluster, ci="wald", workers=1, **given)
    if cell.odds_ratio == 1:
        found["mannwhitneyu"] = mannwhitneyu(x[arm], x[~arm], method="asymptotic").pvalue < 0.05
    found["odds_ratio_misses"] = found["log_odds_ratio_bias"] = np.zeros(0)
    if test.odds_ratio is not None:
        finite = ~np.isnan(test.odds_ratio_interval.low)
        found["odds_ratio_misses"] = ~covers(test.odds_ratio_interval, cell.odds_ratio)[finite]
        found["log_odds_ratio_bias"] = np.log(test.odds_ratio[finite] / cell.odds_ratio)
    return found


def measure_power(trial: Trial, power: float, n_runs: int) -> dict[str, float]:
    """Simulate the smallest effect that `cluster_trial` says the trial detects with this power."""
    try:
        odds_ratio = smallest_effect(trial, power)[0]
    except ValueError:  # A rare outcome may allow no effect that is large enough.
        return {"planned": power}
    size = 25 if trial.cluster_size_cv else 200
    found = in_batches(partial(_trials, trial, odds_ratio), (trial, power), n_runs, size)
    return {"odds_ratio": odds_ratio, "planned": power, "simulated": float(found["success"].mean())}


def _trials(
    trial: Trial, odds_ratio: float, n_runs: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    sizes = draw_sizes(trial, 1, rng).ravel()
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    arm, apart = (
        cluster >= trial.clusters_per_arm,
        cluster + len(sizes) * np.arange(n_runs)[:, None],
    )
    x = draw_outcomes(trial, odds_ratio, apart, arm, rng)
    # With whole clusters, the gradient gives the jackknife's very p-value.
    test = rx.rank_sum_test(x, cluster, by=arm, axis=1, ci="wald", odds_ratio=False, workers=1)
    alpha = trial.alpha * (2 if trial.alternative == "one-sided" else 1)
    return {"success": (test.pvalue < alpha) & (test.probabilistic_index > 0.5)}
