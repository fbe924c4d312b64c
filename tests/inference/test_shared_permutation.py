"""`permutation_test` with a correction: the outcomes share each permutation."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rankicc_xp as rx
from benchmarks.studies.many_outcomes import max_t
from rankicc_xp._inference import shared_permutation
from rankicc_xp._kernels.cpu.shared_permutation import SideBySide
from tests.inference.test_permutation import (
    CLASS,
    CLUSTER,
    SCHOOL,
    SCORES,
    X,
    assert_drawn_from,
    innermost_null,
    outer_null,
)
from tests.libraries import host
from tests.samples import allow_warnings, ragged

pytestmark = allow_warnings


def with_null(*arguments, correction="fwer", **options):
    """Return a test, and the ``(levels, outcomes, permutations)`` estimates that it discards."""
    blocks, summarised = [], shared_permutation._summarised

    def keep(backend, fit, null, *rest):
        blocks.append(host(null))
        return summarised(backend, fit, null, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shared_permutation, "_summarised", keep)
        test = rx.permutation_test(*arguments, correction=correction, rng=1, **options)
    return test, np.concatenate(blocks, axis=1)


def several(x, count=3):
    noise = np.random.default_rng(0).normal(size=(len(x), count))
    return np.round(x[:, None] + noise * np.arange(count), 1)


@pytest.mark.parametrize("weights", ["obs", "clusters", np.array([1.0, 2, 3, 1, 2, 1, 5])])
def test_the_outcomes_have_the_joint_distribution_of_permuted_rows(weights):
    other = np.array([4.0, 1, 1, 0, 6, 3, 8])
    _, ((first, second),) = with_null(np.c_[X, other], CLUSTER, weights=weights)
    exact = [innermost_null(x, [CLUSTER], weights) for x in (X, other)]
    assert_drawn_from(first + np.pi * second, exact[0] + np.pi * exact[1])


def test_so_do_two_levels_with_sampling_weights():
    x, sampling = np.c_[SCORES, SCORES[::-1]], np.array([1.0, 4, 2, 1, 4, 3, 1, 2, 5, 1, 3, 1])
    _, (outer, inner) = with_null(x, SCHOOL, CLASS, sampling_weights=sampling)
    labels, mix = [SCHOOL, CLASS], np.array([1, np.pi])
    assert_drawn_from(mix @ outer, mix @ [outer_null(a, labels, 0, "obs", sampling) for a in x.T])
    assert_drawn_from(mix @ inner, mix @ [innermost_null(a, labels, "obs", sampling) for a in x.T])


def test_an_outcome_with_missing_values_permutes_the_rows_that_it_has():
    cluster, gap = np.r_[CLUSTER, 1], np.r_[X, np.nan]
    x = np.c_[np.r_[X, 0.0], gap, -gap]
    _, ((whole, first, second),) = with_null(x, cluster, nan_policy="omit")
    assert_drawn_from(whole, innermost_null(x[:, 0], [cluster]))
    assert_drawn_from(first, innermost_null(X, [CLUSTER]))
    assert_allclose(first, second, atol=1e-12)


def test_members_stay_in_their_strata():
    cluster, stratum = np.arange(12) // 3, np.arange(12) % 2
    _, ((null,),) = with_null(SCORES, cluster, strata=stratum, n_resamples=3000)
    own = rx.permutation_test(SCORES, cluster, strata=stratum, n_resamples=30000, rng=2)
    assert stats.ks_2samp(null.round(9), own.null_distribution.round(9)).pvalue > 0.001
    assert np.isin(null.round(9), own.null_distribution.round(9)).mean() > 0.99


def designs():
    x, labels = ragged(groupings=2, outermost=6)
    x, rng = several(x, 19), np.random.default_rng(1)
    amounts, strata = rng.integers(1, 4, len(x)), rng.integers(2, size=len(x))
    gaps, rows = np.where(rng.random(x.shape) < 0.1, np.nan, x), np.arange(48)
    shared_gaps = np.where(rng.random((len(x), 1)) < 0.1, np.nan, x)
    balanced = (several(rng.normal(size=48), 19), rows // 12, rows // 3)
    omit = {"nan_policy": "omit"}
    return {
        "plain": (True, (x, *labels), {}),
        "strata": (True, (x, *labels), {"strata": strata}),
        "frequency": (True, (x, *labels), {"frequency": amounts - 1}),
        "the same gaps": (True, (shared_gaps, *labels), omit),
        "balanced": (True, balanced, {"weights": "clusters"}),
        "clusters": (False, (x, *labels), {"weights": "clusters"}),
        "ess": (False, (x, labels[0]), {"weights": "ess"}),
        "weights": (False, (x, *labels), {"weights": amounts}),
        "sampling": (False, (x, *labels), {"sampling_weights": amounts}),
        "gaps and a constant": (False, (np.c_[gaps, np.ones(len(x))], labels[0]), omit),
        "gaps": (False, (gaps, *labels), omit | {"strata": strata}),
    }


@pytest.mark.parametrize("name", designs())
def test_the_compiled_paths_give_the_permutations_of_the_core(name, request, monkeypatch):
    side_by_side, arguments, options = designs()[name]
    _, expected = with_null(*arguments, n_resamples=40, **options)
    request.getfixturevalue("sweep_always")
    calls, estimates = [], SideBySide.estimates
    monkeypatch.setattr(SideBySide, "estimates", lambda *a: calls.append(1) or estimates(*a))
    _, found = with_null(*arguments, n_resamples=40, batch=16, **options)
    assert_allclose(found, expected, atol=1e-10)
    assert bool(calls) == side_by_side


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_max_t_compares_each_estimate_with_the_extremes_of_all_blocks(alternative, monkeypatch):
    x, labels = ragged(groupings=2)
    x = np.c_[several(x, 9), np.ones(len(x))]
    options = {"n_resamples": 199, "alternative": alternative}
    whole, _ = with_null(x, *labels, **options)
    monkeypatch.setattr(shared_permutation, "_FEWEST_OUTCOMES", 4)
    monkeypatch.setattr("rankicc_xp._backends.NumpyBackend.memory_budget", lambda _: 1)
    test, null = with_null(x, *labels, **options)
    observed, null = test.statistic[:, :-1, None], null[:, :-1]
    greater = (1 + np.sum(null.max(axis=1, keepdims=True) >= observed - 1e-12, axis=-1)) / 200
    less = (1 + np.sum(null.min(axis=1, keepdims=True) <= observed + 1e-12, axis=-1)) / 200
    both = np.minimum(1, 2 * np.minimum(greater, less))
    expected = {"greater": greater, "less": less, "two-sided": both}[alternative]
    assert_allclose(test.adjusted_pvalue[:, :-1], expected)
    assert np.isnan(test.adjusted_pvalue[:, -1]).all()
    assert_array_equal(test.pvalue, whole.pvalue)


def test_copies_of_one_outcome_cost_nothing():
    x, (cluster,) = ragged(seed=3)
    x += np.random.default_rng(0).normal(size=len(x)) * 2
    test = rx.permutation_test(np.c_[x, -x, np.exp(x)], cluster, correction="fwer", rng=0)
    assert 0.001 < test.pvalue[0] < 0.3
    assert_allclose(test.adjusted_pvalue, test.pvalue[0])


def test_fdr_adjusts_the_same_pvalues():
    x, labels = ragged(groupings=2)
    fwer, fdr = (
        rx.permutation_test(several(x, 8), *labels, n_resamples=99, correction=one, rng=0)
        for one in ("fwer", "fdr")
    )
    assert_array_equal(fdr.pvalue, fwer.pvalue)
    assert_allclose(fdr.adjusted_pvalue, stats.false_discovery_control(fdr.pvalue, axis=-1))
    assert "99 permutations, alternative: greater, adjusted by Benjamini-Hochberg" in str(fdr)
    assert fdr.null_distribution is None
    assert fdr.to_frame().columns[-1] == "adjusted_pvalue"
    assert_array_equal(fdr[2:4].adjusted_pvalue, fdr.adjusted_pvalue[:, 2:4])
    with pytest.raises(ValueError, match="correction='holm' is not known"):
        rx.permutation_test(x, *labels, correction="holm")


def test_outcomes_with_few_rows_do_not_hide_the_others():
    rng, subject = np.random.default_rng(0), np.arange(200) // 2
    x = rng.normal(size=(200, 30))
    x[:, 0] += 0.8 * rng.normal(size=100)[subject]
    x[12:, 1:] = np.nan
    options = {"nan_policy": "omit", "n_resamples": 199, "correction": "fwer", "rng": 0}
    test = rx.permutation_test(x, subject, **options)
    assert test.statistic[0] < np.max(test.statistic[1:])
    assert_array_equal(np.flatnonzero(test.adjusted_pvalue < 0.05), [0])


def test_memory_does_not_hold_outcomes_by_permutations(monkeypatch):
    monkeypatch.setattr(shared_permutation, "SMALL_BYTES", 2**20)
    x, subject = np.random.default_rng(0).normal(size=(10, 8000)), np.arange(10) // 2
    options = {"n_resamples": 999, "correction": "fwer", "workers": 1}
    rx.permutation_test(x[:, :1500], subject, **options)
    tracemalloc.start()
    try:
        rx.permutation_test(x, subject, **options)
        assert tracemalloc.get_traced_memory()[1] < 8000 * 999 * 8 / 2
    finally:
        tracemalloc.stop()


def test_every_library(lib):
    x, (cluster,) = ragged(outermost=12, fewest=2)
    x = np.c_[x, -x, np.where(np.arange(len(x)) % 7, x, np.nan), np.arange(len(x)) % 5]
    options = {"n_resamples": 499, "correction": "fwer", "nan_policy": "omit", "rng": 0}
    test, expected = (rx.permutation_test(a, cluster, **options) for a in (lib(x), x))
    assert type(test.adjusted_pvalue) is type(lib(x))
    lib.assert_close(test.statistic, expected.statistic)
    assert host(test.pvalue)[0] == host(test.pvalue)[1]
    assert_allclose(host(test.adjusted_pvalue), expected.adjusted_pvalue, atol=0.08)


def stored_test():
    data = rx.datasets.epilepsy()
    options = {"n_resamples": 19, "correction": "fwer", "rng": 0}
    return rx.permutation_test(["seizures", "period"], "patient", data=data, **options)


def test_a_result_stored_in_version_3_opens_whole():
    stored = pickle.loads((Path(__file__).parents[1] / "data/max-t-v3.pickle").read_bytes())
    assert str(stored) == str(stored_test())
    assert_array_equal(stored.adjusted_pvalue, [0.05, 1.0])


def test_a_slice_of_the_study_keeps_the_family_wise_error(sweep_always):
    found = max_t.error_and_power("a tenth clustered", runs=100)
    assert found["any_false_discovery"] <= 0.1
    assert found["power"] > 0.5
