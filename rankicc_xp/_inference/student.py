"""Student's t at any degrees of freedom from 1 up, on the device and under a trace.

The Array API has no special functions. But ``w = sqrt(df log(1 + t^2 / df))`` is nearly normal:
its density is proportional to ``exp(-w^2 / 2) sqrt(y / (1 - exp(-y)))``, with ``y = w^2 / df``.
That is smooth, so one Gauss-Legendre rule integrates any tail of it to about 12 digits.
"""

import math

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import root
from rankicc_xp._inference.quantiles import gauss_legendre, normal_quantile
from rankicc_xp._typing import Array, Namespace

_NODES, _NEWTON_STEPS = 40, 4
# A tail is integrated until w^2 has grown by this much, and the density has fallen by e^-36.
_REACH = 72.0


def two_sided_log_pvalue(backend: Backend, statistic: Array, df: Array) -> Array:
    """Return the natural logarithm, which does not underflow where the p-value would."""
    xp = backend.xp
    w = root(xp, df * xp.log1p(statistic * statistic / df))
    share = _scaled_tail(backend, w, df) / _scaled_tail(backend, 0 * df, df)
    return xp.clip(xp.log(share) - w * w / 2, max=0.0)


def critical_value(backend: Backend, confidence_level: float, df: Array) -> Array:
    """Return the statistic whose two-sided p-value is ``1 - confidence_level``."""
    xp, w = backend.xp, 0 * df + normal_quantile(confidence_level)
    target = math.log1p(-confidence_level) + xp.log(_scaled_tail(backend, 0 * df, df))
    for _ in range(_NEWTON_STEPS):
        tail = _scaled_tail(backend, w, df)
        w = w + (xp.log(tail) - w * w / 2 - target) * tail / _over_normal(xp, w, df)
    return xp.sqrt(df * xp.expm1(w * w / df))


def _scaled_tail(backend: Backend, w: Array, df: Array) -> Array:
    """Integrate the density from `w` on, times ``exp(w^2 / 2)`` so that it cannot underflow."""
    xp, w = backend.xp, w[..., None]
    nodes, weights = gauss_legendre(backend, _NODES)
    length = _REACH / (xp.sqrt(w * w + _REACH) + w)
    beyond = length * nodes
    density = xp.exp(-beyond * (w + beyond / 2)) * _over_normal(xp, w + beyond, df[..., None])
    return xp.sum(length * weights * density, axis=-1)


def _over_normal(xp: Namespace, w: Array, df: Array) -> Array:
    y = w * w / df + 1e-30
    return xp.sqrt(-y / xp.expm1(-y))
