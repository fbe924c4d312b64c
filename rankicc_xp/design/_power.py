"""Two models of a trial's power, each solved for the clusters, their size and the effect."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from rankicc_xp.design._assumptions import FEWEST_CLUSTERS, LARGEST_SIZE
from rankicc_xp.design._effects import LARGEST_EFFECT, Separation, efficiency_of, separation_of

_NORMAL = NormalDist()
_SMALLEST_EFFECT = 1e-12
# Random cluster sizes add variance to the t statistic. Its multiple of their squared coefficient of
# variation was fitted to simulated trials.
_SIZE_NOISE = 2.5


@dataclass(frozen=True)
class LargeSample:
    """The normal approximation of Tu et al. (2025), with Eldridge's design effect."""

    rank_icc: float
    effect: float  # the size of the log odds ratio
    tail: float  # the significance level on the side of the effect
    shares: np.ndarray | None  # of each category; None if the outcome is continuous
    size_cv: float

    def design_effect(self, size: float) -> float:
        return 1 + ((1 + self.size_cv**2) * size - 1) * self.rank_icc

    def power(self, n_clusters: float, size: float) -> float:
        return self._power_at(self._worth(n_clusters, size))

    def subjects(self, size: float, power: float) -> float:
        s = self._unclustered(power) * self.design_effect(size)
        return (s + math.hypot(s, 1)) / 2 if self.shares is None else s / self._efficiency

    def cluster_size(self, n_clusters: int, power: float) -> float:
        # However large it grows, a cluster is worth no more than 1 / shared subjects.
        unclustered, efficiency = self._unclustered(power), self._efficiency
        shared = self.rank_icc * (1 + self.size_cv**2)
        surplus = n_clusters * efficiency - unclustered * shared
        if surplus <= 0:
            limit = self._power_at(n_clusters * efficiency / shared)
            raise _too_few_clusters(n_clusters, power, limit, unclustered * shared / efficiency)
        within = unclustered * (1 - self.rank_icc)
        if self.shares is not None:
            return within / surplus
        return (within + math.hypot(within, math.sqrt(surplus / n_clusters))) / (2 * surplus)

    def smallest_effect(self, n_clusters: int, size: float, power: float) -> float:
        effect = math.sqrt(
            replace(self, effect=1.0)._unclustered(power) / self._worth(n_clusters, size)
        )
        if effect > LARGEST_EFFECT:
            raise self._no_effect(n_clusters, size, power)
        return effect

    @property
    def _efficiency(self) -> float:
        return 1.0 if self.shares is None else efficiency_of(self.shares)

    def _worth(self, n_clusters: float, size: float) -> float:
        """Solve the sample size formula for S, and divide by the design effect."""
        subjects = n_clusters * size
        s = subjects - 1 / (4 * subjects) if self.shares is None else subjects * self._efficiency
        return s / self.design_effect(size)

    def _unclustered(self, power: float) -> float:
        """Return ``6 (z_alpha + z_power)**2 / b**2``: the S of Tu et al. for clusters of one."""
        return 6 * ((_NORMAL.inv_cdf(power) - _NORMAL.inv_cdf(self.tail)) / self.effect) ** 2

    def _power_at(self, unclustered: float) -> float:
        return _NORMAL.cdf(self.effect * math.sqrt(unclustered / 6) + _NORMAL.inv_cdf(self.tail))

    def _no_effect(self, n_clusters: int, size: float, power: float) -> ValueError:
        limit = replace(self, effect=LARGEST_EFFECT).power(n_clusters, size)
        return ValueError(
            f"No effect can give a power of {power:g} with {n_clusters:,} clusters of {size:g} per "
            f"arm: even at an odds ratio of a million, it stays below {_rounded_up(limit)}. Plan "
            "for more clusters."
        )


class SmallSample(LargeSample):
    """The noncentral t distribution of a cluster-robust comparison of mean ranks."""

    def power(self, n_clusters: float, size: float) -> float:
        from scipy import stats

        distance, noise = self._separation
        n, uneven = n_clusters, self.size_cv**2
        # The variance of an arm's mean rank. Few clusters seldom show all the spread of the sizes.
        between = self.rank_icc * (1 + uneven) / (n + _SIZE_NOISE * uneven)
        within = (1 - self.rank_icc) * (1 + uneven / n) / (n * size)
        shift = distance / math.sqrt(2 * (between + within))
        critical = stats.t.isf(self.tail, 2 * (n - 1) / (1 + uneven))
        freedom = 2 * (n - 1) / (1 + _SIZE_NOISE * uneven)
        return float(stats.nct.sf(critical / noise, freedom, shift / noise))

    def subjects(self, size: float, power: float) -> float:
        return size * _least(lambda n: self.power(n, size), power, FEWEST_CLUSTERS)

    def cluster_size(self, n_clusters: int, power: float) -> float:
        if (limit := self.power(n_clusters, LARGEST_SIZE)) <= power:
            fewest = _least(lambda n: self.power(n, LARGEST_SIZE), power, n_clusters)
            raise _too_few_clusters(n_clusters, power, limit, fewest)
        return _least(lambda size: self.power(n_clusters, size), power, 1)

    def smallest_effect(self, n_clusters: int, size: float, power: float) -> float:
        def power_at(effect: float) -> float:
            return replace(self, effect=min(effect, LARGEST_EFFECT)).power(n_clusters, size)

        if power_at(LARGEST_EFFECT) < power:
            raise self._no_effect(n_clusters, size, power)
        return _least(power_at, power, _SMALLEST_EFFECT)

    @cached_property
    def _separation(self) -> Separation:
        return separation_of(self.shares, min(self.effect, LARGEST_EFFECT))


def _least(power_at: Callable[[float], float], power: float, start: float) -> float:
    """Find the least value, from `start` on, at which a growing power is reached."""
    from scipy.optimize import brentq

    if power_at(start) >= power:
        return start
    while power_at(2 * start) < power:
        start *= 2
        if start > LARGEST_SIZE:
            raise ValueError(f"The effect is too small to detect with {LARGEST_SIZE:g} clusters.")
    return brentq(lambda value: power_at(value) - power, start, 2 * start, xtol=1e-14 * start)


def _too_few_clusters(n_clusters: int, power: float, limit: float, too_few: float) -> ValueError:
    return ValueError(
        f"No cluster size can give a power of {power:g} with {n_clusters:,} clusters per arm: "
        f"however large they are, it stays below {_rounded_up(limit)}. It takes at least "
        f"{math.floor(too_few) + 1:,} clusters per arm."
    )


def _rounded_up(power: float) -> str:
    return f"{math.ceil(power * 1e3) / 1e3:g}"
