"""`rank_icc` inside jit, vmap, scan and grad."""

import pickle

import numpy as np
import pytest

import rankicc_xp as rx
from tests.backends.results import assert_same
from tests.samples import allow_singletons, ragged

jax = pytest.importorskip("jax")
jnp = jax.numpy

pytestmark = [allow_singletons, pytest.mark.usefixtures("x64")]

X, (CLUSTER,) = ragged(outermost=10)
RNG = np.random.default_rng(1)
OUTCOMES = X[:, None] + RNG.normal(size=(len(X), 3))
WEIGHTS = RNG.uniform(0.5, 2, len(X))
COUNTS = RNG.integers(1, 4, len(X)).astype(float)


def changed(array, value):
    array = np.array(array, float)
    array[3] = value
    return array


@pytest.mark.parametrize(
    ("groupings", "weights"),
    [
        *((1, name) for name in ("obs", "clusters", "ess", "combination")),
        *((2, name) for name in ("obs", "level2", "clusters")),
        (3, "level3"),
    ],
)
def test_jit_takes_traced_values_and_labels(groupings, weights):
    x, labels = ragged(groupings=groupings)
    result = jax.jit(lambda x, *labels: rx.rank_icc(x, *labels, weights=weights))(x, *labels)
    assert_same(result, rx.rank_icc(x, *labels, weights=weights))


def test_jit_takes_traced_weights_frequencies_and_gaps():
    x, labels = ragged(groupings=2)
    rng = np.random.default_rng(2)
    arguments = changed(x, np.nan), labels, rng.uniform(size=len(x)), rng.integers(3, size=len(x))

    def estimate(x, labels, weights, counts):
        return rx.rank_icc(
            x, *labels, weights=weights, frequency=counts, nan_policy="omit", ci="fisher"
        )

    assert_same(jax.jit(estimate)(*arguments), estimate(*arguments))


def test_jit_gives_the_jackknife_interval():
    def estimate(x, cluster):
        return rx.rank_icc(x, cluster, ci="jackknife")

    assert_same(jax.jit(estimate)(X, CLUSTER), estimate(X, CLUSTER))


def test_one_program_serves_any_number_of_clusters():
    program = jax.jit(rx.rank_icc).lower(X, CLUSTER).compile()
    for cluster in (CLUSTER, np.arange(len(X)) % 3, -(2**62) * (np.arange(len(X)) % 2)):
        assert_same(program(X, cluster), rx.rank_icc(X, cluster))


def test_jit_closes_over_text_labels():
    names = [f"site {label}" for label in CLUSTER]
    assert_same(jax.jit(lambda x: rx.rank_icc(x, names))(X), rx.rank_icc(X, names))


def test_data_that_jit_closes_over_are_not_sorted_by_the_compiler():
    with jax.default_device(jax.devices("cpu")[0]):  # A GPU's sort goes by another name.
        x = jnp.asarray(X)
        program = jax.jit(lambda w: rx.rank_icc(x, CLUSTER, weights=w, ci=None)).lower(WEIGHTS)
    # The labels were coded beforehand, and the sort of the values was left for the run.
    assert program.compile().as_text().count(" sort(") == 1


def test_vmap_over_outcomes_equals_a_batch():
    result = jax.vmap(lambda x: rx.rank_icc(x, CLUSTER, weights="ess"), in_axes=1)(OUTCOMES)
    assert_same(result, rx.rank_icc(OUTCOMES, CLUSTER, weights="ess"))
    assert result.to_frame()["outcome"].to_list() == ["0", "1", "2"]


def test_vmap_over_data_sets_keeps_each_apart():
    clusters = np.stack([CLUSTER, np.arange(len(X)) % 4, np.arange(len(X)) // 5])
    results = jax.jit(jax.vmap(rx.rank_icc))(OUTCOMES.T, clusters)
    for index, cluster in enumerate(clusters):
        one = jax.tree.map(lambda field, index=index: field[index], results)
        assert_same(one, rx.rank_icc(OUTCOMES[:, index], cluster))


def test_scan_carries_and_stacks_results():
    def step(total, x):
        result = rx.rank_icc(x, CLUSTER)
        return total + result.estimate, result

    total, results = jax.lax.scan(step, 0.0, OUTCOMES.T)
    expected = rx.rank_icc(OUTCOMES, CLUSTER)
    assert_same(results, expected)
    assert total == pytest.approx(expected.estimate.sum(), abs=1e-10)


def finite_differences(function, at, step=1e-6):
    steps = step * np.eye(len(at))
    return np.stack([(function(at + h) - function(at - h)) / (2 * step) for h in steps], axis=-1)


@pytest.mark.parametrize(
    ("groupings", "field", "derivative"),
    [(1, "estimate", jax.grad), (1, "standard_error", jax.grad), (2, "estimate", jax.jacfwd)],
)
def test_gradient_in_weights_matches_finite_differences(groupings, field, derivative):
    x, labels = ragged(groupings=groupings, outermost=5)
    weights = np.random.default_rng(3).uniform(0.5, 2, len(x))

    def value(weights):
        return getattr(rx.rank_icc(x, *labels, weights=weights), field)

    expected = finite_differences(value, weights)
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(jax.jit(derivative(value))(weights), expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore:1 row.s. with a weight of 0")
def test_gradient_is_one_sided_at_a_zero_weight_and_nan_at_a_fault():
    def estimate(weights):
        return rx.rank_icc(X, CLUSTER, weights=weights, ci=None).estimate

    gradient = jax.jit(jax.grad(estimate))
    slope = (estimate(changed(WEIGHTS, 1e-7)) - estimate(changed(WEIGHTS, 0))) / 1e-7
    assert gradient(changed(WEIGHTS, 0))[3] == pytest.approx(slope, abs=1e-6)
    for fault in (-1, np.nan, np.inf):
        assert np.isnan(gradient(changed(WEIGHTS, fault))).all()


def test_ranks_are_flat_in_the_values_and_fishers_icc_is_not():
    def both(x):
        ranked = rx.rank_icc(x, CLUSTER, weights="ess", ci=None)
        return ranked.estimate + rx.fisher_icc(x, CLUSTER, ci=None).estimate

    x = OUTCOMES[:, 0]
    expected = finite_differences(lambda x: rx.fisher_icc(x, CLUSTER, ci=None).estimate, x)
    np.testing.assert_allclose(jax.jit(jax.grad(both))(x), expected, atol=1e-8)


def test_results_are_pytrees_of_their_arrays():
    result = rx.rank_icc(jnp.asarray(X), CLUSTER)
    leaves, structure = jax.tree.flatten(result)
    assert len(leaves) == 8
    assert all(isinstance(leaf, jax.Array) for leaf in leaves)
    assert str(structure.unflatten(leaves)) == str(result)
    assert jax.tree.structure(pickle.loads(pickle.dumps(result))) == structure
    assert "RankICCResult" in repr(jax.eval_shape(rx.rank_icc, X, CLUSTER))


@jax.jit
def traced(x, cluster, weights, frequency):
    return rx.rank_icc(x, cluster, weights=weights, frequency=frequency)


SOUND = {"x": X, "cluster": CLUSTER * 1.0, "weights": WEIGHTS, "frequency": COUNTS}


@pytest.mark.parametrize(
    ("argument", "values"),
    [
        ("x", changed(X, np.nan)),
        ("cluster", changed(CLUSTER, np.nan)),
        *(("weights", changed(WEIGHTS, fault)) for fault in (-1, np.nan, np.inf)),
        ("weights", 0 * WEIGHTS),
        *(("frequency", changed(COUNTS, fault)) for fault in (-1, 0.5, np.nan, np.inf, 1e30)),
        ("frequency", 0 * COUNTS),
    ],
)
def test_a_fault_under_a_trace_is_nan(argument, values):
    assert traced(**SOUND).converged
    result = traced(**SOUND | {argument: values})
    assert np.isnan([result.estimate, result.standard_error, *result.confidence_interval]).all()
    assert not result.converged


def test_what_is_undefined_under_a_trace_is_nan():
    assert np.isnan(traced(**SOUND | {"x": np.ones(len(X))}).estimate)
    no_pairs = {"cluster": np.arange(len(X), dtype=float), "frequency": np.ones(len(X))}
    assert np.isnan(traced(**SOUND | no_pairs).estimate)
    assert np.isnan(traced(**SOUND | {"cluster": np.ones(len(X))}).standard_error)


def test_weights_that_do_not_settle_show_in_converged():
    estimate = jax.jit(lambda x: rx.rank_icc(x, CLUSTER, weights="ess", max_iter=1, ci=None))
    result = estimate(np.column_stack([X, changed(X, np.nan)]))
    assert not result.converged.any()
    np.testing.assert_allclose(result.estimate, [rx.rank_icc(X, CLUSTER).estimate, np.nan])


def test_traced_arrays_cannot_go_to_another_backend():
    with pytest.raises(TypeError, match="Traced arrays cannot leave JAX"):
        jax.jit(lambda x: rx.rank_icc(x, CLUSTER, backend="numpy"))(X)
