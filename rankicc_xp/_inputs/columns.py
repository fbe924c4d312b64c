"""The caller's arguments become plain columns of one length.

Every error about types, shapes and names is raised from here; values are checked later.
"""

import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._inputs import lookup
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.coordinates import Coordinate, read_coordinates
from rankicc_xp._inputs.decoding import Argument, label_at, series_library, spell
from rankicc_xp._inputs.frames import Frame, frame_library
from rankicc_xp._inputs.function import ITERATIVE_WEIGHTS
from rankicc_xp._inputs.lazy import check_types, count_rows, distinct_rows, is_sorted
from rankicc_xp._inputs.lookup import find, is_list_of_text, is_name, read_vector, refuse_name
from rankicc_xp._inputs.outcomes import Outcomes, listed_names, read_outcomes
from rankicc_xp._messages import Advice, Given, Option
from rankicc_xp._typing import Array

_WEIGHTING = re.compile(r"obs|clusters|ess|combination|level\d+")

# The columns of each argument that has a value for every row, with the role of each.
PerRow = dict[str, list[tuple[Any, Argument]]]


class Column(NamedTuple):
    """Booleans, integers or real floats, in NumPy unless given in another array library."""

    values: Array
    missing: Array | None  # missing entries besides the NaN in `values`, if there are any


class Columns(NamedTuple):
    """All that a call says about its rows."""

    outcome: Column
    axis: int  # of the observations in `outcome`; not negative
    vectors: dict[str, tuple[Column, ...]]  # by argument; labels are ordered as the caller's are
    categorical: tuple[bool, ...]  # for each covariate
    names: dict[str, tuple[str | None, ...]]  # of those columns
    weighting: str | None  # None if the weights are a vector
    outcome_names: tuple[str, ...] | None
    frame_library: str | None
    has_scale: bool  # false if only the order of some outcome's values is known
    grouped: bool  # true if a lazy frame's rows have been merged into counts
    spell: Callable[[str, int, int], str]  # a column of an argument or of x, at a row, as written
    coordinates: tuple[Coordinate, ...] = ()
    paired: Outcomes | None = None  # the second variable, `y`
    notes: tuple[str, ...] = ()  # on how the labels were read
    constant: tuple[int, ...] = ()  # flat positions of the outcomes that vary only by rounding
    label: Callable[[str, int, int], Any] | None = None  # what `spell` writes, as it was given

    @property
    def labels(self) -> tuple[Column, ...]:
        return self.vectors["clusters"]

    def titles(self, argument: str) -> tuple[str, ...]:
        """Name each column of an argument: by its own name, or else by its place."""
        names = self.names[argument]
        numbered = len(names) > 1 or argument == "clusters"
        return tuple(name or argument + f"[{i}]" * numbered for i, name in enumerate(names))

    def amounts(self, argument: str) -> Array | None:
        """Return the weights or the frequencies, with NaN for what is missing."""
        if not self.vectors[argument]:
            return None
        ((values, missing),) = self.vectors[argument]
        return values if missing is None else np.where(missing, np.nan, values.astype(np.float64))


class Named(NamedTuple):
    """The columns of a lazy frame that a call uses."""

    by_argument: dict[str, list[Hashable]]
    keys: list[Hashable]  # of its table of counts: all but the frequency, each once


def read_columns(arguments: Arguments, *, any_order: bool = False) -> Columns:
    """With `any_order`, no seed depends on the order in which a lazy frame's rows arrive."""
    table, x_names, per_row, weighting = _list_arguments(arguments)
    if table is not None and table.is_lazy:
        named = _name_lazy(table, arguments, x_names, per_row)
        return _read_lazy(table, arguments, named, any_order)

    # Of two variables, `axis` is about those that have several.
    in_x, in_y = map(lookup.has_outcomes, (arguments.x, arguments.y))
    x_axis = 0 if in_y and not in_x else arguments.axis
    outcome, axis, outcome_names, everything = read_outcomes(arguments.x, table, x_axis)
    sources = {key: [find(*part, table) for part in parts] for key, parts in per_row.items()}
    shape = tuple(outcome.values.shape)
    decoded = {key: [read_vector(one, shape, axis) for one in sources[key]] for key in sources}
    everything += [source for found in sources.values() for source in found]
    paired = None
    if arguments.y is not None:
        paired = read_outcomes(arguments.y, table, arguments.axis if in_y else 0, "y")
        everything += paired.sources
    lookup.check_indexes(everything)
    lookup.check_dimensions(everything[0], axis, everything[1:])
    libraries = (frame_library(one.given) or series_library(one.given) for one in everything)
    return Columns(
        outcome=Column(outcome.values, outcome.missing),
        axis=axis,
        vectors={key: tuple(Column(*one[:2]) for one in found) for key, found in decoded.items()},
        categorical=tuple(not one.has_scale for one in decoded["covariates"]),
        names={key: tuple(source.name for source in found) for key, found in sources.items()},
        weighting=weighting,
        outcome_names=outcome_names,
        frame_library=(table and table.library) or next(filter(None, libraries), None),
        has_scale=outcome.has_scale,
        grouped=False,
        spell=lambda key, index, row: spell((sources.get(key) or everything)[index].given, row),
        label=lambda key, index, row: label_at(sources[key][index].given, row),
        coordinates=read_coordinates(everything[0].given, axis),
        paired=paired,
    )


def lazy_names(arguments: Arguments) -> Named:
    """Check and list the columns that a call takes from a lazy frame, without reading it."""
    table, x_names, per_row, _ = _list_arguments(arguments)
    assert table is not None
    return _name_lazy(table, arguments, x_names, per_row)


def _list_arguments(arguments: Arguments) -> tuple[Frame | None, list[Any], PerRow, str | None]:
    table = None if arguments.data is None else Frame(arguments.data)
    _check_names(arguments.x, arguments.clusters, table)
    x_names = (table and listed_names(arguments.x, table)) or [arguments.x]
    if arguments.y is not None:
        x_names += (table and listed_names(arguments.y, table)) or [arguments.y]
    per_row = _per_row(arguments, table)
    others = [given for key in per_row.keys() - {"weights"} for given, _ in per_row[key]]
    weighting = _weighting(arguments.weights, table, list(filter(is_name, x_names + others)))
    if weighting is not None:
        per_row["weights"] = []
    return table, x_names, per_row, weighting


def _per_row(arguments: Arguments, table: Frame | None) -> PerRow:
    """List the arguments that have a value for each row. A new one is added here."""
    labels = enumerate(arguments.clusters)
    amounts = {"frequency": arguments.frequency, "sampling_weights": arguments.sampling_weights}
    return {
        "clusters": [(given, Argument(f"clusters[{level}]", "label")) for level, given in labels],
        "weights": [(arguments.weights, Argument("weights", "amount"))],
        **{
            key: [(one, Argument(key, "amount"))] * (one is not None)
            for key, one in amounts.items()
        },
        "by": lookup.split(arguments.by, Argument("by", "group"), table),
        "sampling_strata": lookup.split(
            arguments.sampling_strata, Argument("sampling_strata", "label"), table
        ),
        "strata": lookup.split(arguments.strata, Argument("strata", "label"), table),
        "covariates": lookup.split(
            arguments.covariates, Argument("covariates", "covariate"), table
        ),
    }


def _check_names(x: Any, clusters: tuple[Any, ...], table: Frame | None) -> None:
    if not clusters:
        raise TypeError(
            "No grouping was given. Pass the cluster labels after x, outermost first: "
            "rank_icc(x, cluster), or rank_icc('score', 'school', data=frame)."
            + (lookup.RATER_HINT if lookup.is_matrix(x) else "")
        )
    if table is None:
        refuse_name(x, "x")
    for level, given in enumerate(clusters):
        if table is None:
            refuse_name(given, f"clusters[{level}]")
        elif is_name(given) and given in filter(is_name, clusters[:level]):
            raise ValueError(f"clusters names the column {given!r} twice. Name each level once.")
        elif is_list_of_text(given) and all(name in table for name in given):
            example = f": x, {', '.join(map(repr, given[:4]))}."
            remedy = Advice(" Pass ", lookup.EACH_GROUPING, example)
            raise TypeError(f"clusters[{level}] is a list of column names." + remedy)


def _weighting(weights: Any, table: Frame | None, in_use: list[Hashable]) -> str | None:
    """The weighting that `weights` names; None if it is an array or a column's name."""
    if not isinstance(weights, str):
        return None
    if table is None:
        return weights
    if not _WEIGHTING.fullmatch(weights):
        ess, combination = (Option("weights", name, text=repr(name)) for name in ITERATIVE_WEIGHTS)
        iterative = Advice(", ", ess, ", ", combination)
        advice = " The weightings are 'obs', 'clusters'" + iterative + " and 'level1', ..."
        table.check(weights, "weights", advice)
        return None
    # "obs" is the default, which must work whatever the columns are called.
    if weights != "obs" and weights in table and weights not in in_use:
        raise ValueError(
            Given("weights", weights) + " names both a weighting and a column of data. Drop that "
            "column to use the weighting, or rename it to use its values."
        )
    return weights


def _name_lazy(table: Frame, arguments: Arguments, x_names: list[Any], per_row: PerRow) -> Named:
    wanted = per_row | {"x": [(name, Argument("x", "outcome")) for name in x_names]}
    for given, argument in (part for parts in wanted.values() for part in parts):
        if not is_name(given):
            raise TypeError(
                f"{argument.name} must name a column when data is a lazy frame, whose rows have no "
                "order to pair other values with. Add it to the frame, or collect the frame."
            )
        table.check(given, argument.name)
    names = {key: [given for given, _ in parts] for key, parts in wanted.items()}
    keys = list(dict.fromkeys(n for key in names if key != "frequency" for n in names[key]))
    check_types(table.data, keys, arguments.frequency)
    return Named(names, keys)


def _read_lazy(table: Frame, arguments: Arguments, named: Named, any_order: bool) -> Columns:
    unweighted = any_order and arguments.frequency is None
    if unweighted and (rows := distinct_rows(table.data, named.keys, named.by_argument["x"])):
        columns = read_columns(arguments._replace(data=rows))
        return columns._replace(frame_library=table.library, grouped=True)
    # The engine sorts by these, which mostly leaves `_sort_rows` nothing to do.
    keys = dict.fromkeys([*named.by_argument["clusters"], *named.by_argument["x"], *named.keys])
    groups, counts = count_rows(table.data, list(keys), arguments.frequency)
    columns = read_columns(arguments._replace(data=groups, frequency=counts))
    return _sort_rows(columns)._replace(frame_library=table.library, grouped=True)


def _sort_rows(columns: Columns) -> Columns:
    """Engines return groups in any order, and a seed must give the same result each time."""
    if columns.paired is not None:  # No resample of two variables depends on the rows' order.
        return columns
    others = (one for key, found in columns.vectors.items() if key != "clusters" for one in found)
    parts = [part for column in (*columns.labels, columns.outcome, *others) for part in column]
    keys = [key for part in parts if part is not None for key in np.atleast_2d(part.T)]
    if is_sorted(keys):
        return columns
    order = np.lexsort(keys[::-1])

    def take(column: Column) -> Column:
        return Column(*(None if part is None else part[order] for part in column))

    return columns._replace(
        outcome=take(columns.outcome),
        vectors={key: tuple(map(take, found)) for key, found in columns.vectors.items()},
        spell=lambda key, index, row: columns.spell(key, index, int(order[row])),
        label=lambda key, index, row: columns.label and columns.label(key, index, int(order[row])),
    )
