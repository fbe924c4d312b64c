"""``rankicc plan``: the size, power or detectable effect of a cluster-randomised trial."""

import argparse
import inspect
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeVar

from rankicc_xp._cli.flags import Flag, switch, value
from rankicc_xp._cli.output import FORMAT, format_cell, print_records
from rankicc_xp._messages import note

_Plan = TypeVar("_Plan")

_FEW_CLUSTERS = 15

_DESCRIPTION = """\
Plan a two-arm cluster-randomised trial with a skewed or ordinal outcome.
With an effect, give --cluster-size to find the number of clusters,
--clusters-per-arm to find their size, or both to find the power. Give both
and no effect to find the smallest effect that the trial can detect."""

_EXAMPLES = """\
examples:
  clusters of 20 needed for 80% power, with a continuous outcome:
    rankicc plan --icc 0.05 --odds-ratio 1.8 --cluster-size 20
  the size of 25 clusters per arm for 90% power, with four categories:
    rankicc plan --icc 0.05 --odds-ratio 1.8 --clusters-per-arm 25 \\
        --power 0.9 --proportions 0.1 0.2 0.4 0.3
  the power of a given design:
    rankicc plan --icc 0.05 --probabilistic-index 0.6 --clusters-per-arm 15 \\
        --cluster-size 12
  the smallest effect that a few clusters of uneven size can detect:
    rankicc plan --icc 0.05 --clusters-per-arm 8 --cluster-size 20 \\
        --cluster-size-cv 0.6 --small-sample"""

_EFFECTS = {
    "--odds-ratio": value("OR", "of exceeding any value, between the arms", float),
    "--probabilistic-index": value(
        "P",
        "the chance that a treated subject's outcome exceeds a control's. With --proportions it is "
        "that of the latent continuous scale, and the plan shows the observed one beside it",
        float,
    ),
}
_DESIGN = {
    "--cluster-size": value("K", "mean subjects per cluster", float),
    "--cluster-size-cv": value(
        "CV", "the standard deviation of the sizes over their mean (default: 0)", float, default=0.0
    ),
    "--clusters-per-arm": value("N", "at least 2", int),
    "--power": value("P", "the power to reach (default: 0.8)", float),
    "--alpha": value("P", "significance level (default: 0.05)", float, default=0.05),
    "--one-sided": switch("the test is two-sided by default"),
    "--small-sample": switch(
        "plan for a t test; without this, the power of few clusters is overstated"
    ),
}


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the ``plan`` command."""
    parser = subparsers.add_parser(
        "plan",
        help="find the size, power or detectable effect of a cluster-randomised trial",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    outcome = parser.add_argument_group("outcome and effect")
    add_outcome_flags(
        outcome,
        icc="the rank ICC within an arm, from 0 to 1",
        proportions="for an ordinal outcome, the share of each category over both arms",
    )
    add_all(outcome.add_mutually_exclusive_group(), _EFFECTS)
    add_all(parser.add_argument_group("design"), _DESIGN)
    parser.add_argument("--format", **FORMAT)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Solve for what was left out, and print the design."""
    from rankicc_xp.design import cluster_trial

    alternative = "one-sided" if arguments.one_sided else "two-sided"
    plan = solve(cluster_trial, arguments, alternative=alternative)
    print_plan(plan, arguments.format)
    # Uneven clusters leave the test as few degrees of freedom as this many even ones.
    as_if_even = plan.clusters_per_arm / (1 + plan.cluster_size_cv**2)
    if as_if_even < _FEW_CLUSTERS and not plan.small_sample:
        note(
            f"with only {format_cell(plan.clusters_per_arm)} clusters per arm, the true power is "
            "lower than this normal approximation; add --small-sample to correct for that"
        )
    return 0


def add_all(group: argparse._ActionsContainer, flags: dict[str, Flag]) -> None:
    for name, flag in flags.items():
        group.add_argument(name, **flag)


def add_outcome_flags(group: argparse._ActionsContainer, *, icc: str, proportions: str) -> None:
    """Add the two flags that every plan has, with this help."""
    group.add_argument("--icc", dest="rank_icc", metavar="ICC", type=float, required=True, help=icc)
    group.add_argument("--proportions", metavar="P", nargs="+", type=_numbers, help=proportions)


def solve(planner: Callable[..., _Plan], arguments: argparse.Namespace, **more: Any) -> _Plan:
    """Call a function of `design` with the flags that are named after its keywords."""
    keywords = inspect.signature(planner).parameters
    options = {name: given for name, given in vars(arguments).items() if name in keywords}
    if arguments.proportions is not None:
        options["proportions"] = [share for shares in arguments.proportions for share in shares]
    return planner(**options, **more)


def print_plan(plan: Any, style: str) -> None:
    if style != "table":
        print_records([asdict(plan)], style)
        return
    # One row of these long names would not fit a terminal.
    print_records(
        [{"quantity": key, "value": shown} for key, shown in plan._shown().items()], style
    )
    if notes := plan._notes():
        print("", *notes, sep="\n")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.removesuffix(",").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers such as 0.2,0.5,0.3") from None
