"""`bootstrap`."""

from typing import Any

from rankicc_xp._core.scoring import Ranks
from rankicc_xp._icc import bootstrap_result
from rankicc_xp._inference.resampling import resample
from rankicc_xp._inputs.arguments import Arguments, Computing, Resampling
from rankicc_xp._inputs.function import BOOTSTRAP_INTERVALS, Function
from rankicc_xp._inputs.options import read_interval
from rankicc_xp._inputs.request import read_request
from rankicc_xp._inputs.resampling import check_scheme
from rankicc_xp._results import BootstrapResult
from rankicc_xp._results.diagnostics import (
    warn_about_two_stages,
)
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._statistics.icc.two_stage import TwoStage


def bootstrap(
    x: Any,
    *clusters: Any,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    strata: Any = None,
    covariates: Any = None,
    n_resamples: int = 1999,
    ci: str | None = "percentile",
    confidence_level: float = 0.95,
    scheme: str = "cluster",
    rng: Any = None,
    multiplicities: Any = None,
    n_clusters: Any = None,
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
    rng : int, numpy.random.Generator, JAX key or torch.Generator, optional
        On one backend, a seed gives the same replicates whatever `batch`, `workers` and
        `executor` are.
    multiplicities : array_like, optional
        A ``(replicates, n)`` array of non-negative numbers to use in place of random draws, and
        of `n_resamples`. Its columns are the outermost clusters, in sorted order of label,
        after that of any `sampling_strata`.
    n_clusters : int or tuple of int, optional
        For labels that JAX traces: the number of outermost clusters, or any bound on it. A tuple
        bounds each grouping, outermost first, which saves work. More units are an error, or under
        a trace give NaN.
    batch : int, optional
        The most replicates to compute at once. By default it is chosen from the free memory.
    workers : int, optional
        Threads that share NumPy's work. One per core by default. With `executor`, the most tasks
        that it is given at a time.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Spreads blocks of replicates over its workers. Each puts the data on its own device, once.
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
    given = Arguments(
        x=x,
        clusters=clusters,
        data=data,
        weights=weights,
        frequency=frequency,
        sampling_weights=sampling_weights,
        sampling_strata=sampling_strata,
        strata=strata,
        covariates=covariates,
        nan_policy=nan_policy,
        axis=axis,
        tol=tol,
        max_iter=max_iter,
    )
    computing = Computing(
        backend=backend,
        device=device,
        workers=workers,
        executor=executor,
        batch=batch,
        progress=progress,
    )
    interval = read_interval(ci, confidence_level, BOOTSTRAP.ci)
    check_scheme(scheme, len(clusters), ci, multiplicities, sampling_strata)
    resampling = Resampling(n_resamples, rng, scheme, multiplicities, n_clusters)
    with read_request(given, computing, interval, resampling, function=BOOTSTRAP) as request:
        on, statistic = request.backend, ICC(Ranks(), request.weighting)
        if scheme == "cluster":
            return bootstrap_result(request, statistic, request.bootstrap(statistic))
        request = request.with_single_rows("scheme='two-stage'")
        statistic, sample = statistic._replace(tabulate=False), request.sample
        stages = TwoStage.of(on, request.seed, sample.nesting.units)
        warn_about_two_stages()
        job = sample, stages, request.n_resamples, interval, request.schedule
        return bootstrap_result(request, statistic, resample(on, statistic, *job))


BOOTSTRAP = Function.of(bootstrap, ci=BOOTSTRAP_INTERVALS, on_workers=True, in_parts=True)
