"""What the plots share: their axes, their colours, and names drawn as plain text."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from rankicc_xp._inputs.options import scalar
from rankicc_xp._messages import printable
from rankicc_xp._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For any text that holds a name from the data, in which $ and _ are only characters.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_NAMED = 40  # More names than this do not fit along one axis.
DATA, ACCENT, GUIDE = "C0", "C1", "0.45"
_SIZE = (7.0, 4.2)  # inches


def check_axes(ax: Any) -> None:
    """Fail before any work is done, and before a figure is opened."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib. Install it with: pip install 'rankicc-xp[plot]'"
        ) from error
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, or None; got {type(ax).__name__}.")


def prepare(ax: Axes | None, height: float = _SIZE[1]) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(_SIZE[0], height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def short(name: object, length: int = 22) -> str:
    """Cut a long name in the middle, as identifiers tend to differ at their ends."""
    text = printable(str(name))
    if len(text) <= length:
        return text
    return f"{text[: length // 2]}\N{HORIZONTAL ELLIPSIS}{text[-((length - 1) // 2) :]}"


def short_apart(names: Sequence[str], length: int) -> list[str]:
    """Cut long names. If that would make two alike, cut the start that they share instead."""
    shown = [short(name, length) for name in names]
    for position, name in enumerate(names):
        alike = {other for other in names if short(other, length) == short(name, length)}
        if len(alike) > 1:
            shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*alike, strict=False))
            start = max(0, len(list(shared)) - length // 4)
            shown[position] = short(f"\N{HORIZONTAL ELLIPSIS}{name[start:]}", length)
    return shown


def add_legend(ax: Axes, entries: Sequence[tuple[str, Any]], **placement: Any) -> None:
    """Add labels and their artists, by default in one row above the data, hiding nothing."""
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": len(entries), "frameon": False}
    legend = ax.legend(
        [artist for _, artist in entries],
        ["" for _ in entries],  # The legend would measure the real labels as mathematics.
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
        **(placement or above),
    )
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **PLAIN)


def add_title(ax: Axes, title: str, *, over_legend: bool = True) -> None:
    ax.set_title(title, loc="left", pad=22 if over_legend else None, fontsize="medium", **PLAIN)


def label_clusters(
    ax: Axes, order: Array, names_of: Callable[[Array], list[str]], level: str, key: str
) -> None:
    """Label an x axis with the clusters `order` at 1, 2, ...: by name if they are few."""
    from matplotlib.ticker import StrMethodFormatter

    numbered = len(order) > MOST_NAMED
    ax.set_xlabel(f"{short(level)}, {'numbered ' * numbered}in order of {key}", **PLAIN)
    margin = max(0.7, 0.025 * len(order))
    ax.set_xlim(1 - margin, len(order) + margin)
    if numbered:
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        return
    names = short_apart(names_of(order), 18)
    upright = len(names) * (max(map(len, names)) + 1) > 80
    ax.set_xticks(range(1, len(names) + 1), names, rotation=90 * upright, fontsize="small", **PLAIN)


def choose(argument: str, wanted: Any, names: Sequence[str]) -> int:
    """Find an outcome or a level by its name or its position."""
    wanted = scalar(argument, wanted)
    if isinstance(wanted, str) and names.count(wanted) == 1:
        return names.index(wanted)
    is_position = isinstance(wanted, numbers.Integral) and not isinstance(wanted, bool)
    if is_position and -len(names) <= wanted < len(names):
        return int(wanted) % len(names)
    listed = ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)
    raise ValueError(
        f"{argument}={wanted!r} does not pick one {argument}. Give a position from 0 to "
        f"{len(names) - 1}, or one of the names {listed}."
    )
