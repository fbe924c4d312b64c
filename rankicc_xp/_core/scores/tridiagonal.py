"""Cyclic reduction for a symmetric, diagonally dominant tridiagonal system.

The matrix is given by its row sums ``s`` and by reciprocals ``r``, which may be 0: the off-diagonal
entry ``(k, k + 1)`` is ``-1 / r[k]``. Each round eliminates every other unknown. In this form it
subtracts nothing, so a million unknowns stay accurate in float32, where a banded solver fails.

Each round has a new length, which is slow to compile. So with static shapes, the later rounds run
as one loop, which pads the system back to one length with decoupled unknowns.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import interleave, padded, ratio, total
from rankicc_xp._typing import Array, Namespace

# The reciprocal of an off-diagonal entry that counts as 0. Its square fits in float32.
DECOUPLED = 1e15
# After this many rounds, a loop over the rest costs about as much. A short system needs none.
_UNROLLED, _SHORT = 3, 2**14


class _Round(NamedTuple):
    """How each eliminated unknown depends on its two neighbours and on its own right-hand side."""

    left: Array
    right: Array
    own: Array


class Tridiagonal(NamedTuple):
    rounds: tuple[_Round, ...]
    looped: _Round | None  # the remaining rounds, padded to one length and stacked
    row_sum: Array  # (..., 1) that of the one equation that remains

    @classmethod
    def of(cls, backend: Backend, row_sums: Array, reciprocals: Array) -> "Tridiagonal":
        """Factorise, given ``(..., size)`` row sums and ``(..., size - 1)`` reciprocals."""
        xp, rounds = backend.xp, []
        for _ in range(_unrolled_halvings(backend, row_sums.shape[-1])):
            step, row_sums, reciprocals = _reduce(xp, row_sums, reciprocals)
            rounds.append(step)
        if (size := row_sums.shape[-1]) == 1:
            return cls(tuple(rounds), None, row_sums)

        def again(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], _Round]:
            step, row_sums, reciprocals = _reduce(xp, *state)
            return (
                _filled(xp, row_sums, size),
                _filled(xp, reciprocals, size - 1, DECOUPLED),
            ), step

        (row_sums, _), looped = backend.scan(again, (row_sums, reciprocals), length=_halvings(size))
        return cls(tuple(rounds), looped, row_sums[..., :1])

    def solve(self, backend: Backend, rhs: Array) -> Array:
        """Solve for ``(..., size)`` right-hand sides."""
        xp, size = backend.xp, rhs.shape[-1]
        if self.rounds:
            step, rest = self.rounds[0], self._replace(rounds=self.rounds[1:])
            kept = rest.solve(backend, _eliminate(xp, step, rhs))
            return _substitute(xp, step, rhs[..., 1::2], kept)
        if self.looped is None:
            return ratio(xp, rhs, self.row_sum)

        def down(rhs: Array, step: _Round) -> tuple[Array, Array]:
            return _filled(xp, _eliminate(xp, step, rhs), size), rhs[..., 1::2]

        def up(kept: Array, saved: tuple[_Round, Array]) -> tuple[Array, None]:
            return _substitute(xp, *saved, kept[..., : (size + 1) // 2]), None

        rhs, odd = backend.scan(down, rhs, self.looped)
        first = _filled(xp, ratio(xp, rhs[..., :1], self.row_sum), size)
        return backend.scan(up, first, (self.looped, odd), reverse=True)[0]


def _reduce(xp: Namespace, row_sums: Array, reciprocals: Array) -> tuple[_Round, Array, Array]:
    """Eliminate the odd unknowns, and return the system of the even ones."""
    row_sum, before, after = row_sums[..., 1::2], reciprocals[..., ::2], reciprocals[..., 1::2]
    inner = after.shape[-1]
    after = _filled(xp, after, row_sum.shape[-1], DECOUPLED)  # The last has no right neighbour.
    reciprocals = before + after + row_sum * before * after
    inverse = ratio(xp, 1.0, reciprocals)
    left = xp.where(reciprocals > 0, after * inverse, 1.0)
    step = _Round(left, (before * inverse)[..., :inner], before * left)
    reciprocals = xp.where(reciprocals > DECOUPLED, DECOUPLED, reciprocals)[..., :inner]
    return step, _eliminate(xp, step, row_sums), reciprocals


def _substitute(xp: Namespace, step: _Round, rhs: Array, kept: Array) -> Array:
    """Back-substitute: solve the odd equations, with this `rhs`, given the even unknowns."""
    pairs = step.left.shape[-1]
    between = step.own * rhs + step.left * kept[..., :pairs]
    between += padded(xp, step.right * kept[..., 1:], 0, pairs - step.right.shape[-1])
    return interleave(xp, kept, between)


def _eliminate(xp: Namespace, step: _Round, values: Array) -> Array:
    """Add multiples of the odd rows' sums, or right-hand sides, to their neighbours'."""
    kept, odd = values[..., ::2], values[..., 1::2]
    kept = kept + padded(xp, step.left * odd, 0, kept.shape[-1] - odd.shape[-1])
    return kept + padded(xp, step.right * odd[..., : step.right.shape[-1]], 1, 0)


def _halvings(length: int) -> int:
    """Count the rounds that leave one entry, if each rounds up."""
    return (length - 1).bit_length()


def _unrolled_halvings(backend: Backend, length: int) -> int:
    """Count the rounds to run before any loop."""
    if not backend.static_shapes:
        return _halvings(length)
    return min(_UNROLLED, _halvings(length // _SHORT + 1))


def _filled(xp: Namespace, values: Array, length: int, value: float = 0.0) -> Array:
    """Pad the end of the last axis to `length`."""
    if (lacking := length - values.shape[-1]) == 0:
        return values
    padding = xp.broadcast_to(total(xp, values[..., :0]) + value, (*values.shape[:-1], lacking))
    return xp.concat([values, padding], axis=-1)
