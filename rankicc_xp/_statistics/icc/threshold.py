"""The test of `threshold_test`: a quasi-likelihood ratio whose p-values hold in the far tail.

A sample that overstates the ICC most is one that lacks the population's worst disagreements, so
its own standard error is too small just when it matters. The deviance,
``2 * integral from the threshold to the estimate of (estimate - g) / V(g) dg``, uses instead the
variance ``V(g)`` that the estimate would have at each ICC on the way. That is normal theory's
without ties, and moves to the urn's of `sparsity` as ties grow. The sample can only raise it.

With sampling strata, the deviance is divided by the design effect, as Rao and Scott do. Since that
is an estimate, the root is then referred to Student's t.
"""

import math
from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.estimator import Terms
from rankicc_xp._core.hierarchy import Level
from rankicc_xp._core.sample import Arranged
from rankicc_xp._execution.schedule import Footprint, Schedule, run_blocks
from rankicc_xp._inference.corrections import discount_far_tail
from rankicc_xp._inference.quantiles import gauss_legendre
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inference.student import two_sided_log_pvalue
from rankicc_xp._statistics.icc.common_scale import NEAR_ONE, overstatement
from rankicc_xp._statistics.icc.jackknife_interval import FEWEST_GROUPS
from rankicc_xp._statistics.icc.sparsity import Evidence, urn_variance, weigh_evidence
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array, Namespace

# Heavy tails make far more of a high ICC's extreme estimates than `V` allows for. So the far tail
# of the deviance is divided by 1 + _DISCOUNT * threshold^3, as simulated Cauchy noise calls for.
_DISCOUNT = 6.0
_N_NODES = 16
# Scratch for each node of each level of an outcome.
_BYTES_PER_NODE = 128


class Basis(NamedTuple):
    """What the test needs of one level, besides its estimate. Each array is ``(B,)``."""

    evidence: Evidence
    score_variance: Array
    observed: Array | None = None  # the sum of the squared influences


def find_basis(backend: Backend, data: Arranged, level: Level, terms: Terms) -> Basis:
    xp, evidence = backend.xp, weigh_evidence(backend, data, level, terms)
    if level.depth > 0:
        # An outer unit's products are those of its children, however many rows they have.
        children = xp.clip(level.children, min=2.0)
        by_children = backend.sum_of_products(terms.unit_weights**2, children / (children - 1))
        pairs = by_children * ratio(xp, evidence.rows, evidence.units) ** 2
        evidence = evidence._replace(pairs=xp.maximum(evidence.pairs, pairs))
    return Basis(evidence, terms.variance)


def threshold_log_pvalues(
    backend: Backend, fit: Fit, threshold: float, workers: int | None
) -> Array:
    """Test a fit that has kept its basis: ``(levels, B)``."""
    n_levels, n_outcomes = fit.estimate.shape
    # As an array, a new threshold compiles nothing.
    parts = fit.estimate, fit.n_outermost, fit.details.basis, fit.design_effect, fit.df
    job = parts, backend.from_host(np.array(threshold))
    footprint = Footprint(_BYTES_PER_NODE * _N_NODES * n_levels * (1 if fit.df is None else 2))
    return run_blocks(backend, _block, job, n_outcomes, footprint, Schedule(workers=workers))[0]


def _block(
    backend: Backend,
    job: tuple[tuple[Array, Array, Basis, Array, Array], Array],
    start: int,
    size: int,
) -> tuple[Array]:
    xp, (parts, threshold) = backend.xp, job
    estimate, n_outermost, basis, effect, df = map_arrays(
        lambda field: backend.window(field.T, start, size).T[..., None], parts
    )
    defined = ~xp.isnan(estimate) & (n_outermost >= FEWEST_GROUPS)
    estimate = xp.clip(xp.where(defined, estimate, 0.0), -1.0, 1.0)
    effect = xp.ones_like(estimate) if effect is None else effect
    root = _signed_root(backend, estimate, basis, effect, backend.as_real(threshold))
    if df is None:
        log_pvalue = backend.special("log_ndtr", -root)
    else:
        tail = two_sided_log_pvalue(backend, root, df) - math.log(2)
        log_pvalue = xp.where(root > 0, tail, xp.log1p(-xp.exp(tail)))
    return (xp.where(defined, log_pvalue, xp.nan)[..., 0],)


def _signed_root(
    backend: Backend, estimate: Array, basis: Basis, effect: Array, threshold: Array
) -> Array:
    """Return the root of the deviance, with the sign of the excess: ``(levels, B, 1)``."""
    xp, evidence, g = backend.xp, basis.evidence, backend.xp.clip(estimate, min=0.0)
    outer_share = xp.clip(ratio(xp, xp.concat([g[:1, ...], g[:-1, ...]]), g), max=1.0)
    # Disagreement comes in steps of one grade. This is their size over that for two equally common
    # values, from the chance that three rows are tied.
    untied = xp.clip(12 * basis.score_variance, 1e-6, 1.0)
    coarseness = xp.clip(3 * (1 - untied) / untied, max=1.0)

    def variance(icc: Array) -> Array:
        normal = _normal_variance(xp, evidence, icc, outer_share)
        return normal + coarseness * (urn_variance(xp, evidence, icc, outer_share) - normal)

    # Centring the scores biases the estimate down by the variance of their mean, which is added
    # back. As a continuity correction, half the effect of one event is taken off.
    of_mean = (g * evidence.units + (1 - g) * evidence.rows) * xp.clip(effect, max=1.0)
    disagreeing = g * (evidence.kurtosis + 3) * evidence.rows
    rare_pair = 2 * (1 - g) * evidence.kurtosis * evidence.pairs
    jump = coarseness * (disagreeing + coarseness * rare_pair)
    start = xp.clip(estimate + (1 - g) * of_mean - jump / 2, -1.0, 1 - NEAR_ONE)

    kept = 1 - evidence.clusters  # the share of the degrees of freedom that centring leaves
    observed = basis.observed * (1 - overstatement(xp, g, evidence.clusters))
    dispersion = effect * xp.clip(ratio(xp, observed, kept * variance(start)), min=1.0)

    # Substituting u^2 crowds the nodes near the estimate, where `V` may vanish.
    nodes, weights = gauss_legendre(backend, _N_NODES)
    nodes, weights = nodes**2, 2 * nodes * weights
    excess = start - threshold
    integral = total(xp, ratio(xp, weights * nodes, variance(start - excess * nodes)))
    deviance = 2 * excess**2 * integral * xp.clip(kept, min=0.0) / dispersion
    discount = 1 + _DISCOUNT * threshold**3 * (1 - coarseness)
    return xp.sign(excess) * xp.sqrt(discount_far_tail(xp, deviance, discount))


def _normal_variance(xp: Namespace, evidence: Evidence, icc: Array, outer_share: Array) -> Array:
    """Do `urn_variance` for normal data."""
    g = xp.clip(icc, 0.0, 1.0)
    within = g * g * evidence.units + g * (2 - g) * evidence.rows + evidence.pairs
    between = (outer_share * g) ** 2 * (evidence.clusters - evidence.units)
    return 2 * (1 - g) ** 2 * (within + between)
