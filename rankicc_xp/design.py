"""The size of a two-arm cluster-randomised trial with a skewed or ordinal outcome."""

import math
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["TrialPlan", "cluster_trial"]

_NORMAL = NormalDist()
_DEFAULT_POWER = 0.8
_FEWEST_CLUSTERS = 2  # With one per arm, treatment cannot be told from cluster.
_LARGEST_SIZE = 1e12  # Keeps the arithmetic far from overflow.
_PROPORTIONS_ROUNDING = 0.02


@dataclass(frozen=True, kw_only=True)
class TrialPlan:
    """The size and power of a trial with two equal arms.

    Attributes
    ----------
    clusters_per_arm : int
        As given, or the fewest that reach the power.
    cluster_size : int or float
        As given, or the smallest whole number that reaches the power.
    subjects_per_arm : int
        The product of those two, rounded up.
    power : float
        The power of this design. Rounding up puts it above the power asked for.
    subjects_needed : float
        The subjects per arm that give exactly the power asked for, at this cluster size.
    design_effect : float
        ``1 + (cluster_size - 1) * rank_icc``.
    odds_ratio, probabilistic_index : float
        The effect on both scales.
    """

    clusters_per_arm: int
    cluster_size: float
    subjects_per_arm: int
    power: float
    subjects_needed: float
    design_effect: float
    odds_ratio: float
    probabilistic_index: float


def cluster_trial(
    *,
    rank_icc: float,
    odds_ratio: float | None = None,
    probabilistic_index: float | None = None,
    clusters_per_arm: int | None = None,
    cluster_size: float | None = None,
    power: float | None = None,
    proportions: ArrayLike | None = None,
    alpha: float = 0.05,
    alternative: Literal["two-sided", "one-sided"] = "two-sided",
) -> TrialPlan:
    """Solve for the number of clusters, their size, or the power of a two-arm trial.

    Give `cluster_size` to find the number of clusters, `clusters_per_arm` to find their size, or
    both to find the power. The trial is to be analysed by ranks or by proportional odds.

    Parameters
    ----------
    rank_icc : float
        The rank ICC of the outcome within an arm, from 0 to 1.
    odds_ratio : float, optional
        The effect: the ratio between arms of the odds of exceeding any given value.
    probabilistic_index : float, optional
        The effect, in place of `odds_ratio`: the chance that a treated subject's outcome exceeds a
        control's. For an ordinal outcome, it refers to the continuous scale behind the categories.
    clusters_per_arm : int, optional
        At least 2.
    cluster_size : float, optional
        Subjects per cluster, at least 1.
    power : float, optional
        The power to reach, 0.8 by default. Leave it out when both sizes are given.
    proportions : array_like, optional
        For an ordinal outcome, the share of subjects in each category, averaged over both arms.
        They are rescaled if rounding has left their sum within 0.02 of 1. By default the outcome
        is continuous.
    alpha : float
        The significance level.
    alternative : {"two-sided", "one-sided"}
        A one-sided test looks in the direction of the effect.

    Returns
    -------
    TrialPlan
        The design, rounded up to whole clusters and subjects, and its power.

    Raises
    ------
    ValueError
        If no cluster size can suffice. The message gives the fewest clusters that can.

    Notes
    -----
    With b the log odds ratio and k the cluster size, let
    ``S = 6 (z_alpha + z_power)**2 (1 + (k - 1) rank_icc) / b**2``. Each arm needs
    ``S / (1 - sum(proportions**3))`` subjects for an ordinal outcome and
    ``(S + sqrt(S**2 + 1)) / 2`` for a continuous one. This normal approximation overstates the
    power of trials with few clusters.

    References
    ----------
    Tu et al. (2025), Unified and simple sample size calculations for individual or cluster
    randomized trials with skewed or ordinal outcomes, arXiv:2505.01640.

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> plan = rx.design.cluster_trial(rank_icc=0.05, odds_ratio=1.8, cluster_size=20)
    >>> plan.clusters_per_arm, plan.subjects_per_arm, round(plan.power, 2)
    (14, 280, 0.82)
    """
    log_odds_ratio = _log_odds_ratio(odds_ratio, probabilistic_index)
    model = _Model(
        rank_icc=_rank_icc(rank_icc),
        effect=abs(log_odds_ratio),
        z_alpha=_critical_value(alpha, alternative),
        efficiency=None if proportions is None else _efficiency(proportions),
    )
    n_clusters = None if clusters_per_arm is None else _clusters(clusters_per_arm)
    size = None if cluster_size is None else _size(cluster_size)

    if n_clusters is not None and size is not None:
        if power is not None:
            raise ValueError(
                "clusters_per_arm, cluster_size and power are all given. Leave out the one to find."
            )
        needed = float(n_clusters * size)
    elif size is not None:
        needed = model.subjects(size, _target(power, alpha))
        n_clusters = max(_FEWEST_CLUSTERS, _round_up(needed / size))
    elif n_clusters is not None:
        size = max(1, _round_up(model.cluster_size(n_clusters, _target(power, alpha))))
        needed = model.subjects(size, _target(power, alpha))
    else:
        raise ValueError(
            "Give cluster_size to find the number of clusters, clusters_per_arm to find their "
            "size, or both to find the power."
        )
    return TrialPlan(
        clusters_per_arm=n_clusters,
        cluster_size=size,
        subjects_per_arm=_round_up(n_clusters * size),
        power=model.power(n_clusters, size),
        subjects_needed=needed,
        design_effect=model.design_effect(size),
        odds_ratio=math.exp(log_odds_ratio) if odds_ratio is None else float(odds_ratio),
        probabilistic_index=(
            _index(log_odds_ratio) if probabilistic_index is None else float(probabilistic_index)
        ),
    )


@dataclass(frozen=True)
class _Model:
    """The paper's equation, solved for each of its unknowns."""

    rank_icc: float
    effect: float  # the size of the log odds ratio
    z_alpha: float
    efficiency: float | None  # 1 - sum(proportions**3); None if the outcome is continuous

    def design_effect(self, size: float) -> float:
        return 1 + (size - 1) * self.rank_icc

    def subjects(self, size: float, power: float) -> float:
        s = self._unclustered(power) * self.design_effect(size)
        return (s + math.hypot(s, 1)) / 2 if self.efficiency is None else s / self.efficiency

    def power(self, n_clusters: int, size: float) -> float:
        subjects = n_clusters * size
        s = subjects - 1 / (4 * subjects) if self.efficiency is None else subjects * self.efficiency
        return self._power_at(s / self.design_effect(size))

    def cluster_size(self, n_clusters: int, power: float) -> float:
        # However large it grows, a cluster is worth no more than 1 / rank_icc subjects.
        unclustered, efficiency = self._unclustered(power), self.efficiency or 1
        surplus = n_clusters * efficiency - unclustered * self.rank_icc
        if surplus <= 0:
            limit = self._power_at(n_clusters * efficiency / self.rank_icc)
            fewest = math.floor(unclustered * self.rank_icc / efficiency) + 1
            raise ValueError(
                f"No cluster size can give a power of {power:g} with {n_clusters:,} clusters per "
                f"arm: however large they are, it stays below {math.ceil(limit * 1e3) / 1e3:g}. "
                f"It takes at least {fewest:,} clusters per arm."
            )
        within = unclustered * (1 - self.rank_icc)
        if self.efficiency is not None:
            return within / surplus
        return (within + math.hypot(within, math.sqrt(surplus / n_clusters))) / (2 * surplus)

    def _unclustered(self, power: float) -> float:
        """S for clusters of one."""
        return 6 * ((self.z_alpha + _NORMAL.inv_cdf(power)) / self.effect) ** 2

    def _power_at(self, unclustered: float) -> float:
        return _NORMAL.cdf(self.effect * math.sqrt(unclustered / 6) - self.z_alpha)


def _index(b: float) -> float:
    """The probabilistic index e^b (e^b - b - 1) / (e^b - 1)^2, safe from overflow and 0 / 0."""
    if abs(b) < 1e-3:
        return 1 / 2 + b / 6 - b**3 / 180
    if b > 0:
        return 1 - _index(-b)
    return math.exp(b) * (math.expm1(b) - b) / math.expm1(b) ** 2


def _log_odds_ratio(odds_ratio: Any, index: Any) -> float:
    if (odds_ratio is None) == (index is None):
        raise ValueError("Give the effect as exactly one of odds_ratio and probabilistic_index.")
    if odds_ratio is not None:
        odds_ratio = _real("odds_ratio", odds_ratio)
        if odds_ratio <= 0 or odds_ratio == 1:
            raise ValueError(
                f"odds_ratio must be positive and not 1, which is no effect; got {odds_ratio:g}. "
                "Give the ratio itself, not its logarithm."
            )
        return math.log(odds_ratio)

    from scipy.optimize import brentq

    index = _real("probabilistic_index", index)
    if not 0 < index < 1 or index == 0.5:
        raise ValueError(
            "probabilistic_index must be between 0 and 1 and not 0.5, which is no effect; "
            f"got {index:g}."
        )
    # The index is 1/2 + b/6 near 0 and flatter elsewhere, so b is not nearer 0 than this.
    lower = min(index, 1 - index)
    b = brentq(lambda b: _index(b) - lower, -800, lower - 0.5, xtol=1e-15)
    return b if index < 0.5 else -b


def _real(name: str, value: Any) -> float:
    if getattr(value, "ndim", None) == 0:  # such as an estimate, from any array library
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a single number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value}.")
    return float(value)


def _rank_icc(value: Any) -> float:
    rank_icc = _real("rank_icc", value)
    if not 0 <= rank_icc <= 1:
        advice = " In place of a negative estimate, plan with 0 or more." if rank_icc < 0 else ""
        raise ValueError(f"rank_icc must be from 0 to 1; got {rank_icc:g}.{advice}")
    return rank_icc


def _critical_value(alpha: Any, alternative: Any) -> float:
    if alternative not in ("two-sided", "one-sided"):
        raise ValueError(f"alternative must be 'two-sided' or 'one-sided'; got {alternative!r}.")
    alpha = _real("alpha", alpha)
    if not 1e-300 < alpha < 0.5:
        raise ValueError(f"alpha must be between 0 and 0.5; got {alpha:g}. For 5%, give 0.05.")
    return -_NORMAL.inv_cdf(alpha / 2 if alternative == "two-sided" else alpha)


def _target(power: Any, alpha: float) -> float:
    target = _DEFAULT_POWER if power is None else _real("power", power)
    if not alpha < target < 1:
        raise ValueError(
            f"power must be between the significance level and 1; got {target:g}. "
            "For 80%, give 0.8."
        )
    return target


def _clusters(value: Any) -> int:
    count = _real("clusters_per_arm", value)
    if not (_FEWEST_CLUSTERS <= count <= _LARGEST_SIZE and count.is_integer()):
        raise ValueError(
            f"clusters_per_arm must be a whole number, {_FEWEST_CLUSTERS} or more and at most "
            f"{_LARGEST_SIZE:g}; got {count:g}."
        )
    return int(count)


def _size(value: Any) -> float:
    size = _real("cluster_size", value)
    if not 1 <= size <= _LARGEST_SIZE:
        raise ValueError(
            f"cluster_size must be at least 1 and at most {_LARGEST_SIZE:g}; got {size:g}."
        )
    return int(size) if size.is_integer() else size


def _efficiency(proportions: ArrayLike) -> float:
    try:
        shares = np.asarray(proportions, dtype=np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"proportions must be a list of numbers; got {proportions!r}.") from None
    if shares.ndim != 1 or not np.all(shares >= 0):
        raise ValueError("proportions must be one number, 0 or more, for each category.")
    total = shares.sum()
    if round(abs(total - 1), 9) > _PROPORTIONS_ROUNDING:
        raise ValueError(
            f"proportions must sum to 1, not {total:g}. List every category, and divide counts or "
            "percentages by their total."
        )
    efficiency = float(1 - np.sum((shares / total) ** 3))
    if efficiency <= 0:
        raise ValueError("proportions put every subject in one category. Give at least two.")
    return efficiency


def _round_up(value: float) -> int:
    """The ceiling, except that rounding error just above a whole number costs no extra unit."""
    nearest = round(value)
    return nearest if math.isclose(value, nearest, rel_tol=1e-11) else math.ceil(value)
