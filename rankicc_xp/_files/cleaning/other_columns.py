"""Read the columns that are not outcomes, and leave out the rows where one is missing."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from rankicc_xp._files import missing
from rankicc_xp._files.cells import ROW, Cells, Columns, RawTable, leave_out, row_numbers
from rankicc_xp._files.cleaning.dates import read_dates, read_with_format
from rankicc_xp._files.cleaning.labels import name_codes, read_labels, refuse_subtotals
from rankicc_xp._files.cleaning.numbers import UNIT_SIGN, read_numbers
from rankicc_xp._files.cleaning.survey import design_labels
from rankicc_xp._files.missing import Codes
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import fold, is_blank
from rankicc_xp._messages import as_argument, counted, note, quoted

_DAY_MICROSECONDS = 86_400 * 10**6


def read_others(
    table: RawTable, codes: Codes, settings: Settings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Read labels, amounts and covariates. Also give all the rows that have a survey's labels."""
    columns, frame, design = table.columns, table.frame, design_labels(table.columns, settings)
    if settings.fill_down:
        for path in (columns.labels, *([name] for name in columns.crossed_labels)):
            frame = _fill_down(frame, path)
    drawn = _read_labels(frame, design, columns, codes, settings)
    others = [name for name in columns.labels if name not in design]
    frame = _read_labels(drawn, others, columns, codes, settings)
    for name in filter(None, [columns.rater, *columns.strata]):
        if name in columns.labels:
            continue
        labels = read_labels(Cells.of(frame, name), codes[name], settings, is_cluster=False)
        frame = replace_and_drop_missing(frame, labels, _how_to_keep(frame, labels, codes[name]))
    amounts = {
        "--frequency": columns.frequency,
        "--trials": columns.trials,
        "--weight-column": columns.weight,
        "--sampling-weights": columns.sampling_weight,
    }
    for flag, column in amounts.items():
        if column is not None:
            cells = Cells.of(frame, column)
            found = read_amounts(cells, codes[column], table.delimiter, settings, flag)
            frame = replace_and_drop_missing(frame, found.alias(column))
            if design and flag in ("--frequency", "--trials"):  # A row that never occurs.
                drawn = drawn.join(frame.filter(frame[column] == 0), on=ROW, how="anti")
    for name in columns.covariates:
        found = _read_covariate(Cells.of(frame, name), codes[name], table, settings)
        found = found.alias(name)
        hint = _how_to_keep(frame, found, codes[name]) if found.dtype == pl.Enum else ""
        frame = replace_and_drop_missing(frame, found, hint)
    return frame, drawn


def read_amounts(
    cells: Cells, codes: Sequence[str], delimiter: str | None, settings: Settings, flag: str
) -> pl.Series:
    """Read weights or counts: numbers whose size matters, not just their order."""
    whole = flag in ("--frequency", "--trials")
    amounts: pl.Series | None = cells.values
    if cells.values.dtype == pl.String:
        cells = cells.with_values(missing.without_missing(cells.values, codes, settings))
        if whole and (has_unit := cells.values.str.contains(UNIT_SIGN)).any():
            raise ValueError(
                f"{flag} needs counts, not {cells.first(has_unit)}; a percentage or a sum of "
                "money is not a count"
            )
        amounts = read_numbers(cells, settings.decimal, delimiter, ranks_only=False)
    need = "whole numbers" if whole else "numbers"
    if amounts is None or not amounts.dtype.is_numeric():
        raise ValueError(f"{flag} needs {need}, not {cells.first(cells.values.is_not_null())}")
    amounts = missing.without_codes(amounts.cast(pl.Float64), codes)
    is_bad = (amounts < 0) | ~amounts.is_finite()
    if whole:
        is_bad |= (amounts != amounts.floor()) | (amounts > 2.0**53)
    if is_bad.any():
        raise ValueError(f"{flag} needs {need} from 0 up, not {cells.first(is_bad)}")
    return amounts.cast(pl.Int64) if whole else amounts


def replace_and_drop_missing(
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


def _read_covariate(
    cells: Cells, codes: Sequence[str], table: RawTable, settings: Settings
) -> pl.Series:
    """Read numbers as they are, dates and times in days, and anything else as categories."""
    value_labels = table.value_labels.get(cells.name, {})
    values = None if cells.name in table.columns.categorical else cells.values
    if values is not None and values.dtype == pl.String:
        text = cells.with_values(missing.without_missing(cells.values, codes, settings))
        try:
            values = _numbers_or_days(text, table.delimiter, settings)
        except ValueError as error:
            advice = f"if the column holds categories, give --categorical {as_argument(cells.name)}"
            raise ValueError(f"{error}; {advice}") from None
    if values is None or values.dtype == pl.Enum:
        return _as_categories(read_labels(cells, codes, settings, is_cluster=False), value_labels)
    if values.dtype.is_temporal():
        unit = pl.Duration("us") if values.dtype in (pl.Time, pl.Duration) else pl.Datetime("us")
        values = values.cast(unit).to_physical() / _DAY_MICROSECONDS
    values = missing.without_codes(values, codes).cast(pl.Float64)
    # In SPSS and Stata, a column whose every code has a label holds categories.
    if value_labels and set(values.drop_nulls().unique()) <= value_labels.keys():
        return _as_categories(values, value_labels)
    if values.is_infinite().any():
        raise ValueError(
            f"--covariates needs finite numbers, not {cells.first(values.is_infinite())}"
        )
    missing.warn_of_undeclared_code(values, cells.name, settings, "covariate")
    return values


def _numbers_or_days(text: Cells, delimiter: str | None, settings: Settings) -> pl.Series | None:
    timestamps = read_with_format(text, settings.date_format) if settings.date_format else None
    if timestamps is None:
        numbers = read_numbers(text, settings.decimal, delimiter, ranks_only=False)
        if numbers is not None:
            return numbers
        timestamps = read_dates(text)
    return None if timestamps is None else timestamps / _DAY_MICROSECONDS


def _as_categories(codes: pl.Series, value_labels: Mapping[Any, str]) -> pl.Series:
    """Name the codes and keep their order, so that the lowest is the reference."""
    found = codes.drop_nulls().unique().sort()
    names = name_codes(found.to_list(), value_labels)
    named = codes.replace_strict(found, pl.Series(names, dtype=pl.String), default=None)
    return named.cast(pl.Enum(names))


def _read_labels(
    frame: pl.DataFrame, names: Sequence[str], columns: Columns, codes: Codes, settings: Settings
) -> pl.DataFrame:
    for name in names:
        labels = read_labels(
            Cells.of(frame, name), codes[name], settings, is_cluster=name not in columns.groups
        )
        hint = _how_to_keep(frame, labels, codes[name])
        if labels.has_nulls():
            often_blank = 3 * frame.select(_blanks(frame, name).sum()).item() >= len(labels)
            # In these layouts, each cluster is expected to be named once.
            is_short = settings.wide or (columns.trials is not None and not often_blank)
            if not (is_short and name == columns.labels[-1]):
                _refuse_labels_written_once(frame, columns.labels[: columns.labels.index(name) + 1])
            if often_blank:
                hint += "; if a blank means the label above, give --fill-down"
        frame = replace_and_drop_missing(frame, labels, hint)
        if name not in columns.groups:
            refuse_subtotals(Cells.of(frame, name), settings)
        _warn_of_outcome_code(frame[name], codes[columns.values[0]])
    return frame


def _how_to_keep(frame: pl.DataFrame, labels: pl.Series, codes: Sequence[str]) -> str:
    """Text such as ``NA`` or ``-`` was taken as missing, but may name a real group."""
    if not labels.has_nulls() or frame[labels.name].dtype not in (pl.String, pl.Enum):
        return ""
    written = frame[labels.name].filter(labels.is_null()).drop_nulls().unique().cast(pl.String)
    texts = sorted({text.strip() for text in written if fold(text) not in ("", *codes)})
    if not texts:
        return ""
    words = (f"--keep{'=' if text[:2] == '--' else ' '}{as_argument(text)}" for text in texts[:3])
    return f"; if that is a label, give {' '.join(words)}"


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


def _refuse_labels_written_once(frame: pl.DataFrame, path: Sequence[str]) -> None:
    """Refuse what merged cells leave: each label on one row, and blanks on the rows below."""
    name = path[-1]
    written = frame.filter(~_blanks(frame, name)).select(path)
    if written.height in (0, frame.height) or written.is_duplicated().any():
        return
    rows = frame.filter(_blanks(frame, name))[ROW]
    raise ValueError(
        f"each label in {quoted(name)} is written once, with blanks below ({row_numbers(rows)}), "
        "as merged cells leave it; if a blank means the label above, give --fill-down"
    )


def _warn_of_outcome_code(labels: pl.Series, codes: Sequence[str]) -> None:
    """Note a label that equals a bare ``--missing`` code, which applies to outcomes only."""
    for code in codes:
        if labels.dtype.is_integer() or labels.dtype == pl.String:
            count = int((labels.cast(pl.String) == code).sum())
            if count:
                note(
                    f"{code} is a label of {quoted(labels.name)} in {counted(count, 'row')}, which "
                    f"were kept; to leave them out, add --missing {quoted(f'{labels.name}={code}')}"
                )
