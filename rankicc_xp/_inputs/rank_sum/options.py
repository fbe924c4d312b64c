"""The options of `rank_sum_test`, and whether its odds ratio can be fitted."""

from typing import Any

from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.options import check_fits, scalar
from rankicc_xp._inputs.placement import on_host
from rankicc_xp._inputs.request import Request
from rankicc_xp._messages import Given, Message, Option, refusal
from rankicc_xp._statistics.rank_sum.odds_ratio import bytes_needed, is_compiled
from rankicc_xp._warning import Kind, warn

# The odds ratio's model has an indicator for each stratum, which biases it if they are small.
_MOST_STRATA, _FEWEST_IN_STRATUM = 100, 20


def check_arguments(given: Arguments, odds_ratio: Any) -> None:
    if given.clusters[0] is None or given.by is None:
        raise TypeError(
            "rank_sum_test takes the values of all groups, one grouping, and each row's group: "
            "rank_sum_test(x, cluster, by=arm). Of nested groupings, give the outermost, which "
            "allows for the others."
        )
    if not isinstance(scalar("odds_ratio", odds_ratio), bool):
        raise TypeError(f"odds_ratio must be True or False, to fit it or not; got {odds_ratio!r}.")
    if given.covariates is not None and not odds_ratio:
        raise refusal(
            Given("covariates"),
            " adjusts only the odds ratio, so it does not go with ",
            Given("odds_ratio", False),
            ". To adjust the index, pass ",
            Option("strata"),
            ".",
        )


def fits_odds_ratio(request: Request) -> bool:
    """Say whether any strata allow the model. Refuse at once one that memory does not."""
    if not _strata_allow(request):
        return False
    backend, sample = request.backend, request.sample
    needed = bytes_needed(sample, compiled=is_compiled(backend, sample))
    check_fits(
        backend, Message("The odds ratio, which ", Option("odds_ratio", False), " skips,"), needed
    )
    return True


def _strata_allow(request: Request) -> bool:
    backend, sample = request.backend, request.sample
    if sample.strata is None:
        return True
    if backend.is_traced(request.columns.vectors["strata"]):
        raise TypeError(
            "The strata are traced, but the odds ratio needs their number. Close over them, or "
            "pass odds_ratio=False."
        )
    n_strata, n_rows = sample.strata.size, sample.outcomes.shape[-1]
    known = sample.frequency is not None and not backend.is_traced(sample.frequency)
    n_obs = on_host(sample.frequency).sum() if known else n_rows
    if n_strata > max(1, min(_MOST_STRATA, n_obs / _FEWEST_IN_STRATUM)):
        warn(
            Kind.NO_ODDS_RATIO,
            f"There is no odds ratio: its model takes up to {_MOST_STRATA} strata, with a mean of "
            f"{_FEWEST_IN_STRATUM} observations or more, and there are {n_strata:,} with a mean of "
            f"{n_obs / n_strata:,.1f}. Pass ",
            Option("odds_ratio", False),
            " to ask for the index alone.",
        )
        return False
    return True
