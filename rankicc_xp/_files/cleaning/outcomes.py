"""Turn a column of outcomes into numbers in the same order, with null for what is missing."""

import csv
import io
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from rankicc_xp._files import missing
from rankicc_xp._files.cells import Cells, RawTable, place
from rankicc_xp._files.cleaning.dates import read_dates, read_with_format
from rankicc_xp._files.cleaning.numbers import parse, read_if_plain, read_numbers
from rankicc_xp._files.missing import Codes
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import as_text, code_text, fold, fold_cells, tidy, tidy_cells
from rankicc_xp._messages import UNORDERED_LABELS, listing, note, quoted


def read_outcome(
    cells: Cells, table: RawTable, codes: Codes, settings: Settings
) -> tuple[pl.Series, bool]:
    """Read one column, or several on one scale. Also say whether ``--order`` gave that scale."""
    declared = list(codes[cells.names[0]])
    _refuse_code_with_decimal_comma(cells, declared)
    labels = {
        code: label
        for name in cells.names
        for code, label in table.value_labels.get(name, {}).items()
    }
    declared += [code_text(code) for code, label in labels.items() if fold(label) in declared]
    may_be_other = len(cells.names) == 1 < len(table.columns.values)
    labelled = _labelled(cells, labels, declared, settings)
    ranks = _read_categories(labelled, declared, settings, may_be_other=may_be_other)
    if ranks is not None:
        return ranks.alias(cells.name), True
    values = _read_values(cells, declared, table.delimiter, settings)
    _note_value_labels(values, labels, cells.name)
    return values.alias(cells.name), False


def refuse_unused_order(table: RawTable, settings: Settings, *, was_used: bool) -> None:
    if settings.order and not was_used:
        raise ValueError(f"no value of {listing(table.columns.values)} is in --order")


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
    if set(map(fold, settings.categories)).isdisjoint(map(fold, labels.values())):
        return cells
    words = {
        code_text(code): label for code, label in labels.items() if code_text(code) not in codes
    }
    return cells.with_values(as_text(cells.values).replace(words))


def _note_value_labels(values: pl.Series, labels: Mapping[Any, str], name: str) -> None:
    """Show the labelled codes that are ranked, since one of them may mean "refused"."""
    present = set(values.unique()) if labels else set()
    ranked = [f"{code_text(code)} = {labels[code]}" for code in sorted(present & labels.keys())]
    if ranked:
        note(f"{quoted(name)} is ranked by its codes: {listing(ranked, 12)}")


def _read_categories(
    cells: Cells, codes: Sequence[str], settings: Settings, *, may_be_other: bool
) -> pl.Series | None:
    """Number the cells by the ``--order`` that fits them, or return None if none is for them."""
    if not settings.order:
        return None
    written = cells.with_values(as_text(cells.values))
    cells = cells.with_values(missing.without_missing(written.values, codes, settings))
    text = tidy_cells(cells.values)
    ranks = min((_ranks(text, order) for order in settings.order), key=pl.Series.null_count)
    unknown = ranks.is_null() & text.is_not_null()
    if not unknown.any():
        if ranks.has_nulls() and ranks.count() and "none" not in codes:
            _refuse_none(written, ranks.is_null())
        return ranks
    _refuse_split_categories(cells, text.filter(unknown), settings)
    # Among several outcomes, one of numbers may share a few of them with the order by chance.
    is_numeric = any(parse(text, mark).count() == text.count() for mark in ".,")
    if ranks.count() == 0 or (is_numeric and may_be_other):
        return None
    raise ValueError(_not_in_order(cells, unknown))


def _read_values(
    cells: Cells, codes: Sequence[str], delimiter: str | None, settings: Settings
) -> pl.Series:
    """Read numbers, booleans, dates, times, or categories whose order the file stores."""
    values = cells.values
    if values.dtype == pl.String:
        values = _from_text(cells, codes, delimiter, settings)
    elif values.dtype == pl.Enum:
        values = missing.set_null(values, fold_cells(values.cast(pl.String)).is_in(codes))
        # Shown, since the last category may well be "unknown".
        order = listing(values.drop_nulls().unique().sort().to_list(), 12)
        note(f"{quoted(cells.name)} is ranked in its stored order: {order}")
        return values.to_physical()
    elif values.dtype.is_temporal():
        if codes and values.dtype != pl.Duration:
            values = missing.set_null(values, values.cast(pl.String).is_in(codes))
        return values.to_physical()
    elif values.dtype == pl.Boolean:
        values = values.cast(pl.Float64)
    values = missing.without_codes(values, codes)
    missing.warn_of_undeclared_code(values, cells.name, settings, "outcome")
    # NumPy has no decimal or 128-bit type, and dense ranks give the same ICC.
    is_too_long = values.dtype.is_decimal() or values.dtype in (pl.Int128, pl.UInt128)
    return values.rank("dense") if is_too_long else values


def _refuse_none(written: Cells, is_missing: pl.Series) -> None:
    """Refuse a "None" outside ``--order``: it may be the lowest category, or missing."""
    is_none = is_missing & (fold_cells(written.values) == "none")
    if is_none.any():
        raise ValueError(_not_in_order(written, is_none))


def _not_in_order(cells: Cells, unknown: pl.Series) -> str:
    fix = "add it there" + ", in double quotes" * ("," in cells.first_value(unknown))
    return f"{cells.first(unknown)} is not in --order; {cells.advice(unknown, fix)}"


def _refuse_split_categories(cells: Cells, unknown: pl.Series, settings: Settings) -> None:
    """If ``--order`` split categories at their own commas, write it out with them in quotes."""
    labels = unknown.filter(unknown.str.contains(",", literal=True)).unique().to_list()
    whole = {tuple(map(fold, label.split(","))): label for label in labels}
    for order in settings.order if whole else ():
        rejoined, start, folded = [], 0, tuple(map(fold, order))
        while start < len(order):
            stops = [stop for stop in range(start, len(order) + 1) if folded[start:stop] in whole]
            rejoined.append(whole[folded[start : stops[-1]]] if stops else order[start])
            start = stops[-1] if stops else start + 1
        if 1 < len(rejoined) < len(order):
            csv.writer(line := io.StringIO(), lineterminator="").writerow(rejoined)
            raise ValueError(
                f"a category of {quoted(cells.name)} holds a comma, where --order splits it; if it "
                f"is one category, put it in double quotes: --order={shlex.quote(line.getvalue())}"
            )


def _ranks(text: pl.Series, order: Sequence[str]) -> pl.Series:
    """Give each cell its place in the order. Case is ignored unless categories need it."""
    categories = [fold(category) for category in order]
    if len(set(categories)) == len(order):
        text = fold_cells(text)
    else:
        categories = [tidy(category) for category in order]
    return text.replace_strict(categories, range(len(order)), default=None, return_dtype=pl.Int32)


def _from_text(
    cells: Cells, codes: Sequence[str], delimiter: str | None, settings: Settings
) -> pl.Series:
    if not codes and settings.date_format is None:
        plain = read_if_plain(cells.values, settings.decimal, delimiter)
        if plain is not None and not plain.is_nan().any():
            return plain
    cells = cells.with_values(missing.without_missing(cells.values, codes, settings))
    if settings.date_format is not None:
        timestamps = read_with_format(cells, settings.date_format)
        if timestamps is not None:
            return timestamps
    # Numeric codes are matched by value, so then equal ranks do not settle the decimal mark.
    numbers = read_numbers(
        cells, settings.decimal, delimiter, ranks_only=not missing.numeric(codes)
    )
    if numbers is not None:
        return numbers.fill_nan(None)
    words = fold_cells(cells.values)
    if words.is_in(["false", "true"]).all():
        return (words == "true").cast(pl.Int8)
    timestamps = read_dates(cells)
    if timestamps is not None:
        return timestamps
    raise ValueError(_text_refusal(cells, settings))


def _text_refusal(cells: Cells, settings: Settings) -> str:
    text = tidy_cells(cells.values)
    is_text = text.is_not_null() & parse(text, settings.decimal or ".").is_null()
    if (
        settings.decimal
        and parse(text, "," if settings.decimal == "." else ".").count() == text.count()
    ):
        return f"{cells.first(is_text)} is not a number with that --decimal mark"
    # Annotation tools export a list or an object for each answer, in JSON and in CSV alike.
    if text.str.contains(r"""^(?:\[(?:[{\["'].*|[-\d.]*)\]|\[\d.*, .*\]|\{.*\})$""").all():
        return (
            f"the cells of {quoted(cells.name)} hold lists or objects, such as "
            f"{cells.first(is_text)}; flatten them, so that each cell holds one value"
        )
    found = text.drop_nulls().unique(maintain_order=True).to_list()
    if settings.order:
        advice = "none of it is in --order"
    else:
        advice = (
            "if these are ordered, list them from lowest to highest, as in --order low,mid,high"
        )
        if text.str.contains(",", literal=True).any():
            advice += ", with double quotes around any that holds a comma"
        if text.str.contains(r"^\d").all():
            advice += "; if dates, give --date-format; if numbers, remove their units"
        advice += f". {UNORDERED_LABELS}"
    return (
        f"column {quoted(cells.name)} holds text, which has no order of its own "
        f"({listing(found, 8)}; from row {place(cells.first_row(is_text))} on); {advice}"
    )
