"""``rankicc spearman``: the rank correlations of two clustered variables in a file."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import rankicc_xp as rx
from rankicc_xp._cli import figure, flags
from rankicc_xp._cli.command import Analysis, Command, remarks_of, results_of
from rankicc_xp._cli.output import Record

if TYPE_CHECKING:
    from rankicc_xp._files.cleaning import Cleaned

_DESCRIPTION = """\
Estimate Spearman's correlation of two variables in clustered data: in total,
between the clusters, and within them. The file is read as by rankicc estimate."""

_EXAMPLES = """\
examples:
  two marks of the pupils of several schools, with a figure:
    rankicc spearman exams.csv --value written course --cluster school \\
        --plot marks.png
  two measures of each patient, apart from their trends over the visits:
    rankicc spearman log.csv --value pain mood --cluster patient --strata visit
  each of several markers against one outcome, in each arm:
    rankicc spearman trial.csv --value 'marker*' pain --cluster patient --by arm"""

_REFUSED = dict.fromkeys(
    ["--wide", "--transpose"],
    "a wide table holds one outcome, and a correlation needs two in each row",
)


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    """Add the ``spearman`` command."""
    parser = subparsers.add_parser(
        "spearman",
        help="correlate two clustered variables",
        usage="%(prog)s FILE --value X Y --cluster COL [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    own = {
        "--value": flags.columns("two variables; of more, each is paired with the last"),
        "--cluster": flags.columns("the grouping; several columns name it together")
        | {"required": True},
        "--trials": flags.column("the last --value column counts the events out of this many"),
    }
    flags.add_flags(
        parser, lambda arguments: Spearman(arguments).run(), {flags.COLUMNS: own}, _REFUSED
    )


class Spearman(Command):
    hidden = ("standard_error", "n_undefined", "n_permutations", "exact")

    def read(self) -> Cleaned:
        sample = self.read_file(is_paired=True, nests=False, shares_roles=True)
        if len(sample.outcomes) < 2:
            raise ValueError("--value needs the two columns to correlate")
        return sample

    def compute(self, sample: Cleaned) -> rx.SpearmanResult:
        *others, last = sample.outcomes
        x = others if others[1:] else others[0]
        return rx.spearman(x, last, sample.clusters, method=self.method(), **self.options(sample))

    def method_fields(self, analysis: Analysis, record: Record) -> Record:
        fields = dict(super().method_fields(analysis, record))
        if self.arguments.permutations is not None:
            fields["permuted"] = analysis.result.permuted if record["n_permutations"] else None
        return {**fields, **remarks_of(analysis)}

    def draw(self, analyses: Sequence[Analysis]) -> list[figure.Row]:
        rows = []
        for analysis in analyses:
            sample, title = analysis.sample, analysis.where.removeprefix(", ")
            (*others, last), options = sample.outcomes, self.data_options(sample)
            for x in others:
                panel = partial(rx.plot.spearman, x, last, sample.clusters, **options)
                rows.append(figure.Row([panel], 4.4, title))
        return figure.with_forest(results_of(analyses), rows)
