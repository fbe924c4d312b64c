"""Turn a column of outcomes into numbers in the same order, with null for what is missing."""

from collections.abc import Sequence

import polars as pl

from rankicc_xp._files import missing
from rankicc_xp._files.cells import Cells
from rankicc_xp._files.dates import read_dates, read_with_format
from rankicc_xp._files.numbers import parse, read_numbers
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.tidying import fold, fold_cells, tidy, tidy_cells
from rankicc_xp._messages import listing, note, quoted


def read_categories(cells: Cells, codes: Sequence[str], settings: Settings) -> pl.Series | None:
    """Number the cells by the ``--order`` that fits them, or return None if none is for them."""
    if not settings.order:
        return None
    written = cells.holding(as_text(cells.values))
    cells = cells.holding(_without_missing(written.values, codes, settings))
    text = tidy_cells(cells.values)
    ranks = min((_ranks(text, order) for order in settings.order), key=pl.Series.null_count)
    unknown = ranks.is_null() & text.is_not_null()
    if not unknown.any():
        if ranks.has_nulls() and ranks.count() and "none" not in codes:
            _refuse_none(written, ranks.is_null())
        return ranks
    # Among several outcomes, one of numbers may share a few of them with the order by chance.
    is_numeric = any(parse(text, mark).count() == text.count() for mark in ".,")
    if ranks.count() == 0 or (is_numeric and not settings.wide and _has_several(settings)):
        return None
    raise ValueError(_not_in_order(cells, unknown))


def read_outcome(
    cells: Cells, codes: Sequence[str], delimiter: str | None, settings: Settings
) -> pl.Series:
    """Read numbers, booleans, dates, times, or categories whose order the file stores."""
    values = cells.values
    if values.dtype == pl.String:
        cells = cells.holding(_without_missing(values, codes, settings))
        values = _from_text(cells, codes, delimiter, settings)
    elif values.dtype == pl.Enum:
        values = missing.blank(values, fold_cells(values.cast(pl.String)).is_in(codes))
        # Shown, since the last category may well be "unknown".
        order = listing(values.drop_nulls().unique().sort().to_list(), 12)
        note(f"{quoted(cells.name)} is ranked in its stored order: {order}")
        return values.to_physical()
    elif values.dtype.is_temporal():
        if codes and values.dtype != pl.Duration:
            values = missing.blank(values, values.cast(pl.String).is_in(codes))
        return values.to_physical()
    elif values.dtype == pl.Boolean:
        values = values.cast(pl.Float64)
    values = missing.without_codes(values, codes)
    missing.warn_of_undeclared_code(values, cells.name, settings, is_label=False)
    # No array holds all the digits of these, but their ranks serve as well.
    is_too_long = values.dtype.is_decimal() or values.dtype in (pl.Int128, pl.UInt128)
    return values.rank("dense") if is_too_long else values


def read_amounts(
    cells: Cells, codes: Sequence[str], delimiter: str | None, settings: Settings, *, whole: bool
) -> pl.Series:
    """Read weights or, with `whole`, frequencies: numbers whose size matters, not just order."""
    amounts: pl.Series | None = cells.values
    if cells.values.dtype == pl.String:
        cells = cells.holding(_without_missing(cells.values, codes, settings))
        amounts = read_numbers(cells, settings.decimal, delimiter, ranks_only=False)
    flag, need = ("--frequency", "whole numbers") if whole else ("--weight-column", "numbers")
    if amounts is None or not amounts.dtype.is_numeric():
        raise ValueError(f"{flag} needs {need}, not {cells.first(cells.values.is_not_null())}")
    amounts = missing.without_codes(amounts.cast(pl.Float64), codes)
    is_bad = (amounts < 0) | ~amounts.is_finite()
    if whole:
        is_bad |= (amounts != amounts.floor()) | (amounts > 2.0**53)
    if is_bad.any():
        raise ValueError(f"{flag} needs {need} from 0 up, not {cells.first(is_bad)}")
    return amounts.cast(pl.Int64) if whole else amounts


def as_text(values: pl.Series) -> pl.Series:
    """Write typed values as a person would type them: 2, not 2.0."""
    if values.dtype == pl.Duration:
        return values.dt.to_string()
    text = values.cast(pl.String)
    return text.str.strip_suffix(".0") if values.dtype.is_float() else text


def _refuse_none(written: Cells, is_missing: pl.Series) -> None:
    """Among categories, "None" is as likely to be the lowest as to mean no value."""
    is_none = is_missing & (fold_cells(written.values) == "none")
    if is_none.any():
        raise ValueError(_not_in_order(written, is_none))


def _not_in_order(cells: Cells, unknown: pl.Series) -> str:
    return (
        f"{cells.first(unknown)} is not in --order; add it there, "
        f"or leave it out with --missing {quoted(cells.first_value(unknown).strip())}"
    )


def _has_several(settings: Settings) -> bool:
    return len(settings.value) > 1 or "*" in settings.value[0]


def _ranks(text: pl.Series, order: Sequence[str]) -> pl.Series:
    """Give each cell its place in the order. Case counts only if the order tells by it."""
    categories = [fold(category) for category in order]
    if len(set(categories)) == len(order):
        text = fold_cells(text)
    else:
        categories = [tidy(category) for category in order]
    return text.replace_strict(categories, range(len(order)), default=None, return_dtype=pl.Int32)


def _without_missing(text: pl.Series, codes: Sequence[str], settings: Settings) -> pl.Series:
    spellings = [*missing.spellings(missing.IN_OUTCOMES, settings), *codes]
    if codes:
        return missing.blank(text, fold_cells(text).is_in(spellings))
    # No usual spelling is a number, so only the few other cells need a closer look.
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.null_count() == text.null_count() and not numbers.is_nan().any():
        return text
    odd = (numbers.is_nan().fill_null(True) & text.is_not_null()).arg_true()
    absent = odd.filter(fold_cells(text.gather(odd)).is_in(spellings))
    if absent.is_empty():
        return text
    return missing.blank(text, pl.repeat(False, len(text), eager=True).scatter(absent, True))


def _from_text(
    cells: Cells, codes: Sequence[str], delimiter: str | None, settings: Settings
) -> pl.Series:
    if settings.date_format is not None:
        moments = read_with_format(cells, settings.date_format)
        if moments is not None:
            return moments
    # A code is matched by its value, so with one the reading has to be the right one.
    numbers = read_numbers(
        cells, settings.decimal, delimiter, ranks_only=not missing.numeric(codes)
    )
    if numbers is not None:
        return numbers.fill_nan(None)
    words = fold_cells(cells.values)
    if words.is_in(["false", "true"]).all():
        return (words == "true").cast(pl.Int8)
    moments = read_dates(cells)
    if moments is not None:
        return moments
    raise ValueError(_unranked(cells, settings))


def _unranked(cells: Cells, settings: Settings) -> str:
    text = tidy_cells(cells.values)
    is_text = text.is_not_null() & parse(text, settings.decimal or ".").is_null()
    if (
        settings.decimal
        and parse(text, "," if settings.decimal == "." else ".").count() == text.count()
    ):
        return f"{cells.first(is_text)} is not a number with that --decimal mark"
    found = text.drop_nulls().unique(maintain_order=True).to_list()
    advice = (
        "none of it is in --order"
        if settings.order
        else "if these are categories, list them from lowest to highest, as in --order low,mid,high"
    )
    if not settings.order and text.str.contains(r"^\d").all():
        advice += "; if dates, give --date-format; if numbers, remove their units"
    return (
        f"column {quoted(cells.name)} holds text, which has no order of its own "
        f"({listing(found, 8)}; from row {cells.first_row(is_text)} on); {advice}"
    )
