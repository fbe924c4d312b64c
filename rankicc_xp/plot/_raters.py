"""Each rater's offset from the others, against their correlation with them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rankicc_xp._results import AgreementResult
from rankicc_xp._typing import Array
from rankicc_xp.plot import _axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more raters than can be named, this many are, of those this many standard errors out.
_NAMED_IN_A_CROWD, _FAR_OUT = 8, 3.0
# The axes span at least this, so that raters who are alike look alike.
_LEAST_OFFSET = 15.0
# Where a name may go, in points from its dot, with its alignment.
_SIDES = [(6, 0, "left", "center"), (-6, 0, "right", "center")]
_SIDES += [(0, 6, "center", "bottom"), (0, -6, "center", "top")]


def raters(result: AgreementResult, *, outcome: int | str = 0, ax: Axes | None = None) -> Axes:
    """Show which raters are out of line, from the table ``result.raters``.

    A rater to the left or right rates lower or higher than the others do, which lowers absolute
    agreement. One further down orders the subjects differently, which lowers consistency too. A
    dot's area grows with the rater's number of ratings. Up to 40 raters are named where there is
    room, and in a larger crowd up to eight who stand apart.

    Parameters
    ----------
    result : AgreementResult
        What `agreement` returned, for data that say who gave each rating.
    outcome : int or str
        Which of several outcomes, by position or name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> from matplotlib.figure import Figure
    >>> table = {"ann": [1, 2, 3, 4, 4], "bo": [1, 3, 2, 4, 5], "cy": [3, 4, 5, 5, 4]}
    >>> ax = rx.plot.raters(rx.agreement(table), ax=Figure().subplots())
    >>> sorted(text.get_text() for text in ax.texts)
    ['ann', 'bo', 'cy']
    """
    _axes.check_axes(ax)
    table, title = _table_of(result, outcome)
    offsets, counts = table["offset"], table["n_ratings"]
    undefined = np.isnan(table["correlation"])
    heights = np.where(undefined, 0.0, table["correlation"])
    is_crowd = len(counts) > _axes.MOST_NAMED

    ax = _axes.prepare(ax)
    areas = np.maximum((25 if is_crowd else 45) * counts / counts.max(), 3)
    style: dict[str, Any] = {"alpha": 0.5 if is_crowd else 0.9, "rasterized": len(counts) > 2000}
    ax.scatter(
        offsets[~undefined],
        heights[~undefined],
        areas[~undefined],
        _axes.DATA,
        linewidths=0,
        **style,
    )
    if undefined.any():
        marks = ax.scatter(
            offsets[undefined], heights[undefined], 30, _axes.ACCENT, marker="x", **style
        )
        _axes.add_legend(
            ax, [("no correlation: their ratings, or the others', do not vary", marks)]
        )
    ax.axvline(0, color=_axes.GUIDE, linewidth=0.8, zorder=0)
    reach = 1.25 * max(np.abs(offsets).max(), _LEAST_OFFSET)
    ax.set(xlim=(-reach, reach), ylim=(min(heights.min(), 0) - 0.06, 1.06))
    ax.set_xlabel("offset from the other raters, in percentiles")
    ax.set_ylabel("rank correlation with the other raters")
    _axes.add_title(ax, title, over_legend=bool(undefined.any()))

    # Distances are in standard errors, roughly, so that a rater of three subjects is no outlier.
    distances = np.hypot(offsets / 30, np.maximum(np.median(heights) - heights, 0)) * np.sqrt(
        counts
    )
    named = np.argsort(-distances, kind="stable")
    if is_crowd:
        named = named[distances[named] > _FAR_OUT][:_NAMED_IN_A_CROWD]
    names = _axes.short_apart(table["rater"][named].tolist(), 18)
    _name_dots(ax, names, np.column_stack([offsets, heights])[named])
    return ax


def _table_of(result: Any, outcome: int | str) -> tuple[dict[str, Array], str]:
    """Return the columns of one outcome, and its title."""
    if not isinstance(result, AgreementResult):
        raise TypeError(f"result must be what agreement returned; got {type(result).__name__}.")
    result._refuse_raters_if_traced()
    if result._by_rater is None:
        raise ValueError(
            "This result has no table of raters: its data did not say who gave each rating, or "
            "it was stored by version 0.2."
        )
    names = result._about.outcome_names or ("x",)
    name = names[_axes.choose("outcome", outcome, names)]
    table = dict(result._by_rater)
    if "outcome" not in table:
        return table, f"{len(table['rater']):,} raters"
    own = table["outcome"] == name
    title = f"{own.sum():,} raters of {_axes.short(name)}"
    return {key: column[own] for key, column in table.items()}, title


def _name_dots(ax: Axes, names: list[str], points: Array) -> None:
    """Put each name on the first side of its dot where it covers no other name or named dot."""
    from matplotlib.transforms import Bbox

    figure = ax.get_figure(root=True)
    assert figure is not None
    radius = 3 * figure.dpi / 72
    taken = [Bbox([at - radius, at + radius]) for at in ax.transData.transform(points)]
    for name, point in zip(names, points, strict=True):
        for dx, dy, ha, va in _SIDES:
            text = ax.annotate(
                name,
                tuple(point),
                (dx, dy),
                textcoords="offset points",
                ha=ha,
                va=va,
                size="small",
                **_axes.PLAIN,
            )
            if not (box := text.get_window_extent()).count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
