"""One argument, given as values or as the name of a column, is found and read as a vector."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from array_api_compat import is_array_api_obj

from rankicc_xp._inputs.decoding import (
    Argument,
    Decoded,
    decode,
    is_data_array,
    is_instance,
    series_library,
)
from rankicc_xp._inputs.frames import Frame, frame_library, unwrap
from rankicc_xp._messages import Advice, Option, Wording, refusal

RATER_HINT = Advice(
    " If each row is a subject and each column a rater, ",
    Wording("call " + Option("agreement", text="agreement(table)"), "use rankicc agreement --wide"),
    ".",
)
EACH_GROUPING = Option("clusters", text="each grouping as its own argument, outermost first")


class Source(NamedTuple):
    """One argument, after any column name has been looked up."""

    given: Any
    argument: Argument
    name: str | None


def is_name(given: Any) -> bool:
    # pandas numbers the columns of a frame made from an array.
    return isinstance(given, str | numbers.Integral) and not isinstance(given, bool)


def is_list_of_text(given: Any) -> bool:
    listed = isinstance(given, list | tuple) or is_instance(given, "pandas", "Index")
    return listed and len(given) > 0 and all(isinstance(item, str) for item in given)


def is_matrix(given: Any) -> bool:
    """Say whether an argument that is not yet read has rows and columns."""
    if isinstance(given, list | tuple) and len(given) > 1:
        return isinstance(given[0], str) or hasattr(given[0], "__len__")
    return isinstance(given, Mapping) or len(getattr(given, "shape", ())) == 2


def has_outcomes(given: Any) -> bool:
    """Say whether a variable that is not yet read has an axis besides that of its rows."""
    return is_matrix(given) or getattr(given, "ndim", 1) > 2


def find(given: Any, argument: Argument, table: Frame | None) -> Source:
    if isinstance(given, Source):
        return given
    if table is not None and is_name(given):
        table.check(given, argument.name)
        return named(table, given, argument)
    refuse_name(given, argument.name)
    given = unwrap(given)
    name = getattr(given, "name", None) if series_library(given) or is_data_array(given) else None
    if name is None or (isinstance(name, str) and not name):
        return Source(given, argument, None)
    return Source(given, argument._replace(name=f"{argument.name} (column {name!r})"), str(name))


def split(given: Any, argument: Argument, table: Frame | None) -> list[tuple[Any, Argument]]:
    """Part an argument that may hold several columns, for `find`. None holds none."""
    given, rows = unwrap(given), list if argument.role in ("label", "group") else list | tuple
    if frame_library(given) or isinstance(given, Mapping):
        own = Frame(given)
        for name in own.names:
            own.check(name, argument.name)
        return [(named(own, name, argument), argument) for name in own.names]
    if (is_array_api_obj(given) or is_data_array(given)) and given.ndim == 2:
        if given.shape[1] > given.shape[0]:
            raise ValueError(
                f"{argument.name} has shape {tuple(given.shape)}, with more columns than rows. It "
                "needs a row for each observation, so pass its transpose."
            )
        columns = [given[:, index] for index in range(given.shape[1])]
    elif _lists_columns(given, table):
        columns = list(given)
    elif isinstance(given, list) and all(isinstance(row, rows) for row in given):
        if len(set(map(len, given))) > 1:
            raise ValueError(f"{argument.name} has rows of different lengths.")
        columns = [list(column) for column in zip(*given, strict=True)]
    else:
        return [] if given is None else [(given, argument)]
    return [
        (
            column,
            argument if is_name(column) else argument._replace(name=f"{argument.name}[{index}]"),
        )
        for index, column in enumerate(columns)
    ]


def _lists_columns(given: Any, table: Frame | None) -> bool:
    """Tell a list of columns, or of their names, from a list with an entry for each row."""
    if not (isinstance(given, list | tuple) or is_instance(given, "pandas", "Index")):
        return False
    if all(map(is_name, given)):
        known = table is not None and all(name in table for name in given)
        distinct, text = len(set(given)) == len(given), is_list_of_text(given)
        return table is not None and known + distinct + text >= 2
    # There are more rows than columns. A tuple is one label of several parts.
    vectors = [item for item in given if not is_name(item)]
    return all(
        hasattr(item, "__len__")
        and getattr(item, "ndim", 1)
        and not isinstance(item, tuple)
        and len(item) > len(given)
        for item in vectors
    )


def refuse_name(given: Any, argument: str) -> None:
    if isinstance(given, str):
        raise TypeError(
            f"{argument}={given!r} looks like a column name, but there is no data= to find it in. "
            "Pass data=frame, or the values themselves."
        )


def named(table: Frame, name: Hashable, argument: Argument) -> Source:
    described = argument._replace(name=f"{argument.name} (column {name!r})")
    return Source(unwrap(table.data[name]), described, str(name))


def read_vector(source: Source, shape: tuple[int, ...], axis: int) -> Decoded:
    if frame_library(source.given):
        raise _not_a_vector(source, tuple(source.given.shape))
    decoded = decode(source.given, source.argument)
    check_shape(decoded, source, shape, axis)
    return decoded


def _not_a_vector(source: Source, shape: tuple[int, ...]) -> ValueError:
    problem = f"{source.argument.name} must be one-dimensional, but has shape {shape}."
    several = Advice(", and ", EACH_GROUPING) if source.argument.role == "label" else ""
    return refusal(problem, " Pass one value per observation", several, ".")


def check_shape(decoded: Decoded, source: Source, shape: tuple[int, ...], axis: int) -> None:
    if decoded.values.ndim != 1:
        raise _not_a_vector(source, tuple(decoded.values.shape))
    length = decoded.values.shape[0]
    if length != shape[axis]:
        where = f" along axis {axis}" if len(shape) > 1 else ""
        hint = Advice(", or pass ", Option("axis", shape.index(length))) if length in shape else ""
        raise ValueError(
            f"Lengths differ: {source.argument.name} has {length} entries, but x has "
            f"{shape[axis]}{where}. Pass one entry per observation"
            + hint
            + "."
            + (RATER_HINT if len(shape) == 2 and length == shape[0] * shape[1] else "")
        )


def check_indexes(sources: Sequence[Source]) -> None:
    indexed = [s for s in sources if is_instance(s.given, "pandas", "Series", "DataFrame")]
    for source in indexed[1:]:
        if not source.given.index.equals(indexed[0].given.index):
            raise ValueError(
                f"{indexed[0].argument.name} and {source.argument.name} have different pandas "
                "indexes, so their rows may not correspond. Align them first, or pass "
                ".reset_index(drop=True) of each to pair them by position."
            )


def check_dimensions(outcome: Source, axis: int, vectors: Sequence[Source]) -> None:
    """Rows are paired by position, so refuse DataArrays that xarray would pair otherwise."""
    arrays = [(one, 0) for one in vectors if is_data_array(one.given)]
    if is_data_array(outcome.given):
        dims = outcome.given.dims
        for one, _ in arrays:
            if (dim := one.given.dims[0]) in dims and dim != dims[axis]:
                raise ValueError(
                    f"{one.argument.name} lies along the dimension {dim!r}, but axis={axis} of x "
                    f"is {dims[axis]!r}." + Advice(" Pass ", Option("axis", dims.index(dim)), ".")
                )
        arrays.insert(0, (outcome, axis))
    first: dict[Hashable, Source] = {}
    for one, at in arrays:
        if (dim := one.given.dims[at]) in one.given.indexes:
            other = first.setdefault(dim, one)
            if not one.given.indexes[dim].equals(other.given.indexes[dim]):
                raise ValueError(
                    f"{other.argument.name} and {one.argument.name} have different coordinates "
                    f"along {dim!r}, so their rows may not correspond. Use xarray.align first, or "
                    "pass .values of each to pair them by position."
                )
