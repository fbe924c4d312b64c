"""Draw the figure of ``--plot``: the panels of `rankicc_xp.plot` that suit the result."""

from __future__ import annotations

import argparse
import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

import rankicc_xp as rx
from rankicc_xp._cli.subgroups import Analysis, data_options
from rankicc_xp._files.cleaning import Cleaned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = [".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff"]
_WIDTH, _HEIGHT = 7.5, 3.6  # inches
_DOTS_PER_INCH = 200
_MOST_FOREST_LINES = 40


class Row(NamedTuple):
    """Panels side by side. Each draws on the axes that it is given as ``ax=``."""

    panels: Sequence[Callable[..., object]]
    height: float


def check_target(target: str, source: str) -> None:
    """Refuse a figure that could not be saved, or that would replace the data in `source`."""
    path = Path(target).expanduser()
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--plot needs a file name that ends in one of {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise ValueError(f"--plot: there is no folder {path.parent}")
    if path.exists():
        if not path.is_file() or not os.access(path, os.W_OK):
            raise ValueError(f"--plot: {path} is not a file that can be written")
        with suppress(OSError):
            data = os.fstat(0) if source == "-" else Path(source).expanduser().stat()
            if os.path.samestat(data, path.stat()):
                raise ValueError(f"--plot would overwrite the data in {path}; give another name")
    _new_figure(_WIDTH, _HEIGHT)


def save(analyses: Sequence[Analysis], sample: Cleaned, arguments: argparse.Namespace) -> None:
    """Draw a row for each kind of plot and a column for each level, and write the file."""
    save_rows(_rows(analyses, sample, arguments), arguments.plot)


def save_rows(rows: Sequence[Row], target: str) -> None:
    heights = [row.height for row in rows]
    figure = _new_figure(_WIDTH * len(rows[-1].panels), sum(heights))
    # Subfigures keep the long labels of one panel from squeezing the others.
    parts = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)
    with warnings.catch_warnings():
        # The estimate has given these already.
        warnings.simplefilter("ignore", rx.RankICCWarning)
        for row, part in zip(rows, parts.flat, strict=True):
            for place, draw in enumerate(row.panels, 1):
                ax = part.add_subplot(1, len(row.panels), place)
                ax.spines[["top", "right"]].set_visible(False)
                draw(ax=ax)
    _write(figure, Path(target).expanduser())


def _write(figure: Figure, named: Path) -> None:
    """Write beside the target and then rename, so that a failure leaves an old figure whole."""
    target = named.resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".rankicc-", dir=target.parent) as folder:
            draft = Path(folder) / named.name
            figure.savefig(draft, dpi=_DOTS_PER_INCH)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise OSError(f"--plot: {named} was not written: {error.strerror or error}") from None


def _new_figure(width: float, height: float) -> Figure:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("--plot needs an extra: pip install 'rankicc-xp[plot]'") from None
    return Figure(figsize=(width, height), layout="constrained")


def _with_grades(
    frame: pl.DataFrame, sample: Cleaned, arguments: argparse.Namespace
) -> pl.DataFrame:
    """Turn the one outcome's places in ``--order`` back into its categories, for their names."""
    if len(arguments.order) != 1:
        return frame
    (grades,) = arguments.order
    places = pl.col(sample.outcomes).cast(pl.Int32, strict=False)
    named = places.replace_strict(range(len(grades)), grades, return_dtype=pl.Enum(grades))
    return frame.with_columns(named)


def _rows(
    analyses: Sequence[Analysis], sample: Cleaned, arguments: argparse.Namespace
) -> list[Row]:
    """Compare several estimates in a forest plot; show what lies behind those of one outcome."""
    rows = []
    n_levels = len(sample.clusters)
    n_estimates = sum(math.prod(analysis.result.estimate.shape) for analysis in analyses)
    if n_estimates > 1:
        results = {analysis.group or "": analysis.result for analysis in analyses}
        height = 1.3 + 0.26 * min(max(n_estimates, 3), _MOST_FOREST_LINES)
        rows.append(Row([partial(rx.plot.forest, results)], height))
    if n_estimates > n_levels:
        return rows

    (analysis,) = analyses
    columns = [*sample.outcomes, *sample.clusters]
    options = data_options(_with_grades(analysis.frame, sample, arguments), sample, arguments)
    plots = [partial(plot, *columns, **options) for plot in (rx.plot.ranks, rx.plot.influence)]
    if isinstance(analysis.result, rx.BootstrapResult):
        plots.insert(1, partial(rx.plot.bootstrap, analysis.result))
    return rows + [
        Row([partial(plot, level=level) for level in range(n_levels)], _HEIGHT) for plot in plots
    ]
