"""`permutation_test`, against every permutation of tiny data and under its null hypothesis."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

import rankicc_xp as rx
from rankicc_xp._kernels.cpu.permutation import FixedScores, Shuffle
from tests.libraries import host
from tests.oracle import literal_icc, within_strata
from tests.samples import allow_singletons, allow_warnings, ragged

pytestmark = allow_singletons


@pytest.fixture(params=["core", "compiled"])
def path(request):
    if request.param == "compiled":
        request.getfixturevalue("sweep_always")


on_both_paths = pytest.mark.usefixtures("path")

# Two levels, with ties and a singleton.
X = np.array([1.0, 7, 2, 2, 9, 5, 4])
CLUSTER = np.array([0, 1, 0, 2, 1, 1, 0])
# Three levels, with classes of different sizes. School 2 has one class, and class 4 one pupil.
SCORES = np.array([3.0, 1, 8, 4, 6, 2, 5, 5, 9, 7, 0, 10])
SCHOOL = np.array([0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 2])
CLASS = np.array([0, 0, 1, 1, 1, 2, 2, 3, 3, 4, 5, 5])


def arrangements(items):
    return map(list, sorted(set(permutations(items))))


def innermost_null(x, labels, weights="obs", sampling=None):
    """Give the rows that have a partner each other's units, parent by parent."""
    paths = list(zip(*labels, strict=True))
    paired = [row for row, path in enumerate(paths) if paths.count(path) > 1]
    parents = [[r for r in paired if paths[r][:-1] == p] for p in {paths[r][:-1] for r in paired}]
    null = []
    for units in product(*(arrangements(labels[-1][rows]) for rows in parents)):
        moved = labels[-1].copy()
        moved[np.concatenate(parents)] = np.concatenate(units)
        level = len(labels) - 1
        null.append(literal_icc(x, [*labels[:-1], moved], level, weights, sampling=sampling))
    return np.array(null)


def outer_null(x, labels, level, weights="obs", sampling=None):
    """Deal whole children, whose labels are unique, to the units that have more than one."""
    unit, child = labels[level], labels[level + 1]
    parent = labels[level - 1] if level else 0 * unit
    first = np.unique(child, return_index=True)[1]
    movers = [row for row in first if np.sum(unit[first] == unit[row]) > 1]
    groups = [[row for row in movers if parent[row] == p] for p in np.unique(parent[movers])]
    null = []
    for dealt in product(*(arrangements(unit[rows]) for rows in groups)):
        moved = unit.copy()
        for row, new in zip(np.concatenate(groups), np.concatenate(dealt), strict=True):
            moved[child == child[row]] = new
        regrouped = [*labels[:level], moved, *labels[level + 1 :]]
        null.append(literal_icc(x, regrouped, level, weights, sampling=sampling))
    return np.array(null)


def assert_drawn_from(drawn, exact):
    """Each draw is a value of the exact distribution, and as frequent as it is there."""
    values = np.sort(exact)
    values = values[np.r_[True, np.diff(values) > 1e-9]]
    found, wanted = (np.abs(a[:, None] - values).argmin(axis=1) for a in (drawn, exact))
    np.testing.assert_allclose(drawn, values[found], atol=1e-5 if drawn.itemsize == 4 else 1e-9)
    assert len(values) > 2
    observed, expected = (np.bincount(a, minlength=len(values)) for a in (found, wanted))
    assert stats.chisquare(observed, expected * len(drawn) / len(exact)).pvalue > 0.001


@pytest.mark.parametrize("weights", ["obs", "clusters", np.array([1.0, 2, 3, 1, 2, 1, 5])])
@on_both_paths
def test_two_levels_draw_from_all_permutations_and_a_weight_moves_with_its_value(weights):
    test = rx.permutation_test(X, CLUSTER, weights=weights, rng=1)
    assert test.statistic == pytest.approx(literal_icc(X, [CLUSTER], 0, weights))
    assert_drawn_from(test.null_distribution, innermost_null(X, [CLUSTER], weights))


@allow_warnings
@pytest.mark.parametrize("weights", ["ess", "combination"])
@on_both_paths
def test_iterative_weights_are_solved_for_each_permutation(weights):
    x, cluster = np.arange(7.0), np.array([0, 0, 0, 1, 1, 2, 2])
    test = rx.permutation_test(x, cluster, weights=weights, rng=1)
    values = np.array(list(arrangements(x)))
    exact = rx.rank_icc(values, cluster, weights=weights, axis=1, ci=None).estimate
    assert_drawn_from(test.null_distribution, exact)


@allow_warnings
@pytest.mark.parametrize("weights", ["obs", "clusters"])
@on_both_paths
def test_a_sampling_weight_moves_with_its_value(weights):
    sampling = np.array([1.0, 4, 2, 1, 4, 3, 1, 2, 5, 1, 3, 1])
    test = rx.permutation_test(
        SCORES, SCHOOL, CLASS, weights=weights, sampling_weights=sampling, rng=1
    )
    outer, inner = test.null_distribution
    assert_drawn_from(outer, outer_null(SCORES, [SCHOOL, CLASS], 0, weights, sampling))
    assert_drawn_from(inner, innermost_null(SCORES, [SCHOOL, CLASS], weights, sampling))


@allow_warnings
@pytest.mark.parametrize("argument", ["weights", "sampling_weights"])
@on_both_paths
def test_the_weight_of_a_whole_unit_stays_with_it(argument):
    cluster = np.array([0, 0, 0, 1, 1, 2, 2])
    weights = np.array([1.0, 3, 7])[cluster]
    test = rx.permutation_test(X, cluster, rng=1, **{argument: weights})
    exact = rx.rank_icc(np.array(list(arrangements(X))), cluster, weights=weights, axis=1, ci=None)
    assert_drawn_from(test.null_distribution, exact.estimate)

    classes, schools = np.arange(12) // 2, np.arange(12) // 4
    weights = np.array([1.0, 3, 7])[schools]
    test = rx.permutation_test(SCORES, schools, classes, rng=1, **{argument: weights})
    values = SCORES.reshape(6, 2)[list(permutations(range(6)))].reshape(-1, 12)
    exact = rx.rank_icc(values, schools, classes, weights=weights, axis=1, ci=None)
    assert_drawn_from(test.null_distribution[0], exact.estimate[0])


def test_whole_classes_change_school_and_pupils_change_class_within_it(lib):
    test = rx.permutation_test(lib(SCORES), SCHOOL, CLASS, n_resamples=2000, rng=1)
    outer, inner = host(test.null_distribution)
    assert_drawn_from(outer, outer_null(SCORES, [SCHOOL, CLASS], 0))
    assert_drawn_from(inner, innermost_null(SCORES, [SCHOOL, CLASS]))
    observed = host(test.statistic)[:, None]
    as_large = np.sum(np.array([outer, inner]) >= observed - 1e-5, axis=1)
    lib.assert_close(test.pvalue, (1 + as_large) / 2001)


@pytest.mark.parametrize("weights", ["level2", "clusters", np.arange(1.0, 13)])
@on_both_paths
def test_a_class_takes_its_weights_along(weights):
    test = rx.permutation_test(SCORES, SCHOOL, CLASS, weights=weights, rng=1)
    assert_drawn_from(test.null_distribution[0], outer_null(SCORES, [SCHOOL, CLASS], 0, weights))
    assert_drawn_from(test.null_distribution[1], innermost_null(SCORES, [SCHOOL, CLASS], weights))


@on_both_paths
def test_a_middle_level_moves_whole_children_within_their_parent():
    child = np.repeat(np.arange(9), [2, 1, 2, 2, 3, 2, 2, 1, 2])
    unit = np.array([0, 0, 1, 1, 2, 2, 3, 3, 3])[child]
    labels, x = [unit // 2, unit, child], np.random.default_rng(0).normal(size=len(child))
    test = rx.permutation_test(x, *labels, weights="clusters", n_resamples=3000, rng=1)
    for level in (0, 1):
        assert_drawn_from(test.null_distribution[level], outer_null(x, labels, level, "clusters"))


@on_both_paths
def test_each_outcome_leaves_out_its_own_missing_rows_and_emptied_units():
    outcomes = np.column_stack([SCORES, SCORES, SCORES])
    outcomes[[7, 9], 1] = outcomes[10, 2] = np.nan
    test = rx.permutation_test(outcomes, SCHOOL, CLASS, nan_policy="omit", rng=1)
    for index, x in enumerate(outcomes.T):
        kept = ~np.isnan(x)
        labels = [SCHOOL[kept], CLASS[kept]]
        assert_drawn_from(test.null_distribution[0, index], outer_null(x[kept], labels, 0))
        assert_drawn_from(test.null_distribution[1, index], innermost_null(x[kept], labels))


def test_the_observations_that_a_frequency_stands_for_move_one_by_one():
    x, cluster, frequency = np.array([1.0, 2, 2, 3, 9]), np.array([0, 0, 1, 1, 1]), [2, 1, 1, 3, 0]
    test = rx.permutation_test(x, cluster, frequency=frequency, rng=1)
    exact = innermost_null(x.repeat(frequency), [cluster.repeat(frequency)])
    assert_drawn_from(test.null_distribution, exact)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_the_pvalue_comes_near_scipys_exact_one(alternative):
    groups = [np.array([1.0, 2, 4]), np.array([2.0, 5]), np.array([5.0, 6])]
    cluster = np.repeat([0, 1, 2], [3, 2, 2])
    exact = stats.permutation_test(
        groups,
        lambda *dealt: round(literal_icc(np.concatenate(dealt), [cluster], 0), 12),
        n_resamples=np.inf,
        alternative=alternative,
    )
    test = rx.permutation_test(
        np.concatenate(groups), cluster, n_resamples=50_000, alternative=alternative, rng=1
    )
    assert test.pvalue == pytest.approx(exact.pvalue, abs=0.01)


@on_both_paths
def test_a_seed_permutes_tied_rows_alike_alone_and_in_a_batch():
    x, cluster = np.random.default_rng(0).integers(5, size=5000), np.arange(5000) // 4
    alone, batch = (
        rx.permutation_test(values, cluster, n_resamples=19, rng=1).null_distribution
        for values in (x, np.c_[x, x])
    )
    np.testing.assert_allclose(batch, [alone, alone], atol=1e-12)


def test_the_smallest_pvalue_counts_the_data_as_one_permutation():
    x, cluster = np.arange(60.0), np.arange(60) // 3
    assert rx.permutation_test(x, cluster, n_resamples=99, rng=1).pvalue == 0.01
    assert rx.permutation_test(x, cluster, n_resamples=99, alternative="less", rng=1).pvalue == 1


@on_both_paths
def test_an_undefined_outcome_has_no_pvalue_and_spares_the_others():
    outcomes = np.column_stack([X, 0 * X, np.r_[np.nan, X[1:]]])
    with pytest.warns(rx.RankICCWarning) as caught:
        test = rx.permutation_test(outcomes, CLUSTER, nan_policy="propagate", rng=1)
    assert any("the outcome is constant" in str(warning.message) for warning in caught)
    assert np.isnan(test.pvalue[1:]).all()
    assert np.isnan(test.null_distribution[1:]).all()
    assert test.pvalue[0] == rx.permutation_test(X, CLUSTER, rng=1).pvalue


def test_an_unknown_alternative_lists_the_known():
    with pytest.raises(ValueError, match="Choose from 'greater', 'less', 'two-sided'"):
        rx.permutation_test(X, CLUSTER, alternative="two_sided")


@pytest.mark.parametrize(
    ("groupings", "level", "clustered_at"),
    [(1, 0, None), (2, 0, 1), (2, 1, 0)],
    ids=["two levels", "outer, with clustered children", "inner, with clustered parents"],
)
def test_the_size_is_five_percent(groupings, level, clustered_at):
    """The outcomes of one call share random numbers, so the error comes from several calls."""
    rng, rates = np.random.default_rng(0), []
    for seed in range(50):
        labels = ragged(seed, groupings, outermost=6, fewest=2)[1]
        x = rng.normal(size=(len(labels[0]), 100))
        if clustered_at is not None:
            units = np.unique(labels[: clustered_at + 1], axis=1, return_inverse=True)[1].ravel()
            x += rng.normal(size=(units.max() + 1, 100))[units]
        pvalues = rx.permutation_test(x.round(1), *labels, n_resamples=19, rng=rng).pvalue
        rates.append(np.mean(np.atleast_2d(pvalues)[level] <= 0.05))
    assert stats.sem(rates) < 0.006
    assert np.mean(rates) == pytest.approx(0.05, abs=3 * stats.sem(rates))


@pytest.mark.usefixtures("sweep_always")
class TestCompiled:
    def test_any_batch_or_thread_gives_the_same_permutations(self):
        x, labels = ragged(groupings=2, outermost=300)
        first, *others = (
            rx.permutation_test(
                x, *labels, n_resamples=70, rng=3, batch=batch, workers=workers
            ).null_distribution
            for batch, workers in [(None, 1), (1, 1), (9, 3)]
        )
        np.testing.assert_array_equal(others, [first, first])

    @allow_warnings
    @pytest.mark.parametrize("groupings", [1, 2])
    @pytest.mark.parametrize("n_strata", [0, 3])
    def test_fixed_scores_are_those_of_scoring_again(self, monkeypatch, groupings, n_strata):
        (x, labels), rng = ragged(groupings=groupings, outermost=40), np.random.default_rng(0)
        x = np.column_stack([x, np.where(rng.random(len(x)) < 0.2, np.nan, x > 0), 0 * x])
        strata = rng.integers(n_strata, size=len(x)) if n_strata else None
        options = {"strata": strata, "nan_policy": "omit", "n_resamples": 20, "rng": 1}
        planned, of = [], FixedScores.of
        monkeypatch.setattr(FixedScores, "of", lambda m: planned.append(of(m)) or planned[-1])
        fixed = rx.permutation_test(x, *labels, **options)
        assert planned[-1] is not None
        monkeypatch.setattr(FixedScores, "of", lambda _: None)
        again = rx.permutation_test(x, *labels, **options)
        np.testing.assert_allclose(fixed.null_distribution, again.null_distribution, atol=1e-12)
        np.testing.assert_array_equal(fixed.pvalue, again.pvalue)

    def test_a_long_shuffle_sends_every_row_anywhere_within_its_group(self):
        groups = np.r_[-1, np.arange(1200) % 2, -1][None]
        seeds = np.random.default_rng(0).random(3000).view(np.uint64)
        dealt = Shuffle.within(groups).of(seeds, np.arange(1202))[:, 0]
        assert np.all(np.sort(dealt) == np.arange(1202))
        assert np.all(groups[0, dealt] == groups)
        assert np.all(dealt[:, [0, -1]] == [0, 1201])
        moves = np.arange(1200) // 60 * 20 + (dealt[:, 1:-1] - 1) // 60
        assert stats.chisquare(np.bincount(moves.ravel())).pvalue > 0.01

    def test_cpu_tensors_get_the_permutations_of_numpy(self):
        torch = pytest.importorskip("torch")
        ours, theirs = (
            rx.permutation_test(x, SCHOOL, CLASS, n_resamples=50, rng=1).null_distribution
            for x in (torch.from_numpy(SCORES), SCORES)
        )
        np.testing.assert_allclose(ours.numpy(), theirs, atol=1e-12)


def null_within(x, labels, strata, level, groups, weights="obs"):
    """Enumerate a stratified null. Each of the `groups` lists members, and a member its rows."""
    null = []
    for orders in product(*(permutations(group) for group in groups)):
        moved = [label.copy() for label in labels]
        for group, order in zip(groups, orders, strict=True):
            for member, place in zip(group, order, strict=True):
                moved[level][member] = labels[level][place[0]]
        null.append(literal_icc(x, moved, level, weights, scorer=within_strata(x, strata)))
    return np.array(null)


@allow_warnings
class TestStrata:
    @on_both_paths
    @pytest.mark.parametrize("weights", ["obs", "clusters", np.array([1.0, 2, 3, 1, 2, 1, 5])])
    def test_rows_change_cluster_within_their_stratum(self, weights):
        cluster, strata = np.array([0, 0, 1, 1, 1, 2, 2]), np.array([0, 1, 0, 1, 1, 0, 1])
        test = rx.permutation_test(X, cluster, strata=strata, weights=weights, rng=1)
        groups = [[[0], [2], [5]], [[1], [3], [4], [6]]]
        assert_drawn_from(
            test.null_distribution, null_within(X, [cluster], strata, 0, groups, weights)
        )

    @staticmethod
    def check_children(lib):
        # Two classes lie in stratum 0 and two in stratum 1. Two are half and half, and one is not.
        child = np.repeat(np.arange(7), [2, 3, 2, 2, 2, 4, 3])
        strata = np.array([0, 0, 0, 0, 0, 1, 1, 1, 1, 0, 1, 0, 0, 1, 1, 0, 0, 1])
        labels = [np.array([0, 1, 0, 1, 0, 1, 1])[child], child]
        x = np.random.default_rng(0).normal(size=18).round(1)
        test = rx.permutation_test(lib(x), *labels, strata=strata, n_resamples=999, rng=1)
        groups = [[np.flatnonzero(child == c) for c in (a, a + 1)] for a in (0, 2, 4)]
        assert_drawn_from(
            host(test.null_distribution)[0], null_within(x, labels, strata, 0, groups)
        )

    def test_children_change_places_with_those_of_the_same_mix(self, lib):
        self.check_children(lib)

    @pytest.mark.usefixtures("sweep_always")
    def test_so_they_do_in_compiled_code(self):
        self.check_children(np.asarray)

    @pytest.mark.usefixtures("sweep_always")
    @pytest.mark.parametrize("design", ["whole units", "whole children", "uneven mixes"])
    def test_the_size_is_five_percent(self, design):
        rates = [stratified_size(design, np.random.default_rng(seed)) for seed in range(25)]
        for level in np.transpose(rates):
            assert stats.sem(level) < 0.008
            assert np.mean(level) == pytest.approx(0.05, abs=3 * stats.sem(level))

    def test_clustering_is_found(self):
        cluster, rng = np.arange(120) // 4, np.random.default_rng(0)
        x = 2 * rng.normal(size=30)[cluster] + rng.normal(size=120) + 50 * (np.arange(120) % 4)
        assert rx.permutation_test(x, cluster, strata=np.arange(120) % 4, rng=1).pvalue < 0.001
        assert rx.permutation_test(x, cluster, rng=1).pvalue > 0.5

    def test_strata_that_hold_every_member_in_place_are_refused(self):
        data = {"x": SCORES, "school": SCHOOL, "class": CLASS}
        with pytest.raises(ValueError, match="of 'school' let no member of 'school' change"):
            rx.permutation_test("x", "school", "class", strata="school", data=data)


def test_strata_that_hold_most_members_in_place_are_reported():
    cluster = np.arange(40) // 2
    with pytest.warns(rx.RankICCWarning) as caught:
        rx.permutation_test(np.sin(np.arange(40)), cluster, strata=np.maximum(cluster, 3), rng=1)
    assert any("let only 20.0% of the members" in str(warning.message) for warning in caught)


def stratified_size(design, rng):
    """Return how often each level rejects a true null. The strata differ in level, ties and ICC."""
    child = np.repeat(np.arange(48), 4)
    unit = child // 4
    strata = {
        "whole units": unit % 2,
        "whole children": (rng.random(48) < 0.1 + 0.8 * (np.arange(48) // 4 % 2))[child],
        "uneven mixes": rng.random(192) < 0.15 + 0.7 * (unit % 2),
    }[design].astype(int)
    rates = []
    for level, (labels, size) in enumerate([(child, 48), (unit, 12)]):
        x = rng.normal(size=(192, 100)) + 2 * strata[:, None] * rng.normal(size=(size, 100))[labels]
        x = np.where(strata[:, None], x + 5, x > 1.3)
        test = rx.permutation_test(x, unit, child, strata=strata, n_resamples=19, rng=rng)
        rates.append(np.mean(test.pvalue[level] <= 0.05))
    return rates
