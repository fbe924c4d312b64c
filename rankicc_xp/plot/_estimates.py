"""Any result as the plots see it: one quantity, for each outcome and level."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rankicc_xp._inputs.options import check_choice
from rankicc_xp._inputs.placement import on_host
from rankicc_xp._results import AgreementResult, ComparisonResult, RankSumResult, SpearmanResult
from rankicc_xp._results.classes import ConfidenceInterval, _Result
from rankicc_xp._typing import Array
from rankicc_xp.plot._axes import short

_RATERS = {"fixed": ", fixed raters", "random": ", random raters for absolute"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates(_Result):
    """Its levels are groupings, or else correlations, coefficients of agreement or groups."""

    estimate: Array
    confidence_interval: ConfidenceInterval | None
    bootstrap_distribution: Array | None = None
    neutral: float = 0.0  # the value of no association, or of no difference
    tested: float | None = None  # another value, that the result's test is about
    is_icc: bool = False
    is_ratio: bool = False
    prefix: str = ""  # of a level's name
    ending: str = ""  # of a caption

    _tabulated = ("estimate", "confidence_interval")

    @staticmethod
    def of(result: Any, effect: str | None = None) -> "Estimates":
        if not isinstance(result, _Result):
            raise TypeError(
                "result must be what rank_icc, bootstrap or another function of rankicc_xp "
                f"returned; got {type(result).__name__}."
            )
        if 0 in result._about.batch_shape:
            raise ValueError("result is empty: the selection holds no outcome to plot.")
        if isinstance(result, RankSumResult):
            return _of_rank_sum(result, effect)
        if effect is not None:
            raise TypeError(f"effect= is for a RankSumResult; got {type(result).__name__}.")
        if isinstance(result, AgreementResult):
            return _of_agreement(result)
        own, about = _own_fields(result), result._about
        if isinstance(result, SpearmanResult):
            return replace(own, tested=result.null_value or None)
        if isinstance(result, ComparisonResult):
            name = result.groups._about.statistic
            about = about._replace(statistic=f"Difference in {name[0].lower()}{name[1:]}")
            return replace(own, _about=about, prefix="by ")
        tested = getattr(result, "threshold", None)
        return replace(own, tested=tested, is_icc=True, prefix="by ")


def _own_fields(result: Any) -> Estimates:
    return Estimates(
        _about=result._about,
        estimate=result.estimate,
        confidence_interval=result.confidence_interval,
        bootstrap_distribution=getattr(result, "bootstrap_distribution", None),
    )


def _of_rank_sum(result: RankSumResult, effect: str | None) -> Estimates:
    check_choice("effect", effect, (None, "probabilistic_index", "odds_ratio"))
    groups = result.group if isinstance(result.group, tuple) else (result.group,)
    about, against = result._about._replace(level_names=groups), f"group {short(result.reference)}"
    adjusted = bool(about.covariates)
    if effect == "odds_ratio" and result.odds_ratio is None:
        raise ValueError("effect='odds_ratio' needs a result that has one.")
    if effect == "odds_ratio" or (effect is None and adjusted and result.odds_ratio is not None):
        name = "Adjusted odds ratio" if adjusted else "Odds ratio"
        return Estimates(
            _about=about._replace(statistic=f"{name} against {against}"),
            estimate=result.odds_ratio,
            confidence_interval=result.odds_ratio_interval,
            neutral=1.0,
            prefix="group ",
            is_ratio=True,
        )
    name = "Unadjusted probabilistic index" if adjusted else "Probabilistic index"
    return replace(
        _own_fields(result),
        _about=about._replace(statistic=f"{name} against {against}"),
        neutral=0.5,
        prefix="group ",
        tested=None if result.null_value == 0.5 else result.null_value,
    )


def _of_agreement(result: AgreementResult) -> Estimates:
    rows = {name: row for name in result._tabulated if (row := getattr(result, name)) is not None}

    def stacked(parts: list[Any]) -> Any:
        return None if parts[0] is None else np.stack([on_host(part) for part in parts])

    limits = [row.confidence_interval or (None, None) for row in rows.values()]
    low, high = (stacked(list(ends)) for ends in zip(*limits, strict=True))
    about = result._about._replace(
        level_names=tuple(rows),
        outcome_names=result._outcomes() or ("",),
        batch_shape=tuple(result.absolute.estimate.shape),
    )
    return Estimates(
        _about=about,
        estimate=stacked([row.estimate for row in rows.values()]),
        confidence_interval=None if low is None else ConfidenceInterval(low, high),
        bootstrap_distribution=stacked([row.bootstrap_distribution for row in rows.values()]),
        is_icc=True,
        ending=_RATERS.get(result._kind_of_raters("absolute"), ""),
    )
