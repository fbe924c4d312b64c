"""Read the labels of clusters and groups. They stay text: 007 is not 7."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from rankicc_xp._files import missing
from rankicc_xp._files.cells import Cells
from rankicc_xp._files.grid.suspect_rows import TOTAL
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import code_text, fold, fold_cells, tidy_cells
from rankicc_xp._messages import counted, listing, quoted, warn

_SAMPLE_CELLS = 1000
# What pasting leaves behind: terminal colours, HTML, and Markdown's emphasis or code marks.
_MARKUP = r"\x1b\[[\d;]*m|</?[A-Za-z][^<>]*>|&nbsp;|^[*`]+|\*\*$|`$"


def read_labels(
    cells: Cells, codes: Sequence[str], settings: Settings, *, is_cluster: bool
) -> pl.Series:
    """Trim the labels and make the missing ones null."""
    labels = cells.values
    if labels.dtype == pl.Enum:
        labels = labels.cast(pl.String)
    if labels.dtype == pl.String:
        labels = integers_if_plain(labels)
    if labels.dtype == pl.String:
        distinct = labels.unique().drop_nulls()
        if not tidy_cells(distinct).equals(distinct):
            labels, distinct = tidy_cells(labels), tidy_cells(distinct).unique()
        folded = fold_cells(distinct)
        is_absent = missing.is_spelt(folded, missing.IN_LABELS, settings) | folded.is_in(
            list(codes)
        )
        if is_absent.any():
            labels = missing.set_null(labels, labels.is_in(distinct.filter(is_absent).implode()))
        distinct = distinct.filter(~is_absent)
        _warn_of_lookalikes(distinct, cells.name)
        if is_cluster:
            _warn_of_unknown(distinct, cells.name, settings)
        labels = integers_if_plain(labels)
    if labels.dtype.is_float() and ((labels == labels.floor()) & (labels.abs() < 2.0**63)).all():
        labels = labels.cast(pl.Int64)
    labels = missing.without_codes(labels, codes)
    if is_cluster and labels.dtype.is_integer():
        missing.warn_of_undeclared_code(labels, cells.name, settings, "cluster")
    return labels


def name_codes(codes: Sequence[Any], value_labels: Mapping[Any, str]) -> list[str]:
    """Give each code its value label, if it has one. Codes that share a label are kept apart."""
    names = [value_labels.get(code, str(code)) for code in codes]
    uses = Counter(names)
    return [
        f"{name} ({code_text(code)})" if code in value_labels and uses[name] > 1 else name
        for code, name in zip(codes, names, strict=True)
    ]


def refuse_subtotals(cells: Cells, settings: Settings) -> None:
    """Refuse rows labelled Total among the data, which would count as one more cluster."""
    if cells.values.dtype != pl.String:
        return
    is_total = cells.values.str.contains(f"(?i){TOTAL}")
    if is_total.any():
        is_total &= ~fold_cells(cells.values).is_in([fold(text) for text in settings.keep])
    if is_total.any():
        label = cells.first_value(is_total)
        raise ValueError(
            f"{cells.first(is_total)} looks like a summary, not a cluster; leave such rows out "
            f"with --missing {quoted(f'{cells.name}={label}')}, or give --keep {quoted(label)}"
        )


def integers_if_plain(labels: pl.Series) -> pl.Series:
    """Convert text labels if each is the one plain way to write its integer.

    That loses nothing. They then sort as they do in a typed file or a data frame, so that a
    seed draws the same clusters from each.
    """
    if labels.dtype != pl.String or labels.head(_SAMPLE_CELLS).str.contains(r"[^-.\d]").any():
        return labels
    # pandas writes 7.0 throughout a column of integers that has a gap.
    text = labels.str.strip_suffix(".0") if labels.str.ends_with(".0").all() else labels
    integers = text.cast(pl.Int64, strict=False)
    if integers.null_count() > labels.null_count():
        return labels
    is_padded = text.str.starts_with("0") & (text != "0")
    is_signed = text.str.starts_with("+") | text.str.starts_with("-0")
    return labels if (is_padded | is_signed).any() else integers


def _warn_of_unknown(distinct: pl.Series, name: str, settings: Settings) -> None:
    """Warn of a label such as "unknown", whose rows count as one cluster."""
    doubtful = missing.is_spelt(fold_cells(distinct), missing.IN_OUTCOMES, settings)
    for label in distinct.filter(doubtful).sort():
        warn(
            f"{quoted(label)} in {quoted(name)} was taken as one cluster; if it stands for no "
            f"label, give --missing {quoted(f'{name}={label}')}"
        )


def _warn_of_lookalikes(distinct: pl.Series, name: str) -> None:
    numbers = distinct.cast(pl.Float64, strict=False)
    bare = fold_cells(distinct).str.normalize("NFD").str.replace_all("[\u0300-\u036f]|[.,;]$", "")
    # P-07 is like P7, but 1-11 is not like 11-1.
    bare = bare.str.replace_all(r"(\p{L})[-_ ]*0*(\d)", "${1}${2}")
    keys = {
        "differ only in letter case": distinct.str.to_lowercase(),
        "differ only in accents, punctuation or padding": bare,
        "differ only in markup": tidy_cells(distinct.str.replace_all(_MARKUP, "")),
        # Longer numbers than this would look equal only through rounding.
        "are one number written in different ways": missing.set_null(numbers, numbers.abs() > 1e15),
    }
    for likeness, key in keys.items():
        if key.drop_nulls().n_unique() == key.count():
            continue
        duplicates = pl.DataFrame({"key": key, "label": distinct}).drop_nulls()
        sets = duplicates.filter(pl.col("key").is_duplicated()).sort("label")
        example = sets.filter(pl.col("key") == sets["key"][0])["label"].to_list()
        warn(
            f"{quoted(name)} has {counted(sets['key'].n_unique(), 'set')} of labels that "
            f"{likeness}, such as {listing(example)}; they were kept apart"
        )
        return
    rounded = distinct.filter(distinct.str.contains(r"^\d[.,]\d+E\+[1-9]\d$")).sort()
    if len(rounded):
        warn(
            f"{quoted(name)} has labels such as {quoted(rounded[0])}; a spreadsheet may have "
            "rounded long ids, and so merged clusters"
        )
