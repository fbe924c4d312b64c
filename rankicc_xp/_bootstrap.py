"""`bootstrap`."""

from contextlib import closing
from typing import Any

from rankicc_xp._inference.bootstrapping import run_bootstrap
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._results import BootstrapResult
from rankicc_xp._results.adjusted import model_fields
from rankicc_xp._results.building import build_result, fields_of, report
from rankicc_xp._results.diagnostics import (
    warn_about_replicates,
    warn_about_two_stages,
)


def bootstrap(
    x: Any,
    *clusters: Any,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    strata: Any = None,
    covariates: Any = None,
    n_resamples: int = 1999,
    ci: str | None = "percentile",
    confidence_level: float = 0.95,
    scheme: str = "cluster",
    rng: Any = None,
    multiplicities: Any = None,
    nan_policy: str = "raise",
    axis: int = 0,
    tol: float = 1e-5,
    max_iter: int = 100,
    batch: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    backend: str | None = None,
    device: Any = None,
) -> BootstrapResult:
    """Bootstrap the rank ICC by drawing outermost clusters with replacement.

    The data are sorted once. Each replicate then only counts how often each cluster was drawn,
    and fits any covariates again. Parameters that are not listed here are those of `rank_icc`.

    Parameters
    ----------
    n_resamples : int, default 1999
        The number of replicates.
    ci : {"percentile", "normal", "basic", "bca", None}, default "percentile"
        The confidence interval. ``"normal"`` is the estimate plus or minus a multiple of the
        replicates' standard deviation. ``"bca"`` takes its acceleration from the gradient.
    scheme : {"cluster", "two-stage"}, default "cluster"
        ``"two-stage"``, for one grouping, also redraws the observations of each drawn cluster.
        That biases the replicates upward, so it warns; it is here to reproduce published work.
    rng : int, numpy.random.Generator or JAX key, optional
        On one backend, a seed gives the same replicates whatever `batch`, `workers` and
        `executor` are.
    multiplicities : array_like, optional
        A ``(replicates, n)`` array of non-negative numbers to use in place of random draws, and
        of `n_resamples`. Its columns are the outermost clusters, in sorted order of label.
    batch : int, optional
        The most replicates to compute at once. By default it is chosen from the free memory.
    workers : int, optional
        Threads that share NumPy's work. One per core by default. With `executor`, the most tasks
        that it is given at a time.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Spreads blocks of NumPy replicates over its workers, each of which receives the data once.
    progress : bool, optional
        Whether to show a progress bar. By default a long run does, on a terminal or in a notebook.

    Returns
    -------
    BootstrapResult

    Raises
    ------
    MemoryError
        At once, if the replicates would not fit in memory. They are all that grows with
        `n_resamples`, except on JAX, which needs room for four copies of them.

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> result = rx.bootstrap("seizures", "patient", data=rx.datasets.epilepsy(), rng=1)
    >>> low, high = result.confidence_interval
    >>> print(f"{result.estimate:.2f} ({low:.1f} to {high:.1f})")
    0.66 (0.5 to 0.8)
    >>> result.bootstrap_distribution.shape
    (1999,)
    """
    with closing(read_request("bootstrap", Arguments(**locals()), on_workers=True)) as request:
        return _bootstrap(request, scheme, progress)


def _bootstrap(request: Request, scheme: str, progress: bool | None) -> BootstrapResult:
    on, _, sample, weighting, interval, schedule, draws, count, *_ = request
    (fit, replicates, n_unsettled), n_undefined = run_bootstrap(
        on, sample, weighting, draws, count, interval, schedule, progress
    )

    if scheme == "two-stage":
        warn_about_two_stages()
    about = report(request, "Rank ICC", fit, *interval)
    warn_about_replicates(on, fit, n_undefined, n_unsettled, count)
    fields = fields_of(fit) | {"bootstrap_distribution": replicates, "n_undefined": n_undefined}
    fields |= model_fields(request, fit)
    return build_result(on, BootstrapResult, about, request.label_counts, **fields)
