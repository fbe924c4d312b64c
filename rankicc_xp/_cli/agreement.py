"""``rankicc agreement``: how well the raters in a file agree."""

from __future__ import annotations

import argparse
import math
import re
import warnings
from typing import TYPE_CHECKING, Any

from rankicc_xp._cli.output import Record, add_format_argument, format_cell, in_flags, print_records
from rankicc_xp._cli.parser import add_computing_flags
from rankicc_xp._cli.reading import add_by_flag, add_reading_flags, read_sample

if TYPE_CHECKING:
    import polars as pl

    from rankicc_xp import AgreementResult
    from rankicc_xp._files.cleaning import Cleaned

_DESCRIPTION = """\
Measure how well raters agree, from the order of their ratings: absolute
agreement, consistency, Krippendorff's ordinal alpha and Kendall's W. The file
is read as by rankicc estimate, and any cell may be empty."""

_EXAMPLES = """\
examples:
  a row for each subject and a column for each rater, with text categories:
    rankicc agreement grades.xlsx --wide --value 'rater*' --order low,mid,high
  a row for each rater and a column for each subject:
    rankicc agreement panel.csv --wide --transpose --value 'wine*'
  a row for each rating:
    rankicc agreement crowd.csv --value score --subject image --rater worker
  the same with repeated readings, for raters like these, and a table of raters:
    rankicc agreement scans.csv --value grade --subject scan --rater reader \\
      --occasion session --random-raters --by-rater
  a row for each subject and a column that counts each grade:
    rankicc agreement votes.csv --counts --value 'grade*'"""

_KEYS = ["coefficient", "estimate", "standard_error", "ci_low", "ci_high", "ci_method"]
_KEYS += ["n_subjects", "n_raters", "n_ratings", "meaning", "raters", "exact_agreement"]


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    """Add the ``agreement`` command."""
    parser = subparsers.add_parser(
        "agreement",
        help="measure how well the raters in a file agree",
        usage="%(prog)s FILE --wide --value COL... [options]\n"
        "       %(prog)s FILE --value COL... --subject COL... [--rater COL] [options]\n"
        "       %(prog)s FILE --counts --value COL... [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    columns = parser.add_argument_group("columns (by name, or by position as '#3')")
    columns.add_argument(
        "--value",
        metavar="COL",
        nargs="+",
        action="extend",
        required=True,
        help="the ratings of one or more outcomes; with --wide, a column for each rater; "
        "* stands for any text",
    )
    columns.add_argument("--wide", action="store_true", help="each row is a subject")
    columns.add_argument(
        "--counts",
        action="store_true",
        help="each row is a subject, and the --value columns count its grades, lowest first",
    )
    columns.add_argument(
        "--subject",
        metavar="COL",
        nargs="+",
        action="extend",
        default=[],
        help="what was rated; several columns are crossed",
    )
    columns.add_argument("--rater", metavar="COL", help="who rated it")
    columns.add_argument(
        "--occasion", metavar="COL", help="tells a rater's repeated readings apart"
    )
    columns.add_argument(
        "--cluster", metavar="COL", help="what holds the subjects, such as a patient or a document"
    )
    add_by_flag(columns)
    method = parser.add_argument_group("method")
    method.add_argument(
        "--random-raters",
        action="store_true",
        help="take the raters as a sample, so that absolute describes others like them",
    )
    method.add_argument(
        "--ci",
        metavar="KIND",
        type=str.lower,
        choices=["auto", "jackknife", "wald", "fisher", "none"],
        default="auto",
        help="auto (default), jackknife, wald, fisher or none",
    )
    add_computing_flags(method)
    output = parser.add_argument_group("output")
    output.add_argument(
        "--by-rater",
        action="store_true",
        help="add a table of the raters; as JSON or CSV, print that table alone",
    )
    add_format_argument(output)
    add_reading_flags(parser)
    parser.set_defaults(run=run, cluster_flag="--subject")


def run(arguments: argparse.Namespace) -> int:
    """Read the file, measure the agreement, and print it."""
    from rankicc_xp import agreement
    from rankicc_xp._cli.subgroups import computing_options, in_each_group

    _check_layout(arguments)
    sample, roles = _read(arguments)
    options = computing_options(arguments) | {"random_raters": arguments.random_raters}

    def measure(frame: pl.DataFrame) -> AgreementResult:
        _mute_what_the_reader_said(arguments)
        if not arguments.counts:
            return agreement(sample.outcomes, data=frame, **roles, **options)
        cluster = roles["cluster"]
        keys = list(dict.fromkeys(filter(None, [cluster, *roles["subject"]])))
        table = frame.pivot(
            roles["rater"], index=keys, values=sample.outcomes, aggregate_function="sum"
        )
        grades = table.columns[len(keys) :]
        return agreement(grades, data=table, cluster=cluster, counts=True, **options)

    results = [(group, result) for group, _, result in in_each_group(sample, measure)]
    if arguments.format != "table":
        tabulate = _rater_records if arguments.by_rater else _records
        records = [
            ({} if group is None else {"group": group}) | dict(record)
            for group, result in results
            for record in tabulate(result)
        ]
        print_records(records, arguments.format)
        return 0
    for number, (group, result) in enumerate(results):
        where = "" if group is None else f", where {sample.by} is {group}"
        print("\n" * (number > 0) + format_cell(result._title() + where), end="\n\n")
        print_records([_for_reading(record, arguments) for record in _records(result)], "table")
        print("", *(format_cell(in_flags(note)) for note in result._notes()), sep="\n", flush=True)
        if arguments.by_rater:
            print()
            print_records(list(map(_rounded, _rater_records(result))), "table")
    return 0


def _read(arguments: argparse.Namespace) -> tuple[Cleaned, dict[str, Any]]:
    """Return long data, and the column or columns of each role, as the file spells them."""
    subject, cluster, occasion = arguments.subject, arguments.cluster, arguments.occasion
    others = list(filter(None, [cluster, occasion]))
    # The reader takes the columns that together name a row of a wide table as nested labels,
    # and any others as crossed ones.
    nested = [cluster, *subject, *[occasion] * arguments.wide] if subject else []
    nested = list(dict.fromkeys(filter(None, nested)))
    crossed = [name for name in others if name not in nested]
    layout = {"cluster": nested, "strata": crossed, "wide": arguments.wide or arguments.counts}
    sample = read_sample(argparse.Namespace(**vars(arguments) | layout))
    spelt = dict(zip([*crossed, *nested], [*sample.strata, *sample.clusters], strict=False))
    return sample, {
        "subject": [spelt[name] for name in subject] or sample.clusters,
        "rater": sample.rater,
        "occasion": spelt.get(occasion),
        "cluster": spelt.get(cluster),
    }


def _mute_what_the_reader_said(arguments: argparse.Namespace) -> None:
    """The reader warns of codes other than 9, and of an id that a pattern caught."""
    warnings.filterwarnings(
        "ignore", "The rating (?!9 )" if "9" not in arguments.keep else "The rating "
    )
    if re.search(r"\*|\.\.", " ".join(arguments.value)):
        warnings.filterwarnings("ignore", "The column .* looks like the subjects' labels")


def _check_layout(arguments: argparse.Namespace) -> None:
    def refuse(flags: str, reason: str) -> None:
        for flag in flags.split():
            if getattr(arguments, flag[2:].replace("-", "_")):
                raise ValueError(f"{reason}, so leave out {flag}")

    if arguments.counts:
        reason = "with --counts, each row is a subject and the raters are not known"
        refuse("--rater --occasion --transpose --random-raters --by-rater", reason)
    elif arguments.transpose:
        refuse("--cluster", "with --transpose, no column can say what holds each subject")
        if arguments.occasion and not arguments.rater:
            raise ValueError("--occasion needs --rater, to say which rows are one rater's")
    elif arguments.wide:
        refuse("--rater", "without --transpose, each --value column of a wide table is a rater")
        if arguments.occasion and not arguments.subject:
            raise ValueError("--occasion needs --subject, to say which rows are one subject's")
    elif not arguments.subject:
        raise ValueError(
            "give --subject and --rater if each row is one rating, or add --wide if each row is a "
            "subject and each --value column a rater"
        )
    elif not arguments.rater:
        refuse("--occasion --random-raters --by-rater", "without --rater the raters are not known")


def _records(result: AgreementResult) -> list[Record]:
    """Every design has the same keys, and some have an outcome or a count of clusters too."""
    return [
        dict.fromkeys(["outcome"] * ("outcome" in row) + _KEYS) | row
        for row in result.to_frame().to_dicts()
    ]


def _rater_records(result: AgreementResult) -> list[Record]:
    return list(result.raters.to_dicts())


def _rounded(record: Record) -> Record:
    """Whole percentiles are enough to read."""
    return {**record, **{key: round(record[key]) for key in ("mean_percentile", "offset")}}


def _for_reading(record: Record, arguments: argparse.Namespace) -> Record:
    row = {key: record[key] for key in ("outcome", "coefficient", "estimate") if key in record}
    if arguments.ci != "none":
        ends = record["ci_low"], record["ci_high"]
        limits = ["-inf" if end == -math.inf else format_cell(end) for end in ends]
        interval = None if limits == ["-", "-"] else " to ".join(limits)
        row[f"{100 * arguments.confidence_level:.10g}% CI"] = interval
    return row | {"meaning": record["meaning"]}
