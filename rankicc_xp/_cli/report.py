"""Lay out the results of ``rankicc estimate`` as records, or as a table for reading."""

import argparse
import math
from collections.abc import Sequence
from typing import Any

from rankicc_xp._cli.output import Record, format_cell, print_records
from rankicc_xp._cli.subgroups import Analysis
from rankicc_xp._files.cleaning import Cleaned
from rankicc_xp._messages import note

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
_INTERVAL_NAMES = {"wald": "Wald", "fisher": "Fisher", "bca": "BCa"}

# Below this many clusters, every interval but the jackknife covers too rarely.
_FEW_CLUSTERS = 100


def print_report(
    analyses: Sequence[Analysis], sample: Cleaned, arguments: argparse.Namespace
) -> None:
    """Print one record for each subgroup, outcome and level."""
    records = [record for analysis in analyses for record in _records(analysis, arguments)]
    if arguments.format != "table":
        print_records(records, arguments.format)
        return
    print_records([_for_reading(record, arguments) for record in records], "table")
    print(f"\n{_method(arguments)}", flush=True)
    counts = [
        record["n_clusters"]
        for record in records
        if record["level"] == sample.clusters[0] and _is_defined(record["ci_low"])
    ]
    if arguments.ci != "jackknife" and counts and min(counts) < _FEW_CLUSTERS:
        note(f"with {min(counts)} clusters, this interval may be too narrow; try --ci jackknife")


def _records(analysis: Analysis, arguments: argparse.Namespace) -> list[Record]:
    keys = [*_KEYS, "bias_corrected_estimate"] if arguments.ci == "jackknife" else _KEYS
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
    if "bias_corrected_estimate" in record:
        row["corrected"] = record["bias_corrected_estimate"]
    if arguments.ci != "none":
        low, high = record["ci_low"], record["ci_high"]
        row["SE"] = record["standard_error"]
        row[f"{100 * arguments.confidence_level:.10g}% CI"] = (
            f"{format_cell(low)} to {format_cell(high)}" if _is_defined(low) else None
        )
    return row | {"obs": record["n_obs"], "clusters": record["n_clusters"]}


def _method(arguments: argparse.Namespace) -> str:
    weights = "from a column" if arguments.weight_column is not None else arguments.weights or "obs"
    interval = _INTERVAL_NAMES.get(arguments.ci, arguments.ci)
    if arguments.bootstrap is not None:
        interval += f", from {arguments.bootstrap:,} cluster bootstrap replicates"
    return f"Weights: {weights}. Interval: {interval}."
