"""Element-wise groundwork on the device: missing entries, sortable types and safe scales."""

from functools import reduce
from operator import or_

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._inputs.columns import Column
from rankicc_xp._typing import Array

# A 64-bit integer fits a float64 exactly once this many low bits are split off.
_LOW_BITS = 12


def either(*masks: Array | None) -> Array | None:
    """Join masks, with None standing for all False."""
    given = [mask for mask in masks if mask is not None]
    return reduce(or_, given) if given else None


def split_missing(backend: Backend, column: Column) -> Column:
    """Move NaN from the values into the mask, and give the values a type that sorts."""
    xp, (values, missing) = backend.xp, column
    if values.dtype == xp.bool:
        return Column(xp.astype(values, xp.int8), missing)
    if not xp.isdtype(values.dtype, "real floating"):
        return column
    if xp.finfo(values.dtype).bits < 32:
        values = xp.astype(values, xp.float32)
    nan = xp.isnan(values)
    if not (backend.static_shapes or backend.is_traced(nan) or bool(xp.any(nan))):
        return Column(values, missing)
    return Column(xp.where(nan, 0.0, values), either(nan, missing))


def standardised(
    backend: Backend, column: Column, axis: int, unused: Array | None, from_smallest: bool = False
) -> tuple[Array, Array]:
    """Shift and scale each outcome into [-1, 1], keeping NaN and infinities.

    Fisher's ICC is unchanged by that, and its squares then neither overflow nor cancel. The second
    array is half of the divisor, which itself may overflow. The origin is the first usable value
    or, `from_smallest`, the one nearest 0: a wild origin would round all the others to one value.
    """
    xp, (values, missing) = backend.xp, column
    wide_integers = xp.isdtype(values.dtype, "integral") and xp.iinfo(values.dtype).bits >= 32
    real = backend.as_real(values)
    usable = xp.isfinite(real) if missing is None else xp.isfinite(real) & ~missing
    if unused is not None:
        usable = xp.moveaxis(xp.moveaxis(usable, axis, -1) & ~unused, -1, axis)
    merit = (
        xp.where(usable, -xp.abs(real), -xp.inf) if from_smallest else xp.astype(usable, xp.int8)
    )
    origin = xp.argmax(merit, axis=axis, keepdims=True)

    def from_origin(part: Array) -> Array:
        return backend.as_real(part - xp.take_along_axis(part, origin, axis=axis))

    if wide_integers:
        high, low = (backend.as_integer(a) for a in (values >> _LOW_BITS, values % 2**_LOW_BITS))
        shifted = from_origin(high) * 2**_LOW_BITS + from_origin(low)
    else:
        shifted = from_origin(xp.where(usable, real, 0.0) / 2)
    shifted = xp.where(usable, shifted, 0.0)
    largest = backend.stop_gradient(xp.max(xp.abs(shifted), axis=axis, keepdims=True))
    scaled = xp.where(xp.isfinite(real), ratio(xp, shifted, largest), real)
    return scaled, largest / 2 if wide_integers else largest
