"""Each outermost unit's influence: the gradient of the estimate in its multiplicity."""

from collections.abc import Callable
from typing import TypeVar

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.estimator import Terms, evaluate
from rankicc_xp._core.hierarchy import Level, hand_down, sum_up
from rankicc_xp._core.sample import Arranged
from rankicc_xp._typing import Array

T = TypeVar("T")


def with_influence(
    backend: Backend, data: Arranged, level: Level, ones: Array, keep: Callable[[Terms], T]
) -> tuple[T, Array]:
    """Return ``keep(terms)`` at the multiplicities `ones`, and the gradient there: ``(B, n)``."""
    if not backend.autodiff:
        terms = evaluate(backend, data, level, ones)
        return keep(terms), written_out_gradient(backend, data, level, terms)

    def estimate_first(backend: Backend, multiplicity: Array) -> tuple[Array, T]:
        terms = evaluate(backend, data, level, multiplicity)
        return terms.estimate, keep(terms)

    (_, kept), gradient = backend.value_and_gradient(estimate_first, ones)
    return kept, gradient


def written_out_gradient(backend: Backend, data: Arranged, level: Level, terms: Terms) -> Array:
    """Differentiate `evaluate` by hand, for libraries that cannot.

    A unit's weight acts on the estimate directly, through its covariances and its share of the
    variance, and also through the scores of all the other observations.
    """
    xp, layout, scores = backend.xp, data.layout, terms.scored.scores
    below, above = data.parents[: level.depth], data.parents[level.depth :]
    estimate = xp.where(terms.variance > 0, terms.estimate, 0.0)[..., None]

    # Half the derivative of (covariance - estimate * variance) in the score of each value.
    per_pair = ratio(xp, terms.unit_weights, level.pair_counts)
    if level.depth == 0:
        cotangent = layout.by_value(backend, per_pair * terms.inner_sums)
        cotangent -= scores * layout.by_value(backend, per_pair, "self_pairs")
    else:
        child_sums = sum_up(backend, terms.inner_sums, below[:-1])
        siblings = backend.take(backend.segment_sum(child_sums, below[-1]), below[-1]) - child_sums
        per_child = backend.take(per_pair, below[-1]) * siblings
        cotangent = layout.by_value(backend, hand_down(backend, per_child, below[:-1]))
    cotangent -= estimate * terms.masses * scores

    # Minus the derivative in one observation's weight, through the scores and the variance.
    indirect = data.score.negative_vjp(backend, terms.scored, terms.masses, cotangent)
    del cotangent
    indirect *= 2
    indirect += estimate * scores * scores
    inner_indirect = terms.weights * layout.by_unit(backend, indirect, "weight")

    net = terms.unit_weights * terms.covariances - sum_up(backend, inner_indirect, below)
    return sum_up(backend, net, above) * ratio(xp, 1.0, terms.variance[..., None])
