"""Trial planning: the published formulas, their inverses, and simulated trials."""

import math
import pickle
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from benchmarks.studies.trials import grid, simulation
from benchmarks.studies.trials.simulation import Trial
from rankicc_xp.design import cluster_trial

BASE = {"rank_icc": 0.05, "odds_ratio": 1.8}
FOUR_GRADES = [0.1, 0.2, 0.4, 0.3]


@pytest.mark.parametrize(
    ("alternative", "z_alpha"), [("two-sided", 1.959964), ("one-sided", 1.644854)]
)
@pytest.mark.parametrize("proportions", [None, FOUR_GRADES])
def test_subjects_follow_the_formula(alternative, z_alpha, proportions):
    s = 6 * (z_alpha + 1.281552) ** 2 * (1 + 19 * 0.05) / math.log(1.8) ** 2
    expected = (s + math.sqrt(s**2 + 1)) / 2 if proportions is None else s / 0.9
    plan = cluster_trial(
        **BASE, cluster_size=20, power=0.9, proportions=proportions, alternative=alternative
    )
    assert plan.subjects_needed == pytest.approx(expected, rel=1e-6)
    assert plan.clusters_per_arm == math.ceil(expected / 20)
    assert plan.subjects_per_arm == 20 * plan.clusters_per_arm
    assert plan.design_effect == pytest.approx(1.95)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    rank_icc=st.sampled_from([0, 0.01, 0.3, 0.9]),
    odds_ratio=st.floats(1.1, 3) | st.floats(0.3, 0.9),
    clusters=st.integers(2, 40),
    size=st.integers(1, 30),
    proportions=st.sampled_from([None, [0.5, 0.5], FOUR_GRADES]),
    cv=st.sampled_from([0, 0.7]),
    small_sample=st.booleans(),
)
def test_the_four_solutions_invert_each_other(
    rank_icc, odds_ratio, clusters, size, proportions, cv, small_sample
):
    known = {"rank_icc": rank_icc, "proportions": proportions}
    known |= {"cluster_size_cv": cv, "small_sample": small_sample}
    trial = known | {"odds_ratio": odds_ratio}
    power = cluster_trial(**trial, clusters_per_arm=clusters, cluster_size=size).power
    assume((0.2 if small_sample else 0.06) < power < 0.999)
    assert cluster_trial(**trial, cluster_size=size, power=power).clusters_per_arm == clusters
    assert cluster_trial(**trial, clusters_per_arm=clusters, power=power).cluster_size == size
    more = power + 1e-8
    assert cluster_trial(**trial, cluster_size=size, power=more).clusters_per_arm == clusters + 1
    assert cluster_trial(**trial, clusters_per_arm=clusters, power=more).cluster_size == size + 1
    found = cluster_trial(**known, clusters_per_arm=clusters, cluster_size=size, power=power)
    assert found.odds_ratio == pytest.approx(max(odds_ratio, 1 / odds_ratio), rel=1e-9)
    assert found.power == pytest.approx(power, abs=1e-10)


@pytest.mark.parametrize(
    ("options", "fewest"),
    [
        ({}, 28),
        ({"proportions": FOUR_GRADES}, 31),
        ({"cluster_size_cv": 1}, 55),
        ({"small_sample": True}, 29),
    ],
)
def test_when_no_cluster_size_suffices_the_fewest_clusters_that_do_are_named(options, fewest):
    trial = {"rank_icc": 0.2, "odds_ratio": 1.8} | options
    with pytest.raises(ValueError, match=f"No cluster size .* at least {fewest} clusters") as error:
        cluster_trial(**trial, clusters_per_arm=fewest - 1)
    assert cluster_trial(**trial, clusters_per_arm=fewest).power >= 0.8
    limit = cluster_trial(**trial, clusters_per_arm=fewest - 1, cluster_size=1e9).power
    assert f"stays below {math.ceil(limit * 1000) / 1000}." in str(error.value)


def test_identical_subjects_make_cluster_size_irrelevant():
    trial = {"rank_icc": 1, "odds_ratio": 2, "proportions": FOUR_GRADES}
    small, large = (cluster_trial(**trial, cluster_size=size) for size in (1, 50))
    assert small.clusters_per_arm == large.clusters_per_arm
    assert cluster_trial(**trial, clusters_per_arm=small.clusters_per_arm).cluster_size == 1


@pytest.mark.parametrize("small_sample", [False, True])
@pytest.mark.parametrize("proportions", [None, [0.5, 0.5], [0.3, 0, 0.7]])
def test_a_huge_effect_still_needs_two_clusters_per_arm(small_sample, proportions):
    trial = {"rank_icc": 0, "odds_ratio": 1e300, "cluster_size": 50, "proportions": proportions}
    assert cluster_trial(**trial, small_sample=small_sample).clusters_per_arm == 2


def test_uneven_sizes_follow_eldridges_design_effect():
    trial = {"rank_icc": 0.05, "odds_ratio": 1.5, "cluster_size": 50}
    even, uneven = cluster_trial(**trial), cluster_trial(**trial, cluster_size_cv=1)
    assert (even.clusters_per_arm, uneven.clusters_per_arm) == (20, 35)
    assert uneven.design_effect == pytest.approx(1 + (2 * 50 - 1) * 0.05)


@pytest.mark.parametrize("proportions", [None, FOUR_GRADES, [0.9, 0.1]])
@pytest.mark.parametrize("cv", [0, 1])
def test_the_correction_vanishes_in_a_large_trial(proportions, cv):
    trial = {"rank_icc": 0.1, "odds_ratio": 1.02, "cluster_size": 10, "cluster_size_cv": cv}
    plain, corrected = (
        cluster_trial(**trial, proportions=proportions, small_sample=flag) for flag in (False, True)
    )
    assert corrected.subjects_needed == pytest.approx(plain.subjects_needed, rel=1e-3)


def test_a_rare_outcome_may_allow_no_detectable_effect():
    trial = {"rank_icc": 0.2, "clusters_per_arm": 6, "cluster_size": 20}
    with pytest.raises(ValueError, match=r"No effect can give a power of 0\.8 with 6 clusters"):
        cluster_trial(**trial, proportions=[0.98, 0.02], small_sample=True)


@pytest.mark.parametrize("odds_ratio", [1e-6, 0.4, 0.9999, 1.0005, 1.002, 2, 50])
def test_the_probabilistic_index_is_the_chance_of_the_higher_outcome(odds_ratio):
    def chance_of_exceeding(quantile):
        return odds_ratio * (1 - quantile) / (quantile + odds_ratio * (1 - quantile))

    index, _ = integrate.quad(chance_of_exceeding, 0, 1, epsabs=0, epsrel=1e-12, limit=200)
    plan = cluster_trial(rank_icc=0.1, odds_ratio=odds_ratio, cluster_size=5)
    assert plan.probabilistic_index == pytest.approx(index, rel=1e-10)
    same = cluster_trial(rank_icc=0.1, probabilistic_index=index, cluster_size=5)
    assert same.odds_ratio == pytest.approx(odds_ratio, rel=1e-9)
    assert same.subjects_needed == pytest.approx(plan.subjects_needed, rel=1e-8)


def test_rounded_proportions_and_array_scalars_are_accepted():
    rounded = cluster_trial(
        rank_icc=np.array(0.05), odds_ratio=2, cluster_size=np.int64(8), proportions=[0.33] * 3
    )
    exact = cluster_trial(rank_icc=0.05, odds_ratio=2, cluster_size=8, proportions=[1 / 3] * 3)
    assert rounded.subjects_needed == pytest.approx(exact.subjects_needed)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"rank_icc": -0.02}, ValueError, "negative estimate"),
        ({"rank_icc": 5}, ValueError, "rank_icc must be from 0 to 1"),
        ({"rank_icc": math.nan}, ValueError, "rank_icc must be finite"),
        ({"rank_icc": np.zeros(2)}, TypeError, "rank_icc must be a single number"),
        ({"odds_ratio": "2"}, TypeError, "odds_ratio must be a single number"),
        ({"odds_ratio": 1}, ValueError, "no effect"),
        ({"odds_ratio": -0.5}, ValueError, "not its logarithm"),
        ({"odds_ratio": None}, ValueError, "exactly one of"),
        ({"probabilistic_index": 0.6}, ValueError, "exactly one of"),
        ({"odds_ratio": None, "probabilistic_index": 0.5}, ValueError, "no effect"),
        ({"odds_ratio": None, "probabilistic_index": 60}, ValueError, "between 0 and 1"),
        ({"cluster_size": None}, ValueError, "Give cluster_size"),
        ({"cluster_size": 0.5}, ValueError, "cluster_size must be at least 1"),
        ({"cluster_size": 1e308}, ValueError, "cluster_size must be at"),
        ({"clusters_per_arm": 1}, ValueError, "2 or more"),
        ({"clusters_per_arm": 7.5}, ValueError, "whole number"),
        ({"clusters_per_arm": 9, "power": 0.8}, ValueError, "Leave out the one to find"),
        ({"cluster_size_cv": 60}, ValueError, "divided by their mean"),
        ({"cluster_size_cv": -0.1}, ValueError, "cluster_size_cv must be from 0"),
        ({"small_sample": "no"}, TypeError, "small_sample must be True or False"),
        ({"small_sample": True, "odds_ratio": 1 + 1e-15}, ValueError, "effect is too small"),
        ({"power": 80}, ValueError, "give 0.8"),
        ({"power": 0.01}, ValueError, "between the significance level and 1"),
        ({"alpha": 0.95}, ValueError, "give 0.05"),
        ({"alternative": "greater"}, ValueError, "'two-sided' or 'one-sided'"),
        ({"proportions": [20, 80]}, ValueError, "sum to 1, not 100"),
        ({"proportions": [0.2, 0.3]}, ValueError, "List every category"),
        ({"proportions": [1.2, -0.2]}, ValueError, "0 or more"),
        ({"proportions": [0.5, math.nan]}, ValueError, "0 or more"),
        ({"proportions": [1, 0]}, ValueError, "one category"),
        ({"proportions": ["low", "high"]}, TypeError, "list of numbers"),
    ],
)
def test_bad_input_is_explained(change, error, message):
    with pytest.raises(error, match=message):
        cluster_trial(**BASE | {"cluster_size": 10} | change)


def approx_fields(plan, rel):
    fields = asdict(plan).items()
    return {name: value and pytest.approx(value, rel=rel) for name, value in fields}


def stored(version):
    return pickle.loads((Path(__file__).parent / f"data/trial-plan-v{version}.pickle").read_bytes())


def test_a_plan_stored_by_the_first_release_opens_whole_and_is_still_the_plan():
    plan = stored(1)
    assert astuple(plan)[:4] == (14, 20, 280, 0.820030515647473)
    assert asdict(plan) == approx_fields(cluster_trial(**BASE, cluster_size=20), 1e-14)
    assert repr(plan).split()[-4:] == ["cluster_size_cv", "0", "small_sample", "no"]
    assert pickle.loads(pickle.dumps(plan)) == plan


def test_a_stored_plan_with_uneven_sizes_opens_whole():
    sizes = {"clusters_per_arm": 8, "cluster_size": 20, "cluster_size_cv": 0.6}
    plan = cluster_trial(rank_icc=0.05, **sizes, small_sample=True)
    assert asdict(stored(2)) == approx_fields(plan, 1e-9)


@pytest.mark.parametrize(
    "trial",
    [
        Trial(6, 12, 0.1),
        Trial(6, 12, 0.1, grid.LOPSIDED, 0.65),
        Trial(8, 10, 0.05, None, 0.9),
        Trial(7, 6, 0.2, (0.65, 0.35), 0.4, "uniform", "one-sided"),
    ],
    ids=str,
)
def test_simulated_trials_of_few_clusters_have_the_corrected_power(trial):
    found = grid.measure(trial, 0.8, 10_000)  # The standard error is 0.004.
    assert found["simulated"] == pytest.approx(0.8, abs=0.02)
    assert found["uncorrected"] > found["simulated"] + 0.04
    assert 0.03 < found["level"] < 0.07


@pytest.mark.parametrize(
    "trial",
    [Trial(43, 5, 0.3), Trial(20, 10, 0.1, tuple(FOUR_GRADES)), Trial(36, 6, 0.2, (0.5, 0.5))],
    ids=str,
)
def test_simulated_trials_of_many_clusters_nearly_have_the_uncorrected_power(trial):
    plan = grid.plan(trial, simulation.true_rank_icc(trial, 2), odds_ratio=2)
    power = simulation.rejection_rate(trial, 2, 4000, np.random.default_rng(2025))
    assert power == pytest.approx(plan.power, abs=0.03)


def test_with_equal_sizes_the_test_that_judges_the_plans_is_students():
    means = np.random.default_rng(1).normal(size=(5, 2, 6))
    ours = simulation.pvalues(means, np.full(means.shape, 9), "two-sided")
    assert ours == pytest.approx(stats.ttest_ind(means[:, 0], means[:, 1], axis=1).pvalue)


def test_the_true_rank_icc_of_many_categories_is_that_of_a_continuous_outcome():
    fine = simulation.true_rank_icc(Trial(6, 5, 0.3, (0.005,) * 200), 2)
    assert fine == pytest.approx(simulation.true_rank_icc(Trial(6, 5, 0.3), 2), abs=1e-4)


def ordinal_plan(**effect):
    return cluster_trial(rank_icc=0.05, cluster_size=20, proportions=[0.75, 0.25], **effect)


def test_a_stored_plan_with_an_observed_index_opens_whole():
    assert asdict(stored(3)) == pytest.approx(asdict(ordinal_plan(probabilistic_index=0.55)))


@pytest.mark.parametrize("odds_ratio", [0.4, 1.35, 6])
def test_the_observed_index_is_that_of_simulated_arms(odds_ratio):
    latent = np.random.default_rng(0).logistic(size=(2, 200_000)) + np.log([[1], [odds_ratio]])
    control, treated = latent > np.quantile(latent, 0.75)
    observed = np.mean(treated > control) + np.mean(treated == control) / 2
    assert ordinal_plan(odds_ratio=odds_ratio).observed_index == pytest.approx(observed, abs=0.002)


def test_a_plan_prints_rounded_with_the_observed_index_beside_the_latent_one():
    plan = ordinal_plan(probabilistic_index=0.55)
    assert "probabilistic_index 0.55 observed_index 0.5281" in " ".join(repr(plan).split())
    assert "latent" in repr(plan)
    assert "<td>subjects_needed</td><td>1,803</td>" in plan._repr_html_()
    assert "observed" not in repr(cluster_trial(**BASE, cluster_size=20))
