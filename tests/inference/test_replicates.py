"""On every path, a replicate is `rank_icc` of the resampled data set, built row by row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankicc_xp as rx
from rankicc_xp._kernels import cpu
from tests.libraries import host
from tests.samples import allow_warnings, ragged, resampled_rows

pytestmark = allow_warnings

CASES = [
    (1, "obs"),
    (1, "clusters"),
    (1, "given"),
    (1, "ess"),
    (1, "combination"),
    (2, "obs"),
    (2, "level2"),
    (2, "given"),
    (3, "level3"),
    (3, "clusters"),
]


def call(groupings, weights, values="tied", extras=False):
    """Return the arguments of a call. With `extras`: frequencies, gaps and three outcomes."""
    rng = np.random.default_rng(groupings)
    x, labels = ragged(
        groupings, groupings, outermost=9, decimals=12 if values == "distinct" else 1
    )
    rows = {}
    if extras:
        x = np.column_stack([x, rng.permutation(x), -x])
        x[:, 1:][rng.random((len(x), 2)) < 0.2] = np.nan
        rows["frequency"] = rng.integers(1, 4, len(x))
    if weights == "given":
        rows["weights"] = rng.exponential(size=len(x))
    options = {"nan_policy": "omit", "tol": 1e-6} | (
        {} if "weights" in rows else {"weights": weights}
    )
    return np.sign(x) if values == "few" else x, labels, rows, options


def row_by_row(x, labels, rows, options, multiplicities):
    estimates = []
    for multiplicity in multiplicities:
        drawn, copies = resampled_rows(multiplicity, labels[0])
        inner = [level[drawn] for level in labels[1:]]
        own = {name: column[drawn] for name, column in rows.items()}
        estimates.append(rx.rank_icc(x[drawn], copies, *inner, ci=None, **own, **options).estimate)
    return np.stack(estimates, axis=-1)


def draws(count, units=9):
    return np.random.default_rng(0).multinomial(units, np.full(units, 1 / units), size=count)


@pytest.fixture(params=["core", "sweep"])
def path(request):
    if request.param == "sweep":
        request.getfixturevalue("sweep_always")


@pytest.mark.usefixtures("path")
@pytest.mark.parametrize(("groupings", "weights"), CASES)
@pytest.mark.parametrize("values", ["distinct", "tied", "few"])
@pytest.mark.parametrize("extras", [False, True], ids=["plain", "extras"])
def test_numpy(groupings, weights, values, extras):
    x, labels, rows, options = arguments = call(groupings, weights, values, extras)
    given = draws(19)
    result = rx.bootstrap(x, *labels, multiplicities=given, **rows, **options)
    assert_allclose(
        result.bootstrap_distribution, row_by_row(*arguments, given), rtol=0, atol=1e-12
    )


@pytest.mark.parametrize(
    ("groupings", "weights", "values"), [(1, "ess", "few"), (2, "given", "tied")]
)
def test_every_library(lib, groupings, weights, values):
    x, labels, rows, options = arguments = call(groupings, weights, values, extras=True)
    given, rows = draws(7), {name: lib(column) for name, column in rows.items()}
    result = rx.bootstrap(
        lib(x), *map(lib, labels), multiplicities=lib(given), batch=4, **rows, **options
    )
    lib.assert_close(result.bootstrap_distribution, row_by_row(*arguments, given))


def test_random_draws_are_multinomial_counts_of_all_outermost_units(lib):
    from rankicc_xp._backends import backend_of

    x, labels, _, options = arguments = call(1, "obs")
    backend = backend_of(lib(x))
    counts = host(backend.draw_counts(backend.seed(5), 0, 4000, 9)).astype(int)
    assert_array_equal(counts.sum(axis=1), 9)
    assert_allclose(counts.mean(axis=0), 1, atol=0.06)
    assert_allclose(np.cov(counts.T), np.eye(9) - 1 / 9, atol=0.09)

    result = rx.bootstrap(lib(x), lib(labels[0]), n_resamples=12, rng=5, **options)
    lib.assert_close(result.bootstrap_distribution, row_by_row(*arguments, counts[:12]))


@pytest.mark.usefixtures("path")
@pytest.mark.parametrize("large", [255, 256, 300, 65_536])
@pytest.mark.parametrize("dtype", [np.int64, np.uint32, np.float64])
def test_a_count_beyond_one_byte_never_overflows(large, dtype):
    x, labels, _, _ = call(1, "obs")
    given = draws(3)
    given[1, 2] = large
    result = rx.bootstrap(x, *labels, multiplicities=given.astype(dtype))
    # Fixed weights make a multiplicity the same as that weight on each of the cluster's rows.
    weights = given[:, np.unique(labels[0], return_inverse=True)[1]]
    expected = [rx.rank_icc(x, *labels, weights=row).estimate for row in weights]
    assert_allclose(result.bootstrap_distribution, expected, rtol=0, atol=1e-11)


@pytest.mark.usefixtures("path")
def test_fractional_multiplicities_are_not_rounded():
    x, labels, _, _ = call(2, "obs")
    given = np.random.default_rng(0).exponential(size=(3, 9))
    given[0] = 1
    weights = given[:, np.unique(labels[0], return_inverse=True)[1]]
    expected = [rx.rank_icc(x, *labels, weights=row).estimate for row in weights]
    result = rx.bootstrap(x, *labels, multiplicities=given)
    assert_allclose(result.bootstrap_distribution.T, expected, rtol=0, atol=1e-12)


@pytest.mark.usefixtures("path")
@pytest.mark.parametrize("weights", ["obs", "clusters"])
def test_a_replicate_with_one_value_or_no_pair_is_undefined(weights):
    x = [0.1, 0.2, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.4, 0.5, 0.6, 0.7]
    cluster = [0, 0, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 3, 4, 4, 4]
    given = [[0, 3, 2, 0, 0], [0, 0, 0, 5, 0], [0, 0, 0, 0, 0], [1, 1, 1, 1, 1]]
    result = rx.bootstrap(x, cluster, weights=weights, multiplicities=given)
    assert_array_equal(np.isnan(result.bootstrap_distribution), [True, True, True, False])
    assert result.n_undefined == 3


class TestChoiceOfPath:
    @pytest.fixture
    def swept(self, monkeypatch):
        calls, run = [], cpu.CpuSweep.run
        monkeypatch.setattr(cpu.CpuSweep, "run", lambda *a: calls.append(1) or run(*a))
        return calls

    def test_a_large_job_takes_the_sweep_and_gives_the_cores_replicates(self, swept, monkeypatch):
        rng = np.random.default_rng(0)
        cluster = rng.integers(3000, size=50_000)
        x = (rng.normal(size=3000)[cluster] + rng.normal(size=len(cluster))).round(3)
        fast = rx.bootstrap(x, cluster, n_resamples=1001, rng=1).bootstrap_distribution
        assert swept
        swept.clear()
        core = rx.bootstrap(x, cluster, n_resamples=40, rng=1).bootstrap_distribution
        assert not swept
        assert_allclose(fast[:40], core, rtol=0, atol=1e-12)

    @pytest.mark.usefixtures("sweep_always")
    @pytest.mark.parametrize(
        ("groupings", "weights"), [(1, "clusters"), (1, "ess"), (2, "given"), (3, "obs")]
    )
    def test_the_sweep_is_the_same_in_any_batch_or_thread(self, swept, groupings, weights):
        x, labels, rows, options = call(groupings, weights, extras=True)
        first, *others = (
            rx.bootstrap(
                x, *labels, n_resamples=150, rng=3, batch=batch, workers=workers, **rows, **options
            ).bootstrap_distribution
            for batch, workers in [(None, 1), (1, 1), (7, 3), (64, 2)]
        )
        assert swept
        for other in others:
            assert_array_equal(other, first)
