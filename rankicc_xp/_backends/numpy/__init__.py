"""NumPy: the default backend, and the host that every other one loads from."""

from typing import Any

import numpy as np

from rankicc_xp._backends.base import Backend, Segments
from rankicc_xp._backends.numpy.multinomial import count_draws
from rankicc_xp._messages import Given, Option, refusal
from rankicc_xp._typing import Array, Namespace

# From this length on, a call per row or a few extra passes cost less than they save.
_LONG = 4096


class NumpyBackend(Backend):
    name = "numpy"
    accelerator = "cpu"

    @property
    def xp(self) -> Namespace:
        return np

    def holds(self, dtype: np.dtype) -> bool:
        return True

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def all_to_host(self, tree: Any) -> Any:
        return tree

    def as_result(self, array: Array) -> Array:
        return array[()]

    def sort_with_order(self, values: Array, *, stable: bool = False) -> tuple[Array, Array]:
        if values.size != values.shape[-1] or values.size < _LONG or values.itemsize > 8:
            return super().sort_with_order(np.ascontiguousarray(values), stable=stable)
        flat = values.reshape(-1)
        if values.itemsize <= 2:  # For these, NumPy's own stable sort takes linear time.
            order = np.argsort(values, stable=True)
            return flat.take(order), order
        order, undecided = _order_by_leading_bits(flat)
        ordered = flat.take(order)
        if len(descents := np.flatnonzero(ordered[1:] < ordered[:-1])):
            places = _runs_around(descents, undecided)
            sources = places[np.argsort(ordered[places], kind="stable")]
            order[places], ordered[places] = order[sources], ordered[sources]
        return ordered.reshape(values.shape), order.reshape(values.shape)

    def take(self, table: Array, segments: Segments) -> Array:
        ids = segments.ids
        if ids.size == ids.shape[-1] and ids.ndim <= table.ndim:  # One partition needs no folding.
            return table.take(ids.reshape(-1), axis=-1)
        return super().take(table, segments)

    def segment_sum(self, values: Array, segments: Segments) -> Array:
        ids, size = segments
        if values.size == ids.size == ids.shape[-1] == values.shape[-1] and ids.ndim <= values.ndim:
            sums = np.bincount(ids.reshape(-1), values.reshape(-1), size)
            return sums.reshape(*values.shape[:-1], size)
        return super().segment_sum(values, segments)

    def run_totals(self, values: Array, runs: Segments) -> Array:
        ids = runs.ids.reshape(-1)
        if ids.size != values.shape[-1] or ids.size < max(_LONG, 16 * runs.size):
            return super().run_totals(values, runs)
        borders = np.r_[0, np.flatnonzero(ids[1:] != ids[:-1]) + 1, ids.size]
        sums = np.add.reduceat(values, borders[:-1], axis=-1)
        return np.repeat(sums, np.diff(borders), axis=-1)

    def _add_at(self, values: Array, ids: Array, size: int) -> Array:
        rows = values.shape[0]
        if rows == 1:
            return np.bincount(ids, values[0], size)
        if ids.size >= _LONG:
            return np.stack([np.bincount(ids, row, size) for row in values])
        ids = ids + size * np.arange(rows)[:, None]
        return np.bincount(ids.reshape(-1), values.reshape(-1), rows * size)

    def draw_counts(self, seed: Any, start: int, size: int, units: int) -> Array:
        return self.from_streams(seed, start, size, units, count_draws)


def on_device(device: Any) -> Backend:
    if device not in (None, "cpu"):
        raise refusal(
            Given("device", device),
            " is not available to NumPy, which runs on 'cpu' only. Choose ",
            Option("backend", "jax", text="backend='jax'"),
            ", 'cupy' or 'torch' as well.",
        )
    return NumpyBackend()


def _order_by_leading_bits(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort positions packed under as many of each value's leading bits as fit in 64.

    Sorting plain integers is several times faster than `argsort`, which misses the cache. The
    second array says where neighbours share those bits, and so are in order of position.
    """
    if values.dtype.kind == "f":
        keys = np.add(values, 0.0, dtype=np.float64).view(np.int64)  # The sum has no -0.0.
        keys ^= (keys >> 63) & np.int64(2**63 - 1)  # Negative floats count down, so flip them.
    else:
        keys = values.astype(np.uint64 if values.dtype.kind == "u" else np.int64)
    position_bits = values.size.bit_length()
    keys -= keys.min()
    keys = keys.view(np.uint64)
    keys >>= max(0, int(keys.max()).bit_length() + position_bits - 64)
    keys <<= position_bits
    keys |= np.arange(values.size, dtype=np.uint64)
    keys.sort()
    undecided = keys[1:] ^ keys[:-1] < 2**position_bits
    keys &= 2**position_bits - 1
    return keys.view(np.int64), undecided


def _runs_around(places: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """List the entries of the runs that hold these places. `linked` joins an entry to the next."""
    starts, lasts = np.flatnonzero(np.diff(linked, prepend=False, append=False)).reshape(-1, 2).T
    chosen = np.unique(np.searchsorted(starts, places, side="right") - 1)
    starts, lengths = starts[chosen], lasts[chosen] - starts[chosen] + 1
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
