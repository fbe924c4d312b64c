"""What each small shortcut gains on a job that takes it. One that gains little should go."""

import math
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.data import clustered, many_outcomes
from benchmarks.speed.measuring import Figure, median_seconds


def figures() -> Iterator[Figure]:
    x, (subject,) = clustered(1500, size=3)
    yield gain(
        "sparse products: `agreement`, 500 subjects x 3 raters",
        lambda: rx.agreement(x[np.argsort(subject)].reshape(500, 3)),
        without=("matrices.PRODUCTS_FROM", math.inf),
        at_least=2,
    )
    y, (pair,) = clustered(10**5, size=2)
    yield gain(
        "compiled draws: `bootstrap`, N = 1e5 in pairs",
        lambda: rx.bootstrap(y, pair, rng=1),
        without=("cpu._drawn", _decline),
        at_least=1.3,
    )
    features, site = many_outcomes(1000, 100).x, np.minimum(np.arange(100) // 2, 45)
    options = {"weights": "clusters", "correction": "fwer", "n_resamples": 999, "rng": 1}
    yield gain(
        'shared permutations, scored again: 1,000 outcomes x 100 rows, `weights="clusters"`',
        lambda: rx.permutation_test(features, site, **options),
        without=("cpu.shared_permutation.plan", _decline),
        at_least=2,
    )
    z, (twins,) = clustered(10**6, size=2)
    yield gain(
        "merged patterns: `bootstrap` on JAX, N = 1e6 binary, in pairs",
        lambda: repr(rx.bootstrap(z > 0, twins, rng=1, backend="jax", device="cpu")),
        without=("patterns._FEWEST_CLUSTERS", math.inf),
        at_least=2,
    )


def gain(work: str, job: Callable[[], Any], without: tuple[str, Any], at_least: float) -> Figure:
    """Time `job` as it is, and `without` its shortcut: a name in `_kernels`, and its stand-in."""
    name, off = without
    plain = mock.patch(f"rankicc_xp._kernels.{name}", off)(job)
    job()  # Both compile.
    plain()
    fast, slow = median_seconds(job, plain)
    detail = f"{fast:.2g} s against {slow:.2g} s"
    return Figure(work, slow / fast, "times as fast as without", detail, at_least=at_least)


def _decline(*arguments: Any) -> None:
    return None
