"""The result of `compare`."""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from rankicc_xp._results import advice
from rankicc_xp._results.classes import ConfidenceInterval, RankICCResult, _Result
from rankicc_xp._results.display import from_replicates
from rankicc_xp._results.selection import find_positions, on_host
from rankicc_xp._typing import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ComparisonResult(_Result):
    """What `compare` returns.

    Each array has a last axis of `pairs`. Before it come an axis of groupings, if there are
    several, and with ``by=`` or ``along=`` the axes of the outcomes, unless ``overall=True``.
    `to_frame` gives the differences, and ``groups.to_frame()`` the ICCs.

    Attributes
    ----------
    groups : RankICCResult
        The ICC of each group, slice or outcome, along a last axis. With ``overall=True`` it is an
        `OverallICCResult`, and otherwise with ``method=`` a `BootstrapResult`.
    names : tuple of str
        Their names, in that order.
    difference : array
        The first ICC of each pair less the second.
    standard_error : array
    confidence_interval : ConfidenceInterval
    pvalue : array
        Two-sided, for no difference.
    adjusted_pvalue : array or None
        With ``correction=``, adjusted for all the pairs of all the outcomes. Unless
        ``overall=True`` it also allows for heavy tails, so it can exceed an adjustment of
        ``pvalue``.
    log_pvalue : array
        The natural logarithm, which keeps its order where ``pvalue`` underflows.
    bootstrap_distribution, n_undefined : array or None
        With ``method=``, those of the differences, as in `BootstrapResult`.
    """

    groups: RankICCResult = field(metadata={"own_outcomes": True})
    names: tuple[str, ...] = field(metadata={"static": True})
    difference: Array
    standard_error: Array
    confidence_interval: ConfidenceInterval
    pvalue: Array
    adjusted_pvalue: Array | None = None
    log_pvalue: Array | None = None
    bootstrap_distribution: Array | None = None
    n_undefined: Array | None = None

    _tabulated = (
        "difference",
        "standard_error",
        "confidence_interval",
        "pvalue",
        "adjusted_pvalue",
        "n_undefined",
    )

    @property
    def estimate(self) -> Array:
        """The same as `difference`."""
        return self.difference

    @property
    def pairs(self) -> tuple[tuple[str, str], ...]:
        """The names of the first and the second member of each pair."""
        return tuple(combinations(self.names, 2))

    def __getitem__(self, key: Any) -> Self:
        """Select outcomes as `RankICCResult` does, each with all its groups and pairs.

        With a single pair, a mask may have the shape of ``pvalue``.
        """
        shape, n_pairs = self._about.batch_shape[:-1], self._about.batch_shape[-1]
        if not shape:
            raise TypeError(
                "This comparison has no axis of outcomes besides its pairs. Index its groups, or "
                "filter its to_frame()."
            )
        if hasattr(key, "shape") and tuple(key.shape) == (*shape, 1) and n_pairs == 1:
            key = mask[..., 0] if (mask := on_host(key)).dtype == bool else key

        def outcomes() -> list[str]:
            rows = self.groups._about.name_outcomes()[:: len(self.names)]
            return [row.removesuffix(f": {self.names[0]}") for row in rows]

        positions = find_positions(key, shape, outcomes)[..., None]
        of_pairs, of_groups = (positions * n + np.arange(n) for n in (n_pairs, len(self.names)))
        return replace(self._take(of_pairs), groups=self.groups._take(of_groups))

    def __repr__(self) -> str:
        return f"{self.groups!r}\n\n{super().__repr__()}"

    def _repr_html_(self) -> str | None:
        tables = self.groups._repr_html_(), super()._repr_html_()
        return "".join(table for table in tables if table) or None

    def _title(self) -> str:
        level, method = self._about.confidence_level, self._about.method
        assert level is not None
        kind = "" if method is None else f" {advice.in_words(method)}"
        title = f"Differences with {100 * level:g}%{kind} interval"
        return title + from_replicates(self.bootstrap_distribution)

    def _notes(self) -> list[str]:
        own_test = "The p-values are those of the default test, and not the bootstrap's."
        return [own_test] * (self.bootstrap_distribution is not None) + self._notes_on_pairs()

    def _notes_on_pairs(self) -> list[str]:
        if self._about.correction is not None:
            return [f"The p-values are two-sided. {advice.on_correction(self._about.correction)}"]
        return ["The p-values are not adjusted for the number of pairs."] * (len(self.names) > 2)
