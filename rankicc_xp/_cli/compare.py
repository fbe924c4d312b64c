"""``--compare``: the differences between the ICCs of subgroups, or of outcomes."""

import argparse
from itertools import combinations, product
from typing import NamedTuple

import polars as pl

import rankicc_xp as rx
from rankicc_xp._cli import report
from rankicc_xp._cli.output import Record, format_pvalue, print_records
from rankicc_xp._cli.subgroups import Analysis, call_options, outcomes_of
from rankicc_xp._files.cleaning import Cleaned
from rankicc_xp._messages import note, quoted

_KEYS = ["difference", "standard_error", "ci_low", "ci_high", "pvalue"]


class _Pair(NamedTuple):
    difference: Record
    first: Record
    second: Record


def compare(sample: Cleaned, arguments: argparse.Namespace) -> rx.ComparisonResult:
    """Compare the subgroups for each outcome or, without ``--by``, the outcomes."""
    frame, outcomes, by = sample.frame, outcomes_of(sample), sample.by
    if by is None and len(sample.outcomes) < 2:
        raise ValueError("--compare needs --by, or two --value columns or more")
    if by is not None and not arguments.transpose:
        note_shared_clusters(frame, by, sample.clusters[0])
    return rx.compare(outcomes, *sample.clusters, by=by, **call_options(frame, sample, arguments))


def print_comparison(
    result: rx.ComparisonResult, sample: Cleaned, arguments: argparse.Namespace
) -> None:
    """Print the ICCs and then their differences or, for a program, a record for each pair."""
    records, pairs = _tabulate(result, sample)
    if arguments.format != "table":
        print_records([_flat(pair) for pair in pairs], arguments.format)
        return
    analyses = [Analysis(None, sample.frame, result.groups)]
    report.print_estimates(records, analyses, sample, arguments)
    print()
    print_records([_for_reading(pair.difference, arguments) for pair in pairs], "table")
    if notes := result._notes():
        print("", *notes, sep="\n")
    report.advise(analyses, arguments)


def note_shared_clusters(frame: pl.DataFrame, by: str, cluster: str) -> None:
    """Patients are often numbered from 1 in each arm, and nothing in the result would show it."""
    labels = frame.select(by, cluster).unique()[cluster]
    if n_shared := labels.filter(labels.is_duplicated()).n_unique():
        note(
            f"{n_shared:,} of the {labels.n_unique():,} labels of {quoted(cluster)} occur in "
            f"several groups of {quoted(by)}, and each was taken as one cluster that they share; "
            "if the groups have clusters of their own, give those different labels"
        )


def _tabulate(result: rx.ComparisonResult, sample: Cleaned) -> tuple[list[Record], list[_Pair]]:
    """The library's rows run through the outcomes, then the groups or pairs, then the levels."""
    names, levels = result.names, sample.clusters
    outcomes = [None] if sample.by is None else sample.outcomes
    places = product(outcomes, names, levels)
    own: dict[tuple[str | None, str, str], Record] = {
        (outcome, name, level): (
            record if outcome is None else {"group": name, **record, "outcome": outcome}
        )
        for (outcome, name, level), record in zip(
            places, report.records_of(result.groups), strict=True
        )
    }
    keys = _KEYS + ["adjusted_pvalue"] * (result.adjusted_pvalue is not None)
    rows, pairs = result.to_frame("polars").select(keys).to_dicts(), []
    for (outcome, (first, second), level), row in zip(
        product(outcomes, combinations(names, 2), levels), rows, strict=True
    ):
        place = {"first": first, "second": second, "outcome": outcome, "level": level}
        place = {key: name for key, name in place.items() if name is not None}
        pairs.append(_Pair(place | row, own[outcome, first, level], own[outcome, second, level]))
    return list(own.values()), pairs


def _flat(pair: _Pair) -> Record:
    return dict(pair.difference) | {
        f"{side}_{key}": value
        for side, record in (("first", pair.first), ("second", pair.second))
        for key, value in record.items()
        if key not in report.PLACE
    }


def _for_reading(record: Record, arguments: argparse.Namespace) -> Record:
    return {
        "pair": f"{record['first']} - {record['second']}",
        **{key: record[key] for key in ("outcome", "level", "difference") if key in record},
        **report.interval_for_reading(record, arguments),
        "p-value": format_pvalue(record["pvalue"]),
        **report.adjusted_for_reading(record),
    }
