"""The package's warning: a value, which is raised at the line of the caller's own code."""

import sys
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum, auto
from typing import Any, TypeVar

from rankicc_xp._messages import Message, Part, advised, message_of

Key = TypeVar("Key", bound=Hashable)

# PyTorch's compiler puts a frame of its own around a function that it is told to leave alone.
_OUR_FRAMES = "rankicc_xp.", "torch._dynamo."


class Kind(StrEnum):
    """The causes of warnings. Users compare with these names, so none may change."""

    # The data may not be what they were taken for.
    ROUNDING = auto()
    LOOKS_LIKE_ID = auto()
    MISSING_CODE = auto()
    LAYOUT = auto()
    GRADE_ORDER = auto()
    SURVEY_WEIGHTS = auto()

    # Something was left out.
    SINGLE_MEMBERS = auto()
    ONE_GROUP_STRATA = auto()
    REDUNDANT_COVARIATE = auto()
    OUTCOMES_LEFT_OUT = auto()
    UNDEFINED_REPLICATES = auto()

    # A result is undefined.
    NO_ROWS = auto()
    NO_PAIRS = auto()
    CONSTANT = auto()
    CONSTANT_WITHIN = auto()
    NO_INTERVAL = auto()
    NO_PVALUE = auto()
    NO_ODDS_RATIO = auto()
    NO_ODDS_RATIO_INTERVAL = auto()
    MODEL_UNCONVERGED = auto()

    # An estimate may be biased.
    SMALL_STRATA = auto()
    SEPARATION = auto()
    VARYING_WEIGHTS = auto()
    ZERO_WEIGHTS = auto()
    EXTREME_SAMPLING_WEIGHTS = auto()
    UNPAIRED_SAMPLING_WEIGHT = auto()
    DIFFERENT_OUTCOMES = auto()
    TWO_STAGE_BIAS = auto()
    FEW_RATINGS = auto()
    RATER_ASSIGNMENT = auto()
    WEAK_CLUSTERING = auto()
    OUT_OF_RANGE = auto()
    WILD_VALUES = auto()

    # An interval or a test may mislead.
    NO_WIDTH = auto()
    NO_SPREAD = auto()
    FEW_EVENTS = auto()
    DOMINATED = auto()
    FEW_DEGREES_OF_FREEDOM = auto()
    UNEQUAL_SPREAD = auto()
    UNEQUAL_ADJUSTMENT = auto()
    LOW_POWER = auto()
    FEW_RESAMPLES = auto()
    BIASED_REPLICATES = auto()

    # A method fell back on another.
    WEIGHTS_UNCONVERGED = auto()
    REPLICATES_UNCONVERGED = auto()
    SLOW_FALLBACK = auto()


class RankICCWarning(UserWarning):
    """Rows were left out, a result is undefined, or a method fell back on another.

    Attributes
    ----------
    kind : str or None
        The cause, such as ``"few_events"``. Unlike the wording, it stays from release to release.
    outcomes : tuple
        The outcomes that it is about, by name, or else by position in the flattened result.
        Empty if it singles none out.
    groups : tuple
        Likewise, the groups of ``by``.
    level, column : str or None
        The grouping that it is about, and any other column.
    option : str or None
        The argument that helps, as it is typed, such as ``'ci="auto"'``.
    """

    kind: Kind | None = None
    outcomes: tuple[Any, ...] = ()
    groups: tuple[Any, ...] = ()
    level: str | None = None
    column: str | None = None

    @property
    def option(self) -> str | None:
        return next(map(str, advised(message_of(self))), None)


_COLLECTED: ContextVar[list[RankICCWarning] | None] = ContextVar("collected", default=None)


def warn(
    kind: Kind,
    *parts: Part,
    outcomes: Iterable[Any] = (),
    groups: Iterable[Any] = (),
    level: str | None = None,
    column: str | None = None,
) -> None:
    warning = RankICCWarning(Message(*parts))
    warning.kind, warning.level, warning.column = kind, level, column
    warning.outcomes, warning.groups = tuple(outcomes), tuple(groups)
    _issue(warning)


def reissue(
    warning: RankICCWarning,
    before: Part = "",
    after: Part = "",
    *,
    outcomes: Iterable[Any] = (),
    groups: Iterable[Any] = (),
) -> None:
    """Raise a collected warning, with words around it that say where it holds."""
    # Once Dask has changed how exceptions are pickled, `copy.copy` would share their attributes.
    again = RankICCWarning(Message(before, message_of(warning), after))
    vars(again).update(vars(warning))
    again.outcomes = tuple(outcomes) or warning.outcomes
    again.groups = tuple(groups) or warning.groups
    _issue(again)


@contextmanager
def collected() -> Iterator[list[RankICCWarning]]:
    """List the warnings in place of raising them. Unlike `catch_warnings`, this is thread-safe."""
    found: list[RankICCWarning] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def by_kind(found: Mapping[Key, Iterable[RankICCWarning]]) -> list[dict[Key, RankICCWarning]]:
    """Gather the warnings of several groups or outcomes that differ only in their figures."""
    alike: dict[Hashable, dict[Key, RankICCWarning]] = {}
    for key, own in found.items():
        for warning in own:
            cause = warning.kind, warning.level, warning.column
            alike.setdefault(cause, {}).setdefault(key, warning)
    return list(alike.values())


def _issue(warning: RankICCWarning) -> None:
    if (found := _COLLECTED.get()) is not None:
        found.append(warning)
    else:
        warnings.warn(warning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OUR_FRAMES):
        frame, depth = frame.f_back, depth + 1
    return depth
