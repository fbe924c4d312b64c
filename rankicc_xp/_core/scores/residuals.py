"""Half the probability-scale residuals of a cumulative logit model: the scores given covariates."""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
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
from rankicc_xp._typing import Array, Namespace

MOST_STEPS = 200
# Backtracking cuts a step by this factor, and each accepted step cuts the damping by it.
_BACK_OFF = 4
# The search ends at a Newton decrement of this share of the likelihood. Two steps then refine it.
_TOLERANCE = 1e-11
# At a maximum, the last step moves no row's logit. Under separation, it moves some by about 1.
_SEPARATED = 0.3


class Fitted(NamedTuple):
    likelihood: Likelihood
    parameters: Parameters
    tails: Tails
    information: Information
    converged: Array  # (..., B, 1)
    unidentified: Array  # (..., B, p) the slopes' direction of separation or collinearity, or 0


class Adjustment(NamedTuple):
    """What a result says of the model. The outcomes come last."""

    converged: Array  # (B,) False where the search for the maximum gave up
    coefficients: Array  # (p, B) on the whitened design
    unidentified: Array  # (p, B)
    residuals: Array | None  # (N, B) in the caller's order


class Start(NamedTuple):
    """How one fit differs from the marginal logits, which is much the same in every replicate.

    Its cuts themselves would be a poor start, since each gap follows its value's weight.
    """

    ratios: Array  # (B, values) of the gaps
    shifts: Array  # (B, cuts)
    slopes: Array  # (B, p)

    def applied(self, backend: Backend, likelihood: Likelihood, marginal: Parameters) -> Parameters:
        """Scale the marginal gaps, and place the cuts so that their mean shift is the same."""
        xp, gaps = backend.xp, marginal.gaps * self.ratios
        drift = cuts_of(backend, marginal._replace(gaps=gaps)) - cuts_of(backend, marginal)
        weights = (likelihood.before * likelihood.after)[..., 1:] * likelihood.masses
        shift = ratio(xp, total(xp, weights * (self.shifts - drift)[..., 1:]), total(xp, weights))
        return Parameters(marginal.first + shift, gaps, marginal.slopes + self.slopes)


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
    start: Start | None = None  # for replicates, which need only the scores

    def at(self, backend: Backend, masses: Array) -> Scored:
        xp, likelihood = backend.xp, Likelihood.of(backend, self.ties, self.design, masses)
        fixed = backend.stop_gradient(likelihood)
        best, converged, perfect, _ = _maximise(backend, fixed, self.start)
        tails = likelihood.tails(backend, best)
        if self.start is not None and not backend.autodiff and backend.real == xp.float64:
            return Scored(_scores(xp, tails, converged & ~perfect))
        # Only this last step is differentiated. At the maximum, its derivative is the one that
        # the implicit function theorem gives.
        information = fixed.information(backend, best, backend.stop_gradient(tails))
        step = newton_step(backend, information, likelihood.gradient(backend, best, tails))
        best = best.moved(xp, step, 1.0)
        tails = likelihood.tails(backend, best)

        unidentified = xp.where(_separated(backend, fixed, step), step.slopes, information.null)
        # A constant outcome has no cuts, which is no fault of the covariates.
        unidentified = xp.where(total(xp, backend.as_real(fixed.masses > 0)) > 1, unidentified, 0.0)
        scores = _scores(xp, tails, converged & ~perfect)
        return Scored(scores, Fitted(likelihood, best, tails, information, converged, unidentified))

    def negative_vjp(
        self, backend: Backend, scored: Scored, masses: Array, cotangent: Array
    ) -> Array:
        fitted, half = scored.fitted, -cotangent / 2
        lower, upper = half * fitted.tails.lower_density, half * fitted.tails.upper_density
        return weight_gradient(backend, fitted, fitted.likelihood.chain(backend, lower, upper))

    def describe(
        self, backend: Backend, scored: Scored, masses: Array, defined: Array
    ) -> Adjustment:
        fitted = scored.fitted
        model = fitted.converged[:, 0], fitted.parameters.slopes, fitted.unidentified
        return adjustment_of(backend, model, self.positions, scored.scores, masses, defined)

    def started(self, backend: Backend, masses: Array) -> "Residuals":
        """Fit at ``(B, N)`` masses, and start each later fit from there."""
        xp = backend.xp
        likelihood = backend.stop_gradient(Likelihood.of(backend, self.ties, self.design, masses))
        best, converged, _, step = _maximise(backend, likelihood, None)
        marginal = likelihood.marginal(backend)
        # Under separation the parameters run toward infinity, and would be a bad start.
        sound = converged & ~_separated(backend, likelihood, step)
        ratios = xp.where(sound & (marginal.gaps > 0), ratio(xp, best.gaps, marginal.gaps), 1.0)
        shifts = xp.where(sound, cuts_of(backend, best) - cuts_of(backend, marginal), 0.0)
        return self._replace(start=Start(ratios, shifts, xp.where(sound, best.slopes, 0.0)))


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


def adjustment_of(
    backend: Backend,
    model: tuple[Array, ...],
    positions: Array | None,
    scores: Array,
    masses: Array,
    defined: Array,
) -> Adjustment:
    """`model` is the first three fields, with the outcomes first."""
    xp, (converged, slopes, unidentified), residuals = backend.xp, model, None
    if positions is not None:
        places = Segments(positions, masses.shape[-1])
        used = defined[:, None] & (backend.segment_sum(masses, places) > 0)
        residuals = xp.where(used, backend.segment_sum(2 * scores, places), xp.nan).T
    return Adjustment(
        converged, xp.where(defined[:, None], slopes, xp.nan).T, unidentified.T, residuals
    )


def _scores(xp: Namespace, tails: Tails, imperfect: Array) -> Array:
    """Without a fit, or with a perfect one, no score varies, and so the ICC is undefined."""
    return xp.where(imperfect, (tails.below - tails.above) / 2, 0.0)


def _separated(backend: Backend, likelihood: Likelihood, last_step: Parameters) -> Array:
    xp, moves = backend.xp, likelihood.predictor(backend, last_step.slopes)
    moves = xp.where(likelihood.weights > 0, xp.abs(moves), 0.0)
    return xp.max(moves, axis=-1, keepdims=True) > _SEPARATED


def _maximise(
    backend: Backend, likelihood: Likelihood, warm: Start | None
) -> tuple[Parameters, Array, Array, Parameters]:
    """Run Newton's method from the marginal logits or from `warm`, with backtracking and damping.

    Return the maximum, whether it was reached, whether it predicts every row for certain, and the
    last step. Each outcome and replicate stops by itself, so none depends on the rest of its batch.
    """
    xp, masses, start = backend.xp, likelihood.masses, likelihood.marginal(backend)
    start = start if warm is None else warm.applied(backend, likelihood, start)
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
    return best, ~end.active, -end.value < 100 * tolerance, end.step
