"""Read the outcomes of a table that has a row for each observation, or for a count of them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
import polars as pl

from rankicc_xp._files import limits, missing
from rankicc_xp._files.cells import ROW, Cells, Columns, RawTable, index_in, reindex, row_numbers
from rankicc_xp._files.cleaning.other_columns import read_amounts, replace_and_drop_missing
from rankicc_xp._files.cleaning.outcomes import read_outcome, refuse_unused_order
from rankicc_xp._files.missing import Codes
from rankicc_xp._files.settings import Settings
from rankicc_xp._messages import counted, note, quoted, warn

# With more outcomes than this, their missing values are counted together.
_MAX_NOTES = 10
# With more outcomes than this, neighbours that are written alike are read in one step.
_MAX_SEPARATE_READS = 100

# Cells, the numbers that they were read as, and whether ``--order`` gave those.
_Reading = tuple[Cells, pl.Series, bool]


def read_long(
    frame: pl.DataFrame, table: RawTable, codes: Codes, settings: Settings
) -> pl.DataFrame:
    """Add the outcomes to the other columns."""
    columns = table.columns
    readings = list(_readings(frame[ROW], table, codes, settings))
    refuse_unused_order(table, settings, was_used=any(ordered for _, _, ordered in readings))
    _warn_of_other_layout(frame, columns, settings)
    if len(columns.values) > 1:
        return _with_several(frame, readings, columns.values, settings)
    ((cells, values, _),) = readings
    return _with_one(frame, cells, values)


def read_trials(
    frame: pl.DataFrame, table: RawTable, codes: Codes, settings: Settings
) -> pl.DataFrame:
    """Turn events out of n into a row for 1 and a row for 0, with their counts in place of n."""
    (*others, name), trials = table.columns.values, str(table.columns.trials)
    if others and not settings.is_paired:
        raise ValueError("--trials takes one --value column, which counts the events")
    *blocks, last = table.outcomes
    at = len(last.names) - 1
    if others:
        note(f"{quoted(name)} was taken to count the events out of {quoted(trials)}")
        blocks += [last.part(0, at)] * (at > 0)
        rest = replace(table, outcomes=blocks, columns=replace(table.columns, values=others))
        frame = read_long(frame, rest, codes, settings)
    cells = last.part(at, at + 1).within(frame[ROW])
    events = read_amounts(cells, codes[name], table.delimiter, settings, "--trials")
    frame = _with_one(frame, cells, events)
    if (is_over := frame[name] > frame[trials]).any():
        raise ValueError(
            f"{Cells.of(frame, name).first(is_over)} is more than the "
            f"{frame[trials].filter(is_over)[0]} of {quoted(trials)}; with --trials, --value "
            "counts the events among the trials"
        )
    repeats = frame[table.columns.frequency] if table.columns.frequency else 1
    if ((frame[trials].cast(pl.Float64) * repeats) > 2.0**53).any():
        raise ValueError("--trials times --frequency is too large to be counted exactly")
    counts = {1: frame[name], 0: frame[trials] - frame[name]}
    both = pl.concat(
        frame.with_columns(pl.lit(value).alias(name), (count * repeats).alias(trials))
        for value, count in counts.items()
    )
    return both.filter(both[trials] > 0)


def _warn_of_other_layout(frame: pl.DataFrame, columns: Columns, settings: Settings) -> None:
    """A long table with one row for each cluster is more likely a wide one, or events out of n."""
    if len(columns.values) > 1 and not settings.is_paired:
        advice = "if the --value columns are visits or raters, add --wide"
    elif columns.frequency and not columns.trials:
        advice = (
            f"if {quoted(columns.values[-1])} counts events out of {quoted(columns.frequency)}, "
            "give --trials in place of --frequency"
        )
    else:
        return
    if frame.select(*columns.subgroups, *columns.clusters).n_unique() == len(frame):
        warn(f"each cluster has one row; {advice}")


def _readings(
    rows: pl.Series, table: RawTable, codes: Codes, settings: Settings
) -> Iterator[_Reading]:
    def read(cells: Cells) -> Iterator[_Reading]:
        try:
            yield cells, *read_outcome(cells, table, codes, settings)
        except ValueError:
            if len(cells.names) == 1:
                raise
            middle = len(cells.names) // 2
            yield from read(cells.part(0, middle))
            yield from read(cells.part(middle, len(cells.names)))

    def read_key(name: str) -> object:
        if len(table.columns.values) <= _MAX_SEPARATE_READS:
            return name
        return codes[name], table.value_labels.get(name)

    for block in table.outcomes:
        block, start = block.within(rows), 0
        for _, run in groupby(block.names, read_key):
            stop = start + len(list(run))
            yield from read(block.part(start, stop))
            start = stop


def _with_one(frame: pl.DataFrame, cells: Cells, values: pl.Series) -> pl.DataFrame:
    written, values = (
        reindex(column, cells.rows, frame[ROW]).alias(cells.name)
        for column in (cells.values, values)
    )
    return replace_and_drop_missing(frame.with_columns(written), values)


def _with_several(
    frame: pl.DataFrame, readings: list[_Reading], names: list[str], settings: Settings
) -> pl.DataFrame:
    limits.check_cells(len(names) * frame.height)
    table = np.full((len(names), frame.height), np.nan)
    start, n_notes, n_unreported, n_others = 0, 0, 0, 0
    for cells, values, _ in readings:
        block = table[start : start + len(cells.names)]
        start += len(cells.names)
        # Ranks keep apart the integers that floats would round together.
        is_long = values.dtype.is_integer() and (values.cast(pl.Float64).abs() >= 2.0**53).any()
        numbers = (values.rank("dense") if is_long else values).cast(pl.Float64)
        block[cells.columns, index_in(cells.rows, frame[ROW])] = numbers.to_numpy()
        incomplete = np.flatnonzero(np.isnan(block).any(axis=1))
        noted, others = np.split(incomplete, [_MAX_NOTES - n_notes])
        for at in noted.tolist():
            _note_missing(cells.part(at, at + 1), np.isnan(block[at]), frame[ROW], settings)
        n_notes, n_others = n_notes + len(noted), n_others + len(others)
        n_unreported += int(np.isnan(block[others]).sum())
    if n_others:
        count = counted(n_unreported, "missing value")
        note(f"left out {count} of {counted(n_others, 'other outcome')}")
    has_value = ~np.isnan(table).all(axis=0)
    table = table.compress(has_value, axis=1)
    # With many short columns, transposing a frame is faster than building each column.
    if len(names) > table.shape[1] > 0:
        outcomes = pl.from_numpy(table, orient="row").transpose(column_names=names)
    else:
        outcomes = pl.from_numpy(table, names, orient="col")
    return frame.filter(has_value).hstack(outcomes)


def _note_missing(
    cells: Cells, is_missing: np.ndarray, rows: pl.Series, settings: Settings
) -> None:
    spelt = missing.describe(reindex(cells.values, cells.rows, rows).filter(is_missing))
    rows = rows.filter(is_missing)
    name = quoted(cells.name)
    where = f"from the correlations of {name}" if settings.is_paired else f"for {name} alone"
    note(
        f"left out {counted(len(rows), 'row')} ({row_numbers(rows)}) {where}: "
        f"it is missing ({spelt})"
    )
