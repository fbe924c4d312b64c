"""``ci="auto"``, and the warnings that point to it. Its coverage is in test_auto_coverage.py."""

import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

import rankicc_xp as rx
from rankicc_xp._backends import HOST
from rankicc_xp._statistics.icc import auto_interval
from rankicc_xp._statistics.icc.sparsity import Evidence, urn_variance
from tests.libraries import host
from tests.samples import allow_singletons, allow_warnings

auto = partial(rx.rank_icc, ci="auto")
allow_undefined = pytest.mark.filterwarnings("ignore:.* replicates are undefined")
USUAL = {
    **{ci: partial(rx.rank_icc, ci=ci) for ci in ("wald", "fisher", "jackknife")},
    **{ci: partial(rx.bootstrap, ci=ci, n_resamples=99, rng=0) for ci in ("percentile", "bca")},
    "fisher_icc": rx.fisher_icc,
}
usual = pytest.mark.parametrize("estimate", USUAL.values(), ids=USUAL)


def pairs(n, both, one):
    """Make `n` pairs, of which so many have two events and so many have one."""
    x = np.zeros((n, 2))
    x[:both], x[both : both + one, 0] = 1, 1
    return x.ravel(), np.arange(2 * n) // 2


def continuous(sizes, seed=0):
    rng, cluster = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    return rng.normal(size=len(sizes))[cluster] + rng.normal(size=len(cluster)), cluster


X, CLUSTER = continuous([4] * 40)
RARE = np.where(np.quantile(X, 0.94) < X, X, 0.0)
DOMINATED = continuous([200] + [4] * 39)


def profile_limits(n, both, one):
    """Return the profile-likelihood interval of the correlation in binary pairs, from 0 up."""
    counts = np.array([both, one, n - both - one])

    def excess(icc):
        def deviance(logit):
            p = special.expit(logit)
            apart = p * (1 - p) * (1 - icc)
            return (
                2 * special.rel_entr(counts, n * np.array([p - apart, 2 * apart, 1 - p - apart]))
            ).sum()

        return optimize.minimize_scalar(deviance, bounds=(-16, 0)).fun - stats.chi2.ppf(0.95, 1)

    best = np.clip(rx.rank_icc(*pairs(n, both, one), ci=None).estimate, 1e-9, 1 - 1e-9)
    ends = (1e-9, 1 - 1e-9)
    return [optimize.brentq(excess, end, best) if excess(end) > 0 else end for end in ends]


# The interval


@pytest.mark.parametrize("table", [(150, 0, 4), (120, 6, 0), (150, 2, 5), (500_000, 3, 14)])
def test_it_holds_the_profile_likelihood_interval_and_not_much_more(table):
    result, (least, most) = auto(*pairs(*table)), profile_limits(*table)
    low, high = result.confidence_interval
    assert result.sparse
    assert least - 0.2 < low <= least
    assert most <= high < most + 0.25


@pytest.mark.parametrize("size", [2, 3, 20])
@pytest.mark.parametrize(("p", "icc"), [(0.02, 0.2), (0.3, 0.05), (0.1, 0.9)])
def test_the_models_variance_is_that_of_the_delta_method_for_beta_binomial_counts(size, p, icc):
    counts = np.arange(size + 1)
    shares = stats.betabinom.pmf(counts, size, p * (1 / icc - 1), (1 - p) * (1 / icc - 1))

    def estimate(shares):
        mean = shares @ counts / (size * shares.sum())
        joint = shares @ (counts * (counts - 1)) / (size * (size - 1) * shares.sum())
        return (joint - mean**2) / (mean * (1 - mean))

    influence = np.array([estimate(shares + 1e-30j * one).imag for one in np.eye(size + 1)]) * 1e30
    evidence = Evidence(1 / (p * (1 - p)) - 3, 1, 1 / size, 1 / (size * (size - 1)), 1, 1)
    assert_allclose(urn_variance(np, evidence, icc), shares @ influence**2, rtol=1e-9)


@pytest.mark.parametrize(("start", "bound"), [(0.2, 1.0), (0.7, -1.0), (0.01, 1.0)])
@pytest.mark.parametrize("n", [100, 10**6, 10**10])
def test_a_limit_is_where_the_deviance_reaches_the_quantile(start, bound, n):
    def precision(icc):
        return n / ((1.001 - icc) * (1 + 20 * np.abs(icc)))

    def excess(limit):
        return integrate.quad(lambda t: 2 * (t - start) * precision(t), start, limit)[0] - 1.96**2

    (found,) = auto_interval._limit(HOST, precision, np.array([[start]]), bound, 1.96)
    assert_allclose(found - start, optimize.brentq(excess, start, bound) - start, rtol=0.01)


@pytest.mark.parametrize("x", [X, X.round(), X > 0], ids=["continuous", "ordinal", "binary"])
def test_on_ordinary_data_it_is_the_jackknife(x):
    result, jackknife = auto(x, CLUSTER), rx.rank_icc(x, CLUSTER, ci="jackknife")
    assert result.to_frame()["ci_method"].to_list() == ["jackknife"]
    assert result.to_frame().drop("ci_method").equals(jackknife.to_frame())
    assert "sparse" not in str(result)


@allow_warnings
@pytest.mark.parametrize(
    "data",
    [(RARE, CLUSTER), DOMINATED, continuous([2] * 5), pairs(40, 20, 0)],
    ids=["zero-inflated", "dominated", "five pairs", "all agree"],
)
def test_on_hard_data_it_is_wider_and_says_so(data):
    result, jackknife = auto(*data), rx.rank_icc(*data, ci="jackknife")
    assert np.diff(result.confidence_interval) > np.diff(jackknife.confidence_interval)
    assert result.standard_error == jackknife.standard_error
    assert result.to_frame()["ci_method"].to_list() == ["sparse"]
    assert "the jackknife was widened" in str(result)


@allow_warnings
def test_it_leaves_out_negative_values_that_rare_events_cannot_have():
    data = pairs(150, 1, 4)
    least = -0.02 / 0.98
    assert rx.rank_icc(*data, ci="jackknife").confidence_interval.low < -0.3
    assert 4 * least < auto(*data).confidence_interval.low < least


@pytest.mark.parametrize("table", [(150, 0, 1), (150, 1, 0)])
def test_events_in_one_cluster_give_nearly_the_whole_range_and_no_standard_error(table):
    result = auto(*pairs(*table))
    assert np.diff(result.confidence_interval) > 0.9
    assert np.isnan(result.standard_error)


@pytest.mark.parametrize(
    ("table", "cause"), [((2, 1, 0), "no valid interval"), ((150, 0, 0), "is constant")]
)
def test_where_there_is_no_interval_it_says_so(table, cause):
    with pytest.warns(rx.RankICCWarning, match=cause):
        result = auto(*pairs(*table))
    assert np.isnan(result.confidence_interval).all()
    assert result.to_frame()["ci_method"].to_list() == ["none"]


def test_a_higher_level_gives_a_wider_interval():
    levels = (0.5, 0.8, 0.95, 0.999)
    low, high = np.transpose(
        [auto(RARE, CLUSTER, confidence_level=level).confidence_interval for level in levels]
    )
    assert np.all(np.diff(low) < 0)
    assert np.all(np.diff(high) > 0)


def test_it_is_the_same_on_every_call_and_for_any_order_or_scale():
    expected = auto(RARE, CLUSTER).confidence_interval
    assert auto(RARE, CLUSTER).confidence_interval == expected
    order = np.random.default_rng(0).permutation(len(X))
    assert_allclose(auto(-np.exp(RARE[order]), -CLUSTER[order]).confidence_interval, expected)


def test_a_pickle_keeps_which_interval_it_was():
    result = auto(np.c_[X, RARE], CLUSTER)
    stored = (Path(__file__).parents[1] / "data/results-v2.pickle").read_bytes()
    for opened in map(pickle.loads, (pickle.dumps(result), stored)):
        assert_array_equal(opened.sparse, [False, True])
        assert_allclose(opened.estimate, result.estimate)


@pytest.mark.parametrize(("table", "limit"), [((50_000, 0, 100), "high"), ((2000, 60, 0), "low")])
def test_a_count_of_zero_gets_the_upper_limit_of_three(table, limit):
    _, both, one = table
    icc = getattr(auto(*pairs(*table)).confidence_interval, limit)
    # So many pairs would disagree, or share the event, if that were the ICC.
    expected_pairs = 2 * both * (1 - icc) + one / 2 * icc
    assert expected_pairs == pytest.approx(3, abs=0.2)


def heavy(n_heavy, n, icc=0.2):
    """Make `n` clusters, of which so many have 60 rows and the rest 2. The ICC is about `icc`."""
    sizes = np.where(np.arange(n) < n_heavy, 60, 2)
    cluster, rng = np.repeat(np.arange(n), sizes), np.random.default_rng(0)
    effects = np.resize(stats.norm.ppf((np.arange(n_heavy) + 0.5) / n_heavy), n)
    return icc**0.5 * effects[cluster] + (1 - icc) ** 0.5 * rng.normal(size=len(cluster)), cluster


@pytest.mark.parametrize(
    ("sparse", "enough"),
    [
        pytest.param(pairs(100, 8, 22), pairs(100, 12, 24), id="79 to 21"),
        pytest.param(pairs(1800, 36, 108), pairs(4000, 80, 240), id="100 events"),
        pytest.param(heavy(8, 60), heavy(12, 60), id="10 clusters count"),
        pytest.param(heavy(8, 20), heavy(8, 14), id="half of the clusters count"),
        pytest.param(heavy(12, 60, 0.85), heavy(12, 60, 0.75), id="5 clusters disagree"),
        pytest.param(continuous([2] * 9), continuous([2] * 10, 1), id="20 rows"),
    ],
)
def test_data_are_sparse_on_one_side_of_each_stated_bound(sparse, enough):
    assert auto(*sparse).to_frame()["ci_method"].item() == "sparse"
    assert auto(*enough).to_frame()["ci_method"].item() == "jackknife"


# With the other options

INNER, GAPS = np.arange(len(X)) // 2, np.arange(len(X)) % 7 == 0


def test_each_library_gives_the_same_intervals(lib):
    # JAX takes seconds to compile each level.
    x, labels = np.c_[X, RARE], [CLUSTER] if lib.name == "jax" else [CLUSTER, INNER]
    expected, found = auto(x, *labels), auto(lib(x), *map(lib, labels))
    assert np.all(host(found.sparse) == [False, True])
    for limit, wanted in zip(found.confidence_interval, expected.confidence_interval, strict=True):
        lib.assert_close(limit, wanted)


def test_jit_and_vmap_choose_for_each_outcome():
    jax = pytest.importorskip("jax")
    found = jax.jit(jax.vmap(auto, in_axes=(1, None)))(np.c_[X, RARE], CLUSTER)
    expected = auto(np.c_[X, RARE], CLUSTER)
    assert_allclose(found.confidence_interval, expected.confidence_interval, atol=1e-5)
    assert found.to_frame()["ci_method"].to_list() == ["jackknife", "sparse"]


@allow_singletons
@pytest.mark.parametrize("weights", ["obs", "clusters", "ess"])
def test_frequencies_and_gaps_give_the_interval_of_the_rows_that_they_stand_for(weights):
    counts = np.where(GAPS, 0, 1 + np.arange(len(X)) % 3)
    expected = auto(RARE.repeat(counts), CLUSTER.repeat(counts), weights=weights)
    gappy = np.c_[np.where(GAPS, np.nan, RARE), X]
    found = auto(gappy, CLUSTER, frequency=counts + GAPS, weights=weights, nan_policy="omit")
    assert expected.sparse
    assert_allclose(np.array(found.confidence_interval)[:, 0], expected.confidence_interval)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": np.full(2 * 160, 3.0)},
        {"strata": np.arange(2 * 160) // 160},
        {"covariates": np.arange(2 * 160) // 160},
    ],
    ids=lambda options: next(iter(options)),
)
def test_options_that_change_no_score_change_no_limit(options):
    data = np.tile(RARE, 2), np.r_[CLUSTER, CLUSTER + 40]
    found = auto(*data, **options)
    assert found.sparse
    # The deletions of the jackknife do unbalance the two halves.
    assert_allclose(found.confidence_interval.high, auto(*data).confidence_interval.high, atol=0.01)
    with pytest.warns(rx.RankICCWarning, match="share one value"):
        rx.rank_icc(*data, **options)


def test_fishers_icc_of_two_values_has_the_same_interval():
    expected = auto(RARE > 0, CLUSTER).confidence_interval
    assert_allclose(rx.fisher_icc(RARE > 0, CLUSTER, ci="auto").confidence_interval, expected)


def test_agreement_takes_it_by_default():
    x, subject = pairs(120, 6, 0)
    result = rx.agreement(x.reshape(-1, 2))
    assert_allclose(result.absolute.confidence_interval, auto(x, subject).confidence_interval)
    assert result.kendall_w.ci_method == "sparse"
    assert rx.agreement(X.reshape(-1, 4)).alpha.ci_method == "jackknife"


def test_compare_gives_it_to_each_icc_and_warns_of_the_difference():
    x = np.c_[X, X.round(), RARE]
    with pytest.warns(rx.RankICCWarning, match="p-value too small, for 2 of 3 difference"):
        groups = rx.compare(x, CLUSTER).groups
    assert_allclose(groups.confidence_interval, auto(x, CLUSTER).confidence_interval)


def test_the_bootstrap_refuses_it():
    with pytest.raises(ValueError, match='ci="auto" does not use the bootstrap'):
        rx.bootstrap(X, CLUSTER, ci="auto")


# The warnings


def piled_up(share):
    """Make a long-tailed outcome with this share of its rows on the least value."""
    return np.exp(2 * np.maximum(X, np.quantile(X, share))), CLUSTER


@allow_undefined
@usual
@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pairs(150, 0, 4), "share one value"),
        ((RARE, CLUSTER), "share one value"),
        (pairs(120, 6, 0), "all give one value"),
        (pairs(40, 20, 0), "all give one value"),
        (DOMINATED, "a few clusters have most of the weight"),
    ],
    ids=["four lone events", "zero-inflated", "six pairs agree", "all agree", "dominated"],
)
def test_the_usual_intervals_warn_once_and_point_to_auto(estimate, data, cause):
    with pytest.warns(rx.RankICCWarning, match=f'{cause}.* ci="auto"') as caught:
        estimate(*data)
    assert sum('ci="auto"' in str(warning.message) for warning in caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("estimate", "warned", "silent"),
    [
        pytest.param(rx.rank_icc, pairs(100, 4, 15), pairs(100, 6, 18), id="87 to 13"),
        pytest.param(rx.rank_icc, pairs(450, 9, 27), pairs(1000, 20, 60), id="25 events"),
        pytest.param(rx.rank_icc, heavy(5, 60), heavy(9, 60), id="10 clusters"),
        pytest.param(rx.rank_icc, heavy(4, 18), heavy(6, 18), id="a third of the clusters"),
        pytest.param(rx.fisher_icc, piled_up(0.6), piled_up(0.4), id="most rows on one value"),
    ],
)
def test_the_warning_comes_on_one_side_of_each_stated_bound(estimate, warned, silent):
    with pytest.warns(rx.RankICCWarning, match="too narrow"):
        estimate(*warned)
    estimate(*silent)


def test_the_warning_counts_the_outcomes_on_each_library(wide_lib):
    with pytest.warns(rx.RankICCWarning, match="too narrow at level 'cluster' for 2 of 3 outcomes"):
        rx.rank_icc(wide_lib(np.c_[RARE, X, -RARE]), wide_lib(CLUSTER))


@pytest.mark.filterwarnings("error")
@usual
def test_ordinary_data_draw_no_warning(estimate):
    estimate(np.c_[X, X.round(), X > 0.5, np.maximum(X, 0), np.exp(3 * X)], CLUSTER)
    estimate("seizures", "patient", data=rx.datasets.epilepsy())
    estimate("strength", "batch", "cask", data=rx.datasets.pastes())
    estimate(*pairs(10_000, 100, 600))


@pytest.mark.filterwarnings("error")
def test_without_an_interval_there_is_nothing_to_warn_of():
    rx.rank_icc(RARE, CLUSTER, ci=None)
    rx.bootstrap(RARE, CLUSTER, ci=None, n_resamples=9, rng=0)
    rx.permutation_test(RARE, CLUSTER, n_resamples=9, rng=0)
