"""The bootstrap distribution with its interval."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from rankicc_xp._backends import backend_of
from rankicc_xp._results import RankSumResult
from rankicc_xp._results.advice import in_words
from rankicc_xp._typing import Array
from rankicc_xp.plot import _axes
from rankicc_xp.plot._estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bootstrap(
    result: Any,
    *,
    outcome: int | str = 0,
    level: int | str = 0,
    ax: Axes | None = None,
) -> Axes:
    """Show a histogram of the bootstrap replicates, with the estimate and its interval.

    Parameters
    ----------
    result : result
        What `rankicc_xp.bootstrap` returned, or any function with ``method=BootstrapMethod(...)``.
    outcome, level : int or str
        Which to show, by position or by its name in ``result.to_frame()``; by default the first.
        `level` also picks a coefficient of `agreement`, or a group of `rank_sum_test`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> from matplotlib.figure import Figure
    >>> result = rx.bootstrap("seizures", "patient", data=rx.datasets.epilepsy(), rng=1)
    >>> ax = rx.plot.bootstrap(result, ax=Figure().subplots())
    >>> ax.get_title("left")
    '1,999 bootstrap replicates'
    """
    _axes.check_axes(ax)
    kind = type(result).__name__
    result = Estimates.of(
        result, "probabilistic_index" if isinstance(result, RankSumResult) else None
    )
    if result.bootstrap_distribution is None:
        raise TypeError(
            f"result must be what rankicc_xp.bootstrap returned; got {kind}, which has no "
            "replicates. Other functions keep them with method=BootstrapMethod(...)."
        )
    about, table = result._about, result._columns()
    n_levels = len(about.level_names)
    outcome = _axes.choose("outcome", outcome, table["outcome"][::n_levels])
    level = _axes.choose("level", level, about.level_names)
    row = {name: column[outcome * n_levels + level] for name, column in table.items()}
    replicates = _replicates(result, outcome, level)
    defined = replicates[~np.isnan(replicates)]

    ax = _axes.prepare(ax)
    entries = []
    if len(defined):
        ax.stairs(*_histogram(defined), fill=True, color=_axes.DATA, alpha=0.75)
    if not np.isnan(row["estimate"]):
        line = ax.axvline(row["estimate"], color="0.15")
        entries.append((f"estimate {row['estimate']:z.3f}", line))
    if about.confidence_level is not None and not np.isnan(row.get("ci_low", np.nan)):
        low, high, kind = row["ci_low"], row["ci_high"], in_words(about.method)
        label = f"{100 * about.confidence_level:g}% {kind} interval {low:z.3f} to {high:z.3f}"
        ax.axvspan(low, high, color=_axes.ACCENT, alpha=0.12, linewidth=0, zorder=0)
        lines = [ax.axvline(limit, color=_axes.ACCENT, linestyle="--") for limit in (low, high)]
        entries.append((label, lines[0]))
    if entries:
        _axes.add_legend(ax, entries)

    n_undefined = len(replicates) - len(defined)
    undefined = f", of which {n_undefined:,} undefined" * (n_undefined > 0)
    _axes.add_title(ax, f"{len(replicates):,} bootstrap replicates{undefined}")
    name, of = _axes.short(row["outcome"]), result.prefix + _axes.short(row["level"])
    subject = f" of {name} {of}" if result.prefix == "by " else f": {name}{', ' * bool(name)}{of}"
    ax.set_xlabel(about.statistic + subject, **_axes.PLAIN)
    ax.set_ylabel("replicates")
    return ax


def _replicates(result: Estimates, outcome: int, level: int) -> Array:
    """Bring one row's replicates to the host. Axes that vmap added come before the levels."""
    distribution, about = result.bootstrap_distribution, result._about
    assert distribution is not None
    backend, batch = backend_of(distribution), math.prod(about.batch_shape)
    shape = (-1, len(about.level_names), batch, distribution.shape[-1])
    with backend.current():
        rows = backend.xp.reshape(distribution, shape)
    return backend.to_host(rows[outcome // batch, level, outcome % batch, :]).astype(np.float64)


def _histogram(replicates: Array) -> tuple[Array, Array]:
    low, high = replicates.min(), replicates.max()
    if high - low < 1e-9:  # They differ by rounding at most.
        return np.array([0, len(replicates), 0]), low + np.array([-0.1, -0.002, 0.002, 0.1])
    return np.histogram(replicates, int(np.clip(math.sqrt(len(replicates)), 5, 60)))
