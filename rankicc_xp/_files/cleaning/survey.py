"""A cluster that a survey drew counts in its stratum's variance, even with no usable row."""

from collections.abc import Sequence

import polars as pl

from rankicc_xp._files.cells import Columns
from rankicc_xp._files.settings import Settings


def design_labels(columns: Columns, settings: Settings) -> list[str]:
    """The columns that name a stratum and its outermost clusters."""
    if not columns.sampling_strata:
        return []
    clusters = [columns.resolved[name] for name in settings.cluster]
    outermost = clusters[:1] if settings.nests else clusters
    return list(dict.fromkeys([*columns.sampling_strata, *outermost]))


def with_empty_clusters(
    frame: pl.DataFrame,
    drawn: pl.DataFrame,
    columns: Columns,
    outcomes: Sequence[str],
    frequency: str | None,
) -> pl.DataFrame:
    """Give each subgroup one row without values for each `drawn` cluster that its strata lack."""
    where = list(dict.fromkeys([*columns.subgroups, *columns.sampling_strata]))
    shared = [name for name in drawn.columns if name in where]
    own = [name for name in drawn.columns if name not in where]
    empty = (
        frame.unique(where, keep="first", maintain_order=True)
        .drop(own)
        .join(drawn.unique(), on=shared)
        .join(frame, on=[*where, *own], how="anti")
        .sort(*where, *own)
    )
    filled = dict.fromkeys(outcomes) | ({} if frequency is None else {frequency: 1})
    cells = (pl.lit(value, frame.schema[name]).alias(name) for name, value in filled.items())
    return pl.concat([frame, empty.with_columns(cells).select(frame.columns)], rechunk=True)
