"""Interpret a table's cells, and leave out the rows that cannot be used."""

from dataclasses import dataclass

import polars as pl

from rankicc_xp._files import missing
from rankicc_xp._files.cells import ROW, RawTable
from rankicc_xp._files.cleaning.labels import integers_if_plain
from rankicc_xp._files.cleaning.layouts import note_clusters_in_several_files, warn_of_repeated_rows
from rankicc_xp._files.cleaning.long import read_long, read_trials
from rankicc_xp._files.cleaning.other_columns import read_others
from rankicc_xp._files.cleaning.subgroups import name_subgroups, warn_of_lost_subgroups
from rankicc_xp._files.cleaning.survey import design_labels, with_empty_clusters
from rankicc_xp._files.cleaning.totals import warn_of_total_cluster
from rankicc_xp._files.cleaning.wide import number_rows, stack
from rankicc_xp._files.settings import Settings
from rankicc_xp._messages import listing


@dataclass(frozen=True)
class Cleaned:
    """A long table of numeric outcomes, NaN where missing, and of complete other columns."""

    frame: pl.DataFrame
    outcomes: list[str]
    clusters: list[str]
    strata: list[str]
    covariates: list[str]
    subgroup: str | None  # the column that names each row's subgroup, as an Enum
    by: str | None  # the same for the groups that are compared
    rater: str | None
    frequency: str | None
    weight: str | None
    sampling_weight: str | None
    sampling_strata: list[str]
    resolved: dict[str, str]  # as in `Columns`


def clean_table(table: RawTable, settings: Settings) -> Cleaned:
    """Parse the cells, and give a long table with only the usable rows."""
    columns = table.columns
    if table.frame.is_empty():
        raise ValueError("the file has a header but no rows of data")
    codes = missing.declared_codes(settings, columns)
    # Labels come first, so that a note or a row of units without one is never read as a value.
    labelled, drawn = read_others(table, codes, settings)
    outcomes, clusters, rater = columns.values, columns.clusters, columns.rater
    if settings.wide:
        frame, outcomes, clusters, rater = stack(labelled, table, codes, settings)
    elif columns.trials is not None:
        frame = read_trials(labelled, table, codes, settings)
    else:
        frame = read_long(labelled, table, codes, settings)
    if frame.is_empty():
        raise ValueError(f"no row has a value of {listing(outcomes)}")
    frequency = columns.trials or columns.frequency
    if frequency not in frame.columns:
        frequency = None
    if columns.clusters and frequency is not None:
        warn_of_total_cluster(frame, columns.labels, outcomes[0], frequency)
    elif columns.clusters and not settings.wide:
        warn_of_repeated_rows(frame, columns.labels, outcomes[0])
    if columns.clusters and table.origins is not None:
        note_clusters_in_several_files(frame, columns.labels, table.origins)
    if columns.groups:
        warn_of_lost_subgroups(labelled, frame, columns.groups, table.value_labels)
    if design := design_labels(columns, settings):
        if not columns.clusters:  # Each row is a cluster, or as many as its frequency.
            design, drawn = [*design, *clusters], number_rows(drawn, labelled, columns, clusters[0])
        frame = with_empty_clusters(frame, drawn.select(design), columns, outcomes, frequency)
    # With rows such as footnotes left out, the labels may now all be integers.
    for name in columns.labels:
        frame.replace_column(frame.get_column_index(name), integers_if_plain(frame[name]))
    frame.drop_in_place(ROW)
    crossed = [
        name_subgroups(frame, names, table.value_labels)
        for names in (columns.subgroups, columns.by)
        if names
    ]
    if crossed:
        merged = {*columns.groups} - {*columns.sampling_strata} | {part.name for part in crossed}
        frame = pl.DataFrame([*(part for part in frame if part.name not in merged), *crossed])
    return Cleaned(
        frame,
        outcomes,
        clusters,
        columns.strata,
        columns.covariates,
        ", ".join(columns.subgroups) or None,
        ", ".join(columns.by) or None,
        rater,
        frequency,
        columns.weight,
        columns.sampling_weight,
        columns.sampling_strata,
        columns.resolved,
    )
