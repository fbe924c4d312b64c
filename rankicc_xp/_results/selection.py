"""``result[key]``: which outcomes a key means, and those outcomes' part of each field."""

import math
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import array_api_compat as compat
import numpy as np

from rankicc_xp._backends import backend_of
from rankicc_xp._messages import listing, quoted
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array


def find_positions(
    key: Any, shape: tuple[int, ...], names: Callable[[], Sequence[str]]
) -> np.ndarray:
    """Index outcomes of this `shape` as NumPy would, or by name. Return their flat positions."""
    if not shape:
        raise TypeError("This result has no axis of outcomes to select from.")
    parts = tuple(map(on_host, key if isinstance(key, tuple) else (key,)))
    texts = [part for part in parts if isinstance(part, np.ndarray) and part.dtype.kind in "UOT"]
    if texts and len(parts) > 1:
        raise IndexError("Give several names as a list, and apart from positions.")
    if texts:
        return _by_name(texts[0], names())
    try:
        return np.asarray(np.arange(math.prod(shape)).reshape(shape)[parts])
    except IndexError as error:
        raise IndexError(
            f"The outcomes have shape {shape}: {error}. An index selects outcomes alone, so take a "
            "mask from one level or pair, as in result.estimate[0] > 0.5."
        ) from None


def on_host(part: Any) -> Any:
    """Make a NumPy array of an index that is a list, a series, a name or any library's array."""
    if part is None or part is Ellipsis or isinstance(part, slice):
        return part
    if not compat.is_array_api_obj(part):
        array = np.asarray(part)
        return array.astype(np.intp) if array.size == 0 and array.dtype != bool else array
    if (backend := backend_of(part)).is_traced(part):
        raise TypeError("A traced index cannot select outcomes. Index the result outside jit.")
    return np.asarray(backend.to_host(part))


def take_outcomes(value: Any, axes: range, positions: np.ndarray) -> Any:
    """Put the outcomes at flat `positions` in place of the `axes` of each array in a field."""

    def take(array: Array) -> Array:
        backend = backend_of(array)
        before, after = array.shape[: axes.start], array.shape[axes.stop :]
        xp, count = backend.xp, math.prod(array.shape[axes.start : axes.stop])
        with backend.current():
            flat = xp.reshape(array, (*before, count, *after))
            taken = xp.take(flat, backend.from_host(positions.ravel()), axis=axes.start)
            return backend.as_result(xp.reshape(taken, (*before, *positions.shape, *after)))

    if not is_dataclass(value) or isinstance(value, type):
        return map_arrays(take, value)
    # A field that is private or has metadata, such as a static one, lacks these axes.
    own = [one.name for one in fields(value) if not (one.name[0] == "_" or one.metadata)]
    return replace(
        value, **{name: take_outcomes(getattr(value, name), axes, positions) for name in own}
    )


def _by_name(wanted: np.ndarray, names: Sequence[str]) -> np.ndarray:
    found: dict[Any, list[int]] = {name: [] for name in wanted.ravel().tolist()}
    for position, name in enumerate(names):
        if name in found:
            found[name].append(position)
    for name, positions in found.items():
        if not positions:
            raise KeyError(f"No outcome is called {quoted(name)}. There are {listing(names)}.")
        if len(positions) > 1:
            raise KeyError(
                f"{len(positions):,} outcomes are called {quoted(name)}. Select by position."
            )
    return np.array([found[name][0] for name in wanted.ravel().tolist()], int).reshape(wanted.shape)
