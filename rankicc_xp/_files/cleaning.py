"""Interpret a table's cells, leave out the rows that cannot be used, and stack a wide table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from rankicc_xp._files import missing, suspect_rows
from rankicc_xp._files.cells import ROW, Cells, Table, leave_out, row_numbers
from rankicc_xp._files.header import Columns
from rankicc_xp._files.labels import integers_if_plain, read_labels, refuse_subtotals
from rankicc_xp._files.outcome_cells import as_text, read_amounts, read_categories, read_outcome
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.tidying import code_text, fold, fold_cells, is_blank
from rankicc_xp._messages import counted, listing, note, quoted, warn

Codes = Mapping[str, Sequence[str]]

# With more outcomes than this, their missing values are counted together.
_MOST_NOTES = 10


@dataclass(frozen=True)
class Cleaned:
    """A long table of numeric outcomes, null where missing, and of complete other columns."""

    frame: pl.DataFrame
    outcomes: list[str]
    clusters: list[str]
    by: str | None
    rater: str | None
    frequency: str | None
    weight: str | None
    group_names: Mapping[Any, str]


def make_sample(table: Table, settings: Settings) -> Cleaned:
    """Turn the cells of a table into a sample."""
    columns = table.columns
    if table.frame.is_empty():
        raise ValueError("the file has a header but no rows of data")
    codes = missing.declared_codes(settings, columns)
    # Labels come first, so that a note or a row of units without one is never read as a value.
    frame = _read_labels(table.frame, columns, codes, settings)
    for name, whole in ((columns.frequency, True), (columns.weight, False)):
        if name is not None:
            cells = _cells(frame, [name])
            amounts = read_amounts(cells, codes[name], table.delimiter, settings, whole=whole)
            frame = _replace_and_drop_missing(frame, amounts.alias(name))

    if columns.rater is not None:
        cells = _cells(frame, [columns.rater])
        raters = read_labels(cells, codes[columns.rater], settings, is_cluster=False)
        frame = _replace_and_drop_missing(frame, raters)

    labelled, clusters, rater = frame, columns.clusters, columns.rater
    if settings.wide:
        frame, outcomes, clusters, rater = _stack(frame, table, codes, settings)
    else:
        frame, outcomes = _read_long(frame, table, codes, settings), columns.values
    if frame.is_empty():
        raise ValueError(f"no row has a value of {listing(outcomes)}")
    group_names = table.value_labels.get(columns.by or "", {})
    if columns.by is not None:
        _warn_of_lost_groups(labelled[columns.by], frame[columns.by], group_names)
    # A footnote may have been all that kept the labels from being integers.
    frame = frame.with_columns(integers_if_plain(frame[name]) for name in columns.labels)
    return Cleaned(
        frame.drop(ROW),
        outcomes,
        clusters,
        columns.by,
        rater,
        columns.frequency,
        columns.weight,
        group_names,
    )


def _warn_of_lost_groups(before: pl.Series, after: pl.Series, names: Mapping[Any, str]) -> None:
    if lost := sorted(set(before.unique()) - set(after.unique())):
        groups = listing([names.get(key, key) for key in lost])
        warn(f"there is no result where {quoted(before.name)} is {groups}: no row has a value")


def _cells(frame: pl.DataFrame, names: Sequence[str]) -> Cells:
    parts = [frame[name] for name in names]
    kinds = {part.dtype for part in parts if part.count()}
    if len(kinds) > 1 and not all(kind.is_numeric() for kind in kinds):
        parts = [as_text(part) for part in parts]
    elif len(parts) > 1:
        widest = pl.Int128 if all(kind.is_integer() for kind in kinds) else pl.Float64
        kind = kinds.pop() if len(kinds) == 1 else widest
        parts = [part.cast(kind) for part in parts]
    return Cells(pl.concat(parts), names, frame[ROW])


def _replace_and_drop_missing(
    frame: pl.DataFrame, column: pl.Series, hint: str = ""
) -> pl.DataFrame:
    if not column.has_nulls():
        return frame.with_columns(column)
    if not column.count():
        raise ValueError(f"column {quoted(column.name)} is missing in every row")
    is_missing = column.is_null()
    spelt = missing.describe(frame[column.name].filter(is_missing))
    reason = f"{quoted(column.name)} is missing ({spelt}){hint}"
    return leave_out(frame.with_columns(column), is_missing, reason)


def _read_labels(
    frame: pl.DataFrame, columns: Columns, codes: Codes, settings: Settings
) -> pl.DataFrame:
    if settings.fill_down:
        frame = _fill_down(frame, columns.labels)
    for depth, name in enumerate(columns.labels):
        labels = read_labels(
            _cells(frame, [name]), codes[name], settings, is_cluster=name != columns.by
        )
        hint = ""
        if labels.has_nulls():
            _refuse_labels_written_once(frame, columns.labels[: depth + 1], settings)
            written = frame[name].filter(labels.is_null())
            if written.dtype == pl.String and written.str.contains(r"\p{L}").any():
                hint = "" if codes[name] else "; --keep takes such text as a label"
            elif 3 * len(written) >= len(labels):
                hint = "; if a blank means the label above, give --fill-down"
        frame = _replace_and_drop_missing(frame, labels, hint)
        if name != columns.by:
            refuse_subtotals(_cells(frame, [name]), settings)
        _warn_of_outcome_code(frame[name], codes[columns.values[0]])
    return frame


def _blanks(frame: pl.DataFrame, name: str) -> pl.Expr:
    return is_blank(name) if frame[name].dtype == pl.String else pl.col(name).is_null()


def _fill_down(frame: pl.DataFrame, labels: Sequence[str]) -> pl.DataFrame:
    """Give each blank label the one above it, but never one from another outer unit."""
    for depth, name in enumerate(labels):
        filled = pl.when(~_blanks(frame, name)).then(pl.col(name)).forward_fill()
        if depth:
            filled = filled.over(pl.struct(labels[:depth]).rle_id())
        frame = frame.with_columns(filled.alias(name))
    return frame


def _refuse_labels_written_once(
    frame: pl.DataFrame, path: Sequence[str], settings: Settings
) -> None:
    """Refuse what merged cells leave: each label on one row, and blanks on the rows below."""
    name = path[-1]
    is_subject = settings.wide and len(path) == len(settings.cluster) + (settings.by is not None)
    written = frame.filter(~_blanks(frame, name)).select(path)
    if is_subject or written.height in (0, frame.height) or written.is_duplicated().any():
        return
    rows = frame.filter(_blanks(frame, name))[ROW]
    raise ValueError(
        f"each label in {quoted(name)} is written once, with blanks below ({row_numbers(rows)}), "
        "as merged cells leave it; if a blank means the label above, give --fill-down"
    )


def _warn_of_outcome_code(labels: pl.Series, codes: Sequence[str]) -> None:
    """A bare ``--missing 999`` must not remove patient 999, but the user may have meant it to."""
    for code in codes:
        if labels.dtype.is_integer() or labels.dtype == pl.String:
            count = int((labels.cast(pl.String) == code).sum())
            if count:
                note(
                    f"{code} is a label of {quoted(labels.name)} in {counted(count, 'row')}, which "
                    f"were kept; to leave them out, add --missing {quoted(f'{labels.name}={code}')}"
                )


def _read_outcomes(
    frame: pl.DataFrame,
    sets: Sequence[Sequence[str]],
    table: Table,
    codes: Codes,
    settings: Settings,
) -> list[pl.Series]:
    """Read each set of columns as one outcome."""
    outcomes = []
    used_order = False
    for names in sets:
        declared = list(codes[names[0]])
        cells = _cells(frame, names)
        _refuse_code_with_decimal_comma(cells, declared)
        labels = {
            code: label
            for name in names
            for code, label in table.value_labels.get(name, {}).items()
        }
        declared += [code_text(code) for code, label in labels.items() if fold(label) in declared]
        values = read_categories(_labelled(cells, labels, declared, settings), declared, settings)
        used_order |= values is not None
        if values is None:
            values = read_outcome(cells, declared, table.delimiter, settings)
            _note_value_labels(values, labels, cells.name)
        outcomes.append(values.alias(cells.name))
    if settings.order and not used_order:
        raise ValueError(f"no value of {listing(table.columns.values)} is in --order")
    return outcomes


def _refuse_code_with_decimal_comma(cells: Cells, codes: Sequence[str]) -> None:
    for code in codes:
        if re.fullmatch(r"-?\d+,\d+", code) and (fold_cells(as_text(cells.values)) == code).any():
            raise ValueError(
                f"--missing {code} could be one code or two; write a code with a decimal "
                "point and no thousands separator, and put spaces between codes"
            )


def _labelled(
    cells: Cells, labels: Mapping[Any, str], codes: Sequence[str], settings: Settings
) -> Cells:
    """Put the value labels of SPSS or Stata in place of their codes, if ``--order`` lists them."""
    listed = {fold(category) for order in settings.order for category in order}
    if listed.isdisjoint(map(fold, labels.values())):
        return cells
    words = {
        code_text(code): label for code, label in labels.items() if code_text(code) not in codes
    }
    return cells.holding(as_text(cells.values).replace(words))


def _note_value_labels(values: pl.Series, labels: Mapping[Any, str], name: str) -> None:
    """Show the labelled codes that are ranked, since one of them may mean "refused"."""
    present = set(values.unique()) if labels else set()
    ranked = [f"{code_text(code)} = {labels[code]}" for code in sorted(present & labels.keys())]
    if ranked:
        note(f"{quoted(name)} is ranked by its codes: {listing(ranked, 12)}")


def _read_long(frame: pl.DataFrame, table: Table, codes: Codes, settings: Settings) -> pl.DataFrame:
    sets = [[name] for name in table.columns.values]
    outcomes = _read_outcomes(frame, sets, table, codes, settings)
    if len(outcomes) == 1:
        return _replace_and_drop_missing(frame, outcomes[0])
    if frame.select(table.columns.labels).n_unique() == frame.height:
        warn("each cluster has one row; if the --value columns are visits or raters, add --wide")
    incomplete = [values for values in outcomes if values.has_nulls()]
    for values in incomplete[:_MOST_NOTES]:
        rows = frame[ROW].filter(values.is_null())
        spelt = missing.describe(frame[values.name].filter(values.is_null()))
        note(
            f"left out {counted(len(rows), 'row')} ({row_numbers(rows)}) for "
            f"{quoted(values.name)} alone: it is missing ({spelt})"
        )
    if others := incomplete[_MOST_NOTES:]:
        total = sum(values.null_count() for values in others)
        note(
            f"left out {counted(total, 'missing value')} of {counted(len(others), 'other outcome')}"
        )
    frame = frame.with_columns(outcomes)
    if len(incomplete) < len(outcomes):
        return frame
    return frame.filter(pl.any_horizontal(values.is_not_null() for values in outcomes))


def _stack(
    frame: pl.DataFrame, table: Table, codes: Codes, settings: Settings
) -> tuple[pl.DataFrame, list[str], list[str], str]:
    """Make a wide table long; without ``--cluster``, each row is a cluster."""
    columns = table.columns
    if len(columns.values) < 2:
        raise ValueError("--wide needs two --value columns or more, one for each visit or rater")
    if columns.clusters and frame.select(columns.labels).is_duplicated().any():
        warn(
            f"several rows have the same {quoted(columns.clusters[-1])}, and were pooled as one "
            "cluster; if each row is a subject, end --cluster with the subject's column"
        )
    if any("*" in name for name in settings.value):
        # A pattern may also catch an id or a mean, and the result would not show it.
        note(f"--wide takes {len(columns.values):,} columns: {listing(columns.values, 24)}")
    if len({frozenset(codes[name]) for name in columns.values}) > 1:
        raise ValueError("--wide makes one outcome of its columns; give them the same --missing")
    (values,) = _read_outcomes(frame, [columns.values], table, codes, settings)
    suspect_rows.warn_of_computed_row(values, frame[ROW])
    if values.has_nulls():
        spelt = missing.describe(_cells(frame, columns.values).values.filter(values.is_null()))
        rows = frame[ROW].gather(values.is_null().arg_true() % frame.height).unique().sort()
        count = counted(values.null_count(), "cell")
        note(f"left out {count} ({row_numbers(rows)}): missing ({spelt})")
    others = frame.drop(columns.values)
    row, column = (
        name if name not in others.columns else f"{name} of the file" for name in ("row", "column")
    )
    long = pl.concat(
        others.with_columns(pl.col(ROW).alias(row), pl.lit(name).alias(column))
        for name in columns.values
    )
    long = long.with_columns(values).filter(values.is_not_null())
    if settings.transpose:
        return long, [values.name], [column], columns.rater or row
    return long, [values.name], columns.clusters or [row], column
