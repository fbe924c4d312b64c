"""The chosen columns of a file, before their cells are interpreted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from rankicc_xp._files.header import Columns
from rankicc_xp._messages import counted, note, quoted

# The column of row numbers. Names from a file are trimmed, so none of them can be this.
ROW = " row"


@dataclass(frozen=True)
class Table:
    """The chosen columns under their names, and each row's number in the file under `ROW`."""

    frame: pl.DataFrame
    columns: Columns
    delimiter: str | None = None
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Cells:
    """One column, or several end to end, with what it takes to say where a cell is."""

    values: pl.Series
    names: Sequence[str]
    rows: pl.Series

    @property
    def name(self) -> str:
        return self.names[0] if len(self.names) == 1 else f"{self.names[0]}..{self.names[-1]}"

    def holding(self, values: pl.Series) -> Cells:
        return replace(self, values=values)

    def first_row(self, mask: pl.Series) -> int:
        return self.rows[mask.arg_true()[0] % len(self.rows)]

    def first_value(self, mask: pl.Series) -> Any:
        return self.values[mask.arg_true()[0]]

    def first(self, mask: pl.Series) -> str:
        """Describe the first marked cell: ``'<5' in row 12 of column 'titre'``."""
        name = self.names[mask.arg_true()[0] // len(self.rows)]
        where = f"row {self.first_row(mask)} of column {quoted(name)}"
        count = int(mask.sum())
        others = f" (the first of {count:,} such cells)" if count > 1 else ""
        return f"{quoted(self.first_value(mask))} in {where}{others}"


def leave_out(frame: pl.DataFrame, mask: pl.Series, reason: str) -> pl.DataFrame:
    """Drop the marked rows, and say how many they are and why."""
    rows = frame[ROW].filter(mask)
    if rows.is_empty():
        return frame
    note(f"left out {counted(len(rows), 'row')} ({row_numbers(rows)}): {reason}")
    return frame.filter(~mask)


def row_numbers(rows: pl.Series) -> str:
    """Write ``row 4``, or ``rows 4, 9, 11, ...``."""
    shown = ", ".join(str(row) for row in rows.head(3))
    return f"row {shown}" if len(rows) == 1 else f"rows {shown}{', ...' * (len(rows) > 3)}"


def number_rows(frame: pl.DataFrame, first: int, skip: Sequence[range]) -> pl.DataFrame:
    """Add the `ROW` column, and drop the rows of ``--skip-rows``."""
    frame = frame.with_row_index(ROW, first)
    if not skip:
        return frame
    ranges = (pl.col(ROW).is_between(rows.start, rows.stop, closed="left") for rows in skip)
    return leave_out(frame, frame.select(pl.any_horizontal(ranges)).to_series(), "--skip-rows")
