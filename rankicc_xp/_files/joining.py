"""Put the tables of several files end to end, with their columns matched by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, groupby
from typing import Any

import numpy as np
import polars as pl

from rankicc_xp._files.cells import ROW, Cells, Origins, RawTable
from rankicc_xp._files.cleaning.labels import integers_if_plain
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import as_text, fold
from rankicc_xp._messages import listing, quoted


def join(tables: Mapping[str, RawTable], settings: Settings) -> RawTable:
    """The first file spells the names. Rows are numbered on from one file to the next."""
    tables = {file: one for file, one in tables.items() if len(one.frame)} or tables
    files, first = list(tables), next(iter(tables.values()))
    lasts = (int(one.frame[ROW].to_numpy().max(initial=0)) for one in tables.values())
    origins = Origins(files, [0, *accumulate(lasts)][:-1])
    parts = [_by_name(one, file, first, files[0]) for file, one in tables.items()]
    delimiters = {file: one.delimiter for file, one in tables.items()}
    is_mixed = len(set(delimiters.values())) > 1

    def column(name: str) -> Cells:
        values = {file: part[name].values for file, part in zip(files, parts, strict=True)}
        if name in (*first.columns.labels, *first.columns.crossed_labels):
            # pandas writes 7 as 7.0 in just those parts that have a gap.
            plain = {file: integers_if_plain(part) for file, part in values.items()}
            values = plain if all(part.dtype.is_numeric() for part in plain.values()) else values
        elif is_mixed:
            _refuse_decimal_commas(name, values, delimiters)
        rows = [part[name].rows + at for part, at in zip(parts, origins.starts, strict=True)]
        whole = _in_one_type(name, values, settings).alias(name)
        return Cells(whole, [name], pl.concat(rows), np.zeros(len(whole), np.uint32))

    rows = [one.frame[ROW] + at for one, at in zip(tables.values(), origins.starts, strict=True)]
    frame = pl.DataFrame([pl.concat(rows), *(column(name).values for name in first.columns.others)])
    runs = groupby(map(column, first.columns.values), lambda cells: cells.values.dtype)
    outcomes = [_side_by_side(list(run)) for _, run in runs]
    delimiter = None if is_mixed else first.delimiter
    return RawTable(frame, outcomes, first.columns, delimiter, _value_labels(tables), origins)


def with_partition(table: RawTable, partition: Mapping[str, str | None]) -> RawTable:
    """Add the chosen columns that the file's path holds."""
    if (whole := table.columns.with_partition) is None:
        return table
    added = (name for name in whole.positions if name not in table.columns.positions)
    constants = (pl.lit(partition[name], pl.String).alias(name) for name in added)
    return replace(table, frame=table.frame.with_columns(constants), columns=whole)


def _by_name(table: RawTable, file: str, first: RawTable, first_file: str) -> dict[str, Cells]:
    """Take each column, under its name in the first file."""
    cells = {name: Cells.of(table.frame, name) for name in table.columns.others}
    for block in table.outcomes:
        cells |= {name: block.part(at, at + 1) for at, name in enumerate(block.names)}
    spelling = {fold(name): name for name in first.columns.positions}
    renamed = {
        name: name if name in first.columns.positions else spelling.get(fold(name), name)
        for name in cells
    }
    own, wanted = (
        [sorted(map(respell, one.values)), *map(respell, one.others)]
        for one, respell in ((table.columns, renamed.__getitem__), (first.columns, str))
    )
    if own != wanted:
        differing = set(renamed.values()) ^ set(first.columns.positions)
        raise ValueError(
            f"the flags choose other columns in {file} than in {first_file}: they differ in "
            f"{listing(sorted(differing)) or 'their order'}; name columns that every file has"
        )
    return {renamed[name]: one for name, one in cells.items()}


def _in_one_type(name: str, parts: Mapping[str, pl.Series], settings: Settings) -> pl.Series:
    """Widen numbers, or else write them as text beside text. Refuse what would change a value."""
    filled = {file: part for file, part in parts.items() if part.count()} or parts
    kinds = {part.dtype: file for file, part in reversed(list(filled.items()))}
    if len(kinds) == 1:
        (kind,) = kinds
    elif all(one.is_integer() for one in kinds):
        kind = pl.Int128() if kinds.keys() & {pl.UInt64(), pl.Int128()} else pl.Int64()
    elif all(one.is_float() or one.is_integer() for one in kinds) and all(
        map(_is_exact_as_float, filled.values())
    ):
        kind = pl.Float64()
    elif all(_reads_as_text(one, settings) for one in kinds):
        return pl.concat(map(as_text, parts.values()))
    else:
        held = " and ".join(f"{kind} in {file}" for kind, file in reversed(kinds.items()))
        raise ValueError(f"column {quoted(name)} holds {held}; save it with one type in all files")
    return pl.concat(
        part.cast(kind) if part.count() else pl.Series(dtype=kind).extend_constant(None, len(part))
        for part in parts.values()
    )


def _is_exact_as_float(part: pl.Series) -> bool:
    return part.dtype.is_float() or (part.cast(pl.Float64).abs() < 2.0**53).all()


def _reads_as_text(kind: pl.DataType, settings: Settings) -> bool:
    has_point = kind.is_float() or kind.is_decimal()
    return (
        kind in (pl.String, pl.Enum) or kind.is_integer() or (has_point and settings.decimal != ",")
    )


def _refuse_decimal_commas(
    name: str, parts: Mapping[str, pl.Series], delimiters: Mapping[str, str | None]
) -> None:
    """The delimiter helps to tell what a comma in a number means, so there must be only one."""
    for file, part in parts.items():
        if part.dtype == pl.String and part.str.contains(r"\d,\d").any():
            other = next(one for one in parts if delimiters[one] != delimiters[file])
            raise ValueError(
                f"{file} has commas in the numbers of {quoted(name)}, and another delimiter or "
                f"format than {other}; save all the files in one way"
            )


def _side_by_side(columns: Sequence[Cells]) -> Cells:
    lengths = [len(cells.values) for cells in columns]
    return Cells(
        pl.concat([cells.values for cells in columns], rechunk=True),
        [cells.name for cells in columns],
        pl.concat([cells.rows for cells in columns], rechunk=True),
        np.repeat(np.arange(len(columns), dtype=np.uint32), lengths),
    )


def _value_labels(tables: Mapping[str, RawTable]) -> dict[str, dict[Any, str]]:
    merged: dict[str, dict[Any, str]] = {}
    for file, table in tables.items():
        for name, labels in table.value_labels.items():
            for code, label in labels.items():
                if (earlier := merged.setdefault(name, {}).setdefault(code, label)) != label:
                    raise ValueError(
                        f"code {code} of {quoted(name)} is {quoted(label)} in {file}, but "
                        f"{quoted(earlier)} in an earlier file; give the files the same codes"
                    )
    return merged
