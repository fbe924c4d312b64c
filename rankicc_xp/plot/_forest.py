"""Estimates and their intervals, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rankicc_xp._inputs.options import read_real, read_threshold
from rankicc_xp._typing import Array
from rankicc_xp.plot import _axes
from rankicc_xp.plot._estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 400  # for each curve; more would only merge into a solid area
_MOST_CURVES = 6
_FIGURES_WIDTH = 1.6  # inches


class _Rows(NamedTuple):
    """One entry for each result, outcome and level."""

    group: Array
    outcome: Array
    level: Array
    estimate: Array
    low: Array
    high: Array


def forest(
    result: Any,
    *,
    threshold: float | None = None,
    effect: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Show the estimate and interval of every row of a result, and a line at no association.

    Up to 40 rows are named and keep their order. More are sorted by estimate, into a curve for
    each level and, if they are few, each result. At most 400 on a curve show their interval.

    Parameters
    ----------
    result : result or mapping
        Any of this package's results, or several by name, as for subgroups. That of `compare`
        shows its differences, and its ``groups`` the ICCs.
    threshold : float, optional
        Where to draw a dashed line. A test brings its own ``threshold`` or ``null_value``.
    effect : {"probabilistic_index", "odds_ratio"}, optional
        For `rank_sum_test`. By default the index or, with covariates, the adjusted odds ratio.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> from matplotlib.figure import Figure
    >>> result = rx.rank_icc("strength", "batch", "cask", data=rx.datasets.pastes())
    >>> ax = rx.plot.forest(result, ax=Figure().subplots())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['batch', 'cask']
    """
    _axes.check_axes(ax)
    given = result if isinstance(result, Mapping) else {"": result}
    results = {name: Estimates.of(one, effect) for name, one in given.items()}
    rows, (first, *others) = _gather(results), results.values()
    if any(other.neutral != first.neutral for other in others):
        raise ValueError("These results are on different scales. Give each kind its own plot.")
    thresholds = sorted({one.tested for one in results.values() if one.tested is not None})
    if threshold is not None:
        thresholds = [
            read_threshold(threshold) if first.is_icc else read_real("threshold", threshold)
        ]
    if len(rows.estimate) <= _axes.MOST_NAMED:
        ax = _axes.prepare(ax, height=1.3 + 0.26 * max(3, len(rows.estimate)))
        _draw_named(ax, rows, first)
    else:
        ax = _axes.prepare(ax)
        _draw_sorted(ax, rows, first)
    if first.is_ratio:
        _as_ratios(ax)
    ax.axvline(first.neutral, color=_axes.GUIDE, linewidth=0.8, zorder=1)
    for value in thresholds:
        ax.axvline(value, color="0.2", linestyle="--", linewidth=1, zorder=2)
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)
    dashed = f"; dashed: threshold of {' and '.join(f'{value:g}' for value in thresholds)}"
    ax.set_xlabel(_caption(list(results.values())) + dashed * bool(thresholds), **_axes.PLAIN)
    return ax


def _gather(results: Mapping[Any, Estimates]) -> _Rows:
    if not results:
        raise ValueError("result is an empty mapping. Give at least one result.")
    parts = []
    for group, result in results.items():
        table = result._columns()
        undefined = np.full(len(table["estimate"]), np.nan)
        names = [str(group)] * len(undefined), table["outcome"], table["level"]
        limits = (table.get("ci_low", undefined), table.get("ci_high", undefined))
        parts.append((*(np.array(n, dtype=object) for n in names), table["estimate"], *limits))
    return _Rows(*map(np.concatenate, zip(*parts, strict=True)))


def _bars(rows: _Rows, kind: Estimates) -> tuple[Array, Array]:
    """Cut the limits that have no bound. Their figures are still written in full."""
    if not kind.is_ratio:  # The reliability of a mean can fall without bound.
        least = np.nanmin([-1.0, *rows.estimate[np.isfinite(rows.estimate)]])
        return np.maximum(rows.low, least), rows.high
    shown = np.concatenate([rows.estimate, rows.low, rows.high, [kind.neutral]])
    shown = shown[np.isfinite(shown) & (shown > 0)]
    return np.maximum(rows.low, shown.min() / 2), np.minimum(rows.high, shown.max() * 2)


def _as_ratios(ax: Axes) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high < 1000 * low:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def _colours(keys: Array) -> dict[str, str]:
    return {key: f"C{index}" for index, key in enumerate(dict.fromkeys(keys))}


def _draw_named(ax: Axes, rows: _Rows, kind: Estimates) -> None:
    places, colour_of = np.arange(len(rows.estimate)), _colours(rows.level)
    colours = [colour_of[level] for level in rows.level]
    ax.hlines(places, *_bars(rows, kind), colors=colours, linewidth=1.8)
    ax.scatter(rows.estimate, places, 30, colours, zorder=3)

    # What all rows share goes in the title, and what tells them apart beside each.
    parts = (rows.group, rows.outcome, rows.level)
    varies = [len(set(names)) > 1 for names in parts]
    varies[1] = varies[1] or not any(varies)
    pieces, shared = [], []
    for names, differs, prefix in zip(parts, varies, ("", "", kind.prefix), strict=True):
        if differs:
            pieces.append(_axes.short_apart(names, 44 // sum(varies)))
        elif names[0]:
            shared.append(prefix + _axes.short(names[0], 18))
    labels = (", ".join(filter(None, row)) for row in zip(*pieces, strict=True))
    ax.set_yticks(places, list(labels), fontsize="small", **_axes.PLAIN)
    ax.set_ylim(len(places) - 0.4, -0.6)
    _axes.add_title(ax, " ".join(shared), over_legend=False)

    margin = ax.get_yaxis_transform()
    for place, figures in enumerate(map(_in_figures, rows.estimate, rows.low, rows.high)):
        ax.text(1.02, place, figures, transform=margin, va="center", size="small")
    _make_room(ax)


def _make_room(ax: Axes) -> None:
    """Narrow the axes for the figures beside them, as a colour bar does, if no layout will."""
    if (figure := ax.get_figure(root=True)) is None or figure.get_layout_engine() is not None:
        return
    share = min(_FIGURES_WIDTH * figure.dpi / ax.bbox.width, 0.5)
    ax.set_position(ax.get_position().shrunk(1 - share, 1))
    ax.set_in_layout(True)  # for a later tight_layout, which set_position has switched off


def _in_figures(estimate: float, low: float, high: float) -> str:
    if np.isnan(estimate):
        return "undefined"
    return f"{estimate:z.3f}" + ("" if np.isnan(low) else f" ({low:z.3f} to {high:z.3f})")


def _curves(rows: _Rows) -> Array:
    """Name the curve of each row: its level, after its group if there are only a few."""
    pairs = set(zip(rows.group, rows.level, strict=True))
    apart = len(set(rows.group)) > 1 and len(pairs) <= _MOST_CURVES
    return rows.group + ", " + rows.level if apart else rows.level


def _draw_sorted(ax: Axes, rows: _Rows, kind: Estimates) -> None:
    curves, bars, entries = _curves(rows), _bars(rows, kind), []
    colours = _colours(curves)
    names = _axes.short_apart(list(colours), 22)
    for name, (curve, colour) in zip(names, colours.items(), strict=True):
        own = np.flatnonzero(curves == curve)
        n_defined = int(np.sum(~np.isnan(rows.estimate[own])))
        order = own[np.argsort(rows.estimate[own], kind="stable")][:n_defined]
        heights = 100 * (np.arange(n_defined) + 0.5) / max(n_defined, 1)
        barred = np.linspace(0, n_defined - 1, min(n_defined, _MOST_BARS)).round().astype(int)
        low, high = (limits[order[barred]] for limits in bars)
        ax.hlines(heights[barred], low, high, color=colour, linewidth=0.7, alpha=0.4)
        (dots,) = ax.plot(
            rows.estimate[order], heights, "o", color=colour, markersize=2.5, rasterized=True
        )
        undefined = f", {len(own) - n_defined:,} undefined" * (n_defined < len(own))
        entries.append((f"{name} ({n_defined:,} estimates{undefined})", dots))
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}
    _axes.add_legend(ax, entries, **above, ncols=2, markerscale=2)
    ax.set_ylabel("percentile among the estimates")


def _caption(results: list[Estimates]) -> str:
    statistics = {result._about.statistic for result in results}
    several = "ICC" if all(result.is_icc for result in results) else "Estimate"
    statistic = statistics.pop() if len(statistics) == 1 else several
    levels = {r._about.confidence_level for r in results if r.confidence_interval is not None}
    if not levels:
        return statistic
    shares = " or ".join(f"{100 * level:g}%" for level in sorted(filter(None, levels)))
    endings = {result.ending for result in results if result.ending}
    return f"{statistic} with {shares} interval{endings.pop() if len(endings) == 1 else ''}"
