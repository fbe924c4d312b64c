"""``rankicc estimate``: its flags, and the steps from a file to a printed result."""

import argparse
import re

from rankicc_xp._cli.output import add_format_argument
from rankicc_xp._cli.parser import add_computing_flags, whole_number
from rankicc_xp._cli.reading import add_amount_flags, add_by_flag, add_reading_flags, read_sample
from rankicc_xp._messages import warn

_INTERVALS = ["wald", "auto", "fisher", "jackknife", "none"]
_BOOTSTRAP_INTERVALS = ["percentile", "normal", "basic", "bca"]

_DESCRIPTION = """\
Estimate the rank ICC of the data in a file: CSV, TSV, JSON, Parquet, Excel,
SPSS, Stata or SAS, also compressed or zipped. Results go to stdout; the rows
left out and all warnings go to stderr."""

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
        --missing 999 --format json
  adjusted for age and sex, with a test of the difference between the arms:
    rankicc estimate trial.csv --value pain --cluster clinic --by arm \\
        --covariates age sex --compare
  which of many features have an ICC above 0.75:
    rankicc estimate retest.csv --value 'feature*' --cluster patient \\
        --threshold 0.75"""


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the ``estimate`` command."""
    parser = subparsers.add_parser(
        "estimate",
        help="estimate the rank ICC of the data in a file",
        usage="%(prog)s FILE --value COL... --cluster COL... [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    _add_column_flags(parser.add_argument_group("columns (by name, or by position as '#3')"))
    _add_adjusting_flags(parser.add_argument_group("adjusting and testing"))
    _add_method_flags(parser.add_argument_group("method"))
    output = parser.add_argument_group("output")
    add_format_argument(output)
    output.add_argument("--plot", metavar="FILE", help="also draw a figure: .png, .pdf or .svg")
    add_reading_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Read the file, estimate, and print."""
    from rankicc_xp._cli import figure
    from rankicc_xp._cli.compare import compare, print_comparison
    from rankicc_xp._cli.report import print_report
    from rankicc_xp._cli.subgroups import Analysis, analyse

    # A fault in the flags should not wait for a long file or a long bootstrap.
    _settle_flags(arguments)
    if arguments.plot is not None:
        figure.check_target(arguments.plot, arguments.file)
    sample = read_sample(arguments)
    if arguments.compare:
        comparison = compare(sample, arguments)
        print_comparison(comparison, sample, arguments)
        analyses = [Analysis(None, sample.frame, comparison.groups)]
    else:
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
        help="the outcome, or several: by name, as 'visit*', or as a range, 'first..last'",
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
    add_by_flag(group)
    add_amount_flags(group)
    group.add_argument(
        "--trials", metavar="COL", help="the --value column counts the events out of this many"
    )
    group.add_argument(
        "--weight-column", metavar="COL", help="your own weight for the rows of each cluster"
    )


def _add_adjusting_flags(group: argparse._ArgumentGroup) -> None:
    for flag, meaning in {
        "--strata": "rank within these groups, such as laboratories; several are crossed",
        "--covariates": "adjust by a model: numbers enter as they are, text as categories",
        "--categorical": "covariates whose numbers are codes for categories, such as site 1, 2, 3",
    }.items():
        group.add_argument(
            flag, metavar="COL", nargs="+", action="extend", default=[], help=meaning
        )
    group.add_argument(
        "--compare",
        action="store_true",
        help="test the differences between the subgroups of --by, or else between the outcomes",
    )
    group.add_argument(
        "--threshold", metavar="ICC", type=_threshold, help="test whether each ICC exceeds this"
    )
    group.add_argument(
        "--correction",
        metavar="KIND",
        type=str.lower,
        choices=["fdr", "fwer", "none"],
        help="adjust the p-values of --threshold or --compare for their number: "
        "fdr (the default of --threshold), fwer or none",
    )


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
        help="wald (default), auto (for few clusters or rare events), jackknife, fisher or none; "
        "with --bootstrap, percentile (default), normal, basic or bca",
    )
    group.add_argument(
        "--bootstrap",
        metavar="N",
        type=whole_number,
        help="resample the outermost clusters N times",
    )
    group.add_argument(
        "--seed", metavar="S", type=whole_number, help="make the bootstrap repeatable"
    )
    add_computing_flags(group)


def _settle_flags(arguments: argparse.Namespace) -> None:
    """Refuse flags that conflict, and fill in the interval that goes with the others."""
    if not arguments.cluster and not arguments.wide:
        raise ValueError(
            "give --cluster with the column that groups the rows, or --wide if each row is a group"
        )
    if arguments.wide and arguments.frequency is not None:
        raise ValueError("--frequency counts observations, so it needs a long table, not --wide")
    if arguments.trials is not None and (arguments.wide or arguments.order):
        raise ValueError(
            "--trials takes one column of counts, so it goes with neither --wide nor --order"
        )
    if arguments.weights is not None and arguments.weight_column is not None:
        raise ValueError("give --weights or --weight-column, not both")
    if arguments.strata and (arguments.covariates or arguments.categorical):
        raise ValueError(
            "give --strata or --covariates, not both; name the strata in --categorical instead"
        )
    _check_tests(arguments)
    if arguments.bootstrap is None:
        if arguments.ci in _BOOTSTRAP_INTERVALS:
            raise ValueError(f"--ci {arguments.ci} needs replicates: add --bootstrap 1999")
        if arguments.seed is not None:
            warn("--seed has no effect without --bootstrap")
        tests = arguments.compare or arguments.threshold is not None
        arguments.ci = arguments.ci or ("auto" if tests else "wald")
        return
    if arguments.bootstrap < 2:
        raise ValueError("--bootstrap needs at least 2 replicates; 1999 is usual")
    if arguments.ci in _INTERVALS:
        raise ValueError(
            f"--ci {arguments.ci} does not use the bootstrap; drop --bootstrap, "
            f"or choose from {', '.join(_BOOTSTRAP_INTERVALS)}"
        )
    arguments.ci = arguments.ci or "percentile"


def _check_tests(arguments: argparse.Namespace) -> None:
    tests = ["--compare"] * arguments.compare + ["--threshold"] * (arguments.threshold is not None)
    if len(tests) > 1:
        raise ValueError("give --compare or --threshold, not both")
    if arguments.correction is not None and not tests:
        raise ValueError("--correction adjusts p-values, so it needs --threshold or --compare")
    if tests and (arguments.bootstrap is not None or arguments.ci in _BOOTSTRAP_INTERVALS):
        raise ValueError(f"{tests[0]} has a test of its own, and does not go with --bootstrap")
    if arguments.compare and not arguments.by and (arguments.wide or arguments.trials is not None):
        flag = "--wide" if arguments.wide else "--trials"
        raise ValueError(f"{flag} gives one outcome, so --compare needs --by")


def _threshold(text: str) -> float:
    if not re.fullmatch(r"0|0?\.\d+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not at least 0 and below 1, as 0.75 is")
    return float(text)


def _weighting(text: str) -> str:
    if not re.fullmatch(r"obs|clusters|ess|combination|level[1-9]\d*", text.lower()):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not obs, clusters, ess, combination or level1, level2, ...; "
            "for a column of weights, give --sampling-weights or --weight-column"
        )
    return text.lower()
