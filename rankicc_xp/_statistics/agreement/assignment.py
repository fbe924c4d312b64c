"""A test that raters got their subjects at random, as consistency assumes.

If they did, a rater's ranking of their own subjects says nothing of who else rated each, however
strict or noisy that rater is. So sum, for each rater, the ranks that the others gave to the same
subjects. The null distribution of the squared sums comes from a wild bootstrap of the subjects.
"""

import numpy as np

from rankicc_xp._statistics.agreement.ratings import Ratings

# The draws together pass over about this many ratings, within the two limits.
_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 1_000_000, 12, 100
# The test's level, and the least share of the ranks' variance that matters.
_LEVEL, _LEAST_SHARE = 0.005, 0.005


def is_unevenly_assigned(ratings: Ratings) -> bool:
    """Say whether the raters' subjects differ by more than chance, and by enough to matter."""
    is_complete = ratings.cells.max() + 1 == ratings.n_subjects * ratings.n_raters
    if is_complete or not ratings.own_ridits.any():
        return False
    ridits, raters = ratings.own_ridits, ratings.raters
    from scipy.special import stdtr

    per_rater, pairs = np.bincount(raters), np.bincount(raters, ratings.n_others)
    clusters = ratings.subjects if ratings.clusters is None else ratings.clusters

    def spread(scores: np.ndarray) -> float:
        means = np.bincount(raters, ratings.sum_of_others(scores)) / pairs
        return float(np.average(means**2, weights=pairs) / np.mean(ridits**2))

    # Each draw is centred within raters again, which would shrink it a second time.
    inflated = ridits * np.sqrt(per_rater / np.maximum(per_rater - 1, 1))[raters]
    rng, n_clusters = np.random.default_rng(0), clusters.max() + 1
    null = np.empty(np.clip(_WORK // len(ridits), _FEWEST_DRAWS, _MOST_DRAWS))
    for draw in range(len(null)):
        scores = inflated * (2.0 * rng.integers(2, size=n_clusters) - 1)[clusters]
        null[draw] = spread(scores - (np.bincount(raters, scores) / per_rater)[raters])

    # The cube root of a sum of squares is nearly normal (Wilson and Hilferty).
    observed, roots = spread(ridits), np.cbrt(null)
    error = roots.std(ddof=1) * np.sqrt(1 + 1 / len(null))
    pvalue = stdtr(len(null) - 1, (roots.mean() - np.cbrt(observed)) / error) if error else 1.0
    return bool(pvalue < _LEVEL and observed - null.mean() > _LEAST_SHARE)
