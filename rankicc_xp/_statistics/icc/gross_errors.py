"""The lower limit of ``ci="auto"`` that allows for one more grossly wrong value.

When the ICC ``g`` is high, a few wrong rows can make most of ``1 - g``, and a sample may hold none
of them. This is the gamma limit of Fay and Feuer (1997) for a weighted sum of rare counts: add one
event to both the sum and its variance. The event is a row that is unrelated to its cluster.
"""

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.estimator import Terms
from rankicc_xp._core.sample import Arranged
from rankicc_xp._typing import Array, Namespace


def allow_for_errors(
    backend: Backend, data: Arranged, terms: Terms, error: Array, low: Array, quantile: float
) -> Array:
    """Lower the jackknife's ``(B,)`` limit where it leaves no room for one more wrong row."""
    xp = backend.xp
    g = xp.clip(xp.where(xp.isnan(terms.estimate), 0.0, terms.estimate), 0.0, 1.0)
    # A row of weight w is in 2 w of the pairs, and if it is unrelated their products average 0.
    step = 2 * g * _sum_of_squared_weights(backend, data, terms)
    mean = 1 - g + step
    # Errors can dilute a correlation, but not reverse it.
    least = xp.clip(1 - _gamma_quantile(xp, mean, error * error + step * step, quantile), min=0.0)
    # A Poisson sum of such steps has the variance step * mean. If the jackknife finds more, the
    # sample's own disagreements are the larger events, and its interval allows for those.
    return xp.where((error * error < step * mean) & (least < low), least, low)


def _sum_of_squared_weights(backend: Backend, data: Arranged, terms: Terms) -> Array:
    """Give ``1 / N`` for N equal rows. A unit's rows share its weight by their sampling weights."""
    of_units = terms.weights * data.masses
    squares = data.sizes if data.self_pairs is None else data.self_pairs
    shares = ratio(backend.xp, squares, data.sizes * data.sizes)
    return backend.sum_of_products(of_units * of_units, shares)


def _gamma_quantile(xp: Namespace, mean: Array, variance: Array, normal_quantile: float) -> Array:
    """Approximate it as Wilson and Hilferty do, since not every library has the exact one."""
    spread = ratio(xp, variance, 9 * mean * mean)
    return mean * (1 - spread + normal_quantile * xp.sqrt(spread)) ** 3
