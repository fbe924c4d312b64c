"""``rankicc agreement``: how well the raters in a file agree."""

from __future__ import annotations

import argparse
import re
import warnings
from typing import TYPE_CHECKING, Any

from rankicc_xp._cli.output import Record, add_format_argument, format_cell, print_records
from rankicc_xp._cli.parser import add_computing_flags
from rankicc_xp._cli.reading import add_by_flag, add_reading_flags, read_sample

if TYPE_CHECKING:
    from rankicc_xp import AgreementResult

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
    rankicc agreement crowd.csv --value score --subject image --rater worker"""

_KEYS = ["coefficient", "estimate", "standard_error", "ci_low", "ci_high", "ci_method"]
_KEYS += ["n_subjects", "n_raters", "n_ratings", "meaning"]


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    """Add the ``agreement`` command."""
    parser = subparsers.add_parser(
        "agreement",
        help="measure how well the raters in a file agree",
        usage="%(prog)s FILE --wide --value COL... [options]\n"
        "       %(prog)s FILE --value COL --subject COL --rater COL [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    columns = parser.add_argument_group("columns (by name, or by position as '#3')")
    columns.add_argument(
        "--value",
        metavar="COL",
        nargs="+",
        action="extend",
        required=True,
        help="the ratings; with --wide, a column for each rater, where * stands for any text",
    )
    columns.add_argument("--wide", action="store_true", help="each row is a subject")
    columns.add_argument("--subject", dest="cluster", metavar="COL", nargs=1, help="what was rated")
    columns.add_argument("--rater", metavar="COL", help="who rated it")
    add_by_flag(columns)
    method = parser.add_argument_group("method")
    method.add_argument(
        "--ci",
        metavar="KIND",
        type=str.lower,
        choices=["auto", "jackknife", "wald", "fisher", "none"],
        default="auto",
        help="auto (default), jackknife, wald, fisher or none",
    )
    add_computing_flags(method)
    add_format_argument(parser.add_argument_group("output"))
    add_reading_flags(parser)
    parser.set_defaults(run=run, cluster_flag="--subject")


def run(arguments: argparse.Namespace) -> int:
    """Read the file, measure the agreement, and print it."""
    from rankicc_xp import agreement
    from rankicc_xp._cli.subgroups import computing_options, in_each_group

    _check_layout(arguments)
    sample = read_sample(arguments)
    if len(sample.outcomes) > 1:  # A pattern has matched several columns.
        raise _several_values()
    options = computing_options(arguments)
    names = sample.outcomes[0], sample.clusters[-1], sample.rater

    def measure(frame: Any) -> AgreementResult:
        _mute_what_the_reader_said(arguments)
        return agreement(*names, data=frame, **options)

    results = in_each_group(sample, measure)
    if arguments.format != "table":
        records = [record for group, _, result in results for record in _records(group, result)]
        print_records(records, arguments.format)
        return 0
    for number, (group, _, result) in enumerate(results):
        where = "" if group is None else f", where {sample.by} is {group}"
        print("\n" * (number > 0) + format_cell(result._title() + where), end="\n\n")
        print_records(
            [_for_reading(record, arguments) for record in _records(None, result)], "table"
        )
        if notes := result._notes():
            print("", *notes, sep="\n", flush=True)
    return 0


def _mute_what_the_reader_said(arguments: argparse.Namespace) -> None:
    """The reader warns of codes other than 9, and of an id that a pattern caught."""
    warnings.filterwarnings(
        "ignore", "The rating (?!9 )" if "9" not in arguments.keep else "The rating "
    )
    if re.search(r"\*|\.\.", " ".join(arguments.value)):
        warnings.filterwarnings("ignore", "The column .* looks like the subjects' labels")


def _check_layout(arguments: argparse.Namespace) -> None:
    if arguments.wide:
        if arguments.rater is not None and not arguments.transpose:
            raise ValueError(
                "with --wide, each --value column is a rater, so leave out --rater; if each row "
                "is a rater, add --transpose"
            )
    elif len(arguments.value) > 1:
        raise _several_values()
    elif arguments.cluster is None or arguments.rater is None:
        raise ValueError(
            "give --subject and --rater if each row is one rating, or --wide if each row is a "
            "subject and each --value column a rater"
        )


def _several_values() -> ValueError:
    return ValueError(
        "--value names several columns; add --wide if they are raters, or else give one at a time"
    )


def _records(group: str | None, result: AgreementResult) -> list[Record]:
    first = {} if group is None else {"group": group}
    return [first | {key: row.get(key) for key in _KEYS} for row in result.to_frame().to_dicts()]


def _for_reading(record: Record, arguments: argparse.Namespace) -> Record:
    row: dict[str, Any] = {key: record[key] for key in ("coefficient", "estimate")}
    if arguments.ci != "none":
        limits = [format_cell(record[key]) for key in ("ci_low", "ci_high")]
        interval = None if limits == ["-", "-"] else " to ".join(limits)
        row[f"{100 * arguments.confidence_level:.10g}% CI"] = interval
    return row | {"meaning": record["meaning"]}
