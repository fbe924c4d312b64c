"""``rankicc estimate``: its flags, and the steps from a file to a printed result."""

import argparse
import csv
import re
from dataclasses import fields

from rankicc_xp._cli.output import add_format_argument
from rankicc_xp._files.settings import Settings
from rankicc_xp._messages import warn

_INTERVALS = ["wald", "fisher", "jackknife", "none"]
_BOOTSTRAP_INTERVALS = ["percentile", "normal", "basic", "bca"]

_DESCRIPTION = """\
Estimate the rank ICC of the data in a file: CSV or TSV (also compressed),
Parquet, Excel, SPSS, Stata or SAS. Results go to stdout; the rows left out
and all warnings go to stderr."""

_EXAMPLES = """\
examples:
  a row for each measurement, with a bootstrap interval:
    rankicc estimate visits.csv --value seizures --cluster patient \\
        --bootstrap 1999 --seed 1
  nested groupings, outermost first, and two outcomes:
    rankicc estimate exams.sav --value maths reading --cluster school class
  a row for each subject and a column for each rater, with text categories:
    rankicc estimate grades.xlsx --wide --value 'rater*' --order low,mid,high
  a result for each arm, as JSON, where 999 stands for no value:
    rankicc estimate trial.csv --value pain --cluster clinic --by arm \\
        --missing 999 --format json"""


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the ``estimate`` command."""
    parser = subparsers.add_parser(
        "estimate",
        help="estimate the rank ICC of the data in a file",
        usage="%(prog)s FILE --value COL... --cluster COL... [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("file", metavar="FILE", help="the data, or - for standard input")
    _add_column_flags(parser.add_argument_group("columns (by name, or by position as '#3')"))
    _add_method_flags(parser.add_argument_group("method"))
    output = parser.add_argument_group("output")
    add_format_argument(output)
    output.add_argument("--plot", metavar="FILE", help="also draw a figure: .png, .pdf or .svg")
    _add_cell_flags(parser.add_argument_group("what the cells mean"))
    _add_layout_flags(parser.add_argument_group("file layout (detected, unless it is ambiguous)"))
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Read the file, estimate, and print."""
    from rankicc_xp._cli import figure
    from rankicc_xp._cli.report import print_report
    from rankicc_xp._cli.subgroups import analyse
    from rankicc_xp._files.cleaning import make_sample
    from rankicc_xp._files.source import read_table

    # A fault in the flags should not wait for a long file or a long bootstrap.
    _settle_flags(arguments)
    if arguments.plot is not None:
        figure.check_target(arguments.plot)
    settings = Settings(
        **{field.name: getattr(arguments, field.name) for field in fields(Settings)}
    )
    sample = make_sample(read_table(settings), settings)
    analyses = analyse(sample, arguments)
    print_report(analyses, sample, arguments)
    if arguments.plot is not None:
        figure.save(analyses, sample, arguments)
    return 0


def _add_column_flags(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--value",
        metavar="COL",
        nargs="+",
        action="extend",
        required=True,
        help="the outcome, or several; * stands for any text, as in 'visit*'",
    )
    group.add_argument(
        "--cluster",
        metavar="COL",
        nargs="+",
        action="extend",
        default=[],
        help="the grouping, or nested groupings from the outermost in",
    )
    group.add_argument(
        "--wide",
        action="store_true",
        help="the --value columns are visits or raters of one outcome; "
        "without --cluster, each row is a cluster",
    )
    group.add_argument("--by", metavar="COL", help="give a result for each subgroup")
    group.add_argument("--frequency", metavar="COL", help="how many observations each row is")
    group.add_argument("--weight-column", metavar="COL", help="a weight for each row")


def _add_method_flags(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--weights",
        metavar="NAME",
        type=_weighting,
        help="obs (default), clusters, ess, combination, or level1, level2, ...",
    )
    group.add_argument(
        "--ci",
        metavar="KIND",
        type=str.lower,
        choices=_INTERVALS + _BOOTSTRAP_INTERVALS,
        help="wald (default), fisher, jackknife (for few clusters) or none; "
        "with --bootstrap, percentile (default), normal, basic or bca",
    )
    group.add_argument(
        "--confidence-level", metavar="P", type=_level, default=0.95, help="default: 0.95"
    )
    group.add_argument(
        "--bootstrap", metavar="N", type=_whole, help="resample the outermost clusters N times"
    )
    group.add_argument("--seed", metavar="S", type=_whole, help="make the bootstrap repeatable")
    group.add_argument(
        "--backend",
        metavar="NAME",
        choices=["numpy", "jax", "cupy", "torch"],
        help="numpy (default), jax, cupy or torch",
    )
    group.add_argument("--device", metavar="NAME", help="a device of that backend, such as cuda:0")


def _add_cell_flags(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--order",
        metavar="A,B,C",
        type=_categories,
        action="append",
        default=[],
        help="text categories from lowest to highest; repeat it for outcomes on other scales; "
        "write --order=-,+,++ if it starts with a dash",
    )
    group.add_argument(
        "--missing",
        metavar="CODE",
        nargs="+",
        action="extend",
        default=[],
        help="codes for no value in the outcomes, or COL=CODE for one column",
    )
    group.add_argument(
        "--keep",
        metavar="TEXT",
        nargs="+",
        action="extend",
        default=[],
        help="cells such as NA, Total or 999 that are data",
    )
    group.add_argument(
        "--fill-down",
        action="store_true",
        help="a blank label means the one above it, as with merged cells",
    )
    group.add_argument("--decimal", metavar="MARK", type=_decimal, help="point or comma")
    group.add_argument(
        "--date-format", metavar="FORMAT", help="how dates are written, as in '%%d/%%m/%%Y'"
    )


def _add_layout_flags(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--sheet", metavar="NAME", help="a sheet's name, or its number from 1")
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8, cp1252 or shift_jis")
    group.add_argument(
        "--delimiter", metavar="CHAR", type=_delimiter, help="one character, tab or space"
    )
    group.add_argument(
        "--header-row", metavar="N", type=_whole, help="the row of names, from 1; 0 if none"
    )
    group.add_argument(
        "--skip-rows",
        metavar="ROWS",
        type=_row_ranges,
        action="extend",
        default=[],
        help="rows that are not data, as in 2,238-240",
    )


def _settle_flags(arguments: argparse.Namespace) -> None:
    """Refuse flags that conflict, and fill in the interval that goes with the others."""
    if not arguments.cluster and not arguments.wide:
        raise ValueError(
            "give --cluster with the column that groups the rows, or --wide if each row is a group"
        )
    if arguments.wide and arguments.frequency is not None:
        raise ValueError("--frequency counts observations, so it needs a long table, not --wide")
    if arguments.weights is not None and arguments.weight_column is not None:
        raise ValueError("give --weights or --weight-column, not both")
    if arguments.bootstrap is None:
        if arguments.ci in _BOOTSTRAP_INTERVALS:
            raise ValueError(f"--ci {arguments.ci} needs replicates: add --bootstrap 1999")
        if arguments.seed is not None:
            warn("--seed has no effect without --bootstrap")
        arguments.ci = arguments.ci or "wald"
        return
    if arguments.bootstrap < 2:
        raise ValueError("--bootstrap needs at least 2 replicates; 1999 is usual")
    if arguments.ci in _INTERVALS:
        raise ValueError(
            f"--ci {arguments.ci} does not use the bootstrap; drop --bootstrap, "
            f"or choose from {', '.join(_BOOTSTRAP_INTERVALS)}"
        )
    arguments.ci = arguments.ci or "percentile"


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def _level(text: str) -> float:
    if not re.fullmatch(r"0?\.\d+", text) or not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not between 0 and 1; for 95%, give 0.95")
    return float(text)


def _weighting(text: str) -> str:
    if not re.fullmatch(r"obs|clusters|ess|combination|level[1-9]\d*", text.lower()):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not obs, clusters, ess, combination or level1, level2, ...; "
            "for a column of weights, give --weight-column"
        )
    return text.lower()


def _categories(text: str) -> list[str]:
    categories = [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]
    if len(categories) < 2 or "" in categories or len(set(categories)) < len(categories):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not two or more different categories with commas between them"
        )
    return categories


def _decimal(text: str) -> str:
    mark = {"point": ".", "comma": ","}.get(text.lower(), text)
    if mark not in (".", ","):
        raise argparse.ArgumentTypeError(f"{text!r} is neither point nor comma")
    return mark


def _delimiter(text: str) -> str:
    names = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    delimiter = names.get(text.lower(), text)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise argparse.ArgumentTypeError(f"{text!r} is not one ASCII character, tab or space")
    return delimiter


def _row_ranges(text: str) -> list[range]:
    ranges = []
    for part in text.split(","):
        match = re.fullmatch(r"([1-9]\d{0,8})(?:-(\d{1,9}))?", part.strip())
        rows = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not rows:
            raise argparse.ArgumentTypeError(f"{text!r} is not row numbers such as 2,238-240")
        ranges.append(rows)
    return ranges
