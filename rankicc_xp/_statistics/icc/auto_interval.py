"""The interval of ``ci="auto"``: the jackknife's, widened where the data are too sparse for it.

It first allows for gross errors, as `gross_errors` describes. Where a few events or clusters decide
the ICC, it is also widened to hold a quasi-likelihood interval: every ICC ``g`` whose deviance, ``2
* integral from the estimate to g of (t - estimate) / V(t) dt``, is below the squared normal
quantile. ``V(t)`` is the variance that the estimate would have if ``t`` were the truth, so it
counts the pairs that the sample might have held as well as those that it does. Last, it loses the
negative values that an outcome so lopsided cannot have.
"""

from collections.abc import Callable

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.estimator import Terms, evaluate
from rankicc_xp._core.hierarchy import Level
from rankicc_xp._core.model import Model
from rankicc_xp._inference.intervals import Limits, is_negligible, multiple_of_error
from rankicc_xp._inference.quantiles import normal_quantile
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._statistics.icc.gross_errors import allow_for_errors
from rankicc_xp._statistics.icc.jackknife_interval import FEWEST_GROUPS
from rankicc_xp._statistics.icc.sparsity import (
    Evidence,
    has_few_events,
    standard_squares,
    urn_variance,
    weigh_evidence,
)
from rankicc_xp._typing import Array

# Where the jackknife stops holding, by simulation. Two values reach this kurtosis at 21% and 79%.
_KURTOSIS, _EVENTS = 3.0, 100.0
_FEWEST_CLUSTERS, _FEWEST_DISAGREEING, _FEWEST_ROWS = 10.0, 5.0, 19.5

# The deviance is summed over these logits of the way to a bound. They are close together at the
# start, for narrow intervals, and at the bound, where the variance vanishes.
_FIRST_LOGIT, _STEP, _N_STEPS = -18.0, 0.25, 112


def widened_where_sparse(
    backend: Backend, model: Model, levels: tuple[Level, ...], fit: Fit, confidence_level: float
) -> Fit:
    """Turn the jackknife interval of `fit` into that of "auto". `levels` hold the final weights."""
    assert fit.low is not None
    assert fit.high is not None
    assert fit.standard_error is not None
    xp, quantile, fields = backend.xp, normal_quantile(confidence_level), []
    # As Korn and Graubard do, allow for the noise in a design effect by Student's quantile.
    inflation = multiple_of_error(backend, confidence_level, fit.df) / quantile
    effect = xp.clip(fit.error_share(xp) * inflation, max=1.0) ** 2
    for index, level in enumerate(levels):
        estimate, error = fit.estimate[index, :], fit.standard_error[index, :]
        plain, high = fit.low[index, :], fit.high[index, :]
        terms = evaluate(backend, model.data, level, model.ones(backend))
        evidence = weigh_evidence(backend, model.data, level, terms)
        low = allow_for_errors(backend, model.data, terms, error, plain, quantile)
        sparse = _jackknife_fails(backend, evidence, fit, index)
        if backend.static_shapes or bool(xp.any(sparse)):
            outer = fit.estimate[max(index - 1, 0), :]
            least, most = _urn_limits(
                backend, evidence, estimate, outer, effect[index, :], quantile
            )
            # An undefined limit of the jackknife fails both comparisons.
            least, most = xp.where(low < least, low, least), xp.where(high > most, high, most)
            least = xp.maximum(least, _least_icc(backend, terms, evidence, quantile))
            low = xp.where(sparse, xp.minimum(least, estimate), low)
            high = xp.where(sparse, xp.maximum(most, estimate), high)
        fields.append((sparse | (low < plain), ~sparse & (low < plain), low, high))
    widened, for_errors, low, high = (xp.stack(field) for field in zip(*fields, strict=True))
    details = fit.details._replace(sparse=widened, gross_errors=for_errors)
    return fit._replace(details=details, low=low, high=high)


def _jackknife_fails(backend: Backend, evidence: Evidence, fit: Fit, index: int) -> Array:
    assert fit.standard_error is not None
    xp, n = backend.xp, backend.as_real(fit.n_outermost[index, :])
    estimate, error = fit.estimate[index, :], fit.standard_error[index, :]
    few_events = has_few_events(xp, evidence, estimate, _KURTOSIS, _EVENTS)
    # Near 1, what counts is how many of the heavy clusters disagree at all.
    few_disagree = (1 - estimate) ** 2 <= _FEWEST_DISAGREEING * urn_variance(xp, evidence, estimate)
    dominated = (evidence.df < n / 2) & ((evidence.df < _FEWEST_CLUSTERS) | few_disagree)
    few_rows = evidence.rows * _FEWEST_ROWS > 1
    # Every deletion gives the same estimate, or one leaves none.
    no_spread = is_negligible(backend, error, estimate) | xp.isnan(error)
    return (
        (few_events | dominated | few_rows | no_spread) & (n >= FEWEST_GROUPS) & ~xp.isnan(estimate)
    )


def _urn_limits(
    backend: Backend,
    evidence: Evidence,
    estimate: Array,
    outer: Array,
    effect: Array,
    quantile: float,
) -> Limits:
    """Form the quasi-likelihood limits. `outer` is the estimate of the level above.

    `effect` is the share of the variance that sampling strata leave.
    """
    xp = backend.xp
    evidence = Evidence(*(field[..., None] for field in evidence))
    estimate, outer = (
        xp.where(xp.isnan(value), 0.0, xp.clip(value, -1.0, 1.0))[..., None]
        for value in (estimate, outer)
    )
    g, outer = xp.clip(estimate, min=0.0), xp.clip(outer, min=0.0)
    # A continuity correction. Each limit is sought from a third of one event away, which gives a
    # count of 0 its upper limit of 3. Upward the event is a pair that shares a rare value, and
    # downward a pair that disagrees.
    up = 2 * (1 - g) * evidence.kurtosis * evidence.pairs / 3
    down = g * (evidence.kurtosis + 3) * evidence.rows / 3
    outer_share = xp.clip(ratio(xp, outer + up, g + 2 * up), max=1.0)

    # Centring the scores takes the variance of their mean off the estimate, and a degree of
    # freedom off the clusters.
    of_mean = g * evidence.units + (1 - g) * evidence.rows
    of_mean = of_mean + outer_share * g * (evidence.clusters - evidence.units)
    centre = estimate + (1 - g) * of_mean

    def precision(icc: Array) -> Array:
        variance = effect[..., None] * urn_variance(xp, evidence, icc, outer_share)
        return ratio(xp, 1 - evidence.clusters, variance)

    return (
        _limit(backend, precision, centre - down, -1.0, quantile),
        _limit(backend, precision, centre + up, 1.0, quantile),
    )


def _limit(
    backend: Backend,
    precision: Callable[[Array], Array],
    start: Array,
    bound: float,
    quantile: float,
) -> Array:
    """Go from ``(B, 1)`` values toward a bound, until the deviance is the squared quantile."""
    xp = backend.xp
    start = xp.clip(start, -1.0, 1.0)
    logits = _FIRST_LOGIT + _STEP * backend.as_real(backend.arange(_N_STEPS))
    offsets = (bound - start) / (1 + xp.exp(-logits))
    integrand = 2 * offsets * offsets / (1 + xp.exp(logits)) * precision(start + offsets)
    deviance = xp.cumulative_sum(integrand * _STEP, axis=-1)

    # Count the steps that stay below, and a share of the one that crosses.
    excess = xp.log(xp.clip(deviance, min=1e-30) / quantile**2)
    before, after = excess[..., :-1], excess[..., 1:]
    crossing = ratio(xp, xp.clip(-before, min=0.0), after - before)
    steps = total(xp, xp.where(after < 0, 1.0, crossing))
    limit = start + (bound - start) / (1 + xp.exp(-_FIRST_LOGIT - _STEP * (steps + 0.5)))
    return xp.where(after[..., -1:] < 0, bound, limit)[..., 0]


def _least_icc(backend: Backend, terms: Terms, evidence: Evidence, quantile: float) -> Array:
    """Bound the ICC below: scores that stay above ``-a`` have a covariance of at least ``-a^2``.

    For events of prevalence ``p`` that is an ICC of ``-p / (1 - p)``. The prevalence is an estimate
    too, so the bound is taken at its upper limit.
    """
    xp, dot, scores = backend.xp, backend.sum_of_products, terms.scored.scores
    squares = standard_squares(xp, terms)
    sides = (xp.where(side, terms.masses * squares, 0.0) for side in (scores < 0, scores > 0))
    # This mean of the squares is a^2 where the bound matters, with one value alone on its side.
    below, above = (ratio(xp, dot(side, squares), xp.sum(side, axis=-1)) for side in sides)
    allowance = 1 + quantile * xp.sqrt(evidence.kurtosis * evidence.rows)
    return -xp.minimum(below, above) * allowance**2
