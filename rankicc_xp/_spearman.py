"""`spearman`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.codes import dense_codes
from rankicc_xp._core.sample import Sample, outcome_block
from rankicc_xp._execution.progress import progress_bar
from rankicc_xp._execution.schedule import Schedule
from rankicc_xp._inference.bootstrap import with_bootstrap_interval
from rankicc_xp._inference.parts import InParts
from rankicc_xp._inference.randomisation import randomisation_test
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.method import BOOTSTRAP, PERMUTATION, Default
from rankicc_xp._inputs.randomisation import plan_arrangements
from rankicc_xp._inputs.request import Request
from rankicc_xp._inputs.spearman import read_spearman
from rankicc_xp._inputs.two_variables import of_two_variables, read_hypothesis
from rankicc_xp._results.spearman import SpearmanResult
from rankicc_xp._results.spearman.building import Permuted, build_spearman
from rankicc_xp._statistics.spearman import Spearman, fit_spearman
from rankicc_xp._statistics.spearman.permutation import as_products


def spearman(
    x: Any,
    y: Any,
    cluster: Any = None,
    *,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    strata: Any = None,
    covariates: Any = None,
    ci: str | None = Default("jackknife"),
    method: Any = None,
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    null_value: float = 0.0,
    correction: str | None = None,
    nan_policy: str = "raise",
    axis: int = 0,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    backend: str | None = None,
    device: Any = None,
) -> SpearmanResult:
    """Estimate the rank correlation of two clustered variables: total, between and within clusters.

    The total is Spearman's correlation of all the rows, with an interval that allows for the
    clusters. The other two part it as the rank ICC parts one variable's ranks, and leave out
    clusters of one. Parameters that are not listed here are those of `rank_icc`.

    Parameters
    ----------
    x, y : array_like, str or list of str
        The two variables. If either holds several outcomes, they pair up by broadcasting: each of
        `x` with a single `y`, or each with its counterpart. Two ``DataArray`` objects pair by their
        dimensions' names and coordinates. If one is a single variable, the other may be a sparse
        matrix or a Dask array. A row needs both values.
    cluster : array_like, str or list of str
        One grouping. Several columns name a cluster together.
    weights : {"obs", "clusters"} or array_like, default "obs"
    strata, covariates : array_like, str or list of str, optional
        Adjust both variables, as for a trend that they share. Give one or the other.
    ci : {"jackknife", "wald", None}, default "jackknife"
        Whether the standard errors come from deleting clusters or from the gradient. The second
        is faster, and needs more clusters.
    method : scipy.stats.BootstrapMethod or scipy.stats.PermutationMethod, optional
        The first gives all three intervals and standard errors, but no p-value. The second gives
        the p-value of ``within``, by permuting `y` inside each cluster and stratum.
    alternative : {"two-sided", "greater", "less"}
        A one-sided test comes with a one-sided interval.
    null_value : float, default 0
        The correlation that is tested.
    correction : {"fdr", "fwer"}, optional
        Adjust each correlation's p-values for the number of outcomes, by the method of Benjamini
        and Hochberg or of Holm.

    Returns
    -------
    SpearmanResult
        Where either variable's rank ICC cannot be told from 0, the interval of ``between`` is -1
        to 1, and a `RankICCWarning` says so.

    See Also
    --------
    plot.spearman

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> x, y = list(range(12)), [3, 2, 1, 9, 8, 7, 6, 5, 4, 12, 11, 10]
    >>> result = rx.spearman(x, y, list("aaabbbcccddd"), ci=None)
    >>> print(f"{result.total.estimate:.1f}, {result.within.estimate:.1f}")
    0.7, -1.0
    """
    given = Arguments(
        x=x,
        clusters=(cluster,),
        data=data,
        weights=weights,
        frequency=frequency,
        sampling_weights=sampling_weights,
        sampling_strata=sampling_strata,
        strata=strata,
        covariates=covariates,
        nan_policy=nan_policy,
        axis=axis,
        y=y,
    )
    computing = Computing(backend, device, workers, executor, progress=progress)
    request, pairing = read_spearman(SPEARMAN, given, computing, ci, confidence_level, method)
    hypothesis = read_hypothesis(request, alternative, null_value, correction, Spearman.bounds)
    on, sample = request.backend, request.sample
    statistic = Spearman(request.weighting, hypothesis.null_value)
    interval = hypothesis.two_sided(request.interval)
    default = interval._replace(kind="jackknife") if request.bootstraps else interval
    fit = fit_spearman(on, statistic, sample, default, request.schedule._replace(progress=False))
    bootstrapped = permuted = None
    if request.bootstraps:
        drawn = request.bootstrap(statistic)
        bootstrapped = on.run(with_bootstrap_interval, drawn, interval, statistic.bounds)
    elif request.permutes:
        permuted = _permute(request, statistic, alternative, keep=correction is None)
    return build_spearman(request, pairing, fit, hypothesis, correction, bootstrapped, permuted)


SPEARMAN = of_two_variables(
    spearman, methods=(BOOTSTRAP, PERMUTATION), in_parts=True, models_strata=False
)


def _permute(request: Request, statistic: Spearman, alternative: str, *, keep: bool) -> Permuted:
    """Test each outcome's `within`. They share the seed, so each equals its own call."""
    backend, sample, schedule = request.backend, request.sample, request.schedule
    in_parts = isinstance(sample.outcomes, InParts)
    on_host = replace(request, backend=HOST, seed=backend.host_seed(request.seed))
    of_part = partial(_permute_each, on_host, statistic, alternative, keep and not in_parts)
    if in_parts:
        parts = sample.outcomes.map_parts(backend, of_part, sample, schedule)
    else:
        parts = [of_part(backend, sample, schedule)]
    return Permuted.of([one for part in parts for one in part])


def _permute_each(
    request: Request,
    statistic: Spearman,
    alternative: str,
    keep: bool,
    backend: Backend,
    sample: Sample,
    schedule: Schedule,
) -> list[Permuted]:
    sample, found = backend.all_to_host(sample), []
    count = len(sample.valid)
    own = schedule._replace(progress=False) if count > 1 else schedule
    with progress_bar(count > 1 and schedule.progress, "Outcomes", count) as advance:
        for at in range(count):
            products, items = as_products(statistic, outcome_block(HOST, sample, at, 1))
            kinds = dense_codes(HOST, items.outcomes[0]).ids
            plan = plan_arrangements(request, items.nesting.units.ids, kinds)
            pvalue, null = randomisation_test(HOST, products, items, plan, alternative, own)
            kept = null[0] if keep else None
            found.append(Permuted(pvalue[0], np.array([plan.size]), np.array([plan.exact]), kept))
            advance(1)
    return found
