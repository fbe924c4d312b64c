"""The likelihood of ``logit P(X <= v_j | z) = a_j - z'b``, and Newton's step on it.

Value ``j`` lies between cuts ``j`` and ``j + 1``. With ``F`` the logistic function, a row whose
cuts less ``z'b`` are ``l`` and ``u`` has the likelihood ``F(u) (1 - F(l)) (1 - exp(l - u))``. So
the parameters are the gaps ``u - l``, which floats hold more exactly than a million cuts. A value
without weight has a gap of 0, and so have the first and last, whose outer cuts are infinite.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import padded, ratio, total
from rankicc_xp._core.scores.ladder import OPEN, Ladder
from rankicc_xp._typing import Array, Namespace

# Stands for an infinite cut, and has a gradient.
_ENDLESS = 1e30
# A wider gap adds nothing to the likelihood's slope, and its exponential could overflow.
_WIDEST = 40.0
# A direction with fewer roundings' worth of information than this is left alone.
_ROUNDINGS = 64


class Parameters(NamedTuple):
    """Also the form of a step, and of a gradient."""

    first: Array  # (..., B, 1) the lowest finite cut
    gaps: Array  # (..., B, values)
    slopes: Array  # (..., B, p)

    def moved(self, xp: Namespace, step: "Parameters", share: Array | float) -> "Parameters":
        """Take a share of a step, but keep the cuts in order."""
        first, gaps, slopes = (own + share * by for own, by in zip(self, step, strict=True))
        return Parameters(first, xp.where(gaps < self.gaps / 8, self.gaps / 8, gaps), slopes)


class Tails(NamedTuple):
    """For each row, ``(..., B, N)``."""

    below: Array  # F(l)
    above: Array  # 1 - F(u)
    lower_density: Array
    upper_density: Array
    log_outside: Array  # log(F(u) (1 - F(l)))


class Curvature(NamedTuple):
    """The information matrix, ready for solving."""

    ladder: Ladder
    leaks: Array  # (..., B, cuts)
    resistances: Array  # (..., B, values)
    cross: Array  # (p, ..., B, cuts) minus the block of cuts by slopes
    follow: Array  # likewise: how the cuts move with each slope
    inverse: Array  # (..., B, p, p) of the slopes' information, once the cuts follow
    blind: Array  # (..., B, p) the sum of the directions that have none


class Likelihood(NamedTuple):
    ties: Segments | None  # (B, N) each row's value; None if each has its own
    design: Array  # (B, p, N)
    weights: Array  # (..., B, N)
    masses: Array  # (..., B, values)
    before: Array  # (..., B, cuts) the weight below each cut
    after: Array  # and above it

    @classmethod
    def of(
        cls, backend: Backend, ties: Segments | None, design: Array, weights: Array
    ) -> "Likelihood":
        masses = weights if ties is None else backend.segment_sum(weights, ties)
        before = padded(backend.xp, backend.cumulative_sum(masses), 1, 0)
        return cls(
            ties,
            design,
            weights,
            masses,
            before,
            padded(backend.xp, _onward(backend, masses), 0, 1),
        )

    def marginal(self, backend: Backend) -> Parameters:
        """Return the maximum with every slope at 0."""
        xp, masses = backend.xp, self.masses
        before, after = self.before[..., :-1], self.after[..., 1:]
        odds = total(xp, xp.where(before > 0, 0.0, ratio(xp, masses, after)))
        gaps = xp.log1p(ratio(xp, masses, before)) + xp.log1p(ratio(xp, masses, after))
        slopes = backend.full((*masses.shape[:-1], self.design.shape[-2]), 0.0)
        gaps = xp.where((before > 0) & (after > 0), gaps, 0.0)
        return Parameters(xp.log(xp.where(odds > 0, odds, 1.0)), gaps, slopes)

    def predictor(self, backend: Backend, slopes: Array) -> Array:
        return backend.matmul(slopes[..., None, :], self.design)[..., 0, :]

    def by_row(self, backend: Backend, per_value: Array) -> Array:
        return per_value if self.ties is None else backend.take(per_value, self.ties)

    def by_cut(self, backend: Backend, lower: Array, upper: Array) -> Array:
        """Add up what the rows give to their lower and their upper cut."""
        if self.ties is not None:
            both = backend.segment_sum(backend.xp.stack([lower, upper]), self.ties)
            lower, upper = both[0, ...], both[1, ...]
        inner = lower[..., 1:] + upper[..., :-1]
        return backend.xp.concat([lower[..., :1], inner, upper[..., -1:]], axis=-1)

    def tails(self, backend: Backend, at: Parameters) -> Tails:
        xp, predictor = backend.xp, self.predictor(backend, at.slopes)
        cuts = xp.where(self.after > 0, cuts_of(backend, at), _ENDLESS)
        cuts = xp.where(self.before > 0, cuts, -_ENDLESS)
        below, lower, log_not_below = _logistic(
            xp, self.by_row(backend, cuts[..., :-1]) - predictor
        )
        above, upper, log_not_above = _logistic(xp, predictor - self.by_row(backend, cuts[..., 1:]))
        return Tails(below, above, lower, upper, log_not_below + log_not_above)

    def value(self, backend: Backend, at: Parameters, tails: Tails) -> Array:
        xp = backend.xp
        inside = xp.log(xp.where(at.gaps > 0, -xp.expm1(-at.gaps), 1.0))
        outside = backend.sum_of_products(self.weights, tails.log_outside)
        return (outside + backend.sum_of_products(self.masses, inside))[..., None]

    def gradient(self, backend: Backend, at: Parameters, tails: Tails) -> Parameters:
        slope = self.chain(backend, -self.weights * tails.below, self.weights * tails.above)
        gaps = slope.gaps + self.masses * inside_slope(backend.xp, at.gaps)
        return slope._replace(gaps=backend.xp.where(at.gaps > 0, gaps, 0.0))

    def chain(self, backend: Backend, lower: Array, upper: Array) -> Parameters:
        """Turn a gradient in each row's ``l`` and ``u`` into one in the parameters."""
        onward = _onward(backend, self.by_cut(backend, lower, upper))
        slopes = -backend.matmul(self.design, (lower + upper)[..., None])[..., 0]
        return Parameters(onward[..., :1], onward[..., 1:], slopes)

    def curvature(
        self, backend: Backend, at: Parameters, tails: Tails, damping: Array | None = None
    ) -> Curvature:
        """Far from its cuts a row's log likelihood is straight, so Newton's step has no bound.

        At a `damping` of 1, such a row asks to move only about as far as it is from its cuts.
        """
        xp, lower, upper = backend.xp, tails.lower_density, tails.upper_density
        if damping is not None:
            secant = damping / (1 - tails.log_outside)
            lower, upper = lower + secant * tails.below, upper + secant * tails.above
        lower, upper = self.weights * lower, self.weights * upper
        leaks, pull = self.by_cut(backend, lower, upper), inside_slope(xp, at.gaps)
        resistances = ratio(xp, 1.0, self.masses * pull * (1 + pull))
        resistances = xp.where(resistances > OPEN, OPEN, resistances)
        ladder = Ladder.of(backend, leaks, resistances)

        columns = xp.moveaxis(self.design, -2, 0)[(slice(None), *[None] * (lower.ndim - 2), ...)]
        cross = self.by_cut(backend, lower * columns, upper * columns)
        follow = ladder.solve(backend, cross)
        information = backend.matmul(self.design * (lower + upper)[..., None, :], self.design.mT)
        information -= backend.matmul(xp.moveaxis(cross, 0, -2), xp.moveaxis(follow, 0, -1))
        sizes, directions = xp.linalg.eigh(xp.where(xp.isfinite(information), information, 0.0))
        seen = sizes > _ROUNDINGS * float(xp.finfo(backend.real).eps) * total(xp, leaks)
        scales = ratio(xp, 1.0, xp.where(seen, sizes, 0.0))[..., None, :]
        inverse = backend.matmul(directions * scales, directions.mT)
        blind = xp.sum(xp.where(seen[..., None, :], 0.0, directions), axis=-1)
        return Curvature(ladder, leaks, resistances, cross, follow, inverse, blind)


def newton_step(backend: Backend, curvature: Curvature, gradient: Parameters) -> Parameters:
    """Divide a gradient by the information: one solve for the cuts, and a Schur complement."""
    xp, (ladder, leaks, resistances, cross, follow, inverse, _) = backend.xp, curvature
    onward = xp.concat([gradient.first, gradient.gaps], axis=-1)
    sources = onward - padded(xp, gradient.gaps, 0, 1)
    pushed = gradient.slopes + xp.moveaxis(backend.sum_of_products(follow, sources), 0, -1)
    slopes = backend.matmul(inverse, pushed[..., None])[..., 0]
    dragged = backend.matmul(slopes[..., None, :], xp.moveaxis(cross, 0, -2))[..., 0, :]
    cuts = ladder.solve(backend, sources + dragged)
    # Across a small resistance, the current gives the difference that rounding has hidden.
    currents = gradient.gaps - _onward(backend, leaks * cuts - dragged)[..., 1:]
    gaps = xp.where(resistances > 1, cuts[..., 1:] - cuts[..., :-1], resistances * currents)
    return Parameters(cuts[..., :1], gaps, slopes)


def cuts_of(backend: Backend, parameters: Parameters) -> Array:
    return parameters.first + padded(backend.xp, backend.cumulative_sum(parameters.gaps), 1, 0)


def inside_slope(xp: Namespace, gaps: Array) -> Array:
    """Differentiate ``log(1 - exp(-gap))``; 0 where the gap is no parameter."""
    return ratio(xp, 1.0, xp.expm1(xp.where(gaps > _WIDEST, _WIDEST, gaps)))


def _logistic(xp: Namespace, logits: Array) -> tuple[Array, Array, Array]:
    """Return ``F``, its density and ``log(1 - F)``, each accurate in both tails."""
    positive = logits > 0
    excess = xp.where(positive, logits, 0.0)
    odds = xp.exp(logits - 2 * excess)
    larger = 1 / (1 + odds)
    smaller = odds * larger
    return xp.where(positive, larger, smaller), smaller * larger, -excess - xp.log1p(odds)


def _onward(backend: Backend, values: Array) -> Array:
    """Sum each entry and all after it."""
    xp = backend.xp
    return xp.flip(backend.cumulative_sum(xp.flip(values, axis=-1)), axis=-1)
