"""What the files with typed columns share: they have names and no rows but data."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from rankicc_xp._files.cells import ROW, Cells, Columns, RawTable, without_skipped
from rankicc_xp._files.columns import Header, choose_columns
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import tidy
from rankicc_xp._messages import quoted


def choose_stored(names: Sequence[str], settings: Settings) -> tuple[Columns, dict[str, str]]:
    """Choose the columns, and map their tidied names to those in the file."""
    columns = choose_columns(Header(0, [tidy(name) for name in names]), settings)
    return columns, {name: names[at] for name, at in columns.positions.items()}


def typed_table(
    stored: Mapping[str, pl.Series],
    columns: Columns,
    settings: Settings,
    value_labels: Mapping[str, Mapping[Any, str]],
) -> RawTable:
    """Make a table of the chosen columns, which `stored` holds under their tidied names."""
    plain = {name: _plain(column.alias(name)) for name, column in stored.items()}
    rows = pl.int_range(1, len(plain[columns.values[0]]) + 1, dtype=pl.UInt32, eager=True)
    frame = pl.DataFrame([rows.alias(ROW), *(plain[name] for name in columns.others)])
    outcomes = []
    for _, run in groupby(columns.values, lambda name: plain[name].dtype):
        names = list(run)
        values = pl.concat([plain[name] for name in names], rechunk=True)
        index = np.repeat(np.arange(len(names), dtype=np.uint32), len(rows))
        outcomes.append(Cells(values, names, pl.Series(np.tile(rows, len(names))), index))
    return RawTable(
        without_skipped(frame, settings.skip_rows), outcomes, columns, None, value_labels
    )


def _plain(column: pl.Series) -> pl.Series:
    """Reduce the many column types to text, numbers, times and ordered categories."""
    kind = column.dtype
    if kind.is_nested() or kind == pl.Object:
        raise TypeError(f"column {quoted(column.name)} holds {kind}, not one value in each row")
    if kind.is_float() and column.is_nan().any():
        return column.fill_nan(None)
    if kind == pl.Binary:
        try:
            return column.cast(pl.String)
        except pl.exceptions.PolarsError:
            return column.bin.encode("hex")
    if kind in (pl.Categorical, pl.Null):
        return column.cast(pl.String)
    return column
