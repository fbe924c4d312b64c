"""Soft ranks: ridits whose steps are smoothed by the Laplace distribution.

A row's score is half of what it leads by, less half of what it trails by, where it leads a lower
row by that row's weight times ``1 - exp(-distance / h)``. Tied rows are taken in any order, at a
distance of 0, which gives the right value and the right gradient.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import interleave, total
from rankicc_xp._core.scores.deviations import Deviations
from rankicc_xp._core.scores.scored import Scored
from rankicc_xp._typing import Array, Namespace

# Beyond this many bandwidths, nothing is left of the decay in any float.
_FAR = 800.0


class SoftRanks(NamedTuple):
    values: Array  # (B, N) ascending, within -1 and 1
    smoothing: Array  # () the bandwidth over the weighted standard deviation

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

        trails = backward(_leads(backend, backward(gaps), backward(masses)))
        # The ICC ignores this factor. It keeps the squares of very soft ranks from underflowing.
        scores = (_leads(backend, gaps, masses) - trails) * ((1 + smoothing) / 2)
        return Scored(xp.where(variance > 0, scores, 0.0))


def _leads(backend: Backend, gaps: Array, masses: Array) -> Array:
    """Each lead is the one before it, decayed, plus what the gap adds for all the weight below."""
    xp = backend.xp
    gains = -xp.expm1(-gaps) * backend.cumulative_sum(masses)[..., :-1]
    return xp.concat([xp.zeros_like(masses[..., :1]), _decaying_sum(xp, gaps, gains)], axis=-1)


def _decaying_sum(xp: Namespace, gaps: Array, gains: Array) -> Array:
    """Solve ``y[i] = exp(-gaps[i]) * y[i - 1] + gains[i]`` by merging neighbours in pairs."""
    length = gains.shape[-1]
    if length < 2:
        return gains
    lefts, rights = slice(0, length - 1, 2), slice(1, length, 2)
    merged = gains[..., rights] + xp.exp(-gaps[..., rights]) * gains[..., lefts]
    odd = _decaying_sum(xp, gaps[..., lefts] + gaps[..., rights], merged)
    even = gains[..., 2::2] + xp.exp(-gaps[..., 2::2]) * odd[..., : (length - 1) // 2]
    return interleave(xp, xp.concat([gains[..., :1], even], axis=-1), odd)
