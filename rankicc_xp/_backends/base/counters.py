"""Random numbers as a hash of their position: SplitMix64 (Steele, Lea & Flood 2014).

There is no state to build or to carry, and any device computes the same numbers.
"""

from rankicc_xp._backends.base.storage import Storage
from rankicc_xp._typing import Array

_STEP = 0x9E3779B97F4A7C15
_MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


def state_at(seed: int, position: int) -> int:
    """Return what is hashed to make a seed's number at `position`."""
    return _signed(seed + (position + 1) * _STEP)


def uniform_from(backend: Storage, seed: int, position: int, count: int) -> Array:
    """Return `count` of a seed's numbers in [0, 1), from `position` on."""
    bits = backend.arange(count)
    bits *= _signed(_STEP)
    bits += state_at(seed, position)
    for shift, multiplier in _MIXERS:
        bits ^= _shifted(bits, shift)
        bits *= _signed(multiplier)
    bits ^= _shifted(bits, 31)
    return backend.as_real(_shifted(bits, 11)) * 2.0**-53


def _signed(number: int) -> int:
    """Wrap to 64 bits. They are kept as signed, since PyTorch computes with no others."""
    return (number + 2**63) % 2**64 - 2**63


def _shifted(bits: Array, places: int) -> Array:
    return (bits >> places) & (2 ** (64 - places) - 1)
