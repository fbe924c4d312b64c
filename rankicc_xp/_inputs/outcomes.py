"""Reads `x`: an array, a series or a frame, or the names of one or more columns."""

import numbers
from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._inputs.decoding import Argument, Decoded, decode, stack
from rankicc_xp._inputs.frames import Frame, frame_library, unwrap
from rankicc_xp._inputs.lookup import Source, check_shape, find, is_list_of_text, named
from rankicc_xp._inputs.options import scalar
from rankicc_xp._inputs.parts.sources import Stored, read_stored, stored_kind


class Outcomes(NamedTuple):
    decoded: Decoded
    axis: int  # of the observations; not negative
    names: tuple[str, ...] | None
    sources: list[Source]


def read_outcomes(x: Any, table: Frame | None, axis: Any, called: str = "x") -> Outcomes:
    x, argument = unwrap(x), Argument(called, "outcome")
    if frame_library(x):
        table = Frame(x)
        if not table.names:
            raise ValueError(f"{called} is empty: the frame has no columns.")
        outcomes = _read_named(table, table.names, axis, argument)
    elif table is not None and (names := listed_names(x, table)):
        outcomes = _read_named(table, names, axis, argument)
    else:
        source = find(x, argument, table)
        if stored_kind(source.given):
            along = check_axis(axis, source.given.ndim)
            decoded = Decoded(read_stored(source.given, source.argument, along))
        else:
            decoded = decode(source.given, source.argument)
        name = source.name if decoded.values.ndim == 1 else None
        axis = check_axis(axis, decoded.values.ndim)
        outcomes = Outcomes(decoded, axis, None if name is None else (name,), [source])
    if 0 in (shape := tuple(outcomes.decoded.values.shape)):
        raise ValueError(
            f"{called} is empty (shape {shape}). Pass at least one observation and outcome."
        )
    return outcomes


def refuse_stored(values: Any, function: str | None, called: str = "x") -> None:
    if isinstance(values, Stored):
        raise TypeError(
            f"{called} is {values.kind}, which {function} does not take. Call {values.remedy} on "
            "the outcomes that you need."
        )


def listed_names(x: Any, table: Frame) -> list[Hashable] | None:
    """Return `x` as a list if it is one of names."""
    if isinstance(x, np.ndarray) and x.ndim == 1 and x.dtype.kind in "UOT":
        x = x.tolist()
    if not is_list_of_text(x):
        return None
    name, count = Counter(x).most_common(1)[0]
    if count > 1 and name not in table:  # These are the values themselves, to be refused as text.
        return None
    if count > 1:
        raise ValueError(f"x names the column {name!r} {count} times. Name each outcome once.")
    return list(x)


def _read_named(table: Frame, names: list[Hashable], axis: Any, argument: Argument) -> Outcomes:
    if check_axis(axis, 2) != 0:
        raise ValueError(
            f"axis={axis} does not apply to the columns of a frame, whose rows are the "
            "observations. Transpose the frame, or pass an array."
        )
    for name in names:
        table.check(name, argument.name)
    spelt = tuple(map(str, names))
    if (block := table.block(names)) is not None:
        return Outcomes(decode(block, argument), 0, spelt, [Source(table.data, argument, None)])
    sources = [named(table, name, argument) for name in names]
    outcomes = [decode(source.given, source.argument) for source in sources]
    for source, outcome in zip(sources, outcomes, strict=True):
        check_shape(outcome, source, tuple(outcomes[0].values.shape), 0)
    return Outcomes(stack(outcomes), 0, spelt, sources)


def check_axis(axis: Any, ndim: int) -> int:
    axis = scalar("axis", axis)
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral):
        raise TypeError(f"axis must be an integer, the axis of x with observations; got {axis!r}.")
    if not -ndim <= int(axis) < ndim:
        raise ValueError(
            f"axis={axis} is out of range for {ndim}-dimensional x. Pass {-ndim} to {ndim - 1}."
        )
    return int(axis) % ndim
