"""The package's warning, raised at the line of the caller's own code."""

import sys
import warnings


class RankICCWarning(UserWarning):
    """Rows were left out, a result is undefined, or a method fell back on another."""


def warn(message: str) -> None:
    warnings.warn(message, RankICCWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("rankicc_xp."):
        frame, depth = frame.f_back, depth + 1
    return depth
