"""``rankicc agreement``: how well the raters in a file agree."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import rankicc_xp as rx
from rankicc_xp._cli import figure, flags
from rankicc_xp._cli.command import Analysis, Command, results_of
from rankicc_xp._cli.output import Record, print_records
from rankicc_xp._warning import Kind

if TYPE_CHECKING:
    from rankicc_xp._files.cleaning import Cleaned

_DESCRIPTION = """\
Measure how well raters agree, from the order of their ratings: absolute
agreement, consistency, Krippendorff's ordinal alpha and Kendall's W. The file
is read as by rankicc estimate, and any cell may be empty."""

_EXAMPLES = """\
examples:
  a row for each subject and a column for each rater, with text categories:
    rankicc agreement grades.xlsx --wide --value 'rater*' --order low,mid,high
  a row for each rater and a column for each subject:
    rankicc agreement panel.csv --wide --transpose --value 'wine*'
  a row for each rating:
    rankicc agreement crowd.csv --value score --subject image --rater worker
  the same with repeated readings, for raters like these, and a table of raters:
    rankicc agreement scans.csv --value grade --subject scan --rater reader \\
      --occasion session --random-raters --by-rater
  a row for each subject and a column that counts each grade:
    rankicc agreement votes.csv --counts --value 'grade*'"""

_KEYS = ["coefficient", "estimate", "standard_error", "ci_low", "ci_high", "ci_method"]
_KEYS += ["n_subjects", "n_raters", "n_ratings", "meaning", "raters", "exact_agreement"]

_REFUSED = {
    **dict.fromkeys(
        ["--weights", "--weight-column", "--sampling-weights", "--sampling-strata"],
        "the coefficients of agreement have no weighted form",
    ),
    **dict.fromkeys(
        ["--strata", "--covariates", "--categorical"],
        "the coefficients of agreement are not adjusted; --subgroups gives them for each group",
    ),
    **dict.fromkeys(
        ["--alternative", "--null-value", "--correction", "--permutations"],
        "the coefficients of agreement have intervals, and no test",
    ),
}


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    """Add the ``agreement`` command."""
    parser = subparsers.add_parser(
        "agreement",
        help="measure how well the raters in a file agree",
        usage="%(prog)s FILE --wide --value COL... [options]\n"
        "       %(prog)s FILE --value COL... --subject COL... [--rater COL] [options]\n"
        "       %(prog)s FILE --counts --value COL... [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    own = {
        flags.COLUMNS: {
            "--value": flags.columns(
                "the ratings of one or more outcomes; with --wide, a column for each rater; "
                "* stands for any text"
            ),
            "--cluster": flags.column("what holds the subjects, such as a patient or a document"),
            "--wide": flags.switch("each row is a subject"),
            "--counts": flags.switch(
                "each row is a subject, and the --value columns count its grades, lowest first"
            ),
            "--subject": flags.columns("what was rated; several columns are crossed"),
            "--rater": flags.column("who rated it"),
            "--occasion": flags.column("tells a rater's repeated readings apart"),
        },
        flags.METHOD: {
            "--ci": flags.intervals(
                ["auto", "jackknife", "wald", "fisher", "none"],
                "auto (default), jackknife, wald, fisher or none",
            ),
            "--random-raters": flags.switch(
                "take the raters as a sample, so that absolute describes others like them"
            ),
        },
        flags.OUTPUT: {
            "--by-rater": flags.switch(
                "add a table of the raters; as JSON or CSV, print that table alone"
            )
        },
    }
    flags.add_flags(parser, lambda arguments: Agreement(arguments).run(), own, _REFUSED)


class Agreement(Command):
    default_interval = "auto"

    def check(self) -> None:
        arguments = self.arguments

        def refuse(names: str, reason: str) -> None:
            for flag in names.split():
                if getattr(arguments, flag[2:].replace("-", "_")):
                    raise ValueError(f"{reason}, so leave out {flag}")

        if arguments.counts:
            reason = "with --counts, each row is a subject and the raters are not known"
            refuse("--rater --occasion --transpose --random-raters --by-rater", reason)
        elif arguments.transpose:
            refuse("--cluster", "with --transpose, no column can say what holds each subject")
            refuse("--frequency", "with --transpose, each row is one rater")
            if arguments.occasion and not arguments.rater:
                raise ValueError("--occasion needs --rater, to say which rows are one rater's")
        elif arguments.wide:
            refuse("--rater", "without --transpose, each --value column of a wide table is a rater")
            if arguments.occasion and not arguments.subject:
                raise ValueError("--occasion needs --subject, to say which rows are one subject's")
        elif not arguments.subject:
            raise ValueError(
                "give --subject and --rater if each row is one rating, or add --wide if each row "
                "is a subject and each --value column a rater"
            )
        elif arguments.rater:
            refuse("--frequency --trials", "with --rater, each row is one rating")
        else:
            reason = "without --rater the raters are not known"
            refuse("--occasion --random-raters --by-rater", reason)
        if arguments.frequency and (arguments.wide or arguments.counts):
            refuse("--subject", "with --frequency, a row stands for several subjects")

    def read(self) -> Cleaned:
        """Read long data with a row for each rating."""
        from rankicc_xp._files.cleaning.wide import repeat_rows

        arguments = self.arguments
        subject, cluster, occasion = arguments.subject, arguments.cluster, arguments.occasion
        # The reader takes the columns that together name a row of a wide table as nested labels,
        # and any others as crossed ones.
        nested = [cluster, *subject, *[occasion] * arguments.wide] if subject else []
        sample = self.read_file(
            cluster=list(filter(None, nested)),
            strata=list(filter(None, [cluster, occasion])),
            wide=arguments.wide or arguments.counts,
            cluster_flag="--subject",
            wide_flag="--counts" if arguments.counts else "--wide",
            shares_roles=True,
        )
        if sample.frequency is None:
            return sample
        return replace(sample, frame=repeat_rows(sample.frame, sample.frequency)[0], frequency=None)

    def compute(self, sample: Cleaned) -> rx.AgreementResult:
        arguments, frame = self.arguments, sample.frame
        subject = [sample.resolved[name] for name in arguments.subject] or sample.clusters
        cluster, occasion = map(sample.resolved.get, (arguments.cluster, arguments.occasion))
        options = {"cluster": cluster, "random_raters": arguments.random_raters}
        options |= self.method_options() | {"method": self.method()}
        if not arguments.counts:
            return rx.agreement(
                sample.outcomes, subject, sample.rater, data=frame, occasion=occasion, **options
            )
        keys = list(dict.fromkeys(filter(None, [cluster, *subject])))
        table = frame.pivot(
            str(sample.rater), index=keys, values=sample.outcomes, aggregate_function="sum"
        )
        return rx.agreement(table.columns[len(keys) :], data=table, counts=True, **options)

    def was_said(self, warning: rx.RankICCWarning) -> bool:
        """The reader also looks for an id among the columns of a wide table."""
        is_table = (self.arguments.wide or self.arguments.counts) and not self.arguments.transpose
        return super().was_said(warning) or (is_table and warning.kind == Kind.LOOKS_LIKE_ID)

    def records(self, analysis: Analysis) -> list[Record]:
        """Every design has the same keys, and some have an outcome or a count of clusters too."""
        if self.arguments.by_rater:
            return list(analysis.result.raters.to_dicts())
        return [
            {**dict.fromkeys(["outcome"] * ("outcome" in row) + _KEYS), **row}
            for row in super().records(analysis)
        ]

    def method_fields(self, analysis: Analysis, record: Record) -> Record:
        """The result names each coefficient's interval, and the table of raters has none."""
        count = self.arguments.bootstrap
        return {} if count is None or self.arguments.by_rater else {"n_resamples": count}

    def _all_records(self, analyses: Sequence[Analysis]) -> list[Record]:
        """Rows that were added after version 0.3.0 follow those of every subgroup."""
        records = super()._all_records(analyses)
        return sorted(records, key=lambda record: record.get("coefficient") == "same_occasion")

    def print_result(self, analysis: Analysis) -> None:
        super().print_result(analysis)
        if self.arguments.by_rater:
            print()
            print_records(list(map(_rounded, self.records(analysis))), "table")

    def draw(self, analyses: Sequence[Analysis]) -> list[figure.Row]:
        """Draw the coefficients and, for one outcome of known raters, the raters."""
        rows = [figure.forest(results_of(analyses))]
        (_, sample, result), *others = analyses
        if not others and len(sample.outcomes) == 1 and result.n_raters is not None:
            rows.append(figure.Row([partial(rx.plot.raters, result)]))
        return rows


def _rounded(record: Record) -> Record:
    """Whole percentiles are enough to read."""
    return {**record, **{key: round(record[key]) for key in ("mean_percentile", "offset")}}
