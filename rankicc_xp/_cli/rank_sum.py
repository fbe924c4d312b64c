"""``rankicc rank-sum``: compare two groups in the clustered data of a file."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import rankicc_xp as rx
from rankicc_xp._cli import figure, flags
from rankicc_xp._cli.command import Analysis, Command, note_shared_clusters, outcomes_of
from rankicc_xp._cli.output import Record, for_reading, print_records
from rankicc_xp._messages import printable

if TYPE_CHECKING:
    from rankicc_xp._files.cleaning import Cleaned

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
    own = {
        flags.COLUMNS: {
            "--by": flags.column("the groups", nargs=1, required=True),
            "--reference": flags.value("GROUP", "the group to compare with (default: the first)"),
        },
        flags.ADJUSTING: {
            "--strata": flags.columns(
                "compare within these, such as sites or matched pairs; several are crossed"
            ),
            "--covariates": flags.columns(
                "adjust the odds ratio: numbers enter as they are, text as categories"
            ),
        },
        flags.METHOD: {
            "--no-odds-ratio": flags.switch("give the index alone, which is far faster")
        },
    }
    flags.add_flags(parser, lambda arguments: RankSum(arguments).run(), own, refused={})


class RankSum(Command):
    compares_groups = True

    def read(self) -> Cleaned:
        sample = self.read_file(nests=False, shares_roles=True)
        if sample.clusters[0] not in sample.strata and not self.arguments.transpose:
            note_shared_clusters(sample)
        return sample

    def compute(self, sample: Cleaned) -> rx.RankSumResult:
        return rx.rank_sum_test(
            outcomes_of(sample),
            *sample.clusters,
            by=sample.by,
            reference=self.arguments.reference,
            odds_ratio=not self.arguments.no_odds_ratio,
            **self.options(sample),
        )

    def records(self, analysis: Analysis) -> list[Record]:
        groups = {"group": analysis.result.group, "reference": analysis.result.reference}
        return [{**groups, **record} for record in super().records(analysis)]

    def print_result(self, analysis: Analysis) -> None:
        from rankicc_xp._results.classes import as_frame

        rows = as_frame(analysis.result._printed(), "polars").to_dicts()
        print_records([for_reading(row, self.arguments, self.hidden) for row in rows], "table")
        self.print_notes(analysis.result._notes())

    def draw(self, analyses: Sequence[Analysis]) -> list[figure.Row]:
        return figure.at_most_a_page(
            [
                figure.Row([partial(self._draw_ranks, analysis, outcome)])
                for analysis in analyses
                for outcome in analysis.sample.outcomes
            ]
        )

    def _draw_ranks(self, analysis: Analysis, outcome: str, ax: Any) -> None:
        """Draw the ranks by group. With the clusters inside, the line of chance allows for them."""
        sample = figure.with_grades(analysis.sample, self.arguments.order)
        options = self.data_options(sample)
        for name in ("weights", "covariates"):  # Neither changes the ranks that the index compares.
            options.pop(name, None)
        rx.plot.ranks(outcome, sample.by, *sample.clusters, **options, ax=ax)
        title = printable(f"Ranks of {outcome} by {sample.by}{analysis.where}")
        ax.set_title(title, loc="left", pad=22, fontsize="medium", parse_math=False)
        ax.get_legend().get_texts()[1].set_text("group mean")
