"""One rule for stray spaces and letter case, for names and for cells."""

import re
import unicodedata

import polars as pl

# White space, with the invisible characters that copying and joining files leave behind.
_SPACES = "[\\s\u200b\u200e\u200f\u2060\ufeff]+"

# The case foldings that lower() lacks, and typographic quotation marks and dashes.
_PLAIN = {
    "ß": "ss",
    "ς": "\u03c3",
    **dict.fromkeys("\u2018\u2019", "'"),
    **dict.fromkeys("\u201c\u201d", '"'),
    **dict.fromkeys("\u2010\u2013\u2014\u2212", "-"),
}
_PLAIN_TABLE = str.maketrans(_PLAIN)


def tidy(text: str) -> str:
    """Trim text, make each run of spaces one space, and compose accents."""
    if text.isascii():
        return " ".join(text.split())
    # In an ASCII locale, other characters of the command line arrive as escaped bytes.
    text = text.encode(errors="surrogateescape").decode(errors="replace")
    return unicodedata.normalize("NFC", re.sub(_SPACES, " ", text).strip())


def fold(text: str) -> str:
    """Make equal the texts that differ only in spaces, letter case or typography."""
    if text.isascii():
        return tidy(text).lower()
    return unicodedata.normalize("NFKC", tidy(text)).lower().translate(_PLAIN_TABLE)


def code_text(code: object) -> str:
    """Write a stored code as a person would type it: 99, not 99.0."""
    return str(code).removesuffix(".0")


def as_text(values: pl.Series) -> pl.Series:
    """Write typed values as a person would type them: 2, not 2.0."""
    if values.dtype == pl.Duration:
        return values.dt.to_string()
    text = values.cast(pl.String)
    return text.str.strip_suffix(".0") if values.dtype.is_float() else text


def tidy_cells(cells: pl.Series) -> pl.Series:
    """`tidy` every cell."""
    if _is_plain(cells):
        return cells
    return cells.str.replace_all(_SPACES, " ").str.strip_chars().str.normalize("NFC")


def fold_cells(cells: pl.Series) -> pl.Series:
    """`fold` every cell."""
    if _is_plain(cells):
        return cells.str.to_lowercase()
    return tidy_cells(cells).str.normalize("NFKC").str.to_lowercase().str.replace_many(_PLAIN)


def is_blank(column: str) -> pl.Expr:
    """Mark the cells of a text column that are empty or all spaces."""
    return pl.col(column).str.contains(f"^(?:{_SPACES})?$").fill_null(True)


def _is_plain(cells: pl.Series) -> bool:
    """Tell if all cells are ASCII without spaces, which need no Unicode normalisation."""
    return not cells.str.contains("[^!-~]").any()
