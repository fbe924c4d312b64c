"""A table of raters, a table of counts or long data become the ratings of each outcome."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rankicc_xp._checks.variables import check_for_ids
from rankicc_xp._inputs import lookup
from rankicc_xp._inputs.agreement import checks
from rankicc_xp._inputs.agreement.table import holds_numbers, is_rated, on_host, read_table
from rankicc_xp._inputs.decoding import Argument, Decoded, series_library, spell
from rankicc_xp._inputs.frames import Frame, frame_library, unwrap
from rankicc_xp._inputs.lazy import check_types, count_rows
from rankicc_xp._inputs.lookup import Source
from rankicc_xp._inputs.outcomes import listed_names, read_outcomes, refuse_stored
from rankicc_xp._messages import listing
from rankicc_xp._statistics.agreement.ratings import Ratings, crossed, numbered
from rankicc_xp._warning import collect_warnings, warn

T = TypeVar("T")
R = TypeVar("R")


class Study(NamedTuple):
    outcomes: list[Ratings]
    outcome_names: tuple[str, ...] | None  # None for a single outcome
    given: dict[str, Any]  # the caller's arrays, which have a say in the backend
    frame_library: str | None


class _Labels(NamedTuple):
    """An argument's one or more columns of labels, with an entry for each row of the data."""

    sources: list[Source]
    columns: list[Decoded]

    def codes(self, rows: np.ndarray) -> np.ndarray:
        for source, column in zip(*self, strict=True):
            if n_unlabelled := np.count_nonzero(~is_rated(column)[rows]):
                raise ValueError(
                    f"{source.argument.name} is missing (NaN or null) for {n_unlabelled:,} "
                    "rating(s). Label those rows, or drop them."
                )
        return crossed(*(numbered(on_host(column.values)[rows]) for column in self.columns))

    def spell(self, row: int) -> str:
        return "/".join(spell(source.given, int(row)) for source in self.sources)


def read_study(x: Any, data: Any, labels: Mapping[str, Any], *, counts: bool = False) -> Study:
    """`labels` are the arguments subject, rater, occasion and cluster, or some of them."""
    labels = {name: given for name, given in labels.items() if given is not None}
    _check_layout(labels, counts)
    table = None if data is None else Frame(data)
    if "subject" in labels:
        return _read_long(x, table, labels)
    return _read_wide(unwrap(x), table, labels, counts)


def for_each_outcome(
    names: Sequence[str] | None, function: Callable[[T], R], parts: Iterable[T]
) -> list[R]:
    """Map over the outcomes. If there are several, warnings and errors say which they are about."""
    if names is None:
        return [function(part) for part in parts]
    results, messages = [], []
    for name, part in zip(names, parts, strict=True):
        messages.append(own := list[str]())
        try:
            with collect_warnings(own):
                results.append(function(part))
        except ValueError as error:
            raise ValueError(f"For {name!r}: {error}") from None
    for message in merged_by_outcome(names, messages):
        warn(message)
    return results


def merged_by_outcome(names: Sequence[str] | None, messages: Sequence[list[str]]) -> list[str]:
    """Give each message once, after the outcomes that it is about unless that is all of them."""
    merged = []
    for message in dict.fromkeys(message for own in messages for message in own):
        about = [name for name, own in zip(names or [""], messages, strict=True) if message in own]
        merged.append(f"For {listing(about)}: " * (len(about) < len(messages)) + message)
    return merged


def _check_layout(labels: Mapping[str, Any], counts: bool) -> None:
    if counts and labels.keys() - {"cluster"}:
        raise TypeError(
            "counts=True takes a table with a row for each subject and a column for each grade, "
            "so subject, rater and occasion do not apply."
        )
    if "occasion" in labels and not labels.keys() >= {"subject", "rater"}:
        raise TypeError(
            "occasion= needs long data, with both subject and rater. If one rater gave all the "
            "ratings, give the occasions as the raters."
        )
    if "rater" in labels and "subject" not in labels:
        raise TypeError("rater needs subject too. A table of raters needs neither.")


def _read_wide(x: Any, table: Frame | None, labels: Mapping[str, Any], counts: bool) -> Study:
    names = None
    if table is not None:
        if not (names := listed_names(x, table)):
            raise TypeError(
                "With data=, give x as a list of the raters' columns, or name the columns of long "
                "data: agreement('score', 'subject', 'rater', data=frame)."
            )
    elif frame_library(x) or isinstance(x, Mapping) or hasattr(type(x), "columns"):
        table = Frame(x)
        taken = [name for found in _parts(labels, table).values() for name, _ in found]
        names = [name for name in table.names if name not in filter(lookup.is_name, taken)]
    library = None if table is None else table.library
    parts = _parts(labels, table)
    table = _collected(table, names or [], parts)
    cells, columns, sources = read_table(x, table, names)
    found = _read_labels(parts, table, cells.values.shape[0], sources)

    values, rated = on_host(cells.values), is_rated(cells)
    if counts:
        values = _checked_counts(np.where(rated, values, 0), cells.has_scale, columns)
        rated = values > 0
    rows, places = np.nonzero(rated)
    clusters = found["cluster"].codes(rows) if found else None
    if counts:
        frequency = values[rated]
        ratings = Ratings(places, numbered(rows), 0 * rows, clusters=clusters, frequency=frequency)
    else:
        raters = tuple(columns[index] for index in np.flatnonzero(rated.any(axis=0)))
        codes = numbered(rows), numbered(places)
        ratings = Ratings(values[rated], *codes, raters, cells.has_scale, clusters)
    return Study([_paired(ratings)], None, _arrays(cells, found), library)


def _checked_counts(counts: np.ndarray, are_numbers: bool, names: list[str]) -> np.ndarray:
    counts = counts.astype(np.float64)
    faulty = (counts < 0) | (counts > 2**40) | (counts != np.round(counts))
    if faulty.any() or not are_numbers:
        found = f"{counts[faulty][0]:g}" if are_numbers else "categories or dates"
        raise ValueError(
            f"counts=True needs whole numbers of raters from 0 up, but x holds {found}. Shares "
            "and percentages do not say how many raters there were."
        )
    checks.warn_about_counts(counts, names)
    return counts


def _read_long(x: Any, table: Frame | None, labels: Mapping[str, Any]) -> Study:
    library, parts = table and table.library, _parts(labels, table)
    table = _collected(table, (table and listed_names(x, table)) or [x], parts)
    outcome, _, names, sources = read_outcomes(x, table, 0)
    refuse_stored(outcome.values, "agreement")
    length, *others = shape = tuple(outcome.values.shape)
    if len(others) > 1:
        raise ValueError(f"With subject, x must be one or more columns, but has shape {shape}.")
    found = _read_labels(parts, table, length, sources)
    values, rated = (
        part.reshape(length, -1).T for part in (on_host(outcome.values), is_rated(outcome))
    )

    if names is not None and outcome.has_scale:
        check_for_ids(values, names)

    def read(index: int) -> Ratings:
        rows = np.flatnonzero(rated[index])
        return _paired(_labelled(values[index, rows], outcome.has_scale, found, rows))

    names = None if len(values) == 1 else names or tuple(map(str, range(len(values))))
    sources += [source for one in found.values() for source in one.sources]
    libraries = (frame_library(one.given) or series_library(one.given) for one in sources)
    library = library or next(filter(None, libraries), None)
    outcomes = for_each_outcome(names, read, range(len(values)))
    return Study(outcomes, names, _arrays(outcome, found), library)


def _labelled(
    values: np.ndarray, are_numbers: bool, found: Mapping[str, _Labels], rows: np.ndarray
) -> Ratings:
    """Make the ratings of those `rows` of long data. A subject is read within its cluster."""
    codes = {name: labels.codes(rows) for name, labels in found.items()}
    if all(len(one.sources) == 1 and holds_numbers(one.sources[0]) for one in found.values()):
        labels = [on_host(one.columns[0].values)[rows] for one in found.values()]
        checks.warn_if_labels_are_ratings(values, labels)
    subjects, clusters = codes["subject"], codes.get("cluster")
    subjects = subjects if clusters is None else crossed(clusters, subjects)
    if "rater" not in codes:
        return Ratings(values, subjects, 0 * subjects, (), are_numbers, clusters)

    raters, has_occasions = codes["rater"], "occasion" in codes
    readings = crossed(subjects, raters, *([codes["occasion"]] if has_occasions else []))
    if n_repeated := np.count_nonzero((sizes := np.bincount(readings)) > 1):
        row = rows[np.argmax(sizes[readings] > 1)]
        where = f" on occasion {found['occasion'].spell(row)!r}" if has_occasions else ""
        raise ValueError(
            f"Rater {found['rater'].spell(row)!r} rated subject {found['subject'].spell(row)!r} "
            f"more than once{where}, and {n_repeated:,} such pair(s) repeat in all. "
            + "If these are repeated readings, tell them apart with occasion=. "
            * (not has_occasions)
            + "If it takes several columns to name a subject, give them all as the subject."
        )
    examples = np.zeros(raters.max(initial=-1) + 1, np.int64)
    examples[raters] = rows
    names = tuple(map(found["rater"].spell, examples))
    return Ratings(values, subjects, raters, names, are_numbers, clusters, has_occasions)


def _paired(ratings: Ratings) -> Ratings:
    """Keep the ratings of the subjects that have two or more."""
    if (n_shared := ratings.shared.n_subjects) < 2:
        hint = "" if ratings.rater_names else " A table of raters is passed without subject."
        if ratings.has_occasions:
            hint = " If one rater gave all the ratings, give the occasions as the raters."
        raise ValueError(
            "Agreement needs at least two subjects with two raters each, and the data have "
            f"{n_shared}.{hint}"
        )
    if n_single := np.count_nonzero(ratings.per_subject == 1):
        warn(
            f"Left out {n_single:,} subject(s) with a single rating, which has none to agree with."
        )
    return ratings.subset(ratings.per_subject[ratings.subjects] > 1)


_Parts = dict[str, list[tuple[Any, Argument]]]


def _parts(labels: Mapping[str, Any], table: Frame | None) -> _Parts:
    """Part each argument into its columns."""
    return {
        name: lookup.split(given, argument, table) or [(given, argument)]
        for name, given in labels.items()
        for argument in [Argument(name, "label")]
    }


def _read_labels(
    parts: _Parts, table: Frame | None, length: int, others: list[Source]
) -> dict[str, _Labels]:
    found = {}
    for name, columns in parts.items():
        sources = [lookup.find(*column, table) for column in columns]
        found[name] = _Labels(sources, [lookup.read_vector(one, (length,), 0) for one in sources])
    lookup.check_indexes([*others, *(one for labels in found.values() for one in labels.sources)])
    return found


def _arrays(x: Decoded, found: Mapping[str, _Labels]) -> dict[str, Any]:
    return {"x": x.values} | {name: labels.columns[0].values for name, labels in found.items()}


def _collected(table: Frame | None, x_names: list[Any], parts: _Parts) -> Frame | None:
    """Fetch the named columns of a lazy frame. Every rating counts, so all its rows are needed."""
    if table is None or not table.is_lazy:
        return table
    import narwhals as nw

    keys: dict[Hashable, None] = {}
    wanted = [(name, Argument("x", "outcome")) for name in x_names]
    for name, argument in (*wanted, *(part for columns in parts.values() for part in columns)):
        if not lookup.is_name(name):
            raise TypeError(f"{argument.name} must name a column when data is a lazy frame.")
        table.check(name, argument.name)
        keys[name] = None
    check_types(table.data, list(keys), None)
    groups, counts = count_rows(table.data, list(keys), None)
    rows = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    return Frame(
        {key: nw.from_native(groups[key], series_only=True)[rows].to_native() for key in keys}
    )
