"""The two-stage bootstrap, against one that is built row by row."""

import numpy as np
import pytest
from scipy import stats

import rankicc_xp as rx
from rankicc_xp._backends import HOST, Segments, backend_of
from rankicc_xp._statistics.icc.two_stage import TwoStage
from tests.libraries import host
from tests.oracle import literal_icc
from tests.samples import allow_warnings, ragged

pytestmark = allow_warnings

X, (CLUSTER,) = ragged(1, outermost=9, fewest=1, most=5)


def two_stage(x, cluster=CLUSTER, **options):
    options = {"n_resamples": 6, "rng": 1} | options
    return host(rx.bootstrap(x, cluster, scheme="two-stage", **options).bootstrap_distribution)


def uniforms(backend, cluster=CLUSTER, count=6):
    """Return the random numbers that `two_stage` uses."""
    codes = np.unique(cluster, return_inverse=True)[1]
    n = codes.max() + 1
    length = n + TwoStage.of(HOST, None, Segments(codes, n)).length
    return host(backend.draw_uniform(backend.seed(1), 0, count, int(length)))


def drawn_rows(x, cluster, random):
    """Draw clusters, then rows of each. Return the rows, and the copy that each is in."""
    by_value = [row for row in np.argsort(x) if not np.isnan(x[row])]
    members = [[row for row in by_value if cluster[row] == label] for label in np.unique(cluster)]
    random = iter(random)
    picks = [members[int(next(random) * len(members))] for _ in members]
    pairs = [
        (rows[int(next(random) * len(rows))], copy) for copy, rows in enumerate(picks) for _ in rows
    ]
    return np.array(pairs).T


def literal(x, random, weights="obs", cluster=CLUSTER):
    samples = (drawn_rows(x, cluster, numbers) for numbers in random)
    return [
        literal_icc(x[rows], [copies], 0, weights if isinstance(weights, str) else weights[rows])
        for rows, copies in samples
    ]


def test_each_replicate_is_the_icc_of_the_rows_drawn(lib):
    x = lib(X)
    lib.assert_close(two_stage(x), literal(X, uniforms(backend_of(x))))


@pytest.mark.parametrize("weights", ["obs", "clusters", np.linspace(0.5, 3, len(X))])
def test_weights_and_each_outcomes_missing_values_follow_the_rows(weights):
    outcomes = np.random.default_rng(0).normal(size=(len(X), 2))
    outcomes[::5, 0] = outcomes[CLUSTER == 3, 1] = np.nan
    expected = [literal(x, uniforms(HOST), weights) for x in outcomes.T]
    found = two_stage(outcomes, weights=weights, nan_policy="omit")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("weights", ["ess", "combination"])
def test_iterative_weights_are_solved_for_each_replicate(weights):
    samples = (drawn_rows(X, CLUSTER, numbers) for numbers in uniforms(HOST))
    expected = [rx.rank_icc(X[rows], copies, weights=weights).estimate for rows, copies in samples]
    np.testing.assert_allclose(two_stage(X, weights=weights), expected, rtol=0, atol=1e-12)


def test_frequencies_are_repeated_rows():
    frequency = np.arange(len(X)) % 3 + 1
    repeated = two_stage(X.repeat(frequency), CLUSTER.repeat(frequency))
    np.testing.assert_allclose(two_stage(X, frequency=frequency), repeated, rtol=0, atol=1e-12)


def test_a_replicate_with_many_copies_of_a_huge_cluster_is_not_cut_short():
    cluster = np.repeat([0, 1, 2], [40, 2, 2])
    x, random = np.random.default_rng(0).normal(size=44), uniforms(HOST, cluster, 100)
    longest = np.flatnonzero(np.all(random[:, :3] < 1 / 3, axis=1))[:1]
    assert len(drawn_rows(x, cluster, random[longest[0]])[0]) == 120
    found = two_stage(x, cluster, n_resamples=100)[longest]
    np.testing.assert_allclose(found, literal(x, random[longest], cluster=cluster), atol=1e-12)


def test_the_distribution_is_that_of_independent_draws():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(30, 1)) + rng.normal(size=(30, 4))
    drawn = table[rng.integers(30, size=(4000, 30, 1)), rng.integers(4, size=(4000, 30, 4))]
    ranks = stats.rankdata(drawn.reshape(4000, -1), axis=1).reshape(drawn.shape) - 60.5
    expected = np.sum(ranks.sum(axis=2) ** 2, axis=1) / (3 * np.sum(ranks**2, axis=(1, 2))) - 1 / 3
    found = two_stage(table.ravel(), np.arange(120) // 4, n_resamples=4000)
    assert stats.ks_2samp(found, expected).pvalue > 0.01


@pytest.mark.parametrize("size", [2, 10])
def test_it_is_biased_upward_by_the_chance_of_pairing_a_row_with_itself(size):
    rng, cluster = np.random.default_rng(0), np.arange(300 * size) // size
    x = 0.5 * rng.normal(size=300)[cluster] + rng.normal(size=len(cluster))
    plain = rx.bootstrap(x, cluster, n_resamples=300, rng=1)
    bias = two_stage(x, cluster, n_resamples=300).mean() - plain.estimate
    assert bias == pytest.approx((1 - plain.estimate) / size, abs=0.01)
    assert plain.bootstrap_distribution.mean() == pytest.approx(plain.estimate, abs=0.01)


def test_it_warns_of_its_bias_at_the_callers_line():
    with pytest.warns(rx.RankICCWarning, match="two-stage bootstrap is biased upward") as caught:
        two_stage(np.arange(20.0), np.arange(20) // 2)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ([CLUSTER, CLUSTER], {}, "not defined with several groupings"),
        ([CLUSTER], {"ci": "bca"}, "not defined with ci='bca'"),
        ([CLUSTER], {"multiplicities": np.ones((2, 9))}, "not defined with multiplicities="),
        ([CLUSTER], {"scheme": "two_stage"}, "Choose from 'cluster', 'two-stage'"),
    ],
)
def test_what_it_does_not_cover_is_refused(labels, options, message):
    with pytest.raises(ValueError, match=message):
        rx.bootstrap(X, *labels, **{"scheme": "two-stage"} | options)
