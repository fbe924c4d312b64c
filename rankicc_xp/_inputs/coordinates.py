"""The coordinates of a `DataArray`, which name its outcomes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rankicc_xp._inputs.decoding import is_data_array

# A name, the axes of the outcomes that it varies along, and its values on those in C order. They
# are plain tuples, since results pickle them and JAX hashes them.
Coordinate = tuple[str, tuple[int, ...], Sequence[Any]]


def read_coordinates(x: Any, axis: int) -> tuple[Coordinate, ...]:
    """List one for each axis of outcomes, in order, and then any others that lie along those."""
    if not is_data_array(x):
        return ()
    dims = [dim for dim in x.dims if dim != x.dims[axis]]
    others = [
        name
        for name, found in x.coords.items()
        if name not in dims and found.dims and set(found.dims) <= set(dims)
    ]

    def read(name: Any) -> Coordinate:
        own = [dim for dim in dims if dim in x[name].dims]
        values = x[name].transpose(*own).values.ravel()
        if values.dtype.kind in "mM":  # Nanoseconds would become integers.
            values = values.astype(f"{values.dtype.kind}8[us]")
        plain = map(_as_text, values) if values.dtype.kind in "OS" else values.tolist()
        return str(name), tuple(map(dims.index, own)), tuple(plain)

    return tuple(map(read, [*dims, *others]))


def at_outcomes(coordinate: Coordinate, shape: tuple[int, ...], positions: np.ndarray) -> list[Any]:
    """Give a coordinate's value at these flat positions among the outcomes."""
    _, axes, values = coordinate
    if not axes:
        return list(values) * positions.size
    places = np.unravel_index(positions.ravel(), shape)
    own = np.ravel_multi_index([places[at] for at in axes], [shape[at] for at in axes])
    return [values[index] for index in own.tolist()]


def _as_text(value: Any) -> str:
    if isinstance(value, tuple):  # of a stacked dimension
        return ",".join(map(_as_text, value))
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
