"""The likelihood of ``logit P(X <= v_j | z) = a_j - z'b``, and Newton's step on it.

Value ``j`` lies between cuts ``j`` and ``j + 1``. With ``F`` the logistic function, a row whose
cuts less ``z'b`` are ``l`` and ``u`` has the likelihood ``F(u) (1 - F(l)) (1 - exp(l - u))``. So
the parameters are the gaps ``u - l``, which floats hold more exactly than a million cuts. A value
without weight has a gap of 0, and so have the first and last, whose outer cuts are infinite.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import padded, ratio, total
from rankicc_xp._core.scores.tridiagonal import DECOUPLED, Tridiagonal
from rankicc_xp._typing import Array, Namespace

# Stands for an infinite cut. It is finite, so that gradients through it are not NaN.
_INFINITE = 1e30
# A wider gap adds nothing to the gradient, and its exponential could overflow.
_WIDEST = 40.0
# An eigenvalue of the information below this many times the rounding error is taken as 0.
_ROUNDINGS = 64


class Parameters(NamedTuple):
    """Also the form of a step, and of a gradient."""

    first: Array  # (..., B, 1) the lowest finite cut
    gaps: Array  # (..., B, values)
    slopes: Array  # (..., B, p)

    def moved(self, xp: Namespace, step: "Parameters", fraction: Array | float) -> "Parameters":
        """Take a fraction of a step, but keep the cuts in order."""
        first, gaps, slopes = (own + fraction * by for own, by in zip(self, step, strict=True))
        return Parameters(first, xp.where(gaps < self.gaps / 8, self.gaps / 8, gaps), slopes)


class Tails(NamedTuple):
    """For each row, ``(..., B, N)``."""

    below: Array  # F(l)
    above: Array  # 1 - F(u)
    lower_density: Array
    upper_density: Array
    log_outside: Array  # log(F(u) (1 - F(l)))


class Information(NamedTuple):
    """The information matrix, factorised. Its block of cuts by cuts is tridiagonal."""

    tridiagonal: Tridiagonal
    row_sums: Array  # (..., B, cuts) of that block
    reciprocals: Array  # (..., B, values)
    cross: Array  # (p, ..., B, cuts) minus the block of cuts by slopes
    solved: Array  # `cross`, divided by the tridiagonal block
    inverse: Array  # (..., B, p, p) the pseudo-inverse of that block's Schur complement
    null: Array  # (..., B, p) the sum of a basis of that complement's null space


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
        after = padded(backend.xp, _suffix_sums(backend, masses), 0, 1)
        return cls(ties, design, weights, masses, before, after)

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
        cuts = xp.where(self.after > 0, cuts_of(backend, at), _INFINITE)
        cuts = xp.where(self.before > 0, cuts, -_INFINITE)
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
        outside = self.chain(backend, -self.weights * tails.below, self.weights * tails.above)
        gaps = outside.gaps + self.masses * gap_derivative(backend.xp, at.gaps)
        return outside._replace(gaps=backend.xp.where(at.gaps > 0, gaps, 0.0))

    def chain(self, backend: Backend, lower: Array, upper: Array) -> Parameters:
        """Turn a gradient in each row's ``l`` and ``u`` into one in the parameters."""
        sums = _suffix_sums(backend, self.by_cut(backend, lower, upper))
        slopes = -backend.matmul(self.design, (lower + upper)[..., None])[..., 0]
        return Parameters(sums[..., :1], sums[..., 1:], slopes)

    def information(
        self, backend: Backend, at: Parameters, tails: Tails, damping: Array | None = None
    ) -> Information:
        """Factorise the observed information, with `damping` times a secant added for each row.

        Far from its cuts a row's log likelihood is linear, so an undamped step has no bound. At a
        `damping` of 1, such a row moves only about as far as it is from its cuts.
        """
        xp, lower, upper = backend.xp, tails.lower_density, tails.upper_density
        if damping is not None:
            secant = damping / (1 - tails.log_outside)
            lower, upper = lower + secant * tails.below, upper + secant * tails.above
        lower, upper = self.weights * lower, self.weights * upper
        row_sums, derivative = self.by_cut(backend, lower, upper), gap_derivative(xp, at.gaps)
        reciprocals = ratio(xp, 1.0, self.masses * derivative * (1 + derivative))
        reciprocals = xp.where(reciprocals > DECOUPLED, DECOUPLED, reciprocals)
        tridiagonal = Tridiagonal.of(backend, row_sums, reciprocals)

        columns = xp.moveaxis(self.design, -2, 0)[(slice(None), *[None] * (lower.ndim - 2), ...)]
        cross = self.by_cut(backend, lower * columns, upper * columns)
        solved = tridiagonal.solve(backend, cross)
        schur = backend.matmul(self.design * (lower + upper)[..., None, :], self.design.mT)
        schur -= backend.matmul(xp.moveaxis(cross, 0, -2), xp.moveaxis(solved, 0, -1))
        eigenvalues, vectors = xp.linalg.eigh(xp.where(xp.isfinite(schur), schur, 0.0))
        kept = eigenvalues > _ROUNDINGS * float(xp.finfo(backend.real).eps) * total(xp, row_sums)
        scales = ratio(xp, 1.0, xp.where(kept, eigenvalues, 0.0))[..., None, :]
        inverse = backend.matmul(vectors * scales, vectors.mT)
        null = xp.sum(xp.where(kept[..., None, :], 0.0, vectors), axis=-1)
        return Information(tridiagonal, row_sums, reciprocals, cross, solved, inverse, null)


def newton_step(backend: Backend, information: Information, gradient: Parameters) -> Parameters:
    """Divide a gradient by the information: one solve for the cuts, and a Schur complement."""
    xp, (tridiagonal, row_sums, reciprocals, cross, solved, inverse, _) = backend.xp, information
    sums = xp.concat([gradient.first, gradient.gaps], axis=-1)
    rhs = sums - padded(xp, gradient.gaps, 0, 1)
    reduced = gradient.slopes + xp.moveaxis(backend.sum_of_products(solved, rhs), 0, -1)
    slopes = backend.matmul(inverse, reduced[..., None])[..., 0]
    coupling = backend.matmul(slopes[..., None, :], xp.moveaxis(cross, 0, -2))[..., 0, :]
    cuts = tridiagonal.solve(backend, rhs + coupling)
    # The difference of two nearly equal cuts loses its digits. The sum of the equations above a gap
    # gives the gap divided by its entry of `reciprocals`, with no such cancellation.
    quotients = gradient.gaps - _suffix_sums(backend, row_sums * cuts - coupling)[..., 1:]
    gaps = xp.where(reciprocals > 1, cuts[..., 1:] - cuts[..., :-1], reciprocals * quotients)
    return Parameters(cuts[..., :1], gaps, slopes)


def cuts_of(backend: Backend, parameters: Parameters) -> Array:
    return parameters.first + padded(backend.xp, backend.cumulative_sum(parameters.gaps), 1, 0)


def gap_derivative(xp: Namespace, gaps: Array) -> Array:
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


def _suffix_sums(backend: Backend, values: Array) -> Array:
    """Sum each entry and all after it."""
    xp = backend.xp
    return xp.flip(backend.cumulative_sum(xp.flip(values, axis=-1)), axis=-1)
