"""The result of `compare`."""

from dataclasses import dataclass, field
from itertools import combinations

from rankicc_xp._results.classes import ConfidenceInterval, RankICCResult, _Result
from rankicc_xp._typing import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ComparisonResult(_Result):
    """What `compare` returns.

    Each array has a last axis of `pairs`. Before it come an axis of groupings, if there are
    several, and with ``by=`` the axes of the outcomes. `to_frame` gives the differences, and
    ``groups.to_frame()`` the ICCs.

    Attributes
    ----------
    groups : RankICCResult
        The ICC of each group or outcome, along a last axis.
    names : tuple of str
        Their names, in that order.
    difference : array
        The first ICC of each pair less the second.
    standard_error : array
    confidence_interval : ConfidenceInterval
    pvalue : array
        Two-sided, for no difference. It is not adjusted for the number of pairs.
    """

    groups: RankICCResult
    names: tuple[str, ...] = field(metadata={"static": True})
    difference: Array
    standard_error: Array
    confidence_interval: ConfidenceInterval
    pvalue: Array

    _tabulated = ("difference", "standard_error", "confidence_interval", "pvalue")

    @property
    def pairs(self) -> tuple[tuple[str, str], ...]:
        """The names of the first and the second member of each pair."""
        return tuple(combinations(self.names, 2))

    def __repr__(self) -> str:
        return f"{self.groups!r}\n\n{super().__repr__()}"

    def _repr_html_(self) -> str | None:
        tables = self.groups._repr_html_(), super()._repr_html_()
        return "".join(table for table in tables if table) or None

    def _title(self) -> str:
        assert self._about.confidence_level is not None
        return f"Differences with {100 * self._about.confidence_level:g}% interval"

    def _notes(self) -> list[str]:
        return ["The p-values are not adjusted for the number of pairs."] * (len(self.names) > 2)
