"""``rankicc rank-sum``: compare two groups in the clustered data of a file."""

from __future__ import annotations

import argparse

from rankicc_xp._cli.output import add_format_argument
from rankicc_xp._cli.reading import add_reading_flags, read_sample
from rankicc_xp._cli.two_variables import add_column_flags, add_method_flags, print_results

_DESCRIPTION = """\
Compare two groups by their ranks, allowing for clusters: the probabilistic
index, the proportional odds ratio, and their tests. The groups may hold whole
clusters or cut across them. The file is read as by rankicc estimate."""

_EXAMPLES = """\
examples:
  a cluster-randomised trial:
    rankicc rank-sum trial.csv --value pain --cluster clinic --by arm \\
        --reference placebo
  with the odds ratio adjusted for the baseline:
    rankicc rank-sum trial.csv --value pain --cluster clinic --by arm \\
        --covariates baseline
  two treatments compared within each patient:
    rankicc rank-sum eyes.csv --value acuity --cluster patient --by drug \\
        --strata patient --no-odds-ratio"""


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    """Add the ``rank-sum`` command."""
    parser = subparsers.add_parser(
        "rank-sum",
        help="compare two groups in clustered data",
        usage="%(prog)s FILE --value COL... --cluster COL --by COL [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    columns = add_column_flags(parser, "the outcome, or several")
    columns.add_argument("--by", metavar="COL", nargs=1, required=True, help="the two groups")
    columns.add_argument(
        "--reference", metavar="GROUP", help="the group to compare with (default: the first)"
    )
    for flag, meaning in {
        "--strata": "compare within these, such as sites or matched pairs; several are crossed",
        "--covariates": "adjust the odds ratio: numbers enter as they are, text as categories",
        "--categorical": "covariates whose numbers are codes for categories",
    }.items():
        columns.add_argument(
            flag, metavar="COL", nargs="+", action="extend", default=[], help=meaning
        )
    add_method_flags(parser).add_argument(
        "--no-odds-ratio", action="store_true", help="give the index alone, which is far faster"
    )
    add_format_argument(parser.add_argument_group("output"))
    add_reading_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Read the file, test, and print."""
    from rankicc_xp import rank_sum_test
    from rankicc_xp._cli.compare import note_shared_clusters
    from rankicc_xp._cli.subgroups import call_options, outcomes_of

    # The reader gives each column one role.
    within = arguments.cluster[0] in arguments.strata
    arguments.strata = [name for name in arguments.strata if name != arguments.cluster[0]]
    sample = read_sample(arguments)
    options = call_options(sample.frame, sample, arguments)
    if within:
        options["strata"] = [*sample.clusters, *sample.strata]
    else:
        note_shared_clusters(sample.frame, str(sample.by), sample.clusters[0])
    result = rank_sum_test(
        outcomes_of(sample),
        *sample.clusters,
        by=sample.by,
        reference=arguments.reference,
        odds_ratio=not arguments.no_odds_ratio,
        **options,
    )
    print_results([({"group": result.group, "reference": result.reference}, "", result)], arguments)
    return 0
