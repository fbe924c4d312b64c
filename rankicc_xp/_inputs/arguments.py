"""Every argument of a public function that reads data, as the caller gave it."""

from typing import Any, NamedTuple


class Arguments(NamedTuple):
    """A function passes those that it has, with ``Arguments(**locals())``."""

    x: Any
    clusters: tuple[Any, ...]
    data: Any = None
    weights: Any = "obs"
    frequency: Any = None
    nan_policy: Any = "raise"
    strata: Any = None
    covariates: Any = None
    sampling_weights: Any = None
    smoothing: Any = None
    by: Any = None
    axis: Any = 0
    ci: Any = None
    confidence_level: Any = 0.95
    tol: Any = 1e-5
    max_iter: Any = 100
    n_resamples: Any = None
    scheme: Any = "cluster"
    alternative: Any = "greater"
    rng: Any = None
    multiplicities: Any = None
    batch: Any = None
    workers: Any = None
    executor: Any = None
    progress: Any = None
    backend: Any = None
    device: Any = None
