"""The result of `agreement`, and what its table says."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from rankicc_xp._backends import backend_of
from rankicc_xp._inputs.agreement.reading import merged_by_outcome
from rankicc_xp._results import advice, display
from rankicc_xp._results.classes import ConfidenceInterval, _Result, as_frame
from rankicc_xp._results.selection import take_outcomes
from rankicc_xp._typing import Array

# A loss of this share of the consistency is explained under the table.
_NOTABLE_SHORTFALL = 0.01
DIFFERENT_SCALES = "The raters use the scale differently, which lowers absolute and alpha."
_MEANINGS = {
    "absolute": "do raters agree in level as well as order?",
    "consistency": "do they put subjects in the same order?",
    "absolute_mean": "absolute, for the mean of {k} ratings",
    "consistency_mean": "consistency, for the mean of {k} ratings",
    "alpha": "Krippendorff's ordinal alpha",
    "kendall_w": "Kendall's W, corrected for ties",
    "intra_rater": "does a rater repeat their own rating?",
}
_RATERS = {
    "fixed": "Raters: fixed, so this describes these raters only. See random_raters=True.",
    "random": "Raters: random for absolute and absolute_mean, and fixed for the other rows.",
    "unknown": "Raters: not known, so each subject is taken to have its own.",
}


@dataclass(frozen=True, kw_only=True)
class Reliability:
    """One coefficient of an `AgreementResult`. With ``ci=None``, it has only the estimate."""

    estimate: Array
    standard_error: Array | None = None
    confidence_interval: ConfidenceInterval | None = None
    ci_method: str | tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AgreementResult(_Result):
    """What `agreement` returns.

    Each coefficient has an ``estimate``, a ``standard_error``, a ``confidence_interval`` and the
    ``ci_method`` that made it. Their numbers are arrays of the library that did the work, on its
    device. A coefficient that the design does not have is None. With several outcomes, every
    number has an axis for them, and ``result["name"]`` selects one.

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
    intra_rater
        With ``occasion=``, the rank correlation between two readings of a subject by one rater.
    exact_agreement : float
        The share of equal pairs among two raters' ratings of one subject. Chance adds to it.
    n_subjects, n_raters, n_ratings, n_clusters : int or None
        Those in use. A subject with a single rating is left out.
    ratings_per_subject : float
        The harmonic mean of the raters per subject: the ``k`` of the Spearman-Brown formula.
    random_raters : bool
        Whether `absolute` and `absolute_mean` take the raters as a sample.
    """

    absolute: Reliability
    consistency: Reliability | None
    absolute_mean: Reliability
    consistency_mean: Reliability | None
    alpha: Reliability
    kendall_w: Reliability | None
    n_subjects: Any
    n_raters: Any
    n_ratings: Any
    ratings_per_subject: Any
    intra_rater: Reliability | None = None
    exact_agreement: Any = None
    n_clusters: Any = None
    random_raters: bool = False
    _shortfall: Any  # the share of the consistency that raters of few subjects cost
    _by_rater: Mapping[str, Any] | None = None
    _remarks: tuple[list[str], ...] | None = None  # each outcome's notes that needed its ratings

    _tabulated: ClassVar[tuple[str, ...]] = tuple(_MEANINGS)

    @property
    def raters(self) -> Any:
        """A data frame with a row for each rater, or None if the raters are not known.

        ``mean_percentile`` is the mean rank of the rater's ``n_ratings`` among all, from 0 to 100,
        and ``offset`` is how far that lies above the other raters' on the same subjects.
        ``correlation`` is Spearman's, with the other raters' mean rank. ``absolute_without`` and
        ``consistency_without`` leave the rater out. ``constant`` marks one whose ratings are all
        the same.
        """
        if self._by_rater is None:
            return None
        columns = {k: v.tolist() if v.dtype == object else v for k, v in self._by_rater.items()}
        return as_frame(columns, self._about.frame_library)

    def to_frame(self, library: str | None = None) -> Any:
        """Return a tidy table, with one row per outcome and coefficient.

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

    def _take(self, positions: np.ndarray) -> Self:
        if positions.ndim > 1 or not positions.size:
            raise IndexError("Select one outcome, or a list of one or more.")
        taken, about = take_outcomes(self, range(1), positions), self._about.of_outcomes(positions)
        changes: dict[str, Any] = {"_about": about, "_shortfall": self._shortfall[positions]}
        for name in self._tabulated:
            if (row := getattr(taken, name)) is not None and row.ci_method is not None:
                methods = np.array(row.ci_method)[positions].tolist()
                changes[name] = replace(
                    row, ci_method=tuple(methods) if positions.ndim else methods
                )
        if self._remarks is not None:
            changes["_remarks"] = tuple(self._remarks[at] for at in positions.ravel())
        if (table := self._by_rater) is not None:
            kept = np.isin(table["outcome"], about.name_outcomes())
            changes["_by_rater"] = {key: column[kept] for key, column in table.items()}
        return replace(taken, **changes)

    def _columns(self) -> dict[str, Any]:
        """Return the table on the host, with the coefficients of each outcome together."""
        names = [name for name in self._tabulated if getattr(self, name) is not None]
        rows: list[Reliability] = [getattr(self, name) for name in names]
        outcomes = self._about.outcome_names or ("",)

        def numbers(fields: Any) -> np.ndarray:
            return np.array([backend_of(f).to_host(f) for f in fields], np.float64).T.ravel()

        columns: dict[str, Any] = {}
        if self._about.outcome_names:
            columns["outcome"] = [outcome for outcome in outcomes for _ in names]
        columns["coefficient"] = names * len(outcomes)
        columns["estimate"] = numbers(row.estimate for row in rows)
        if intervals := [row.confidence_interval for row in rows if row.confidence_interval]:
            columns["standard_error"] = numbers(row.standard_error for row in rows)
            columns["ci_low"], columns["ci_high"] = map(numbers, zip(*intervals, strict=True))
            columns["ci_method"] = np.array([row.ci_method for row in rows]).T.ravel().tolist()
        for name in ("n_subjects", "n_raters", "n_ratings", "n_clusters"):
            if (count := getattr(self, name)) is not None:
                columns[name] = np.repeat(count, len(names)).tolist()
        columns["meaning"] = [
            self._meaning(name, at) for at in range(len(outcomes)) for name in names
        ]
        columns["raters"] = list(map(self._kind_of_raters, columns["coefficient"]))
        if self.exact_agreement is not None:
            columns["exact_agreement"] = np.repeat(self.exact_agreement, len(names))
        return columns

    def _shown(self) -> dict[str, Any]:
        shown = ("outcome", "coefficient", "estimate", "ci_low", "ci_high", "meaning")
        return {name: column for name, column in self._columns().items() if name in shown}

    def _meaning(self, name: str, outcome: int) -> str:
        k = np.ravel(self.ratings_per_subject)[outcome]
        if name == "kendall_w" and k < np.ravel(self.n_raters)[outcome]:
            return "Kendall's W needs a complete table"
        return _MEANINGS[name].format(k=f"{round(k, 1):,g}")

    def _kind_of_raters(self, coefficient: str) -> str:
        if self.n_raters is None:
            return "unknown"
        return "random" if self.random_raters and coefficient.startswith("absolute") else "fixed"

    def _title(self) -> str:
        raters = "" if self.n_raters is None else f" of {_span(self.n_raters)} raters"
        clusters = "" if self.n_clusters is None else f" in {_span(self.n_clusters)} clusters"
        each = " of each outcome" * bool(self._about.batch_shape)
        return (
            f"Rank agreement{raters} on {_span(self.n_subjects)} subjects{clusters} "
            f"({_span(self.n_ratings)} ratings{each})"
        )

    def _notes(self) -> list[str]:
        notes = [*self._interval_notes(), _RATERS[self._kind_of_raters("absolute")]]
        if np.any(self.exact_agreement):
            share = _span(self.exact_agreement, ".1%")
            notes.append(f"Two raters give exactly the same rating in {share} of pairs.")
        if self._remarks is not None:
            notes += merged_by_outcome(self._about.outcome_names, self._remarks)
        elif self.consistency and self.consistency.estimate - self.absolute.estimate > 0.2:
            notes.append(DIFFERENT_SCALES)  # Version 2 pickles hold no remarks.
        if (shortfall := np.max(self._shortfall)) > _NOTABLE_SHORTFALL:
            notes.append(
                "Each rater ranks only some subjects, which takes up to about "
                f"{shortfall:.0%} off consistency."
            )
        return notes

    def _interval_notes(self) -> list[str]:
        kind, level = self._about.method, self._about.confidence_level
        if kind is None or level is None:
            return []
        fitted = {name: getattr(self, name) for name in ("absolute", "consistency", "intra_rater")}
        methods = {
            name: dict.fromkeys(np.ravel(row.ci_method).tolist())
            for name, row in fitted.items()
            if row is not None
        }
        kinds = {name: " or ".join(sorted(found)) for name, found in methods.items()}
        listed = ", ".join(f"{found} for {name}" for name, found in kinds.items())
        listed = listed if len(set(kinds.values())) > 1 else kinds["absolute"]
        units = self.n_subjects if self.n_clusters is None else self.n_clusters
        return [
            f"Intervals: {100 * level:g}%, {listed}.",
            *advice.on_widening([one for found in methods.values() for one in found]),
            *advice.on_few_clusters(kind, np.ravel(units).tolist()),
        ]


def _span(numbers: Any, style: str = ",") -> str:
    """Write one number, or the range of several."""
    return " to ".join(dict.fromkeys(format(end(numbers), style) for end in (np.min, np.max)))
