"""The table, the patterns and the sweep, as JAX's public calls reach them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from benchmarks.studies import precision
from rankicc_xp._backends import HOST, backend_named
from rankicc_xp._core.layout import Table
from rankicc_xp._kernels import patterns
from rankicc_xp._statistics import icc
from tests.backends.results import assert_same
from tests.samples import allow_warnings, ragged

jax = pytest.importorskip("jax")

pytestmark = pytest.mark.usefixtures("x32")

N_CLUSTERS = 8192
RNG = np.random.default_rng(0)
CLUSTER = np.repeat(np.arange(N_CLUSTERS), RNG.integers(2, 5, N_CLUSTERS))
GRADES = np.digitize(RNG.normal(size=N_CLUSTERS)[CLUSTER] + RNG.normal(size=len(CLUSTER)), [0, 2])


@pytest.fixture
def replicated(monkeypatch):
    """Record the model and the draws of each bootstrap."""
    seen, replicate = [], icc.replicate
    monkeypatch.setattr(icc, "replicate", lambda *a, **k: seen.append(a[1:3]) or replicate(*a, **k))
    return seen


@pytest.fixture
def swept(monkeypatch, caplog):
    monkeypatch.setattr("rankicc_xp._kernels.xla.SWEEP_FROM", 0)
    with caplog.at_level("DEBUG", "rankicc_xp"):
        yield
    assert any("xla sweep" in record.message for record in caplog.get_records("call"))


def test_few_values_are_tabulated_with_every_option(replicated):
    rng, cluster = np.random.default_rng(1), CLUSTER // 8
    x = np.column_stack([GRADES, np.where(rng.random(len(GRADES)) < 0.1, np.nan, GRADES % 2)])
    options = {
        "weights": rng.uniform(1, 2, len(x)),
        "frequency": rng.integers(1, 4, len(x)),
        "strata": rng.integers(3, size=len(x)),
        "multiplicities": rng.poisson(size=(5, N_CLUSTERS // 8)),
        "nan_policy": "omit",
    }
    result = rx.bootstrap(x, cluster, backend="jax", **options)
    assert isinstance(replicated[0][0].data.layout, Table)
    assert_same(result, rx.bootstrap(x, cluster, **options), 1e-6)


@pytest.fixture
def tables_run(monkeypatch):
    """Compile any traced bootstrap for a table too, and count the runs that take it."""
    runs, tabulated = [], patterns._tabulated

    def counted(*arguments):
        jax.debug.callback(lambda: runs.append(1))
        return tabulated(*arguments)

    monkeypatch.setattr(icc.replicates, "_EITHER_FROM", 0)
    monkeypatch.setattr(patterns, "_tabulated", counted)
    return lambda: jax.effects_barrier() or len(runs)


@pytest.mark.usefixtures("swept")
def test_a_trace_takes_the_table_only_if_all_the_mapped_values_fit(tables_run):
    rng, cluster = np.random.default_rng(1), CLUSTER // 8
    options = {
        "weights": rng.uniform(1, 2, len(GRADES)),
        "strata": rng.integers(2, size=len(GRADES)),
        "multiplicities": rng.poisson(size=(5, N_CLUSTERS // 8)),
        "ci": None,
    }

    def replicates(x):
        return rx.bootstrap(x, cluster, **options).bootstrap_distribution

    mapped, fitting = jax.jit(jax.vmap(replicates)), len(GRADES) // (N_CLUSTERS // 8)
    for n_values in (fitting, fitting + 1):  # in each of the two strata
        both = np.stack([GRADES, rng.integers(n_values, size=len(GRADES))])
        assert_allclose(mapped(both), list(map(replicates, both)), atol=1e-6)
        assert tables_run() == 1


@pytest.mark.usefixtures("swept")
@pytest.mark.parametrize("nested", [True, False], ids=["nested", "iterative"])
def test_the_sweep_of_a_table_is_numpys(tables_run, nested):
    rng, labels = np.random.default_rng(1), [CLUSTER // 64, CLUSTER // 4][not nested :]
    x = np.column_stack([GRADES, np.where(rng.random(len(GRADES)) < 0.1, np.nan, GRADES % 2)])
    options = {"sampling_weights": rng.uniform(1, 2, len(x))} if nested else {"weights": "ess"}
    options |= {"multiplicities": rng.poisson(size=(4, labels[0][-1] + 1)), "nan_policy": "omit"}
    result = jax.jit(lambda x: rx.bootstrap(x, *labels, **options))(x)
    assert tables_run() == 1
    expected = rx.bootstrap(x, *labels, **options).bootstrap_distribution
    assert_allclose(result.bootstrap_distribution, expected, atol=1e-6)


def test_a_long_sort_is_stable_for_any_32_bit_keys():
    keys = RNG.choice(np.int32([-(2**31), -1, 0, 1, 2**31 - 1]), (2**14, 2))
    ordered, order = jax.vmap(backend_named("jax").sort_with_order, 1)(keys)
    np.testing.assert_array_equal(order, np.argsort(keys.T, stable=True))
    np.testing.assert_array_equal(ordered, np.sort(keys.T))


def test_a_traced_table_has_the_gradient_of_the_rows(monkeypatch):
    monkeypatch.setattr(icc.replicates, "_EITHER_FROM", 0)
    rng = np.random.default_rng(1)
    weights, direction = rng.uniform(1, 2, (2, len(GRADES))) - [[0], [1.5]]
    options = {"multiplicities": rng.poisson(size=(3, N_CLUSTERS)), "ci": None}

    def total(w):
        return rx.bootstrap(GRADES, CLUSTER, weights=w, **options).bootstrap_distribution.sum()

    rise = total(weights + 1e-4 * direction) - total(weights - 1e-4 * direction)
    assert jax.jit(jax.grad(total))(weights) @ direction == pytest.approx(rise / 2e-4, rel=1e-3)


@pytest.mark.usefixtures("on_device_alone")
def test_merged_patterns_are_numpys_with_a_seed_from_the_key(replicated, monkeypatch):
    options, key = {"weights": "clusters", "n_resamples": 99}, jax.random.key(2)
    result = rx.bootstrap(GRADES, CLUSTER, rng=key, backend="jax", **options)
    assert replicated[0][0].n_outermost == 31
    assert isinstance(result.bootstrap_distribution, jax.Array)
    monkeypatch.setattr(type(HOST), "seed", lambda *_: backend_named("jax").host_seed(key))
    assert_same(result, rx.bootstrap(GRADES, CLUSTER, **options), 1e-6)


@pytest.mark.usefixtures("swept", "usual_compiler")
def test_the_sweep_keeps_32_bits_accurate_in_very_large_clusters():
    x, (cluster,) = precision.CASES["very large clusters"](300_000)
    x = np.where(abs(x) < 0.5, 0, x).astype(np.float32)
    options = {"multiplicities": [[1, 1, 1, 1], [2, 0, 1, 1], [0, 3, 1, 0], [0, 0, 2, 2]]}
    result = jax.jit(lambda x: rx.bootstrap(x, cluster, **options))(x)
    assert_same(result, rx.bootstrap(x, cluster, **options), 1e-6)


@pytest.mark.usefixtures("swept")
def test_swept_replicates_can_be_mapped_and_differentiated():
    x, (cluster,) = ragged(seed=3, outermost=7, fewest=2)
    rng = np.random.default_rng(0)
    weights, counts = rng.uniform(1, 2, (2, len(x))), rng.integers(1, 4, (3, 7))
    direction = rng.normal(size=len(x))

    def replicates(weights):
        result = rx.bootstrap(x, cluster, weights=weights, multiplicities=counts, ci=None)
        return result.bootstrap_distribution

    def with_slope(weights):
        return replicates(weights), jax.grad(lambda w: replicates(w).sum())(weights) @ direction

    for at, values, slope in zip(weights, *jax.jit(jax.vmap(with_slope))(weights), strict=True):
        assert_allclose(values, replicates(at), atol=1e-6)
        rise = replicates(at + 1e-6 * direction) - replicates(at - 1e-6 * direction)
        assert slope == pytest.approx(rise.sum() / 2e-6, rel=1e-4)


@allow_warnings
@pytest.mark.usefixtures("sweep_always")
def test_large_permutation_tests_on_a_cpu_are_numpys_with_a_seed_from_the_key(monkeypatch):
    x, labels = ragged(groupings=2, outermost=12, fewest=3)
    rng, backend = np.random.default_rng(0), backend_named("jax")
    options = {
        "weights": rng.uniform(1, 2, len(x)),
        "strata": rng.integers(2, size=len(x)),
        "n_resamples": 30,
    }
    seeds = {backend.host_seed(jax.random.key(number)) for number in (3, 4)}
    assert len(seeds) == 2

    result = rx.permutation_test(x, *labels, rng=jax.random.key(3), device="cpu", **options)
    assert result.null_distribution.dtype == np.float32
    monkeypatch.setattr(type(HOST), "seed", lambda *_: backend.host_seed(jax.random.key(3)))
    assert_same(result, rx.permutation_test(x, *labels, **options), 1e-6)
