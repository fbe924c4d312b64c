"""What JAX compiles and transfers, and the bootstrap as a program."""

from functools import partial

import numpy as np
import pytest

import rankicc_xp as rx
from rankicc_xp._inputs.faults import Faults
from rankicc_xp._results.diagnostics import _FAULTS
from tests.backends.results import assert_same
from tests.libraries import enable_x64
from tests.samples import ragged

jax = pytest.importorskip("jax")
jnp = jax.numpy
xla = pytest.importorskip("rankicc_xp._kernels.xla")
sharding = pytest.importorskip("rankicc_xp._backends.jax.sharding")

pytestmark = pytest.mark.usefixtures("x32")

X, (CLUSTER,) = ragged(outermost=12, fewest=2)

bootstrap = partial(rx.bootstrap, n_resamples=20, batch=8)
CALLS = {
    "rank_icc": rx.rank_icc,
    "jackknife": partial(rx.rank_icc, ci="jackknife", weights="ess"),
    "bootstrap": partial(bootstrap, rng=0, ci="bca"),
    "permutation_test": partial(rx.permutation_test, n_resamples=20, batch=8, rng=0),
}


@pytest.mark.usefixtures("on_device_alone")
@pytest.mark.parametrize("name", CALLS)
def test_an_eager_call_compiles_a_few_steps_once_and_hides_no_transfer(name, compilations):
    x, (cluster,) = ragged(seed=5, outermost=13, fewest=2)  # A shape that no other test has.
    first = jax.device_put((x, cluster))
    second = jax.device_put((np.arange(len(x)) * 1.0 + 100 * cluster, -cluster[::-1]))
    compilations.clear()
    with jax.transfer_guard("disallow"):
        CALLS[name](*first)
        assert 0 < len(compilations) <= 16
        compilations.clear()
        CALLS[name](*second)
    assert compilations == []


def test_host_data_reach_the_device_by_explicit_transfers_alone():
    with jax.transfer_guard("disallow"):
        rx.rank_icc(X, CLUSTER, ci="jackknife", backend="jax")
        bootstrap(X, CLUSTER, rng=0, backend="jax")
        result = rx.rank_icc(X, CLUSTER, weights=np.ones(len(X)), backend="jax")
        assert "Rank ICC" in str(result)
        with pytest.raises(jax.errors.JaxRuntimeError, match="Disallowed host-to-device"):
            result.estimate + np.ones(2)


@pytest.mark.usefixtures("on_device_alone")
def test_only_a_few_scalars_come_back_however_many_replicates(monkeypatch):
    # A CPU shares its memory with the host, so the guard does not see this direction.
    array_type, fetched = type(jnp.zeros(1)), []
    value, device_get = array_type._value, jax.device_get
    reads = property(lambda array: fetched.append(array.size) or value.fget(array))
    monkeypatch.setattr(array_type, "_value", reads)
    monkeypatch.setattr(jax, "device_get", lambda a: fetched.append(a.size) or device_get(a))

    def sizes(count):
        fetched.clear()
        bootstrap(*jax.device_put((X, CLUSTER)), rng=0, n_resamples=count)
        return list(fetched)

    few = sizes(20)
    # One count for each fault and warning and six others, each seen by both spies.
    assert 0 < sum(few) <= 2 * (len(Faults._fields) + len(_FAULTS) + 6)
    assert sizes(400) == few


@pytest.fixture(scope="module")
def jitted():
    return jax.jit(lambda x, key: bootstrap(x, CLUSTER, rng=key))


def test_bootstrap_under_jit_equals_the_eager_one(jitted):
    key = jax.random.key(7)
    result = jitted(X, key)
    assert_same(result, bootstrap(jnp.asarray(X), CLUSTER, rng=key), 1e-6)
    other = jitted(X, jax.random.key(8)).bootstrap_distribution
    assert not np.allclose(other, result.bootstrap_distribution)


def test_a_missing_value_makes_a_jitted_bootstrap_nan(jitted):
    result = jitted(np.where(np.arange(len(X)) == 3, np.nan, X), jax.random.key(7))
    assert np.isnan([result.estimate, *result.confidence_interval]).all()
    assert np.isnan(result.bootstrap_distribution).all()


@pytest.mark.filterwarnings("ignore:The two-stage bootstrap")
@pytest.mark.parametrize("name", ["permutation_test", "two-stage"])
def test_the_other_resampling_runs_under_jit_too(name):
    function = CALLS.get(name, partial(bootstrap, scheme=name))
    x, key = jnp.asarray(X), jax.random.key(7)
    result = jax.jit(lambda x, key: function(x, CLUSTER, rng=key))(x, key)
    assert_same(result, function(x, CLUSTER, rng=key), 1e-6)


def test_a_key_of_either_kind_sends_host_data_to_jax():
    typed = bootstrap(X, CLUSTER, rng=jax.random.key(7))
    assert isinstance(typed.bootstrap_distribution, jax.Array)
    assert_same(bootstrap(X, CLUSTER, rng=jax.random.PRNGKey(7)), typed, 0)


def test_vmap_over_keys_bootstraps_nested_data():
    x, labels = ragged(groupings=2, fewest=2)
    keys = jax.random.split(jax.random.key(0), 2)
    run = partial(bootstrap, x, *labels, weights="clusters", ci=None)
    replicates = jax.jit(jax.vmap(lambda key: run(rng=key).bootstrap_distribution))(keys)
    assert replicates.shape == (2, 2, 20)
    np.testing.assert_allclose(replicates[1], run(rng=keys[1]).bootstrap_distribution, atol=1e-6)


@pytest.mark.parametrize("rng", [lambda: jax.random.split(jax.random.key(0)), lambda: jnp.ones(2)])
def test_anything_but_one_key_is_refused(rng):
    with pytest.raises((TypeError, ValueError), match="one key"):
        bootstrap(X, CLUSTER, rng=rng())


def test_traced_labels_are_refused_with_the_remedy():
    with pytest.raises(TypeError, match="Close over the labels"):
        jax.jit(partial(bootstrap, rng=0))(X, CLUSTER)


@pytest.mark.parametrize("name", ["bootstrap", "permutation_test"])
def test_traced_labels_resample_as_known_ones_within_a_bound(name):
    x, labels = ragged(groupings=2, fewest=2)  # 8 outer units, and fewer than 33 inner ones
    call = partial(CALLS[name], rng=jax.random.key(1), n_clusters=(10, 40))
    traced = jax.jit(call)
    assert_same(traced(x, *labels), call(x, *labels, n_clusters=8), 1e-6)
    too_many = traced(x, np.arange(len(x)) % 11, labels[1] % 2)
    assert np.isnan(too_many.estimate if name == "bootstrap" else too_many.pvalue).all()


def test_rows_of_padding_make_no_cluster_for_a_traced_bootstrap():
    call = partial(bootstrap, rng=jax.random.key(1), n_clusters=20)
    x, cluster, frequency = (np.pad(a, (0, 9)) for a in (X, CLUSTER, np.ones(len(X))))
    assert_same(jax.jit(call)(x, cluster, frequency=frequency), call(X, CLUSTER), 1e-6)


def test_rows_of_nan_pad_a_traced_permutation_test():
    call = partial(CALLS["permutation_test"], nan_policy="omit", n_clusters=13, n_resamples=400)
    x, cluster = np.pad(X, (0, 9), constant_values=np.nan), np.pad(CLUSTER, (0, 9))
    result, expected = jax.jit(call)(x, cluster), call(X, CLUSTER)
    assert result.statistic == pytest.approx(expected.statistic, abs=1e-6)
    spreads = [np.std(one.null_distribution) for one in (result, expected)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 11}, "allows 11 units, but the labels make 12"),
        ({"n_clusters": (12, 30)}, "2 number.* for 1 grouping"),
        ({"n_clusters": 0}, "n_clusters"),
    ],
)
def test_a_wrong_bound_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bootstrap(X, CLUSTER, **options)


def test_a_bound_must_be_static_and_is_not_enough_for_two_stages():
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(bootstrap)(X, CLUSTER, n_clusters=12)
    with pytest.raises(TypeError, match="needs the clusters' sizes"):
        jax.jit(partial(bootstrap, n_clusters=12, scheme="two-stage"))(X, CLUSTER)


def test_program_and_scratch_do_not_grow_with_the_replicates():
    x, cluster = np.random.default_rng(0).normal(size=20_000), np.arange(20_000) // 10

    def measure(count):
        # On a GPU, one batch could hold all of the smaller count.
        run = jax.jit(
            lambda x, key: rx.bootstrap(x, cluster, n_resamples=count, rng=key, device="cpu")
        )
        lowered = run.lower(x, jax.random.key(0))
        return lowered.as_text().count("\n"), lowered.compile().memory_analysis().temp_size_in_bytes

    (lines, scratch), (more_lines, more_scratch) = measure(10_001), measure(110_001)
    assert more_lines <= 1.1 * lines
    # A few copies of each four-byte result, where one replicate's scratch is over 80,000 bytes.
    assert more_scratch - scratch <= 32 * 100_000


@pytest.mark.usefixtures("on_device_alone")
@pytest.mark.parametrize("traced", [False, True])
def test_the_jackknife_sizes_its_batches_for_the_device_that_is_named(traced, monkeypatch):
    asked, devices_of, device = [], sharding.devices_of, jax.devices("cpu")[0]
    monkeypatch.setattr(sharding, "devices_of", lambda home: asked.append(home) or devices_of(home))
    level = 0.8 + traced / 10  # A program that no other test has compiled.
    run = partial(rx.rank_icc, ci="jackknife", confidence_level=level, device=device)
    (partial(jax.eval_shape, run) if traced else run)(jnp.asarray(X), CLUSTER)
    assert set(asked) == {device}


def test_a_large_job_takes_the_chunks_of_the_platform_that_it_is_lowered_for():
    def call(x, cluster):
        return rx.bootstrap(x, cluster, rng=0, n_clusters=2**16, ci=None).bootstrap_distribution

    traced = jax.jit(call).trace(*(jax.ShapeDtypeStruct((2**20,), t) for t in ("float32", "int32")))
    lengths = xla.CPU_CHUNK, xla.GPU_CHUNK
    for platform, chunks in {"cpu": (True, False), "cuda": (False, True)}.items():
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert tuple(f"tensor<{2**20 // n}x{n}xi32>" in text for n in lengths) == chunks


@pytest.mark.parametrize("bits", [32, 64])
def test_the_estimator_and_the_bootstrap_lower_for_cuda(bits, monkeypatch):
    monkeypatch.setattr("rankicc_xp._kernels.xla.SWEEP_FROM", 0)  # A GPU always takes the sweep.
    x, labels = ragged(groupings=2, outermost=400, fewest=2)

    def everything(x, outer, inner, key):
        return jax.tree.leaves(
            [
                rx.rank_icc(x, outer, inner, weights="clusters"),
                rx.rank_icc(x, outer, weights="ess", ci="jackknife"),
                rx.bootstrap(x, *labels, rng=key, ci="bca"),
            ]
        )

    with enable_x64(bits == 64):
        export = pytest.importorskip("jax.export").export(jax.jit(everything), platforms=["cuda"])
        exported = export(x, *labels, jax.random.key(0))
    assert exported.platforms == ("cuda",)
    program = exported.mlir_module()
    assert "stablehlo.sort" in program
    assert "callback" not in program
