"""Find summary rows by their labels, and warn of other rows that may not be data.

In a long table such a row is mostly a cluster of one, which has no effect. In a wide table it
passes for a subject, so there more signs are heeded.
"""

import re

import numpy as np
import polars as pl

from rankicc_xp._files import missing
from rankicc_xp._files.cells import ROW, Columns, index_in, is_among, row_numbers, skip_rows_flag
from rankicc_xp._files.grid.sparse import AT, TEXT, as_rows, between, column_at, filled_rows
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import fold, fold_cells, tidy
from rankicc_xp._messages import counted, quoted, warn

# The labels of summary rows.
_QUALIFIER = r" ?(?:\(.*\))? ?:?$"

TOTAL = (
    "^(?:(?:grand |sub-? ?)?totals?|sum|mean|average|avg|median"
    "|gesamt|summe|mittelwert|totaal|totale|moyenne|итого|合计|合計)" + _QUALIFIER
)
# These could be initials, so they count as a summary only next to a total.
_STATISTIC = (
    r"^(?:n|count|s\.?d\.?|se|sem|std\.?|std?\.? ?dev(?:\.[sp]?)?|standard (?:deviation|error)"
    r"|var(?:iance|\.[sp])?|cv|iqr|range|mode|min|max|minimum|maximum|[27]5%|50%)" + _QUALIFIER
)
# These are doubted in any column. "Average" is not among them, since it may be a grade.
_SUBTOTAL = "(?i)^ *(?:(?:grand |sub-? ?)?totals?|sum|mean|overall)" + _QUALIFIER
# A spreadsheet writes its subtotals as "Leeds Total".
_GROUP_TOTAL = "(?i)^ *(.+) totals?" + _QUALIFIER

# How far from the end of a table its summaries may start.
FOOTER_ROWS = 20
# Subtotals and comments run through a file, so its start and its foot are enough to find some.
SEARCHED_ROWS = 10_000
_COMMENT = r"^ *#(?:$|[^A-Z]|[A-Z][a-z])"


def searched_cells(grid: pl.DataFrame, rows: pl.Series) -> pl.DataFrame:
    """Take the cells of the first and the last of these rows."""
    parts = (rows.head(SEARCHED_ROWS), rows[SEARCHED_ROWS:].tail(FOOTER_ROWS))
    cells = pl.concat(
        [grid[:0], *(between(grid, part[0], part[-1]) for part in parts if len(part))]
    )
    return cells.filter(is_among(cells[ROW], rows))


def id_columns(searched: pl.DataFrame, columns: Columns, settings: Settings) -> list[int]:
    """Find the columns that name the clusters. A wide table may have one that was not asked for."""
    if columns.clusters or not settings.wide:
        return [columns.positions[name] for name in columns.clusters]
    first_outcome = min(columns.positions[name] for name in columns.values)
    text, n_rows = pl.col(TEXT), len(filled_rows(searched))
    is_id = (text.n_unique() >= 0.9 * text.len()) & (2 * text.len() > n_rows)
    leading = searched.filter(pl.col(AT) < first_outcome).group_by(AT).agg(is_id)
    return leading.filter(TEXT)[AT].sort().head(1).to_list()


def summary_rows(
    searched: pl.DataFrame, ids: list[int], columns: Columns, settings: Settings
) -> dict[int, str]:
    """Find the rows such as Total, Mean and SD at the foot of the table, with their captions.

    A caption stands in place of an id, or in a row that has none. Elsewhere a word is data.
    """
    if not ids or searched.is_empty():
        return {}
    kept = {fold(text) for text in settings.kept}
    outcomes = {columns.positions[name] for name in columns.values}
    captions: dict[int, str] = {}
    for row in filled_rows(searched).tail(FOOTER_ROWS).reverse():
        cells = as_rows(between(searched, row, row)).get(row, {})
        may_be_caption = cells.keys() - outcomes if cells.keys().isdisjoint(ids) else set(ids)
        found = [
            tidy(cells[at])
            for at in sorted(may_be_caption & cells.keys())
            if re.match(f"{TOTAL}|{_STATISTIC}", fold(cells[at]))
            and fold(cells[at]) not in kept
            and ((searched[AT] == at) & (searched[TEXT] == cells[at])).sum() == 1
        ]
        if found:
            captions[row] = found[0]
        elif len(cells) > 1:
            break
    has_total = any(re.match(TOTAL, fold(caption)) for caption in captions.values())
    return dict(sorted(captions.items())) if has_total else {}


def warn_of_doubtful_rows(
    searched: pl.DataFrame, ids: list[int], columns: Columns, settings: Settings
) -> None:
    """Point out the rows that have a value, but whose other cells suggest they are not data."""
    is_outcome = pl.col(AT).is_in([columns.positions[name] for name in columns.values])
    rows = filled_rows(searched.filter(is_outcome))
    searched = searched.filter(is_among(searched[ROW], rows))
    others = searched.filter(~is_outcome)
    kept = [fold(text) for text in settings.kept]

    suspects = others.filter(pl.col(TEXT).str.contains(f"{_SUBTOTAL}|{_GROUP_TOTAL}"))
    for at in sorted(set(suspects[AT]) - {columns.positions[name] for name in columns.groups}):
        cells = column_at(others, at, rows)
        is_summary = _subtotals(fold_cells(cells), is_id=at in ids) & ~fold_cells(cells).is_in(kept)
        if at in ids and columns.clusters:
            # A plain Total among the labels is refused once the labels have been read.
            is_summary &= ~fold_cells(cells).str.contains(TOTAL)
        _warn_of_rows(rows, cells, is_summary, "a summary")
    first = column_at(searched, 0, rows)
    _warn_of_rows(rows, first, first.str.contains(_COMMENT), "a comment")
    if not settings.wide:
        return
    for at in ids:
        cells = column_at(others, at, rows)
        _warn_of_rows(rows, cells, _words_among_ids(cells, kept), "a caption")
        if not columns.clusters and len(nameless := rows.filter(cells.is_null())):
            warn(
                f"{counted(len(nameless), 'row')} ({row_numbers(nameless)}) with no id in column "
                f"#{at + 1}, unlike the others, but taken as data; for part of the header or a "
                f"summary, give {skip_rows_flag(nameless) or '--skip-rows'}"
            )


def warn_of_detached_footer(rows: pl.Series, filled: pl.Series) -> None:
    """Point out the last few `rows` with values, if they lie below the only gap in a table."""
    n_empty_above = rows.to_numpy() - index_in(rows, filled)
    starts = np.flatnonzero(np.diff(n_empty_above)) + 1
    footer = rows[int(starts[0]) :] if len(starts) == 1 else rows[:0]
    if 0 < len(footer) <= min(FOOTER_ROWS, (len(rows) - 1) // 2):
        warn(
            f"what follows the empty row at the foot ({row_numbers(footer)}) was taken as data; "
            f"if it is a summary, give {skip_rows_flag(footer) or '--skip-rows'}"
        )


def _subtotals(folded: pl.Series, *, is_id: bool) -> pl.Series:
    """Mark a bare Total, and a "Leeds Total" among ids or in a column that also has Leeds."""
    group = folded.str.extract(_GROUP_TOTAL)
    is_group = group.is_not_null() if is_id else group.is_in(folded.drop_nulls().implode())
    return folded.str.contains(_SUBTOTAL) | is_group


def _words_among_ids(cells: pl.Series, kept: list[str]) -> pl.Series:
    """Mark the one-off cells without a digit, if all the others are numbered, as 7 or P07 are."""
    folded = fold_cells(cells).fill_null("")
    is_word = ~folded.str.contains(r"\d") & ~folded.is_in([*missing.IN_OUTCOMES, *kept])
    is_reported = folded.str.contains(f"{_SUBTOTAL}|{_GROUP_TOTAL}") | folded.str.contains(_COMMENT)
    return is_word & ~is_reported & folded.filter(is_word).is_unique().all()


def _warn_of_rows(rows: pl.Series, cells: pl.Series, mask: pl.Series, what: str) -> None:
    # A mark that most rows have is the column's format, and no sign of a stray row.
    if 0 < 2 * mask.sum() <= len(mask):
        marked = rows.filter(mask)
        warn(
            f"{quoted(cells.filter(mask)[0])} looks like {what} ({row_numbers(marked)}), but was "
            f"taken as data; if it is not, give {skip_rows_flag(marked) or '--skip-rows'}"
        )
