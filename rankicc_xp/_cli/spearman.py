"""``rankicc spearman``: the rank correlations of two clustered variables in a file."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

from rankicc_xp._cli.output import add_format_argument
from rankicc_xp._cli.reading import add_by_flag, add_reading_flags, read_sample
from rankicc_xp._cli.two_variables import add_column_flags, add_method_flags, print_results

_DESCRIPTION = """\
Estimate Spearman's correlation of two variables in clustered data: in total,
between the clusters, and within them. The file is read as by rankicc estimate."""

_EXAMPLES = """\
examples:
  two marks of the pupils of several schools, with a figure:
    rankicc spearman exams.csv --value written course --cluster school \\
        --plot marks.png
  each of several markers against one outcome, in each arm:
    rankicc spearman trial.csv --value 'marker*' pain --cluster patient --by arm"""


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    """Add the ``spearman`` command."""
    parser = subparsers.add_parser(
        "spearman",
        help="correlate two clustered variables",
        usage="%(prog)s FILE --value X Y --cluster COL [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    add_by_flag(add_column_flags(parser, "two variables; of more, each is paired with the last"))
    add_method_flags(parser)
    output = parser.add_argument_group("output")
    add_format_argument(output)
    output.add_argument("--plot", metavar="FILE", help="also draw a figure: .png, .pdf or .svg")
    add_reading_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Read the file, correlate, and print."""
    import rankicc_xp as rx
    from rankicc_xp._cli import figure
    from rankicc_xp._cli.subgroups import computing_options, data_options, in_each_group

    if arguments.plot is not None:
        figure.check_target(arguments.plot, arguments.file)
    sample = read_sample(arguments)
    *others, last = sample.outcomes
    if not others:
        raise ValueError("--value needs the two columns to correlate")
    if arguments.plot is not None and (others[1:] or sample.by is not None):
        raise ValueError(
            "--plot shows one pair of variables; give two --value columns, and no --by"
        )
    x, cluster = others if others[1:] else others[0], sample.clusters[0]

    def options(frame: Any) -> dict[str, Any]:
        given = data_options(frame, sample, arguments)
        return {name: value for name, value in given.items() if value is not None}

    found = in_each_group(
        sample,
        lambda frame: rx.spearman(
            x, last, cluster, **options(frame), **computing_options(arguments)
        ),
    )
    results = [
        ({}, "", result)
        if group is None
        else ({"group": group}, f", where {sample.by} is {group}", result)
        for group, _, result in found
    ]
    print_results(results, arguments)
    if arguments.plot is not None:
        draw = partial(rx.plot.spearman, x, last, cluster, **options(sample.frame))
        figure.save_rows([figure.Row([draw], 4.4)], arguments.plot)
    return 0
