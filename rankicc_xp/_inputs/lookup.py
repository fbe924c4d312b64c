"""One argument, given as values or as the name of a column, is found and read as a vector."""

import numbers
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from rankicc_xp._inputs.decoding import Argument, Decoded, decode, is_instance, series_library
from rankicc_xp._inputs.frames import Table, frame_library, unwrap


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


def find(given: Any, argument: Argument, table: Table | None) -> Source:
    if table is not None and is_name(given):
        table.check(given, argument.name)
        return named(table, given, argument)
    refuse_name(given, argument.name)
    given = unwrap(given)
    name = getattr(given, "name", None) if series_library(given) else None
    if name is None or (isinstance(name, str) and not name):
        return Source(given, argument, None)
    return Source(given, argument._replace(name=f"{argument.name} (column {name!r})"), str(name))


def refuse_name(given: Any, argument: str) -> None:
    if isinstance(given, str):
        raise TypeError(
            f"{argument}={given!r} looks like a column name, but there is no data= to find it in. "
            "Pass data=frame, or the values themselves."
        )


def named(table: Table, name: Hashable, argument: Argument) -> Source:
    described = argument._replace(name=f"{argument.name} (column {name!r})")
    return Source(unwrap(table.data[name]), described, str(name))


def read_vector(source: Source, shape: tuple[int, ...], axis: int) -> Decoded:
    if frame_library(source.given):
        raise _not_a_vector(source, tuple(source.given.shape))
    decoded = decode(source.given, source.argument)
    check_shape(decoded, source, shape, axis)
    return decoded


def _not_a_vector(source: Source, shape: tuple[int, ...]) -> ValueError:
    remedy = "Pass one value per observation"
    if source.argument.role == "label":
        remedy += ", and each grouping as its own argument, outermost first"
    return ValueError(
        f"{source.argument.name} must be one-dimensional, but has shape {shape}. {remedy}."
    )


def check_shape(decoded: Decoded, source: Source, shape: tuple[int, ...], axis: int) -> None:
    if decoded.values.ndim != 1:
        raise _not_a_vector(source, tuple(decoded.values.shape))
    length = decoded.values.shape[0]
    if length != shape[axis]:
        where = f" along axis {axis}" if len(shape) > 1 else ""
        hint = f", or pass axis={shape.index(length)}" if length in shape else ""
        raise ValueError(
            f"Lengths differ: {source.argument.name} has {length} entries, but x has "
            f"{shape[axis]}{where}. Pass one entry per observation{hint}."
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
