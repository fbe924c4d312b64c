"""Soft ranks: ridits whose steps are smoothed by the Laplace distribution.

A row's score is half the weight below it, less half the weight above it, where another row's weight
is multiplied by ``1 - exp(-distance / h)``. Tied rows are taken in any order, at a distance of 0,
which gives the right value and the right gradient.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import interleave, total
from rankicc_xp._core.scores.deviations import Deviations
from rankicc_xp._core.scores.interface import Scored
from rankicc_xp._typing import Array

# Beyond this many bandwidths, nothing is left of the decay in any float.
_FAR = 800.0
# A compiler is slow to take each new length, so it gets a loop after this many rounds, or at once
# if the scan is short. The loop passes over its entries many times, so they may not be too many.
_UNROLLED, _SHORT, _LONGEST = 2, 2**12, 2**16


class SoftRanks(NamedTuple):
    values: Array  # (B, N) ascending, within -1 and 1
    smoothing: Array  # () the bandwidth over the weighted standard deviation
    ranked: bool = True

    def at(self, backend: Backend, masses: Array) -> Scored:
        xp, values = backend.xp, self.values
        deviations = Deviations(values).at(backend, masses).scores
        variance = total(xp, masses * deviations * deviations)
        # Dividing in two steps keeps the gradient finite, however small the bandwidth.
        gaps = (values[..., 1:] - values[..., :-1]) / xp.sqrt(xp.where(variance > 0, variance, 1.0))
        least = float(xp.finfo(backend.real).smallest_normal) ** 0.5
        smoothing = xp.where(self.smoothing < least, least, self.smoothing)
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
        return Scored(xp.where(variance > 0, scores, 0.0))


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
