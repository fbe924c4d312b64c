"""The size of a two-arm cluster-randomised trial with a skewed or ordinal outcome."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

from numpy.typing import ArrayLike

from rankicc_xp._inputs.options import check_flag
from rankicc_xp._messages import all_named, named, refusal
from rankicc_xp.design import _assumptions as read
from rankicc_xp.design._effects import index_of, observed_index_of
from rankicc_xp.design._plan import Plan, round_up
from rankicc_xp.design._power import LargeSample, SmallSample


@dataclass(frozen=True, repr=False, kw_only=True)
class TrialPlan(Plan):
    """The size and power of a trial with two equal arms.

    Attributes
    ----------
    clusters_per_arm : int
        As given, or the fewest that reach the power.
    cluster_size : int or float
        The mean size: as given, or the smallest whole number that reaches the power.
    subjects_per_arm : int
        The product of those two, rounded up.
    power : float
        The power of this design. Rounding up puts it above the power asked for.
    subjects_needed : float
        The subjects per arm that give exactly the power asked for, at this cluster size.
    design_effect : float
        ``1 + ((1 + cluster_size_cv**2) * cluster_size - 1) * rank_icc``.
    odds_ratio, probabilistic_index : float
        The effect on both scales: as given, or the smallest that reaches the power.
    cluster_size_cv : float
        As given.
    small_sample : bool
        Whether the plan has the small-sample correction.
    observed_index : float or None
        With `proportions`, the probabilistic index of the categories themselves, with a tie
        counting half. `probabilistic_index` is then that of the latent scale behind them.
    """

    clusters_per_arm: int
    cluster_size: float
    subjects_per_arm: int
    power: float
    subjects_needed: float
    design_effect: float
    odds_ratio: float
    probabilistic_index: float
    # A stored plan may lack a later field, so each needs the default that such a plan assumed.
    cluster_size_cv: float = 0.0
    small_sample: bool = False
    observed_index: float | None = None

    _title: ClassVar[str] = "Plan of a cluster-randomised trial"

    def _shown(self) -> dict[str, Any]:
        shown = super()._shown()
        # The observed index is the last field, but belongs beside the latent one.
        last = {name: shown.pop(name) for name in ("cluster_size_cv", "small_sample")}
        return shown | last

    def _notes(self) -> list[str]:
        note = (
            "The probabilistic index is of the latent continuous scale. The observed index is of "
            "the categories, with a tie counting half."
        )
        return [] if self.observed_index is None else [note]


def cluster_trial(
    *,
    rank_icc: float,
    odds_ratio: float | None = None,
    probabilistic_index: float | None = None,
    clusters_per_arm: int | None = None,
    cluster_size: float | None = None,
    cluster_size_cv: float = 0.0,
    power: float | None = None,
    proportions: ArrayLike | None = None,
    alpha: float = 0.05,
    alternative: Literal["two-sided", "one-sided"] = "two-sided",
    small_sample: bool = False,
) -> TrialPlan:
    """Solve for the number of clusters, their size, the power or the effect of a two-arm trial.

    With an effect, give `cluster_size` to find the number of clusters, `clusters_per_arm` to find
    their size, or both to find the power. Give both and no effect to find the smallest detectable
    one. The trial is to be analysed by ranks or by proportional odds.

    Parameters
    ----------
    rank_icc : float
        The rank ICC of the outcome within an arm, from 0 to 1.
    odds_ratio : float, optional
        The effect: the ratio between arms of the odds of exceeding any given value.
    probabilistic_index : float, optional
        The effect, in place of `odds_ratio`: the chance that a treated subject's outcome exceeds a
        control's. For an ordinal outcome, it is that of the latent continuous scale behind the
        categories. The plan's `observed_index` is that of the categories, which is nearer 0.5.
    clusters_per_arm : int, optional
        At least 2.
    cluster_size : float, optional
        The mean number of subjects in a cluster, at least 1.
    cluster_size_cv : float, default 0
        The coefficient of variation of the sizes: their standard deviation divided by their mean.
    power : float, optional
        The power to reach, 0.8 by default. Leave it out to find it.
    proportions : array_like, optional
        For an ordinal outcome, the share of subjects in each category, averaged over both arms.
        They are rescaled if rounding has left their sum within 0.02 of 1. By default the outcome
        is continuous.
    alpha : float
        The significance level.
    alternative : {"two-sided", "one-sided"}
        A one-sided test looks in the direction of the effect.
    small_sample : bool, default False
        Plan for a t test, whose variance is estimated from the clusters, and for the exact
        effect on the ranks. Without this, the power of few clusters is overstated.

    Returns
    -------
    TrialPlan
        The design, rounded up to whole clusters and subjects, and its power.

    Raises
    ------
    ValueError
        If no cluster size, or no effect, can give the power. The message says what can.

    Notes
    -----
    With b the log odds ratio and D the design effect, let
    ``S = 6 (z_alpha + z_power)**2 D / b**2``. Each arm needs
    ``S / (1 - sum(proportions**3))`` subjects for an ordinal outcome and
    ``(S + sqrt(S**2 + 1)) / 2`` for a continuous one. The manual gives the formulas of
    `small_sample`.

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

    The smallest odds ratio that 8 clusters per arm, of uneven size, can detect:

    >>> plan = rx.design.cluster_trial(
    ...     rank_icc=0.05,
    ...     clusters_per_arm=8,
    ...     cluster_size=20,
    ...     cluster_size_cv=0.6,
    ...     small_sample=True,
    ... )
    >>> round(plan.odds_ratio, 1)
    2.5
    """
    check_flag("small_sample", small_sample)
    n_clusters = None if clusters_per_arm is None else read.clusters(clusters_per_arm)
    size = None if cluster_size is None else read.size(cluster_size)
    effect_is_sought = odds_ratio is None and probabilistic_index is None and n_clusters and size
    log_odds_ratio = 0.0 if effect_is_sought else read.effect(odds_ratio, probabilistic_index)
    model = (SmallSample if small_sample else LargeSample)(
        rank_icc=read.rank_icc(rank_icc),
        effect=abs(log_odds_ratio),
        tail=read.tail(alpha, alternative),
        shares=None if proportions is None else read.proportions(proportions),
        size_cv=read.size_cv(cluster_size_cv),
    )

    if n_clusters is not None and size is not None:
        if effect_is_sought:
            log_odds_ratio = model.smallest_effect(n_clusters, size, read.power(power, alpha))
            model = replace(model, effect=log_odds_ratio)
        elif power is not None:
            given = all_named("clusters_per_arm", "cluster_size", "power")
            raise refusal("The effect, ", given, " are all given. Leave out the one to find.")
        needed = float(n_clusters * size)
    elif size is not None:
        needed = model.subjects(size, read.power(power, alpha))
        n_clusters = max(read.FEWEST_CLUSTERS, round_up(needed / size))
    elif n_clusters is not None:
        size = max(1, round_up(model.cluster_size(n_clusters, read.power(power, alpha))))
        needed = model.subjects(size, read.power(power, alpha))
    else:
        raise refusal(
            "Give " + named("cluster_size") + " to find the number of clusters, ",
            named("clusters_per_arm") + " to find their size, or both to find the power.",
        )
    return TrialPlan(
        clusters_per_arm=n_clusters,
        cluster_size=size,
        subjects_per_arm=round_up(n_clusters * size),
        power=model.power(n_clusters, size),
        subjects_needed=needed,
        design_effect=model.design_effect(size),
        odds_ratio=math.exp(log_odds_ratio) if odds_ratio is None else float(odds_ratio),
        probabilistic_index=(
            index_of(log_odds_ratio) if probabilistic_index is None else float(probabilistic_index)
        ),
        cluster_size_cv=model.size_cv,
        small_sample=bool(small_sample),
        observed_index=(
            None if model.shares is None else observed_index_of(model.shares, log_odds_ratio)
        ),
    )
