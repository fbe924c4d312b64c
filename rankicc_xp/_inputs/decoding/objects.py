"""Python objects, compared by Python's own exact rules."""

import datetime
import math
import numbers
import operator
from contextlib import suppress
from itertools import compress
from typing import Any

import numpy as np
from array_api_compat import is_array_api_obj

from rankicc_xp._inputs.decoding.common import (
    LARGEST_EXACT_INTEGER,
    Argument,
    Decoded,
    all_missing,
    floats_or_ranks,
    is_instance,
)
from rankicc_xp._inputs.decoding.text import LONGEST_SHORT_TEXT, joined_codes
from rankicc_xp._typing import Array

_PLAIN_TYPES = {bool, int, float, np.float64, type(None)}
_TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def decode_objects(items: Any, shape: tuple[int, ...], argument: Argument) -> Decoded:
    """Read a flat list or object array of the given shape."""
    types = set(map(type, items))
    if not types <= _PLAIN_TYPES and any(
        hasattr(kind, "ndim") or issubclass(kind, datetime.datetime) for kind in types
    ):
        items = [_comparable(item) for item in items]
        types = set(map(type, items))
    if types <= _PLAIN_TYPES and (plain := _plain_numbers(items, types)) is not None:
        return Decoded(plain.reshape(shape))
    if types == {str} and argument.role == "label" and (codes := _short_text(items)) is not None:
        return Decoded(codes.reshape(shape))

    try:
        distinct = set(items)
    except TypeError:
        raise ragged(argument) from None
    absent = {item for item in distinct if _is_missing(item)}
    present = list(distinct - absent)
    if not present:
        return all_missing(shape)
    kind = _common_kind(present, argument)
    try:
        present.sort()
    except TypeError as error:
        raise argument.refusal(f"values that cannot be compared ({error})") from None

    # Equal objects may hash apart, as a date and its datetime64 do, so the set is not enough.
    is_new = [True, *map(operator.ne, present[1:], present)]
    code_of = dict(zip(present, (np.cumsum(is_new) - 1).tolist(), strict=True))
    code_of |= dict.fromkeys(absent, -1)
    codes = np.fromiter(map(code_of.__getitem__, items), np.int64, len(items)).reshape(shape)
    return _stand_ins(list(compress(present, is_new)), kind, argument).expand(codes, codes < 0)


def ragged(argument: Argument) -> ValueError:
    """The error for entries that are themselves collections."""
    return ValueError(
        f"{argument.name} is ragged or nested: its entries are not single values, nor lists of one "
        "length. Pass one flat column of observations and one of cluster labels, or stack "
        "several outcomes into one array or data frame."
    )


def _comparable(item: Any) -> Any:
    """Replace objects whose comparisons are not exact by equal ones whose comparisons are."""
    if item is np.ma.masked:
        return None
    if isinstance(item, np.ndarray) and item.ndim == 0:
        item = item[()]
    elif not isinstance(item, np.generic) and is_array_api_obj(item) and item.ndim == 0:
        return item.item()
    if isinstance(item, datetime.datetime) and item.tzinfo is not None:
        # Within one time zone Python compares wall clocks, which repeat an hour each autumn.
        return item.astimezone(datetime.UTC)
    if isinstance(item, np.longdouble):
        from fractions import Fraction

        return Fraction(*item.as_integer_ratio()) if np.isfinite(item) else float(item)
    if isinstance(item, np.generic) and item.dtype.kind in "biufSU":
        return item.item()
    return item


def _plain_numbers(items: Any, types: set[type]) -> Array | None:
    """Convert built-in numbers at NumPy's speed, or give None if that could round them."""
    with suppress(OverflowError):
        if types <= {bool, int}:
            return np.array(items, dtype=np.int64)
        floats = np.array(items, dtype=np.float64)
        if int not in types or not np.any(np.abs(floats) >= LARGEST_EXACT_INTEGER):
            return floats
    return None


def _short_text(items: Any) -> Array | None:
    lengths = np.fromiter(map(len, items), np.int64, len(items))
    if lengths.max() > LONGEST_SHORT_TEXT or not (joined := "".join(items)).isascii():
        return None
    return joined_codes(joined.encode(), lengths)


def _is_missing(item: Any) -> bool:
    if isinstance(item, tuple):
        return any(map(_is_missing, item))
    return item is None or type(item).__name__ == "NAType" or bool(item != item)


def _kind(item: Any) -> str:
    if isinstance(item, _TIME_TYPES) or is_instance(item, "pandas", "Period"):
        return "dates or durations"
    if isinstance(item, numbers.Real) or is_instance(item, "decimal", "Decimal"):
        return "numbers"
    if isinstance(item, numbers.Complex):
        return "complex numbers"
    return "text" if isinstance(item, str) else f"{type(item).__name__} objects"


def _common_kind(present: list[Any], argument: Argument) -> str:
    examples = {_kind(item): item for item in {type(item): item for item in present}.values()}
    if len(examples) > 1:
        mixture = " and ".join(f"{kind} ({examples[kind]!r})" for kind in sorted(examples))
        raise argument.refusal(f"a mixture of {mixture}")
    (kind,) = examples
    if kind == "text":
        argument.require_label(kind)
    elif kind == "dates or durations":
        argument.forbid_amount(kind)
    elif kind != "numbers" and argument.role != "label":
        raise ragged(argument) if isinstance(present[0], tuple) else argument.refusal(kind)
    return kind


def _stand_ins(ordered: list[Any], kind: str, argument: Argument) -> Decoded:
    """One number for each of the sorted distinct values."""
    if argument.role != "label" and kind == "numbers":
        floats = np.array([_nearest_float(number) for number in ordered])
        return Decoded(floats) if argument.role == "amount" else floats_or_ranks(floats)
    if argument.role == "outcome" and len(ordered) > 1:
        with suppress(TypeError):  # Times of day cannot be subtracted.
            span = ordered[-1] - ordered[0]
            return floats_or_ranks(np.array([(time - ordered[0]) / span for time in ordered]))
    return Decoded(np.arange(len(ordered)), has_scale=len(ordered) == 1)


def _nearest_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
