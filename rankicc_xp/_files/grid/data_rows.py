"""Keep the rows of a grid that are data: not gaps, repeated headers or totals."""

import numpy as np
import polars as pl

from rankicc_xp._files.cells import (
    ROW,
    Cells,
    Columns,
    RawTable,
    leave_out,
    reindex,
    row_numbers,
    without_skipped,
)
from rankicc_xp._files.columns import Header
from rankicc_xp._files.grid import suspect_rows
from rankicc_xp._files.grid.sparse import (
    AT,
    TEXT,
    UNSAVED,
    as_rows,
    between,
    filled_rows,
    take_cells,
)
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import fold, fold_cells
from rankicc_xp._messages import counted, listing, note

# A repeated header is told by this many of the chosen columns.
_COMPARED_COLUMNS = 10
# A reordered header is found if the outcome's column holds the name of one of the first so many.
_NEAR_COLUMNS = 200


def make_table(
    grid: pl.DataFrame, header: Header, columns: Columns, settings: Settings, last_row: int = 0
) -> RawTable:
    """Take the chosen columns from the rows below the header. `last_row` may be an empty one."""
    grid = between(grid, header.row + 1)
    filled = filled_rows(grid)
    frame = without_skipped(filled.to_frame(), settings.skip_rows)
    _note_empty_rows(filled, header.row, last_row)
    frame = _without_headers(frame, grid, header, columns)

    searched = suspect_rows.searched_cells(grid, frame[ROW])
    ids = suspect_rows.id_columns(searched, columns, settings)
    summaries = suspect_rows.summary_rows(searched, ids, columns, settings)
    reason = f"a summary, {listing(list(summaries.values()))}; --keep takes such a label as data"
    frame = _leave_out_rows(frame, list(summaries), reason)
    searched = searched.filter(~pl.col(ROW).is_in(list(summaries)))
    suspect_rows.warn_of_doubtful_rows(searched, ids, columns, settings)

    def take(names: list[str], *, as_labels: bool = False) -> Cells:
        positions = {name: columns.positions[name] for name in names}
        cells = take_cells(grid, positions, settings.decimal, as_labels=as_labels)
        return _with_saved_values(cells.within(frame[ROW]))

    outcomes = take(columns.values)
    if settings.wide:
        suspect_rows.warn_of_detached_footer(outcomes.rows.unique().sort(), filled)
    labels = {*columns.labels, *columns.crossed_labels}
    for name in columns.others:
        cells = take([name], as_labels=name in labels)
        frame = frame.with_columns(reindex(cells.values, cells.rows, frame[ROW]).alias(name))
    return RawTable(frame, [outcomes], columns)


def _with_saved_values(cells: Cells) -> Cells:
    if (is_unsaved := cells.values == UNSAVED).any():
        raise ValueError(
            f"the formula in {cells.where(is_unsaved)} has no saved value; open the workbook in "
            "a spreadsheet program, have it calculate, and save it again"
        )
    return cells


def _note_empty_rows(filled: pl.Series, header_row: int, last_row: int) -> None:
    end = max(last_row, filled[-1] if len(filled) else header_row)
    if count := end - header_row - len(filled):
        edges = np.concatenate([[header_row], filled.to_numpy(), [end + 1]])
        gaps = np.flatnonzero(np.diff(edges) > 1)[:4]
        first = [row for at in gaps for row in range(edges[at] + 1, edges[at + 1])[:4]]
        note(f"left out {counted(count, 'row')} ({row_numbers(pl.Series(first))}): empty")


def _leave_out_rows(frame: pl.DataFrame, rows: list[int], reason: str) -> pl.DataFrame:
    return leave_out(frame, frame[ROW].is_in(rows), reason) if rows else frame


def _without_headers(
    frame: pl.DataFrame, grid: pl.DataFrame, header: Header, columns: Columns
) -> pl.DataFrame:
    """Leave out the rows whose chosen cells are all column names, as in files joined end to end."""
    chosen = list(columns.positions.values())[:_COMPARED_COLUMNS]
    # Without an id, ratings such as A, B and C could pass for the names of their columns.
    distinctive = [
        at for at in dict.fromkeys(chosen + [0] * (not columns.clusters)) if header.names[at]
    ]
    worded = [at for at in distinctive if any(map(str.isalpha, header.names[at]))]
    # Columns may be named 1, 2, 3, and a row of data may hold just those numbers.
    if not worded:
        return frame
    # One column narrows the search to a few rows, which saves a pass over all the others.
    outcome = columns.positions[columns.values[0]]
    cells = grid.filter(grid[AT] == (outcome if outcome in worded else worded[0]))
    near = [*header.names[:_NEAR_COLUMNS], *(header.names[at] for at in worded)]
    words = [name.split()[0] for name in near if any(map(str.isalpha, name))]
    cells = cells.filter(cells[TEXT].str.contains_any(words, ascii_case_insensitive=True))
    rows = cells[ROW].filter(fold_cells(cells[TEXT]).is_in(list(header.spellings)))
    if rows.is_empty():
        return frame
    rows = rows.filter(rows.is_in(frame[ROW].implode()))
    found = as_rows(grid.filter(pl.col(ROW).is_in(rows.implode()), pl.col(AT).is_in(distinctive)))
    expected, again = [fold(header.names[at]) for at in distinctive], []
    for row, written in found.items():
        folded = [fold(written.get(at, "")) for at in distinctive]
        if folded == expected:
            again.append(row)
        # Skipping the header of a second table would put its cells under the wrong names.
        elif len(header.spellings.keys() & folded) == len(folded) and set(folded) & set(expected):
            raise ValueError(
                f"row {row} is the header again, in another order; "
                "put the columns of both tables in one order"
            )
    return _leave_out_rows(frame, again, "the header again")
