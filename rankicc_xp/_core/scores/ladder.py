"""Solves the tridiagonal system of a model's intercepts, which is that of a ladder of resistors.

Node ``k`` leaks to the ground, and is joined to node ``k + 1`` by a resistance, which may be 0.
Every other node is eliminated, and then every other of the rest (cyclic reduction). In these terms
nothing is subtracted, so a million nodes stay accurate in float32, where a banded solver fails.

A compiler is slow to take each new length. So where shapes are static, all but the first rounds run
as one loop, which pads the nodes back to one length with others that are cut off.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import interleave, padded, ratio, total
from rankicc_xp._typing import Array, Namespace

# As good as no connection, and its square fits in float32.
OPEN = 1e15
# After this many rounds, a loop over the rest costs about as much. A short ladder needs none.
_UNROLLED, _SHORT = 3, 2**14


class _Round(NamedTuple):
    """How each eliminated node depends on its two neighbours and on its own source."""

    left: Array
    right: Array
    own: Array


class Ladder(NamedTuple):
    rounds: tuple[_Round, ...]
    looped: _Round | None  # the remaining rounds, padded to one length and stacked
    leak: Array  # (..., 1) that of the first node, once it is the only one

    @classmethod
    def of(cls, backend: Backend, leaks: Array, resistances: Array) -> "Ladder":
        """Reduce ``(..., nodes)`` leaks and the ``(..., nodes - 1)`` resistances between them."""
        xp, rounds = backend.xp, []
        for _ in range(_unrolled_halvings(backend, leaks.shape[-1])):
            step, leaks, resistances = _reduce(xp, leaks, resistances)
            rounds.append(step)
        if (nodes := leaks.shape[-1]) == 1:
            return cls(tuple(rounds), None, leaks)

        def again(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], _Round]:
            step, leaks, resistances = _reduce(xp, *state)
            return (_filled(xp, leaks, nodes), _filled(xp, resistances, nodes - 1, OPEN)), step

        (leaks, _), looped = backend.scan(again, (leaks, resistances), length=_halvings(nodes))
        return cls(tuple(rounds), looped, leaks[..., :1])

    def solve(self, backend: Backend, sources: Array) -> Array:
        """Return the potentials that ``(..., nodes)`` sources of current give."""
        xp, nodes = backend.xp, sources.shape[-1]
        if self.rounds:
            step, rest = self.rounds[0], self._replace(rounds=self.rounds[1:])
            kept = rest.solve(backend, _passed_on(xp, step, sources))
            return _restore(xp, step, sources[..., 1::2], kept)
        if self.looped is None:
            return ratio(xp, sources, self.leak)

        def down(sources: Array, step: _Round) -> tuple[Array, Array]:
            return _filled(xp, _passed_on(xp, step, sources), nodes), sources[..., 1::2]

        def up(kept: Array, saved: tuple[_Round, Array]) -> tuple[Array, None]:
            return _restore(xp, *saved, kept[..., : (nodes + 1) // 2]), None

        sources, odd = backend.scan(down, sources, self.looped)
        first = _filled(xp, ratio(xp, sources[..., :1], self.leak), nodes)
        return backend.scan(up, first, (self.looped, odd), reverse=True)[0]


def _reduce(xp: Namespace, leaks: Array, resistances: Array) -> tuple[_Round, Array, Array]:
    """Eliminate the odd nodes, and return the leaks and resistances of the even ones."""
    leak, before, after = leaks[..., 1::2], resistances[..., ::2], resistances[..., 1::2]
    inner = after.shape[-1]
    after = _filled(xp, after, leak.shape[-1], OPEN)  # The last node has nothing on its right.
    resistances = before + after + leak * before * after
    inverse = ratio(xp, 1.0, resistances)
    left = xp.where(resistances > 0, after * inverse, 1.0)
    step = _Round(left, (before * inverse)[..., :inner], before * left)
    resistances = xp.where(resistances > OPEN, OPEN, resistances)[..., :inner]
    return step, _passed_on(xp, step, leaks), resistances


def _restore(xp: Namespace, step: _Round, sources: Array, kept: Array) -> Array:
    """Put the potentials of the odd nodes, which have these `sources`, between those `kept`."""
    pairs = step.left.shape[-1]
    between = step.own * sources + step.left * kept[..., :pairs]
    between += padded(xp, step.right * kept[..., 1:], 0, pairs - step.right.shape[-1])
    return interleave(xp, kept, between)


def _passed_on(xp: Namespace, step: _Round, values: Array) -> Array:
    """Share out the leaks or sources of the odd nodes between their neighbours."""
    kept, odd = values[..., ::2], values[..., 1::2]
    kept = kept + padded(xp, step.left * odd, 0, kept.shape[-1] - odd.shape[-1])
    return kept + padded(xp, step.right * odd[..., : step.right.shape[-1]], 1, 0)


def _halvings(length: int) -> int:
    """Count the rounds that leave one entry, if each rounds up."""
    return (length - 1).bit_length()


def _unrolled_halvings(backend: Backend, length: int) -> int:
    """Count the rounds to run before any loop."""
    return (
        min(_UNROLLED, _halvings(length // _SHORT + 1))
        if backend.static_shapes
        else _halvings(length)
    )


def _filled(xp: Namespace, values: Array, length: int, value: float = 0.0) -> Array:
    """Pad the end of the last axis to `length`."""
    if (lacking := length - values.shape[-1]) == 0:
        return values
    padding = xp.broadcast_to(total(xp, values[..., :0]) + value, (*values.shape[:-1], lacking))
    return xp.concat([values, padding], axis=-1)
