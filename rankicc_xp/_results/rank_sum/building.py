"""The fits of each comparison become one result, with its notes and warnings."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._inference.bootstrap import Bootstrapped
from rankicc_xp._inference.corrections import adjusted_pvalues
from rankicc_xp._inference.hypothesis import Hypothesis
from rankicc_xp._inference.randomisation import Randomised
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.rank_sum.assignment import (
    Randomisation,
    is_known,
    number_of_arrangements,
    read_assignment,
)
from rankicc_xp._inputs.rank_sum.groups import Comparison
from rankicc_xp._inputs.request import Request
from rankicc_xp._messages import listing
from rankicc_xp._results.advice import in_words, on_few_clusters
from rankicc_xp._results.building import build_result, describe
from rankicc_xp._results.classes import About, ConfidenceInterval
from rankicc_xp._results.rank_sum import RankSumResult
from rankicc_xp._results.rank_sum.warnings import (
    warn_about_comparison,
    warn_about_resamples,
    warn_about_spread,
)
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array
from rankicc_xp._warning import by_kind, collected, reissue

# The conventional level, which a note says that too few arrangements cannot reach.
_LEVEL = 0.05
_CORRECTIONS = {
    "fdr": "false discovery rate (Benjamini-Hochberg)",
    "fwer": "family-wise error rate (Holm)",
}


class Analysis(NamedTuple):
    comparison: Comparison
    fit: Fit  # of the index
    odds: Fit | None = None
    drawn: Bootstrapped | None = None
    randomisation: Randomisation | None = None
    tested: Randomised | None = None


def build_rank_sum(
    request: Request, analyses: list[Analysis], hypothesis: Hypothesis, correction: str | None
) -> RankSumResult:
    backend, several = request.backend, len(analyses) > 1
    about = describe("Rank-sum test", request.columns, *request.interval)
    about = about._replace(covariates=request.terms, correction=correction)
    _warn(about, analyses, hypothesis)
    fits = [(one.fit, one.odds, one.drawn, one.tested) for one in analyses]
    fields = backend.run(_joined_fields, fits, hypothesis, correction)

    def each(values: list[Any]) -> Any:
        return tuple(values) if several else values[0]

    settings = hypothesis._asdict() | {
        "group": each([one.comparison.group for one in analyses]),
        "reference": analyses[0].comparison.reference,
        "_remarks": tuple(_remarks(request, analyses, hypothesis, correction)),
    }
    if planned := [one.randomisation for one in analyses if one.randomisation is not None]:
        settings["exact"] = each([one.plan.exact for one in planned])
        settings["permuted"] = each([one.permuted for one in planned])
    shaped = about._replace(batch_shape=(len(analyses),) * several + about.batch_shape)
    result = build_result(backend, RankSumResult, shaped, settings=settings, **fields)
    return replace(result, _about=about)


def _joined_fields(
    backend: Backend, fits: list[tuple[Any, ...]], hypothesis: Hypothesis, correction: str | None
) -> dict[str, Any]:
    """Put the comparisons one after another, along the axis of outcomes."""
    xp, parts = backend.xp, [_fields(backend, hypothesis, *one) for one in fits]

    def joined(*arrays: Array) -> Array:
        length = max(array.shape[-1] for array in arrays)  # of the arrangements
        blanks = (backend.full((*a.shape[:-1], length - a.shape[-1]), xp.nan) for a in arrays)
        pairs = zip(arrays, blanks, strict=True)
        return xp.concat(
            [xp.concat(pair, axis=-1) if pair[1].shape[-1] else pair[0] for pair in pairs], axis=1
        )

    fields = parts[0]
    if parts[1:]:
        fields = {key: map_arrays(joined, *(part[key] for part in parts)) for key in fields}
    for effect in ("", "odds_ratio_") if correction else ():
        if (pvalue := fields[effect + "pvalue"]) is not None:
            fields[effect + "adjusted_pvalue"] = adjusted_pvalues(backend, pvalue, correction)
    return fields


def _fields(
    backend: Backend,
    hypothesis: Hypothesis,
    index: Fit,
    odds: Fit | None,
    drawn: Bootstrapped | None,
    tested: Randomised | None,
) -> dict[str, Any]:
    xp = backend.xp
    fields: dict[str, Any] = dict.fromkeys(("standard_error", "confidence_interval", "pvalue"))
    fields |= dict.fromkeys(("odds_ratio", "odds_ratio_interval", "odds_ratio_pvalue"))
    fields |= {"probabilistic_index": index.estimate, "df": index.details.df}
    fields |= {"n_obs": index.n_obs, "n_clusters": index.n_clusters}

    def exp(logarithm: Array) -> Array:
        return xp.exp(xp.clip(logarithm, max=80.0))

    def if_tested(*arrays: Array) -> list[Array]:
        """Where the index has too few clusters for its t test, so has any other interval."""
        return [xp.where(xp.isnan(index.low), xp.nan, array) for array in arrays]

    if index.low is not None:
        source = index if drawn is None else drawn.fit
        error, low, high = if_tested(source.standard_error, source.low, source.high)
        fields["standard_error"] = error
        fields["confidence_interval"] = ConfidenceInterval(
            *hypothesis.limits(xp, low, high, (0, 1))
        )
        log_pvalue = hypothesis.log_pvalue(xp, index.estimate, index.details.log_pvalue)
        fields |= {"pvalue": xp.exp(log_pvalue), "log_pvalue": log_pvalue}
    if drawn is not None:
        fields["bootstrap_distribution"] = drawn.values
    if tested is not None:
        fields |= {"pvalue": tested.pvalue, "log_pvalue": xp.log(tested.pvalue)}
        fields["null_distribution"] = tested.null
    if odds is not None:
        fields["odds_ratio"] = exp(odds.estimate)
    if odds is not None and odds.low is not None:
        low, high, log_pvalue = if_tested(odds.low, odds.high, odds.details.log_pvalue)
        of_odds = hypothesis._replace(null_value=0.0)
        limits = of_odds.limits(xp, exp(low), exp(high), (0.0, math.inf))
        log_pvalue = of_odds.log_pvalue(xp, odds.estimate, log_pvalue)
        fields["odds_ratio_interval"] = ConfidenceInterval(*limits)
        fields |= {"odds_ratio_pvalue": xp.exp(log_pvalue), "odds_ratio_log_pvalue": log_pvalue}
    return fields


def _warn(about: About, analyses: list[Analysis], hypothesis: Hypothesis) -> None:
    found = {}
    for one in analyses:
        request, fits = one.comparison.request, (one.fit, one.odds)
        if request.backend.is_traced(fits):
            return
        valid, index, odds = request.backend.all_to_host((request.sample.valid, *fits))
        with collected() as found[one.comparison.group]:
            warn_about_comparison(about, valid, index, odds)
            if index.low is not None and one.tested is None and hypothesis.null_value == 0.5:
                both = index.details.log_pvalue, index.details.common_log_pvalue
                tails = (hypothesis.log_pvalue(np, index.estimate, part)[0] for part in both)
                warn_about_spread(about, *map(np.exp, tails))
            if one.drawn is not None and not request.backend.is_traced(one.drawn):
                n_undefined = request.backend.to_host(one.drawn.n_undefined)[0]
                warn_about_resamples(about, index, n_undefined, request.n_resamples)
    for alike in by_kind(found):
        groups = list(alike) * (len(analyses) > 1)
        reissue(
            next(iter(alike.values())), f"For {listing(groups)}: " * bool(groups), groups=groups
        )


def _remarks(
    request: Request, analyses: list[Analysis], hypothesis: Hypothesis, correction: str | None
) -> Iterator[str]:
    """Say what was tested, and how."""
    null, alternative = hypothesis
    has_odds = analyses[0].odds is not None
    if hypothesis != Hypothesis(0.5):
        side = {"greater": "above", "less": "below", "two-sided": "other than"}[alternative]
        sided = "The tests and intervals are one-sided" if side != "other than" else "The test is"
        yield (
            f"{sided} for an index {side} {null:g}"
            + f", and an odds ratio {side} 1" * has_odds
            + "."
        )
    if correction is not None:
        yield f"adjusted_pvalue controls the {_CORRECTIONS[correction]}, for each effect."
    if request.bootstraps:
        yield (
            f"The index has the {in_words(request.interval.kind)} interval of "
            f"{request.n_resamples:,} bootstrap resamples. Its p-value is still the t test's, so "
            "the two may disagree."
        )
        counts = tuple(one.fit.n_clusters for one in analyses)
        if not request.backend.is_traced(counts):
            fewest = (int(part.max()) for part in request.backend.all_to_host(counts))
            yield from on_few_clusters(request.interval.kind, fewest, has_auto=False)
    groups: dict[str | None, list[str]] = {}
    for one in analyses:
        said = _on_arrangements(one, 2 if alternative == "two-sided" else 1)
        groups.setdefault(said, []).append(one.comparison.group)
    for said, names in groups.items():
        if said is not None:
            yield f"For {listing(names)}: " * (len(groups) > 1) + said
    if request.permutes and request.interval.kind:
        others = "The intervals and the odds ratio's test are" if has_odds else "The interval is"
        yield f"{others} still from the t distribution."


def _on_arrangements(analysis: Analysis, tails: int) -> str | None:
    if analysis.randomisation is None:
        return _too_few_arrangements(analysis, tails)
    _, (_, count, exact), permuted, splits_groups = analysis.randomisation
    how = f"exact, from all {count:,}" if exact else f"from {count:,} random"
    caveat = " It may be far too small unless the groups were assigned row by row."
    return f"The index's p-value is {how} arrangements of {permuted}.{caveat * splits_groups}"


def _too_few_arrangements(analysis: Analysis, tails: int) -> str | None:
    request, index, enough = analysis.comparison.request, analysis.fit, tails / _LEVEL
    backend, about_survey = request.backend, request.sample.sampling_weight is not None
    if index.low is None or about_survey or request.sample.design is not None:
        return None
    if backend.is_traced(index) or not is_known(analysis.comparison):
        return None
    # There are at least as many arrangements as items that can move.
    n_clusters, n_obs = (backend.to_host(part).max() for part in (index.n_clusters, index.n_obs))
    if not 0 < n_clusters < enough:
        return None
    assignment = read_assignment(analysis.comparison)
    if assignment.n_mixed and n_obs >= enough:
        return None
    if not 1 < (count := number_of_arrangements(assignment)) < enough:
        return None
    return (
        f"The groups have only {count} arrangements, so no randomisation test could reach "
        f"{_LEVEL}: its least p-value is {min(tails / count, 1):.2g}. A smaller one rests on the t "
        "distribution."
    )
