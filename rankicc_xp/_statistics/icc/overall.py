"""The mean ICC of many outcomes, and its bias-corrected jackknife.

Averaging removes the outcomes' noise but keeps their bias, which soon exceeds the standard error.
The jackknife removes the part of order ``1 / n``. The interval starts from the range that the
mean may have without its bias, and adds the margin of error to each end of that.
"""

from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.codes import Nesting
from rankicc_xp._core.design import Design
from rankicc_xp._core.hierarchy import sum_up
from rankicc_xp._inference.bootstrap import Bootstrapped
from rankicc_xp._inference.intervals import multiple_of_error
from rankicc_xp._inference.jackknife import assign_groups, bias_and_error, dominates
from rankicc_xp._inference.quantiles import count_defined, where_nan
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._statistics.icc.common_scale import CommonScale
from rankicc_xp._statistics.icc.jackknife_interval import FEWEST_GROUPS
from rankicc_xp._typing import Array


class Mean(NamedTuple):
    """The mean of each of ``M`` sets of outcomes. Each field is ``(levels, M)`` or None."""

    estimate: Array
    n_outcomes: Array  # those in the mean
    averaged: Array  # (levels, M, outcomes of a set) which those are
    n_too_small: Array  # those left out for having too few outermost clusters
    n_obs: Array  # like the next three, the most in any outcome
    n_clusters: Array
    n_outermost: Array
    n_single: Array
    converged: Array
    df: Array | None = None  # of a stratified design
    bias_corrected: Array | None = None
    standard_error: Array | None = None
    allowance: Array | None = None  # for the bias that the correction leaves
    low: Array | None = None
    high: Array | None = None
    deviations: Array | None = None  # (levels, M, groups) of the deletions from their mean
    in_use: Array | None = None  # (levels, M, groups)
    few_events: Array | None = None  # the share of the outcomes that a few rare pairs decide
    dominated: Array | None = None  # the share in which a few clusters have most of the weight

    @property
    def fit(self) -> Fit:
        return Fit(self.estimate, self.n_obs, self.n_clusters, self.n_outermost, None, df=self.df)


def shared_deletions(backend: Backend, nesting: Nesting) -> Segments:
    """Group the outermost units for a jackknife that is the same in every outcome."""
    rows = backend.full((1, nesting.units.ids.shape[0]), 1.0)
    sizes = sum_up(backend, backend.segment_sum(rows, nesting.units), nesting.parents)
    return assign_groups(backend, sizes > 0, dominates(backend.xp, sizes))


def without_outcomes(backend: Backend, fit: Fit, positions: tuple[int, ...]) -> Fit:
    """Make the ICCs of some outcomes undefined, which keeps them out of any mean."""
    if not positions:
        return fit
    left_out = backend.from_host(np.isin(np.arange(fit.estimate.shape[-1]), positions))
    return fit._replace(estimate=backend.xp.where(left_out, backend.xp.nan, fit.estimate))


def average(
    backend: Backend,
    fit: Fit,
    valid: Array,
    n_sets: int,
    confidence_level: float,
    design: Design | None,
) -> Mean:
    """Average each of `n_sets` runs of outcomes. One that is not `valid` makes its mean NaN."""
    xp = backend.xp

    def in_sets(field: Array) -> Array:
        return xp.reshape(field, (*field.shape[:-1], n_sets, field.shape[-1] // n_sets))

    def mean(values: Array, among: Array) -> Array:
        count = xp.sum(backend.as_real(in_sets(among)), axis=-1)
        sums = xp.sum(in_sets(xp.where(among, backend.as_real(values), 0.0)), axis=-1)
        return xp.where(count > 0, ratio(xp, sums, count), xp.nan)

    # One pair has an ICC of -1 whatever its values, and no jackknife can correct that of two.
    # So such outcomes are left out, unless the set has no better ones.
    has_icc = ~xp.isnan(fit.estimate)
    counts = in_sets(xp.where(has_icc, fit.n_outermost, 0))
    enough = (counts >= FEWEST_GROUPS) | xp.all(counts < FEWEST_GROUPS, axis=-1, keepdims=True)
    defined = has_icc & xp.reshape(enough, has_icc.shape)
    estimate = xp.where(xp.all(in_sets(valid), axis=-1), mean(fit.estimate, defined), xp.nan)
    found = Mean(
        estimate,
        xp.sum(backend.as_integer(in_sets(defined)), axis=-1),
        in_sets(defined),
        xp.sum(backend.as_integer(in_sets(has_icc & ~defined)), axis=-1),
        xp.max(in_sets(fit.n_obs), axis=-1),
        xp.max(in_sets(fit.n_clusters), axis=-1),
        xp.max(counts, axis=-1),
        xp.max(in_sets(fit.details.n_single), axis=-1),
        xp.all(in_sets(fit.details.converged), axis=-1),
        None if fit.df is None else xp.max(in_sets(fit.df), axis=-1),
    )
    if fit.details.sparsity is not None:
        few_events, dominated = (mean(cause, defined) for cause in fit.details.sparsity)
        found = found._replace(few_events=few_events, dominated=dominated)
    if fit.jackknife is None:
        return found
    (deleted, in_use), of_defined = fit.jackknife, defined[:, None, :]
    # An outcome that a deletion makes constant drops out, as it would from a sample without it.
    kept = of_defined & ~xp.isnan(deleted)
    # Differences from the mean keep their digits in a sum of 32 bits.
    centred = xp.reshape(in_sets(deleted) - estimate[:, None, :, None], deleted.shape)
    shifts, scale = mean(centred, kept), mean(fit.details.scale, of_defined)
    in_use = xp.any(in_sets(in_use & of_defined), axis=-1)
    found, shifts, counted = found._replace(in_use=in_use.mT), shifts.mT, in_use.mT
    if design is not None:  # A stratum's deletions all count, even those of units out of use.
        found = found._replace(df=xp.clip(found.df, max=design.jackknife_df))
        shifts, counted = design.shifts(backend, shifts), xp.ones_like(counted)
    error_share = mean(fit.error_share(xp), defined)
    return _with_interval(backend, found, shifts, counted, scale, error_share, confidence_level)


def sets_of(backend: Backend, mean: Mean, positions: Array) -> Array:
    """Find `Sample.sets`, for the outcomes at ``(outcomes of a set, M)`` `positions`."""
    xp, (n_levels, n_sets, _) = backend.xp, mean.averaged.shape
    sets = xp.reshape(xp.where(mean.averaged, backend.arange(n_sets)[:, None], -1), (n_levels, -1))
    return xp.take(sets, xp.argsort(xp.reshape(positions.T, (-1,))), axis=-1).T


def with_bootstrap(backend: Backend, mean: Mean, found: Bootstrapped) -> Mean:
    """Put the bootstrap's bias, standard error and limits in place of any others."""
    xp, fit, count = backend.xp, found.fit, backend.as_real(count_defined(backend, found.values))
    shifts = where_nan(backend, found.values - fit.estimate[..., None], 0.0)
    corrected = fit.estimate - ratio(xp, total(xp, shifts), count)[..., 0]
    corrected = xp.where(xp.isnan(fit.low), xp.nan, xp.clip(corrected, -1.0, 1.0))
    return mean._replace(
        bias_corrected=corrected, standard_error=fit.standard_error, low=fit.low, high=fit.high
    )


def _with_interval(
    backend: Backend,
    mean: Mean,
    shifts: Array,
    in_use: Array,
    scale: Array,
    error_share: Array,
    level: float,
) -> Mean:
    xp, n_groups = backend.xp, total(backend.xp, backend.as_real(in_use))
    shifts = xp.where(in_use, shifts, 0.0)
    n_used = xp.sum(backend.as_real(mean.in_use), axis=-1)
    defined = (n_used >= FEWEST_GROUPS) & xp.isfinite(xp.sum(shifts, axis=-1))
    # Harmless stand-ins keep the arithmetic of undefined means free of warnings.
    shifts, n_groups = xp.where(defined[..., None], shifts, 0.0), xp.clip(n_groups, min=2.0)
    g = xp.where(defined, mean.estimate, 0.0)
    centre, spread, normal_error = (xp.where(defined, scale[:, at, :], 0.5) for at in range(3))
    bias, error = (part[..., 0] for part in bias_and_error(xp, shifts, in_use, n_groups))

    # One over the number of clusters, or over their effective number if they differ in weight.
    share = xp.maximum(1 / xp.clip(n_used, min=2.0), normal_error**2 * (1 - centre) / 2)
    strength = xp.clip(g, min=0.0)
    # What the jackknife leaves is of order 1 / n^2. In simulation it stayed within these terms.
    allowance = xp.abs(bias) * share + bias**2 + strength * share**2
    lowest, highest = unbiased_range(backend, g, g - bias, allowance)

    common = CommonScale.of(xp, centre, spread**2)
    # Near 1 the deletions stop varying. No mean is more precise than one of independent outcomes.
    least = strength * normal_error * xp.where(defined, error_share, 1.0) / 2
    least = least / xp.sqrt(xp.clip(backend.as_real(mean.n_outcomes), min=1.0))
    quantile = multiple_of_error(backend, level, mean.df, n_groups[..., 0] - 1)
    reach = quantile * xp.maximum(error * common.slope(xp, g), least)
    low = xp.minimum(common.icc(xp, common.z(xp, lowest) - reach), lowest)
    high = xp.maximum(common.icc(xp, common.z(xp, highest) + reach), highest)

    def finish(field: Array) -> Array:
        """Keep within -1 and 1, or within the estimate if it lies beyond them."""
        field = xp.minimum(xp.maximum(field, xp.clip(g, max=-1.0)), xp.clip(g, min=1.0))
        return xp.where(defined, field, xp.nan)

    return mean._replace(
        bias_corrected=finish(g - bias),
        standard_error=xp.where(defined, error, xp.nan),
        allowance=allowance,
        low=finish(low),
        high=finish(high),
        deviations=xp.where(in_use, shifts - total(xp, shifts) / n_groups, 0.0),
    )


def unbiased_range(
    backend: Backend, estimate: Array, corrected: Array, allowance: Array
) -> tuple[Array, Array]:
    """Span the estimate, and all that lies within the allowance of the corrected one."""
    xp = backend.xp
    return xp.minimum(estimate, corrected - allowance), xp.maximum(estimate, corrected + allowance)
