"""No float32 scatter-add crowds a slot: that rounds badly, and can stall a GPU."""

from functools import partial

import numpy as np
import pytest

import rankicc_xp as rx

jax = pytest.importorskip("jax")
core = pytest.importorskip("jax.extend.core")
sums = pytest.importorskip("rankicc_xp._backends.jax.segment_sums")

pytestmark = pytest.mark.usefixtures("x32")

MOST = 256  # additions into one slot
ROWS = 4801  # No other test has this shape, so none shares these programs.
RNG = np.random.default_rng(0)
X = RNG.integers(2, size=ROWS).astype(np.float32)
OUTER, INNER, STRATA = np.arange(ROWS) % 3, np.arange(ROWS) % 2, np.arange(ROWS) % 5
WEIGHTS = RNG.uniform(1, 2, ROWS).astype(np.float32)

bootstrap = partial(rx.bootstrap, n_resamples=4, rng=0)
CALLS = {
    "standard error": lambda x: rx.rank_icc(x, OUTER, INNER, weights=WEIGHTS, strata=STRATA),
    "covariates": lambda x: rx.rank_icc(x, OUTER, covariates=WEIGHTS),
    "jackknife": lambda x: rx.fisher_icc(x, OUTER, ci="jackknife"),
    "bootstrap": lambda x: bootstrap(x, OUTER, weights="ess", ci="bca"),
    "two-stage": lambda x: bootstrap(x, OUTER, scheme="two-stage"),
}


def equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.tree.leaves(equation.params):
            if isinstance(inner := getattr(inner, "jaxpr", inner), core.Jaxpr):
                yield from equations(inner)


def long_additions(function, *arguments):
    """List the mean additions a slot of each float32 scatter-add outside the accurate sum."""
    found = []
    for equation in equations(jax.make_jaxpr(function)(*arguments).jaxpr):
        # Older JAX transposes a strided slice into a scatter with one addition a slot.
        if equation.primitive.name == "scatter-add" and not equation.params["unique_indices"]:
            slots, _, terms = (variable.aval for variable in equation.invars)
            if slots.dtype == np.float32 and max(terms.shape, default=1) > MOST:
                found.append(terms.size / slots.size)
    return found


@pytest.mark.filterwarnings("ignore:The two-stage bootstrap")
@pytest.mark.parametrize("name", CALLS)
def test_every_long_addition_is_the_accurate_sum(name):
    assert long_additions(CALLS[name], X) == []


def test_so_is_every_one_of_the_sweep(monkeypatch, caplog):
    monkeypatch.setattr("rankicc_xp._kernels.xla.SWEEP_FROM", 0)
    with caplog.at_level("DEBUG", "rankicc_xp"):
        assert long_additions(lambda x: bootstrap(x, OUTER, INNER, strata=STRATA), X) == []
    assert "xla sweep" in caplog.text


def test_the_gradient_of_a_plain_gather_would_be_caught():
    found = long_additions(jax.grad(lambda table: table[OUTER].sum()), np.ones(3, np.float32))
    assert found == [ROWS / 3]


@pytest.mark.parametrize(
    ("ids", "fullest"), [(OUTER, 0), (0 * OUTER, 0), (np.arange(ROWS) // 7, 7)]
)
def test_the_sum_in_32_bits_crowds_no_slot_even_among_many_empty_ones(ids, fullest, monkeypatch):
    crowds, running_sum = [0], sums.running_sum

    def reporting(values, ids, size):
        if values.dtype == np.float32:
            jax.debug.callback(lambda ids: crowds.append(np.bincount(ids).max()), ids)
        return running_sum(values, ids, size)

    monkeypatch.setattr(sums, "running_sum", reporting)
    totals = jax.jit(lambda *arrays: sums.sum_in_32_bits(*arrays, size=ROWS))(WEIGHTS, ids)
    jax.effects_barrier()
    assert max(crowds) == fullest
    np.testing.assert_allclose(totals, np.bincount(ids, WEIGHTS, ROWS), rtol=3e-7)


def test_only_platforms_that_have_float64_are_given_it():
    add = jax.jit(lambda values, ids: sums.segment_sum(values, ids, 3)).trace(WEIGHTS, OUTER)
    texts = {on: add.lower(lowering_platforms=(on,)).as_text() for on in ("cpu", "cuda", "tpu")}
    assert [on for on, text in texts.items() if "f64" in text] == ["cpu", "cuda"]
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("axes", [(0, None), (None, 0), (1, 1)])
def test_the_accurate_sum_can_be_mapped_over_either_argument(axes):
    values, ids = RNG.random((2, 2, ROWS), np.float32), np.stack([OUTER, INNER])
    given = [
        a[0] if at is None else np.moveaxis(a, 0, at)
        for a, at in zip((values, ids), axes, strict=True)
    ]
    totals = jax.vmap(lambda *arrays: sums.segment_sum(*arrays, 3), axes)(*given)
    last_values, last_ids = (
        a[0 if at is None else 1] for a, at in zip((values, ids), axes, strict=True)
    )
    expected = [np.bincount(last_ids, row, 3) for row in last_values]
    np.testing.assert_allclose(totals[1], expected, rtol=1e-7)
