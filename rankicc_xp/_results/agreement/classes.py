"""The result of `agreement`, and what its table says."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import array_api_compat as compat
import numpy as np

from rankicc_xp._backends import backend_of
from rankicc_xp._inputs.placement import on_host
from rankicc_xp._messages import Message, Option
from rankicc_xp._results import advice, display
from rankicc_xp._results.agreement.notes import DIFFERENT_SCALES, by_outcome, notes_on_raters
from rankicc_xp._results.classes import ConfidenceInterval, _Result, as_frame
from rankicc_xp._results.selection import take_outcomes
from rankicc_xp._results.singles import on_singles
from rankicc_xp._statistics.agreement.coefficients import SOURCES
from rankicc_xp._typing import Array

# A loss of this share of the consistency is explained under the table.
_NOTABLE_SHORTFALL = 0.01
_STATIC = {"static": True}
_MEANINGS = {
    "absolute": "do raters agree in level as well as order?",
    "consistency": "do they put subjects in the same order?",
    "absolute_mean": "absolute, for the mean of {k} ratings",
    "consistency_mean": "consistency, for the mean of {k} ratings",
    "alpha": "Krippendorff's ordinal alpha",
    "kendall_w": "Kendall's W, corrected for ties",
    "intra_rater": "does a rater repeat their own rating?",
    "same_occasion": "absolute, from raters on one occasion only",
}
_ONE_WAY = "absolute is the rank ICC, the counterpart of the one-way ICC(1,1)."
_BLEND = "absolute, consistency and alpha blend pairs from one occasion and from two."
_RATERS = {
    "fixed": Message(
        "Raters: fixed, so this describes these raters only. See ",
        Option("random_raters", True),
        ".",
    ),
    "random": "Raters: random for absolute and absolute_mean, and fixed for the other rows.",
    "unknown": "Raters: not known, so each subject is taken to have its own.",
}


@dataclass(frozen=True, kw_only=True)
class Reliability:
    """One coefficient of an `AgreementResult`. With ``ci=None``, it has only the estimate.

    With ``method=``, it has ``bootstrap_distribution`` and ``n_undefined``, as in `bootstrap`.
    """

    estimate: Array
    standard_error: Array | None = None
    confidence_interval: ConfidenceInterval | None = None
    ci_method: str | tuple[str, ...] | None = None
    bootstrap_distribution: Array | None = field(default=None, repr=False, compare=False)
    n_undefined: Array | None = field(default=None, repr=False, compare=False)
    # Under a trace, the arrays that will say which interval ci="auto" gave.
    _basis: tuple[Array, ...] | None = field(default=None, repr=False, compare=False)

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        leaves = self.estimate, self.standard_error, self.confidence_interval, self._basis
        method = self.ci_method if self._basis is None else "auto"
        return (*leaves, self.bootstrap_distribution, self.n_undefined), method

    @classmethod
    def _unflatten(cls, method: Any, leaves: tuple[Any, ...]) -> Self:
        """Name the intervals as soon as the numbers are known."""
        estimate, error, limits, basis, replicates, n_undefined = leaves
        if basis is not None and all(map(_is_known, basis)):
            names = advice.name_intervals(*(on_host(part).ravel() for part in basis))
            method = tuple(names) if basis[0].ndim else names[0]
        fields = {"standard_error": error, "confidence_interval": limits, "_basis": basis}
        fields |= {"bootstrap_distribution": replicates, "n_undefined": n_undefined}
        return cls(estimate=estimate, ci_method=method, **fields)


class RaterTable(Mapping[str, Any]):
    """Columns that are computed when they are first read. A pickle holds them as a plain dict."""

    def __init__(self, compute: Callable[[], dict[str, Any]]) -> None:
        self._compute = compute

    @cached_property
    def _columns(self) -> dict[str, Any]:
        return self._compute()

    def __getitem__(self, key: str) -> Any:
        return self._columns[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._columns,)

    # JAX compares the static parts of a result, which must not compute the table.
    __eq__, __hash__ = object.__eq__, object.__hash__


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
    same_occasion
        With ``occasion=``, `absolute` from only the pairs of raters who share an occasion, where
        `absolute` itself also pairs two occasions. The raters are fixed.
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
    same_occasion: Reliability | None = None
    exact_agreement: Any = None
    n_clusters: Any = None
    random_raters: bool = field(default=False, metadata=_STATIC)
    _shortfall: Any  # the share of the consistency that raters of few subjects cost
    _evidence: dict[str, Any] | None = None  # for `notes_on_raters`
    _rater_names: tuple[str, ...] = field(default=(), metadata=_STATIC)
    _by_rater: Mapping[str, Any] | None = field(default=None, metadata=_STATIC)
    # Version 3 pickles hold each outcome's notes in place of the evidence.
    _remarks: tuple[list[str], ...] | None = field(default=None, metadata=_STATIC)

    _tabulated: ClassVar[tuple[str, ...]] = tuple(_MEANINGS)

    @property
    def raters(self) -> Any:
        """A data frame with a row for each rater, or None if the raters are not known.

        ``mean_percentile`` is the mean rank of the rater's ``n_ratings`` among all, from 0 to 100,
        and ``offset`` is how far that lies above the other raters' on the same subjects.
        ``correlation`` is Spearman's, with the other raters' mean rank. ``absolute_without`` and
        ``consistency_without`` leave the rater out. ``constant`` marks one whose ratings are all
        the same. A result that was made under ``jit``, ``vmap`` or ``grad`` has no such table.
        """
        self._refuse_raters_if_traced()
        if self._by_rater is None:
            return None
        columns = {k: v.tolist() if v.dtype == object else v for k, v in self._by_rater.items()}
        return as_frame(columns, self._about.frame_library)

    def _has_numbers(self) -> bool:
        return _is_known(getattr(self.absolute, "estimate", None))

    def _refuse_raters_if_traced(self) -> None:
        if self._by_rater is None and self._rater_names:
            raise TypeError(
                "raters needs the ratings, which a result made under jit, vmap or grad does not "
                "keep. Call agreement outside the transformation for it."
            )

    def _outcomes(self) -> tuple[str, ...] | None:
        """vmap and scan put their own axes in front, which count as axes of outcomes."""
        about, shape = self._about, tuple(np.shape(self._shortfall))
        if shape == about.batch_shape:
            return about.outcome_names
        return about._replace(outcome_names=None, batch_shape=shape).name_outcomes()

    def _take(self, positions: np.ndarray) -> Self:
        if positions.ndim > 1:
            raise IndexError("Select one outcome, or a list of them.")
        shape, about = np.shape(self._shortfall), self._about.of_outcomes(positions)
        take = partial(take_outcomes, axes=range(len(shape) - 1, len(shape)), positions=positions)
        taken = take(self)
        private = "_shortfall", "_evidence", "_n_single"
        changes = {name: take(getattr(self, name)) for name in private}
        for name in self._tabulated:
            if (row := getattr(taken, name)) is not None and row.ci_method is not None:
                methods = _methods(getattr(self, name))[..., positions]
                method = tuple(methods.ravel().tolist()) if methods.ndim else methods.item()
                changes[name] = replace(row, ci_method=method, _basis=take(row._basis))
        if self._remarks is not None:
            changes["_remarks"] = tuple(self._remarks[at] for at in positions.ravel())
        if self._by_rater is not None:
            names = self._about.name_outcomes(), about.name_outcomes()
            changes["_by_rater"] = RaterTable(partial(_of_outcomes, self._by_rater, *names))
        return replace(taken, _about=about, **changes)

    def _columns(self) -> dict[str, Any]:
        """Return the table on the host, with the coefficients of each outcome together."""
        names = [name for name in self._tabulated if getattr(self, name) is not None]
        rows: list[Reliability] = [getattr(self, name) for name in names]
        outcomes = ("",) if (named := self._outcomes()) is None else named

        def numbers(fields: Any) -> np.ndarray:
            return np.array([_flat(field) for field in fields], np.float64).T.ravel()

        columns: dict[str, Any] = {}
        if named is not None:
            columns["outcome"] = [outcome for outcome in outcomes for _ in names]
        columns["coefficient"] = names * len(outcomes)
        columns["estimate"] = numbers(row.estimate for row in rows)
        if intervals := [row.confidence_interval for row in rows if row.confidence_interval]:
            columns["standard_error"] = numbers(row.standard_error for row in rows)
            columns["ci_low"], columns["ci_high"] = map(numbers, zip(*intervals, strict=True))
            columns["ci_method"] = (
                np.array([_methods(row).ravel() for row in rows]).T.ravel().tolist()
            )
        for name in ("n_subjects", "n_raters", "n_ratings", "n_clusters"):
            if (count := getattr(self, name)) is not None:
                columns[name] = np.repeat(_flat(count), len(names)).tolist()
        columns["meaning"] = [
            self._meaning(name, at) for at in range(len(outcomes)) for name in names
        ]
        columns["raters"] = list(map(self._kind_of_raters, columns["coefficient"]))
        if self.exact_agreement is not None:
            columns["exact_agreement"] = numbers([self.exact_agreement] * len(names))
        # Rows that were added after version 0.3.0 follow those of every outcome.
        order = np.argsort(
            [name == "same_occasion" for name in columns["coefficient"]], stable=True
        )
        return {
            key: [column[at] for at in order] if isinstance(column, list) else column[order]
            for key, column in columns.items()
        }

    def _printed(self) -> dict[str, Any]:
        shown = ("outcome", "coefficient", "estimate", "ci_low", "ci_high", "meaning")
        return {name: column for name, column in self._columns().items() if name in shown}

    def _meaning(self, name: str, outcome: int) -> str:
        k = float(_flat(self.ratings_per_subject)[outcome])
        if name == "kendall_w" and k < _flat(self.n_raters)[outcome]:
            return "Kendall's W needs a complete table"
        if name == "same_occasion" and np.isnan(_flat(getattr(self, name).estimate)[outcome]):
            return "needs shared occasions, whose ratings vary"
        return _MEANINGS[name].format(k=f"{round(k, 1):,g}")

    def _kind_of_raters(self, coefficient: str) -> str:
        if self.n_raters is None:
            return "unknown"
        return "random" if self.random_raters and coefficient.startswith("absolute") else "fixed"

    def _title(self) -> str:
        if self._outcomes() == ():
            return "Rank agreement of no outcome"
        raters = "" if self.n_raters is None else f" of {_span(self.n_raters)} raters"
        clusters = "" if self.n_clusters is None else f" in {_span(self.n_clusters)} clusters"
        each = " of each outcome" * bool(self._outcomes())
        return (
            f"Rank agreement{raters} on {_span(self.n_subjects)} subjects{clusters} "
            f"({_span(self.n_ratings)} ratings{each})"
        )

    def _all_notes(self) -> list[str]:
        return [] if self._outcomes() == () else self._notes()

    def _notes(self) -> list[str]:
        notes = [*self._interval_notes(), _RATERS[self._kind_of_raters("absolute")]]
        notes += [_ONE_WAY] * (not self.random_raters) + [_BLEND] * (self.intra_rater is not None)
        if self._n_single is not None:
            notes += on_singles(_flat(self._n_single), "subject", "with a single rating")
        if self.exact_agreement is not None and _flat(self.exact_agreement).any():
            share = _span(self.exact_agreement, ".1%")
            notes.append(f"Two raters give exactly the same rating in {share} of pairs.")
        notes += [
            about + note for note, _, about in by_outcome(self._outcomes(), self._on_raters())
        ]
        if (shortfall := _flat(self._shortfall).max()) > _NOTABLE_SHORTFALL:
            notes.append(
                "Each rater ranks only some subjects, which takes up to about "
                f"{shortfall:.0%} off consistency."
            )
        return notes

    def _on_raters(self) -> Sequence[list[str]]:
        """List each outcome's notes."""
        if self._remarks is not None:
            return self._remarks
        shape = np.shape(self._shortfall)
        if self._evidence is None:  # The raters are not known, or this is a version 2 pickle.
            gap = self.consistency.estimate - self.absolute.estimate if self.consistency else 0
            return [[DIFFERENT_SCALES] * bool(gap > 0.2)] * math.prod(shape)
        evidence = {k: _flat(v).reshape(*shape, -1) for k, v in self._evidence.items()}
        each = ({k: v[at].squeeze() for k, v in evidence.items()} for at in np.ndindex(shape))
        return [notes_on_raters(one, self._rater_names) for one in each]

    def _interval_notes(self) -> list[str]:
        kind, level = self._about.method, self._about.confidence_level
        if kind is None or level is None:
            return []
        fitted = {name: getattr(self, name) for name in self._tabulated if name not in SOURCES}
        methods = {
            name: dict.fromkeys(np.ravel(row.ci_method).tolist())
            for name, row in fitted.items()
            if row is not None
        }
        kinds = {name: " or ".join(sorted(found)) for name, found in methods.items()}
        listed = ", ".join(f"{found} for {name}" for name, found in kinds.items())
        listed = listed if len(set(kinds.values())) > 1 else kinds["absolute"]
        drawn = display.from_replicates(self.absolute.bootstrap_distribution)
        units = self.n_subjects if self.n_clusters is None else self.n_clusters
        return [
            f"Intervals: {100 * level:g}%, {listed.replace('bca', 'BCa')}{drawn}.",
            *advice.on_widening([one for found in methods.values() for one in found]),
            *advice.on_few_clusters(kind, _flat(units).tolist()),
        ]


def _of_outcomes(
    table: Mapping[str, Any], names: Sequence[str], wanted: Sequence[str]
) -> dict[str, Any]:
    """Take each wanted outcome's rows. An earlier selection may have repeated some `names`."""
    parts = [np.flatnonzero(table["outcome"] == name) for name in wanted]
    once = [own[: len(own) // names.count(name)] for own, name in zip(parts, wanted, strict=True)]
    return {key: column[np.concatenate([np.arange(0), *once])] for key, column in table.items()}


def _is_known(array: Any) -> bool:
    """JAX also builds results out of tracers, shapes and other stand-ins."""
    if not callable(getattr(array, "__array_namespace__", callable)):  # A shape, in JAX 0.7.
        return False
    return bool(compat.is_array_api_obj(array) and not backend_of(array).is_traced(array))


def _flat(numbers: Any) -> np.ndarray:
    return np.ravel(on_host(numbers) if compat.is_array_api_obj(numbers) else numbers)


def _methods(row: Reliability) -> np.ndarray:
    """Name the interval of each estimate. vmap repeats the estimates, but not their names."""
    return np.resize(np.array(row.ci_method), tuple(row.estimate.shape))


def _span(numbers: Any, style: str = ",") -> str:
    """Write one number, or the range of several."""
    return " to ".join(
        dict.fromkeys(format(end(_flat(numbers)), style) for end in (np.min, np.max))
    )
