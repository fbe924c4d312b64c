"""Half the probability-scale residuals of a cumulative logit model: the scores given covariates."""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import total
from rankicc_xp._core.scores.cumulative_logit import (
    Information,
    Likelihood,
    Parameters,
    Tails,
    cuts_of,
    gap_derivative,
    newton_step,
)
from rankicc_xp._core.scores.interface import Scored
from rankicc_xp._typing import Array

MOST_STEPS = 200
# Backtracking cuts a step by this factor, and each accepted step cuts the damping by it.
_BACK_OFF = 4
# The search ends at a Newton decrement of this share of the likelihood. Two steps follow.
_TOLERANCE = 1e-11
# At a maximum, the last step moves no row's logit. Under separation, it moves some by about 1.
_SEPARATED = 0.3


class Fitted(NamedTuple):
    likelihood: Likelihood
    parameters: Parameters
    tails: Tails
    information: Information
    converged: Array  # (..., B, 1)
    runaway: Array  # (..., B, p) a direction of separation or collinearity of the slopes; else 0


class Adjustment(NamedTuple):
    """What a result says of the model. The outcomes come last."""

    converged: Array  # (B,) False where the search for the maximum gave up
    coefficients: Array  # (p, B) on the whitened design
    runaway: Array  # (p, B)
    residuals: Array | None  # (N, B) in the caller's order


class _Search(NamedTuple):
    steps: Array
    best: Parameters
    value: Array  # (..., B, 1) the log likelihood there
    step: Parameters  # Newton's, from there
    fraction: Array  # (..., B, 1) how much of it to try
    damping: Array  # (..., B, 1) of that step
    active: Array  # (..., B, 1)


class Residuals(NamedTuple):
    """Each row is a value of the layout, since tied rows differ in their covariates."""

    ties: Segments | None  # (B, N) each row's distinct outcome; None if no two share one
    design: Array  # (B, p, N) the whitened covariates
    positions: Array | None  # (B, N) where the caller has each row, if residuals are wanted
    ranked: bool = True

    def at(self, backend: Backend, masses: Array) -> Scored:
        xp, likelihood = backend.xp, Likelihood.of(backend, self.ties, self.design, masses)
        fixed = backend.stop_gradient(likelihood)
        best, converged, perfect = _maximise(backend, fixed)
        # Only this last step is differentiated. At the maximum, its derivative is the one that
        # the implicit function theorem gives.
        tails = likelihood.tails(backend, best)
        information = fixed.information(backend, best, backend.stop_gradient(tails))
        step = newton_step(backend, information, likelihood.gradient(backend, best, tails))
        best = best.moved(xp, step, 1.0)
        tails = likelihood.tails(backend, best)

        moves = xp.where(masses > 0, xp.abs(fixed.predictor(backend, step.slopes)), 0.0)
        separated = xp.max(moves, axis=-1, keepdims=True) > _SEPARATED
        runaway = xp.where(separated, step.slopes, information.null)
        # A constant outcome has no cuts, which is no fault of the covariates.
        runaway = xp.where(total(xp, backend.as_real(fixed.masses > 0)) > 1, runaway, 0.0)
        # Without a fit, or with a perfect one, no score varies, and so the ICC is undefined.
        scores = xp.where(converged & ~perfect, (tails.below - tails.above) / 2, 0.0)
        return Scored(scores, Fitted(likelihood, best, tails, information, converged, runaway))

    def negative_vjp(
        self, backend: Backend, scored: Scored, masses: Array, cotangent: Array
    ) -> Array:
        fitted, half = scored.fitted, -cotangent / 2
        lower, upper = half * fitted.tails.lower_density, half * fitted.tails.upper_density
        return weight_gradient(backend, fitted, fitted.likelihood.chain(backend, lower, upper))

    def describe(
        self, backend: Backend, scored: Scored, masses: Array, defined: Array
    ) -> Adjustment:
        xp, fitted, residuals = backend.xp, scored.fitted, None
        if self.positions is not None:
            places = Segments(self.positions, masses.shape[-1])
            used = defined[:, None] & (backend.segment_sum(masses, places) > 0)
            residuals = xp.where(used, backend.segment_sum(2 * scored.scores, places), xp.nan).T
        return Adjustment(
            fitted.converged[:, 0],
            xp.where(defined[:, None], fitted.parameters.slopes, xp.nan).T,
            fitted.runaway.T,
            residuals,
        )


def weight_gradient(backend: Backend, fitted: Fitted, gradient: Parameters) -> Array:
    """Turn a gradient in the fitted parameters into one in the rows' weights.

    A row's weight moves the fit by the inverse information times the row's own gradient.
    """
    likelihood, best, tails, information, *_ = fitted
    step = newton_step(backend, information, gradient)
    cuts, predictor = cuts_of(backend, step), likelihood.predictor(backend, step.slopes)
    return (
        tails.above * (likelihood.by_row(backend, cuts[..., 1:]) - predictor)
        - tails.below * (likelihood.by_row(backend, cuts[..., :-1]) - predictor)
        + likelihood.by_row(backend, step.gaps * gap_derivative(backend.xp, best.gaps))
    )


def _maximise(backend: Backend, likelihood: Likelihood) -> tuple[Parameters, Array, Array]:
    """Run Newton's method from the marginal logits, with backtracking and damping.

    Return the maximum, whether it was reached, and whether it predicts every row for certain.
    Each outcome and replicate stops by itself, so none depends on the rest of its batch.
    """
    xp, masses, start = backend.xp, likelihood.masses, likelihood.marginal(backend)
    eps = float(xp.finfo(backend.real).eps)
    entropy = -total(xp, masses * xp.log(xp.where(masses > 0, masses, 1.0)))
    tolerance = max(_TOLERANCE, eps) * xp.where(entropy < 1, entropy, 1.0)

    def attempt(state: _Search) -> _Search:
        trial = state.best.moved(xp, state.step, state.fraction)
        tails = likelihood.tails(backend, trial)
        value = likelihood.value(backend, trial, tails)
        gradient = likelihood.gradient(backend, trial, tails)
        damping = xp.where(state.fraction < 1, 1.0, state.damping / _BACK_OFF)
        information = likelihood.information(backend, trial, tails, damping)
        step = newton_step(backend, information, gradient)
        decrement = sum(total(xp, a * b) for a, b in zip(gradient, step, strict=True))
        better = state.active & (value >= state.value - 64 * eps * entropy)

        def chosen(new: Parameters, old: Parameters) -> Parameters:
            return Parameters(*(xp.where(better, *pair) for pair in zip(new, old, strict=True)))

        return _Search(
            state.steps + 1,
            chosen(trial, state.best),
            xp.where(better, value, state.value),
            chosen(step, state.step),
            xp.where(better | ~state.active, 1.0, state.fraction / _BACK_OFF),
            xp.where(better, damping, state.damping),
            state.active & ~(better & (decrement <= tolerance)),
        )

    ones = xp.ones_like(entropy)
    no_step = Parameters(*map(xp.zeros_like, start))
    steps, active = backend.full((), 0, xp.int32), entropy > 0
    end = backend.while_loop(
        lambda state: xp.any(state.active) & (state.steps < MOST_STEPS),
        attempt,
        _Search(steps, start, -xp.inf * ones, no_step, ones, 0 * ones, active),
    )
    best = end.best.moved(xp, end.step, backend.as_real(~end.active))
    return best, ~end.active, -end.value < 100 * tolerance
