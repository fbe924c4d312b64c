"""The jackknife by sparse matrix products gives the core's replicates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankicc_xp._backends import HOST
from rankicc_xp._core.draws import Deleted, Resampled
from rankicc_xp._core.model import build_model, estimate_levels
from rankicc_xp._execution.schedule import Schedule
from rankicc_xp._inference.replicates import replicate
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.request import read_request
from rankicc_xp._kernels import choose_sweep
from rankicc_xp._kernels.matrices import MatrixSweep

RNG = np.random.default_rng(0)
N, GROUPS = 900, 200
UNIT = RNG.integers(400, size=N)  # Some units have a single row.
X = RNG.normal(size=400)[UNIT] + RNG.normal(size=N)
OUTCOMES = {
    "distinct": X,
    "tied": X.round(1),
    "gaps": np.where(RNG.random(N) < 0.2, np.nan, X.round(1)),
}
OPTIONS = {
    "plain": {},
    "frequency": {"frequency": RNG.integers(4, size=N) ** 5},
    "strata": {"strata": RNG.integers(3, size=N)},
    "strata that a deletion empties": {"strata": np.minimum(UNIT, 50)},
    "tiny strata": {"strata": RNG.integers(N // 2, size=N), "frequency": RNG.integers(3, size=N)},
}


def model_of(x, clusters=(UNIT,), function="rank_icc", **options):
    request = read_request(function, Arguments(x, clusters, nan_policy="omit", **options))
    model = build_model(HOST, request.sample, request.weighting, tabulate=False)
    return model, Deleted(np.arange(model.n_outermost)[None] % GROUPS)


def both_ways(model, draws):
    assert isinstance(choose_sweep(HOST, model, draws, GROUPS), MatrixSweep)
    expected, _ = estimate_levels(HOST, model, draws.block(HOST, 0, GROUPS))
    return replicate(HOST, model, draws, GROUPS, 1, Schedule())[0], expected


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("options", OPTIONS)
def test_the_replicates_are_the_cores(outcome, options):
    assert_allclose(*both_ways(*model_of(OUTCOMES[outcome], **OPTIONS[options])), atol=1e-13)


@pytest.mark.parametrize("options", ["plain", "strata"])
def test_a_deletion_that_leaves_one_value_is_undefined(options):
    rare = np.argmax(np.bincount(UNIT)) == UNIT
    actual, expected = both_ways(*model_of(rare, **OPTIONS[options]))
    assert np.isnan(actual).sum() == 1
    assert_allclose(actual, expected, atol=1e-13)


@pytest.mark.parametrize(
    "job",
    [
        {"weights": "clusters"},
        {"weights": "ess"},
        {"weights": RNG.random(N)},
        {"covariates": RNG.random(N)},
        {"function": "fisher_icc"},
        {"clusters": (UNIT % 7, UNIT)},
        {"x": np.column_stack([X, X])},
    ],
    ids=lambda job: next(iter(job)),
)
def test_other_jobs_are_declined(job):
    assert choose_sweep(HOST, *model_of(**{"x": X} | job), GROUPS) is None


def test_the_bootstrap_is_declined():
    model, _ = model_of(X)
    assert choose_sweep(HOST, model, Resampled(1, model.n_outermost), GROUPS) is None
