"""The chosen columns of a file, before their cells are interpreted."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rankicc_xp._messages import as_argument, counted, note, quoted

# The column of row numbers. Names from a file are trimmed, so none of them can be this.
ROW = " row"

# Advice that would list more codes, or more ranges of rows, than this is left out.
_MAX_ADVISED = 5


class Origins(NamedTuple):
    """The files of a data set, whose rows are numbered on from one to the next."""

    files: Sequence[str] = ()
    starts: Sequence[int] = ()  # what was added to each file's own row numbers


_ORIGINS: ContextVar[Origins | None] = ContextVar("origins", default=None)


@contextmanager
def rows_from(origins: Origins | None) -> Iterator[None]:
    """Let messages give each row its own file and number."""
    token = _ORIGINS.set(origins)
    try:
        yield
    finally:
        _ORIGINS.reset(token)


def place(row: int, column: str = "") -> str:
    """Write ``12``, or in a data set ``12 in b.csv``, with any words on the `column` between."""
    if not (origins := _ORIGINS.get()) or not origins.files:
        return f"{row}{column}"
    at = bisect_left(origins.starts, row) - 1
    return f"{row - origins.starts[at]}{column} in {origins.files[at]}"


@dataclass(frozen=True)
class Columns:
    """The chosen columns by role, spelt as in the file, and the position of each."""

    values: list[str]
    clusters: list[str]
    strata: list[str]
    covariates: list[str]
    categorical: list[str]  # those of the covariates that are categories, whatever they hold
    subgroups: list[str]
    by: list[str]
    rater: str | None
    frequency: str | None
    trials: str | None
    weight: str | None
    sampling_weight: str | None
    sampling_strata: list[str]
    positions: dict[str, int]
    first_name: str  # the name of the first column, chosen or not
    resolved: dict[str, str]  # each cluster or stratum as it was typed, with its name in the file
    with_partition: Columns | None = None  # these and those that the file's path holds, if any

    def without(self, names: Collection[str]) -> Columns:
        """Leave out some columns that are not outcomes."""
        changes: dict[str, Any] = {"with_partition": self}
        for role, chosen in vars(self).items():
            if isinstance(chosen, list):
                changes[role] = [name for name in chosen if name not in names]
            elif isinstance(chosen, str) and chosen in names:
                changes[role] = None
        positions = {name: at for name, at in self.positions.items() if name not in names}
        return replace(self, **changes, positions=positions)

    @property
    def groups(self) -> list[str]:
        return [*self.subgroups, *self.by]

    @property
    def labels(self) -> list[str]:
        """The columns that say where a row belongs, outermost first."""
        outer = (name for name in self.sampling_strata if name not in self.clusters)
        return list(dict.fromkeys([*self.groups, *outer, *self.clusters]))

    @property
    def crossed_labels(self) -> list[str]:
        """The other columns of labels, which may cut across the clusters."""
        names = filter(None, [self.rater, *self.strata, *self.categorical])
        return [name for name in names if name not in self.labels]

    @property
    def others(self) -> list[str]:
        """All but the outcomes."""
        outcomes = set(self.values)
        return [name for name in self.positions if name not in outcomes]


@dataclass(frozen=True)
class Cells:
    """One column, or several end to end. Empty cells may be absent."""

    values: pl.Series
    names: Sequence[str]
    rows: pl.Series  # of each cell, in the file
    columns: NDArray[np.integer]  # of each cell, in `names`
    is_outcome: bool = True

    @classmethod
    def of(cls, frame: pl.DataFrame, name: str) -> Cells:
        """Take a column that is not an outcome."""
        return cls(frame[name], [name], frame[ROW], np.zeros(frame.height, np.uint32), False)

    @property
    def name(self) -> str:
        return self.names[0] if len(self.names) == 1 else f"{self.names[0]}..{self.names[-1]}"

    def with_values(self, values: pl.Series) -> Cells:
        return replace(self, values=values)

    def part(self, start: int, stop: int) -> Cells:
        """Take a run of the columns."""
        span = slice(*self.columns.searchsorted(np.array([start, stop], self.columns.dtype)))
        columns = self.columns[span] - start
        return Cells(self.values[span], self.names[start:stop], self.rows[span], columns)

    def within(self, rows: pl.Series) -> Cells:
        """Keep the cells of these rows."""
        kept = is_among(self.rows, rows)
        if kept.all():
            return self
        return Cells(
            self.values.filter(kept), self.names, self.rows.filter(kept), self.columns[kept]
        )

    def first_row(self, mask: pl.Series) -> int:
        return self.rows[mask.arg_true()[0]]

    def first_value(self, mask: pl.Series) -> Any:
        return self.values[mask.arg_true()[0]]

    def where(self, mask: pl.Series) -> str:
        """Place the first marked cell: ``row 12 of column 'titre'``."""
        name = self.names[self.columns[mask.arg_true()[0]]]
        count = int(mask.sum())
        others = f" (the first of {count:,} such cells)" if count > 1 else ""
        return f"row {place(self.first_row(mask), f' of column {quoted(name)}')}{others}"

    def first(self, mask: pl.Series) -> str:
        """Describe the first marked cell: ``'<5' in row 12 of column 'titre'``."""
        return f"{quoted(self.first_value(mask))} in {self.where(mask)}"

    def advice(self, mask: pl.Series, fix: str) -> str:
        """Offer `fix`, and the flags that would leave out every marked cell at once."""
        rows, others = self.rows.filter(mask), self.rows.filter(~mask & self.values.is_not_null())
        skip = skip_rows_flag(rows)
        texts = self.values.filter(mask).str.strip_chars().unique(maintain_order=True)
        is_on_top = len(others) and rows.to_numpy().max() < others.to_numpy().min()
        if is_on_top and skip and rows.n_unique() > 1:
            return f"if such rows belong to the header, give {skip}; or else {fix}"
        flags = " or ".join(filter(None, [self._missing_flag(texts), skip]))
        them = "it" if len(rows) == 1 else "them"
        return f"{fix}, or leave {them} out with {flags}" if flags else fix

    def _missing_flag(self, texts: pl.Series) -> str:
        # These cannot be codes: --missing splits at commas and at COL=, and a dash starts a flag.
        unfit = re.compile(r"^-|,|[^\W\d].*=|.{60}|[\x00-\x1f]")
        if len(texts) > _MAX_ADVISED or any(map(unfit.search, texts)):
            return ""
        prefix = "" if self.is_outcome else f"{self.name}="
        return " ".join(["--missing", *(as_argument(prefix + text) for text in texts)])


@dataclass(frozen=True)
class RawTable:
    """The rows of data, by their numbers under `ROW`, and the chosen columns."""

    frame: pl.DataFrame  # all but the outcomes
    outcomes: list[Cells]  # in order, a run of columns for each type
    columns: Columns
    delimiter: str | None = None
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    origins: Origins | None = None


def index_in(rows: pl.Series, among: pl.Series) -> NDArray[np.intp]:
    """Find the index of each row number in the sorted `among`, by binary search."""
    if rows.equals(among):
        return np.arange(len(rows))
    return among.to_numpy().searchsorted(rows.to_numpy())


def is_among(rows: pl.Series, among: pl.Series) -> NDArray[np.bool_]:
    if rows.equals(among):
        return np.ones(len(rows), bool)
    return np.append(among.to_numpy(), 0)[index_in(rows, among)] == rows.to_numpy()


def reindex(values: pl.Series, rows: pl.Series, among: pl.Series) -> pl.Series:
    """Align one column's cells with the rows `among`, with null where it has none."""
    if rows.equals(among):
        return values
    index = np.where(is_among(among, rows), index_in(among, rows), len(values))
    return values.extend_constant(None, 1).gather(index)


def leave_out(frame: pl.DataFrame, mask: pl.Series, reason: str) -> pl.DataFrame:
    """Drop the marked rows, and say how many they are and why."""
    rows = frame[ROW].filter(mask)
    if rows.is_empty():
        return frame
    note(f"left out {counted(len(rows), 'row')} ({row_numbers(rows)}): {reason}")
    return frame.filter(~mask)


def row_numbers(rows: pl.Series) -> str:
    """Write ``row 4``, or ``rows 4, 9, 11, ...``."""
    shown = ", ".join(map(place, rows.head(3)))
    return f"row {shown}" if len(rows) == 1 else f"rows {shown}{', ...' * (len(rows) > 3)}"


def skip_rows_flag(rows: pl.Series) -> str:
    """Write the flag that skips these rows, or nothing if it is long or would hit other files."""
    numbers = np.unique(rows.to_numpy())
    breaks = np.flatnonzero(np.diff(numbers) > 1) + 1
    if len(breaks) >= _MAX_ADVISED or _ORIGINS.get() is not None:
        return ""
    runs = (f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in np.split(numbers, breaks))
    return f"--skip-rows {','.join(runs)}"


def is_skipped(skip: Sequence[range]) -> pl.Expr:
    """Mark the rows of ``--skip-rows``."""
    ranges = (pl.col(ROW).is_between(rows.start, rows.stop, closed="left") for rows in skip)
    return pl.any_horizontal(pl.col(ROW).is_null(), *ranges)


def without_skipped(frame: pl.DataFrame, skip: Sequence[range]) -> pl.DataFrame:
    return leave_out(frame, frame.select(is_skipped(skip)).to_series(), "--skip-rows")
