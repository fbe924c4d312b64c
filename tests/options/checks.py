"""What it means for each option to work. Every check takes a `Call`."""

import io
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr
from functools import cache
from inspect import signature
from unittest import mock

import numpy as np
import polars as pl
import pytest
from scipy import sparse, stats

import rankicc_xp as rx
from rankicc_xp._backends import backend_named
from tests.backends import cupy_stand_in
from tests.libraries import Library, enable_x64
from tests.options.calls import (
    CLUSTER,
    NOISE,
    PLACE,
    SEVERAL,
    SIZES,
    Call,
    X,
    assert_close,
    assert_differ,
    assert_same,
    assert_same_numbers,
    estimate,
    numbers,
)

BOOTSTRAP = {"n_resamples": 39, "method": "percentile", "random_state": 0}


def nested_groupings(call):
    """The inner level is that of its units alone."""
    inner = PLACE // 2
    if "clusters" not in signature(getattr(rx, call.name)).parameters:
        together = call(cluster=[CLUSTER // 2, CLUSTER % 2])
        return assert_same(together, call())
    both, alone = estimate(call(inner=inner)), estimate(call(cluster=4 * CLUSTER + inner))
    return assert_close(both[1], alone)


def named_weights(call):
    """Clusters count alike if each row has a share of its own."""
    found = estimate(call(weights="clusters"))
    assert_close(found, estimate(call(weights=1 / SIZES[CLUSTER])))
    assert_differ(found, estimate(call()))


def iterative_weights(call):
    """The ICC is the fixed point of the weights."""
    found = estimate(call(weights="ess", **{"tol": 1e-12} if takes(call, "tol") else {}))
    icc = found[call["by"]] if "by" in call.arguments else found
    assert_close(found, estimate(call(weights=1 / (1 + (SIZES[CLUSTER] - 1) * icc))))


def as_repeated_clusters(argument, call):
    """A cluster of weight 2 counts as two, in the estimate."""
    twice = CLUSTER < 5
    repeated = call.on_rows(np.r_[:72, np.flatnonzero(twice)])
    expected = repeated(cluster=np.r_[CLUSTER, CLUSTER[twice] + 12])
    assert_close(estimate(call(**{argument: 1.0 + twice})), estimate(expected))


def frequency(call):
    counts = 1 + np.arange(72) % 3
    assert_same(call(frequency=counts), call.on_rows(np.repeat(np.arange(72), counts))())


def sampling_strata(call):
    """Labels are read within them, and they change the standard error alone."""
    found, plain = numbers(call(cluster=CLUSTER % 4, sampling_strata=CLUSTER // 4)), numbers(call())
    assert_close(found["estimate"], plain["estimate"])
    if "standard_error" in plain:
        assert_differ(found["standard_error"], plain["standard_error"])


def strata(call):
    """A shift of one stratum changes nothing, but for the odds ratio, which models it."""
    half = PLACE % 2
    call = call.given(odds_ratio=False) if takes(call, "odds_ratio") else call
    assert_same(call(x=(call["x"].T + 9 * half).T, strata=half), call(strata=half))


def covariates(call):
    """They undo most of what a trend does to the estimate."""

    def effect(**arguments):
        result = call(**arguments)
        return np.log(result.odds_ratio) if call.name == "rank_sum_test" else estimate(result)

    trend = NOISE + 2 * (CLUSTER % 2) * (call.name == "rank_sum_test")
    x, clean = (call["x"].T + 3 * trend).T, effect()
    adjusted, unadjusted = effect(x=x, covariates=trend), effect(x=x)
    assert np.abs(adjusted - clean).sum() < 0.5 * np.abs(unadjusted - clean).sum()


def nan_policy(call):
    x, kept = call["x"].copy(), np.arange(72) != 30
    x[~kept] = np.nan
    assert_close(estimate(call(x=x, nan_policy="omit")), estimate(call.on_rows(kept)()))
    assert np.isnan(estimate(call(x=x, nan_policy="propagate"))).any()
    with pytest.raises(ValueError, match="nan_policy"):
        call(x=x)


def many_outcomes(call):
    call = call.given(correction=None) if takes(call, "correction") else call
    together, each = call(x=SEVERAL), [call(x=column) for column in SEVERAL.T]
    if call.name == "overall_icc":
        return assert_close(together.estimate, np.mean([one.estimate for one in each], axis=0))
    if call.name in (
        "permutation_test",
        "soft_rank_icc",
    ):  # Outcomes have permutations of their own.
        return assert_close(estimate(together), np.stack([estimate(one) for one in each], axis=-1))
    return assert_same(together[2], each[2])


def stored_as(convert, call):
    x = np.maximum(SEVERAL, 0)
    found, expected = call(x=convert(x)), call(x=x)
    assert_same(found, expected)


def sparse_matrix(call):
    stored_as(sparse.csr_array, call)


def dask_array(call):
    array = pytest.importorskip("dask.array")
    stored_as(lambda x: array.from_array(x, chunks=(40, 2)), call)


def lazy_frame(call):
    columns = {name: array for name, array in call.arrays().items() if array.ndim == 1}
    assert_same(call(data=pl.LazyFrame(columns), **{name: name for name in columns}), call())


def bootstrap_method(call):
    """The limits are the replicates' percentiles, and their spread is the standard error's."""
    found, plain = numbers(call(method=stats.BootstrapMethod(**BOOTSTRAP))), numbers(call())
    replicates = found["bootstrap_distribution"]
    assert replicates.shape[-1] == BOOTSTRAP["n_resamples"]
    assert_close(found["estimate"], plain["estimate"])
    limits = np.nanquantile(replicates, [0.025, 0.975], axis=-1).clip(-1, 1)
    assert_close(np.stack([found["low"], found["high"]]), limits)
    assert_close(np.log(found["standard_error"]), np.log(plain["standard_error"]), tolerance=0.8)


def permutation_method(call):
    """The p-value is the share of arrangements that are as extreme."""
    method = stats.PermutationMethod(n_resamples=39, random_state=0)
    found = call(method=method, **{"alternative": "greater"} if takes(call, "null_value") else {})
    tested = getattr(found, "within", found)
    extreme = tested.null_distribution >= estimate(tested) - 1e-12
    assert_close(tested.pvalue, (1 + extreme.sum(axis=-1)) / 40)


def correction(call):
    found = call(x=np.column_stack([SEVERAL[:, :2], NOISE]), correction="fdr")
    found = getattr(found, "total", found)
    expected = stats.false_discovery_control(found.pvalue)
    # `compare` adjusts a test that is more cautious in the tail.
    assert_close(
        found.adjusted_pvalue, expected, tolerance=0.05 if call.name == "compare" else 1e-12
    )
    assert_differ(found.adjusted_pvalue, found.pvalue)


def alternative(call):
    greater, less, both = (call(alternative=one).pvalue for one in ("greater", "less", "two-sided"))
    assert_close(both, np.minimum(2 * np.minimum(greater, less), 1))
    assert_differ(greater, less)


def null_value(call):
    """At a limit of the 95% interval, p is 0.05."""
    low = np.ravel(numbers(call()).get("low", 0.1))[0]
    assert_close(np.ravel(call(null_value=low).pvalue)[0], np.float64(0.05))


def takes(call, argument):
    return argument in signature(getattr(rx, call.name)).parameters


def resampling(call):
    """Give the call enough to do that it can be shared out, and shown."""
    method = stats.BootstrapMethod(**BOOTSTRAP, batch=8)
    return call.given(x=SEVERAL, **{"method": method} if takes(call, "method") else {})


def workers(call):
    call = resampling(call)
    assert_same(call(workers=3), call(workers=1))
    with pytest.raises(ValueError, match="workers must"):
        call(workers=0)


def executor(call):
    call = resampling(call)
    with ThreadPoolExecutor(2) as pool, mock.patch.object(pool, "submit", wraps=pool.submit) as spy:
        assert_same(call(executor=pool), call())
    assert spy.called


def progress(call):
    call = resampling(call)
    with redirect_stderr(io.StringIO()) as shown:
        found = call(progress=True)
    assert "100%" in shown.getvalue()
    assert_same(found, call(progress=False))


def comparable(call, result):
    """Each library draws its own resamples."""
    return {"estimate": estimate(result)} if "rng" in call.arguments else numbers(result)


def placed_by(place, call):
    found = comparable(call, call.mapped(place)())
    assert type(found["estimate"]) is type(place(X))
    assert_same_numbers(found, comparable(call, call()))


def on_numpy(call):
    """The order of the rows, and that of the labels, count for nothing."""
    shuffled = call.on_rows(np.argsort(NOISE))
    found = comparable(call, shuffled(cluster=-shuffled["cluster"], backend="numpy"))
    assert_same_numbers(found, comparable(call, call()))


def on_torch(call):
    placed_by(Library("torch"), call)


def on_strict(call):
    placed_by(Library("strict"), call)


def on_cupy(call):
    with cupy_stand_in.installed():
        type(backend_named("cupy")).accelerator = None
        placed_by(cupy_stand_in.StandInArray, call)


def quick(call, ci="wald"):
    """Leave out the jackknife and the odds ratio, which take most of a compilation."""
    options = {"ci": ci, "odds_ratio": False}
    if ci and call.name in ("bootstrap", "overall_icc"):  # They have no Wald interval.
        del options["ci"]
    return call.given(**{name: value for name, value in options.items() if takes(call, name)})


def smooth(call, step):
    """An estimate, after a step in an argument in which it is differentiable."""
    if call.name == "agreement":
        counts = 1 + np.arange(36).reshape(12, 3) ** 2 % 5 + step * (np.arange(3) == 0)
        return rx.agreement(counts, counts=True, ci=None).absolute.estimate
    if call.name == "soft_rank_icc":
        return call(x=X + step * NOISE)
    result = quick(call, ci=None)(weights=1 + step * (CLUSTER < 5))
    return getattr(result, "difference", estimate(result)).sum()


@cache
def transformed(name):
    """Compile one program for all the transformations, since each compilation takes seconds."""
    jax, call = pytest.importorskip("jax"), quick(Call.of(name))

    def program(outcomes, step):
        mapped = jax.vmap(lambda x: comparable(call, call(x=x)), in_axes=1)(outcomes)
        return mapped, jax.grad(lambda step: smooth(call, step))(step)

    with enable_x64(True):
        arguments = SEVERAL[:, :2], np.float64(0)
        exported = pytest.importorskip("jax.export").export(jax.jit(program))(*arguments)
        return exported, *jax.device_get(exported.call(*arguments))


def mapped_outcome(at, call):
    _, mapped, _ = transformed(call.name)
    found = {name: array[at] for name, array in mapped.items()}
    assert_same_numbers(found, comparable(call, quick(call)(x=SEVERAL[:, at])))


def under_grad(call):
    *_, gradient = transformed(call.name)
    if call.name == "agreement":  # NumPy takes whole counts only.
        expected = np.polyfit(range(5), [smooth(call, step) for step in range(5)], 4)[-2]
    else:
        expected = (smooth(call, 1e-6) - smooth(call, -1e-6)) / 2e-6
    assert abs(expected) > 1e-3
    assert gradient == pytest.approx(expected, rel=0.05 if call.name == "agreement" else 1e-5)


def under_export(call):
    exported, *_ = transformed(call.name)
    assert "callback" not in exported.mlir_module()
    mapped_outcome(0, call)
