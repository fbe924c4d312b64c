"""Sources of multiplicities. Each gives any block of them: ``(replicates, 1 or B, n)``."""

from typing import Any, NamedTuple, Protocol

from rankicc_xp._backends import Backend
from rankicc_xp._typing import Array


class Draws(Protocol):
    def block(self, backend: Backend, start: int, size: int) -> Array: ...


class Resampled(NamedTuple):
    """The cluster bootstrap: `units` draws with replacement."""

    seed: Any
    units: int

    def block(self, backend: Backend, start: int, size: int) -> Array:
        return backend.draw_counts(self.seed, start, size, self.units)[:, None, :]


class ResampledAmong(NamedTuple):
    """The same where a trace hides the number of units. The rest of the `slots` stay 0."""

    seed: Any
    units: Array
    slots: int

    def block(self, backend: Backend, start: int, size: int) -> Array:
        counts = backend.draw_padded_counts(self.seed, start, size, self.units, self.slots)
        return counts[:, None, :]


class Given(NamedTuple):
    """The caller's own ``(replicates, n)`` array."""

    multiplicities: Array

    def block(self, backend: Backend, start: int, size: int) -> Array:
        return backend.window(self.multiplicities, start, size)[:, None, :]


class Deleted(NamedTuple):
    """The jackknife: replicate ``r`` leaves out the units of group ``r``."""

    groups: Array  # (B, n)

    def block(self, backend: Backend, start: int, size: int) -> Array:
        return self.groups != (start + backend.arange(size))[:, None, None]
