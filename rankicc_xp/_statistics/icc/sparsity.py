"""How much evidence stands behind an estimate, and when that is too little to resample.

If nearly all rows share one value, the ICC is decided by rare pairs that the sample may well lack.
If a few clusters have most of the weight, it is decided by those. No deletion or redrawing of the
clusters can tell what is missing, so the variance here comes from a model instead: Polya's urn, in
which each row repeats an earlier row of its cluster or is a new draw. It has any marginal
distribution and any ICC, and with two values it is the beta-binomial.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.estimator import Terms
from rankicc_xp._core.hierarchy import Level, sum_up
from rankicc_xp._core.sample import Arranged
from rankicc_xp._typing import Array, Namespace

# Where the usual intervals draw a warning. Two values reach this kurtosis at 13% and 87%.
_KURTOSIS, _EVENTS = 6.0, 25.0
_FEWEST_CLUSTERS, _LEAST_SHARE = 10.0, 1 / 3


class Evidence(NamedTuple):
    """What the model needs of one level. Each field is ``(B,)``, or ``(1,)`` if all share it.

    The level's units have weights ``w`` that sum to 1, and ``k`` independent rows each. The
    outermost units have weights ``W``.
    """

    kurtosis: Array  # of the scores: 1.8 without ties, and about 1 / p for events of prevalence p
    units: Array  # the sum of w^2
    rows: Array  # the sum of w^2 / k
    pairs: Array  # the sum of w^2 / (k (k - 1))
    clusters: Array  # the sum of W^2
    df: Array  # how many outermost units make up that sum, by Satterthwaite's count


class Sparsity(NamedTuple):
    """Why an interval that rests on the sample's own clusters may fail: ``(B,)`` booleans."""

    few_events: Array
    dominated: Array  # a few of the outermost units have most of the weight


def find_sparsity(backend: Backend, data: Arranged, level: Level, terms: Terms) -> Sparsity:
    """Find what the usual intervals warn of. Ordinary ranks need no further pass over the rows."""
    xp, weights = backend.xp, _outermost_weights(backend, data, level, terms)
    n = backend.as_real(xp.count_nonzero(weights, axis=-1))
    fewest = xp.clip(_LEAST_SHARE * n, max=_FEWEST_CLUSTERS)
    dominated = backend.sum_of_products(weights, weights) * fewest > 1

    if not data.score.ranked:
        # Ranks are lopsided only by ties. Raw values also are by a long tail, which is ordinary.
        few_events = _is_piled_up(backend, terms)
    else:
        # Scores between -1/2 and 1/2 have a kurtosis of at most 1 / (4 variance).
        few_events = 4 * _KURTOSIS * terms.variance < 1
    if backend.static_shapes or bool(xp.any(few_events)):
        evidence = weigh_evidence(backend, data, level, terms)
        few_events = few_events & has_few_events(xp, evidence, terms.estimate, _KURTOSIS, _EVENTS)
    return Sparsity(few_events, dominated)


def weigh_evidence(backend: Backend, data: Arranged, level: Level, terms: Terms) -> Evidence:
    xp, dot = backend.xp, backend.sum_of_products
    squares, per_unit = standard_squares(xp, terms), terms.unit_weights * terms.unit_weights
    inverse = _inverse_sizes(backend, data, level, terms)
    per_row = per_unit * inverse
    outer = _outermost_weights(backend, data, level, terms) ** 2
    clusters = xp.sum(outer, axis=-1)
    return Evidence(
        kurtosis=dot(terms.masses * squares, squares),
        units=xp.sum(per_unit, axis=-1),
        rows=xp.sum(per_row, axis=-1),
        pairs=dot(per_row, inverse / (1 - inverse)),
        clusters=clusters,
        df=ratio(xp, clusters * clusters, dot(outer, outer)),
    )


def urn_variance(xp: Namespace, evidence: Evidence, icc: Array, outer_share: Array = 0.0) -> Array:
    """Return the variance of the estimate if the truth is `icc`, by the delta method.

    Rows from different units of one outermost cluster correlate by `outer_share` of that. An urn
    has no negative ICC. There, pairs of opposite rare values take the place of equal ones.
    """
    kurtosis, g = evidence.kurtosis, xp.clip(icc, 0.0, 1.0)

    def common(g: Array) -> Array:
        return (1 - g) / ((1 + g) * (1 + 2 * g))

    def per_unit(g: Array) -> Array:
        return g * g * (kurtosis * g * (3 - 2 * g) + 2 - g + 2 * g * g)

    per_row = g * (kurtosis * g * (5 - 5 * g + 2 * g * g) + 4 - g + g * g * (5 - 2 * g))
    per_pair = 2 * (kurtosis * xp.abs(icc) + 1 + g + g * g)
    within = evidence.units * per_unit(g) + evidence.rows * per_row + evidence.pairs * per_pair
    outer = outer_share * g
    between = (evidence.clusters - evidence.units) * per_unit(outer)
    return common(g) * within + common(outer) * between


def has_few_events(
    xp: Namespace, evidence: Evidence, estimate: Array, kurtosis: float, events: float
) -> Array:
    """Say where the scores are more lopsided than `kurtosis`, and fewer `events` decide the ICC.

    For a count, the squared mean over the variance is the count itself. So for pairs with a rare
    event this counts the pairs that share it or, if they are fewer, those that disagree.
    """
    g = xp.clip(estimate, 0.0, 1.0)
    by_chance = xp.minimum(
        ratio(xp, 1.0, evidence.kurtosis), ratio(xp, evidence.rows, evidence.units)
    )
    few = xp.minimum(g + by_chance, 1 - g) ** 2 <= events * urn_variance(xp, evidence, g)
    return few & (evidence.kurtosis > kurtosis)


def standard_squares(xp: Namespace, terms: Terms) -> Array:
    """Square the scores, and scale them to a mean of 1, so that their own squares fit."""
    return terms.scored.scores * terms.scored.scores * ratio(xp, 1.0, terms.variance)[..., None]


def _outermost_weights(backend: Backend, data: Arranged, level: Level, terms: Terms) -> Array:
    return sum_up(backend, terms.unit_weights, data.parents[level.depth :])


def _is_piled_up(backend: Backend, terms: Terms) -> Array:
    """Say where most of the weight lies on the least value, or on the greatest."""
    xp, scores = backend.xp, backend.xp.where(terms.masses > 0, terms.scored.scores, 0.0)
    least, greatest = (
        xp.sum(xp.where(scores == end(scores, axis=-1, keepdims=True), terms.masses, 0.0), axis=-1)
        for end in (xp.min, xp.max)
    )
    return xp.maximum(least, greatest) > 0.5


def _inverse_sizes(backend: Backend, data: Arranged, level: Level, terms: Terms) -> Array:
    """Return ``1 / k`` for each unit, and at most a half.

    At an outer level ``k`` lies between the counts of children and of rows. It is the number of
    independent rows whose mean would vary as much as that of the unit's children.
    """
    xp, below = backend.xp, data.parents[: level.depth]
    per_child = 1 / xp.clip(level.children, min=2.0)
    if level.depth == 0:
        return per_child
    sums, sizes, weights = (
        sum_up(backend, values, below[:-1])
        for values in (terms.inner_sums, data.sizes, terms.weights * data.masses)
    )
    variance = terms.variance[..., None]
    within_children = variance - total(xp, weights * ratio(xp, sums, sizes) ** 2)
    within_units = variance - total(xp, terms.unit_weights * terms.covariances)
    share = xp.clip(1 - ratio(xp, within_children, within_units), 0.0, 1.0)
    per_row = 1 / xp.clip(sum_up(backend, data.counts, below), min=2.0)
    return xp.maximum(share * per_child, per_row)
