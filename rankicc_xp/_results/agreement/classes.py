"""The result of `agreement`, and what its table says."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rankicc_xp._results import advice, display
from rankicc_xp._results.classes import ConfidenceInterval, _Result

# A consistency this far above the absolute agreement is explained under the table.
_WIDE_GAP = 0.2
# So is a loss of this share of the consistency.
_NOTABLE_SHORTFALL = 0.01


@dataclass(frozen=True, kw_only=True)
class Reliability:
    """One coefficient of an `AgreementResult`. With ``ci=None``, it has only the estimate."""

    estimate: np.float64
    standard_error: np.float64 | None = None
    confidence_interval: ConfidenceInterval | None = None
    ci_method: str | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AgreementResult(_Result):
    """What `agreement` returns.

    Each of the six coefficients has an ``estimate``, a ``standard_error``, a
    ``confidence_interval`` and the ``ci_method`` that made it. The numbers are NumPy scalars,
    whichever library did the work.

    Attributes
    ----------
    absolute
        The rank correlation between two ratings of one subject, with all ratings ranked together.
        It falls if one rater scores higher than another.
    consistency
        The same with each rater's ratings ranked by themselves, so that only their order counts.
    absolute_mean, consistency_mean
        The reliability of the mean of a subject's ranks, by the Spearman-Brown formula.
    alpha
        Krippendorff's ordinal alpha.
    kendall_w
        Kendall's W, corrected for ties. It is NaN unless every rater rated every subject.
    n_subjects, n_raters, n_ratings : int
        Those in use. A subject with a single rating is left out.
    ratings_per_subject : float
        The harmonic mean, which is the ``k`` of the Spearman-Brown formula.
    """

    absolute: Reliability
    consistency: Reliability
    absolute_mean: Reliability
    consistency_mean: Reliability
    alpha: Reliability
    kendall_w: Reliability
    n_subjects: int
    n_raters: int
    n_ratings: int
    ratings_per_subject: float
    _shortfall: float  # the share of the consistency that raters of few subjects cost

    _tabulated: ClassVar[tuple[str, ...]] = (
        "absolute",
        "consistency",
        "absolute_mean",
        "consistency_mean",
        "alpha",
        "kendall_w",
    )

    def to_frame(self, library: str | None = None) -> Any:
        """Return a tidy table, with one row per coefficient.

        Parameters
        ----------
        library : {"polars", "pandas", "pyarrow"}, optional
            By default that of the frame or columns given as input, or else Polars.
        """
        return super().to_frame(library)

    def __repr__(self) -> str:
        return display.as_text(self._title(), self._shown(), self._notes())

    def _repr_html_(self) -> str:
        return display.as_html(self._title(), self._shown(), self._notes())

    def _columns(self) -> dict[str, Any]:
        rows: list[Reliability] = [getattr(self, name) for name in self._tabulated]
        columns = {
            "coefficient": list(self._tabulated),
            "estimate": np.array([row.estimate for row in rows]),
        }
        if self._about.method is not None:
            low, high = np.array([row.confidence_interval for row in rows]).T
            columns["standard_error"] = np.array([row.standard_error for row in rows])
            columns |= {"ci_low": low, "ci_high": high, "ci_method": [r.ci_method for r in rows]}
        for name in ("n_subjects", "n_raters", "n_ratings"):
            columns[name] = [getattr(self, name)] * len(rows)
        return columns | {"meaning": self._meanings()}

    def _shown(self) -> dict[str, Any]:
        shown = ("coefficient", "estimate", "ci_low", "ci_high", "meaning")
        return {name: column for name, column in self._columns().items() if name in shown}

    def _meanings(self) -> list[str]:
        k, complete = self.ratings_per_subject, self.n_ratings == self.n_subjects * self.n_raters
        of_mean = f"for the mean of {round(k, 1):,g} ratings"
        return [
            "do two raters give the same rating?",
            "do they put subjects in the same order?",
            f"absolute, {of_mean}",
            f"consistency, {of_mean}",
            "Krippendorff's ordinal alpha",
            "Kendall's W" + (", corrected for ties" if complete else " needs a complete table"),
        ]

    def _title(self) -> str:
        return (
            f"Rank agreement of {self.n_raters:,} raters on {self.n_subjects:,} subjects "
            f"({self.n_ratings:,} ratings)"
        )

    def _notes(self) -> list[str]:
        notes, level = [], self._about.confidence_level
        if self._about.method is not None and level is not None:
            first, second = self.absolute.ci_method, self.consistency.ci_method
            kinds = first if first == second else f"{first} for absolute, {second} for consistency"
            notes.append(f"Intervals: {100 * level:g}%, {kinds}.")
            notes += advice.on_widening((first, second))
            notes += advice.on_few_clusters(self._about.method, [self.n_subjects])
        if self.consistency.estimate - self.absolute.estimate > _WIDE_GAP:
            notes.append("The raters use the scale differently, which lowers absolute and alpha.")
        if self._shortfall > _NOTABLE_SHORTFALL:
            notes.append(
                "Each rater ranks only some subjects, which takes up to about "
                f"{self._shortfall:.0%} off consistency."
            )
        return notes
