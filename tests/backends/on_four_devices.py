"""Run by test_jax_sharding.py, in a process where JAX has four host devices."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding

import rankicc_xp as rx
from rankicc_xp._backends.jax import running, sharding
from tests.backends.results import arrays_of, assert_same

set_mesh = jax.set_mesh if hasattr(jax, "set_mesh") else jax.sharding.use_mesh

DEVICES = jax.devices()
CLUSTER = np.arange(48) % 12
X = (np.random.default_rng(0).normal(size=48) + CLUSTER / 4).astype(np.float32)

# Neither the replicates nor a batch divide evenly among the devices.
bootstrap = partial(rx.bootstrap, n_resamples=23, batch=10, rng=0)


@pytest.fixture(scope="module")
def on_one():
    return bootstrap(X, CLUSTER, backend="jax", device="cpu:2")


@pytest.fixture
def shards(monkeypatch):
    """The number of devices behind each block that is sharded from now on."""
    counts, shared_block = [], running._shared_block

    def recording(task, mesh, *arguments):
        counts.append(mesh.size)
        return shared_block(task, mesh, *arguments)

    monkeypatch.setattr(running, "_shared_block", recording)
    return counts


def devices_of(result):
    return set().union(*(array.devices() for array in arrays_of(result).values()))


@pytest.mark.parametrize("size", [1, 5, 8])
def test_each_device_computes_its_own_slice(size):
    def part(job, start, size):
        return start + jnp.arange(size), jnp.full(size, jax.lax.axis_index("all"))

    mesh = jax.make_mesh((4,), ("all",), (AxisType.Auto,))
    entries, owners = jax.jit(lambda: sharding.shard_block(part, mesh, None, 7, size))()
    assert entries.tolist() == list(range(7, 7 + size))
    assert owners.tolist() == {1: [0], 5: [0, 0, 1, 1, 2], 8: [0, 0, 1, 1, 2, 2, 3, 3]}[size]


def test_data_that_are_tied_to_one_device_stay_on_it(on_one, shards):
    with jax.transfer_guard("disallow"):
        result = bootstrap(jax.device_put(X, DEVICES[2]), CLUSTER)
    assert shards == []
    assert devices_of(result) == devices_of(on_one) == {DEVICES[2]}


def test_other_data_use_every_device_and_get_the_same_replicates(on_one, shards):
    with jax.transfer_guard("disallow"):
        result = bootstrap(jax.device_put(X), CLUSTER)
    assert shards == [4, 4, 4]
    assert devices_of(result) == {DEVICES[0]}
    assert_same(result, on_one, 1e-6)


def test_sharded_data_use_their_own_mesh(on_one, shards):
    mesh = jax.make_mesh((2,), ("rows",), devices=DEVICES[2:])
    sharding = NamedSharding(mesh, jax.P("rows"))
    given = bootstrap(jax.device_put(X, sharding), CLUSTER)
    moved = bootstrap(X, CLUSTER, backend="jax", device=sharding)
    assert shards == [2] * 6
    for result in (given, moved):
        assert devices_of(result) == set(DEVICES[2:])
        assert_same(result, on_one, 1e-6)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
def test_jit_shards_over_the_mesh_that_is_set(kind, on_one, shards):
    with set_mesh(jax.make_mesh((2, 2), ("rows", "other"), (kind, kind))):
        result = jax.jit(lambda x: bootstrap(x, CLUSTER))(jax.device_put(X, jax.P("rows")))
    assert set(shards) == {4}
    assert_same(result, on_one, 1e-6)


def test_the_sweep_is_sharded_as_the_core_is(on_one, shards, monkeypatch, caplog):
    monkeypatch.setattr("rankicc_xp._kernels.xla.SWEEP_FROM", 0)
    mesh = jax.make_mesh((4,), ("rows",), (AxisType.Explicit,))
    with caplog.at_level("DEBUG", "rankicc_xp"), set_mesh(mesh):
        result = jax.jit(lambda x: bootstrap(x, CLUSTER))(jax.device_put(X, jax.P("rows")))
    assert "xla sweep" in caplog.text
    assert set(shards) == {4}
    assert_same(result, on_one, 1e-6)


def test_outcomes_are_sharded_too(shards):
    outcomes = np.random.default_rng(1).normal(size=(48, 6)).astype(np.float32)
    assert_same(rx.rank_icc(jnp.asarray(outcomes), CLUSTER), rx.rank_icc(outcomes, CLUSTER), 1e-6)
    assert shards == [4]


def test_shard_map_can_give_each_device_its_own_outcome():
    cluster = np.arange(300) % 7  # Enough rows that segment sums check their length.
    outcomes = (np.random.default_rng(1).normal(size=(4, 300)) + cluster / 4).astype(np.float32)
    mesh, spec = jax.make_mesh((4,), ("outcomes",)), jax.P("outcomes")
    estimate = partial(rx.rank_icc, axis=1, weights="ess")
    mapped = jax.shard_map(lambda x: estimate(x, cluster), mesh=mesh, in_specs=spec, out_specs=spec)
    result = jax.jit(mapped)(jax.device_put(outcomes, NamedSharding(mesh, spec)))
    assert_same(result, estimate(outcomes, cluster), 1e-5)


def test_arrays_on_two_devices_are_refused():
    x, cluster = jax.device_put(X, DEVICES[0]), jax.device_put(CLUSTER, DEVICES[1])
    with pytest.raises(ValueError, match="different devices"):
        rx.rank_icc(x, cluster)
    assert devices_of(bootstrap(x, cluster, device=DEVICES[2])) == {DEVICES[2]}
