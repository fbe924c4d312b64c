"""A test that raters got their subjects at random, as consistency assumes.

If they did, a rater's ranking of their own subjects says nothing of who else rated each, however
strict or noisy that rater is. So sum, for each rater, the ranks that the others gave to the same
subjects. The null distribution of the squared sums comes from a wild bootstrap of the subjects.
"""

import numpy as np

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._statistics.agreement.ratings import Ratings, by_rater, mean_by, sum_of_others
from rankicc_xp._typing import Array

# The draws together pass over about this many ratings, within the two limits.
_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 1_000_000, 12, 100
# The test's level, and the least share of the ranks' variance that matters.
_LEVEL, _LEAST_SHARE = 0.005, 0.005


def is_unevenly_assigned(backend: Backend, ratings: Ratings) -> bool:
    """Say whether the raters' subjects differ by more than chance, and by enough to matter."""
    from scipy.special import stdtr

    scalars, *parts = backend.run(_prepare, ratings)
    n_ratings, n_units, variance, observed = backend.to_host(scalars).tolist()
    if not variance:
        return False
    rng, null = np.random.default_rng(0), []
    for _ in range(np.clip(_WORK // int(n_ratings), _FEWEST_DRAWS, _MOST_DRAWS)):
        signs = backend.from_host(2.0 * rng.integers(2, size=int(n_units)) - 1)
        null.append(backend.run(_draw, ratings, *parts, signs))
    spreads = backend.to_host(backend.xp.stack(null))

    # The cube root of a sum of squares is nearly normal (Wilson and Hilferty).
    roots = np.cbrt(spreads)
    error = roots.std(ddof=1) * np.sqrt(1 + 1 / len(roots))
    pvalue = stdtr(len(roots) - 1, (roots.mean() - np.cbrt(observed)) / error) if error else 1.0
    return bool(pvalue < _LEVEL and observed - spreads.mean() > _LEAST_SHARE * variance)


def _prepare(backend: Backend, ratings: Ratings) -> tuple[Array, ...]:
    xp, design, weights, ridits = backend.xp, ratings.design, ratings.weights, ratings.own_ridits
    assert design.raters is not None
    counts, pairs = by_rater(backend, ratings), by_rater(backend, ratings, ratings.n_others)
    units = design.clusters or design.subjects
    upto = backend.cumulative_sum(backend.as_integer(backend.segment_sum(weights, units) > 0))
    # Each draw is centred within raters again, which takes 1 / n off its variance. Undo that.
    inflation = backend.take(xp.sqrt(counts / xp.clip(counts - 1, min=1.0)), design.raters)
    variance, observed = (
        mean_by(backend, weights, ridits**2),
        _spread(backend, ratings, ridits, pairs),
    )
    scalars = xp.stack([xp.sum(weights), backend.as_real(upto[-1]), variance, observed])
    return scalars, ridits * inflation, backend.take(xp.clip(upto - 1, min=0), units), counts, pairs


def _draw(
    backend: Backend,
    ratings: Ratings,
    ridits: Array,
    units: Array,
    counts: Array,
    pairs: Array,
    signs: Array,
) -> Array:
    assert ratings.design.raters is not None
    scores = ridits * backend.take(backend.as_real(signs), Segments(units, signs.shape[0]))
    means = ratio(backend.xp, by_rater(backend, ratings, scores), counts)
    return _spread(backend, ratings, scores - backend.take(means, ratings.design.raters), pairs)


def _spread(backend: Backend, ratings: Ratings, scores: Array, pairs: Array) -> Array:
    sums = by_rater(backend, ratings, sum_of_others(backend, ratings, scores))
    return mean_by(backend, pairs, ratio(backend.xp, sums, pairs) ** 2)
