"""Find the header among a grid's first rows, and the second row that it may have."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from rankicc_xp._files.columns import Header
from rankicc_xp._files.grid.sparse import Rows, as_rows, between, filled_rows
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import tidy
from rankicc_xp._messages import note, warn

# How far down a file the header is looked for, and about how many cells are looked at.
HEAD_ROWS = 200
HEAD_CELLS = 200_000
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?")


def head_of(grid: pl.DataFrame, settings: Settings) -> Rows:
    """Take the first rows, from that of ``--header-row`` on."""
    grid = between(grid, settings.header_row or 0)
    rows = filled_rows(grid.head(HEAD_CELLS)).head(HEAD_ROWS)
    return as_rows(between(grid, 0, rows[-1])) if len(rows) else {}


def find_header(head: Rows, settings: Settings) -> Header:
    """Choose the first row that holds the most requested names, and is not a mere title."""
    width = max((max(cells) + 1 for cells in head.values()), default=0)
    if settings.header_row == 0:
        return Header(0, [""] * width)
    if settings.header_row is not None:
        return _as_header(settings.header_row, head.get(settings.header_row, {}))
    headers = (_as_header(row, cells) for row, cells in head.items())
    widest = max(map(len, head.values()), default=0)
    best, score = Header(1, []), (-1, False)
    for header in headers:
        found = header.count_found(settings.names)
        if found == len(settings.names):
            return _below_title(header, headers, settings)
        if (found, 2 * header.filled > widest) > score:
            best, score = header, (found, 2 * header.filled > widest)
    return best


def with_second_row(header: Header, head: Rows, settings: Settings) -> Header:
    """Join a header of two rows, whose first repeats each name or has it in a merged cell."""
    below = [row for row in head if row > header.row]
    if not header.row or len(below) < 2:
        return header
    second, data = head[below[0]], [head[row] for row in below[1:]]
    uses = Counter(at for cells in data for at in cells)
    usual = {at for at, count in uses.items() if 2 * count > len(data)}
    outcomes = _positions(header, settings.value)
    names = list(header.names)
    for at in sorted(usual & second.keys()):
        if at - 1 in outcomes and at <= len(names) and not any(names[at : at + 1]):
            names[at : at + 1] = [names[at - 1]]
            outcomes.add(at)
    repeats = Counter(names)
    if all(repeats[names[at]] == 1 for at in outcomes):
        return header

    if any(below[0] in rows for rows in settings.skip_rows):
        return replace(header, names=names)
    ids = _positions(header, settings.cluster) or {min(uses)} & usual - outcomes
    if ids and ids.isdisjoint(second) and settings.header_row is None:
        note(
            f"row {below[0]} was taken as the header's second row; "
            f"if it is data, give --header-row {header.row}"
        )
        return Header(below[0], names)
    duplicates = defaultdict(list)
    for at in sorted(outcomes):
        if repeats[names[at]] > 1:
            duplicates[names[at]].append(at)
    if settings.wide and all(_could_name(group, second, data) for group in duplicates.values()):
        warn(
            f"row {below[0]} was taken as data, though the names above it repeat or have gaps; "
            f"if it belongs to the header, give --skip-rows {below[0]}"
        )
    return header


def padded(header: Header, width: int) -> Header:
    """Add the columns that have no name, which a position can still choose."""
    extra = width - len(header.names) if header.names else 0
    return replace(header, names=header.names + [""] * extra) if extra > 0 else header


def _could_name(duplicates: list[int], row: dict[int, str], data: list[dict[int, str]]) -> bool:
    """Tell whether a row could be the labels that set apart the columns of one name.

    Such labels differ from each other. They count up from 0 or 1, or else are unlike the data.
    """
    labels = [tidy(row.get(at, "")) for at in duplicates]
    below = {tidy(cells[at]) for cells in data for at in duplicates if at in cells}
    if len(set(labels)) < len(labels):
        return False
    if not all(map(str.isdecimal, labels)):
        return all(re.search(r"[^\W\d]", label) and label not in below for label in labels)
    numbers = list(map(float, labels))
    values = [float(cell.replace(",", ".")) for cell in below if _NUMBER.fullmatch(cell)]
    counts_up = numbers[0] <= 1 and numbers == sorted(numbers)
    return counts_up or not any(values and min(values) <= n <= max(values) for n in numbers)


def _as_header(row: int, cells: dict[int, str]) -> Header:
    names = [""] * (max(cells, default=-1) + 1)
    for at, cell in cells.items():
        names[at] = tidy(cell)
    return Header(row, names)


def _positions(header: Header, wanted: Iterable[str]) -> set[int]:
    return {at for name in wanted for at in header.matches(name)}


def _below_title(first: Header, later: Iterable[Header], settings: Settings) -> Header:
    """If each pattern matches `first` only once, prefer a later, fuller row: `first` is a title."""
    patterns = [name for name in settings.value if "*" in name]
    if not patterns or len(_positions(first, patterns)) > len(patterns):
        return first
    for header in later:
        if (
            header.filled > first.filled
            and header.count_found(settings.names) == len(settings.names)
            and (first.filled == 1 or len(_positions(header, patterns)) > len(patterns))
        ):
            return header
    return first
