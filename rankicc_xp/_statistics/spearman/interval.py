"""Intervals and tests for the three correlations.

The total and the within correlation have t intervals on Fisher's scale, which allow for rare events
and gross errors that the sample lacks. The between correlation is a ratio whose denominator, the
geometric mean of the two ICCs, may be mostly noise, and the ratio can pass 1. So it has Fieller's
interval.
"""

import math
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.statistic import Fit, Jackknife
from rankicc_xp._inference.student import critical_value
from rankicc_xp._statistics.association import Tested, fisher_t_test, t_test
from rankicc_xp._typing import Array

FEWEST_CLUSTERS = 3
# An ICC of fewer standard errors than this is too near 0 for a between correlation.
LEAST_ICC_ERRORS = 1.5
# With fewer joint events than the first, the standard error has a floor. Below the second, even
# that interval can miss.
_FEW_JOINT_EVENTS, FEWEST_JOINT_EVENTS = 10, 5


class Details(NamedTuple):
    n_effective: Array  # Kish's number of clusters, from their weights
    untied: Array  # the product of the two variances of the ridits, over that without ties
    pvalue: Array | None = None
    weak: Array | None = None  # (2, B) where the ICC of x, and that of y, is too near 0
    joint_events: Array | None = None
    log_pvalue: Array | None = None


def with_limits(
    backend: Backend, fit: Fit, jackknife: Jackknife | None, confidence_level: float
) -> Fit:
    """Add the limits of the first three components."""
    xp, estimate, n = backend.xp, fit.estimate, backend.as_real(fit.n_clusters)
    between, scale = estimate[1, :], _geometric_mean(backend, estimate)
    if jackknife is None:
        assert fit.influence is not None
        changes = fit.influence.mT * xp.sqrt(ratio(xp, n, n - 1))[..., None]
        relative = xp.sum(ratio(xp, changes[3:, ...], estimate[3:, :, None]), axis=0) / 2
        of_numerator = changes[1, ...] + between[:, None] * relative
    else:
        deleted, in_use = jackknife
        changes = _centred(backend, deleted, in_use)
        growth = ratio(xp, _geometric_mean(backend, deleted), scale[:, None])
        ratio_parts = xp.stack([growth, growth * deleted[1, ...]])
        ratio_parts = _centred(backend, ratio_parts, in_use[1, ...])
        relative, of_numerator = ratio_parts[0, ...], ratio_parts[1, ...]
    defined = (n >= FEWEST_CLUSTERS) & ~xp.isnan(estimate)
    error = xp.where(defined, xp.sqrt(xp.sum(changes * changes, axis=-1)), xp.nan)
    df = xp.clip(fit.details.n_effective - 1, min=1.0)

    bounded = xp.clip(estimate[:3, :], -1.0, 1.0)
    n_obs = backend.as_real(fit.n_obs[:3, :])
    joint_events = _joint_events(backend, n_obs, fit.details.untied[:3, :])
    # Without a joint event, all clusters agree on a slightly negative correlation. So the error
    # is at least that of independent rows.
    n_free = xp.stack([n_obs[0, :] - 1, 0 * n_obs[1, :], n_obs[2, :] - n[2, :]])
    floor = (1 - bounded * bounded) * xp.sqrt(ratio(xp, 1.0, xp.clip(n_free, min=0.0)))
    floored = xp.where(
        (joint_events < _FEW_JOINT_EVENTS) & (error[:3, :] < floor), floor, error[:3, :]
    )
    fisher = fisher_t_test(backend, bounded, floored, df[:3, :], n[:3, :], confidence_level)
    fisher = _with_unseen_errors(backend, fisher, n_obs, confidence_level)
    # Products of clusters' means have long tails, which make their variance that much noisier.
    halved = xp.clip(df[1, :] / 2, min=1.0)
    fieller = _fieller(backend, between, of_numerator, relative, halved, confidence_level)
    weak = defined[3:, :] & ~(estimate[3:, :] > LEAST_ICC_ERRORS * error[3:, :])
    # A deletion that takes an ICC to 0 or below leaves no standard error.
    unknown = defined[1, :] & (xp.any(weak, axis=0) | xp.isnan(error[1, :]))
    unanimous = error[1, :] <= rounding_margin(backend)

    def joined(usual: Array, of_between: Array, if_unknown: float) -> Array:
        of_between = xp.where(unanimous | ~defined[1, :], usual[1, :], of_between)
        return xp.stack([usual[0, :], xp.where(unknown, if_unknown, of_between), usual[2, :]])

    low, high, log_pvalue = map(joined, fisher, fieller, (-1.0, 1.0, xp.nan))
    low, high = xp.minimum(low, estimate[:3, :]), xp.maximum(high, estimate[:3, :])
    error = joined(floored, error[1, :], xp.nan)
    details = fit.details._replace(
        pvalue=xp.exp(log_pvalue), log_pvalue=log_pvalue, weak=weak, joint_events=joint_events
    )
    return fit._replace(
        standard_error=error, low=low, high=high, details=details, influence=None, share=None
    )


def _joint_events(backend: Backend, n_obs: Array, untied: Array) -> Array:
    """For two binary variables this is ``N p q p' q'``: about the rows with both events by chance.

    It is infinite unless ties take half the product of the variances.
    """
    return backend.xp.where(untied < 0.5, n_obs * untied / 9, backend.xp.inf)


def _with_unseen_errors(backend: Backend, tested: Tested, n_obs: Array, level: float) -> Tested:
    """Shrink the limit nearer 0 by the share of unrelated rows that `n_obs` draws could miss."""
    xp, (low, high, log_pvalue) = backend.xp, tested
    kept = xp.exp(math.log(1 - level) * ratio(xp, 1.0, n_obs))
    return Tested(xp.minimum(low, kept * low), xp.maximum(high, kept * high), log_pvalue)


def _fieller(
    backend: Backend, estimate: Array, above: Array, below: Array, df: Array, level: float
) -> Tested:
    """Keep each ratio ``r`` for which a t test accepts that ``numerator - r denominator`` is 0.

    `above` and `below` are the clusters' parts in their errors, in units of the denominator.
    """
    xp, squared = backend.xp, critical_value(backend, level, df) ** 2
    variance = backend.sum_of_products(above, above)
    a = 1 - squared * backend.sum_of_products(below, below)
    b = estimate - squared * backend.sum_of_products(above, below)
    c = estimate * estimate - squared * variance
    root = xp.sqrt(xp.abs(b * b - a * c))
    q = xp.where(b < 0, b - root, b + root)
    near, far = c / xp.where(q == 0, 1.0, q), q / xp.where(a == 0, 1.0, a)
    # The set is where a r^2 - 2 b r + c <= 0. Unless a > 0 it reaches to infinity, but it may
    # still leave out one end of the range from -1 to 1.
    low = xp.where((a + 2 * b + c > 0) & (estimate > -1), xp.where(b < 0, far, near), -1.0)
    high = xp.where((a - 2 * b + c > 0) & (estimate < 1), xp.where(b < 0, near, far), 1.0)
    # An estimate beyond a bound gets the inner limit that it would have at the bound.
    excess = estimate - xp.clip(estimate, -1.0, 1.0)
    low, high = low - xp.clip(excess, min=0.0), high - xp.clip(excess, max=0.0)
    log_pvalue = t_test(backend, estimate, xp.sqrt(variance), df, level).log_pvalue
    return Tested(xp.clip(low, -1.0, 1.0), xp.clip(high, -1.0, 1.0), log_pvalue)


def _geometric_mean(backend: Backend, components: Array) -> Array:
    """Take that of the two ICCs. Where either is not positive, the ratio is NaN in any case."""
    return backend.xp.sqrt(backend.xp.abs(components[3, ...] * components[4, ...]))


def _centred(backend: Backend, deleted: Array, in_use: Array) -> Array:
    """Scale the deletions so that their sums of products are the jackknife's covariances."""
    xp = backend.xp
    n = total(xp, backend.as_real(in_use))
    mean = ratio(xp, total(xp, xp.where(in_use, deleted, 0.0)), n)
    return xp.where(in_use, deleted - mean, 0.0) * xp.sqrt(ratio(xp, n - 1, n))
