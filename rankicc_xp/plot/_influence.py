"""How much each cluster moves the estimate."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.function import Function
from rankicc_xp.plot import _axes
from rankicc_xp.plot._observations import NAN_POLICIES, for_plot, observe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^v"  # one for each cluster that is named in the legend
_MOST_STEMS = 200


def influence(
    x: Any,
    *clusters: Any,
    data: Any = None,
    level: int | str = 0,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    strata: Any = None,
    covariates: Any = None,
    nan_policy: str = "raise",
    backend: str | None = None,
    device: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Show each outermost cluster's influence on the rank ICC, from the lowest to the highest.

    The influence is the gradient behind the standard error. Leaving a cluster out lowers the
    estimate by about that much. With more than 40 clusters, the five largest are named.

    Parameters
    ----------
    x : array_like or str
        One outcome, as for `rank_icc`.
    *clusters : array_like or str
        The groupings, outermost first.
    data, weights, frequency, sampling_weights, sampling_strata, strata, covariates : optional
        As for `rank_icc`.
    level : int or str
        The grouping whose ICC is examined, by position or name; by default the outermost.
    nan_policy : {"raise", "omit"}
        What to do about missing outcomes and labels.
    backend, device : optional
        Checked as `rank_icc` checks them. A plot needs every row on the host, so it works there.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> from matplotlib.figure import Figure
    >>> ax = Figure().subplots()
    >>> ax = rx.plot.influence("strength", "batch", "cask", data=rx.datasets.pastes(), ax=ax)
    >>> ax.get_xlabel()
    'batch, in order of influence'
    """
    _axes.check_axes(ax)
    given = Arguments(
        x=x,
        clusters=clusters,
        data=data,
        weights=weights,
        frequency=frequency,
        sampling_weights=sampling_weights,
        sampling_strata=sampling_strata,
        strata=strata,
        covariates=covariates,
        nan_policy=nan_policy,
    )
    observed = observe(INFLUENCE, given, for_plot(backend, device), influence=True)
    level = _axes.choose("level", level, observed.level_names)
    fit = observed.fit
    assert fit.influence is not None
    assert fit.share is not None
    in_use = (fit.share[level, :, 0] > 0) & ~np.isnan(fit.estimate[level, 0])
    gradient = np.where(in_use, fit.influence[level, :, 0], np.nan)
    order = np.argsort(gradient, kind="stable")[: np.count_nonzero(~np.isnan(gradient))]
    heights, places = gradient[order], np.arange(1, len(order) + 1)

    ax = _axes.prepare(ax)
    _axes.add_title(ax, observed.title(level), over_legend=False)
    ax.set_ylabel("influence on the estimate")
    if not len(order):
        ax.set(xticks=[], yticks=[])
        return ax

    ax.axhline(0, color=_axes.GUIDE, linewidth=0.8)
    few = len(order) <= _MOST_STEMS
    if few:
        ax.vlines(places, 0, heights, color=_axes.DATA, linewidth=1, alpha=0.5)
    size = 6 if len(order) <= _axes.MOST_NAMED else 3
    ax.plot(places, heights, "o", color=_axes.DATA, markersize=size, rasterized=not few)
    names_of = partial(observed.names, 0)
    _axes.label_clusters(ax, order, names_of, observed.level_names[0], "influence")

    if len(order) > _axes.MOST_NAMED:
        largest = np.argsort(-np.abs(heights), kind="stable")[: len(_MARKERS)]
        names = _axes.short_apart(names_of(order[largest]), 28)
        entries = []
        for at, name, marker in zip(largest, names, _MARKERS, strict=True):
            (ring,) = ax.plot(
                places[at], heights[at], marker, color=_axes.ACCENT, fillstyle="none", markersize=8
            )
            entries.append((f"{name} ({heights[at]:+.2g})", ring))
        # A rising curve leaves these two corners empty; take the one with more room.
        corner = "upper left" if heights[-1] >= -heights[0] else "lower right"
        _axes.add_legend(ax, entries, loc=corner, title="most influential", title_fontsize="small")
    return ax


INFLUENCE = Function.of(influence, name="plot.influence", ci=(), nan_policy=NAN_POLICIES)
