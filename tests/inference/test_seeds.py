"""A seed gives the NumPy replicates that it gave in version 0.1, on every way of drawing them."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from tests.samples import allow_warnings

pytestmark = allow_warnings


def data(rows, clusters, categories=None):
    rng = np.random.RandomState(0)  # Unlike `default_rng`, it is frozen.
    cluster = rng.randint(clusters, size=rows)
    x = rng.normal(size=clusters)[cluster] + rng.normal(size=rows)
    if categories:
        x = np.searchsorted(np.quantile(x, np.arange(1, categories) / categories), x)
    return x, cluster * 7919 % 1_000_003


def nested(rows, clusters):
    x, cluster = data(rows, clusters)
    return x.round(2), cluster, np.arange(rows) % 3


def replicates(*arrays, n_resamples=130, **options):
    result = rx.bootstrap(*arrays, n_resamples=n_resamples, rng=2023, **options)
    return result.bootstrap_distribution


CALLS = {
    "small": lambda: replicates(*data(200, 30)),
    "nested": lambda: replicates(*nested(900, 40), weights="level2"),
    "ess": lambda: replicates(*data(200, 30), weights="ess"),
    "combination": lambda: replicates(*data(200, 30), weights="combination"),
    "several replicates a stream": lambda: replicates(*data(9000, 3000)),
    "many clusters": lambda: replicates(*data(70_000, 45_000)),
    "table": lambda: replicates(*data(3000, 300, 4)),
    "many patterns": lambda: replicates(*data(20_000, 4000, 3)),
    "few patterns": lambda: replicates(data(40_000, 10, 2)[0], np.arange(40_000) // 2),
    "two-stage": lambda: replicates(*data(200, 30), scheme="two-stage"),
    "swept": lambda: replicates(*data(100_000, 10_000), n_resamples=520),
    "swept, many clusters": lambda: replicates(*data(100_000, 40_000), n_resamples=520),
    "permutations": lambda: (
        rx.permutation_test(*nested(900, 40), n_resamples=130, rng=2023).null_distribution
    ),
}


def digest(values):
    """Keep the first few, and a mean that any other replicate or order would change."""
    values = values.ravel()
    return [*values[:3], np.average(values, weights=np.arange(1, len(values) + 1))]


@pytest.mark.parametrize("name", CALLS)
def test_the_replicates_are_the_released_ones(name):
    released = json.loads((Path(__file__).parents[1] / "data/seeded.json").read_text())
    found = digest(CALLS[name]())
    assert_allclose(found, released[name], rtol=0, atol=1e-12)
    if name.startswith("swept"):  # Its roundings depend on no library and no processor.
        assert found[:3] == released[name][:3]
