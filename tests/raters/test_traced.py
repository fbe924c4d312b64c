"""`agreement` under JAX's transformations, against the same call on NumPy."""

import pickle
import warnings

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from tests.raters.test_agreement import numbers, table
from tests.raters.test_designs import READINGS

jax = pytest.importorskip("jax")


def on_numpy(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=rx.RankICCWarning):
        return rx.agreement(*arguments, **options)


def test_an_exported_table_with_gaps_gives_the_result_and_its_notes():
    cells = table(30, 5, grades=5, missing=0.2) + np.array([0, 0, 3, 0, np.nan])
    cells[:, 1], cells[0, 1:], cells[1] = 2, np.nan, np.nan
    expected = on_numpy(cells, random_raters=True)
    program = jax.jit(lambda x: rx.agreement(x, random_raters=True))
    result = pytest.importorskip("jax.export").export(program)(cells).call(cells)
    assert_allclose(numbers(result), numbers(expected), atol=1e-4)
    assert (result._title(), result._notes()) == (expected._title(), expected._notes())
    assert "the same rating: '1'" in repr(result)
    assert result.alpha.ci_method == expected.alpha.ci_method
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    with pytest.raises(TypeError, match="raters needs the ratings"):
        result.raters  # noqa: B018


def test_vmap_maps_over_long_data_and_a_fault_is_nan():
    labels = {name: READINGS[name].to_numpy() for name in ("subject", "rater", "occasion")}
    labels["cluster"] = jax.numpy.asarray(READINGS["site"].to_numpy())
    x = READINGS.select("x", "y").to_numpy().astype(float)
    x[::7, 1] = np.nan
    mapped = np.vstack([x.T, np.where(labels["subject"] == 0, x[:, 0], np.nan)])
    result = jax.jit(jax.vmap(lambda x: rx.agreement(x, **labels, ci=None)))(mapped)
    expected = on_numpy(x, **labels, ci=None, backend="numpy").to_frame()
    frame, columns = result.to_frame(), ["outcome", "estimate", "n_ratings", "exact_agreement"]
    found, wanted = (one.select(columns).cast(pl.Float64) for one in (frame, expected))
    assert_allclose(found.filter(pl.col("outcome") < 2), wanted, atol=1e-5)
    assert frame.filter(outcome="2")["estimate"].is_nan().all()
    assert "of each outcome" in repr(result)


def test_the_gradient_in_a_table_of_counts_is_the_rank_iccs_in_its_frequencies():
    counts = np.random.default_rng(0).multinomial(4, [0.5, 0.3, 0.2], 12) + 1.0
    subject, grade = np.indices(counts.shape).reshape(2, -1)

    def absolute(counts):
        return rx.agreement(counts, counts=True, ci=None).absolute.estimate

    def icc(counts):
        return rx.rank_icc(grade, subject, frequency=counts.ravel(), ci=None).estimate

    found, expected = (jax.jit(jax.grad(function))(counts) for function in (absolute, icc))
    assert np.abs(expected).max() > 1e-3
    assert_allclose(found, expected, atol=1e-6)


def test_traced_labels_are_refused_by_name():
    with pytest.raises(TypeError, match="subject is traced"):
        jax.jit(lambda subject: rx.agreement(np.arange(6), subject))(np.arange(6) // 2)


def test_ranks_are_flat_in_the_ratings():
    gradient = jax.grad(lambda x: rx.agreement(x, np.arange(12) // 2, ci=None).alpha.estimate)
    assert not gradient(np.arange(12.0)).any()
