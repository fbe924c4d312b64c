"""What an odds ratio does to the ranks of two arms, under proportional odds."""

import math
from typing import NamedTuple

import numpy as np

# At an odds ratio of a million the arms no longer overlap, so a larger one adds no power.
LARGEST_EFFECT = math.log(1e6)
# A continuous outcome is as good as one with this many equal categories.
_FINE_CATEGORIES = 1000
# The noncentral t distribution already allows for the sampling error of the standard deviation, and
# for more of it than short-tailed ranks have. So this multiple of that variance is taken off the
# delta method's. It was fitted to simulated trials.
_COUNTED_TWICE = 2.75
# A floor on `Separation.noise`. Where the arms hardly overlap, the delta method takes it to 0.
_LEAST_NOISE = 0.7


class Separation(NamedTuple):
    """How far apart the ranks of two arms lie, in standard deviations within an arm."""

    distance: float
    noise: float  # the standard error of that distance, as a multiple of the one with no effect


def index_of(b: float) -> float:
    """The probabilistic index e^b (e^b - b - 1) / (e^b - 1)^2, safe from overflow and 0 / 0."""
    if abs(b) < 1e-3:
        return 1 / 2 + b / 6 - b**3 / 180
    if b > 0:
        return 1 - index_of(-b)
    return math.exp(b) * (math.expm1(b) - b) / math.expm1(b) ** 2


def observed_index_of(shares: np.ndarray, b: float) -> float:
    """The probabilistic index of categories with these `shares`, with a tie counting half."""
    control, treated = _arms(shares, min(abs(b), LARGEST_EFFECT))
    index = float(treated @ _ridits(control))
    return index if b > 0 else 1 - index


def efficiency_of(shares: np.ndarray) -> float:
    """The variance of the ranks of these categories, as a share of that with no ties."""
    return float(1 - np.sum(shares**3))


def separation_of(shares: np.ndarray | None, log_odds_ratio: float) -> Separation:
    """Rank two arms together, whose categories have these `shares` on average."""
    if shares is None:
        shares = np.full(_FINE_CATEGORIES, 1 / _FINE_CATEGORIES)
    control, treated = _arms(shares, log_odds_ratio)

    def within_arms(in_control: np.ndarray, in_treated: np.ndarray) -> float:
        return (_variance(control, in_control) + _variance(treated, in_treated)) / 2

    ridits = _ridits(shares)
    gap, variance = float((treated - control) @ ridits), within_arms(ridits, ridits)
    # The delta method. A subject's influence on the gap is its ridit in the other arm. That on the
    # variance, efficiency / 12 - gap**2 / 4, comes through the gap and through its category's ties.
    by_gap = np.stack([-_ridits(treated), _ridits(control)])
    by_variance = gap * (gap * by_gap / 4 + shares**2 / 16) / variance
    noise = within_arms(*(by_gap + by_variance)) - _COUNTED_TWICE * within_arms(*by_variance)
    return Separation(gap / math.sqrt(variance), math.sqrt(max(noise / variance, _LEAST_NOISE**2)))


def _arms(shares: np.ndarray, log_odds_ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each arm's shares. At each cut, their mean and their odds ratio make a quadratic."""
    below, odds = np.cumsum(shares)[:-1], math.exp(-log_odds_ratio)
    excess = (1 - 2 * below) * (1 - odds)
    treated = 4 * below * odds / (2 * odds + excess + np.sqrt(excess**2 + 4 * odds))
    control = 2 * below - treated
    return np.diff(control, prepend=0, append=1), np.diff(treated, prepend=0, append=1)


def _ridits(shares: np.ndarray) -> np.ndarray:
    return np.cumsum(shares) - shares / 2


def _variance(shares: np.ndarray, values: np.ndarray) -> float:
    return float(shares @ (values - shares @ values) ** 2)
