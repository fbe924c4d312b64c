"""The lines of the CuPy adapter and of array-api-compat's wrappers, run on a stand-in.

No GPU takes part, and nothing here shows that CuPy's own kernels work.
"""

import sys
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import pytest
from scipy import sparse

import rankicc_xp as rx
from rankicc_xp._backends import backend_named
from rankicc_xp._core.permutation import Groups, shuffle_within
from tests.backends import cupy_stand_in
from tests.backends.cupy_stand_in import Device, StandInArray
from tests.backends.results import arrays_of, assert_same
from tests.inference.test_tails import FAR_TAILS
from tests.libraries import host
from tests.samples import allow_warnings, ragged

pytestmark = allow_warnings

X, (CLUSTER,) = ragged(outermost=12, fewest=2)
NESTED_X, NESTED = ragged(groupings=2)
RNG = np.random.default_rng(0)


@pytest.fixture(scope="module", autouse=True)
def stand_in(real_cupy):
    """Install it without the sweep, which has tests of its own."""
    with cupy_stand_in.installed():
        type(backend_named("cupy")).accelerator = None
        yield


@pytest.fixture(autouse=True)
def machine(monkeypatch):
    monkeypatch.setattr(cupy_stand_in, "machine", cupy_stand_in.Machine())
    return cupy_stand_in.machine


def elsewhere(values):
    """Put data on the device that is not the current one."""
    return StandInArray(values, 1) if isinstance(values, np.ndarray) else values


def assert_on_device(result, number):
    assert {array.device.id for array in arrays_of(result).values()} == {number}


def test_the_stand_in_refuses_what_cupy_refuses():
    with pytest.raises(TypeError, match="Implicit conversion"):
        np.asarray(StandInArray(X))
    with pytest.raises(TypeError, match="not on the device"):
        StandInArray(X) + X
    with pytest.raises(ValueError, match="is current"):
        elsewhere(X) + 1
    with pytest.raises(TypeError, match="stable"):
        sys.modules["cupy"].argsort(StandInArray(X), stable=True)


CALLS = {
    "plain": (rx.rank_icc, [X, CLUSTER], {}),
    "no ties": (rx.rank_icc, [RNG.normal(size=len(X)), CLUSTER * 1e9], {"ci": "fisher"}),
    "binary": (rx.rank_icc, [X > 0, CLUSTER], {"weights": "ess"}),
    "half precision": (rx.rank_icc, [X.astype(np.float16), CLUSTER.astype(np.uint8)], {}),
    "nested": (rx.rank_icc, [NESTED_X, *NESTED], {"weights": "clusters", "ci": "jackknife"}),
    "gaps": (
        rx.rank_icc,
        [np.column_stack([X, np.where(X > 1, np.nan, X)]), CLUSTER],
        {
            "nan_policy": "omit",
            "weights": RNG.uniform(size=len(X)),
            "frequency": RNG.integers(3, size=len(X)),
        },
    ),
    "strata": (rx.rank_icc, [X, CLUSTER], {"strata": RNG.integers(2, size=len(X))}),
    "covariates": (rx.rank_icc, [X, CLUSTER], {"covariates": RNG.normal(size=(len(X), 2))}),
    "fisher_icc": (rx.fisher_icc, [(10 * X).astype(int), CLUSTER], {}),
    "bootstrap": (
        rx.bootstrap,
        [NESTED_X, *NESTED],
        {"multiplicities": RNG.integers(3, size=(30, 8)), "ci": "bca", "batch": 7},
    ),
    "warm start": (
        rx.bootstrap,
        [X, CLUSTER],
        {"multiplicities": RNG.integers(1, 3, size=(3, 12)), "covariates": RNG.normal(size=len(X))},
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_results_are_numpys_and_stay_on_the_datas_device(name):
    function, arrays, options = CALLS[name]
    result = function(*map(elsewhere, arrays), **{k: elsewhere(v) for k, v in options.items()})
    assert_on_device(result, 1)
    expected = function(*arrays, **options)
    assert_same(result, expected)
    assert str(result) == str(expected)


@pytest.mark.parametrize(
    "function", [rx.bootstrap, partial(rx.bootstrap, scheme="two-stage"), rx.permutation_test]
)
def test_draws_are_made_on_the_device_whatever_the_batch(function):
    counts = elsewhere(1 + np.arange(len(X)) % 2)
    run = partial(function, elsewhere(X), CLUSTER, frequency=counts, n_resamples=70, rng=0)
    result = run()
    assert_on_device(result, 1)
    assert_same(run(batch=9), result)


@pytest.mark.parametrize(
    "function", [partial(rx.bootstrap, scheme="two-stage"), rx.permutation_test]
)
def test_no_block_waits_for_the_count_of_a_mask(function, machine):
    def fetched(count):
        machine.fetched.clear()
        function(elsewhere(X), CLUSTER, n_resamples=count, batch=4, rng=0)
        return list(machine.fetched)

    assert fetched(40) == fetched(8)


@pytest.mark.parametrize("correction", ["fwer", "fdr"])
def test_shared_permutations_of_a_sparse_matrix_are_made_on_the_device(correction, monkeypatch):
    monkeypatch.setattr("rankicc_xp._inputs.parts.sources.PART_VALUES", 2 * len(X))
    x = sparse.csr_array(np.column_stack([X, -X, X > 0]))
    result = rx.permutation_test(
        x, elsewhere(CLUSTER), n_resamples=19, correction=correction, rng=0
    )
    assert_on_device(result, 1)
    assert host(result.adjusted_pvalue)[0] == host(result.adjusted_pvalue)[1] < 0.3


def test_one_long_row_is_sorted_in_one_dimension(monkeypatch):
    cupy, dimensions = sys.modules["cupy"], []
    argsort = cupy.argsort

    def recording(array, **options):
        dimensions.append(array.ndim)
        return argsort(array, **options)

    monkeypatch.setattr(cupy, "argsort", recording)
    rx.rank_icc(elsewhere(X), CLUSTER, ci="jackknife")
    assert set(dimensions) == {1}


@pytest.mark.parametrize(
    "name", ["sum", "max", "min", "any", "all", "count_nonzero", "argmax", "argmin"]
)
@pytest.mark.parametrize("shape", [(), (5,), (1, 300), (300, 2), (2, 300, 3), (2, 2**16)])
def test_the_rerouted_reductions_are_numpys(name, shape):
    rng, reduce = np.random.default_rng(0), getattr(backend_named("cupy").xp, name)
    # Few zeros and few ones, so that `any` and `all` both come out either way.
    values = rng.choice([-3, 0, 5], size=shape, p=[0.003, 0.994, 0.003])
    axes = [None, *range(-len(shape), len(shape))]
    axes += [(0, 2)] * (len(shape) == 3 and not name.startswith("arg"))
    arrays = values != 0, values == 0, (values - 5).astype(np.int8), values / 2
    for array, axis, keepdims in product(map(np.asarray, arrays), axes, [False, True]):
        found = reduce(StandInArray(array), axis=axis, keepdims=keepdims)
        expected = getattr(np, name)(array, axis=axis, keepdims=keepdims)
        np.testing.assert_array_equal(host(found), np.asarray(expected), strict=True)


@pytest.mark.parametrize(
    ("groups", "n_sorts"), [([0], 1), ([-1, 0], 1), ([-1, 0, 1023], 1), ([-1, 0, 1024], 2)]
)
def test_a_shuffle_sorts_twice_only_if_its_groups_are_many(monkeypatch, groups, n_sorts):
    ids, keys = RNG.choice(groups, size=(1, 50)), RNG.random((1, 50))
    keys[0, :2] = 0, 1 - 2.0**-53
    expected = np.arange(50)
    for group in set(groups) - {-1}:
        members = np.flatnonzero(ids[0] == group)
        expected[members] = members[np.argsort(keys[0, members])]

    backend, cupy = backend_named("cupy"), sys.modules["cupy"]
    planned = Groups.of(backend, StandInArray(ids))
    monkeypatch.setattr(cupy, "argsort", mock.Mock(wraps=cupy.argsort))
    partners = shuffle_within(backend, planned, StandInArray(keys))
    np.testing.assert_array_equal(host(partners.ids)[0, 0], expected)
    assert cupy.argsort.call_count == n_sorts


def test_reductions_of_nothing_have_their_identities():
    xp, nothing = backend_named("cupy").xp, StandInArray(np.zeros((1, 0)))
    found = [host(reduce(nothing, axis=-1))[0] for reduce in (xp.sum, xp.any, xp.all)]
    assert found == [0, False, True]


def test_blocks_of_outcomes_are_joined_on_the_datas_device(machine):
    machine.free = 2**15
    outcomes, counts = RNG.normal(size=(len(X), 9)), RNG.integers(3, size=(5, 12))
    for function in (rx.rank_icc, partial(rx.bootstrap, multiplicities=counts)):
        assert_same(function(elsewhere(outcomes), CLUSTER), function(outcomes, CLUSTER))


@pytest.fixture
def _unchecked(monkeypatch):
    """The checks of the data read the first 1,024 rows, which here would be all of them."""
    monkeypatch.setattr("rankicc_xp._inputs.suspect._visible", lambda *_: None)


@pytest.mark.usefixtures("_unchecked")
def test_only_a_few_scalars_come_back_however_many_replicates(machine):
    def fetched(count):
        machine.fetched.clear()
        rx.bootstrap(elsewhere(X), elsewhere(CLUSTER), n_resamples=count, batch=4, rng=0, ci="bca")
        return list(machine.fetched)

    few = fetched(20)
    assert 0 < sum(few) <= 40
    assert fetched(200) == few


@pytest.mark.parametrize(
    "options",
    [
        {"correction": "fdr"},
        {"along": 1, "overall": True},
        {"by": np.arange(len(X)) % 2, "strata": CLUSTER % 2},
        {"by": np.arange(len(X)) % 2, "covariates": RNG.normal(size=len(X))},
        {"by": np.arange(len(X)) % 2, "overall": True},
    ],
    ids="-".join,
)
@pytest.mark.usefixtures("_unchecked")
def test_compare_leaves_its_values_on_the_datas_device(options, monkeypatch):
    x = X[:, None] + np.random.default_rng(0).normal(size=(len(X), 3))
    x[0, 0], fetch = np.nan, mock.Mock(wraps=cupy_stand_in._fetch)
    monkeypatch.setattr(sys.modules["cupy"], "asnumpy", fetch)
    result = rx.compare(elsewhere(x), CLUSTER, nan_policy="omit", **options)
    fetched = [call.args[0] for call in fetch.call_args_list]
    assert 0 < max(array.size for array in fetched if array.dtype != bool) < len(X) // 2
    expected = rx.compare(x, CLUSTER, nan_policy="omit", **options)
    for found, wanted in (result, expected), (result.groups, expected.groups):
        assert_on_device(found, 1)
        assert_same(found, wanted)


@pytest.mark.parametrize("name", FAR_TAILS)
def test_far_pvalues_are_numpys(name):
    result, expected = FAR_TAILS[name](elsewhere), FAR_TAILS[name](np.asarray)
    np.testing.assert_allclose(host(result.pvalue), expected.pvalue, rtol=1e-6)


def test_batches_follow_the_free_memory_and_halve_when_it_runs_out(machine, block_sizes):
    run = partial(rx.bootstrap, elsewhere(X), CLUSTER, n_resamples=512, rng=0)
    expected = run()
    assert block_sizes == [512]

    block_sizes.clear()
    machine.free = 2**20
    assert_same(run(), expected)
    assert block_sizes == [128] * 4

    block_sizes.clear()
    machine.largest_allocation = 8 * len(X) * 40
    assert_same(run(), expected)
    assert block_sizes == [128, 64] + [32] * 16


@pytest.mark.parametrize("device", ["cuda:1", "gpu:1", "1", 1, Device(1)])
def test_device_moves_host_data_and_those_of_another_device(device):
    result = rx.rank_icc(X, StandInArray(CLUSTER, 0), backend="cupy", device=device)
    assert_on_device(result, 1)
    assert host(result.estimate) == pytest.approx(rx.rank_icc(X, CLUSTER).estimate)


def test_host_data_go_to_the_current_device():
    with Device(1):
        assert_on_device(rx.rank_icc(X, CLUSTER, backend="cupy"), 1)
    assert_on_device(rx.rank_icc(X, CLUSTER, backend="cupy", device="cuda"), 0)


@pytest.mark.parametrize("device", ["cuda:2", -1, "cpu"])
def test_an_unknown_device_lists_the_real_ones(device):
    with pytest.raises(ValueError, match=r"not available to CuPy.*'cuda:0', 'cuda:1'"):
        rx.rank_icc(X, CLUSTER, backend="cupy", device=device)


def test_arrays_on_two_devices_are_refused():
    with pytest.raises(ValueError, match=r"x is on cuda:1 and clusters\[0\] is on cuda:0"):
        rx.rank_icc(elsewhere(X), StandInArray(CLUSTER, 0))
