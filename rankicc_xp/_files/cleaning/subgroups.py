"""Subgroups and compared groups: their order and names, with several columns crossed into one."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from rankicc_xp._files.cleaning.labels import name_codes
from rankicc_xp._messages import listing, quoted, warn

# Each column's names for its codes.
ValueLabels = Mapping[str, Mapping[Any, str]]


def name_subgroups(frame: pl.DataFrame, by: Sequence[str], value_labels: ValueLabels) -> pl.Series:
    """Name each row's subgroup, in an Enum whose order is that of printing."""
    codes, names = [], []
    for column in by:
        keys = _in_order(frame[column])
        codes.append(frame[column].replace_strict(keys, range(len(keys)), return_dtype=pl.Int64))
        names.append(name_codes(keys, value_labels.get(column, {})))
    crossed = pl.DataFrame(codes)
    joined = [
        ", ".join(own[code] for own, code in zip(names, row, strict=True))
        for row in sorted(crossed.unique().rows())
    ]
    distinct = name_codes(range(1, len(joined) + 1), dict(enumerate(joined, 1)))
    places = crossed.to_struct().rank("dense") - 1
    return pl.Series(", ".join(by), distinct, pl.Enum(distinct)).gather(places)


def warn_of_lost_subgroups(
    before: pl.DataFrame, after: pl.DataFrame, by: Sequence[str], value_labels: ValueLabels
) -> None:
    had, has = (
        {*pl.DataFrame([frame[name] for name in by]).unique().rows()} for frame in (before, after)
    )
    names = [value_labels.get(column, {}) for column in by]
    if lost := [
        ", ".join(str(own.get(key, key)) for own, key in zip(names, row, strict=True))
        for row in sorted(had - has)
    ]:
        where = f"{quoted(', '.join(by))} is {listing(lost)}"
        warn(f"there is no result where {where}: no row has a value")


def _in_order(labels: pl.Series) -> list[Any]:
    keys = sorted(labels.unique())
    if all(isinstance(key, str) and re.fullmatch(r"-?\d+([.,]\d+)?", key) for key in keys):
        keys.sort(key=lambda key: float(key.replace(",", ".")))
    return keys
