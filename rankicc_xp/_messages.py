"""Messages that read right in Python and on the command line, and the wording that they share."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self, TypeAlias

UNORDERED_LABELS = (
    "If the labels have no order, ranks do not apply: use Cohen's or Fleiss' kappa, which this "
    "package does not compute."
)
_RENAMED = {"n_resamples": "bootstrap", "rng": "seed", "rank_icc": "icc"}

Flags: TypeAlias = Mapping[str, Collection[str] | None]
"""A command's flags, such as ``--ci``, each with its choices, or None if any value will do."""


@dataclass(frozen=True)
class _Keyword:
    name: str
    value: Any = ...
    _: KW_ONLY
    text: str | None = None  # Python's wording, where it is not ``name=value``
    flag: str | None = None  # the flag, where it is not named after the keyword

    def __str__(self) -> str:
        return self.text or f"{self.name}={'' if self.value is ... else self._literal()}"

    def __add__(self, other: Part) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)

    def _literal(self) -> str:
        return repr(self.value)

    def as_flag(self) -> tuple[str, str | None]:
        """Return the flag, and the word that is typed after it."""
        name = "no-" * (self.value is False) + _RENAMED.get(self.name, self.name).replace("_", "-")
        flag = self.flag or f"--{name}"
        if self.value is ... or isinstance(self.value, bool):
            return flag, None
        return flag, "none" if self.value is None else str(self.value)


class Given(_Keyword):
    """An argument that a message is about: ``weights='ess'``, or ``--weights ess``."""


class Option(_Keyword):
    """An argument that a message advises: ``ci="auto"``, or ``--ci auto``."""

    def _literal(self) -> str:
        return f'"{self.value}"' if isinstance(self.value, str) else repr(self.value)

    def is_among(self, flags: Flags) -> bool:
        flag, word = self.as_flag()
        return flag in flags and (word is None or word in (flags[flag] or [word]))


@dataclass(frozen=True)
class Wording:
    """Two wordings, where what to do in Python is not what to do on the command line."""

    python: Part
    command: Part

    def __str__(self) -> str:
        return str(self.python)


class Message(str):
    """Python's wording of some parts, which it keeps. Plain text among them is never rewritten.

    Join messages with ``+`` or with `Message`. An f-string would keep only the text.
    """

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __add__(self, other: Part) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)


class Advice(Message):
    """Words that a command leaves out unless it has every `Option` in them."""


Part: TypeAlias = str | _Keyword | Wording


def named(argument: str) -> Given:
    """Name an argument in a sentence: ``max_iter``, or ``--max-iter``."""
    return Given(argument, text=argument)


def all_named(*arguments: str) -> Message:
    """Name several: ``raters, subjects and width``."""
    *firsts, last = map(named, arguments)
    with_commas: list[Part] = [part for one in firsts for part in (", ", one)]
    return Message(*with_commas[1:], " and ", last)


def refusal(*parts: Part) -> ValueError:
    return ValueError(Message(*parts))


def advised(part: Part, *, in_command: bool = False) -> Iterator[Option]:
    """Find the options that a message advises."""
    if isinstance(part, Option):
        yield part
    elif isinstance(part, Wording):
        yield from advised(part.command if in_command else part.python, in_command=in_command)
    elif isinstance(part, Message):
        for inner in part.parts:
            yield from advised(inner, in_command=in_command)


def for_command(part: Part, flags: Flags) -> str:
    """Word a message for the command that has `flags`."""
    if isinstance(part, Wording):
        return for_command(part.command, flags)
    if isinstance(part, _Keyword):
        flag, word = part.as_flag()
        if flag not in flags:
            return str(part)
        return flag if word is None else f"{flag} {shlex.quote(word)}"
    if isinstance(part, Advice) and not all(
        option.is_among(flags) for option in advised(Message(*_required(part)), in_command=True)
    ):
        return ""
    if isinstance(part, Message):
        return "".join(for_command(inner, flags) for inner in part.parts)
    return part


def _required(advice: Advice) -> list[Part]:
    return [part for part in advice.parts if not isinstance(part, Advice)]


def message_of(error: BaseException) -> str:
    """Return the message of an error or a warning, with its parts if it has any."""
    has_parts = len(error.args) == 1 and isinstance(error.args[0], Message)
    return error.args[0] if has_parts else str(error)


_SUBJECT = ContextVar("subject", default="")


@contextmanager
def concerning(file: str) -> Iterator[None]:
    """Start each note and refusal with the name of a file."""
    token = _SUBJECT.set(f"{file}: ")
    try:
        yield
    except (ValueError, TypeError) as error:
        raise refusal(f"{file}: ", message_of(error)) from error
    finally:
        _SUBJECT.reset(token)


def note(message: str, kind: str = "") -> None:
    """Tell the user something, on one line of stderr."""
    message = f"{kind}{_SUBJECT.get()}{message}"
    if sys.stderr is not None:  # Without it, print would write among the results.
        with suppress(OSError, ValueError):  # A broken or closed stream must not cost the result.
            print(f"rankicc: {printable(' '.join(message.splitlines()))}", file=sys.stderr)


def warn(message: str) -> None:
    """Tell the user of something that may make the result other than they meant."""
    note(message, "warning: ")


def counted(count: int, noun: str) -> str:
    """Write ``1 row`` or ``1,200 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: object) -> str:
    """Quote a name or a cell for a message, cut short if it is long."""
    text = str(text)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def as_argument(text: str) -> str:
    """Quote text in full, as it would be typed after a flag."""
    return shlex.quote(text) if "'" in text else f"'{text}'"


def listing(items: Sequence[object], limit: int = 6) -> str:
    """Quote the first few items and count the others."""
    shown = ", ".join(quoted(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def printable(name: str) -> str:
    """Spell out control codes, which a terminal would obey."""
    if name.isprintable():
        return name
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in name)
