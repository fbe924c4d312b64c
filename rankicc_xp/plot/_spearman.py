"""Two variables on the rank scale, between clusters and within them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from rankicc_xp._backends import HOST
from rankicc_xp._inference.hypothesis import Hypothesis
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.spearman import read_spearman
from rankicc_xp._inputs.two_variables import of_two_variables
from rankicc_xp._results.spearman import Correlation
from rankicc_xp._results.spearman.building import build_spearman
from rankicc_xp._statistics.association import row_weights
from rankicc_xp._statistics.spearman import Model, Spearman, both_forms, fit_spearman
from rankicc_xp._statistics.spearman.forms import row_scores
from rankicc_xp._typing import Array
from rankicc_xp.plot import _axes
from rankicc_xp.plot._observations import NAN_POLICIES, for_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS, _DENSITY_CELLS = 3000, 50


def spearman(
    x: Any,
    y: Any,
    cluster: Any = None,
    *,
    data: Any = None,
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
    """Show the percentile ranks of two variables: the clusters' means, and the rows around them.

    The left panel has a dot for each cluster. The right one has a dot for each row, less its
    cluster's mean. Areas are in proportion to the weights, and where there would be too many dots,
    shading takes their place. Clusters of one are left out.

    The means of small clusters also hold the noise of their rows. The between correlation allows
    for that, so it need not be the correlation of the dots.

    Parameters
    ----------
    x, y : array_like or str
        One variable each.
    cluster, data, weights, frequency, sampling_weights, sampling_strata, strata, covariates
        As for `rankicc_xp.spearman`. With the last two, the percentiles are adjusted ones.
    nan_policy : {"raise", "omit"}
    backend, device : optional
        Checked as `rank_icc` checks them. A plot needs every row on the host, so it works there.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The two panels are its ``child_axes``.
    """
    _axes.check_axes(ax)
    given = Arguments(
        x=x,
        clusters=(cluster,),
        data=data,
        weights=weights,
        frequency=frequency,
        sampling_weights=sampling_weights,
        sampling_strata=sampling_strata,
        strata=strata,
        covariates=covariates,
        nan_policy=nan_policy,
        y=y,
    )
    request, pairing = read_spearman(SPEARMAN, given, for_plot(backend, device), "jackknife", 0.95)
    if (n_pairs := math.prod(pairing.shape)) > 1:
        raise ValueError(f"x and y make {n_pairs:,} pairs, but this plot shows one. Pick one.")
    sample, statistic = request.sample, Spearman(request.weighting)
    model = statistic.prepare(HOST, sample)
    if not np.any(model.level.weights * model.x.data.masses):
        raise ValueError("No cluster has two complete observations, so there is nothing to plot.")
    fit = fit_spearman(HOST, statistic, sample, request.interval, request.schedule)
    result = build_spearman(request, pairing._replace(shape=()), fit, Hypothesis())
    (ranks, per_cluster), clusters = _percentiles(model), sample.nesting.units
    counts, weight = row_weights(HOST, sample)
    masses = (counts * weight)[0] * per_cluster[clusters.ids]
    totals = HOST.segment_sum(masses, clusters)
    means = HOST.segment_sum(ranks * masses, clusters) / np.where(totals > 0, totals, 1)

    columns = request.columns
    assert columns.paired is not None
    names = (columns.outcome_names or ("x",))[0], (columns.paired.names or ("y",))[0]
    first, second = map(_axes.short, names)
    ax = _axes.prepare(ax)
    ax.set_axis_off()
    by = _axes.short(columns.names["clusters"][0] or "cluster")
    if adjusting := (*columns.titles("strata"), *columns.titles("covariates")):
        by += f", adjusted for {_axes.short(', '.join(adjusting))}"
    total = _figures(result.total)
    ax.set_title(
        f"{first} and {second} by {by}\ntotal: {total}",
        loc="left",
        fontsize="medium",
        **_axes.PLAIN,
    )
    between, within = (ax.inset_axes((left, 0.1, 0.4, 0.82)) for left in (0.07, 0.6))
    _draw(between, means, totals, 50, 52, _axes.ACCENT)
    deviations = ranks - means[:, clusters.ids]
    reach = 1.05 * max(np.abs(deviations[:, masses > 0]).max(), 1)
    _draw(within, deviations, masses, 0, reach, _axes.DATA)
    for panel, level, meaning in [
        (between, "between", "mean percentile of {}"),
        (within, "within", "{}: percentile less cluster mean"),
    ]:
        panel.set_title(
            f"{level}: {_figures(getattr(result, level))}", loc="left", fontsize="medium"
        )
        panel.set_xlabel(meaning.format(first), **_axes.PLAIN)
        panel.set_ylabel(meaning.format(second), **_axes.PLAIN)
    return ax


SPEARMAN = of_two_variables(
    spearman, name="plot.spearman", nan_policy=NAN_POLICIES, models_strata=False
)


def _percentiles(model: Model) -> tuple[Array, Array]:
    """Return the rows' ``(2, N)`` percentiles, and an observation's weight in each cluster."""
    forms = both_forms(HOST, model, np.ones(model.varies.shape))[1]
    return 100 * row_scores(HOST, model.x, model.y, forms)[:, 0] + 50, forms.weights[0]


def _figures(correlation: Correlation) -> str:
    assert correlation.confidence_interval is not None
    if np.isnan(correlation.estimate):
        return "undefined"
    low, high = correlation.confidence_interval
    return f"{correlation.estimate:z.2f}" + f" ({low:z.2f} to {high:z.2f})" * (not np.isnan(low))


def _draw(ax: Axes, points: Array, masses: Array, centre: float, reach: float, colour: str) -> None:
    from matplotlib.colors import LinearSegmentedColormap, PowerNorm

    limits = centre - reach, centre + reach
    points, masses = points[:, masses > 0].round(9), masses[masses > 0]
    distinct, which = np.unique(points[0] + 1j * points[1], return_inverse=True)
    if len(distinct) <= _MOST_DOTS:
        masses = np.bincount(which, masses)
        usual = np.clip(5000 / len(distinct), 5, 45)  # square points
        areas = masses * min(usual / masses.mean(), 400 / masses.max())
        style: dict[str, Any] = {"color": colour, "alpha": 0.6, "linewidths": 0}
        ax.scatter(distinct.real, distinct.imag, np.maximum(areas, 1.5), **style)
    else:
        shares, *edges = np.histogram2d(
            points[0], points[1], _DENSITY_CELLS, [limits] * 2, weights=masses
        )
        colours = LinearSegmentedColormap.from_list("density", ["white", colour])
        ax.pcolormesh(*edges, shares.T, cmap=colours, norm=PowerNorm(0.7), rasterized=True)
    for line in (ax.axhline, ax.axvline):
        line(centre, color=_axes.GUIDE, linewidth=0.6, linestyle=":")
    ax.set(xlim=limits, ylim=limits)
    ax.spines[["top", "right"]].set_visible(False)
