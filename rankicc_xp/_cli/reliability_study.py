"""``rankicc reliability-study``: the raters, subjects or precision of a study of agreement."""

import argparse

from rankicc_xp._cli.flags import value
from rankicc_xp._cli.output import FORMAT
from rankicc_xp._cli.parser import confidence_level
from rankicc_xp._cli.plan import add_all, add_outcome_flags, print_plan, solve

_DESCRIPTION = """\
Plan a study in which the same raters rate every subject. Give two of
--raters, --subjects and --width to find the third. The width is the median
one of the interval that rankicc agreement gives for fixed raters."""

_EXAMPLES = """\
examples:
  subjects needed for an interval 0.3 wide, with three raters:
    rankicc reliability-study --icc 0.6 --raters 3 --width 0.3
  the width of a given design, with four grades:
    rankicc reliability-study --icc 0.6 --raters 2 --subjects 40 \\
        --proportions 0.1 0.2 0.4 0.3
  raters needed for their mean to have a reliability of 0.9:
    rankicc reliability-study --icc 0.6 --reliability 0.9"""

_DESIGN = {
    "--raters": value("K", "from 2 to 100", int),
    "--subjects": value("N", "at least 5", int),
    "--width": value("W", "the interval's upper limit less its lower one", float),
    "--reliability": value("R", "also find how many raters a mean needs to be so reliable", float),
    "--ci": {
        "choices": ["auto", "jackknife"],
        "default": "auto",
        "help": "the interval that the study will report (default: auto)",
    },
    "--confidence-level": value("P", "default: 0.95", confidence_level, default=0.95),
}


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the ``reliability-study`` command."""
    parser = subparsers.add_parser(
        "reliability-study",
        help="find the raters, subjects or precision of a study of agreement",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    add_outcome_flags(
        parser.add_argument_group("ratings"),
        icc="the agreement expected between two single ratings, from 0 to below 1",
        proportions="for ordinal ratings, the share of each grade",
    )
    add_all(parser.add_argument_group("design"), _DESIGN)
    parser.add_argument("--format", **FORMAT)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Solve for what was left out, and print the design."""
    from rankicc_xp.design import reliability_study

    print_plan(solve(reliability_study, arguments), arguments.format)
    return 0
