"""A test that raters got their subjects at random, as consistency assumes.

If they did, a rater's ranking of their own subjects says nothing of who else rated each, however
strict or noisy that rater is. So sum, for each rater, the ranks that the others gave to the same
subjects. The null distribution of the squared sums comes from a wild bootstrap of the subjects.
"""

from typing import NamedTuple

import numpy as np

# The draws together pass over about this many ratings, within the two limits.
_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 1_000_000, 12, 100


class Imbalance(NamedTuple):
    pvalue: float
    share: float  # of the ranks' variance that lies between the raters' subjects, beyond chance


def imbalance(
    ridits: np.ndarray, subjects: np.ndarray, raters: np.ndarray, clusters: np.ndarray
) -> Imbalance:
    """Test within-rater `ridits`. `clusters` give each rating's independently assigned unit."""
    per_rater, others = np.bincount(raters), np.bincount(subjects)[subjects] - 1
    if not ridits.any() or np.all(others == len(per_rater) - 1):
        return Imbalance(1.0, 0.0)
    from scipy.special import stdtr

    pairs = np.maximum(np.bincount(raters, others), 1)

    def spread(scores: np.ndarray) -> float:
        means = np.bincount(raters, np.bincount(subjects, scores)[subjects] - scores) / pairs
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
    return Imbalance(float(pvalue), observed - float(null.mean()))
