"""Read dates, times of day and durations as numbers in the same order."""

import polars as pl

from rankicc_xp._files.cells import Cells
from rankicc_xp._files.text import tidy_cells

_DAY_FIRST, _MONTH_FIRST = "%d-%m-%Y", "%m-%d-%Y"

# What a date looks like once its separators are dashes, and the ways to read that.
_SHAPES = {
    r"^\d{4}-\d\d?-\d\d?\b": ["%Y-%m-%d"],
    r"^\d\d?-\d\d?-\d{4}\b": [_DAY_FIRST, _MONTH_FIRST],
    r"^\d\d?-[A-Za-z]{3,9}-\d{4}\b": ["%d-%B-%Y"],
    r"^\d\d[A-Za-z]{3}\d{4}\b": ["%d%b%Y"],
    r"^[A-Za-z]{3,9} \d\d?, \d{4}\b": ["%B %d, %Y"],
}
_TWELVE_HOURS = [" %I:%M:%S %p", " %I:%M %p"]
_TIMES = ["", " %H:%M:%S%.f", " %H:%M", *_TWELVE_HOURS]
_ZONED_TIMES = [" %H:%M:%S%.f%#z", " %H:%M%#z"]
_CLOCKS = [r"^(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$", r"^(\d+):([0-5]\d(?:\.\d+)?)$"]


def read_with_format(cells: Cells, date_format: str) -> pl.Series | None:
    """Read cells by ``--date-format``, or return None if not one of them fits it."""
    try:
        timestamps = _timestamps(tidy_cells(cells.values), [date_format])
    except pl.exceptions.PolarsError as error:
        raise ValueError(f"--date-format '{date_format}' cannot be used: {error}") from None
    return (
        _complete(cells, timestamps, "date in that --date-format") if timestamps.count() else None
    )


def read_dates(cells: Cells) -> pl.Series | None:
    """Read dates or clock readings as microseconds, or return None if the cells are neither."""
    text = (
        tidy_cells(cells.values)
        .str.replace(r"^(\d+)[-/. ](\d+|[A-Za-z]+)[-/. ](\d+)", "${1}-${2}-${3}")
        .str.replace(r"(\d)T(\d)", "${1} ${2}")
    )
    for clock in _CLOCKS:
        if _mostly_match(text, clock):
            seconds = pl.zeros(len(text), eager=True)
            for part in text.str.extract_groups(clock).struct.unnest():
                seconds = 60 * seconds + part.cast(pl.Float64)
            return _complete(cells, 1e6 * seconds, "time written like the others")
    if _mostly_match(text, r"(?i)^\d\d?:[\d:]+ ?[AP]M$"):
        times = _timestamps("2000-01-01 " + text, ["%F" + time for time in _TWELVE_HOURS])
        return _complete(cells, times, "time written like the others")
    for shape, formats in _SHAPES.items():
        if _mostly_match(text, shape):
            # Polars would take a two-digit year among the others for the first century.
            shaped = pl.select(pl.when(text.str.contains(shape)).then(text)).to_series()
            return _read_shape(cells, shaped, formats)
    if _mostly_match(text, r"^\d\d?-(?:\d\d?|[A-Za-z]{3})-\d\d\b"):
        raise ValueError(
            f"{cells.first(text.is_not_null())} looks like a date with a two-digit year; "
            "say how it is written, as in --date-format '%d/%m/%y'"
        )
    return None


def _mostly_match(text: pl.Series, pattern: str) -> bool:
    return 2 * text.str.contains(pattern).sum() > text.count()


def _read_shape(cells: Cells, text: pl.Series, formats: list[str]) -> pl.Series:
    times = _ZONED_TIMES if _mostly_match(text, r":\d\d(?:\.\d+)?(?:Z|[-+][\d:]+)$") else _TIMES
    readings = [_timestamps(text, [date + time for time in times]) for date in formats]
    best, *others = sorted(readings, key=pl.Series.null_count)
    _complete(cells, best, "date written like the others")
    for other in others:
        if other.null_count() == best.null_count() and not best.rank().equals(other.rank()):
            separator = next(
                (mark for mark in "/." if mark in cells.first_value(best != other)), "-"
            )
            day, month = (form.replace("-", separator) for form in (_DAY_FIRST, _MONTH_FIRST))
            raise ValueError(
                f"{cells.first(best != other)} could have the day or the month first; "
                f"give --date-format '{day}' or '{month}'"
            )
    return best


def _timestamps(text: pl.Series, formats: list[str]) -> pl.Series:
    """Count microseconds to each cell, by the first format that fits it."""
    tries = (text.str.to_datetime(form, time_unit="us", strict=False) for form in formats)
    return pl.select(pl.coalesce(timestamps.to_physical() for timestamps in tries)).to_series()


def _complete(cells: Cells, numbers: pl.Series, what: str) -> pl.Series:
    failed = numbers.is_null() & cells.values.is_not_null()
    if failed.any():
        advice = cells.advice(failed, "give --date-format or correct it")
        raise ValueError(f"{cells.first(failed)} is not a {what}; {advice}")
    return numbers
