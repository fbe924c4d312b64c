"""NumPy arrays of every dtype, masked arrays and lists."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rankicc_xp._inputs.decoding.common import (
    LARGEST_EXACT_INTEGER,
    Argument,
    Decoded,
    floats_or_ranks,
)
from rankicc_xp._inputs.decoding.objects import decode_objects, ragged
from rankicc_xp._inputs.decoding.text import fixed_width_codes
from rankicc_xp._typing import Array


def decode_numpy(array: Array, argument: Argument) -> Decoded:
    """Read a NumPy array. Ordinary numbers are not copied, nor even looked at."""
    if type(array) is not np.ndarray:
        if isinstance(array, np.ma.MaskedArray) and array.dtype.names is None:
            return _decode_masked(array, argument)
        array = np.asarray(array)
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    kind = array.dtype.kind
    if array.dtype == np.longdouble and argument.role != "amount":
        return to_float64(array)
    if kind in "biuf" and array.dtype.itemsize <= 8:
        return Decoded(array)
    if kind in "mM":
        argument.forbid_amount("dates or durations")
        return Decoded(array.view(np.int64)).without(np.isnat(array))
    if kind in "SU":
        argument.require_label("text")
        return Decoded(fixed_width_codes(array))
    if kind in "OT":
        return decode_objects(array.astype(object, copy=False).ravel(), array.shape, argument)
    if kind == "f" or np.can_cast(array.dtype, np.float64):  # long double weights, bfloat16
        return Decoded(array.astype(np.float64))
    raise argument.refusal(f"values of type {array.dtype}")


def decode_sequence(items: Sequence[Any], argument: Argument) -> Decoded:
    """Read a list, which NumPy's own conversion could round or turn into text."""
    if isinstance(items, range):
        items = list(items)
    types = set(map(type, items))
    # A tuple is one label of several parts, as from zip(site, ward).
    rows = list | np.ndarray if argument.role == "label" else list | tuple | np.ndarray
    if not any(issubclass(kind, rows) for kind in types):
        return decode_objects(items, (len(items),), argument)
    if types == {np.ndarray} and len({(row.dtype, row.shape) for row in items}) == 1:
        return decode_numpy(np.stack(items), argument)
    flat, shape = list(items), [len(items)]
    while any(nested := [_is_nested(item) for item in flat]):
        if not all(nested) or len(set(map(len, flat))) > 1:
            raise ragged(argument)
        shape.append(len(flat[0]))
        flat = [item for row in flat for item in row]
    return decode_objects(flat, tuple(shape), argument)


def to_float64(array: Array) -> Decoded:
    """Convert numbers to float64, or to ranks if that would create ties."""
    with np.errstate(over="ignore", under="ignore"):
        floats = array.astype(np.float64, copy=False)
        if array.dtype.kind in "iu":
            exact = np.abs(floats).max(initial=0) < LARGEST_EXACT_INTEGER
        else:
            exact = array.dtype.itemsize <= 8 or np.array_equal(floats, array, equal_nan=True)
        if exact:
            return Decoded(floats)
        missing = np.isnan(floats)
        distinct, codes = np.unique(np.where(missing, 0, array), return_inverse=True)
        return floats_or_ranks(distinct.astype(np.float64)).expand(codes, missing)


def _is_nested(item: Any) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _decode_masked(array: Array, argument: Argument) -> Decoded:
    mask = np.ma.getmaskarray(array)
    # What lies under the mask may be anything, even of another type, so it is never read.
    present = decode_numpy(np.asarray(array.data)[~mask], argument)
    return present.expand(np.cumsum(~mask).reshape(mask.shape) - 1, mask)
