"""The small-sample interval: a jackknife t interval on a variance-stabilising scale.

For normal data, a unit with weight ``w`` and ``k`` children adds
``2 w^2 k / (k - 1) * (1 - g)^4 * (g / (1 - g) + 1 / k)^2`` to the variance of the estimate ``g``.
The scale on which the sum of these is constant is ``z = log(x + sqrt(x^2 + spread^2))``, with
``x = g / (1 - g) + centre``, where ``centre`` and ``spread`` are the mean and standard deviation of
``1 / k``. With equal sizes it is Fisher's ``log((1 + (k - 1) g) / (1 - g))``, plus a constant.
"""

from collections.abc import Callable
from typing import NamedTuple

from rankicc_xp._core.arithmetic import ratio, root, total
from rankicc_xp._inference.jackknife import bias_and_error
from rankicc_xp._typing import Array, Namespace

# With two clusters each deletion leaves one, whose estimate is -1 / (k - 1) whatever the data.
FEWEST_GROUPS = 3
# A step in z that already takes a limit to its bound, and whose exponential fits in float32.
_LONGEST_STEP = 30.0
# Chosen by simulation: with the whole spread, sizes of 2 and 30 at g = 0 cover only 93%.
_SPREAD_SHARE = 0.85


class Scale(NamedTuple):
    """What the design says about the scale ``z``. Each field has shape ``(..., 1)``."""

    centre: Array
    spread: Array
    normal_error: Array  # The standard error of z for normal data.
    unit_share: Array  # 1 / n for n units of equal weight.


def jackknife_interval(
    xp: Namespace,
    estimate: Array,
    deleted: Array,
    in_use: Array,
    unit_weights: Array,
    children: Array,
    t_quantile: Callable[[Array], Array],
    error_share: Array = 1.0,
) -> tuple[Array, Array, Array, Array]:
    """Return the bias-corrected estimate, the standard error and the two limits, each ``(...)``.

    All four are NaN with fewer than three groups, or if a deletion leaves the estimate undefined.

    Parameters
    ----------
    estimate : (...) array
    deleted : (..., groups) array
        The estimates with one outermost cluster, or group of clusters, left out.
    in_use : (..., groups) boolean array
        False for padding.
    unit_weights, children : (..., units) arrays
        The weight (on any scale; 0 for padding) and number of children of the level's own units.
    t_quantile : callable
        Degrees of freedom to the two-sided t quantile at the wanted confidence level.
    error_share : (..., 1) array
        What sampling strata leave of normal theory's standard error.
    """
    estimate = estimate[..., None]
    n_groups = total(xp, xp.astype(in_use, estimate.dtype))
    shifts = xp.where(in_use, deleted - estimate, 0.0)
    defined = (n_groups >= FEWEST_GROUPS) & xp.isfinite(total(xp, shifts))
    # Harmless stand-ins keep the arithmetic of undefined outcomes free of warnings.
    estimate, shifts = xp.where(defined, estimate, 0.0), xp.where(defined, shifts, 0.0)
    n_groups = _at_least(xp, n_groups, FEWEST_GROUPS)
    quantile = xp.astype(t_quantile(n_groups[..., 0] - 1), estimate.dtype)[..., None]
    bias, error = bias_and_error(xp, shifts, in_use, n_groups)

    scale = design_scale(
        xp, xp.astype(unit_weights, estimate.dtype), xp.astype(children, estimate.dtype)
    )
    scale = scale._replace(normal_error=scale.normal_error * error_share)
    tolerance = float(xp.finfo(estimate.dtype).eps) ** 0.75
    at_bound = (1 - estimate < tolerance) | (
        (scale.spread < tolerance) & (estimate + scale.centre * (1 - estimate) < tolerance)
    )
    inside = xp.where(at_bound, 0.0, estimate)
    low, high = _stabilised_limits(xp, inside, shifts, in_use, n_groups, scale, quantile, tolerance)

    # At a bound z is infinite, and every deletion may agree. Wilson's limit for n successes out
    # of n then leaves room for a share of clusters, not yet seen, that have no correlation.
    diluted = estimate * n_groups / (n_groups + quantile**2)
    low = xp.where(at_bound, xp.minimum(estimate - quantile * error, diluted), low)
    high = xp.where(at_bound, xp.maximum(estimate + quantile * error, diluted), high)

    # An outer estimate on unbalanced data can itself lie beyond -1 or 1.
    least, most = -_at_least(xp, -estimate, 1.0), _at_least(xp, estimate, 1.0)

    def finish(field: Array) -> Array:
        return xp.where(defined, field, xp.nan)[..., 0]

    return (
        finish(_between(xp, estimate - bias, least, most)),
        finish(error),
        finish(_between(xp, low, least, estimate)),
        finish(_between(xp, high, estimate, most)),
    )


def _stabilised_limits(
    xp: Namespace,
    estimate: Array,
    shifts: Array,
    in_use: Array,
    n_groups: Array,
    scale: Scale,
    quantile: Array,
    tolerance: float,
) -> tuple[Array, Array]:
    """Jackknife ``z``, and carry its t limits back to the scale of the estimate."""

    def exp_z_and_radius(value: Array) -> tuple[Array, Array]:
        x = value / _at_least(xp, 1 - value, tolerance) + scale.centre
        radius = _at_least(xp, xp.hypot(x, scale.spread), tolerance**2)
        # Two forms of x + radius, each free of cancellation on its own side of zero.
        far = xp.abs(x) + radius
        return _at_least(xp, xp.where(x > 0, far, scale.spread**2 / far), tolerance**2), radius

    exp_z, radius = exp_z_and_radius(estimate)
    steps = xp.log(exp_z_and_radius(estimate + shifts)[0] / exp_z)
    # A deletion that lands on a bound, as when it removes the one cluster that disagrees, is an
    # infinite step. No step counts for more than 1 or its linear approximation, if that is longer.
    longest = _at_least(xp, xp.abs(shifts) / (radius * (1 - estimate) ** 2), 1.0)
    bias, error = bias_and_error(xp, _between(xp, steps, -longest, longest), in_use, n_groups)

    strength = xp.where(estimate > 0, estimate, 0.0)
    # Near 1 the ranks of a few clusters separate completely, and the deletions stop varying.
    error = xp.maximum(error, strength * scale.normal_error / 2)
    # The bias is corrected in full near 0; near 1, where its estimate is noisy, by half.
    middle = -(1 - strength / 2) * bias

    def limit(step: Array) -> Array:
        step = -_at_least(xp, -_at_least(xp, step, -_LONGEST_STEP), -_LONGEST_STEP)
        moved = exp_z * xp.exp(step)
        odds = (moved - scale.spread**2 / _at_least(xp, moved, tolerance**4)) / 2 - scale.centre
        odds = _at_least(xp, odds, -0.5)
        return odds / (1 + odds)

    # Even if n clusters do not overlap, ranks still vary within each, so the estimate stays about
    # 1 / n^2 below 1. That gap is added to the upper limit, so that it can reach 1.
    gap = strength * scale.unit_share**2
    return limit(middle - quantile * error), limit(middle + quantile * error) + gap


def design_scale(xp: Namespace, unit_weights: Array, children: Array) -> Scale:
    """Average ``1 / k`` over the units, by what each adds to the variance."""
    used = (unit_weights > 0) & (children > 1)
    weights = xp.where(used, unit_weights, 0.0)
    weights = ratio(xp, weights, total(xp, weights))
    inverse = 1 / xp.where(used, children, 2.0)
    parts = weights**2 / (1 - inverse)
    whole = total(xp, parts)
    shares = ratio(xp, parts, whole)
    # Measured from one of the values, so that equal sizes have a spread of exactly 0.
    origin = xp.max(xp.where(used, inverse, 0.0), axis=-1, keepdims=True)
    offset = total(xp, shares * (inverse - origin))
    spread = _SPREAD_SHARE * root(xp, total(xp, shares * (inverse - origin - offset) ** 2))
    return Scale(origin + offset, spread, xp.sqrt(2 * whole), total(xp, weights**2))


def _at_least(xp: Namespace, values: Array, least: float) -> Array:
    return xp.where(values < least, float(least), values)


def _between(xp: Namespace, values: Array, least: Array, most: Array) -> Array:
    return xp.minimum(xp.maximum(values, least), most)
