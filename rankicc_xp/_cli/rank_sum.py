"""``rankicc rank-sum``: compare groups in the clustered data of a file."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import rankicc_xp as rx
from rankicc_xp._cli import figure, flags
from rankicc_xp._cli.command import Analysis, Command, outcomes_of, remarks_of, results_of
from rankicc_xp._cli.output import Record
from rankicc_xp._messages import printable

if TYPE_CHECKING:
    from rankicc_xp._files.cleaning import Cleaned

_DESCRIPTION = """\
Compare each group with a reference by their ranks, allowing for clusters: the
probabilistic index, the proportional odds ratio, and their tests. The groups
may hold whole clusters or cut across them. The file is read as by rankicc
estimate."""

_EXAMPLES = """\
examples:
  a cluster-randomised trial:
    rankicc rank-sum trial.csv --value pain --cluster clinic --by arm \\
        --reference placebo
  with the odds ratio adjusted for the baseline:
    rankicc rank-sum trial.csv --value pain --cluster clinic --by arm \\
        --covariates baseline
  an exact test of a few mice, which each group numbers from 1:
    rankicc rank-sum mice.csv --value size --cluster group mouse --by group \\
        --permutations 9999
  two treatments compared within each patient:
    rankicc rank-sum eyes.csv --value acuity --cluster patient --by drug \\
        --strata patient --no-odds-ratio"""


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    """Add the ``rank-sum`` command."""
    parser = subparsers.add_parser(
        "rank-sum",
        help="compare groups in clustered data",
        usage="%(prog)s FILE --value COL... --cluster COL... --by COL [options]",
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
            "--null-value": flags.value(
                "X", "the index to test, such as a margin of non-inferiority (default: 0.5)", float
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
        if sample.by in map(sample.resolved.get, self.arguments.cluster):
            return replace(sample, clusters=[str(sample.by), *sample.clusters])
        return sample

    def compute(self, sample: Cleaned) -> rx.RankSumResult:
        return rx.rank_sum_test(
            outcomes_of(sample),
            sample.clusters,
            by=sample.by,
            reference=self.arguments.reference,
            odds_ratio=not self.arguments.no_odds_ratio,
            method=self.method(),
            **self.options(sample),
        )

    def records(self, analysis: Analysis) -> list[Record]:
        groups = {"group": analysis.result.group, "reference": analysis.result.reference}
        return [{**groups, **record} for record in super().records(analysis)]

    def method_fields(self, analysis: Analysis, record: Record) -> Record:
        """The odds ratio keeps its own interval and test."""
        result, fields = analysis.result, dict(super().method_fields(analysis, record))
        if self.arguments.permutations is not None:
            tested = {"exact": result.exact, "permuted": result.permuted}
            if isinstance(result.group, tuple):
                at = result.group.index(record["group"])
                tested = {name: each[at] for name, each in tested.items()}
            fields |= tested
        if record["effect"] == "odds_ratio":
            own = {"ci_method": "wald", "null_value": 1.0}
            own |= dict.fromkeys(["n_resamples", "exact", "permuted"])
            fields = {name: own.get(name, value) for name, value in fields.items()}
        fields |= remarks_of(analysis)
        if analysis.sample.covariates and record["effect"] != "odds_ratio":
            mark = "Unadjusted: only the odds ratio is adjusted for the covariates."
            fields["notes"] = f"{mark} {fields['notes'] or ''}".strip()
        return fields

    def draw(self, analyses: Sequence[Analysis]) -> list[figure.Row]:
        rows = [
            figure.Row([partial(self._draw_ranks, analysis, outcome)])
            for analysis in analyses
            for outcome in analysis.sample.outcomes
        ]
        return figure.with_forest(results_of(analyses), rows)

    def _draw_ranks(self, analysis: Analysis, outcome: str, ax: Any) -> None:
        """Draw the ranks by group. With the clusters inside, the line of chance allows for them."""
        sample = figure.with_grades(analysis.sample, self.arguments.order)
        options = self.data_options(sample)
        labels = [*sample.sampling_strata, *sample.clusters]
        clusters = sample.frame.select(*dict.fromkeys(labels)).to_struct().rank("dense").to_numpy()
        # None of these changes the ranks that the index compares.
        for name in ("weights", "covariates", "sampling_strata"):
            options.pop(name, None)
        rx.plot.ranks(outcome, sample.by, clusters, **options, ax=ax)
        title = printable(f"Ranks of {outcome} by {sample.by}{analysis.where}")
        ax.set_title(title, loc="left", pad=22, fontsize="medium", parse_math=False)
        ax.get_legend().get_texts()[1].set_text("group mean")
