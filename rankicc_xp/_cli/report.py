"""Lay out the results of ``rankicc estimate`` as records, or as a table for reading."""

import argparse
import math
from collections.abc import Sequence
from typing import Any

from rankicc_xp._cli.output import Record, format_cell, in_flags, print_records
from rankicc_xp._cli.subgroups import Analysis
from rankicc_xp._files.cleaning import Cleaned
from rankicc_xp._messages import note
from rankicc_xp._results import advice

_KEYS = [
    "outcome",
    "level",
    "estimate",
    "standard_error",
    "ci_low",
    "ci_high",
    "n_obs",
    "n_clusters",
]
_FURTHER_KEYS = {
    "jackknife": ["bias_corrected_estimate"],
    "auto": ["bias_corrected_estimate", "ci_method"],
}
_INTERVAL_NAMES = {"wald": "Wald", "fisher": "Fisher", "bca": "BCa"}


def print_report(
    analyses: Sequence[Analysis], sample: Cleaned, arguments: argparse.Namespace
) -> None:
    """Print one record for each subgroup, outcome and level."""
    records = [record for analysis in analyses for record in _records(analysis, arguments)]
    if arguments.format != "table":
        print_records(records, arguments.format)
        return
    print_records([_for_reading(record, arguments) for record in records], "table")
    widened = advice.on_widening(record.get("ci_method") for record in records)
    print(f"\n{_method(arguments)}", *widened, sep="\n", flush=True)
    counts = [count for analysis in analyses for count in analysis.result._cluster_counts()]
    for hint in advice.on_few_clusters(arguments.ci, counts):
        note(in_flags(hint[0].lower() + hint[1:-1]))


def _records(analysis: Analysis, arguments: argparse.Namespace) -> list[Record]:
    keys = [*_KEYS, *_FURTHER_KEYS.get(arguments.ci, ())]
    group = {} if analysis.group is None else {"group": analysis.group}
    rows = analysis.result.to_frame().to_dicts()
    return [group | {key: row.get(key) for key in keys} for row in rows]


def _is_defined(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def _for_reading(record: Record, arguments: argparse.Namespace) -> Record:
    row: dict[str, Any] = {
        key: record[key] for key in ("group", "outcome", "level") if key in record
    }
    row["rank ICC"] = record["estimate"]
    if arguments.ci == "jackknife":
        row["corrected"] = record["bias_corrected_estimate"]
    if arguments.ci != "none":
        low, high = record["ci_low"], record["ci_high"]
        row["SE"] = record["standard_error"]
        row[f"{100 * arguments.confidence_level:.10g}% CI"] = (
            f"{format_cell(low)} to {format_cell(high)}" if _is_defined(low) else None
        )
    if "ci_method" in record:
        row["method"] = record["ci_method"]
    return row | {"obs": record["n_obs"], "clusters": record["n_clusters"]}


def _method(arguments: argparse.Namespace) -> str:
    weights = "from a column" if arguments.weight_column is not None else arguments.weights or "obs"
    interval = _INTERVAL_NAMES.get(arguments.ci, arguments.ci)
    if arguments.bootstrap is not None:
        interval += f", from {arguments.bootstrap:,} cluster bootstrap replicates"
    return f"Weights: {weights}. Interval: {interval}."
