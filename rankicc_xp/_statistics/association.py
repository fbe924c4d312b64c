"""What the statistics of two variables share: weights, gradients, and t tests of no association."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, times
from rankicc_xp._core.sample import Sample
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.statistic import Statistic
from rankicc_xp._inference.student import critical_value, two_sided_log_pvalue
from rankicc_xp._typing import Array


class Tested(NamedTuple):
    low: Array
    high: Array
    log_pvalue: Array


class _Groups(NamedTuple):
    in_group: Array  # (N,) False for the reference group
    equal_clusters: bool


class TwoGroups(_Groups, Statistic):
    """An effect of one group against another."""


def row_weights(backend: Backend, sample: Sample) -> tuple[Array, Array]:
    """Return each row's observations, ``(1 or B, N)``, and the weight of one of them."""
    ones = backend.full((1, sample.outcomes.shape[-1]), 1.0)
    counts = times(
        ones if sample.present is None else backend.as_real(sample.present), sample.frequency
    )
    weight = times(sample.weight, sample.sampling_weight)
    return counts, ones if weight is None else weight


def differentiated(
    backend: Backend,
    evaluate: Callable[[Backend, Array], tuple[Array, Any]],
    written_out: Callable[[Array, Any], Array],
    ones: Array,
    *,
    influence: bool,
) -> tuple[Array, Any, Array | None]:
    """Return `evaluate` at `ones`, an estimate and its terms, and perhaps the gradient."""
    if influence and backend.autodiff:
        (estimate, terms), gradient = backend.value_and_gradient(evaluate, ones)
        return estimate, terms, gradient
    estimate, terms = evaluate(backend, ones)
    return estimate, terms, written_out(estimate, terms) if influence else None


def t_test(
    backend: Backend, estimate: Array, error: Array, df: Array, confidence_level: float
) -> Tested:
    """Test against 0. All three fields are NaN where the standard error is not positive."""
    xp, defined = backend.xp, error > 0
    df = xp.where(defined & (df > 1), df, 1.0)
    margin = critical_value(backend, confidence_level, df) * error
    log_pvalue = two_sided_log_pvalue(backend, ratio(xp, estimate, error), df)
    fields = estimate - margin, estimate + margin, log_pvalue
    return Tested(*(xp.where(defined, field, xp.nan) for field in fields))


def fisher_t_test(
    backend: Backend,
    estimate: Array,
    error: Array,
    df: Array,
    n_clusters: Array,
    confidence_level: float,
    null_value: float | Array = 0.0,
) -> Tested:
    """Test a measure from -1 to 1 against `null_value`, on Fisher's scale.

    At a bound, or if all clusters give one value, the standard error says nothing. The limits then
    leave room for the share of clusters, of any value, that `n_clusters` draws could all have
    missed. At a bound, that is the sign test.
    """
    xp, margin = backend.xp, rounding_margin(backend)
    unanimous = ~xp.isnan(error) & ((error <= margin) | (xp.abs(estimate) >= 1 - margin))
    inside = xp.where(xp.abs(estimate) < 1 - margin, estimate, 0.0)
    null = xp.atanh(0 * inside + null_value)
    usual = t_test(
        backend, xp.atanh(inside) - null, error / (1 - inside * inside), df, confidence_level
    )
    seen = xp.exp(math.log((1 - confidence_level) / 2) * ratio(xp, 1.0, n_clusters))
    above, below = (
        (estimate - null_value) / (1 + null_value),
        (null_value - estimate) / (1 - null_value),
    )
    log_chance = xp.clip(math.log(2) - n_clusters * xp.log1p(xp.maximum(above, below)), max=0.0)
    return Tested(
        xp.where(unanimous, seen * (estimate + 1) - 1, xp.tanh(usual.low + null)),
        xp.where(unanimous, seen * (estimate - 1) + 1, xp.tanh(usual.high + null)),
        xp.where(unanimous, log_chance, usual.log_pvalue),
    )
