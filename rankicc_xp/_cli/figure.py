"""Draw the figure of ``--plot``: the panels of `rankicc_xp.plot` that suit the result."""

from __future__ import annotations

import math
import os
import shutil
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import rankicc_xp as rx
from rankicc_xp._messages import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rankicc_xp._files.cleaning import Cleaned

_SUFFIXES = [".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff"]
_WIDTH, _HEIGHT = 7.5, 3.6  # inches
_DOTS_PER_INCH = 200
_MOST_FOREST_LINES, _MOST_ROWS = 40, 12


class Row(NamedTuple):
    """Panels side by side. Each draws on the axes that it is given as ``ax=``."""

    panels: Sequence[Callable[..., object]]
    height: float = _HEIGHT
    title: str = ""


def check_target(target: str, sources: Sequence[str]) -> None:
    """Refuse a figure that could not be saved, or that would replace the data in `sources`."""
    path = Path(target).expanduser()
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--plot needs a file name that ends in one of {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise ValueError(f"--plot: there is no folder {path.parent}")
    if path.exists():
        if not path.is_file() or not os.access(path, os.W_OK):
            raise ValueError(f"--plot: {path} is not a file that can be written")
        if any(_is_same(source, path) for source in sources):
            raise ValueError(f"--plot would overwrite the data in {path}; give another name")
    _new_figure(_WIDTH, _HEIGHT)


def _is_same(source: str, path: Path) -> bool:
    with suppress(OSError):
        data = os.fstat(0) if source == "-" else Path(source).expanduser().stat()
        return os.path.samestat(data, path.stat())
    return False


def save(rows: Sequence[Row], target: str) -> None:
    heights = [row.height for row in rows]
    figure = _new_figure(_WIDTH * max(len(row.panels) for row in rows), sum(heights))
    # Subfigures keep the long labels of one panel from squeezing the others.
    parts = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)
    with warnings.catch_warnings():
        # The estimate has given these already.
        warnings.simplefilter("ignore", rx.RankICCWarning)
        for row, part in zip(rows, parts.flat, strict=True):
            if row.title:
                part.suptitle(printable(row.title), parse_math=False)
            for place, draw in enumerate(row.panels, 1):
                ax = part.add_subplot(1, len(row.panels), place)
                ax.spines[["top", "right"]].set_visible(False)
                draw(ax=ax)
    _write(figure, Path(target).expanduser())


def _write(figure: Figure, named: Path) -> None:
    """Write beside the target and then rename, so that a failure leaves an old figure whole."""
    target = named.resolve()
    # On Windows, a file made in a temporary folder would keep that folder's private permissions.
    draft = target.with_name(f".rankicc-{uuid.uuid4().hex}{named.suffix}")
    try:
        figure.savefig(draft, dpi=_DOTS_PER_INCH)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(f"--plot: {named} was not written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _new_figure(width: float, height: float) -> Figure:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("--plot needs an extra: pip install 'rankicc-xp[plot]'") from None
    return Figure(figsize=(width, height), layout="constrained")


def with_grades(sample: Cleaned, orders: Sequence[Sequence[str]]) -> Cleaned:
    """Turn the one outcome's places in ``--order`` back into its categories, for their names."""
    import polars as pl

    if len(orders) != 1 or len(sample.outcomes) > 1:
        return sample
    (grades,) = orders
    places = pl.col(sample.outcomes).cast(pl.Int32, strict=False)
    named = places.replace_strict(range(len(grades)), grades, return_dtype=pl.Enum(grades))
    return replace(sample, frame=sample.frame.with_columns(named))


def forest(results: Mapping[str, Any]) -> Row:
    from rankicc_xp.plot._estimates import Estimates

    n_estimates = sum(math.prod(Estimates.of(one).estimate.shape) for one in results.values())
    height = 1.3 + 0.26 * min(max(n_estimates, 3), _MOST_FOREST_LINES)
    return Row([partial(rx.plot.forest, results)], height)


def with_forest(results: Mapping[str, Any], rows: list[Row]) -> list[Row]:
    """Lead several rows with a forest of their estimates. If they are many, it stands alone."""
    return [forest(results)] * (len(rows) > 1) + rows * (len(rows) <= _MOST_ROWS)
