"""Soft ranks: ridits whose steps are smoothed by the Laplace distribution.

A row's score is half the weight below it, less half the weight above it, where another row's weight
is multiplied by ``1 - exp(-distance / h)``. Tied rows are taken in any order, at a distance of 0,
which gives the right value and the right gradient.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import interleave, ratio, total
from rankicc_xp._core.scores.deviations import Deviations
from rankicc_xp._core.scores.interface import Scored
from rankicc_xp._typing import Array

# Beyond this many bandwidths, exp(-distance / h) underflows to 0 even in float64.
_FAR = 800.0
_NORMAL_QUARTILE = 0.6744897501960817
# Each round of the scan has a new length, which XLA compiles apart. So after _UNROLLED rounds, or
# from _SHORT entries down, one loop does the rest. It makes many passes, so it gets at most
# _LONGEST entries.
_UNROLLED, _SHORT, _LONGEST = 2, 2**12, 2**16


class SoftRanks(NamedTuple):
    values: Array  # (B, N) ascending, within -1 and 1
    smoothing: Array  # () the bandwidth over the scale
    robust: bool = False  # whether that is `_median_deviation`, or the standard deviation
    ranked: bool = True

    def at(self, backend: Backend, masses: Array) -> Scored:
        xp, values = backend.xp, self.values
        least = float(xp.finfo(backend.real).smallest_normal) ** 0.5
        smoothing = xp.where(self.smoothing < least, least, self.smoothing)
        if self.robust:
            values, spread = _in_robust_units(backend, values, masses, smoothing)
        else:
            spread = _standard_deviation(backend, values, masses)
        # Dividing in two steps keeps the gradient finite, however small the bandwidth.
        gaps = (values[..., 1:] - values[..., :-1]) / xp.where(spread > 0, spread, 1.0)
        gaps = xp.where(gaps < _FAR * smoothing, gaps, _FAR * smoothing) / smoothing

        def backward(array: Array) -> Array:
            return xp.flip(array, axis=-1)

        if backend.static_shapes:  # Side by side, both directions compile as one.
            both = (xp.stack([part, backward(part)]) for part in (gaps, masses))
            below, above = xp.unstack(_weight_below(backend, *both))
        else:
            below = _weight_below(backend, gaps, masses)
            above = _weight_below(backend, backward(gaps), backward(masses))
        # The ICC ignores this factor. It keeps the squares of very soft ranks from underflowing.
        scores = (below - backward(above)) * ((1 + smoothing) / 2)
        return Scored(xp.where(spread > 0, scores, 0.0))


def is_crowded(backend: Backend, values: Array, weights: Array) -> Array:
    """Say of each outcome whether half its weight lies within a quarter of a standard deviation.

    It needs no sort. Distances are from the mean of the values that are not far out themselves.
    """
    xp = backend.xp

    def mean(values: Array, among: Array) -> Array:
        return ratio(xp, total(xp, among * values), total(xp, among))

    values = values - mean(values, weights)
    spread = xp.sqrt(mean(values * values, weights))
    centre = mean(values, xp.where(xp.abs(values) <= spread, weights, 0.0))
    return mean(backend.as_real(xp.abs(values - centre) < spread / 4), weights)[..., 0] >= 0.5


def _standard_deviation(backend: Backend, values: Array, masses: Array) -> Array:
    xp, deviations = backend.xp, Deviations(values).at(backend, masses).scores
    variance = total(xp, masses * deviations * deviations)
    return xp.where(variance > 0, xp.sqrt(xp.where(variance > 0, variance, 1.0)), 0.0)


def _in_robust_units(
    backend: Backend, values: Array, masses: Array, smoothing: Array
) -> tuple[Array, Array]:
    """Return the values and their robust scale, in units that make the scale about 1.

    Beside a wild value the scale may be 1e-30, and the gradient of a division needs its square.
    """
    xp, spread = backend.xp, _median_deviation(backend, values, masses)
    # The gradient grows as 1 / bandwidth, which must not overflow.
    least = _FAR * float(xp.finfo(backend.real).smallest_normal) / xp.clip(smoothing, max=1.0)
    spread = xp.where((spread > 0) & (spread < least), least, spread)
    unit = backend.stop_gradient(xp.where(spread > 0, spread, 1.0))
    return values / unit, spread / unit


def _median_deviation(backend: Backend, values: Array, masses: Array) -> Array:
    """Return the weighted median absolute deviation of ascending values, as a normal sigma.

    Values equal to the median are left out, so that heavy ties cannot make it 0.
    """
    xp = backend.xp
    values, masses = xp.broadcast_arrays(values, masses)
    low, high = _medians(backend, values, masses)
    distances, order = backend.sort_with_order(xp.abs(values - (low + high) / 2))
    masses = xp.where(distances > 0, xp.take_along_axis(masses, order, axis=-1), 0.0)
    middle, _ = _medians(backend, distances, masses)
    return middle / _NORMAL_QUARTILE


def _medians(backend: Backend, ascending: Array, masses: Array) -> tuple[Array, Array]:
    """Return the low and the high median, or the first value if no value has weight."""
    xp, upto = backend.xp, backend.cumulative_sum(masses)
    # Rounding must not decide on which side a sum of exactly one half falls.
    half, slack = upto[..., -1:] / 2, float(xp.finfo(backend.real).eps) ** 0.5

    def first_above(limit: Array) -> Array:
        place = xp.argmax(xp.astype(upto > limit, xp.int8), axis=-1, keepdims=True)
        return xp.take_along_axis(ascending, place, axis=-1)

    return first_above(half * (1 - slack)), first_above(half * (1 + slack))


def _weight_below(backend: Backend, gaps: Array, masses: Array) -> Array:
    """Sum the smoothed weight below each row, which follows a first-order linear recurrence."""
    xp = backend.xp
    terms = -xp.expm1(-gaps) * backend.cumulative_sum(masses)[..., :-1]
    looped = min(max(_SHORT, terms.shape[-1] >> _UNROLLED), _LONGEST)
    sums = _linear_scan(backend, gaps, terms, looped)
    return xp.concat([xp.zeros_like(masses[..., :1]), sums], axis=-1)


def _linear_scan(backend: Backend, gaps: Array, terms: Array, short: int) -> Array:
    """Solve ``y[i] = exp(-gaps[i]) * y[i - 1] + terms[i]`` by a parallel (odd-even) scan."""
    xp, length = backend.xp, terms.shape[-1]
    if length < 2:
        return terms
    if backend.static_shapes and length <= short:
        return backend.linear_recurrence(gaps, terms)
    lefts, rights = slice(0, length - 1, 2), slice(1, length, 2)
    merged = terms[..., rights] + xp.exp(-gaps[..., rights]) * terms[..., lefts]
    odd = _linear_scan(backend, gaps[..., lefts] + gaps[..., rights], merged, short)
    even = terms[..., 2::2] + xp.exp(-gaps[..., 2::2]) * odd[..., : (length - 1) // 2]
    return interleave(xp, xp.concat([terms[..., :1], even], axis=-1), odd)
