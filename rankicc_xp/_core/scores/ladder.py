"""Solves the tridiagonal system of a model's intercepts, which is that of a ladder of resistors.

Node ``k`` leaks to the ground, and is joined to node ``k + 1`` by a resistance, which may be 0.
Every other node is eliminated, and then every other of the rest (cyclic reduction). In these terms
nothing is subtracted, so a million nodes stay accurate in float32, where a banded solver fails.
"""

from typing import NamedTuple

from rankicc_xp._core.arithmetic import interleave, padded, ratio
from rankicc_xp._typing import Array, Namespace

# As good as no connection, and its square fits in float32.
OPEN = 1e15


class _Round(NamedTuple):
    """How each eliminated node depends on its two neighbours and on its own source."""

    left: Array
    right: Array
    own: Array


class Ladder(NamedTuple):
    rounds: tuple[_Round, ...]
    leak: Array  # (..., 1) that of the first node, once it is the only one

    @classmethod
    def of(cls, xp: Namespace, leaks: Array, resistances: Array) -> "Ladder":
        """Reduce ``(..., nodes)`` leaks and the ``(..., nodes - 1)`` resistances between them."""
        rounds = []
        while (nodes := leaks.shape[-1]) > 1:
            leak, before, after = leaks[..., 1::2], resistances[..., ::2], resistances[..., 1::2]
            inner = (nodes - 1) // 2
            if nodes % 2 == 0:  # The last node has no neighbour on its right.
                after = xp.concat([after, xp.full_like(leak[..., :1], OPEN)], axis=-1)
            resistances = before + after + leak * before * after
            inverse = ratio(xp, 1.0, resistances)
            left = xp.where(resistances > 0, after * inverse, 1.0)
            rounds.append(_Round(left, (before * inverse)[..., :inner], before * left))
            leaks = _passed_on(xp, rounds[-1], leaks)
            resistances = xp.where(resistances > OPEN, OPEN, resistances)[..., :inner]
        return cls(tuple(rounds), leaks)

    def solve(self, xp: Namespace, sources: Array) -> Array:
        """Return the potentials that ``(..., nodes)`` sources of current give."""
        if not self.rounds:
            return ratio(xp, sources, self.leak)
        step = self.rounds[0]
        kept = Ladder(self.rounds[1:], self.leak).solve(xp, _passed_on(xp, step, sources))
        pairs = step.left.shape[-1]
        between = step.own * sources[..., 1::2] + step.left * kept[..., :pairs]
        between += padded(xp, step.right * kept[..., 1:], 0, pairs - step.right.shape[-1])
        return interleave(xp, kept, between)


def _passed_on(xp: Namespace, step: _Round, values: Array) -> Array:
    """Share out the leaks or sources of the odd nodes between their neighbours."""
    kept, odd = values[..., ::2], values[..., 1::2]
    kept = kept + padded(xp, step.left * odd, 0, kept.shape[-1] - odd.shape[-1])
    return kept + padded(xp, step.right * odd[..., : step.right.shape[-1]], 1, 0)
