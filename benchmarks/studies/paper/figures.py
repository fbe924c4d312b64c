"""The figures of docs/validation-paper.md."""

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.studies.paper.studies import COUNTS, JACKKNIFE_GRIDS
from benchmarks.studies.tables import DOCS, load

TITLES = {"I": "Scenarios I and II", "III": "Scenario III", "pairs": "Pairs"}
LABELS = {"bias": "Bias", "coverage": "Wald coverage", "rmse": "RMSE", "sd": "Empirical SE"}
MARKERS = "os^vDPX"


def draw_all() -> None:
    (DOCS / "figures").mkdir(exist_ok=True)
    for draw in (parameters, cluster_count, cluster_size, weights, three_levels, jackknife):
        path = DOCS / "figures" / f"validation-{draw.__name__.replace('_', '-')}.png"
        draw().savefig(path, dpi=100)
        # A palette makes line art a third of the size.
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


def parameters() -> Figure:
    table = load("parameters")
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    scales, categories = figure.subplots(1, 2, sharey=True)
    scales.plot(table["rho"], table["I"], label="Rank ICC, scenarios I and II")
    scales.plot(table["rho"], table["Fisher I"], "--", label="Fisher's ICC, scenario I")
    scales.plot(table["rho"], table["Fisher II"], ":", label="Fisher's ICC, scenario II")
    categories.plot(table["rho"], table["I"], label="Continuous")
    for count, style in ((10, "--"), (5, "-."), (3, ":")):
        name = f"{count} categories"
        categories.plot(table["rho"], table[name], style, label=name)
    scales.set_ylabel("Population value")
    for axes in (scales, categories):
        axes.set_xlabel(r"$\rho$")
        axes.legend(frameon=False)
    return figure


def cluster_count() -> Figure:
    table = load("cluster-count", "ordinal").filter(method="wald")
    return _panels(table, "model", "n_clusters", "Clusters of 30", ordered=True)


def cluster_size() -> Figure:
    return _panels(load("cluster-size", "negative"), "model", "sizes", "Sizes of 200 clusters")


def weights() -> Figure:
    title = pl.format("Sizes {}", "sizes") + pl.col("model").replace_strict(
        {"I": "", "unequal variance": ", variance by size"}
    )
    table = load("weights").filter(pl.col("sizes") != "30").with_columns(title=title)
    return _panels(table, "title", "method", "Weights", rows=("rmse", "bias", "sd"))


def three_levels() -> Figure:
    table = (
        load("three-levels")
        .filter(sizes="15 x 2")
        .with_columns(
            pl.format("The {} level", "level").alias("title"),
            pl.format("{}, {}", "rho", "rho_inner").alias("rhos"),
        )
    )
    figure = _panels(table, "title", "rhos", r"Outer and inner $\rho$", x="n_clusters")
    for axes in figure.axes:
        axes.set_xscale("log")
        axes.set_xticks(COUNTS, map(str, COUNTS))
        axes.minorticks_off()
    return figure


def jackknife() -> Figure:
    table = load(*JACKKNIFE_GRIDS)
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, method in zip(panels, ("wald", "jackknife"), strict=True):
        axes.axhspan(0.93, 0.97, color="0.9")
        for place, (count, colour) in enumerate(zip(COUNTS, _shades(len(COUNTS)), strict=True)):
            cells = table.filter(method=method, n_clusters=count)
            beside = cells["rho"] + 0.016 * (place - 2.5)
            axes.scatter(beside, cells["coverage"], 12, [colour], MARKERS[place], label=str(count))
        axes.set(title=method.capitalize(), xlabel=r"$\rho$", xticks=table["rho"].unique())
    panels[0].set_ylabel("Coverage of the 95% interval")
    _legend(figure, panels[0], "Clusters")
    return figure


def _panels(
    table: pl.DataFrame,
    column: str,
    line: str,
    legend: str,
    *,
    rows: tuple[str, ...] = ("bias", "coverage"),
    x: str = "truth",
    ordered: bool = False,
) -> Figure:
    """Plot each measure in a row of panels, with a panel per `column` and a line per `line`."""
    groups = table.partition_by(column, maintain_order=True)
    names = table[line].unique(maintain_order=True).to_list()
    colours = _shades(len(names)) if ordered else colormaps["tab10"](range(len(names)))
    figure = Figure(figsize=(10, 2.5 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), len(groups), sharex="col", sharey="row")
    for group, stack in zip(groups, panels.T, strict=True):
        stack[0].set_title(TITLES.get(group[column][0], group[column][0]))
        stack[-1].set_xlabel("True rank ICC" if x == "truth" else "Outermost clusters")
        for measure, axes in zip(rows, stack, strict=True):
            if measure in ("bias", "coverage"):
                axes.axhline(0.95 if measure == "coverage" else 0, color="0.6", linewidth=0.8)
            for name, colour, marker in zip(names, colours, MARKERS, strict=False):
                cells = group.filter(pl.col(line) == name)
                axes.plot(cells[x], cells[measure], marker=marker, ms=4, c=colour, label=str(name))
    for measure, axes in zip(rows, panels[:, 0], strict=True):
        axes.set_ylabel(LABELS[measure])
    _legend(figure, panels[0, 0], legend)
    return figure


def _shades(count: int) -> np.ndarray:
    return colormaps["viridis"](np.linspace(0, 0.88, count))


def _legend(figure: Figure, source: Axes, title: str) -> None:
    handles, labels = source.get_legend_handles_labels()
    figure.legend(
        handles, labels, title=title, loc="outside lower center", ncols=len(labels), frameon=False
    )
