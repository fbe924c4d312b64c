"""The small-sample variance of a difference between two groups, and its degrees of freedom.

Both effects are, to first order, the slope of a score on the group's indicator. Let ``z`` be what
is left of that indicator after a weighted regression on the strata or covariates. A cluster that
holds much of ``sum(w z^2)`` draws the fit toward itself, so its gradient understates its noise and
its deletion overstates it, both by a factor of one less its leverage.
"""

from collections.abc import Callable
from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.jackknife import assign_groups
from rankicc_xp._inference.statistic import Fit, Jackknife
from rankicc_xp._typing import Array, Namespace


class Leverage(NamedTuple):
    """Sums over each cluster's rows: ``(B, n)``."""

    information: Array  # of w z^2
    absorbed: Array  # the part of that which the strata or covariates could fit
    noise: Array  # of w^2 z^2: the cluster's part of the variance, were all rows independent

    def merged(self, backend: Backend, groups: Segments) -> "Leverage":
        return Leverage(*(backend.segment_sum(field, groups) for field in self))

    def free(self, xp: Namespace) -> Array:
        """Return one less each cluster's leverage."""
        own = self.information
        return 1 - ratio(xp, own, total(xp, own)) - ratio(xp, self.absorbed, own)


def error_from_gradient(backend: Backend, leverage: Leverage, gradient: Array) -> Array:
    """``(..., B, n) -> (..., B)``. It is NaN if the estimate cannot do without some cluster."""
    xp, free = backend.xp, leverage.free(backend.xp)
    error = xp.sqrt(xp.sum(ratio(xp, gradient * gradient, free), axis=-1))
    return xp.where(xp.all(free > 64 * rounding_margin(backend), axis=-1), error, xp.nan)


def standard_error(
    backend: Backend, leverage: Leverage, fit: Fit, jackknife: Jackknife | None
) -> Array:
    """Find the ``(1, B)`` standard error from the deletions, or else from the gradient."""
    xp = backend.xp
    if jackknife is None:
        assert fit.influence is not None
        gradient = fit.influence.mT
    else:
        leverage = leverage.merged(backend, assign_groups(backend, leverage.information > 0))
        shifts = xp.where(jackknife.in_use, jackknife.deleted - fit.estimate[..., None], 0.0)
        gradient = shifts * leverage.free(xp)
    error = error_from_gradient(backend, leverage, gradient)
    return xp.where(xp.isnan(fit.estimate), xp.nan, error)


def degrees_of_freedom(
    xp: Namespace, leverage: Leverage, coupling: Callable[[Array], Array]
) -> Array:
    """Match two moments of the variance, as Satterthwaite and then Bell and McCaffrey do: ``(B,)``.

    The fit gives the residuals of clusters ``i`` and ``j`` a covariance ``c_ij``. For ``(B, n)``
    factors ``a``, `coupling` adds up ``a_i a_j c_ij^2`` over the pairs of different clusters.
    """
    shares = ratio(xp, leverage.noise, total(xp, leverage.noise))
    factors = ratio(xp, shares, leverage.information * leverage.free(xp))
    return xp.clip(ratio(xp, 1.0, xp.sum(shares * shares, axis=-1) + coupling(factors)), min=1.0)
