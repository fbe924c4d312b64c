"""The advice of docs/spearman.md for few clusters that vary: use the permutation test."""

import numpy as np
import pytest
from scipy.stats import PermutationMethod

import rankicc_xp as rx
from tests.samples import allow_warnings


@allow_warnings
@pytest.mark.parametrize("n_varying", [3, 4])
def test_permutations_keep_their_level_and_find_what_the_default_test_misses(n_varying):
    rng, cluster = np.random.default_rng(0), np.arange(120) // 6
    x = np.where(cluster < n_varying, np.arange(120) % 2, cluster % 2)
    null = rng.normal(size=(20, 200))[cluster] + rng.normal(size=(120, 200))

    def rejected(y, **options):
        return np.mean(rx.spearman(x, y, cluster, **options).within.pvalue <= 0.05)

    method = PermutationMethod(199, random_state=0)
    assert rejected(null, method=method) <= 0.08
    shifted = null + 1.5 * x[:, None]
    power = rejected(shifted, method=method)
    assert power >= 0.7
    assert rejected(shifted) < power / 2
