"""The data on the rank scale, cluster by cluster."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Segments
from rankicc_xp._core.arithmetic import times
from rankicc_xp._core.codes import codes_within
from rankicc_xp._core.scores import Ridits
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.function import Function
from rankicc_xp._typing import Array
from rankicc_xp.plot import _axes
from rankicc_xp.plot._observations import NAN_POLICIES, Observations, for_plot, observe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTTED_CLUSTERS = 150
_MOST_DOTS = 3000
_DENSITY_COLUMNS = (16, 80)  # the fewest and the most
_DENSITY_ROWS = 40
_MOST_GRADES = 12
_LINE_HEIGHT = 4.0  # of a label, in percentiles


class _Cells(NamedTuple):
    """One entry for each cluster and distinct value in it, by place and then by value."""

    places: Array  # from 0, in order of mean rank
    values: Array  # an index into `bounds`
    counts: Array


class _Ranked(NamedTuple):
    cells: _Cells
    bounds: Array  # value v spans the percentiles bounds[v] to bounds[v + 1]
    order: Array  # the cluster at each place
    means: Array  # the mean percentile at each place
    spreads: Array  # the standard deviation that each mean would have at an ICC of 0

    @property
    def percentiles(self) -> Array:
        return (self.bounds[:-1] + self.bounds[1:]) / 2


def ranks(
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
    """Show every observation's percentile rank, with the clusters in order of their mean rank.

    The higher the rank ICC, the closer the observations lie to their cluster's mean. Sorting makes
    the means rise even at an ICC of 0, so a dashed line shows how much chance alone would give.
    Dots grow with the number of ties. Where there would be too many, shading takes their place.
    An outcome with up to 12 values has them named on the right.

    Parameters
    ----------
    x : array_like or str
        One outcome, as for `rank_icc`.
    *clusters : array_like or str
        The groupings, outermost first.
    data, frequency, sampling_weights, sampling_strata : optional
        As for `rank_icc`.
    strata, covariates : optional
        As for `rank_icc`. The plot then ranks the adjusted scores.
    level : int or str
        The grouping whose units are drawn, by position or name; by default the outermost.
    weights : str or array_like
        As for `rank_icc`. They affect only the estimate in the title.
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
    >>> ax = rx.plot.ranks("seizures", "patient", data=rx.datasets.epilepsy(), ax=ax)
    >>> ax.get_title("left")
    'Rank ICC of seizures by patient: 0.658'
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
    observed = observe(RANKS, given, for_plot(backend, device))
    level = _axes.choose("level", level, observed.level_names)
    ranked = _rank(observed, level)
    n_clusters = len(ranked.order)
    places = np.arange(1, n_clusters + 1)

    ax = _axes.prepare(ax)
    dotted = n_clusters <= _MOST_DOTTED_CLUSTERS and len(ranked.cells.counts) <= _MOST_DOTS
    entry = _draw_dots(ax, ranked) if dotted else _draw_density(ax, ranked)
    marker = "D" if n_clusters <= _axes.MOST_NAMED else ""
    (means,) = ax.plot(
        places, ranked.means, color=_axes.ACCENT, marker=marker, markersize=4, linewidth=1.6
    )
    (chance,) = ax.plot(places, _chance_means(ranked), color="0.15", linestyle="--", linewidth=1)

    _axes.add_title(ax, observed.title(level))
    _axes.add_legend(ax, [entry, ("cluster mean", means), ("mean by chance alone", chance)])
    names_of = partial(observed.names, level)
    _axes.label_clusters(ax, ranked.order, names_of, observed.level_names[level], "mean rank")
    ax.set_ylim(-3, 103)
    plain = observed.sample.strata is None and observed.residuals is None
    ax.set_ylabel("percentile rank" if plain else "adjusted percentile rank")
    if plain and len(ranked.percentiles) <= _MOST_GRADES:
        _name_grades(ax, observed, ranked)
    return ax


RANKS = Function.of(ranks, name="plot.ranks", ci=(), nan_policy=NAN_POLICIES)


def _name_grades(ax: Axes, observed: Observations, ranked: _Ranked) -> None:
    """Write each value beside its percentile. Rare ones that would overlap share a label."""
    rows = np.flatnonzero(observed.used)
    rows = rows[np.unique(observed.sample.outcomes[0][rows], return_index=True)[1]]
    names = _axes.short_apart([observed.spell_value(int(row)) for row in rows], 16)
    starts = np.flatnonzero(np.diff(ranked.percentiles, prepend=-np.inf) >= _LINE_HEIGHT)
    runs = list(map(slice, starts, [*starts[1:], None]))
    labels = [" to ".join(dict.fromkeys([names[run][0], names[run][-1]])) for run in runs]
    axis = ax.secondary_yaxis("right")
    places = [ranked.percentiles[run].mean() for run in runs]
    axis.set_yticks(places, labels, fontsize="small", **_axes.PLAIN)
    axis.spines["right"].set_visible(False)


def _scores(observed: Observations, level: int) -> Array:
    """Return numbers in the order of the rows' scores."""
    sample = observed.sample
    if observed.residuals is not None:
        return observed.residuals[level]
    if sample.strata is None:
        return sample.outcomes[0]
    cells = codes_within(HOST, sample.outcomes[0], sample.strata)
    masses = times(1.0 * observed.used, times(sample.frequency, sample.sampling_weight))
    strata = Segments(HOST.scatter(sample.strata.ids, cells), sample.strata.size)
    scores = Ridits(strata).at(HOST, HOST.segment_sum(masses, cells)).scores
    return HOST.take(scores.round(12), cells)  # Equal ranks in different strata are ties.


def _rank(observed: Observations, level: int) -> _Ranked:
    sample, scores = observed.sample, _scores(observed, level)
    used = observed.used & ~np.isnan(scores)
    if not used.any():
        raise ValueError(
            "The covariates leave no residual at this level, so there is nothing to plot."
        )
    counts = np.ones(used.sum()) if sample.frequency is None else sample.frequency[used]
    sampling = 1.0 if sample.sampling_weight is None else sample.sampling_weight[used]
    masses, (distinct, values) = counts * sampling, np.unique(scores[used], return_inverse=True)
    bounds = 100 * np.concatenate([[0], np.cumsum(np.bincount(values, masses))]) / masses.sum()

    present, clusters = np.unique(observed.units[level][used], return_inverse=True)
    percentiles = (bounds[values] + bounds[values + 1]) / 2
    totals = np.bincount(clusters, masses)
    means = np.bincount(clusters, masses * percentiles) / totals
    children = observed.units[level + 1][used] if level + 1 < len(observed.units) else None
    spreads = _chance_spreads(percentiles - 50, counts, clusters, children)
    # Kish's design effect of unequal weights.
    spreads *= np.sqrt(np.bincount(clusters, counts) * np.bincount(clusters, masses * sampling))
    spreads /= totals
    order = np.argsort(means, kind="stable")
    keys, cell = np.unique(
        np.argsort(order)[clusters] * len(distinct) + values, return_inverse=True
    )
    cells = _Cells(keys // len(distinct), keys % len(distinct), np.bincount(cell, counts))
    return _Ranked(cells, bounds, present[order], means[order], spreads)


def _chance_spreads(
    centred: Array, counts: Array, clusters: Array, children: Array | None
) -> Array:
    """Approximate the standard deviation of each cluster's mean, had it been filled at random.

    If it has `children`, those are drawn whole, so that their clustering does not count as its own.
    """
    sizes, squares = np.bincount(clusters, counts), np.sum(counts * centred**2)
    total = n_children = sizes.sum()
    variances = sizes * squares / total
    if children is not None:
        child_sizes = np.bincount(children, counts)
        n_children = np.count_nonzero(child_sizes)
        pairs = np.bincount(clusters, counts * (child_sizes[children] - 1))
        products = np.sum(np.bincount(children, counts * centred) ** 2) - squares
        variances += pairs * products / max(pairs.sum(), 1)
    unsampled = (1 - sizes / total) * n_children / max(n_children - 1, 1)
    return np.sqrt(np.maximum(variances * unsampled, 1e-12)) / sizes


def _draw_dots(ax: Axes, ranked: _Ranked) -> tuple[str, Any]:
    from matplotlib.lines import Line2D

    cells, n_clusters = ranked.cells, len(ranked.order)
    heights = ranked.percentiles[cells.values]
    first = np.searchsorted(cells.places, np.arange(n_clusters))
    lowest, highest = heights[first], np.maximum.reduceat(heights, first)
    ax.vlines(np.arange(1, n_clusters + 1), lowest, highest, color="0.8", linewidth=0.8, zorder=0)

    # Areas are in square points, and in proportion to the ties. The largest fits its column.
    one = np.clip(4000 / len(heights), 5, 30)
    largest = np.clip((520 / n_clusters) ** 2, 20, 400)
    areas = cells.counts * min(one, largest / cells.counts.max())
    style: dict[str, Any] = {"color": _axes.DATA, "alpha": 0.65}
    ax.scatter(cells.places + 1, heights, np.maximum(areas, 1.5), linewidths=0, **style)
    label = "observation" if cells.counts.max() == 1 else "observations (area: ties)"
    return label, Line2D([], [], marker="o", linestyle="", markeredgewidth=0, **style)


def _draw_density(ax: Axes, ranked: _Ranked) -> tuple[str, Any]:
    """Shade columns of neighbouring clusters. A tied value fills all the percentiles it spans."""
    from matplotlib.colors import LinearSegmentedColormap, PowerNorm
    from matplotlib.patches import Patch

    cells, n_clusters = ranked.cells, len(ranked.order)
    # With few values, equal clusters sort together, and narrow columns would show as stripes.
    n_columns = np.clip(3 * len(ranked.percentiles), *_DENSITY_COLUMNS)
    columns = np.linspace(0, n_clusters, min(n_clusters, n_columns) + 1).round()
    rows = np.linspace(0, 100, _DENSITY_ROWS + 1)
    starts = np.searchsorted(cells.places, columns)
    shares = np.empty((_DENSITY_ROWS, len(columns) - 1))
    for column, part in enumerate(map(slice, starts[:-1], starts[1:])):
        values, which = np.unique(cells.values[part], return_inverse=True)
        upto = np.concatenate([[0], np.cumsum(np.bincount(which, cells.counts[part]))])
        spans = np.column_stack([ranked.bounds[values], ranked.bounds[values + 1]]).ravel()
        shares[:, column] = np.diff(np.interp(rows, spans, np.repeat(upto, 2)[1:-1] / upto[-1]))

    colours = LinearSegmentedColormap.from_list("density", ["white", _axes.DATA])
    # A few dense corners would otherwise leave all the rest pale.
    norm = PowerNorm(0.8, 0, max(np.quantile(shares, 0.98), 2 / _DENSITY_ROWS))
    ax.pcolormesh(columns + 0.5, rows, shares, cmap=colours, norm=norm, rasterized=True)
    return "observations (darker: more)", Patch(color=_axes.DATA, alpha=0.65)


def _chance_means(ranked: _Ranked) -> Array:
    """Approximate the sorted means by the quantiles of a mixture of normal distributions."""
    from scipy.special import ndtr

    percentiles, n_clusters = ranked.percentiles, len(ranked.order)
    spreads = np.quantile(ranked.spreads, (np.arange(200) + 0.5) / 200, method="inverted_cdf")
    reach = np.geomspace(spreads.min() / 100, 6 * spreads.max(), 300)
    offsets = np.concatenate([-reach[::-1], reach])
    below = ndtr(offsets[:, None] / spreads).mean(axis=1)
    means = 50 + np.interp((np.arange(n_clusters) + 0.5) / n_clusters, below, offsets)
    return np.clip(means, percentiles[0], percentiles[-1])
