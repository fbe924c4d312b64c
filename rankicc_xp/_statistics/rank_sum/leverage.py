"""The small-sample variance of a difference between two groups, and its degrees of freedom.

Both effects are, to first order, the slope of a score on the group's indicator. Let ``z`` be what
is left of that indicator after a weighted regression on the strata or covariates. A cluster that
holds much of ``sum(w z^2)`` draws the fit toward itself, so its gradient understates its noise and
its deletion overstates it, both by a factor of one less its leverage.
"""

from collections.abc import Callable
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._typing import Array, Namespace


class Leverage(NamedTuple):
    """Sums over each cluster's rows: ``(B, n)``."""

    information: Array  # of w z^2
    free: Array  # one less the cluster's leverage
    noise: Array  # of w^2 z^2: the cluster's part of the variance, were all rows independent

    @classmethod
    def of(cls, xp: Namespace, information: Array, absorbed: Array, noise: Array) -> "Leverage":
        """`absorbed` is the part of the information that the strata or covariates could fit."""
        own = information * ratio(xp, 1.0, total(xp, information))
        return cls(information, 1 - own - ratio(xp, absorbed, information), noise)


def standard_error(backend: Backend, leverage: Leverage, gradient: Array) -> Array:
    """``(..., B, n) -> (..., B)``. It is NaN if the estimate cannot do without some cluster."""
    xp, spared = backend.xp, leverage.free > 64 * rounding_margin(backend)
    error = xp.sqrt(xp.sum(gradient * gradient / xp.where(spared, leverage.free, 1.0), axis=-1))
    return xp.where(xp.all(spared, axis=-1), error, xp.nan)


def degrees_of_freedom(
    xp: Namespace, leverage: Leverage, coupling: Callable[[Array], Array]
) -> Array:
    """Match two moments of the variance, as Satterthwaite and then Bell and McCaffrey do: ``(B,)``.

    The fit gives the residuals of clusters ``i`` and ``j`` a covariance ``c_ij``. For ``(B, n)``
    factors ``a``, `coupling` adds up ``a_i a_j c_ij^2`` over the pairs of different clusters.
    """
    shares = leverage.noise * ratio(xp, 1.0, total(xp, leverage.noise))
    factors = ratio(xp, shares, leverage.information * leverage.free)
    return xp.clip(ratio(xp, 1.0, xp.sum(shares * shares, axis=-1) + coupling(factors)), min=1.0)
