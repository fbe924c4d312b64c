"""Small seeded data sets with everything that makes the estimator's life hard."""

import numpy as np
import pytest

allow_singletons = pytest.mark.filterwarnings("ignore:A unit with a single member")
allow_doubts = pytest.mark.filterwarnings("ignore:The interval (may be|has a width of 0)")
allow_warnings = pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")


def ragged(seed=0, groupings=1, outermost=8, fewest=1, most=4, decimals=1):
    """Return values and labels: shuffled, tied, unequal in size, inner labels reused."""
    rng = np.random.default_rng(seed)
    paths = [((10 * unit + 3,), rng.normal()) for unit in range(outermost)]
    for _ in range(groupings):
        paths = [
            ((*path, child), effect + rng.normal())
            for path, effect in paths
            for child in range(rng.integers(fewest, most + 1))
        ]
    order = rng.permutation(len(paths))
    labels = np.array([path[:-1] for path, _ in paths])[order]
    return np.round([effect for _, effect in paths], decimals)[order], list(labels.T)


def resampled_rows(multiplicity, outermost):
    """Return the rows of a bootstrap sample, and a new outermost label for each copy."""
    members = [np.flatnonzero(outermost == label) for label in np.unique(outermost)]
    copies = [rows for rows, times in zip(members, multiplicity, strict=True) for _ in range(times)]
    return np.concatenate(copies), np.repeat(np.arange(len(copies)), [len(c) for c in copies])
