"""The steps from a file to a printed result, which every command that analyses one takes."""

from __future__ import annotations

import argparse
import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from rankicc_xp._cli import figure
from rankicc_xp._cli.flags import BOOTSTRAP_INTERVALS
from rankicc_xp._cli.output import Record, for_reading, format_cell, print_records
from rankicc_xp._files.settings import Settings
from rankicc_xp._messages import for_command, message_of, note, quoted, refusal, warn
from rankicc_xp._warning import Kind, RankICCWarning, collected, reissue

if TYPE_CHECKING:
    from rankicc_xp._files.cleaning import Cleaned

_OF_TESTS = "alternative", "null_value", "correction"


class Analysis(NamedTuple):
    """One subgroup's name, or None if there are none, with its rows and its result."""

    subgroup: str | None
    sample: Cleaned
    result: Any

    @property
    def where(self) -> str:
        """The end of a title."""
        named = self.subgroup is not None
        return f", where {self.sample.subgroup} is {self.subgroup}" if named else ""


class Command(ABC):
    """A command gives `compute` and `draw`, and replaces any other step that is its own."""

    compares_groups: ClassVar[bool] = False  # or else --by is another name for --subgroups
    hidden: ClassVar[Collection[str]] = ()  # fields of the records that the table leaves out
    default_interval = "jackknife"

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        if not self.compares_groups:
            arguments.subgroups, arguments.by = [*arguments.subgroups, *arguments.by], []

    def run(self) -> int:
        """Read the file, compute in each subgroup, print, and draw."""
        arguments = self.arguments
        # A fault in the flags should not wait for a long file or a long bootstrap.
        self.check()
        self._settle_resampling()
        if arguments.plot is not None:
            figure.check_target(arguments.plot, arguments.file)
        analyses = [self._analyse(*part) for part in _subgroups(self.read())]
        if arguments.format == "table":
            self.print_table(analyses)
        else:
            print_records(self._all_records(analyses), arguments.format)
        if arguments.plot is not None:
            figure.save(self.draw(analyses), arguments.plot)
        return 0

    def check(self) -> None:
        """Refuse flags that conflict."""
        if not self.arguments.cluster and not self.arguments.wide:
            raise ValueError(
                "give --cluster with the column that groups the rows, or --wide if each row is "
                "a group"
            )
        if self.arguments.weights is not None and self.arguments.weight_column is not None:
            raise ValueError("give --weights or --weight-column, not both")

    def _settle_resampling(self) -> None:
        """Refuse flags of resampling that conflict, and fill in the interval."""
        arguments = self.arguments
        bootstrap, permutations = arguments.bootstrap, arguments.permutations
        if bootstrap is not None and permutations is not None:
            raise ValueError("give --bootstrap or --permutations, not both")
        if permutations == 0:
            raise ValueError("--permutations needs at least 1; 9999 is usual")
        is_resampled = arguments.ci in (*BOOTSTRAP_INTERVALS, "normal")
        if bootstrap is None:
            if is_resampled:
                raise ValueError(f"--ci {arguments.ci} needs replicates: add --bootstrap 1999")
            if arguments.seed is not None and permutations is None:
                either = " or --permutations" * ("--permutations" in arguments.flags)
                warn(f"--seed has no effect without --bootstrap{either}")
        elif bootstrap < 2:
            raise ValueError("--bootstrap needs at least 2 replicates; 1999 is usual")
        elif arguments.ci is not None and not is_resampled:
            raise ValueError(
                f"--ci {arguments.ci} does not use the bootstrap; drop --bootstrap, "
                f"or choose from {', '.join(BOOTSTRAP_INTERVALS)}"
            )
        arguments.ci = arguments.ci or ("percentile" if bootstrap else self.default_interval)

    def read(self) -> Cleaned:
        return self.read_file()

    def read_file(self, **own: Any) -> Cleaned:
        """Read by the arguments that are fields of `Settings`, and by a command's `own`."""
        from rankicc_xp._files.cells import rows_from
        from rankicc_xp._files.cleaning import clean_table
        from rankicc_xp._files.formats import read_table

        given = {
            field.name: getattr(self.arguments, field.name, None) for field in fields(Settings)
        }
        settings = Settings(
            **{name: value for name, value in (given | own).items() if value is not None}
        )
        if (
            settings.trials is not None
            and (settings.wide or settings.order)
            and not settings.is_paired
        ):
            raise ValueError(
                f"--trials takes one column of counts, so it goes with neither "
                f"{settings.wide_flag} nor --order"
            )
        if settings.transpose and not settings.wide:
            raise ValueError(
                "--transpose is for a wide table with a column for each subject; add --wide"
            )
        if settings.transpose and settings.cluster:
            raise ValueError(
                "with --transpose, each --value column is a subject, so no column can name the "
                f"subjects; leave out {quoted(settings.cluster[0])}"
            )
        if settings.transpose and settings.sampling_strata:
            raise ValueError(
                "with --transpose, no column can hold a subject's stratum; leave out "
                "--sampling-strata"
            )
        table = read_table(settings)
        with rows_from(table.origins):
            return clean_table(table, settings)

    @abstractmethod
    def compute(self, sample: Cleaned) -> Any:
        """Call the library on one subgroup."""

    @abstractmethod
    def draw(self, analyses: Sequence[Analysis]) -> list[figure.Row]:
        """Choose the panels of ``--plot``."""

    def records(self, analysis: Analysis) -> list[Record]:
        """Give the rows of JSON and CSV."""
        return list(analysis.result.to_frame("polars").to_dicts())

    def method_fields(self, analysis: Analysis, record: Record) -> Record:
        """Give the fields that end a record, and say how its interval and test were made."""
        given = vars(self.arguments)
        fields = {name: given[name] for name in _OF_TESTS if given[name] is not None}
        if given["bootstrap"] is None:
            return fields
        return {"ci_method": given["ci"], "n_resamples": given["bootstrap"]} | fields

    def print_table(self, analyses: Sequence[Analysis]) -> None:
        for number, analysis in enumerate(analyses):
            title = format_cell(analysis.result._title() + analysis.where)
            print("\n" * (number > 0) + title, end="\n\n")
            self.print_result(analysis)

    def print_result(self, analysis: Analysis) -> None:
        """Print one result's own table and notes."""
        from rankicc_xp._results.classes import as_frame

        rows = as_frame(analysis.result._printed(), "polars").to_dicts()
        print_records([for_reading(row, self.arguments, self.hidden) for row in rows], "table")
        self.print_notes(analysis.result._notes())

    def print_notes(self, notes: Sequence[str]) -> None:
        if lines := list(filter(None, map(self.worded, notes))):
            print("", *map(format_cell, lines), sep="\n")
        sys.stdout.flush()

    def worded(self, message: str) -> str:
        return for_command(message, self.arguments.flags)

    def was_said(self, warning: RankICCWarning) -> bool:
        """Say whether the reader has given this warning already, with its rows and flags."""
        return warning.kind == Kind.MISSING_CODE

    def data_options(self, sample: Cleaned) -> dict[str, Any]:
        """Make the keywords that say what the data are, for a result or a plot."""
        frame, weights = sample.frame, self.arguments.weights
        options = {
            "weights": weights if sample.weight is None else frame[sample.weight].to_numpy(),
            "frequency": None if sample.frequency is None else frame[sample.frequency].to_numpy(),
            "sampling_weights": sample.sampling_weight,
            "sampling_strata": sample.sampling_strata or None,
            "strata": sample.strata or None,
            "covariates": sample.covariates or None,
        }
        given = {name: value for name, value in options.items() if value is not None}
        return given | {"data": frame, "nan_policy": "omit"}

    def method_options(self) -> dict[str, Any]:
        """Make the keywords that say how to compute."""
        arguments = vars(self.arguments)
        options = {name: arguments[name] for name in ("confidence_level", "backend", "device")}
        for name in ("ci", *_OF_TESTS):
            if (value := arguments[name]) is not None:
                options[name] = None if value == "none" else value
        return options

    def method(self) -> Any:
        """Make ``method=``. Each subgroup starts from the seed."""
        arguments = self.arguments
        if arguments.bootstrap is None and arguments.permutations is None:
            return None
        from scipy.stats import BootstrapMethod, PermutationMethod

        has_rng = "rng" in inspect.signature(PermutationMethod).parameters  # from SciPy 1.15 on
        seed = {"rng" if has_rng else "random_state": arguments.seed}
        if arguments.bootstrap is None:
            return PermutationMethod(arguments.permutations, **seed)
        return BootstrapMethod(arguments.bootstrap, method=arguments.ci, **seed)

    def options(self, sample: Cleaned) -> dict[str, Any]:
        return self.data_options(sample) | self.method_options()

    def _analyse(self, subgroup: str | None, sample: Cleaned) -> Analysis:
        """Compute as if the subgroup were a file of its own. Its messages say which it was."""
        groups = [] if subgroup is None else [subgroup]
        where = f"where {quoted(sample.subgroup)} is {quoted(subgroup)}: " * len(groups)
        try:
            with collected() as found:
                result = self.compute(sample)
        except ValueError as error:
            raise refusal(where, message_of(error)) from error
        for warning in found:
            if not self.was_said(warning):
                reissue(warning, where, groups=groups)
        if not self.arguments.transpose:  # There, every group shares the subjects by design.
            for on_labels in result._about.notes:
                note(where + self.worded(on_labels))
        return Analysis(subgroup, sample, result)

    def _all_records(self, analyses: Sequence[Analysis]) -> list[Record]:
        """A subgroup leads its records as ``group``, unless that could mean a compared group."""
        records: list[Record] = []
        methods: list[Record] = []
        for analysis in analyses:
            named = analysis.subgroup is not None
            first = {"group": analysis.subgroup} if named and not self.compares_groups else {}
            last = {"subgroup": analysis.subgroup} if named and self.compares_groups else {}
            for record in self.records(analysis):
                records.append({**first, **record, **last})
                methods.append(self.method_fields(analysis, record))
        # A subgroup may lack a field, such as the coefficient of a category.
        blank = {key: None for record in (*records, *methods) for key in record}
        return [{**blank, **one, **method} for one, method in zip(records, methods, strict=True)]


def outcomes_of(sample: Cleaned) -> str | list[str]:
    return sample.outcomes if len(sample.outcomes) > 1 else sample.outcomes[0]


def results_of(analyses: Sequence[Analysis]) -> dict[str, Any]:
    return {one.subgroup or "": one.result for one in analyses}


def remarks_of(analysis: Analysis) -> Record:
    """Give the field for what a table says under it about these data's tests."""
    return {"notes": " ".join(analysis.result._remarks) or None}


def _subgroups(sample: Cleaned) -> Iterator[tuple[str | None, Cleaned]]:
    if sample.subgroup is None:
        yield None, sample
        return
    parts = sample.frame.partition_by(sample.subgroup, as_dict=True)
    for name in sample.frame[sample.subgroup].unique().sort():
        yield name, replace(sample, frame=parts[(name,)])
