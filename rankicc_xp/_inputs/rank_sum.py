"""The two groups of `rank_sum_test`, and whether their odds ratio can be fitted."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.model import fitting_bytes
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.columns import Column
from rankicc_xp._inputs.gaps import occurring, refuse_gaps
from rankicc_xp._inputs.options import check_fits
from rankicc_xp._inputs.placement import early, move, move_ordered, on_host
from rankicc_xp._inputs.request import Request
from rankicc_xp._inputs.two_variables import with_gaps
from rankicc_xp._inputs.values import split_missing
from rankicc_xp._messages import Given, Option, listing, quoted, refusal
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, warn

_COUNTS = "frequency", "sampling_weights"
# The odds ratio's model has an indicator for each stratum, which biases it if they are small.
_MOST_STRATA, _FEWEST_IN_STRATUM = 100, 20


class Groups(NamedTuple):
    in_group: Array  # (N,) False for the reference group
    reference: str
    group: str


def check_arguments(given: Arguments, odds_ratio: Any) -> None:
    if given.clusters[0] is None or given.by is None:
        raise TypeError(
            "rank_sum_test takes the values of both groups, one grouping, and each row's group: "
            "rank_sum_test(x, cluster, by=arm). Of nested groupings, give the outermost, which "
            "allows for the others."
        )
    if not isinstance(odds_ratio, bool | np.bool_):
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


def read_groups(request: Request, reference: Any, nan_policy: str) -> tuple[Request, Groups]:
    """Find the two groups of `by`. Under a trace, any other number of them gives NaN."""
    backend, columns = request.backend, request.columns
    titles = columns.titles("by")
    if len(titles) != 1:
        raise refusal(
            Given("by"),
            f" must be one column with two groups, but it has {len(titles)} columns. ",
            "Pass the others as ",
            Option("strata"),
            ".",
        )
    (by,), amounts = columns.vectors["by"], [columns.vectors[key] for key in _COUNTS]

    def find() -> tuple[Array, Array | None, Array, Array]:
        traced = backend.is_traced(amounts)
        occurs = (
            request.sample.frequency != 0 if traced else move(backend, occurring(backend, columns))
        )
        return backend.run(_two_groups, move_ordered(backend, by), occurs)

    in_group, missing, rows, counts = early(backend, (by, amounts), find)
    sample = backend.run(_with_groups, request.sample, missing, counts, nan_policy)
    names = ["lower", "higher"]
    if not backend.is_traced(counts):
        n_missing, n_other, n_ends = backend.to_host(counts).tolist()
        refuse_gaps("by", titles[0], n_missing, nan_policy)
        if n_other or n_ends < 2:
            raise _not_two_groups(request, by, titles[0])
        names = [columns.spell("by", 0, row) for row in backend.to_host(rows).tolist()]
    if reference is not None:
        if backend.is_traced(rows):
            raise TypeError(
                "With traced groups, reference= cannot be looked up. Pass by=(arm != reference)."
            )
        if (spelt := _spelt(reference)) not in names:
            raise refusal(
                Given("reference", reference),
                f" is not a group of {quoted(titles[0])}, which has {listing(names)}.",
            )
        if spelt == names[1]:
            in_group, names = ~in_group, names[::-1]
    return replace(request, sample=sample), Groups(in_group, *names)


def fits_odds_ratio(request: Request) -> bool:
    """Say whether the strata, if there are any, allow a model with an indicator for each."""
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
    check_fits(backend, f"The odds ratio in {n_strata} strata", n_rows * fitting_bytes(n_strata))
    return True


def _two_groups(
    backend: Backend, by: Column, occurs: Array
) -> tuple[Array, Array | None, Array, Array]:
    """Mark the higher group and the gaps, and find a row of each group.

    The last array counts the gaps, the rows that are in neither group, and the groups.
    """
    xp, (values, missing) = backend.xp, split_missing(backend, by)
    values, known = backend.as_comparable(values), occurs if missing is None else occurs & ~missing
    first = xp.argmax(xp.astype(known, xp.int8), axis=0, keepdims=True)
    values = xp.where(known, values, xp.take(values, first))
    lowest, highest = values == xp.min(values), values == xp.max(values)
    rows = xp.argmax(xp.astype(xp.stack([lowest, highest]) & known, xp.int8), axis=-1)
    masks = occurs & ~known, ~(lowest | highest), xp.stack([xp.any(known), rows[0] != rows[1]])
    counts = xp.stack([xp.count_nonzero(mask) for mask in masks])
    return highest, None if missing is None else masks[0], rows, counts


def _with_groups(
    backend: Backend, sample: Sample, missing: Array | None, counts: Array, nan_policy: str
) -> Sample:
    sample = with_gaps(backend, sample, missing, nan_policy)
    return sample._replace(valid=sample.valid & (counts[1] == 0))


def _not_two_groups(request: Request, by: Column, title: str) -> ValueError:
    values, missing = split_missing(HOST, Column(on_host(by.values), by.missing))
    used = occurring(request.backend, request.columns) & (True if missing is None else ~missing)
    rows = np.flatnonzero(used)[np.unique(values[used], return_index=True)[1]]
    names = [request.columns.spell("by", 0, int(row)) for row in rows[:4]]
    shown = f": {listing(names)}{', ...' * (len(rows) > 4)}" * bool(names)
    return ValueError(
        f"The test compares two groups, but {quoted(title)} has {len(rows):,}{shown}."
        + " Keep the rows of two of them or, for a trend over ordered groups, use spearman."
        * (len(rows) > 2)
    )


def _spelt(label: Any) -> str:
    is_float = isinstance(label, float | np.floating)
    return str(label).removesuffix(".0") if is_float else str(label)
