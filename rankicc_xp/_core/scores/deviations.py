"""Deviations from the weighted mean, the scores of Fisher's ICC."""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import total
from rankicc_xp._core.scores.interface import Scored
from rankicc_xp._typing import Array


class Deviations(NamedTuple):
    values: Array  # (B, N)
    ranked: bool = False

    def at(self, backend: Backend, masses: Array) -> Scored:
        xp = backend.xp
        # Measured from a value in use, a constant outcome comes out as exactly 0.
        values, masses = xp.broadcast_arrays(self.values, masses)
        values = values - xp.take_along_axis(values, xp.argmax(masses, axis=-1)[..., None], axis=-1)
        return Scored(values - total(xp, masses * values))

    def negative_vjp(
        self, backend: Backend, scored: Scored, masses: Array, cotangent: Array
    ) -> Array:
        return total(backend.xp, cotangent) * scored.scores
