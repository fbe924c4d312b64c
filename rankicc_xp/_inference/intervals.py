"""Confidence limits from a standard error or from bootstrap replicates."""

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.design import MOST_GROUPS
from rankicc_xp._inference.quantiles import (
    count_defined,
    count_where,
    normal_quantile,
    sample_quantiles,
    t_quantile,
)
from rankicc_xp._inference.student import critical_value
from rankicc_xp._typing import Array, Namespace

Limits = tuple[Array, Array]
# The least and the greatest value that a statistic can truly have.
Bounds = tuple[float, float]
CORRELATION = -1.0, 1.0


def multiple_of_error(
    backend: Backend, confidence_level: float, df: Array | None, of_jackknife: Array | None = None
) -> Array:
    """Return Student's quantile at a design's `df`, or else at a jackknife's, or the normal one."""
    if df is not None:
        return critical_value(backend, confidence_level, df)
    if of_jackknife is not None:
        return t_quantile(backend, confidence_level, MOST_GROUPS, of_jackknife)
    return normal_quantile(confidence_level)


def wald_limits(xp: Namespace, estimate: Array, margin: Array, bounds: Bounds) -> Limits:
    return _clipped(xp, estimate, (estimate - margin, estimate + margin), bounds)


def fisher_limits(xp: Namespace, estimate: Array, margin: Array) -> Limits:
    """Form Wald limits for ``atanh(estimate)``, or plain ones where that is not finite."""
    inside = xp.abs(estimate) < 1
    safe = xp.where(inside, estimate, 0.0)
    low, high = wald_limits(xp, estimate, margin, CORRELATION)
    margin = margin / (1 - safe * safe)
    return (
        xp.where(inside, xp.tanh(xp.atanh(safe) - margin), low),
        xp.where(inside, xp.tanh(xp.atanh(safe) + margin), high),
    )


def bootstrap_limits(
    backend: Backend,
    kind: str,
    confidence_level: float,
    estimate: Array,
    error: Array,
    acceleration: Array | None,
    replicates: Array,
    bounds: Bounds = CORRELATION,
    df: Array | None = None,
) -> Limits:
    """Form limits ``(...)`` from replicates ``(..., replicates)``; NaN wherever `error` is.

    With a design's `df`, the percentiles move out as Student's quantile does from the normal one.
    """
    xp, multiple = backend.xp, multiple_of_error(backend, confidence_level, df)
    if kind == "normal":
        return wald_limits(xp, estimate, multiple * error, bounds)
    if df is None:
        tail = (1 - confidence_level) / 2
        shares = xp.stack([xp.full_like(estimate, at) for at in (tail, 1 - tail)], axis=-1)
    else:
        shares = backend.special("ndtr", xp.stack([-multiple, multiple], axis=-1))
    if kind == "bca":
        shares = _bca_shares(backend, shares, estimate, acceleration, replicates)
    limits = sample_quantiles(backend, replicates, shares)
    limits = xp.where(xp.isnan(error)[..., None], xp.nan, limits)
    low, high = limits[..., 0], limits[..., 1]
    if kind == "basic":
        return _clipped(xp, estimate, (2 * estimate - high, 2 * estimate - low), bounds)
    return low, high


def acceleration_of(xp: Namespace, influence: Array) -> Array:
    """Return the BCa interval's acceleration: ``(..., n) -> (...)``."""
    squares = influence * influence
    return ratio(xp, xp.sum(squares * influence, axis=-1), 6 * xp.sum(squares, axis=-1) ** 1.5)


def rounding_margin(backend: Backend) -> float:
    """Return the most that the order of summation may change an estimate. Closer ones are ties."""
    return float(backend.xp.finfo(backend.real).eps) ** 0.75


def is_negligible(backend: Backend, spread: Array, estimate: Array) -> Array:
    """Say where a width or a standard error is 0, but for rounding."""
    xp = backend.xp
    return spread <= rounding_margin(backend) * xp.abs(estimate) + float(xp.finfo(backend.real).eps)


def _bca_shares(
    backend: Backend, shares: Array, estimate: Array, acceleration: Array, replicates: Array
) -> Array:
    """Move the two percentiles for the replicates' median bias and the influences' skewness."""
    xp, margin = backend.xp, rounding_margin(backend)
    count = backend.as_real(count_defined(backend, replicates))
    less = count_where(backend, lambda part: part < estimate[..., None] - margin, replicates)
    at_most = count_where(backend, lambda part: part <= estimate[..., None] + margin, replicates)
    below = backend.as_real(less + at_most) / 2
    # With every replicate on one side, the correction would be infinite: count half of one.
    below = xp.minimum(xp.clip(below, min=0.5), count - 0.5)
    bias = backend.special("ndtri", xp.where(count > 0, ratio(xp, below, count), 0.5))
    lower = backend.special("ndtri", shares[..., :1])  # The upper share may have rounded to 1.
    shifted = bias + xp.concat([lower, -lower], axis=-1)
    room = 1 - acceleration[..., None] * shifted
    moved = backend.special("ndtr", bias + ratio(xp, shifted, room))
    return xp.where(room > 0, moved, backend.as_real(shifted > 0))


def _clipped(xp: Namespace, estimate: Array, limits: Limits, bounds: Bounds) -> Limits:
    """Keep limits within the bounds, or within the estimate if it lies beyond them."""
    (low, high), least = limits, xp.clip(estimate, max=bounds[0])
    most = xp.clip(estimate, min=bounds[1])
    return xp.minimum(xp.maximum(low, least), most), xp.maximum(xp.minimum(high, most), least)
