"""The designs of the study, and the plan and the simulated power of each."""

from itertools import product
from typing import Any

from benchmarks.studies.study import seeded
from benchmarks.studies.trials.simulation import Trial, rejection_rate, true_rank_icc
from rankicc_xp.design import TrialPlan, cluster_trial

FOUR_GRADES = (0.1, 0.2, 0.4, 0.3)
LOPSIDED = (0.7, 0.2, 0.1)
SEVEN_GRADES = (0.05, 0.1, 0.15, 0.2, 0.2, 0.15, 0.15)

# Each design comes with the power at which its smallest detectable effect is found.
# The constant in design/_effects.py was fitted to these. That in design/_power.py was fitted to
# normal cluster means: 6, 8, 12 and 25 clusters per arm, whose gamma sizes had a CV of 0.4 to 1.
TUNING = [
    (Trial(n, size, rho, proportions, cv), 0.8)
    for proportions, n, (size, rho), cv in product(
        [None, FOUR_GRADES, (0.5, 0.5), (0.8, 0.2)],
        [6, 15],
        [(5, 0.3), (20, 0.02), (20, 0.2)],
        [0.0, 0.5, 1.0],
    )
]
# Nothing was fitted to these.
CONFIRMING = [
    (Trial(n, size, rho, proportions, cv), power)
    for proportions, (n, size, rho, power), cv in product(
        [None, LOPSIDED, SEVEN_GRADES, (0.65, 0.35)],
        [(6, 50, 0.05, 0.8), (6, 12, 0.1, 0.9), (8, 30, 0.01, 0.9), (10, 8, 0.15, 0.8)],
        [0.0, 0.65, 0.9],
    )
] + [
    (Trial(35, 50, 0.052, None, 1.0), 0.8),
    (Trial(25, 4, 0.5, SEVEN_GRADES, 0.4), 0.9),
    (Trial(40, 2, 0.6), 0.8),
    (Trial(7, 25, 0.05, None, 0.4, "uniform"), 0.8),
    (Trial(7, 25, 0.05, LOPSIDED, 0.55, "uniform"), 0.9),
    (Trial(7, 25, 0.05, None, 0.65, "lognormal"), 0.8),
    (Trial(12, 25, 0.05, LOPSIDED, 0.65, "lognormal"), 0.9),
    (Trial(6, 25, 0.05, None, 0.65, alternative="one-sided"), 0.8),
    (Trial(9, 25, 0.05, SEVEN_GRADES, 0.65, alternative="one-sided", alpha=0.025), 0.9),
    (Trial(6, 25, 0.05, None, 0.3, alpha=0.01), 0.8),
    (Trial(12, 25, 0.05, LOPSIDED, 0.65, alpha=0.01), 0.9),
]
# Beyond what the correction was made for. The manual quotes these in its own words.
EDGES = [
    (Trial(3, 25, 0.05), 0.8),
    (Trial(4, 25, 0.05, None, 0.65), 0.8),
    (Trial(6, 25, 0.05, None, 1.0, "lognormal"), 0.8),
    (Trial(12, 25, 0.05, None, 1.0, "lognormal"), 0.8),
    (Trial(6, 25, 0.05, None, 1.5), 0.8),
    (Trial(12, 25, 0.05, None, 1.5), 0.8),
    (Trial(6, 50, 0.05, (0.95, 0.05)), 0.8),
    (Trial(12, 50, 0.05, (0.95, 0.05), 0.65), 0.8),
    (Trial(6, 1, 0.0), 0.8),
    (Trial(6, 3, 0.7), 0.8),
]
GROUPS = {"tuning": TUNING, "confirming": CONFIRMING, "edges": EDGES}


def plan(trial: Trial, rank_icc: float, **options: Any) -> TrialPlan:
    design = {
        key: value for key, value in trial._asdict().items() if key not in ("rho", "size_law")
    }
    return cluster_trial(rank_icc=rank_icc, **design, **options)


def smallest_effect(trial: Trial, power: float) -> tuple[float, float]:
    """Return the odds ratio that the trial detects with this power, and the rank ICC there."""
    odds_ratio = 1.0
    for _ in range(4):  # The rank ICC of categories depends a little on the effect.
        rank_icc = true_rank_icc(trial, odds_ratio)
        odds_ratio = plan(trial, rank_icc, power=power, small_sample=True).odds_ratio
    return odds_ratio, rank_icc


def measure(trial: Trial, power: float, n_runs: int) -> dict[str, Any]:
    """Find the smallest effect that the trial detects with this power, and simulate it."""
    try:
        odds_ratio, rank_icc = smallest_effect(trial, power)
    except ValueError:  # A rare outcome may allow no effect that is large enough.
        return {"planned": power}
    rng = seeded(*trial, power)
    return {
        "rank_icc": rank_icc,
        "odds_ratio": odds_ratio,
        "planned": power,
        "uncorrected": plan(trial, rank_icc, odds_ratio=odds_ratio).power,
        "simulated": rejection_rate(trial, odds_ratio, n_runs, rng),
        "level": rejection_rate(trial, 1.0, n_runs // 4, rng),
    }
