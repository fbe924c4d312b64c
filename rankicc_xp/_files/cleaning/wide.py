"""Make a wide table long, and point out its rows and columns that may not be ratings."""

import re

import numpy as np
import polars as pl

from rankicc_xp._checks.ids import find_id_column
from rankicc_xp._files import limits, missing
from rankicc_xp._files.cells import ROW, Cells, Columns, RawTable, index_in, row_numbers
from rankicc_xp._files.cleaning.layouts import (
    find_computed_column,
    first_rows,
    warn_of_cross_tabulation,
)
from rankicc_xp._files.cleaning.numbers import parse
from rankicc_xp._files.cleaning.outcomes import read_outcome, refuse_unused_order
from rankicc_xp._files.cleaning.totals import warn_of_summary_row
from rankicc_xp._files.grid.suspect_rows import TOTAL
from rankicc_xp._files.missing import Codes
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import as_text, fold, fold_cells
from rankicc_xp._messages import as_argument, counted, listing, note, quoted, warn

# An id stands among this many leading columns.
_ID_COLUMNS = 3
_RATER_NAME = re.compile(r"(?:rater|judge|observer|reader|coder|annotator|assessor)s?(?:[ _.]?id)?")


def stack(
    frame: pl.DataFrame, table: RawTable, codes: Codes, settings: Settings
) -> tuple[pl.DataFrame, list[str], list[str], str]:
    """Return a row for each value, with the names of its outcome, clusters and rater."""
    columns, flag = table.columns, settings.wide_flag
    if len(columns.values) < 2:
        each = "visit or rater" if flag == "--wide" else "grade"
        raise ValueError(f"{flag} needs two --value columns or more, one for each {each}")
    if len({frozenset(codes[name]) for name in columns.values}) > 1:
        raise ValueError(f"{flag} makes one outcome of its columns; give them the same --missing")
    if settings.nests and columns.clusters and frame.select(columns.labels).is_duplicated().any():
        warn(
            f"several rows have the same {quoted(columns.clusters[-1])}, and were pooled as one "
            f"cluster; if each row is a subject, end {settings.cluster_flag} with its column"
        )
    cells = _joined(table.outcomes).within(frame[ROW])
    # A pattern may also catch an id or a mean, and the result would not show it.
    is_pattern = len(columns.values) > len(settings.value) or "*" in "".join(settings.value)
    if is_pattern:
        note(f"{flag} takes {len(columns.values):,} columns: {listing(columns.values, 24)}")
        _refuse_column_of_names(cells, settings)
    values, is_ordered = read_outcome(cells, table, codes, settings)
    refuse_unused_order(table, settings, was_used=is_ordered)
    index = index_in(cells.rows, frame[ROW])
    top = first_rows(cells.with_values(values), index, frame.height)
    _warn_of_summary_column(cells, top, settings, by_name=is_pattern)
    if not is_ordered:
        _warn_of_id_column(cells, top, settings)
    if columns.frequency is None:
        warn_of_cross_tabulation(top, frame.height)
    warn_of_summary_row(cells.with_values(values), index, frame[ROW])
    if flag == "--wide" and columns.frequency is None:
        _note_likely_transposed(table, frame.height, settings)
    has_value = values.is_not_null().to_numpy()
    _note_missing(cells, has_value, index, frame[ROW])

    taken = {*frame.columns, values.name}
    row, column = (f"{name} of the file" if name in taken else name for name in ("row", "column"))
    long = frame[index[has_value]].with_columns(
        values.filter(has_value),
        pl.col(ROW).alias(row),
        pl.Series(column, cells.names).gather(cells.columns[has_value]),
    )
    if settings.transpose:
        return long, [values.name], [column], columns.rater or row
    if columns.frequency is not None and not columns.clusters:
        # Each row stands for that many subjects, and each of them gets a number of its own.
        counts = frame[columns.frequency].to_numpy()
        long, copy = repeat_rows(long, columns.frequency)
        first = (counts.cumsum() - counts)[index_in(long[ROW], frame[ROW])]
        long = long.with_columns(pl.Series(row, first + copy))
    return long, [values.name], columns.clusters or [row], column


def number_rows(
    rows: pl.DataFrame, counted_rows: pl.DataFrame, columns: Columns, name: str
) -> pl.DataFrame:
    """Name the clusters of a table that has no labels for them, as `stack` does."""
    if columns.frequency is None:
        return rows.with_columns(pl.col(ROW).alias(name))
    repeated = repeat_rows(counted_rows, columns.frequency)[0]
    return repeated.with_columns(pl.int_range(pl.len()).alias(name))


def repeat_rows(frame: pl.DataFrame, frequency: str) -> tuple[pl.DataFrame, np.ndarray]:
    """Write each row out `frequency` times, in place of that column, and number its copies."""
    counts = frame[frequency].to_numpy()
    limits.check_cells(counts.sum(dtype=float) * frame.width)
    rows = np.repeat(np.arange(len(counts)), counts)
    return frame.drop(frequency)[rows], np.arange(len(rows)) - (counts.cumsum() - counts)[rows]


def _joined(blocks: list[Cells]) -> Cells:
    """Put runs of columns end to end, in a type that holds them all."""
    if len(blocks) == 1:
        return blocks[0]
    kinds = {block.values.dtype for block in blocks if block.values.count()}
    if len(kinds) > 1 and not all(kind.is_numeric() for kind in kinds):
        parts = [as_text(block.values) for block in blocks]
    else:
        widest = pl.Int128 if all(kind.is_integer() for kind in kinds) else pl.Float64
        kind = kinds.pop() if len(kinds) == 1 else widest
        parts = [block.values.cast(kind) for block in blocks]
    starts = np.cumsum([0, *(len(block.names) for block in blocks[:-1])])
    return Cells(
        pl.concat(parts),
        [name for block in blocks for name in block.names],
        pl.concat([block.rows for block in blocks]),
        np.concatenate([block.columns + at for block, at in zip(blocks, starts, strict=True)]),
    )


def _note_missing(cells: Cells, has_value: np.ndarray, index: np.ndarray, rows: pl.Series) -> None:
    lacking = len(cells.names) - np.bincount(index[has_value], minlength=len(rows))
    if lacking.any():
        some_absent = len(index) < len(cells.names) * len(rows)
        spelt = missing.describe(cells.values.filter(~has_value), some_absent=some_absent)
        count = counted(int(lacking.sum()), "cell")
        note(f"left out {count} ({row_numbers(rows.filter(lacking > 0))}): missing ({spelt})")


def _note_likely_transposed(table: RawTable, n_rows: int, settings: Settings) -> None:
    n_columns = len(table.columns.values)
    is_named = _RATER_NAME.fullmatch(fold(table.columns.first_name)) and not table.columns.clusters
    if not settings.transpose and (is_named or n_columns > n_rows):
        without = f" in place of {settings.cluster_flag}" * bool(table.columns.clusters)
        note(
            f"each of the {n_rows:,} rows was taken as a subject, with {n_columns:,} values; "
            f"if the rows are the raters, give --transpose{without}"
        )
    elif settings.transpose and not is_named and n_rows > n_columns:
        note(
            f"each of the {n_columns:,} columns was taken as a subject, with {n_rows:,} values; "
            "if the columns are the raters, leave out --transpose"
        )


def _without_column(cells: Cells, at: int, settings: Settings) -> str:
    """Say how a column is taken out of the values."""
    if not settings.transpose and not settings.cluster and at < _ID_COLUMNS:
        return f"give {settings.cluster_flag} {as_argument(cells.names[at])}"
    runs = [run for run in (cells.names[:at], cells.names[at + 1 :]) if run]
    ranges = (run[0] if len(run) == 1 else f"{run[0]}..{run[-1]}" for run in runs)
    return f"give --value {' '.join(map(as_argument, ranges))}"


def _refuse_column_of_names(cells: Cells, settings: Settings) -> None:
    """Refuse a first column of text ids that a pattern matched, and say how to exclude it."""
    if cells.values.dtype != pl.String:
        return

    def count_values(text: pl.Series) -> int:
        text = text.drop_nulls().head(1000)
        is_value = parse(text, ".").is_not_null() | parse(text, ",").is_not_null()
        return int((is_value | fold_cells(text).is_in(list(map(fold, settings.categories)))).sum())

    first, others = cells.part(0, 1).values, cells.part(1, len(cells.names)).values
    names = first.filter(~fold_cells(first).is_in(missing.IN_OUTCOMES))
    if names.n_unique() > 1 and not count_values(first) and count_values(others):
        raise ValueError(
            f"column {quoted(cells.names[0])} holds names such as {quoted(names[0])}, "
            f"not values; {_without_column(cells, 0, settings)}"
        )


def _warn_of_summary_column(
    cells: Cells, top: np.ndarray, settings: Settings, *, by_name: bool
) -> None:
    """Point out a column that sums up those before it, as its numbers or else its name show."""
    names, last = cells.names, len(cells.names) - 1
    if computed := find_computed_column(top):
        at, formula = computed
        warn(
            f"column {quoted(names[at])} was taken as values, but is the {formula} of the columns "
            f"before it; if so meant, give --value {as_argument(f'{names[0]}..{names[at - 1]}')}"
        )
    elif by_name and last >= _ID_COLUMNS and re.match(TOTAL, fold(names[last])):
        advice = _without_column(cells, last, settings)
        warn(f"column {quoted(names[last])} was taken as values; if it sums them up, {advice}")


def _warn_of_id_column(cells: Cells, top: np.ndarray, settings: Settings) -> None:
    """Point out a column that numbers the rows."""
    if (at := find_id_column(top, cells.names)) is not None:
        warn(
            f"column {quoted(cells.names[at])} was taken as values, but looks like an id; "
            f"if it is, {_without_column(cells, at, settings)}"
        )
