"""``rankicc estimate``: the rank ICC of the data in a file."""

from __future__ import annotations

import argparse
import re

from rankicc_xp._cli import flags
from rankicc_xp._cli.icc import Compare, Estimate, Permute
from rankicc_xp._cli.parser import whole_number

_INTERVALS = ["wald", "auto", "fisher", "jackknife", "none"]
_BOOTSTRAP_INTERVALS = ["percentile", "normal", "basic", "bca"]
_REFUSED = {"--null-value": "--threshold tests whether an ICC exceeds a value"}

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


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    """Add the ``estimate`` command."""
    parser = subparsers.add_parser(
        "estimate",
        help="estimate the rank ICC of the data in a file",
        usage="%(prog)s FILE --value COL... --cluster COL... [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    own = {
        flags.COLUMNS: {
            "--cluster": flags.columns("the grouping, or nested groupings from the outermost in"),
            "--by": flags.columns("the same as --subgroups; with --compare, the groups to compare"),
        },
        flags.ADJUSTING: {
            "--compare": flags.switch(
                "test the differences between the groups of --by, or else between the outcomes"
            ),
            "--threshold": flags.value("ICC", "test whether each ICC exceeds this", _threshold),
            "--correction": flags.choice(
                ["fdr", "fwer", "none"],
                "adjust the p-values of a test for their number: "
                "fdr (the default of --threshold), fwer or none",
            ),
            "--permutations": flags.value(
                "N", "test for any clustering at each level, by N permutations", whole_number
            ),
            "--alternative": flags.choice(
                ["two-sided", "greater", "less"],
                "with --permutations: greater (default), less or two-sided",
            ),
        },
        flags.METHOD: {
            "--weights": flags.value(
                "NAME",
                "obs (default), clusters, ess, combination, or level1, level2, ...",
                _weighting,
            ),
            "--ci": flags.choice(
                _INTERVALS + _BOOTSTRAP_INTERVALS,
                "wald (default), auto (for few clusters or rare events), jackknife, fisher or "
                "none; with --bootstrap, percentile (default), normal, basic or bca",
            ),
        },
    }
    flags.add_flags(parser, run, own, _REFUSED)


def run(arguments: argparse.Namespace) -> int:
    _check_flags(arguments)
    mode = Estimate if arguments.permutations is None else Permute
    return (Compare if arguments.compare else mode)(arguments).run()


def _check_flags(arguments: argparse.Namespace) -> None:
    has_model = arguments.covariates or arguments.categorical
    if arguments.strata and has_model:
        raise ValueError(
            "give --strata or --covariates, not both; name the strata in --categorical instead"
        )
    thresholds, permutes = arguments.threshold is not None, arguments.permutations is not None
    tests = ["--compare"] * arguments.compare + ["--threshold"] * thresholds
    tests += ["--permutations"] * permutes
    if len(tests) > 1:
        raise ValueError(f"give {tests[0]} or {tests[1]}, not both")
    if arguments.correction is not None and not tests:
        raise ValueError(
            "--correction adjusts p-values, so it needs --threshold or --compare, or --permutations"
        )
    if arguments.alternative is not None and not permutes:
        raise ValueError(
            "--alternative needs --permutations; --compare is two-sided, and --threshold one-sided"
        )
    if permutes and has_model:
        raise ValueError("--permutations cannot adjust by a model; adjust with --strata instead")
    if thresholds and (arguments.bootstrap is not None or arguments.ci in _BOOTSTRAP_INTERVALS):
        raise ValueError("--threshold has a test of its own, and does not go with --bootstrap")
    if arguments.compare and arguments.ci == "normal":
        raise ValueError("--compare has no --ci normal; with --bootstrap, give percentile or bca")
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
