"""The limits of `bootstrap`, its undefined replicates and its `multiplicities=`."""

import numpy as np
import pytest
from scipy import stats

import rankicc_xp as rx
from rankicc_xp._backends import HOST
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._inference import intervals, quantiles
from tests.libraries import host
from tests.oracle import literal_icc
from tests.samples import allow_doubts, allow_warnings, ragged

X, (CLUSTER,) = ragged(1, outermost=20, fewest=2, most=6)
KINDS = ["percentile", "normal", "basic", "bca"]


def acceleration(x, labels, level):
    """Efron's, from the oracle's influences by complex steps."""
    units = np.unique(labels[0])
    steps = ({other: 1 + 1e-30j * (other == unit) for other in units} for unit in units)
    slopes = np.array([literal_icc(x, labels, level, multiplicity=m).imag for m in steps]) / 1e-30
    return np.sum(slopes**3) / (6 * np.sum(slopes**2) ** 1.5)


def expected_limits(kind, level, estimate, replicates, acceleration=0.0):
    replicates = replicates[~np.isnan(replicates)].astype(float)
    tails = np.array([1 - level, 1 + level]) / 2
    if kind == "normal":
        return np.clip(stats.norm.ppf(tails, estimate, replicates.std(ddof=1)), -1, 1)
    if kind == "basic":
        return np.clip(2 * estimate - np.quantile(replicates, tails[::-1]), -1, 1)
    if kind == "bca":
        below = stats.percentileofscore(replicates.round(9), np.round(estimate, 9), kind="mean")
        bias = stats.norm.ppf(below / 100)
        z = bias + stats.norm.ppf(tails)
        tails = stats.norm.cdf(bias + z / (1 - acceleration * z))
    return np.quantile(replicates, tails)


@pytest.mark.parametrize("kind", KINDS)
def test_limits_follow_their_definitions(lib, kind):
    result = rx.bootstrap(lib(X), CLUSTER, ci=kind, n_resamples=100, rng=1)
    replicates, estimate = host(result.bootstrap_distribution), literal_icc(X, [CLUSTER], 0)
    skew = acceleration(X, [CLUSTER], 0) if kind == "bca" else 0.0
    expected = expected_limits(kind, 0.95, estimate, replicates, skew)
    lib.assert_close(result.estimate, estimate)
    lib.assert_close(result.standard_error, replicates.std(ddof=1))
    for limit, wanted in zip(result.confidence_interval, expected, strict=True):
        lib.assert_close(limit, wanted)


@allow_warnings
@pytest.mark.parametrize("kind", KINDS)
def test_each_outcome_and_level_has_its_own_limits_in_any_blocks_and_slices(kind, monkeypatch):
    monkeypatch.setattr("rankicc_xp._statistics.icc.ICC.footprint", lambda *_: Footprint(2**23))
    monkeypatch.setattr(quantiles, "_slice_length", lambda _: 128)
    x, labels = ragged(4, groupings=2, outermost=6, fewest=2, most=3)
    outcomes = np.column_stack([x, x**2, x > np.sort(x)[-4]])
    result = rx.bootstrap(outcomes, *labels, ci=kind, confidence_level=0.8, n_resamples=300, rng=1)
    assert result.n_undefined[0, 2] > 0
    for level, outcome in np.ndindex(2, 3):
        at = level, outcome
        skew = acceleration(outcomes[:, outcome], labels, level) if kind == "bca" else 0.0
        estimate = literal_icc(outcomes[:, outcome], labels, level)
        expected = expected_limits(kind, 0.8, estimate, result.bootstrap_distribution[at], skew)
        found = [limit[at] for limit in result.confidence_interval]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("kind", "tolerance"), [("percentile", 0), ("basic", 0), ("bca", 2e-3)])
def test_limits_are_those_of_scipy_on_the_same_replicates(kind, tolerance):
    """SciPy takes BCa's acceleration from a jackknife, which only comes near the gradient."""
    frame = rx.datasets.epilepsy().sort("patient")
    table = frame["seizures"].to_numpy().reshape(-1, 4)

    def statistic(patients):
        ranks = stats.rankdata(table[patients], axis=None).reshape(-1, 4)
        ranks -= ranks.mean()
        return np.sum(ranks.sum(axis=1) ** 2) / (3 * np.sum(ranks**2)) - 1 / 3

    ours = rx.bootstrap("seizures", "patient", data=frame, ci=kind, rng=1)
    theirs = stats.bootstrap(
        (np.arange(len(table)),), statistic, n_resamples=0, method=kind, bootstrap_result=ours
    )
    assert ours.standard_error == pytest.approx(theirs.standard_error, abs=1e-12)
    assert ours.confidence_interval == pytest.approx(
        tuple(theirs.confidence_interval), abs=tolerance + 1e-12
    )


def test_no_interval_leaves_only_the_replicates():
    result = rx.bootstrap(X, CLUSTER, ci=None, n_resamples=50, rng=1)
    assert (result.standard_error, result.confidence_interval) == (None, None)
    assert (result.bootstrap_distribution.shape, result.n_undefined) == ((50,), 0)


@pytest.mark.parametrize("kind", KINDS)
def test_identical_replicates_give_a_point(kind):
    with pytest.warns(rx.RankICCWarning, match="width of 0"):
        result = rx.bootstrap(CLUSTER, CLUSTER, ci=kind, n_resamples=50, rng=1)
    assert result.confidence_interval == pytest.approx((1, 1), abs=1e-12)


@pytest.mark.parametrize("skew", [-1.0, 0.0, 1.0])
@pytest.mark.parametrize("estimate", [0.0, 0.5, 1.0])
def test_bca_limits_stay_ordered_where_its_formula_breaks_down(estimate, skew):
    replicates, error = np.linspace(0.1, 0.9, 99), np.array(0.1)
    low, high = intervals.bootstrap_limits(
        HOST, "bca", 0.95, np.array(estimate), error, np.array(skew), replicates
    )
    assert 0.1 <= low <= high <= 0.9


def test_wald_limits_are_clipped_but_never_past_the_estimate():
    estimate, error = np.array([0.9, -0.9, -1.2]), np.full(3, 0.1)
    low, high = intervals.wald_limits(
        np, estimate, 1.959963984540054 * error, intervals.CORRELATION
    )
    np.testing.assert_allclose(low, [0.9 - 0.1959964, -1, -1.2], atol=1e-7)
    np.testing.assert_allclose(high, [1, -0.9 + 0.1959964, -1.2 + 0.1959964], atol=1e-7)


# Undefined replicates


@allow_doubts
def test_undefined_replicates_are_counted_reported_and_left_out(lib):
    x = np.where(np.isin(CLUSTER, [3, 13]), X, 0.0)
    given = np.random.default_rng(0).multinomial(20, np.full(20, 1 / 20), size=100)
    constant = given[:, :2].sum(axis=1) == 0
    with pytest.warns(rx.RankICCWarning, match=f"^{constant.sum()} of 100 replicates are undef"):
        result = rx.bootstrap(lib(x), CLUSTER, multiplicities=given)
    replicates = host(result.bootstrap_distribution)
    np.testing.assert_array_equal(np.isnan(replicates), constant)
    assert host(result.n_undefined) == constant.sum()
    lib.assert_close(result.standard_error, np.nanstd(replicates, ddof=1))
    lib.assert_close(result.confidence_interval.low, np.nanquantile(replicates, 0.025))


@pytest.mark.parametrize("kind", KINDS)
def test_an_undefined_outcome_is_nan_throughout_and_spares_the_others(kind):
    outcomes = np.column_stack([X, np.zeros_like(X), np.r_[np.nan, X[1:]]])
    options = {"ci": kind, "n_resamples": 50, "rng": 1}
    with pytest.warns(rx.RankICCWarning, match="1 of 3 outcomes: the outcome is constant"):
        result = rx.bootstrap(outcomes, CLUSTER, nan_policy="propagate", **options)
    limits = np.array(result.confidence_interval)
    assert np.isnan(result.bootstrap_distribution[1:]).all()
    assert np.isnan(limits[:, 1:]).all()
    np.testing.assert_array_equal(result.n_undefined, [0, 50, 50])
    np.testing.assert_allclose(
        limits[:, 0], rx.bootstrap(X, CLUSTER, **options).confidence_interval
    )


@pytest.mark.parametrize(("cluster", "count"), [(CLUSTER, 1), (0 * CLUSTER, 20)])
def test_one_replicate_or_one_cluster_gives_no_interval(cluster, count):
    with pytest.warns(rx.RankICCWarning, match="two outermost clusters in use, and two replicates"):
        result = rx.bootstrap(X, cluster, n_resamples=count, rng=1)
    assert np.isnan([result.standard_error, *result.confidence_interval]).all()


def test_replicates_whose_weights_did_not_converge_are_counted():
    with pytest.warns(rx.RankICCWarning) as caught:
        rx.bootstrap(X, CLUSTER, weights="ess", max_iter=1, n_resamples=50, batch=7, rng=1)
    assert any("50 of 50 replicates used equal weights" in str(w.message) for w in caught)


# Multiplicities


@pytest.mark.parametrize("form", [np.array, np.uint8, np.float32, np.bool_, np.ndarray.tolist])
def test_multiplicities_may_have_any_real_type_and_follow_the_sorted_labels(form):
    given = 1 - np.eye(20, dtype=int)[:3]
    result = rx.bootstrap(X, CLUSTER, multiplicities=form(given))
    kept = [label != CLUSTER for label in np.unique(CLUSTER)[:3]]
    expected = [literal_icc(X[rows], [CLUSTER[rows]], 0) for rows in kept]
    np.testing.assert_allclose(result.bootstrap_distribution, expected, rtol=0, atol=1e-12)


def test_fractional_multiplicities_are_weights():
    given = np.random.default_rng(0).dirichlet(np.ones(20), size=3)
    by_label = [dict(zip(np.unique(CLUSTER), row, strict=True)) for row in given]
    expected = [literal_icc(X, [CLUSTER], 0, multiplicity=row) for row in by_label]
    result = rx.bootstrap(X, CLUSTER, multiplicities=given)
    np.testing.assert_allclose(result.bootstrap_distribution, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf])
def test_unsound_multiplicities_are_refused(lib, bad):
    given = np.ones((100, 20))
    given[37, 5] = bad
    with pytest.raises(ValueError, match="multiplicities has negative, NaN or infinite entries"):
        rx.bootstrap(lib(X), CLUSTER, multiplicities=lib(given))


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (np.ones(20), ValueError, r"shape \(replicates, 20\).*got \(20,\)"),
        (np.ones((20, 5)), ValueError, r"shape \(replicates, 20\).*got \(20, 5\)"),
        (np.ones((0, 20)), ValueError, r"shape \(replicates, 20\).*got \(0, 20\)"),
        ([[1] * 20, [1] * 19], ValueError, "multiplicities has rows of different lengths"),
        (np.full((2, 20), "1"), TypeError, "multiplicities must hold real numbers"),
        (np.ones((2, 20), complex), TypeError, "multiplicities must hold real numbers"),
        ([[None] * 20], TypeError, "multiplicities must hold real numbers"),
        (np.ma.masked_equal(np.eye(20), 1), ValueError, "multiplicities has masked entries"),
    ],
)
def test_malformed_multiplicities_are_refused(given, error, message):
    with pytest.raises(error, match=message):
        rx.bootstrap(X, CLUSTER, multiplicities=given)
