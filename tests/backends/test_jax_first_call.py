"""What spares an eager call its compilation: size classes, tiers, and the host's kernels."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from tests.backends.results import assert_same
from tests.samples import allow_warnings, ragged

jax = pytest.importorskip("jax")
compiling = pytest.importorskip("rankicc_xp._backends.jax.compiling")

pytestmark = [pytest.mark.usefixtures("x32"), allow_warnings]


def data_of(rows):
    rng = np.random.default_rng(rows)
    cluster = rng.integers(rows // 4, size=rows)
    return rng.normal(size=rows) + np.sin(cluster), cluster


@pytest.mark.parametrize("options", [{}, {"ci": "auto"}])
def test_data_of_one_size_class_share_their_programs(options, compilations):
    rx.rank_icc(*jax.device_put(data_of(300)), **options)
    compilations.clear()
    for rows in (257, 399, 512):
        data = data_of(rows)
        result = rx.rank_icc(*jax.device_put(data), **options)
        assert_same(result, rx.rank_icc(*data, **options), 1e-5)
    assert compilations == []


def test_a_bootstrap_of_other_data_compiles_only_its_draws(compilations):
    rx.bootstrap(*data_of(300), rng=0, n_resamples=20, backend="jax")
    compilations.clear()
    rx.bootstrap(*data_of(333), rng=0, n_resamples=20, backend="jax")
    assert len(compilations) == 1


@pytest.mark.parametrize("where", ["host", "device"])
def test_padding_leaves_no_trace_in_a_result(where, request):
    if where == "device":
        request.getfixturevalue("on_device_alone")
    x, labels = ragged(groupings=2, fewest=2)
    rng = np.random.default_rng(0)
    x[3] = np.nan
    options = {"frequency": rng.integers(3, size=len(x)), "nan_policy": "omit"}
    options |= {"covariates": rng.normal(size=len(x)), "ci": None}
    result, expected = (rx.rank_icc(x, *labels, backend=on, **options) for on in ("jax", "numpy"))
    assert_same(result, expected, 1e-5)
    assert_allclose(result.residuals, expected.residuals, atol=1e-5)


@pytest.mark.usefixtures("sweep_always")
def test_the_cpu_sweep_takes_an_eager_bootstrap_with_jaxs_draws(caplog):
    (x, cluster), key = data_of(5000), jax.random.key(4)
    call = partial(rx.bootstrap, n_resamples=300, rng=key)
    with caplog.at_level("DEBUG", "rankicc_xp"):
        result = call(x, cluster, batch=48, workers=2)
    assert "cpu sweep" in caplog.text
    assert result.bootstrap_distribution.dtype == np.float32
    assert_same(result, jax.jit(lambda x: call(x, cluster))(x.astype(np.float32)), 1e-6)


def test_a_step_is_optimised_for_much_work_or_after_many_calls():
    assert compiling.repays_optimising(object(), compiling.OPTIMISE_FROM)
    step, work = object(), compiling.OPTIMISE_FROM // 2
    calls = compiling.OPTIMISE_AFTER // work
    found = [compiling.repays_optimising(step, work) for _ in range(calls + 1)]
    assert found == [False] * (calls - 1) + [True] * 2


def test_an_option_that_xla_lacks_is_left_out(monkeypatch):
    known = {"xla_backend_optimization_level": 0}
    monkeypatch.setattr(compiling, "_UNOPTIMISED", known | {"xla_no_such_option": 1})
    assert compiling._known_options.__wrapped__() == known


@pytest.mark.parametrize("length", [2, 37, 64])
def test_the_looped_recurrence_has_the_value_and_gradient_of_the_plain_one(length):
    from rankicc_xp._backends.jax.recurrence import linear_recurrence

    def plain(gaps, terms):
        step = lambda y, row: (jax.numpy.exp(-row[0]) * y + row[1],) * 2  # noqa: E731
        return jax.lax.scan(step, 0.0, (gaps, terms))[1]

    gaps, terms, direction = np.random.default_rng(0).random((3, length), np.float32)

    def both(solve):
        value, pullback = jax.vjp(solve, gaps / 4, terms)
        return value, *pullback(direction)

    found, expected = jax.jit(lambda: (both(linear_recurrence), both(plain)))()
    assert_allclose(found, expected, rtol=1e-5)
