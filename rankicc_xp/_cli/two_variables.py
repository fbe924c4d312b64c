"""What ``rankicc rank-sum`` and ``rankicc spearman`` share: their flags, and their printing."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rankicc_xp._cli.output import Record, format_cell, format_pvalue, print_records
from rankicc_xp._cli.parser import add_computing_flags
from rankicc_xp._cli.reading import add_amount_flags

if TYPE_CHECKING:
    from rankicc_xp import RankSumResult, SpearmanResult


def add_column_flags(parser: argparse.ArgumentParser, values: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("columns (by name, or by position as '#3')")
    group.add_argument(
        "--value", metavar="COL", nargs="+", action="extend", required=True, help=values
    )
    group.add_argument("--cluster", metavar="COL", nargs=1, required=True, help="the grouping")
    add_amount_flags(group)
    return group


def add_method_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("method")
    group.add_argument(
        "--weights",
        metavar="NAME",
        type=str.lower,
        choices=["obs", "clusters"],
        help="what counts alike: obs (default) or clusters",
    )
    group.add_argument(
        "--ci",
        metavar="KIND",
        type=str.lower,
        choices=["jackknife", "wald", "none"],
        default="jackknife",
        help="jackknife (default), wald (faster) or none",
    )
    add_computing_flags(group)
    return group


def print_results(
    results: Sequence[tuple[Record, str, RankSumResult | SpearmanResult]],
    arguments: argparse.Namespace,
) -> None:
    """Each result comes with the fields that lead its records, and with an end for its title."""
    if arguments.format != "table":
        records = [{**first, **row} for first, _, result in results for row in _rows(result)]
        print_records(records, arguments.format)
        return
    for number, (_, where, result) in enumerate(results):
        print("\n" * (number > 0) + format_cell(result._title() + where), end="\n\n")
        print_records([_for_reading(row, arguments) for row in _rows(result)], "table")
        if notes := result._notes():
            print("", *map(format_cell, notes), sep="\n", flush=True)


def _rows(result: RankSumResult | SpearmanResult) -> list[dict[str, Any]]:
    return result.to_frame("polars").to_dicts()


def _for_reading(record: Record, arguments: argparse.Namespace) -> Record:
    row = {key: record[key] for key in ("outcome", "effect", "level", "estimate") if key in record}
    if "ci_low" in record:
        low, high = (format_cell(record[key]) for key in ("ci_low", "ci_high"))
        limits = None if low == "-" else f"{low} to {high}"
        row[f"{100 * arguments.confidence_level:.10g}% CI"] = limits
        row["p-value"] = format_pvalue(record["pvalue"])
    return row | {"obs": record["n_obs"], "clusters": record["n_clusters"]}
