"""The bootstrap of `agreement`, against the resamples spelt out."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rankicc_xp as rx
from rankicc_xp._backends import HOST
from tests.libraries import host

pytestmark = pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")

RNG = np.random.default_rng(0)
TABLE = np.round(2 * RNG.normal(size=(30, 1)) + RNG.normal(size=(30, 4)) + np.arange(4) / 2)
GAPS = np.where(RNG.random(TABLE.shape) < 0.3, np.nan, TABLE)
GAPS[:, 0] = TABLE[:, 0]
COUNTS = np.stack([np.sum(np.clip(GAPS, -1, 2) == grade, axis=1) for grade in range(-1, 3)], axis=1)
SUBJECT, RATER, OCCASION = np.indices((30, 3, 2)).reshape(3, -1)[:, RNG.random(180) < 0.8]
ITEMS = RNG.normal(size=(30, 2))[SUBJECT] + RNG.normal(size=(len(SUBJECT), 2))


def seeded(kind="percentile", count=49, **options):
    return stats.BootstrapMethod(count, random_state=1, method=kind, **options)


def coefficients(result):
    rows = {name: getattr(result, name) for name in result._tabulated}
    return {name: row for name, row in rows.items() if row is not None}


def assert_replicates(found, units, of_resample):
    """`units` are the rows' outermost labels."""
    n = int(units.max()) + 1
    for at, counts in enumerate(HOST.draw_counts(HOST.seed(1), 0, 2, n)):
        drawn = [np.flatnonzero(one == units) for one in np.repeat(np.arange(n), counts)]
        labels = np.repeat(np.arange(n), list(map(len, drawn)))
        expected = coefficients(of_resample(np.concatenate(drawn), labels))
        assert list(coefficients(found)) == list(expected)
        for name, row in coefficients(found).items():
            assert_allclose(
                row.bootstrap_distribution[..., at], expected[name].estimate, atol=1e-10
            )


@pytest.mark.parametrize(("table", "counts"), [(TABLE, False), (GAPS, False), (COUNTS, True)])
def test_a_replicate_of_a_table_is_that_of_its_resample(table, counts):
    found = rx.agreement(table, counts=counts, method=seeded())
    assert_replicates(
        found, np.arange(30), lambda rows, _: rx.agreement(table[rows], counts=counts, ci=None)
    )
    plain = rx.agreement(table, counts=counts, ci=None)
    for name, row in coefficients(found).items():
        assert_allclose(row.estimate, getattr(plain, name).estimate, atol=1e-12)
        limits = np.quantile(row.bootstrap_distribution, [0.025, 0.975])
        assert_allclose(row.confidence_interval, limits, atol=1e-12)


def test_clusters_are_drawn_whole_with_their_occasions_and_outcomes():
    cluster = SUBJECT // 2

    def of_resample(rows, labels):
        long = ITEMS[rows], SUBJECT[rows], RATER[rows]
        return rx.agreement(*long, occasion=OCCASION[rows], cluster=labels, ci=None)

    options = {"occasion": OCCASION, "cluster": cluster, "method": seeded("BCa")}
    found = rx.agreement(ITEMS, SUBJECT, RATER, **options)
    assert_replicates(found, cluster, of_resample)
    assert "BCa from 49 bootstrap replicates" in repr(found)
    stored = pickle.loads(pickle.dumps(found))[1]
    assert_array_equal(stored.alpha.bootstrap_distribution, found.alpha.bootstrap_distribution[1])


def test_bca_allows_for_the_number_of_raters_of_each_subject():
    """With many copies of the table, one more subject shows its influence."""
    table = GAPS[np.sum(~np.isnan(GAPS), axis=1) > 1][:12]
    copies = np.tile(table, (400, 1))
    moved = [
        rx.agreement(np.vstack([copies, row]), ci=None).absolute_mean.estimate for row in table
    ]
    influence = moved - np.mean(moved)
    found = rx.agreement(table, method=seeded("BCa", 999)).absolute_mean
    replicates = found.bootstrap_distribution
    a = np.sum(influence**3) / (6 * np.sum(influence**2) ** 1.5)
    bias = stats.norm.ppf(np.mean(replicates < found.estimate))
    z = bias + stats.norm.ppf([0.025, 0.975])
    expected = np.quantile(replicates, stats.norm.cdf(bias + z / (1 - a * z)))
    assert_allclose(found.confidence_interval, expected, atol=2e-4)


def test_the_basic_interval_reflects_each_coefficients_own_replicates():
    row = rx.agreement(GAPS, method=seeded("basic")).consistency_mean
    limits = 2 * row.estimate - np.quantile(row.bootstrap_distribution, [0.975, 0.025])
    assert_allclose(row.confidence_interval, np.minimum(limits, 1))


def test_an_executor_and_one_progress_bar(capsys):
    with ThreadPoolExecutor(2) as executor:
        found = rx.agreement(GAPS, method=seeded(batch=8), executor=executor, progress=True)
        assert repr(rx.agreement(GAPS, executor=executor)) == repr(rx.agreement(GAPS))
    assert repr(found) == repr(rx.agreement(GAPS, method=seeded()))
    shown = capsys.readouterr().err
    assert shown.count("Resampling") == shown.count("100%") == 1


def test_what_does_not_go_with_it():
    with pytest.raises(ValueError, match="random_raters=True does not go with method="):
        rx.agreement(TABLE, random_raters=True, method=seeded())
    with pytest.raises(ValueError, match="contradicts"):
        rx.agreement(TABLE, ci="auto", method=seeded())


def test_on_each_backend(lib):
    found = rx.agreement(lib(TABLE), method=seeded("BCa"))
    each = rx.bootstrap(lib(TABLE.ravel()), np.arange(120) // 4, n_resamples=49, rng=1, ci="bca")
    g = host(each.bootstrap_distribution)
    lib.assert_close(found.absolute.confidence_interval.low, host(each.confidence_interval.low))
    lib.assert_close(found.absolute_mean.bootstrap_distribution, 4 * g / (1 + 3 * g))


def test_under_jit():
    jax = pytest.importorskip("jax")

    def call(table):
        return rx.agreement(table, method=seeded("BCa"))

    found, expected = jax.jit(call)(GAPS).alpha, call(jax.numpy.asarray(GAPS)).alpha
    assert_allclose(found.bootstrap_distribution, expected.bootstrap_distribution, atol=1e-4)
    assert_allclose(found.confidence_interval, expected.confidence_interval, atol=1e-3)
