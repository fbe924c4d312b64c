"""Which units the jackknife deletes. Its interval has a test module of its own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankicc_xp as rx
from rankicc_xp._backends import HOST, backend_of
from rankicc_xp._inference import jackknife
from rankicc_xp._statistics import icc
from tests.libraries import host
from tests.samples import allow_singletons, ragged

pytestmark = allow_singletons


def clustered(n, size=3):
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(n), size)
    return rng.normal(size=n)[cluster] + rng.normal(size=len(cluster)), cluster


@pytest.mark.parametrize(("groupings", "weights"), [(1, "obs"), (1, "ess"), (3, "clusters")])
def test_the_corrected_estimate_is_that_of_deleting_each_cluster(lib, groupings, weights):
    x, labels = ragged(0, groupings, fewest=2)
    options = {"weights": weights, "tol": 1e-6}
    deleted = [
        rx.rank_icc(x[kept], *(level[kept] for level in labels), **options).estimate
        for kept in labels[0] != np.unique(labels[0])[:, None]
    ]
    whole = rx.rank_icc(x, *labels, **options).estimate

    result = rx.rank_icc(lib(x), *map(lib, labels), ci="jackknife", **options)

    lib.assert_close(result.estimate, whole)
    lib.assert_close(result.bias_corrected_estimate, 8 * whole - 7 * np.mean(deleted, axis=0))


def test_clusters_that_are_not_in_use_change_nothing():
    x, cluster = clustered(450)
    padded = rx.rank_icc(np.r_[x, 1:8], np.r_[cluster, 0.5:7], ci="jackknife")
    plain = rx.rank_icc(x, cluster, ci="jackknife")
    assert_allclose(padded.confidence_interval, plain.confidence_interval, rtol=1e-10)


def test_very_many_clusters_are_deleted_in_a_fixed_number_of_groups(monkeypatch):
    counts, replicate = [], icc.replicate
    monkeypatch.setattr(icc, "replicate", lambda *a: counts.append(a[3]) or replicate(*a))
    x, cluster = clustered(5000)
    grouped, wald = rx.rank_icc(x, cluster, ci="jackknife"), rx.rank_icc(x, cluster)
    assert counts == [jackknife.MOST_GROUPS]
    assert_allclose(grouped.standard_error, wald.standard_error, rtol=0.15)


def test_labels_in_order_of_the_outcome_do_not_shrink_the_error():
    x, cluster = clustered(4000)
    order = np.argsort(np.argsort(np.ptp(x.reshape(-1, 3), axis=1)))
    grouped = rx.rank_icc(x, order[cluster], ci="jackknife")
    assert_allclose(grouped.standard_error, rx.rank_icc(x, cluster).standard_error, rtol=0.15)


def test_groups_are_even_and_the_same_in_every_library(lib):
    in_use = np.random.default_rng(0).random((2, 1000)) < 0.8
    expected = jackknife.assign_groups(HOST, in_use).ids
    assert_array_equal(
        host(jackknife.assign_groups(backend_of(lib(in_use)), lib(in_use)).ids), expected
    )
    assert np.ptp(np.bincount(expected[0, in_use[0]], minlength=jackknife.MOST_GROUPS)) <= 1


def test_the_sweep_gives_the_cores_interval(request):
    x, labels = ragged(0, 2, outermost=30)
    batch = np.column_stack([x, np.where(labels[0] < 50, np.nan, x)])
    core = rx.rank_icc(batch, *labels, ci="jackknife", nan_policy="omit")
    request.getfixturevalue("sweep_always")
    swept = rx.rank_icc(batch, *labels, ci="jackknife", nan_policy="omit")
    assert_allclose(swept.confidence_interval, core.confidence_interval, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")
@pytest.mark.parametrize("kind", ["rare events", "dominant clusters"])
def test_two_clusters_that_matter_most_are_not_deleted_together(kind):
    groups = jackknife.assign_groups(HOST, np.ones((1, 400), bool)).ids[0]
    rng, errors = np.random.default_rng(0), []
    for other in (np.flatnonzero(groups == groups[0])[1], 1):
        labels = np.r_[0, other, np.setdiff1d(np.arange(1, 400), other)]
        cluster = np.repeat(np.arange(400), [4 if kind == "rare events" else 800] * 2 + [4] * 398)
        if not errors:
            x = rng.normal(size=len(cluster)) + np.r_[0, 2, rng.normal(size=398)][cluster]
            x = np.isin(np.arange(1600), [0, 1, 2, 4, 5]) if kind == "rare events" else x
        errors.append(rx.rank_icc(x, labels[cluster], ci="jackknife").standard_error)
    assert errors[0] == pytest.approx(errors[1], rel=0.05)
