"""Read numbers written with either decimal mark, and with or without thousands separators."""

import re

import polars as pl

from rankicc_xp._files.cells import Cells
from rankicc_xp._files.text import tidy_cells
from rankicc_xp._messages import note, quoted, warn

_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAME = {".": "point", ",": "comma"}

# Full-width digits and signs, the true minus sign and the typographic apostrophe.
_LOOKALIKES = {chr(0xFEE0 + ord(plain)): plain for plain in "0123456789+-.,%"} | {
    "\u2212": "-",
    "\u2013": "-",
    "\u2019": "'",
}
UNIT_SIGN = r"[%\p{Sc}]"
_UNIT = r"^\p{Sc} ?| ?[%\p{Sc}]$"
_CENSORED = "^ *[<>\u2264\u2265]"
_ACCOUNTING_NEGATIVE = r"^ *(?:\(\d[\d., ]*\)|\d[\d., ]*-) *$"
_NOT_THOUSANDS = re.compile(r"\.(?:\d{0,2}|\d{4,})$")
_SAMPLE_CELLS = 1000


def parse(text: pl.Series, mark: str) -> pl.Series:
    """Read text as Float64 with the given decimal mark; what is not a number becomes null."""
    # Swapping the marks lets Polars read the plain cells, which are nearly always all of them.
    swapped = text if mark == "." else text.str.replace_many([",", "."], [".", ","])
    numbers = swapped.cast(pl.Float64, strict=False)
    rest = (numbers.is_null() & text.is_not_null()).arg_true()
    if rest.is_empty():
        return numbers
    return numbers.scatter(rest, _parse_formatted(text.gather(rest), mark))


def read_numbers(
    cells: Cells, decimal: str | None, delimiter: str | None, *, ranks_only: bool
) -> pl.Series | None:
    """Read cells of text as numbers, or return None if most of them are something else.

    With `ranks_only`, two readings that put the cells in the same order are as good as one.
    """
    if (plain := read_if_plain(cells.values, decimal, delimiter)) is not None:
        return plain
    text = _without_unit(cells.values)
    readings = {mark: parse(text, mark) for mark in _marks_to_try(text, decimal)}
    fewest = min(numbers.null_count() for numbers in readings.values())
    readings = {mark: found for mark, found in readings.items() if found.null_count() == fewest}
    mark, numbers = next(iter(readings.items()))
    failed = numbers.is_null() & text.is_not_null()
    if 2 * failed.sum() > text.count() and not _are_censored(text.filter(failed), numbers):
        return None
    if failed.any():
        raise ValueError(_not_a_number(cells, failed, mark, decimal))

    if len(readings) == 2 and not _agree(numbers, readings[","], ranks_only):
        differs = numbers != readings[","]
        if delimiter != ",":
            at = differs.arg_true()[0]
            raise ValueError(
                f"{cells.first(differs)} could be {numbers[at]:g} or {readings[','][at]:g}; "
                "give --decimal point or --decimal comma"
            )
        if "," in cells.first_value(differs):
            note(f"commas in {quoted(cells.name)} were read as thousands; if not, --decimal comma")
        else:
            warn(
                f"{cells.first(differs)} was read with a decimal point; if the points "
                "separate thousands, give --decimal comma, or else --decimal point"
            )
    elif len(readings) == 1 and decimal is None and _has_doubtful_thousands(text, mark):
        doubtful = text.str.contains(_OTHER_MARK[mark], literal=True) & ~text.str.contains("[eE]")
        warn(
            f"{cells.first(doubtful)} was read as {numbers.filter(doubtful)[0]:g}, because other "
            f"cells have a decimal {_MARK_NAME[mark]}; correct it if that is wrong, "
            f"or confirm it with --decimal {_MARK_NAME[mark]}"
        )
    elif mark == "," and decimal is None and delimiter != ";":
        note(f"commas in {quoted(cells.name)} were read as decimal marks")
    return _exact_if_whole(text, numbers, mark)


def read_if_plain(text: pl.Series, decimal: str | None, delimiter: str | None) -> pl.Series | None:
    """Fast path: cast the column, if all cells parse and no point could separate thousands."""
    numbers = text.cast(pl.Float64, strict=False)
    if decimal == "," or numbers.null_count() > text.null_count():
        return None
    is_certain = (
        decimal == "."
        or any(cell and _NOT_THOUSANDS.search(cell) for cell in text.head(_SAMPLE_CELLS))
        or (delimiter == "," and text.str.contains(".", literal=True).all())
        or not text.str.contains(".", literal=True).any()
    )
    return _exact_if_whole(text, numbers, ".") if is_certain else None


def _separator(mark: str) -> str:
    """Match what may stand between thousands, beside this decimal mark."""
    return f"[{_OTHER_MARK[mark]} ']"


def _parse_formatted(text: pl.Series, mark: str) -> pl.Series:
    text = tidy_cells(text).str.replace_many(_LOOKALIKES)
    separator = _separator(mark)
    # Groups of two before the last group of three are the Indian way.
    groups = rf"(?:(?:{separator}\d{{3}})+|(?:{separator}\d\d)+{separator}\d{{3}})"
    is_grouped = text.str.contains(rf"^[-+]?[1-9]\d{{0,2}}{groups}(?:{re.escape(mark)}\d*)?$")
    text = text.str.replace_all(separator, "").zip_with(is_grouped, text)
    # A number with an exponent has no thousands separators, so its one mark is decimal.
    has_exponent = text.str.contains(r"\d[eE][-+]?\d")
    is_readable = has_exponent | ~text.str.contains(_OTHER_MARK[mark], literal=True)
    numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return pl.select(pl.when(is_readable).then(numbers)).to_series()


def _without_unit(text: pl.Series) -> pl.Series:
    """Drop a per cent or currency sign, provided that every cell has the same one."""
    if not text.drop_nulls().head(1).str.contains(UNIT_SIGN).any():
        return text
    tidied = tidy_cells(text).str.replace(r"^-(\p{Sc}) ?", "${1}-")
    units = tidied.drop_nulls().str.extract(f"({_UNIT})").str.strip_chars()
    is_uniform = units.n_unique() == 1 and not units.has_nulls()
    return tidied.str.replace(_UNIT, "") if is_uniform else text


def _marks_to_try(text: pl.Series, decimal: str | None) -> list[str]:
    """Keep the decimal marks that fail least on the first cells, to save a full parse."""
    if decimal is not None:
        return [decimal]
    probe = text.drop_nulls().head(_SAMPLE_CELLS)
    failures = {mark: parse(probe, mark).null_count() for mark in ".,"}
    marks = [mark for mark, count in failures.items() if count == min(failures.values())]
    if len(marks) == 2 and not text.str.contains_any([".", ","]).any():
        return ["."]
    return marks


def _are_censored(failed: pl.Series, numbers: pl.Series) -> bool:
    """Tell if every failure is censored, as in <5: the column is numeric even if most are."""
    return numbers.count() > 0 and failed.str.contains(_CENSORED).all()


def _has_doubtful_thousands(text: pl.Series, mark: str) -> bool:
    """Tell if some cells have the other mark (1,250 among 2.5), and none has both (1,250.5)."""
    grouped = text.filter(text.str.contains(_OTHER_MARK[mark], literal=True))
    grouped = grouped.filter(~grouped.str.contains("[eE]"))
    return not grouped.is_empty() and not grouped.str.contains("[.,].*[.,]").any()


def _agree(first: pl.Series, second: pl.Series, ranks_only: bool) -> bool:
    return first.equals(second) or (ranks_only and first.rank("min").equals(second.rank("min")))


def _exact_if_whole(text: pl.Series, numbers: pl.Series, mark: str) -> pl.Series:
    """Keep apart the integers, such as nanosecond times, that Float64 would round together."""
    if not (abs(numbers.to_numpy()) >= 2.0**53).any():
        return numbers
    digits = tidy_cells(text).str.replace_many(_LOOKALIKES).str.replace_all(_separator(mark), "")
    integers = digits.cast(pl.Int128, strict=False)
    return integers if integers.null_count() == numbers.null_count() else numbers


def _not_a_number(cells: Cells, failed: pl.Series, mark: str, decimal: str | None) -> str:
    cell = cells.first_value(failed)
    problem = f"{cells.first(failed)} is not a number"
    if not parse(pl.Series([cell]), _OTHER_MARK[mark]).has_nulls():
        reason = "--decimal says" if decimal else "other cells have"
        return f"{problem} with a decimal {_MARK_NAME[mark]}, as {reason}; use one mark throughout"
    if cells.values.filter(failed).str.contains(_ACCOUNTING_NEGATIVE).all():
        # Leaving these out would drop every negative value, so that is not offered.
        return f"{problem}; if it is negative, write the minus sign first, or else correct it"
    fix = "correct it"
    if re.match(_CENSORED, cell):
        fix = "only its rank matters, so replace it with a number beyond the limit"
    return f"{problem}; {cells.advice(failed, fix if cells.is_outcome else 'correct it')}"
