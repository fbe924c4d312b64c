"""The generating models, and their truths against independent calculations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from rankicc_xp import simulate

MODELS = {
    "I": lambda **options: simulate.two_level(9, range(2, 6), rho=0.4, **options),
    "III": lambda **options: simulate.two_level(9, 3, rho=0.4, scenario="III", **options),
    "ordinal": lambda **options: simulate.ordinal(9, (2, 5), rho=0.4, n_categories=5, **options),
    "unequal variance": lambda **options: simulate.unequal_variance(9, rho=0.4, **options),
    "pairs": lambda **options: simulate.pairs(9, rho=-0.4, **options),
    "three levels": lambda **options: simulate.three_level(
        9, (2, 4), range(2, 5), rho_outer=0.2, rho_inner=0.5, **options
    ),
}


def first_two(sim, gap=1):
    """Return each outermost cluster's first observation, and the one `gap` rows later."""
    first = np.unique(sim.clusters[0], return_index=True)[1]
    return sim.x[first], sim.x[first + gap]


def assert_spearman(pair, truth):
    # Four standard errors, by the approximation (1 - r^2) / sqrt(n) with a margin for ties.
    tolerance = 4 * 1.3 * (1 - truth**2) / np.sqrt(pair[0].size) + 1e-9
    assert stats.spearmanr(*pair).statistic == pytest.approx(truth, abs=tolerance)


@pytest.mark.parametrize("rho", [0, 0.1, 0.5, 0.9, 1])
@pytest.mark.parametrize("scenario", ["I", "II", "III"])
def test_two_level_truth_is_spearmans_correlation_of_a_pair(scenario, rho):
    sim = simulate.two_level(200_000, 2, rho=rho, scenario=scenario, rng=1)
    assert_spearman(first_two(sim), sim.true_rank_icc)


@pytest.mark.parametrize("rho", [0, 0.5, 0.9, 1])
@pytest.mark.parametrize("n_categories", [3, 5, 10])
def test_categories_are_equally_likely_and_have_the_stated_truth(n_categories, rho):
    sim = simulate.ordinal(200_000, 2, rho=rho, n_categories=n_categories, rng=2)
    assert_allclose(np.bincount(sim.x)[1:] / sim.x.size, 1 / n_categories, atol=0.005)
    assert_spearman(first_two(sim), sim.true_rank_icc)


@pytest.mark.parametrize("rho", [-1, -0.6, 0, 0.6, 1])
def test_pairs_have_the_stated_truth(rho):
    sim = simulate.pairs(200_000, rho=rho, rng=3)
    assert_spearman(first_two(sim), sim.true_rank_icc)


@pytest.mark.parametrize("rho", [0, 0.3, 0.8, 1])
def test_unequal_variance_truth_counts_every_cluster_once(rho):
    sim = simulate.unequal_variance(200_000, (2, 6), rho=rho, variance_factors=(0.1, 9), rng=4)
    assert_spearman(first_two(sim), sim.true_rank_icc)


def test_three_levels_have_the_stated_truths_outer_first():
    sim = simulate.three_level(200_000, 2, 2, rho_outer=0.2, rho_inner=0.85, rng=5)
    assert_spearman(first_two(sim, gap=2), sim.true_rank_icc[0])
    assert_spearman(first_two(sim, gap=1), sim.true_rank_icc[1])
    assert sim.x.var() == pytest.approx(20, rel=0.01)


def test_scenario_three_has_log_normal_effects_of_variance_one():
    effect = first_two(simulate.two_level(200_000, 2, rho=1, scenario="III", rng=6))[0]
    assert effect.var() == pytest.approx(1, abs=0.02)
    assert np.log(effect).mean() == pytest.approx(1, abs=0.005)


def test_small_clusters_have_half_the_noise_and_large_ones_half_as_much_again():
    sim = simulate.unequal_variance(2, rho=0.2, n_runs=20_000, rng=7)
    noise = {
        np.sum(rows): sim.x[rows].var(axis=0, ddof=1).mean()
        for rows in (sim.clusters[0] == 0, sim.clusters[0] == 1)
    }
    assert noise == pytest.approx({2: 0.5 * 4, 30: 1.5 * 4}, rel=0.04)


@pytest.mark.parametrize("rho", [0.05, 0.6, 0.7, 0.99])
def test_scenario_three_truth_agrees_with_adaptive_quadrature(rho):
    effect = stats.lognorm(np.sqrt(np.log(0.5 + np.sqrt(np.exp(-2) + 0.25))), scale=np.e)
    nodes, mass = np.polynomial.hermite_e.hermegauss(150)
    values = np.exp(1 + effect.args[0] * nodes)
    spread = np.sqrt(2 * (1 - rho) / rho)
    below = integrate.quad_vec(
        lambda other: stats.norm.cdf((values - other) / spread) * effect.pdf(other), 0, 60
    )[0]
    expected = 12 * np.average((below - 0.5) ** 2, weights=mass)
    truth = simulate.two_level(1, 2, rho=rho, scenario="III").true_rank_icc
    assert truth == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("rho", [0.1, 0.5, 0.999])
def test_truths_reduce_to_the_known_closed_forms(rho):
    binary = simulate.ordinal(1, 2, rho=rho, n_categories=2).true_rank_icc
    assert binary == pytest.approx(2 / np.pi * np.arcsin(rho), abs=1e-10)
    normal = 6 / np.pi * np.arcsin(rho / 2)
    assert simulate.two_level(1, 2, rho=rho).true_rank_icc == pytest.approx(normal)
    even = simulate.unequal_variance(2, rho=rho, variance_factors=(1, 1))
    assert even.true_rank_icc == pytest.approx(normal)
    fine = simulate.ordinal(1, 2, rho=rho, n_categories=200)
    assert fine.true_rank_icc == pytest.approx(normal, abs=1e-4)


def test_scenario_two_is_the_exponential_of_scenario_one():
    first, second = (simulate.two_level(9, 3, rho=0.3, scenario=s, rng=8).x for s in ("I", "II"))
    assert_array_equal(np.exp(first), second)


def test_sizes_are_fixed_uniform_or_in_even_shares():
    def sizes(size):
        return np.bincount(simulate.two_level(4901, size, rho=0.5, rng=9).clusters[0])

    assert set(sizes(7)) == {7}
    assert set(sizes(range(2, 51))) == set(range(2, 51))
    assert stats.chisquare(np.bincount(sizes(range(2, 51)))[2:]).pvalue > 0.01
    assert np.bincount(sizes((2, 30)))[[2, 30]].tolist() == [2451, 2450]


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_seed_repeats_and_runs_are_independent_columns(model):
    assert_array_equal(model(rng=1).x, model(rng=np.random.default_rng(1)).x)
    assert not np.array_equal(model(rng=1).x, model(rng=2).x)
    sim = model(n_runs=4000, rng=1)
    assert all(sim.x.shape == (labels.size, 4000) for labels in sim.clusters)
    assert abs(stats.spearmanr(sim.x[0, ::2], sim.x[0, 1::2]).statistic) < 0.09
    assert stats.spearmanr(sim.x[0], sim.x[1]).statistic ** 2 > 0.05


@pytest.mark.parametrize(
    ("model", "arguments", "options", "error", "message"),
    [
        ("two_level", (0, 2), {"rho": 0.5}, ValueError, "n_clusters must be at least 1"),
        ("two_level", (2.5, 2), {"rho": 0.5}, TypeError, "n_clusters must be a whole number"),
        ("two_level", (5, [2, 30]), {"rho": 0.5}, TypeError, "cluster_size .* a range"),
        ("two_level", (5, range(5)), {"rho": 0.5}, ValueError, "cluster_size must be at least"),
        ("two_level", (5, ()), {"rho": 0.5}, ValueError, "cluster_size is empty"),
        ("two_level", (5, 2), {"rho": -0.1}, ValueError, "rho must be between 0 and 1"),
        ("two_level", (5, 2), {"rho": np.nan}, ValueError, "rho must be between"),
        ("two_level", (5, 2), {"rho": "0.5"}, TypeError, "rho must be a plain number"),
        ("two_level", (5, 2), {"rho": 0.5, "scenario": 3}, ValueError, "'I', 'II' or 'III'"),
        ("two_level", (5, 2), {"rho": 1e-6, "scenario": "II"}, ValueError, "overflow"),
        ("two_level", (5, 2), {"rho": 0.5, "n_runs": 0}, ValueError, "n_runs"),
        ("ordinal", (5, 2), {"rho": 0.5, "n_categories": 1}, ValueError, "n_categories"),
        ("unequal_variance", (5, (2, 3, 4)), {"rho": 0.5}, ValueError, "one factor for each"),
        ("pairs", (5,), {"rho": -2}, ValueError, "between -1 and 1"),
        ("three_level", (5, 2, 2), {"rho_outer": 0.5, "rho_inner": 0.2}, ValueError, "rho_inner"),
    ],
)
def test_bad_arguments_are_named(model, arguments, options, error, message):
    with pytest.raises(error, match=message):
        getattr(simulate, model)(*arguments, **options)
