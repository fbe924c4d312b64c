"""The size of a study of how well raters agree."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from rankicc_xp._messages import all_named, named, refusal
from rankicc_xp._statistics.agreement.coefficients import spearman_brown
from rankicc_xp.design import _assumptions as read
from rankicc_xp.design._plan import Plan, round_up
from rankicc_xp.design._width import (
    FEWEST_RATERS,
    FEWEST_SUBJECTS,
    MOST_RATERS,
    MOST_SUBJECTS,
    WidthModel,
)

# From so many subjects, the planned width has been checked against simulated studies.
_CHECKED_FROM = 20


@dataclass(frozen=True, repr=False, kw_only=True)
class ReliabilityPlan(Plan):
    """The size and precision of a study in which each rater rates every subject.

    Attributes
    ----------
    rank_icc : float
        As given.
    raters : int
        As given, or the fewest that reach the width, or else `raters_for_reliability`.
    subjects : int or None
        As given, or the fewest that reach the width. None if only a reliability was asked for.
    width : float or None
        The median width of this design's interval. Rounding up puts it below the width asked for.
    confidence_level : float
        As given.
    ci : str
        As given.
    reliability_of_mean : float
        The reliability of a subject's mean rank over `raters` raters.
    reliability : float or None
        As given.
    raters_for_reliability : int or None
        The fewest raters whose mean has that reliability.
    """

    rank_icc: float
    raters: int
    subjects: int | None
    width: float | None
    confidence_level: float
    ci: str
    reliability_of_mean: float
    reliability: float | None
    raters_for_reliability: int | None

    _title: ClassVar[str] = "Plan of a reliability study"

    def _shown(self) -> dict[str, Any]:
        in_notes = ("confidence_level", "ci")
        return {name: value for name, value in super()._shown().items() if name not in in_notes}

    def _notes(self) -> list[str]:
        if self.subjects is None:
            return []
        notes = [
            f"The width is the median of the {100 * self.confidence_level:g}% {self.ci} interval "
            "for fixed raters, so half of such studies get a wider one.",
            "It assumes no gross errors. If a tenth of the ratings are wild, it can be 50% wider.",
        ]
        if self.subjects < _CHECKED_FROM:
            notes.append(f"With fewer than {_CHECKED_FROM} subjects, it is only a rough guide.")
        return notes


def reliability_study(
    *,
    rank_icc: float,
    raters: int | None = None,
    subjects: int | None = None,
    width: float | None = None,
    reliability: float | None = None,
    proportions: ArrayLike | None = None,
    ci: Literal["auto", "jackknife"] = "auto",
    confidence_level: float = 0.95,
) -> ReliabilityPlan:
    """Solve for the raters, the subjects or the precision of a study of agreement.

    Give two of `raters`, `subjects` and `width` to find the third. Each rater is to rate every
    subject, and `agreement` is to give the interval for those fixed raters.

    Parameters
    ----------
    rank_icc : float
        The agreement that you expect between two single ratings, from 0 to below 1. For ordinal
        ratings it is that of the grades, as `agreement` gives it.
    raters : int, optional
        From 2 to 100.
    subjects : int, optional
        At least 5.
    width : float, optional
        The interval's upper limit less its lower one: 0.2 for about 0.1 either way.
    reliability : float, optional
        The reliability that a subject's mean rank should have. The plan then says how many raters
        that takes, and uses so many if `raters` is not otherwise given or sought.
    proportions : array_like, optional
        For ordinal ratings, the share of each grade. By default the ratings are continuous.
    ci : {"auto", "jackknife"}, default "auto"
        The interval that the study will report.
    confidence_level : float, default 0.95

    Returns
    -------
    ReliabilityPlan

    Raises
    ------
    ValueError
        If no number of raters can give the width with so few subjects.

    Notes
    -----
    The width is the median over simulated studies, which takes up to a few seconds. They are
    seeded, so each call gives the same plan. The raters for a `reliability` follow from the
    Spearman-Brown formula.

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> plan = rx.design.reliability_study(rank_icc=0.6, raters=3, subjects=50)
    >>> round(plan.width, 1)
    0.3
    >>> rx.design.reliability_study(rank_icc=0.6, reliability=0.9).raters
    6
    """
    icc = read.rank_icc(rank_icc)
    if icc == 1:
        raise ValueError(named("rank_icc") + " must be below 1, or there is nothing to estimate.")
    if ci not in ("auto", "jackknife"):
        raise ValueError(named("ci") + f" must be 'auto' or 'jackknife'; got {ci!r}.")
    level = read.fraction("confidence_level", confidence_level)
    shares = None if proportions is None else read.proportions(proportions)
    if raters is not None:
        raters = read.count("raters", raters, FEWEST_RATERS, MOST_RATERS)
    if subjects is not None:
        subjects = read.count("subjects", subjects, FEWEST_SUBJECTS, MOST_SUBJECTS)
    if width is not None:
        width = read.fraction("width", width)
    needed = None
    if reliability is not None:
        reliability = read.fraction("reliability", reliability)
        needed = _raters_for(icc, reliability)

    model = WidthModel(icc, None if shares is None else shares[shares > 1e-9], ci, level)
    if needed is not None and raters is None and subjects is None and width is None:
        raters = needed
    else:
        if needed is not None and raters is None and None in (subjects, width):
            raters = _panel_of(needed)
        raters, subjects = _solve(model, raters, subjects, width)
    return ReliabilityPlan(
        rank_icc=icc,
        raters=raters,
        subjects=subjects,
        width=None if subjects is None else model.width(subjects, raters),
        confidence_level=level,
        ci=ci,
        reliability_of_mean=float(spearman_brown(raters).at(np, icc)),
        reliability=reliability,
        raters_for_reliability=needed,
    )


def _solve(
    model: WidthModel, raters: int | None, subjects: int | None, width: float | None
) -> tuple[int, int]:
    match raters, subjects, width:
        case int(k), int(n), None:
            return k, n
        case int(k), None, float(target):
            return k, model.subjects(k, target)
        case None, int(n), float(target):
            return model.raters(n, target), n
    three = all_named("raters", "subjects", "width")
    raise refusal("Give exactly two of ", three, ", to find the third.")


def _raters_for(icc: float, reliability: float) -> int:
    """Solve the Spearman-Brown formula for the number of raters."""
    if icc < 1e-12:
        raise ValueError("With " + named("rank_icc") + " at 0, no mean of ratings is reliable.")
    return max(1, round_up(reliability * (1 - icc) / (icc * (1 - reliability))))


def _panel_of(needed: int) -> int:
    if needed > MOST_RATERS:
        raise ValueError(
            f"Such a mean takes a panel of {needed:,}, and a study is planned for at most "
            f"{MOST_RATERS}. Give " + named("raters") + " as well."
        )
    return max(needed, FEWEST_RATERS)
