"""P-values adjusted for the number of tests.

The last axis holds one family, such as the outcomes at one level. A NaN is no test: it stays NaN,
and does not count in its family's size.
"""

from collections.abc import Callable

from rankicc_xp._backends import Backend
from rankicc_xp._typing import Array, Namespace

CORRECTIONS = ("fdr", "fwer", None)
# `discount_far_tail` leaves a squared test statistic as it is up to this. Chosen by simulation.
_TRUSTED_SQUARE = 5.0


def adjusted_pvalues(backend: Backend, pvalues: Array, correction: str | None) -> Array:
    """Adjust by Benjamini-Hochberg for ``"fdr"``, by Holm for ``"fwer"``, and not for None."""
    if correction is None:
        return pvalues
    xp, tested = backend.xp, ~backend.xp.isnan(pvalues)
    n_tests = xp.sum(backend.as_real(tested), axis=-1, keepdims=True)
    ascending, order = backend.sort_with_order(xp.where(tested, pvalues, xp.inf))
    ranks = backend.as_real(backend.arange(pvalues.shape[-1]) + 1)
    if correction == "fdr":
        scaled = xp.flip(ascending * (xp.clip(n_tests, min=1.0) / ranks), axis=-1)
        adjusted = xp.flip(_running(xp, xp.minimum, scaled), axis=-1)
    else:
        adjusted = _running(xp, xp.maximum, ascending * xp.clip(n_tests - ranks + 1, min=1.0))
    adjusted = xp.take_along_axis(adjusted, xp.argsort(order, axis=-1), axis=-1)
    return xp.where(tested, xp.clip(adjusted, max=1.0), xp.nan)


def discount_far_tail(xp: Namespace, square: Array, discount: Array) -> Array:
    """Allow for heavy tails: divide the far part of a squared test statistic by `discount`."""
    return xp.minimum(square, _TRUSTED_SQUARE + (square - _TRUSTED_SQUARE) / discount)


def _running(xp: Namespace, extreme: Callable[[Array, Array], Array], values: Array) -> Array:
    """Take the cumulative minimum or maximum, which the standard lacks, by doubling strides."""
    stride = 1
    while stride < values.shape[-1]:
        later = extreme(values[..., stride:], values[..., :-stride])
        values, stride = xp.concat([values[..., :stride], later], axis=-1), 2 * stride
    return values
