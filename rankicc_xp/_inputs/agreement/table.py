"""A table with a row for each subject and a column for each rater, read on one common scale."""

from collections.abc import Hashable
from itertools import compress
from typing import Any

import numpy as np

from rankicc_xp._inputs.decoding import Argument, Decoded, decode, series_library, stack
from rankicc_xp._inputs.frames import Frame
from rankicc_xp._inputs.lookup import Source, check_indexes, named, read_vector, refuse_name
from rankicc_xp._inputs.placement import on_host

_X = Argument("x", "outcome")


def read_table(
    x: Any, table: Frame | None, names: list[Hashable] | None
) -> tuple[Decoded, list[str], list[Source]]:
    """Return values that compare across columns, and the names and sources of the columns.

    The columns are those `names` of `table` or, without a table, those of the array `x`.
    """
    if table is None or names is None:
        refuse_name(x, "x")
        cells = decode(x, _X)
        if cells.values.ndim != 2 or cells.values.shape[1] < 2:
            raise _too_few_raters(f"has shape {tuple(cells.values.shape)}")
        return cells, list(map(str, range(cells.values.shape[1]))), []
    if len(names) < 2:
        raise _too_few_raters(f"has {len(names)} column(s)")
    for name in names:
        table.check(name, "x")
    sources = [named(table, name, _X) for name in names]
    check_indexes(sources)
    try:
        shape = tuple(decode(sources[0].given, sources[0].argument).values.shape)
        columns = [read_vector(source, shape, 0) for source in sources]
    except TypeError as error:
        if not any(map(holds_numbers, sources)):
            raise
        raise TypeError(
            "Every column of x was taken as a rater, but only some hold numbers. If the others "
            "are labels, name the raters without them, as in agreement(['a', 'b'], data=frame), "
            "or name the columns of long data, as in agreement('score', 'subject', 'rater', "
            f"data=frame). Otherwise: {error}"
        ) from None
    if all(map(holds_numbers, sources)) and (stacked := stack(columns)).has_scale:
        return stacked, list(map(str, names)), sources

    # Categories and dates get codes of their own in each column, so they are read again as one.
    rated = list(compress(sources, map(_has_rating, columns))) or sources[:1]
    joined = decode(_end_to_end(rated), _X)
    cells = joined.take(np.arange(len(joined.values)).reshape(len(rated), -1).T)
    return cells._replace(has_scale=False), [str(source.name) for source in rated], sources


def _has_rating(cells: Decoded) -> bool:
    values = on_host(cells.values)
    known = values == values
    return bool(np.any(known if cells.missing is None else known & ~cells.missing))


def _too_few_raters(found: str) -> ValueError:
    return ValueError(
        f"x {found}. Pass a table with a row for each subject and a column for each of two or "
        "more raters, or long data as agreement(x, subject, rater)."
    )


def holds_numbers(source: Source) -> bool:
    try:
        decode(source.given, source.argument._replace(role="amount"))
    except TypeError:
        return False
    return True


def _end_to_end(sources: list[Source]) -> Any:
    """Join columns of one type in their own library, which keeps what their codes mean."""
    columns = [source.given for source in sources]
    library = series_library(columns[0])
    types = [(series_library(c), getattr(c, "dtype", getattr(c, "type", None))) for c in columns]
    for source, other in zip(sources, types, strict=True):
        if other != types[0]:
            raise TypeError(
                f"The columns {sources[0].name!r} and {source.name!r} of x differ in their type or "
                "their categories, so their ratings cannot be compared. Give every column the "
                "same type, with the same categories in the same order."
            )
    if library == "pandas":
        import pandas as pd

        return pd.concat(map(pd.Series, columns))
    if library == "polars":
        import polars as pl

        return pl.concat(columns)
    if library == "pyarrow":
        import pyarrow as pa

        return pa.chunked_array([part for c in columns for part in getattr(c, "chunks", [c])])
    return np.ma.concatenate(columns)
