"""Lay out the results of ``rankicc estimate`` as records, or as a table for reading."""

import argparse
import math
import sys
from collections.abc import Sequence
from typing import Any

from rankicc_xp._backends import backend_of
from rankicc_xp._cli.output import Record, format_cell, format_pvalue, in_flags, print_records
from rankicc_xp._cli.subgroups import Analysis
from rankicc_xp._files.cleaning import Cleaned
from rankicc_xp._messages import listing, note, quoted
from rankicc_xp._results import RankICCResult, ThresholdTestResult, advice

PLACE = ("group", "outcome", "level")

_KEYS = ["outcome", "level", "estimate", "standard_error", "ci_low", "ci_high"]
_KEYS += ["n_obs", "n_clusters"]
_KEYS_IF_GIVEN = ["bias_corrected_estimate", "ci_method", "pvalue", "adjusted_pvalue"]
_COEFFICIENT = "coefficient:"
_INTERVAL_NAMES = {"wald": "Wald", "fisher": "Fisher", "bca": "BCa"}


def print_report(
    analyses: Sequence[Analysis], sample: Cleaned, arguments: argparse.Namespace
) -> None:
    """Print one record for each subgroup, outcome and level."""
    records = [
        record if analysis.group is None else {"group": analysis.group, **record}
        for analysis in analyses
        for record in records_of(analysis.result)
    ]
    if arguments.format == "table":
        print_estimates(records, analyses, sample, arguments)
        advise(analyses, arguments)
        return
    # A subgroup may lack a category, and so its coefficient.
    blank = {key: None for record in records for key in record}
    print_records([{**blank, **record} for record in records], arguments.format)


def records_of(result: RankICCResult) -> list[Record]:
    """Give a record for each outcome and level, with the levels of an outcome together."""
    table = result.to_frame("polars")
    keys = _KEYS + [key for key in _KEYS_IF_GIVEN if key in table.columns]
    records = [{key: row.get(key) for key in keys} for row in table.to_dicts()]
    if result.coefficients is not None:
        names = [_COEFFICIENT + name for name in result.covariate_names]
        by_level = backend_of(result.coefficients).to_host(result.coefficients)
        by_level = by_level.reshape(table["level"].n_unique(), -1, len(names))
        rows = by_level.swapaxes(0, 1).reshape(-1, len(names)).tolist()
        for record, row in zip(records, rows, strict=True):
            record.update(zip(names, row, strict=True))
    return list(records)


def print_estimates(
    records: Sequence[Record],
    analyses: Sequence[Analysis],
    sample: Cleaned,
    arguments: argparse.Namespace,
) -> None:
    """Print the table of ICCs, what it should be read with, and any model's coefficients."""
    print_records([_for_reading(record, arguments) for record in records], "table")
    notes = [_method(sample, arguments), *_nesting_notes(analyses, sample)]
    notes += advice.on_widening(record.get("ci_method") for record in records)
    if isinstance(first := analyses[0].result, ThresholdTestResult):
        notes.append(advice.on_threshold(first.threshold, first._about.correction))
        if len(analyses) > 1 and first._about.correction:
            notes.append("Each group is adjusted by itself.")
    print("", *map(format_cell, notes), sep="\n")
    if sample.covariates:
        print()
        print_records([row for record in records for row in _coefficients(record)], "table")


def advise(analyses: Sequence[Analysis], arguments: argparse.Namespace) -> None:
    """Give the library's advice on few clusters once, for the subgroup that has the fewest."""
    counts = [count for analysis in analyses for count in analysis.result._cluster_counts()]
    sys.stdout.flush()
    for hint in advice.on_few_clusters(arguments.ci, counts):
        note(in_flags(hint[0].lower() + hint[1:-1]))


def interval_for_reading(record: Record, arguments: argparse.Namespace) -> Record:
    low, high = record["ci_low"], record["ci_high"]
    limits = None if math.isnan(low) else f"{format_cell(low)} to {format_cell(high)}"
    return {"SE": record["standard_error"], f"{100 * arguments.confidence_level:.10g}% CI": limits}


def adjusted_for_reading(record: Record) -> dict[str, Any]:
    key = "adjusted_pvalue"
    return {"adjusted": format_pvalue(record[key])} if key in record else {}


def _place(record: Record) -> dict[str, Any]:
    return {key: record[key] for key in PLACE if key in record}


def _for_reading(record: Record, arguments: argparse.Namespace) -> Record:
    row = _place(record) | {"rank ICC": record["estimate"]}
    if arguments.ci == "jackknife":
        row["corrected"] = record["bias_corrected_estimate"]
    if arguments.ci != "none":
        row |= interval_for_reading(record, arguments)
    if "ci_method" in record:
        row["method"] = record["ci_method"]
    if "pvalue" in record:
        row |= {"p-value": format_pvalue(record["pvalue"])} | adjusted_for_reading(record)
    return row | {"obs": record["n_obs"], "clusters": record["n_clusters"]}


def _coefficients(record: Record) -> list[Record]:
    """A covariate's unit may be tiny, so its coefficient keeps four digits, not four decimals."""
    return [
        _place(record)
        | {
            "covariate": key.removeprefix(_COEFFICIENT),
            "log odds ratio": None if math.isnan(value) else f"{value: #.4g}",
        }
        for key, value in record.items()
        if key.startswith(_COEFFICIENT)
    ]


def _method(sample: Cleaned, arguments: argparse.Namespace) -> str:
    weights = "from a column" if arguments.weight_column is not None else arguments.weights or "obs"
    if sample.sampling_weight is not None:
        weights += f", with the sampling weights of {quoted(sample.sampling_weight)}"
    interval = _INTERVAL_NAMES.get(arguments.ci, arguments.ci)
    if arguments.bootstrap is not None:
        interval += f", from {arguments.bootstrap:,} cluster bootstrap replicates"
    adjustments = {"Ranked within strata of": sample.strata, "Adjusted for": sample.covariates}
    adjusted = "".join(f" {how} {listing(names)}." for how, names in adjustments.items() if names)
    return f"Weights: {weights}. Interval: {interval}.{adjusted}"


def _nesting_notes(analyses: Sequence[Analysis], sample: Cleaned) -> list[str]:
    """Labels are read alike in every subgroup, so the first that reuses them speaks for all."""
    for analysis in analyses:
        if notes := list(map(in_flags, analysis.result._nesting_notes())):
            if analysis.group is None:
                return notes
            where = f"Where {quoted(sample.by)} is {quoted(analysis.group)}, "
            return [where + notes[0], *notes[1:]]
    return []
