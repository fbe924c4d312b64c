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
from rankicc_xp._typing import Array, Namespace

# Beyond this many bandwidths, nothing is left of the decay in any float.
_FAR = 800.0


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

        above = backward(_weight_below(backend, backward(gaps), backward(masses)))
        # The ICC ignores this factor. It keeps the squares of very soft ranks from underflowing.
        scores = (_weight_below(backend, gaps, masses) - above) * ((1 + smoothing) / 2)
        return Scored(xp.where(variance > 0, scores, 0.0))


def _weight_below(backend: Backend, gaps: Array, masses: Array) -> Array:
    """Sum the smoothed weight below each row, which follows a first-order linear recurrence."""
    xp = backend.xp
    terms = -xp.expm1(-gaps) * backend.cumulative_sum(masses)[..., :-1]
    return xp.concat([xp.zeros_like(masses[..., :1]), _linear_scan(xp, gaps, terms)], axis=-1)


def _linear_scan(xp: Namespace, gaps: Array, terms: Array) -> Array:
    """Solve ``y[i] = exp(-gaps[i]) * y[i - 1] + terms[i]`` by a parallel (odd-even) scan."""
    length = terms.shape[-1]
    if length < 2:
        return terms
    lefts, rights = slice(0, length - 1, 2), slice(1, length, 2)
    merged = terms[..., rights] + xp.exp(-gaps[..., rights]) * terms[..., lefts]
    odd = _linear_scan(xp, gaps[..., lefts] + gaps[..., rights], merged)
    even = terms[..., 2::2] + xp.exp(-gaps[..., 2::2]) * odd[..., : (length - 1) // 2]
    return interleave(xp, xp.concat([terms[..., :1], even], axis=-1), odd)
