"""Quantiles and moments on the device, skipping undefined replicates.

They work on slices, so that their scratch does not grow with the number of replicates.
"""

import functools
from collections.abc import Callable
from operator import itemgetter
from statistics import NormalDist

import numpy as np

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

# A slice has one entry for this many bytes of the memory budget, so it costs far less than a batch.
_BUDGET_PER_ENTRY = 512
# Of each sorted slice of a long row, one value in this many is kept to narrow the search.
_STRIDE = 128

_leggauss = functools.cache(np.polynomial.legendre.leggauss)


def normal_quantile(confidence_level: float) -> float:
    """Return the multiple of the standard error in a two-sided normal interval."""
    return -NormalDist().inv_cdf((1 - confidence_level) / 2)


def t_quantile(backend: Backend, confidence_level: float, most: int, df: Array) -> Array:
    """The same for Student's t, at whole degrees of freedom from 1 to `most`."""
    xp = backend.xp
    table = xp.asarray(_t_table(confidence_level, most), dtype=backend.real, device=backend.device)
    rows = xp.reshape(backend.as_integer(df) - 1, (-1,))
    return xp.reshape(backend.take(table, Segments(rows, most)), df.shape)


@functools.lru_cache
def _t_table(confidence_level: float, most: int) -> np.ndarray:
    from scipy.special import betaln, stdtr, stdtrit

    df, tail = np.arange(1, most + 1), (1 - confidence_level) / 2
    # Older releases of SciPy stop their search early, so take one more step by Newton's method.
    t = stdtrit(df, tail)
    density = np.exp(-(df + 1) / 2 * np.log1p(t * t / df) - betaln(df / 2, 0.5)) / np.sqrt(df)
    return (stdtr(df, t) - tail) / density - t


def gauss_legendre(backend: Backend, n_nodes: int) -> tuple[Array, ...]:
    """Return the nodes and the weights of that rule, for an integral from 0 to 1."""
    nodes, weights = _leggauss(n_nodes)
    rule = (nodes + 1) / 2, weights / 2
    return tuple(backend.xp.asarray(a, dtype=backend.real, device=backend.device) for a in rule)


def by_rows(
    backend: Backend, summary: Callable[..., tuple[Array, ...]], values: Array, *fields: Array
) -> tuple[Array, ...]:
    """Summarise ``(..., replicates)`` a few rows at a time, each with its entry of the `fields`."""
    xp, shape, count = backend.xp, values.shape[:-1], values.shape[-1]
    if backend.static_shapes:
        return summary(values, *fields)
    rows, flat = xp.reshape(values, (-1, count)), map_arrays(lambda a: xp.reshape(a, (-1,)), fields)
    results: list[Array] = []
    for cut in _cuts(rows.shape[0], max(1, _slice_length(backend) // count)):
        parts = summary(*map_arrays(itemgetter((cut, ...)), (rows, *flat)))
        results = results or [backend.full(rows.shape[:1], 0, part.dtype) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[cut] = part
    return tuple(xp.reshape(result, shape) for result in results)


def sum_of(backend: Backend, term: Callable[[Array], Array], values: Array) -> Array:
    """Add up ``term(values)``: ``(..., replicates) -> (..., 1)``."""
    return sum(total(backend.xp, term(part)) for part in _slices(backend, values))


def count_where(backend: Backend, test: Callable[[Array], Array], values: Array) -> Array:
    def counted(part: Array) -> Array:
        mask = test(part)
        return backend.as_integer(mask[..., :1] if surely_none(backend, mask) else mask)

    return sum_of(backend, counted, values)


def count_defined(backend: Backend, values: Array) -> Array:
    return values.shape[-1] - count_where(backend, backend.xp.isnan, values)


def standard_deviation(backend: Backend, values: Array) -> Array:
    """``(..., replicates) -> (...)``, NaN with fewer than two that are defined."""
    xp, count = backend.xp, backend.as_real(count_defined(backend, values))
    mean = ratio(xp, sum_of(backend, lambda v: where_nan(backend, v, 0.0), values), count)
    squares = sum_of(backend, lambda v: where_nan(backend, v - mean, 0.0) ** 2, values)
    return xp.where(count > 1, xp.sqrt(ratio(xp, squares, count - 1)), xp.nan)[..., 0]


def sample_quantiles(backend: Backend, values: Array, shares: Array) -> Array:
    """Interpolate as `numpy.nanquantile` does: ``(..., replicates), (..., k) -> (..., k)``."""
    xp = backend.xp
    last = xp.clip(count_defined(backend, values) - 1, min=0)
    position = shares * backend.as_real(last)
    under = xp.minimum(backend.as_integer(position), last)
    ranks = xp.concat([under, xp.minimum(under + 1, last)], axis=-1)
    if len(_slices(backend, values)) == 1:
        ends = xp.take_along_axis(_sorted(backend, values), ranks, axis=-1)
    else:
        rows = [(*index, ...) for index in np.ndindex(*values.shape[:-1])]
        ends = xp.concat([_select(backend, values[row], ranks[row]) for row in rows])
        ends = xp.reshape(ends, ranks.shape)
    ends = xp.where(xp.isinf(ends), xp.nan, ends)
    low, high = ends[..., : shares.shape[-1]], ends[..., shares.shape[-1] :]
    return low + (position - backend.as_real(under)) * (high - low)


def _select(backend: Backend, values: Array, ranks: Array) -> Array:
    """Return ``_sorted(values)[ranks]`` of one long row, without sorting a copy of it.

    Every `_STRIDE`-th value of each sorted slice is a mark. The j-th smallest mark, from 0, has at
    least ``(j + 1) * _STRIDE`` values at or below it, and each slice adds less than a stride to
    that. So two marks bracket each rank, and only the few values between them are sorted.
    """
    xp, parts = backend.xp, _slices(backend, values)
    infinity = backend.full((1,), xp.inf)
    whole_strides = (part for part in parts if part.shape[0] >= _STRIDE)
    strided = (_sorted(backend, part)[_STRIDE - 1 :: _STRIDE] for part in whole_strides)
    marks = xp.sort(xp.concat([-infinity, *(xp.asarray(s, copy=True) for s in strided), infinity]))

    def at(rank: int) -> Array:
        above = min(rank // _STRIDE + 1, marks.shape[0] - 1)
        below = max(above - len(parts) - 1, 0)
        low, high = marks[below : below + 1], marks[above : above + 1]
        between = [part[(low < part) & (part < high)] for part in parts]
        # The two marks stand for all the values that are tied with them.
        near = xp.sort(xp.concat([low, *between, high]))
        place = rank + 1 - count_where(backend, lambda part: part <= low, values)
        return xp.take(near, xp.clip(place, min=0, max=near.shape[0] - 1))

    return xp.concat([at(rank) for rank in backend.to_host(ranks).tolist()])


def _sorted(backend: Backend, values: Array) -> Array:
    """Undefined values come last, as infinities."""
    xp = backend.xp
    return xp.sort(where_nan(backend, values, xp.inf), axis=-1, stable=False)


def where_nan(backend: Backend, values: Array, instead: float) -> Array:
    nan = backend.xp.isnan(values)
    return values if surely_none(backend, nan) else backend.xp.where(nan, instead, values)


def surely_none(backend: Backend, mask: Array) -> bool:
    """Say whether `mask` is all False. Off the CPU, where reading it would block, answer False."""
    return backend.on_cpu and not backend.static_shapes and not bool(backend.xp.any(mask))


def _slices(backend: Backend, values: Array) -> list[Array]:
    if backend.static_shapes:  # Each slice would add to the compiled program.
        return [values]
    return [values[..., cut] for cut in _cuts(values.shape[-1], _slice_length(backend))]


def _slice_length(backend: Backend) -> int:
    return max(_STRIDE, backend.memory_budget() // _BUDGET_PER_ENTRY)


def _cuts(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]
