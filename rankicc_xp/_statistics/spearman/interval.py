"""Intervals and tests for the three correlations.

The total and the within correlation have t intervals on Fisher's scale, which allow for rare events
and gross errors that the sample lacks. The between correlation is a ratio whose denominator, the
geometric mean of the two ICCs, may be mostly noise, and the ratio can pass 1. So it has Fieller's
interval.
"""

import math
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, root, total
from rankicc_xp._core.scores.residuals import Adjustment
from rankicc_xp._inference.bootstrap import Bootstrapped
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.statistic import Fit, Jackknife
from rankicc_xp._inference.student import critical_value, two_sided_log_pvalue
from rankicc_xp._statistics.association import Tested, fisher_t_test
from rankicc_xp._typing import Array

TOTAL, BETWEEN, WITHIN = range(3)
FEWEST_CLUSTERS = 3
# An ICC of fewer standard errors than this is too near 0 for a between correlation.
LEAST_ICC_ERRORS = 1.5
# With fewer joint events than the first, or degrees of freedom from the clusters that vary, the
# standard error has a floor. With fewer events than the second, even that interval can miss.
_FEW, FEWEST_JOINT_EVENTS = 10, 5


class Details(NamedTuple):
    n_telling: Array  # the clusters in use; for `within`, those in which both variables vary
    n_effective: Array  # Kish's number of those, from their weights
    untied: Array  # the product of the two variances of the scores, over that of untied ridits
    permutations: tuple[Array, Array]  # `within`'s variance over them, and its degrees of freedom
    adjustments: tuple[Adjustment, ...]  # of x and y, if there are covariates
    n_heavy: Array | None  # the clusters that a linear jackknife must really delete
    log_pvalue: Array | None = None  # two-sided
    weak: Array | None = None  # (2, B) where the ICC of x, and that of y, is too near 0
    joint_events: Array | None = None


def with_limits(
    backend: Backend, fit: Fit, jackknife: Jackknife | None, level: float, null_value: float
) -> Fit:
    """Add the limits of the first three components, and their tests."""
    xp, estimate, n = backend.xp, fit.estimate, backend.as_real(fit.details.n_telling)
    changes, of_numerator, relative = _changes(backend, fit, jackknife)
    defined = (n >= FEWEST_CLUSTERS) & ~xp.isnan(estimate)
    error = xp.where(defined, xp.sqrt(backend.sum_of_products(changes, changes)), xp.nan)
    df = xp.clip(fit.details.n_effective[:3, :] - 1, min=1.0)
    # Products of clusters' means have long tails, which make their variance that much noisier.
    halved = xp.clip(df[BETWEEN, :] / 2, min=1.0)

    bounded, n_obs = xp.clip(estimate[:3, :], -1.0, 1.0), backend.as_real(fit.n_obs[:3, :])
    joint_events = _joint_events(backend, n_obs, fit.details.untied[:3, :])
    # Without a joint event, all clusters agree on a slightly negative correlation. So the error
    # is at least that of independent rows.
    n_free = xp.stack([n_obs[TOTAL, :] - 1, 0 * halved, n_obs[WITHIN, :] - n[BETWEEN, :]])
    floor = (1 - bounded * bounded) * root(xp, ratio(xp, 1.0, n_free))
    floored = xp.where((joint_events < _FEW) & (error[:3, :] < floor), floor, error[:3, :])
    few_vary = (fit.details.n_telling < fit.n_clusters)[:3, :] & (df < _FEW)
    if fit.df is not None:
        df, halved = xp.minimum(df, fit.df[:3, :]), xp.minimum(halved, fit.df[BETWEEN, :])
    # A few clusters can all agree by chance, so the variance of the permutations must reject too.
    # That of a correlation is 1 / v, and on Fisher's scale 1 / (v - 2).
    variance, free = (one[:3, :] for one in fit.details.permutations)
    second = (1 - bounded * bounded) * root(xp, ratio(xp, variance, 1 - 2 * variance))
    errors = xp.stack([floored, xp.where(few_vary & (second > floored), second, floored)])
    dfs = xp.stack([df, xp.where(few_vary, xp.maximum(df, free), df)])
    both = _with_unseen_errors(backend, bounded, errors, dfs, n[:3, :], n_obs, level, null_value)
    fisher = xp.min(both.low, axis=0), xp.max(both.high, axis=0), xp.max(both.log_pvalue, axis=0)
    between = estimate[BETWEEN, :]
    fieller = _fieller(backend, between, of_numerator, relative, halved, level, null_value)
    weak = defined[3:, :] & ~(estimate[3:, :] > LEAST_ICC_ERRORS * error[3:, :])
    # A deletion that takes an ICC to 0 or below leaves no standard error.
    unknown = defined[BETWEEN, :] & (xp.any(weak, axis=0) | xp.isnan(error[BETWEEN, :]))
    too_few_vary = (~defined & ~xp.isnan(estimate) & (fit.n_clusters >= FEWEST_CLUSTERS))[WITHIN, :]
    no_ratio = (error[BETWEEN, :] <= rounding_margin(backend)) | ~defined[BETWEEN, :]

    def joined(usual: Array, of_between: Array, if_unknown: float) -> Array:
        of_between = xp.where(no_ratio, usual[BETWEEN, :], of_between)
        of_between = xp.where(unknown, if_unknown, of_between)
        of_within = xp.where(too_few_vary, if_unknown, usual[WITHIN, :])
        return xp.stack([usual[TOTAL, :], of_between, of_within])

    low, high, log_pvalue = map(joined, fisher, fieller, (-1.0, 1.0, xp.nan))
    return fit._replace(
        standard_error=joined(errors[1, ...], error[BETWEEN, :], xp.nan),
        low=xp.minimum(low, bounded),
        high=xp.maximum(high, bounded),
        details=fit.details._replace(log_pvalue=log_pvalue, weak=weak, joint_events=joint_events),
        influence=None,
        share=None,
    )


def with_bootstrap_limits(backend: Backend, fit: Fit, found: Bootstrapped, level: float) -> Fit:
    """Give the bootstrap's error and limits to each correlation that `with_limits` could test.

    An undefined replicate could lie anywhere. If they would fill a tail, no value is ruled out.
    """
    xp, tested = backend.xp, ~backend.xp.isnan(fit.details.log_pvalue)
    unknown = backend.as_real(found.n_undefined[:3, :]) > found.values.shape[-1] * (1 - level) / 2
    errors: Array = found.fit.standard_error
    limits: tuple[Array, Array] = found.fit.low, found.fit.high
    low, high = (
        xp.where(tested, xp.where(unknown, bound, xp.clip(own[:3, :], -1.0, 1.0)), usual)
        for bound, own, usual in zip((-1.0, 1.0), limits, (fit.low, fit.high), strict=True)
    )
    error = xp.where(tested, errors[:3, :], xp.nan)
    return fit._replace(standard_error=error, low=low, high=high)


def _changes(backend: Backend, fit: Fit, jackknife: Jackknife | None) -> tuple[Array, Array, Array]:
    """Return the clusters' parts in each error, and in those of `_fieller`."""
    xp, estimate, n = backend.xp, fit.estimate, backend.as_real(fit.n_clusters)
    if jackknife is None:
        assert fit.influence is not None
        changes = fit.influence.mT * xp.sqrt(ratio(xp, n, n - 1))[..., None]
        relative = xp.sum(ratio(xp, changes[3:, ...], estimate[3:, :, None]), axis=0) / 2
        return changes, changes[BETWEEN, ...] + estimate[BETWEEN, :, None] * relative, relative
    deleted, in_use = jackknife
    scale = _geometric_mean(backend, estimate)[:, None]
    growth = ratio(xp, _geometric_mean(backend, deleted), scale)
    parts = (growth * deleted[BETWEEN, ...], growth)
    above, below = (_centred(backend, part, in_use[BETWEEN, ...]) for part in parts)
    return _centred(backend, deleted, in_use), above, below


def _joint_events(backend: Backend, n_obs: Array, untied: Array) -> Array:
    """For two binary variables this is ``N p q p' q'``: about the rows with both events by chance.

    It is infinite unless ties take half the product of the variances.
    """
    return backend.xp.where(untied < 0.5, n_obs * untied / 9, backend.xp.inf)


def _with_unseen_errors(
    backend: Backend,
    estimate: Array,
    error: Array,
    df: Array,
    n_clusters: Array,
    n_obs: Array,
    level: float,
    null_value: float,
) -> Tested:
    """Shrink the limit nearer 0 by the share of unrelated rows that `n_obs` draws could miss.

    A null value on that side grows by as much, so that the test and the interval agree.
    """
    xp, most = backend.xp, 1 - rounding_margin(backend)
    kept = xp.exp(math.log(1 - level) * ratio(xp, 1.0, n_obs))
    grown = xp.minimum(abs(null_value) / kept, xp.clip(xp.abs(estimate), max=most))
    beyond = (estimate - null_value) * null_value > 0
    null = xp.where(beyond, math.copysign(1, null_value) * grown, null_value)
    low, high, log_pvalue = fisher_t_test(backend, estimate, error, df, n_clusters, level, null)
    return Tested(xp.minimum(low, kept * low), xp.maximum(high, kept * high), log_pvalue)


def _fieller(
    backend: Backend,
    estimate: Array,
    above: Array,
    below: Array,
    df: Array,
    level: float,
    null_value: float,
) -> Tested:
    """Span the ratios ``r`` for which a t test accepts that ``numerator - r denominator`` is 0.

    `above` and `below` are the clusters' parts in their errors, in units of the denominator.
    """
    xp, squared = backend.xp, critical_value(backend, level, df) ** 2
    # An estimate beyond a bound is moved there, with the error that it has.
    excess, estimate = estimate - xp.clip(estimate, -1.0, 1.0), xp.clip(estimate, -1.0, 1.0)
    above = above - excess[:, None] * below
    pairs = (above, above), (above, below), (below, below)
    upper, mixed, lower = (backend.sum_of_products(*pair) for pair in pairs)
    a, b, c = 1 - squared * lower, estimate - squared * mixed, estimate**2 - squared * upper
    spread = xp.sqrt(xp.abs(b * b - a * c))
    q = xp.where(b < 0, b - spread, b + spread)
    near, far = c / xp.where(q == 0, 1.0, q), q / xp.where(a == 0, 1.0, a)
    # The set is where a r^2 - 2 b r + c <= 0. Unless a > 0 it reaches to infinity, but it may
    # still leave out one end of the range from -1 to 1.
    low = xp.where((a + 2 * b + c > 0) & (estimate > -1), xp.where(b < 0, far, near), -1.0)
    high = xp.where((a - 2 * b + c > 0) & (estimate < 1), xp.where(b < 0, near, far), 1.0)

    def log_pvalue(r: Array) -> Array:
        variance = xp.clip(upper - 2 * r * mixed + r * r * lower, min=rounding_margin(backend) ** 2)
        return two_sided_log_pvalue(backend, (estimate - r) / xp.sqrt(variance), df)

    # The set may have a gap, so a value is rejected only if the bound beyond it is rejected too.
    bound = 1 - 2 * backend.as_real(estimate > null_value)
    largest = xp.maximum(log_pvalue(null_value), log_pvalue(bound))
    return Tested(xp.clip(low, -1.0, 1.0), xp.clip(high, -1.0, 1.0), largest)


def _geometric_mean(backend: Backend, components: Array) -> Array:
    """Take that of the two ICCs. Where either is not positive, the ratio is NaN in any case."""
    return backend.xp.sqrt(backend.xp.abs(components[3, ...] * components[4, ...]))


def _centred(backend: Backend, deleted: Array, in_use: Array) -> Array:
    """Scale the deletions so that their sums of products are the jackknife's covariances."""
    xp = backend.xp
    n = total(xp, backend.as_real(in_use))
    mean = ratio(xp, total(xp, xp.where(in_use, deleted, 0.0)), n)
    return xp.where(in_use, deleted - mean, 0.0) * xp.sqrt(ratio(xp, n - 1, n))
