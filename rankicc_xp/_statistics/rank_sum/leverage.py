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
from rankicc_xp._core.sample import Sample
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._statistics.association import row_weights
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


def of_regression(
    backend: Backend, sample: Sample, design: Array, per_cluster: Array
) -> tuple[Leverage, Array]:
    """Regress the group on the strata and covariates, by weighted least squares."""
    xp, clusters, (counts, weight) = backend.xp, sample.nesting.units, row_weights(backend, sample)
    weight = weight * backend.take(per_cluster, clusters)
    weight = weight * ratio(xp, 1.0, total(xp, counts * weight))
    masses, strata = (counts * weight)[:, None, :], sample.strata

    def by_stratum(per_row: Array) -> Array:
        return total(xp, per_row) if strata is None else backend.segment_sum(per_row, strata)

    totals = by_stratum(masses)
    means = ratio(xp, by_stratum(masses * design), totals)
    centred = design - (means if strata is None else backend.take(means, strata))
    residuals, others, loadings = centred[:, :1, :], centred[:, 1:, :], []
    if others.shape[-2]:
        sizes, directions = xp.linalg.eigh(backend.matmul(masses * others, others.mT))
        sizes = xp.where(sizes > rounding_margin(backend), sizes, 0.0)
        others = backend.matmul(
            (directions * ratio(xp, 1.0, xp.sqrt(sizes))[:, None, :]).mT, others
        )
        residuals = residuals - backend.matmul(
            backend.matmul(masses * residuals, others.mT), others
        )
        loadings.append(backend.segment_sum(masses * residuals * others, clusters))
    pulls = masses * residuals
    scales = ratio(xp, 1.0, xp.sqrt(totals))
    pulls_on_means = pulls * (scales if strata is None else backend.take(scales, strata))
    if (homes := _homes(backend, clusters, strata)) is not None:
        at_home = backend.segment_sum(pulls_on_means, clusters)
    else:
        assert strata is not None
        cells = Segments(strata.ids * clusters.size + clusters.ids, strata.size * clusters.size)
        sums, at_home = backend.segment_sum(pulls_on_means, cells), xp.zeros_like(totals[..., :1])
        loadings.append(xp.reshape(sums, (-1, strata.size, clusters.size)))
    squares = (pulls * residuals)[:, 0, :]
    information = backend.segment_sum(squares, clusters)
    # What is left in a stratum of one group is rounding.
    used = information > rounding_margin(backend) ** 2 * backend.segment_sum(
        masses[:, 0, :], clusters
    )
    absorbed = sum(xp.sum(part * part, axis=-2) for part in (*loadings, at_home))
    fields = information, absorbed, backend.segment_sum(squares * weight, clusters)
    leverage = Leverage.of(xp, *(xp.where(used, field, 0.0) for field in fields))
    on_slope = ratio(xp, information, xp.sqrt(total(xp, information)))
    loadings.append(on_slope[:, None, :])

    def coupling(factors: Array) -> Array:
        own = factors * (absorbed + on_slope * on_slope)
        scaled = (factors[:, None, :] * part for part in loadings)
        products = (backend.matmul(one, other.mT) for one in scaled for other in loadings)
        every_pair = sum(xp.sum(product**2, axis=(-2, -1)) for product in products)
        if homes is not None:
            for count, part in [(1, at_home), *((2, part) for part in loadings)]:
                product = backend.segment_sum(factors[:, None, :] * at_home * part, homes)
                every_pair = every_pair + count * xp.sum(product**2, axis=(-2, -1))
        return every_pair - backend.sum_of_products(own, own)

    return leverage, degrees_of_freedom(xp, leverage, coupling)


def _homes(backend: Backend, clusters: Segments, strata: Segments | None) -> Segments | None:
    """Give each cluster its stratum, if it is known to have only one. That spares their table."""
    if strata is None:
        return Segments(backend.full((clusters.size,), 0, backend.integer), 1)
    if backend.static_shapes:
        return None
    homes = backend.scatter(strata.ids, clusters)
    nested = bool(backend.xp.all(backend.take(homes, clusters) == strata.ids))
    return Segments(homes, strata.size) if nested else None
