"""Quantiles of chi-squared at any degrees of freedom from 1 up, on the device and under a trace.

With ``a = df / 2``, ``u = log(x / df)`` has a density proportional to ``exp(-a (e^u - 1 - u))``.
That is smooth and log-concave, so a Gauss-Legendre rule integrates its tails, and Newton's method
finds where they start.
"""

import math

from rankicc_xp._backends import Backend
from rankicc_xp._inference.quantiles import gauss_legendre, normal_quantile
from rankicc_xp._typing import Array

_NODES, _NEWTON_STEPS = 64, 6
# A tail is integrated until the logarithm of the density has fallen by at least this much.
_REACH = 60.0


def central_range(backend: Backend, confidence_level: float, df: Array) -> Array:
    """Return the limits of chi-squared over `df` that leave equal tails: ``(...) -> (2, ...)``."""
    xp, a = backend.xp, df[..., None] / 2
    nodes, weights = gauss_legendre(backend, _NODES)

    def log_density(u: Array) -> Array:
        return a * (u - xp.expm1(u))

    def beyond_fall(fall: float) -> Array:
        """Bound how far from the mode, on each side, the log density has fallen by `fall`."""
        bound = fall / a + xp.sqrt(2 * fall / a)
        return xp.stack([-bound, xp.log1p(bound)])

    def tails(start: Array) -> Array:
        """Integrate outward, relative to the density at `start`. The lower tail is negative."""
        density = xp.exp(log_density(start + reach * nodes) - log_density(start))
        return reach * xp.sum(weights * density, axis=-1, keepdims=True)

    reach, u = beyond_fall(_REACH), beyond_fall(normal_quantile(confidence_level) ** 2 / 2)
    target = math.log((1 - confidence_level) / 2) + xp.log(xp.sum(xp.abs(tails(0 * u)), axis=0))
    for _ in range(_NEWTON_STEPS):
        tail = tails(u)
        u = u + (xp.log(xp.abs(tail)) + log_density(u) - target) * tail
    return xp.exp(u[..., 0])
