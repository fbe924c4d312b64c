"""The modes of ``rankicc estimate``: the ICCs, their permutation tests, and their differences."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np

import rankicc_xp as rx
from rankicc_xp._backends import backend_of
from rankicc_xp._cli import figure
from rankicc_xp._cli.command import Analysis, Command, outcomes_of, results_of
from rankicc_xp._cli.output import Record, for_reading, format_cell, print_records
from rankicc_xp._messages import listing, note, quoted
from rankicc_xp._results import advice
from rankicc_xp._results.singles import on_single_members
from rankicc_xp._warning import collected, reissue

if TYPE_CHECKING:
    from rankicc_xp._files.cleaning import Cleaned

_PLACE = ("group", "outcome", "level")
# The fields that every record has, and those that come next if the result's table has them.
_KEYS = ["outcome", "level", "estimate", "standard_error", "ci_low", "ci_high"]
_KEYS += ["n_obs", "n_clusters"]
_KEYS_IF_GIVEN = ["bias_corrected_estimate", "ci_method", "pvalue", "adjusted_pvalue"]
_GIVEN_AS_WARNINGS = ("converged", "n_undefined")
_COEFFICIENT = "coefficient:"


class Estimate(Command):
    def __init__(self, arguments: argparse.Namespace) -> None:
        super().__init__(arguments)
        tests = arguments.compare or arguments.threshold is not None
        self.default_interval = "auto" if tests else "wald"

    def compute(self, sample: Cleaned) -> Any:
        """Each subgroup starts from the seed."""
        arguments, options = self.arguments, self.options(sample)
        columns = outcomes_of(sample), *sample.clusters
        if arguments.threshold is not None:
            return rx.threshold_test(*columns, threshold=arguments.threshold, **options)
        if arguments.bootstrap is None:
            return rx.rank_icc(*columns, **options)
        return rx.bootstrap(
            *columns, n_resamples=arguments.bootstrap, rng=arguments.seed, **options
        )

    def records(self, analysis: Analysis) -> list[Record]:
        return _icc_records(analysis.result)

    def print_table(self, analyses: Sequence[Analysis]) -> None:
        """The subgroups share one table."""
        self._print_iccs(self._all_records(analyses), analyses)
        self._advise([analysis.result for analysis in analyses])

    def draw(self, analyses: Sequence[Analysis]) -> list[figure.Row]:
        """Draw a forest of several estimates, and what lies behind those of one outcome."""
        _, sample, result = analyses[0]
        levels = range(len(sample.clusters))
        n_estimates = sum(math.prod(one.result.estimate.shape) for one in analyses)
        rows = [figure.forest(results_of(analyses))]
        if n_estimates > len(levels):
            return rows
        columns = *sample.outcomes, *sample.clusters
        options = self.data_options(figure.with_grades(sample, self.arguments.order))
        plots = [partial(plot, *columns, **options) for plot in (rx.plot.ranks, rx.plot.influence)]
        if isinstance(result, rx.BootstrapResult):
            plots.insert(1, partial(rx.plot.bootstrap, result))
        behind = [figure.Row([partial(plot, level=level) for level in levels]) for plot in plots]
        return rows * (n_estimates > 1) + behind

    def _print_iccs(self, records: Sequence[Record], analyses: Sequence[Analysis]) -> None:
        """Print the table of ICCs, what it should be read with, and any model's coefficients."""
        arguments, (_, sample, first) = self.arguments, analyses[0]
        hidden = {key for key in records[0] if key.startswith(_COEFFICIENT)}
        if arguments.ci != "jackknife":
            hidden.add("bias_corrected_estimate")
        if arguments.ci == "none":
            hidden |= {"standard_error", "ci_low"}
        if arguments.bootstrap is not None:
            hidden |= {"ci_method", "n_resamples"}
        hidden |= {"alternative", "correction", "n_permutations"}
        rows = [for_reading(record, arguments, hidden, estimate="rank ICC") for record in records]
        print_records(rows, "table")
        notes = [self._method(sample), *_nesting_notes(analyses)]
        singles = np.hstack([analysis.result._singles() for analysis in analyses])
        notes += on_single_members(first._about.level_names, singles)
        notes += advice.on_widening(record.get("ci_method") for record in records)
        if isinstance(first, rx.ThresholdTestResult):
            notes.append(advice.on_threshold(first.threshold, first._about.correction))
        notes += self._on_tests()
        if len(analyses) > 1 and (
            first._about.correction or arguments.correction in ("fdr", "fwer")
        ):
            notes.append("Each group is adjusted by itself.")
        self.print_notes(notes)
        if sample.covariates:
            print()
            print_records([row for record in records for row in _coefficients(record)], "table")

    def _on_tests(self) -> list[str]:
        return []

    def _method(self, sample: Cleaned) -> str:
        arguments = self.arguments
        weights = "from a column" if sample.weight is not None else arguments.weights or "obs"
        if sample.sampling_weight is not None:
            weights += f", with the sampling weights of {quoted(sample.sampling_weight)}"
        interval = advice.in_words(arguments.ci)
        if arguments.bootstrap is not None:
            interval += f", from {arguments.bootstrap:,} cluster bootstrap replicates"
        adjustments = {"Ranked within strata of": sample.strata, "Adjusted for": sample.covariates}
        adjusted = (f" {how} {listing(names)}." for how, names in adjustments.items() if names)
        if sample.sampling_strata:
            interval += f", within the sampling strata of {listing(sample.sampling_strata)}"
        return f"Weights: {weights}. Interval: {interval}.{''.join(adjusted)}"

    def _advise(self, results: Sequence[rx.RankICCResult]) -> None:
        """Give the library's advice on few clusters once, for the subgroup that has the fewest."""
        counts = [count for result in results for count in result._cluster_counts()]
        print(end="", flush=True)
        for hint in map(self.worded, advice.on_few_clusters(self.arguments.ci, counts)):
            note(hint[0].lower() + hint[1:-1])


class Permute(Estimate):
    """Put the p-values of `permutation_test` beside the ICCs."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        super().__init__(arguments)
        arguments.alternative = arguments.alternative or "greater"
        self._tests: dict[rx.RankICCResult, rx.PermutationTestResult] = {}

    def compute(self, sample: Cleaned) -> rx.RankICCResult:
        arguments, options = self.arguments, self.options(sample)
        x, clusters = outcomes_of(sample), sample.clusters
        interval = {name: options.pop(name) for name in ("ci", "confidence_level")}
        testing = {name: options.pop(name, None) for name in ("alternative", "correction")}
        testing |= {"n_resamples": arguments.permutations, "rng": arguments.seed}
        with collected() as found:  # Both calls warn of the same data.
            result = rx.rank_icc(x, *clusters, **options, **interval)
            self._tests[result] = rx.permutation_test(x, *clusters, **options, **testing)
        for warning in {str(one): one for one in found}.values():
            reissue(warning)
        return result

    def records(self, analysis: Analysis) -> list[Record]:
        tests = self._tests[analysis.result].to_frame("polars").drop("statistic").to_dicts()
        return [
            {**record, **test, "n_permutations": self.arguments.permutations}
            for record, test in zip(super().records(analysis), tests, strict=True)
        ]

    def _on_tests(self) -> list[str]:
        return [f"Test of no clustering: {next(iter(self._tests.values()))._method()}."]


class Compare(Estimate):
    """Compare the groups for each outcome or, without ``--by``, the outcomes."""

    compares_groups = True

    def read(self) -> Cleaned:
        sample = self.read_file()
        if sample.by is None and len(sample.outcomes) < 2:
            raise ValueError("--compare needs --by, or two --value columns or more")
        return sample

    def compute(self, sample: Cleaned) -> rx.ComparisonResult:
        columns = outcomes_of(sample), *sample.clusters
        return rx.compare(*columns, by=sample.by, method=self.method(), **self.options(sample))

    def records(self, analysis: Analysis) -> list[Record]:
        """A record is a difference, followed by the fields of its two ICCs."""
        iccs, pairs = _tabulate(analysis)
        return [
            dict(pair)
            | {
                f"{side}_{key}": value
                for side in ("first", "second")
                for key, value in iccs[pair.get("outcome"), pair[side], pair["level"]].items()
                if key not in _PLACE
            }
            for pair in pairs
        ]

    def print_table(self, analyses: Sequence[Analysis]) -> None:
        for number, analysis in enumerate(analyses):
            if analysis.subgroup is not None:
                title = format_cell(f"Differences{analysis.where}")
                print("\n" * (number > 0) + title, end="\n\n")
            iccs, pairs = _tabulate(analysis)
            self._print_iccs(
                list(iccs.values()), [Analysis(None, analysis.sample, analysis.result.groups)]
            )
            named = ({"pair": f"{pair['first']} - {pair['second']}", **pair} for pair in pairs)
            print()
            rows = [
                for_reading(pair, self.arguments, ("first", "second", "n_undefined"))
                for pair in named
            ]
            print_records(rows, "table")
            self.print_notes(analysis.result._notes())
        self._advise([analysis.result.groups for analysis in analyses])

    def draw(self, analyses: Sequence[Analysis]) -> list[figure.Row]:
        groups = [one._replace(result=one.result.groups) for one in analyses]
        return [figure.forest(results_of(groups)), figure.forest(results_of(analyses))]


def _icc_records(result: rx.RankICCResult) -> list[Record]:
    """Give a record for each outcome and level, with the levels of an outcome together."""
    table = result.to_frame("polars").drop(_GIVEN_AS_WARNINGS, strict=False)
    keys = _KEYS + [key for key in _KEYS_IF_GIVEN if key in table.columns]
    rows = table.to_dicts()
    records = [{key: row.get(key) for key in keys} for row in rows]
    if result.coefficients is not None:
        names = [_COEFFICIENT + name for name in result.covariate_names]
        by_level = backend_of(result.coefficients).to_host(result.coefficients)
        by_level = by_level.reshape(table["level"].n_unique(), -1, len(names))
        coefficients = by_level.swapaxes(0, 1).reshape(-1, len(names)).tolist()
        for record, values in zip(records, coefficients, strict=True):
            record.update(zip(names, values, strict=True))
    return [record | row for record, row in zip(records, rows, strict=True)]


def _tabulate(analysis: Analysis) -> tuple[dict[tuple[str | None, str, str], Record], list[Record]]:
    """Give the ICCs by outcome, name and level, and their differences, in the library's order."""
    _, sample, result = analysis
    names, levels = result.names, sample.clusters
    outcomes = [None] if sample.by is None else sample.outcomes
    iccs: dict[tuple[str | None, str, str], Record] = {
        (outcome, name, level): (
            record if outcome is None else {"group": name, **record, "outcome": outcome}
        )
        for (outcome, name, level), record in zip(
            product(outcomes, names, levels), _icc_records(result.groups), strict=True
        )
    }
    pairs: list[Record] = []
    for (outcome, (first, second), level), row in zip(
        product(outcomes, combinations(names, 2), levels),
        result.to_frame("polars").to_dicts(),
        strict=True,
    ):
        place = {"first": first, "second": second, "outcome": outcome, "level": level}
        place = {key: name for key, name in place.items() if name is not None}
        pairs.append(place | {key: row[key] for key in row if key not in _PLACE})
    return iccs, pairs


def _coefficients(record: Record) -> list[Record]:
    """A covariate's unit may be tiny, so its coefficient keeps four digits, not four decimals."""
    return [
        {key: record[key] for key in _PLACE if key in record}
        | {
            "covariate": key.removeprefix(_COEFFICIENT),
            "log odds ratio": None if math.isnan(value) else f"{value: #.4g}",
        }
        for key, value in record.items()
        if key.startswith(_COEFFICIENT) and value is not None
    ]


def _nesting_notes(analyses: Sequence[Analysis]) -> list[str]:
    """Labels are read alike in every subgroup, so the first that reuses them speaks for all."""
    for subgroup, sample, result in analyses:
        if notes := list(result._nesting_notes()):
            if subgroup is not None:
                notes[0] = f"Where {quoted(sample.subgroup)} is {quoted(subgroup)}, " + notes[0]
            return notes
    return []
