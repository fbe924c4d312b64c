"""The warning that a corrected permutation test has too few resamples."""

import re

import numpy as np
import pytest

import rankicc_xp as rx

CLUSTER = np.arange(60) // 4


def permuted(n_clustered, **options):
    x = np.random.default_rng(3).normal(size=(60, 20))
    x[:, :n_clustered] += 3 * CLUSTER[:, None]
    return rx.permutation_test(x, CLUSTER, rng=0, **{"correction": "fdr"} | options)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_the_advised_resamples_find_the_hidden_outcome(alternative):
    with pytest.warns(rx.RankICCWarning) as caught:
        assert permuted(1, n_resamples=199, alternative=alternative).adjusted_pvalue.min() > 0.05
    (warning,) = (one.message for one in caught)
    assert (warning.kind, warning.outcomes) == ("few_resamples", (0,))
    advised = int(re.search(r"use (\d+) resamples", str(warning))[1])
    assert permuted(1, n_resamples=advised, alternative=alternative).adjusted_pvalue[0] <= 0.05


@pytest.mark.parametrize(
    ("n_clustered", "correction"), [(0, "fdr"), (2, "fdr"), (10, "fdr"), (1, "fwer")]
)
def test_it_is_quiet_where_no_discovery_is_lost(n_clustered, correction):
    adjusted = permuted(n_clustered, n_resamples=199, correction=correction).adjusted_pvalue
    assert np.all(adjusted[:n_clustered] <= 0.05 + 1e-12)
