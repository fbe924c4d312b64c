"""The bias of an adjusted ICC, from the degrees of freedom that its strata or covariates take."""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, times, total
from rankicc_xp._core.codes import codes_within
from rankicc_xp._core.hierarchy import outermost
from rankicc_xp._core.sample import Sample
from rankicc_xp._typing import Array, Namespace

# The noise that a covariate adds to the scores, over that of a stratum, by simulation.
_COVARIATE_NOISE = 1 / 3


class Absorbed(NamedTuple):
    """The shares of the degrees of freedom, between and within clusters, with the intercept's."""

    between: Array
    within: Array
    by_strata: bool


def absorbed_shares(backend: Backend, sample: Sample) -> Absorbed:
    """Each term takes one degree of freedom. Its R squared on the clusters is the part between."""
    xp, clusters, strata = backend.xp, outermost(backend, sample.nesting), sample.strata
    counts = backend.full(clusters.ids.shape, 1.0)
    if sample.present is not None:
        counts = backend.as_real(xp.any(sample.present, axis=0))
    counts = times(counts, sample.frequency)
    sizes = backend.segment_sum(counts, clusters)
    terms = between = 1.0
    if strata is not None:
        totals, cells = (
            backend.segment_sum(counts, strata),
            codes_within(backend, strata.ids, clusters),
        )
        in_cell = backend.take(backend.segment_sum(counts, cells), cells)
        margins = backend.take(totals, strata) * backend.take(sizes, clusters)
        terms = xp.sum(backend.as_real(totals > 0))
        between = xp.sum(ratio(xp, counts * in_cell, margins))
    if sample.covariates is not None:
        design = sample.covariates.design
        centred = design - ratio(xp, total(xp, counts * design), xp.sum(counts))
        squares = backend.sum_of_products(counts * centred, centred)
        sums = backend.segment_sum(counts * centred, clusters)
        terms = terms + xp.sum(backend.as_real(squares > 0))
        between = between + xp.sum(ratio(xp, xp.sum(ratio(xp, sums**2, sizes), axis=-1), squares))
    n = xp.sum(backend.as_real(sizes > 0))
    within = (terms - between) / xp.clip(xp.sum(counts) - n, min=1.0)
    return Absorbed(ratio(xp, between, n), within, strata is not None)


def bias_factors(
    xp: Namespace, absorbed: Absorbed | None, estimate: Array, centre: Array
) -> tuple[Array, Array]:
    """An ICC ``g`` is biased by ``-(1 - g)`` times the first, and ``-g`` times the second."""
    zeros = xp.zeros_like(estimate)
    if absorbed is None:
        return zeros, zeros
    between, within, by_strata = absorbed
    outer = xp.clip(xp.where(xp.isnan(estimate), zeros, estimate)[0, :], 0.0, 1.0)
    return (
        zeros + (between - within) * (outer + (1 - outer) * centre[0, :]),
        zeros + (between + within) * (1 if by_strata else _COVARIATE_NOISE),
    )
