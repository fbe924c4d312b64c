"""Recognise the cells that stand for no value."""

from collections.abc import Mapping, Sequence
from typing import Literal

import polars as pl

from rankicc_xp._checks.codes import find_codes
from rankicc_xp._files.cells import Columns
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import as_text, fold, fold_cells
from rankicc_xp._messages import listing, note, quoted, warn

# The codes of ``--missing`` for each column.
Codes = Mapping[str, Sequence[str]]

# Spellings are in lower case. "None" or "unknown" may well name a group, so labels have fewer.
IN_LABELS = [
    *("", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "null", "(null)", "\\n", "missing"),
    *("(missing)", "(blank)", ".", "..", "...", "-", "--", "---", "?"),
    *("#n/a", "#na", "#null!", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#nv"),
]
IN_OUTCOMES = [
    *IN_LABELS,
    *("none", "nat", "-nan", "unknown", "not available", "not applicable"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"),  # Stata and SAS
]
_PLUSES = ["+", "++", "+++", "++++", "+/-", "-/+", "+/+", "+-", "1+", "2+", "3+"]


def is_spelt(folded: pl.Series, usual: Sequence[str], settings: Settings) -> pl.Series:
    """Mark the usual spellings of no value, except those that are data here.

    Those are the ones in ``--keep`` or ``--order``, and ``-`` in a column that also has ``+``.
    """
    spellings = set(usual) - set(map(fold, settings.kept))
    if folded.is_in(_PLUSES).any():
        spellings -= {"-", "--", "---"}
    return folded.is_in(sorted(spellings))


def declared_codes(settings: Settings, columns: Columns) -> dict[str, list[str]]:
    """List each column's codes: a bare code is for the outcomes, ``COL=CODE`` for one column."""
    codes: dict[str, list[str]] = {name: [] for name in columns.positions}
    for entry in settings.missing:
        prefix, _, rest = entry.partition("=")
        names = [
            name
            for name, at in columns.positions.items()
            if rest and fold(prefix) in (fold(name), f"#{at + 1}")
        ]
        if rest and not names and (prefix.startswith("#") or any(map(str.isalpha, prefix))):
            raise ValueError(
                f"--missing {entry}: {quoted(prefix)} is not among the columns in use, "
                f"which are {listing(list(codes), 12)}"
            )
        # The whole is a code too, so that text with a comma in it can be one.
        whole = rest if names else entry
        parts = dict.fromkeys(map(fold, [whole, *whole.split(",")]))
        for name in names or columns.values:
            codes[name] += parts
    return codes


def numeric(codes: Sequence[str]) -> list[float]:
    """Pick out the codes that are numbers, so that 999 also matches 999.0."""
    if not codes:
        return []
    return pl.Series(codes, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls().to_list()


def set_null(values: pl.Series, mask: pl.Series) -> pl.Series:
    """Make the marked values null."""
    if not mask.any():
        return values
    return pl.select(pl.when(mask).then(None).otherwise(values).alias(values.name)).to_series()


def without_missing(text: pl.Series, codes: Sequence[str], settings: Settings) -> pl.Series:
    """Make null the usual spellings of no value, and the declared codes."""
    folded = fold_cells(text)
    return set_null(text, is_spelt(folded, IN_OUTCOMES, settings) | folded.is_in(list(codes)))


def without_codes(values: pl.Series, codes: Sequence[str]) -> pl.Series:
    """Make null the numbers that are declared codes."""
    numbers = numeric(codes)
    if not numbers or not values.dtype.is_numeric():
        return values
    precision = values.dtype if values.dtype.is_float() else pl.Float64
    return set_null(
        values, values.cast(precision).is_in(pl.Series(numbers).cast(precision).implode())
    )


def warn_of_undeclared_code(
    values: pl.Series,
    name: str,
    settings: Settings,
    role: Literal["outcome", "covariate", "cluster"],
) -> None:
    """Point out a number that may stand for no value, with the flag that would say so."""
    if not values.count():
        return
    is_plain = values.dtype.is_float() or values.dtype in (pl.Int32, pl.Int64)
    for codes in find_codes((values if is_plain else values.cast(pl.Float64)).to_numpy()):
        is_kept = not set(codes.values).isdisjoint(numeric(settings.keep))
        is_scale = role != "cluster" and settings.wide_flag != "--counts"
        if is_kept or (not is_scale and codes.could_be_labels):
            continue
        found = list(map(str, codes.values))
        flag = " ".join(found) if role == "outcome" else quoted(f"{name}={','.join(found)}")
        (note if codes.is_doubtful else warn)(
            f"{quoted(name)} {codes}; that was taken as data, so if it stands for no value, "
            f"give --missing {flag}"
        )


def describe(cells: pl.Series, *, some_absent: bool = False) -> str:
    """Say how the missing cells were spelt: ``empty, 'NA', '999'``."""
    found = as_text(cells).fill_null("").str.strip_chars().unique().sort().to_list()
    written = [text for text in found if text]
    return ", ".join(["empty"] * (some_absent or "" in found) + [listing(written)] * bool(written))
