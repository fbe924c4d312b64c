"""`permutation_test`."""

from typing import Any

from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.corrections import CORRECTIONS, adjusted_pvalues
from rankicc_xp._inference.permutation import permutation_pvalues
from rankicc_xp._inference.resampling import resample
from rankicc_xp._inference.shared_permutation import max_t_pvalues, shared_test
from rankicc_xp._inference.statistic import Interval
from rankicc_xp._inputs.arguments import Arguments, Computing, Resampling
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.options import check_choice
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._messages import listing
from rankicc_xp._results import PermutationTestResult
from rankicc_xp._results.building import build_result, describe, report
from rankicc_xp._results.diagnostics import warn_about_resamples
from rankicc_xp._statistics.icc import ICC
from rankicc_xp._statistics.icc.permutation import Permutations, shares_left_free
from rankicc_xp._statistics.icc.shared_permutation import SharedPermutations
from rankicc_xp._warning import Kind, warn


def permutation_test(
    x: Any,
    *clusters: Any,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    strata: Any = None,
    n_resamples: int = 9999,
    alternative: str = "greater",
    correction: str | None = None,
    rng: Any = None,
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
) -> PermutationTestResult:
    """Test, at each level, that its units do not cluster the outcome.

    The members of a level's units are permuted at random: observations at the innermost
    level, and whole child units at an outer one. They stay within the unit of the level above,
    so each test asks what its level adds to that one. Parameters that are not listed here are
    those of `bootstrap`.

    Parameters
    ----------
    strata : array_like, str or list, optional
        As in `rank_icc`. Members then change places only within their stratum, so the strata may
        differ in any way. A child unit that spans several strata changes places with those that
        have the same strata in the same proportions. If that leaves no member of a level free to
        change its unit, there is no test, and the call is refused.
    sampling_strata : array_like, str or list, optional
        Here they only tell apart clusters whose labels recur: with no clustering, members are
        exchangeable across them too. To permute within them, also pass them as `strata`.
    n_resamples : int, default 9999
        The number of random permutations. The smallest p-value is ``1 / (n_resamples + 1)``.
    alternative : {"greater", "less", "two-sided"}, default "greater"
        ``"greater"`` looks for members of a unit that are more alike than chance makes them.
    correction : {"fwer", "fdr", None}, default None
        Adds ``adjusted_pvalue``, for the family of all the outcomes at each level. ``"fwer"`` is
        max-T, which limits the chance of any false discovery and allows for the outcomes'
        correlation. ``"fdr"`` is Benjamini and Hochberg's. With either, the outcomes share each
        permutation, and there is no ``null_distribution``.
    n_clusters : int or tuple of int, optional
        For labels that JAX traces, as in `bootstrap`.

    Returns
    -------
    PermutationTestResult

    Notes
    -----
    A row's weight, of either kind, moves with its value. Weights that are constant within a
    level's units, or nearly so, belong to those units and stay with them. Rows and units that the
    estimate leaves out take no part.

    Without `correction`, column ``r`` of ``null_distribution`` is not one permutation of the rows
    for all outcomes, so a max-T computed from it is wrong.

    Examples
    --------
    Casks of one batch of paste differ, but the batches add little:

    >>> import rankicc_xp as rx
    >>> test = rx.permutation_test("strength", "batch", "cask", data=rx.datasets.pastes(), rng=1)
    >>> test.pvalue < 0.05
    array([False,  True])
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
    check_choice("alternative", alternative, ("greater", "less", "two-sided"))
    check_choice("correction", correction, CORRECTIONS)
    resampling = Resampling(n_resamples, rng, n_clusters=n_clusters, kept=correction is None)
    request = read_request(given, computing, Interval(), resampling, function=PERMUTATION_TEST)
    request = request.with_single_rows("permutation_test")
    _check_strata(request)

    on, sample, count = request.backend, request.sample, request.n_resamples
    scoring = Ranks(keep_positions=correction is not None)
    statistic = ICC(scoring, request.weighting, tabulate=False)
    if correction is None:
        scheme = Permutations(request.seed)
        fit, null, _ = resample(on, statistic, sample, scheme, count, Interval(), request.schedule)
        pvalue, adjusted = on.run(permutation_pvalues, fit.estimate, null, alternative), None
    else:
        shared = SharedPermutations(request.seed)
        test = shared_test(on, statistic, sample, shared, count, alternative, request.schedule)
        fit, pvalue, null = test.fit, test.pvalue, None
        if correction == "fwer":
            adjusted = on.run(max_t_pvalues, test, alternative)
        else:
            adjusted = on.run(adjusted_pvalues, pvalue, correction)
    about = report(request, scoring.title, fit, alternative)
    if correction == "fdr":
        warn_about_resamples(on, about, pvalue, adjusted, count, alternative)
    if correction is not None:
        about = about._replace(correction=correction, n_permutations=count)
    fields = {"statistic": fit.estimate, "pvalue": pvalue, "adjusted_pvalue": adjusted}
    fields["_n_single"] = fit.details.n_single
    return build_result(
        on, PermutationTestResult, about, request.label_counts, null_distribution=null, **fields
    )


PERMUTATION_TEST = Function.of(permutation_test, ci=(), in_parts=True)


def _check_strata(request: Request) -> None:
    about = describe("Rank ICC", request.columns, None)
    shares = shares_left_free(request.backend, request.sample) or ()
    for level, share in zip(about.level_names, shares, strict=False):
        reason = (
            "A member changes places only with one that has the same strata in the same "
            "proportions. Merge some strata, or use the interval of rank_icc instead."
        )
        strata = f"The strata of {listing(about.strata)}"
        if share == 0:
            raise ValueError(
                f"{strata} let no member of {level!r} change its unit, so there is no "
                f"permutation test of that level. {reason}"
            )
        if share < 0.5:
            warn(
                Kind.LOW_POWER,
                f"{strata} let only {share:.1%} of the members of {level!r} change their unit. "
                f"The test is valid, but has little power. {reason}",
                level=level,
            )
