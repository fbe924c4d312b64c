"""CuPy's Array API, with its reductions, scans and sorts routed to CUB and Thrust.

Those routines ship compiled, and spread a one-dimensional array over the whole GPU. For `any`,
`all`, `count_nonzero` and the rest of what they do not take, CuPy compiles a CUB block reduction,
which takes NVRTC as long as twenty other kernels. It also gives each result of a reduction along
an axis to one block of threads at most, however long the axis is.
"""

import math
from collections.abc import Callable
from typing import Any

import array_api_compat.cupy as compat
import cupy
import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from rankicc_xp._backends.base.nvidia import amended, few_and_long, or_lazily, row_by_row
from rankicc_xp._typing import Array

Axes = int | tuple[int, ...] | None

# A leading axis shorter than this is reduced in place, by a thread or a few for each result.
_SHORT = 256


def _along_rows(
    function: Callable[..., Array], original: Callable[..., Array]
) -> Callable[..., Array]:
    """Make a reduction that hands `function` contiguous rows, and `original` an empty array."""
    each_row = row_by_row(compat, function, few_and_long)

    def reduce(array: Array, /, *, axis: Axes = None, keepdims: bool = False, **how: Any) -> Array:
        if array.size == 0:
            return original(array, axis=axis, keepdims=keepdims, **how)
        axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
        kept = [index for index in range(array.ndim) if index not in axes]
        length = math.prod(array.shape[index] for index in axes)
        if length < _SHORT and array.ndim - 1 in kept:
            result = function(array, axis=axes, **how)
        else:
            rows = compat.reshape(compat.permute_dims(array, (*kept, *axes)), (-1, length))
            result = each_row(cupy.ascontiguousarray(rows), axis=-1, **how)
        shape = [1 if index in axes else n for index, n in enumerate(array.shape)]
        return compat.reshape(result, tuple(shape if keepdims else (shape[at] for at in kept)))

    return reduce


def _sum(array: Array, axis: Axes, dtype: Any = None) -> Array:
    """CUB sums in the array's own type, so narrow integers are widened first."""
    if dtype is None:
        dtype = {"b": "int64", "i": "int64", "u": "uint64"}.get(array.dtype.kind, array.dtype)
    return cupy.sum(array.astype(dtype, copy=False), axis=axis, dtype=dtype)


def _extreme(function: Callable[..., Array]) -> Callable[..., Array]:
    """CUB takes no booleans, so they go as bytes."""

    def reduce(array: Array, axis: Axes) -> Array:
        if array.dtype == compat.bool:
            return function(array.view(cupy.int8), axis=axis).view(compat.bool)
        return function(array, axis=axis)

    return reduce


def _of_truth(function: Callable[..., Array]) -> Callable[..., Array]:
    return lambda array, axis: function(array if array.dtype == compat.bool else array != 0, axis)


_max = _along_rows(_extreme(cupy.max), compat.max)
_min = _along_rows(_extreme(cupy.min), compat.min)


def _first_at(
    extreme: Callable[..., Array], short_of: Callable[..., Array]
) -> Callable[..., Array]:
    """Make `argmax` or `argmin`: the least position whose entry is not `short_of` the extreme."""

    def find(array: Array, /, *, axis: int | None = None, keepdims: bool = False) -> Array:
        shape = [
            n if axis is None or at == axis % array.ndim else 1 for at, n in enumerate(array.shape)
        ]
        positions = compat.reshape(cupy.arange(math.prod(shape)), tuple(shape))
        beaten = short_of(array, extreme(array, axis=axis, keepdims=True))
        return _min(cupy.where(beaten, array.size, positions), axis=axis, keepdims=keepdims)

    return find


def _cumulative_sum(array: Array, /, *, axis: int | None = None, **options: Any) -> Array:
    """CuPy calls CUB's scan only if it is given no axis."""
    if array.ndim == 1 and not options:
        return cupy.cumsum(array)
    return compat.cumulative_sum(array, axis=axis, **options)


def _clip(array: Array, /, min: Any = None, max: Any = None) -> Array:
    """array-api-compat's own indexes by a mask, whose count the host must wait for."""
    array = array if min is None else cupy.maximum(array, min)
    return array if max is None else cupy.minimum(array, max)


NAMESPACE = amended(
    compat,
    sum=or_lazily(_along_rows(_sum, compat.sum), np.sum),
    where=or_lazily(compat.where, np.where),
    max=_max,
    min=_min,
    any=_along_rows(_of_truth(_extreme(cupy.max)), compat.any),
    all=_along_rows(_of_truth(_extreme(cupy.min)), compat.all),
    count_nonzero=_along_rows(_of_truth(_sum), compat.count_nonzero),
    argmax=_first_at(_max, cupy.less),
    argmin=_first_at(_min, cupy.greater),
    cumulative_sum=row_by_row(compat, _cumulative_sum, few_and_long),
    # Only a one-dimensional array gets the radix sort.
    argsort=row_by_row(compat, compat.argsort, lambda rows, length: rows == 1 or length >= 2**16),
    clip=_clip,
)
