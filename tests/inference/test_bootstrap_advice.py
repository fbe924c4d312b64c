"""The advice of docs/intervals.md on the mean ICC of many outcomes."""

import numpy as np

import rankicc_xp as rx


def test_percentile_limits_miss_the_mean_of_many_iccs_and_the_advised_ones_hold_it():
    percentile, advised = [], []
    for seed in range(40):
        sim = rx.simulate.two_level(30, 4, rho=0.5, n_runs=100, rng=seed)
        drawn = rx.bootstrap(sim.x, *sim.clusters, n_resamples=59, ci=None, rng=seed)
        means = drawn.bootstrap_distribution.mean(axis=0)
        low, high = np.quantile(means, [0.025, 0.975])
        percentile.append(low <= sim.true_rank_icc <= high)
        centre = rx.rank_icc(sim.x, *sim.clusters, ci="jackknife").bias_corrected_estimate.mean()
        advised.append(abs(centre - sim.true_rank_icc) <= 2 * means.std(ddof=1))
    assert sum(percentile) <= 4
    assert sum(advised) >= 36
