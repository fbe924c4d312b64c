"""The data of `agreement`, wide or long, become a checked list of ratings on the host."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rankicc_xp._backends import HOST
from rankicc_xp._core.codes import dense_codes
from rankicc_xp._inference.agreement.scores import pooled_ridits, ridits_within
from rankicc_xp._inputs import lookup
from rankicc_xp._inputs.agreement.checks import warn_if_labels_are_ratings
from rankicc_xp._inputs.agreement.table import (
    holds_numbers,
    is_rated,
    on_host,
    read_rater_columns,
    too_few_raters,
)
from rankicc_xp._inputs.columns import Column
from rankicc_xp._inputs.decoding import Argument, decode, series_library, spell
from rankicc_xp._inputs.frames import Frame, frame_library, unwrap
from rankicc_xp._inputs.lazy import check_types, count_rows
from rankicc_xp._inputs.outcomes import listed_names, read_outcomes
from rankicc_xp._inputs.placement import choose_backend, move_ordered
from rankicc_xp._typing import Array
from rankicc_xp._warning import warn


@dataclass(frozen=True)
class Ratings:
    """One entry for each rating. Subjects and raters are numbered from 0, with no gaps."""

    values: np.ndarray
    subjects: np.ndarray
    raters: np.ndarray
    rater_names: list[str]
    are_numbers: bool  # rather than codes for categories or dates
    given: dict[str, Any]  # the caller's arrays, which have a say in the backend
    frame_library: str | None

    @cached_property
    def n_subjects(self) -> int:
        return int(self.subjects.max()) + 1

    @property
    def n_raters(self) -> int:
        return len(self.rater_names)

    @cached_property
    def grades(self) -> np.ndarray:
        """Number the distinct values from 0, in order."""
        return _numbered(self.values)

    @cached_property
    def levels(self) -> np.ndarray | None:
        """The value of each grade, if the ratings are numbers."""
        if not self.are_numbers:
            return None
        levels = np.empty(self.grades.max() + 1)
        levels[self.grades] = self.values
        return levels

    @cached_property
    def ridits(self) -> np.ndarray:
        return pooled_ridits(self.grades)

    @cached_property
    def own_ridits(self) -> np.ndarray:
        """The ridits within each rater's own ratings."""
        return ridits_within(self.grades, self.raters)


def read_ratings(x: Any, subject: Any, rater: Any, data: Any) -> Ratings:
    """Keep the ratings of the subjects that have two or more."""
    if (subject is None) != (rater is None):
        raise TypeError(
            "Long data need both subject and rater, and a table needs neither. If the raters are "
            "not known, rank_icc(x, subject) gives the absolute agreement."
        )
    table = None if data is None else Frame(data)
    ratings = (
        _read_wide(unwrap(x), table) if subject is None else _read_long(x, subject, rater, table)
    )
    counts = np.bincount(ratings.subjects)
    if (n_paired := np.count_nonzero(counts > 1)) < 2:
        raise ValueError(
            "Agreement needs at least two subjects with two ratings each, and the data have "
            f"{n_paired}."
        )
    if n_single := np.count_nonzero(counts == 1):
        warn(
            f"Left out {n_single:,} subject(s) with a single rating, which has none to agree with."
        )
    paired = counts[ratings.subjects] > 1
    return replace(
        ratings,
        rater_names=[
            ratings.rater_names[i] for i in np.flatnonzero(np.bincount(ratings.raters[paired]))
        ],
        values=ratings.values[paired],
        subjects=_numbered(ratings.subjects[paired]),
        raters=_numbered(ratings.raters[paired]),
    )


def on_backend(ratings: Ratings, name: Any, device: Any) -> list[Array]:
    """Move the values, subjects and raters to where the work is to be done."""
    backend = choose_backend(ratings.given, name, device)
    return [
        move_ordered(backend, Column(part, None)).values
        for part in (ratings.values, ratings.subjects, ratings.raters)
    ]


def _read_wide(x: Any, table: Frame | None) -> Ratings:
    if table is not None:
        if not (names := listed_names(x, table)):
            raise TypeError(
                "With data=, give x as a list of the raters' columns, or name the columns of long "
                "data: agreement('score', 'subject', 'rater', data=frame)."
            )
        cells, names = read_rater_columns(_collected(table, {"x": names}), names)
    elif frame_library(x) or isinstance(x, Mapping) or hasattr(type(x), "columns"):
        table = Frame(x)
        cells, names = read_rater_columns(_collected(table, {"x": table.names}), table.names)
    else:
        lookup.refuse_name(x, "x")
        cells = decode(x, Argument("x", "outcome"))
        if cells.values.ndim != 2 or cells.values.shape[1] < 2:
            raise too_few_raters(f"has shape {tuple(cells.values.shape)}")
        names = list(range(cells.values.shape[1]))
    rated = is_rated(cells)
    subjects, raters = np.nonzero(rated)
    library = None if table is None else table.library
    return Ratings(
        on_host(cells.values)[rated],
        subjects,
        raters,
        list(map(str, names)),
        cells.has_scale,
        {"x": cells.values},
        library,
    )


def _read_long(x: Any, subject: Any, rater: Any, table: Frame | None) -> Ratings:
    library = table and table.library
    if table is not None:
        names = listed_names(x, table) or [x]
        table = _collected(table, {"x": names, "subject": [subject], "rater": [rater]})
    outcome, _, _, sources = read_outcomes(x, table, 0)
    length, *others = shape = tuple(outcome.values.shape)
    if others not in ([], [1]):
        raise ValueError(
            f"With subject and rater, x must be one column of ratings, but has shape {shape}. "
            "Take several outcomes one at a time, and pass a table of raters by itself."
        )
    rows = np.flatnonzero(is_rated(outcome))
    given, codes = {"x": outcome.values}, []
    for name, labels in {"subject": subject, "rater": rater}.items():
        sources.append(source := lookup.find(labels, Argument(name, "label"), table))
        decoded = lookup.read_vector(source, (length,), 0)
        if n_unlabelled := np.count_nonzero(~is_rated(decoded)[rows]):
            raise ValueError(
                f"{source.argument.name} is missing (NaN or null) for {n_unlabelled:,} rating(s). "
                "Label those rows, or drop them."
            )
        given[name] = decoded.values
        codes.append(_numbered(on_host(decoded.values)[rows]))
    lookup.check_indexes(sources)
    subjects, raters = codes
    values = on_host(outcome.values).reshape(-1)[rows]
    if all(map(holds_numbers, sources[-2:])):
        warn_if_labels_are_ratings(
            values, [on_host(given[name])[rows] for name in ("subject", "rater")]
        )
    names = [
        spell(sources[-1].given, int(row)) for row in rows[np.unique(raters, return_index=True)[1]]
    ]
    _refuse_repeats(
        subjects, raters, lambda at: [spell(s.given, int(rows[at])) for s in sources[-2:]]
    )
    library = library or next(filter(None, (series_library(s.given) for s in sources)), None)
    return Ratings(values, subjects, raters, names, outcome.has_scale, given, library)


def _collected(table: Frame, wanted: dict[str, list[Any]]) -> Frame:
    """Fetch the named columns of a lazy frame. Every rating counts, so all its rows are needed."""
    if not table.is_lazy:
        return table
    import narwhals as nw

    keys: dict[Hashable, None] = {}
    for argument, names in wanted.items():
        for name in names:
            if not lookup.is_name(name):
                raise TypeError(f"{argument} must name a column when data is a lazy frame.")
            table.check(name, argument)
            keys[name] = None
    check_types(table.data, list(keys), None)
    groups, counts = count_rows(table.data, list(keys), None)
    rows = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    return Frame(
        {key: nw.from_native(groups[key], series_only=True)[rows].to_native() for key in keys}
    )


def _numbered(labels: np.ndarray) -> np.ndarray:
    return dense_codes(HOST, labels).ids if labels.size else np.zeros(0, np.int64)


def _refuse_repeats(
    subjects: np.ndarray, raters: np.ndarray, labels_at: Callable[[int], list[str]]
) -> None:
    cells = _numbered(subjects * len(raters) + raters)
    counts = np.bincount(cells)
    if n_repeated := np.count_nonzero(counts > 1):
        subject, rater = labels_at(int(np.argmax(counts[cells] > 1)))
        raise ValueError(
            f"Rater {rater!r} rated subject {subject!r} more than once, and {n_repeated:,} such "
            "pair(s) repeat in all. Keep one rating of each pair, or their median; to compare "
            "occasions, give those as the raters."
        )
