"""The package's warning, raised at the line of the caller's own code."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)
# PyTorch's compiler puts a frame of its own around a function that it is told to leave alone.
_OUR_FRAMES = "rankicc_xp.", "torch._dynamo."


class RankICCWarning(UserWarning):
    """Rows were left out, a result is undefined, or a method fell back on another."""


def warn(message: str) -> None:
    if (messages := _COLLECTED.get()) is not None:
        messages.append(message)
    else:
        warnings.warn(message, RankICCWarning, stacklevel=_depth_of_caller())


@contextmanager
def collect_warnings(messages: list[str]) -> Iterator[None]:
    """Add the warnings to `messages` instead. Unlike `catch_warnings`, this is thread-safe."""
    token = _COLLECTED.set(messages)
    try:
        yield
    finally:
        _COLLECTED.reset(token)


def _depth_of_caller() -> int:
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OUR_FRAMES):
        frame, depth = frame.f_back, depth + 1
    return depth
