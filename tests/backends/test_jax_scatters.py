"""No float32 scatter-add crowds a slot: that rounds badly, and can stall a GPU."""

from functools import partial

import numpy as np
import pytest

import rankicc_xp as rx
from rankicc_xp._backends import Segments, backend_named

jax = pytest.importorskip("jax")
core = pytest.importorskip("jax.extend.core")
sums = pytest.importorskip("rankicc_xp._backends.jax.sums")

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


@pytest.fixture
def crowds(monkeypatch):
    """Make each float32 addition of the backend report its fullest slot as it runs."""
    found, add_rows = [], sums.add_rows

    def reporting(totals, ids, values):
        if totals.dtype != np.float32:
            return add_rows(totals, ids, values)
        jax.debug.callback(lambda ids: found.append(np.bincount(ids).max()), ids)
        with jax.named_scope("reported"):
            return add_rows(totals, ids, values)

    monkeypatch.setattr(sums, "add_rows", reporting)
    return found


def equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.tree.leaves(equation.params):
            if isinstance(inner := getattr(inner, "jaxpr", inner), core.Jaxpr):
                yield from equations(inner)


def long_additions(function, *arguments):
    """List the float32 scatter-adds: whether each reports, and its mean additions a slot."""
    found = []
    for equation in equations(jax.make_jaxpr(function)(*arguments).jaxpr):
        # Older JAX transposes a strided slice into a scatter with one addition a slot.
        if equation.primitive.name == "scatter-add" and not equation.params["unique_indices"]:
            slots, _, terms = (variable.aval for variable in equation.invars)
            if slots.dtype == np.float32 and max(terms.shape, default=1) > MOST:
                reports = "reported" in str(equation.source_info.name_stack)
                found.append((reports, terms.size / slots.size))
    return found


@pytest.mark.filterwarnings("ignore:The two-stage bootstrap")
@pytest.mark.usefixtures("crowds")
@pytest.mark.parametrize("name", CALLS)
def test_every_long_addition_is_a_segment_sum_into_many_slots(name):
    found = long_additions(CALLS[name], X)
    assert all(reports and load <= MOST for reports, load in found)


@pytest.mark.usefixtures("crowds")
def test_so_is_every_one_of_the_sweep(monkeypatch, caplog):
    monkeypatch.setattr("rankicc_xp._kernels.xla.SWEEP_FROM", 0)
    with caplog.at_level("DEBUG", "rankicc_xp"):
        found = long_additions(lambda x: bootstrap(x, OUTER, INNER, strata=STRATA), X)
    assert "xla sweep" in caplog.text
    assert all(reports and load <= MOST for reports, load in found)


def test_the_gradient_of_a_plain_gather_would_be_caught():
    found = long_additions(jax.grad(lambda table: table[OUTER].sum()), np.ones(3, np.float32))
    assert found == [(False, ROWS / 3)]


def test_long_segments_crowd_no_slot_even_among_many_empty_ones(crowds):
    ids = np.stack([OUTER, np.zeros_like(OUTER), np.arange(ROWS) // 7])
    add = jax.vmap(lambda ids: backend_named("jax").segment_sum(WEIGHTS, Segments(ids, ROWS)))
    totals = jax.jit(add)(ids)
    jax.effects_barrier()
    assert 0 < max(crowds) <= MOST
    np.testing.assert_allclose(totals, [np.bincount(i, WEIGHTS, ROWS) for i in ids], rtol=3e-7)
