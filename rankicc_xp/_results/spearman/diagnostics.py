"""The warnings of `spearman`, and its note on tests that cannot reject."""

import numpy as np

from rankicc_xp._backends import HOST
from rankicc_xp._core.sample import outcome_block
from rankicc_xp._inference.hypothesis import Hypothesis
from rankicc_xp._inference.parts import InParts
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.request import Request
from rankicc_xp._messages import quoted
from rankicc_xp._results.adjusted import warn_about_model, warn_about_strata
from rankicc_xp._results.classes import About
from rankicc_xp._results.diagnostics import warn_where
from rankicc_xp._results.singles import hold_much
from rankicc_xp._results.weights import warn_about_weights
from rankicc_xp._statistics.spearman.interval import (
    BETWEEN,
    FEWEST_CLUSTERS,
    FEWEST_JOINT_EVENTS,
    TOTAL,
    WITHIN,
)
from rankicc_xp._statistics.spearman.permutation import least_pvalue
from rankicc_xp._trees import map_arrays
from rankicc_xp._warning import Kind

# Each cluster that varies at least halves the least p-value, so one more than this reaches 0.05.
_MOST_TO_MISS = 5
# The least p-value is found from single observations, and is not worth listing more than these.
_MOST_LISTED = 10**6


def warn_about_spearman(
    request: Request, about: About, fit: Fit, n_undefined: np.ndarray | None, *, swapped: bool
) -> None:
    """The arrays are on the host."""
    backend, sample, function = request.backend, request.sample, request.function
    valid, grouping = (
        backend.to_host(sample.valid),
        request.columns.names["clusters"][0] or "cluster",
    )
    defined = ~np.isnan(fit.estimate[TOTAL])
    paired = defined & (fit.n_clusters[BETWEEN] > 0)
    fate = "are left out of between and within", "those two are biased" * bool(paired.any())
    told = warn_about_weights(backend, sample, grouping, function, fate)
    warn_about_strata(backend, sample, about._replace(level_names=(grouping,)), function)
    if fit.details.adjustments:
        both = map_arrays(lambda x, y: np.stack([x[0], y[0]]), *fit.details.adjustments)
        warn_about_model(backend, both, fit.n_clusters[TOTAL] > 0, sample, about)
    adjusted = " once adjusted" * bool(about.strata or about.covariates)
    warn_where(
        about,
        Kind.CONSTANT,
        valid & ~defined,
        f"The correlations are NaN{{}}: x or y is constant{adjusted}, or no row has both.",
    )
    warn_where(
        about,
        Kind.NO_PAIRS,
        defined & ~paired,
        "between and within are NaN{}: no cluster has two observations. total needs none.",
    )
    n_single = fit.n_obs[TOTAL] - fit.n_obs[BETWEEN]
    warn_where(
        about,
        Kind.SINGLE_MEMBERS,
        paired & hold_much(n_single, fit.n_obs[BETWEEN]) & (not told),
        "Clusters of one hold over a fifth of the data{}. They count in total, but are left out of "
        "between and within, and the rest may not be like them.",
    )
    warn_where(
        about,
        Kind.CONSTANT_WITHIN,
        paired & np.isnan(fit.estimate[WITHIN]),
        "within is NaN{}: x or y is constant within each cluster.",
        level="within",
    )
    withheld = _warn_about_between(about, fit, paired, "yx" if swapped else "xy")
    if fit.low is not None:
        _warn_about_tests(request, about, fit, withheld)
    if n_undefined is not None:
        counts = np.where(np.isnan(fit.details.log_pvalue), 0, n_undefined[:3])
        for level, own in zip(about.level_names, counts, strict=True):
            warn_where(
                about,
                Kind.UNDEFINED_REPLICATES,
                own > 0,
                f"{level} is undefined in {'up to ' * (len(own) > 1)}{own.max():,} of "
                f"{request.n_resamples:,} replicates{{}}. Its interval leaves them out, and is -1 "
                "to 1 if they would fill one of its tails.",
                level=level,
            )


def on_least_pvalues(request: Request, about: About, fit: Fit, hypothesis: Hypothesis) -> list[str]:
    """Name an outcome whose `within` no arrangement of the data would make significant."""
    sample, few = request.sample, fit.details.n_telling[WITHIN] <= _MOST_TO_MISS
    if sample.strata is not None:  # They leave fewer arrangements, but the t test needs none.
        few = np.full_like(few, request.permutes)
    few &= fit.details.permutations[1][WITHIN] <= _MOST_LISTED
    tested = ~np.isnan(fit.estimate[WITHIN]) & (fit.low is not None or request.permutes)
    exchangeable = sample.covariates is None and not hypothesis.null_value
    if not (exchangeable and np.any(tested & few)) or isinstance(sample.outcomes, InParts):
        return []
    sample, order = request.backend.all_to_host(sample), np.argsort(fit.details.n_telling[WITHIN])
    for at in order[(tested & few)[order]]:
        least = least_pvalue(outcome_block(HOST, sample, at, 1), hypothesis.alternative)
        if least > 0.05 + 1e-9:
            (name,) = about.name_outcomes(np.array([at]))
            which = f" for {quoted(name)}, and perhaps others" * (len(few) > 1)
            return [
                f"No arrangement of these data could take within's p-value to 0.05{which}: "
                f"there are so few that an exact test gives at least {least:.2g}."
            ]
    return []


def _warn_about_between(about: About, fit: Fit, paired: np.ndarray, names: str) -> np.ndarray:
    """Return where it is withheld."""
    between, iccs = fit.estimate[BETWEEN], fit.estimate[3:]
    weak = np.zeros((2, len(paired)), bool) if fit.details.weak is None else fit.details.weak
    told = np.zeros_like(paired)
    for name, icc, near_zero in sorted(zip(names, iccs, weak, strict=True)):
        figure = f", {icc[0]:z.3f}," * (len(paired) == 1)
        here = paired & (near_zero | (np.isnan(between) & ~(icc > 1e-9)))
        warn_where(
            about,
            Kind.WEAK_CLUSTERING,
            here,
            f"The rank ICC of {name}{figure} is too near 0, or below it, for between to mean "
            "anything{}: the clusters may not differ in it at all. between has no p-value there, "
            "and could be anything from -1 to 1.",
            level="between",
            column=name,
        )
        told |= here
    warn_where(
        about,
        Kind.OUT_OF_RANGE,
        ~told & (np.abs(between) > 1 + 1e-6),
        "between lies beyond -1 or 1{}, as a ratio of estimated covariances can. Read it as that "
        "bound.",
        level="between",
    )
    return told


def _warn_about_tests(request: Request, about: About, fit: Fit, withheld: np.ndarray) -> None:
    untested = np.isnan(fit.details.log_pvalue) & ~np.isnan(fit.estimate[:3])
    untested[BETWEEN] &= ~withheld
    few_vary = (fit.details.n_telling < np.minimum(fit.n_clusters, FEWEST_CLUSTERS))[WITHIN]
    warn_where(
        about,
        Kind.NO_INTERVAL if request.permutes else Kind.NO_PVALUE,
        untested[WITHIN] & few_vary,
        f"within {'has no test, and ' * (not request.permutes)}could be anything from -1 to 1{{}}: "
        f"x and y both vary in fewer than {FEWEST_CLUSTERS} clusters.",
        level="within",
    )
    untested[WITHIN] &= ~few_vary & (not request.permutes)
    warn_where(
        about,
        Kind.NO_PVALUE,
        untested.any(axis=0),
        f"A correlation has no p-value{{}}: it needs {FEWEST_CLUSTERS} clusters, and must be "
        "defined without any one of them.",
    )
    warn_where(
        about,
        Kind.FEW_EVENTS,
        ~np.isnan(fit.estimate[TOTAL]) & (fit.details.joint_events[TOTAL] < FEWEST_JOINT_EVENTS),
        "Most values of x or y are tied{}, as with rare events, so a few rows decide the "
        "correlations. The intervals may be too narrow, and miss a positive association of "
        "the rare values.",
    )
