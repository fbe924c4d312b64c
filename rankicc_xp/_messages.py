"""Lines for the user on stderr, and the wording that they share."""

import shlex
import sys
from collections.abc import Sequence

UNORDERED_LABELS = (
    "If the labels have no order, ranks do not apply: use Cohen's or Fleiss' kappa, which this "
    "package does not compute."
)


def note(message: str) -> None:
    """Tell the user something, on one line of stderr."""
    if sys.stderr is not None:  # Without it, print would write among the results.
        print(f"rankicc: {printable(' '.join(message.splitlines()))}", file=sys.stderr)


def warn(message: str) -> None:
    """Tell the user of something that may make the result other than they meant."""
    note(f"warning: {message}")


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
