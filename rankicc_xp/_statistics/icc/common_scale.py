"""One variance-stabilising scale for several ICCs, to compare or to average them on.

It is the jackknife interval's, ``z = asinh((g / (1 - g) + centre) / spread)``, with the centre and
spread pooled over the ICCs.
"""

from typing import NamedTuple, Self

from rankicc_xp._typing import Array, Namespace

# The least spread, over the centre. It keeps z finite at the ICC's lower bound.
_LEAST_SPREAD = 0.1
# Near 1, the influences of n clusters overstate the variance of z by about this many n-ths.
_EXCESS = 4.5
# An ICC this close to 1 is at its upper bound.
NEAR_ONE = 1e-6
# A value of z that already stands for an ICC of 1 or -1, and whose sinh fits in float32.
_FARTHEST = 40.0


class CommonScale(NamedTuple):
    centre: Array
    spread: Array

    @classmethod
    def of(cls, xp: Namespace, centre: Array, variance: Array) -> Self:
        return cls(centre, xp.sqrt(variance + (_LEAST_SPREAD * centre) ** 2))

    def z(self, xp: Namespace, icc: Array) -> Array:
        return xp.asinh((icc / _room(xp, icc) + self.centre) / self.spread)

    def slope(self, xp: Namespace, icc: Array) -> Array:
        """Differentiate `z`."""
        room = _room(xp, icc)
        return 1 / (room**2 * xp.hypot(icc / room + self.centre, self.spread))

    def icc(self, xp: Namespace, z: Array) -> Array:
        """Invert `z`, down to an ICC of -1."""
        odds = self.spread * xp.sinh(xp.clip(z, -_FARTHEST, _FARTHEST)) - self.centre
        odds = xp.clip(odds, min=-0.5)
        return odds / (1 + odds)


def overstatement(xp: Namespace, icc: Array, share: Array) -> Array:
    """Return the part of the influences' variance that is too much, if a cluster has this share."""
    return xp.clip(_EXCESS * icc**2 * share, max=0.5)


def _room(xp: Namespace, icc: Array) -> Array:
    return xp.clip(1 - icc, min=NEAR_ONE)
