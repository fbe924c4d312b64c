"""A table of raters, a table of counts or long data become decoded columns."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._inputs import lookup
from rankicc_xp._inputs.agreement.table import read_table
from rankicc_xp._inputs.decoding import Argument, Decoded, series_library, spell
from rankicc_xp._inputs.frames import Frame, frame_library, unwrap
from rankicc_xp._inputs.lazy import check_types, count_rows
from rankicc_xp._inputs.lookup import Source
from rankicc_xp._inputs.outcomes import listed_names, read_outcomes, refuse_stored
from rankicc_xp._messages import Given


class Labels(NamedTuple):
    """An argument's one or more columns of labels, with an entry for each row of the data."""

    sources: list[Source]
    columns: list[Decoded]

    def spell(self, row: int) -> str:
        return "/".join(spell(source.given, row) for source in self.sources)


class Layout(NamedTuple):
    x: Decoded  # a table, or long data with a column for each outcome
    labels: dict[str, Labels]  # by argument
    frame_library: str | None
    column_names: tuple[str, ...] = ()  # those of a table
    outcome_names: tuple[str, ...] | None = None  # None for a single outcome
    given_names: tuple[str, ...] | None = None  # the outcomes' own, even of a single one

    @property
    def arrays(self) -> dict[str, Any]:
        """Those that have a say in the backend."""
        return {"x": self.x.values} | {k: one.columns[0].values for k, one in self.labels.items()}


def read_layout(x: Any, data: Any, labels: Mapping[str, Any], counts: bool) -> Layout:
    """`labels` are the arguments subject, rater, occasion and cluster, or some of them."""
    labels = {name: given for name, given in labels.items() if given is not None}
    if counts and labels.keys() - {"cluster"}:
        raise TypeError(
            Given("counts", True) + " takes a table with a row for each subject and a column for "
            "each grade, so subject, rater and occasion do not apply."
        )
    if "occasion" in labels and not labels.keys() >= {"subject", "rater"}:
        raise TypeError(
            Given("occasion") + " needs long data, with both subject and rater. If one rater gave "
            "all the ratings, give the occasions as the raters."
        )
    if "rater" in labels and "subject" not in labels:
        raise TypeError("rater needs subject too. A table of raters needs neither.")
    table = None if data is None else Frame(data)
    if "subject" in labels:
        return _read_long(x, table, labels)
    return _read_wide(unwrap(x), table, labels)


def _read_wide(x: Any, table: Frame | None, labels: Mapping[str, Any]) -> Layout:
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
    return Layout(cells, found, library, tuple(columns))


def _read_long(x: Any, table: Frame | None, labels: Mapping[str, Any]) -> Layout:
    library, parts = table and table.library, _parts(labels, table)
    table = _collected(table, (table and listed_names(x, table)) or [x], parts)
    outcome, _, names, sources = read_outcomes(x, table, 0)
    refuse_stored(outcome.values, "agreement")
    length, *others = shape = tuple(outcome.values.shape)
    if len(others) > 1:
        raise ValueError(f"With subject, x must be one or more columns, but has shape {shape}.")
    found = _read_labels(parts, table, length, sources)
    several = None if others in ([], [1]) else names or tuple(map(str, range(*others)))
    sources += [source for one in found.values() for source in one.sources]
    libraries = (frame_library(one.given) or series_library(one.given) for one in sources)
    library = library or next(filter(None, libraries), None)
    return Layout(outcome, found, library, outcome_names=several, given_names=names)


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
) -> dict[str, Labels]:
    found = {}
    for name, columns in parts.items():
        sources = [lookup.find(*column, table) for column in columns]
        found[name] = Labels(sources, [lookup.read_vector(one, (length,), 0) for one in sources])
    lookup.check_indexes([*others, *(one for labels in found.values() for one in labels.sources)])
    return found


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
