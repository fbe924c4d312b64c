"""Find the header row, and in it the columns that the user named."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rankicc_xp._files.settings import Settings
from rankicc_xp._files.tidying import fold, tidy
from rankicc_xp._messages import listing, quoted, warn

# How far down a file the header is looked for.
HEAD_ROWS = 200

# The empty name, and those that Polars would take for a pattern.
_UNUSABLE = re.compile(r"|\*|\^.*\$")


@dataclass(frozen=True)
class Columns:
    """The chosen columns by role, spelt as in the file, and the position of each."""

    values: list[str]
    clusters: list[str]
    by: str | None
    rater: str | None
    frequency: str | None
    weight: str | None
    positions: dict[str, int]

    @property
    def labels(self) -> list[str]:
        """The columns that say where a row belongs, outermost first."""
        return self.clusters if self.by is None else [self.by, *self.clusters]


@dataclass(frozen=True)
class Header:
    """A row of column names: its number from 1 (0 if none), and how many asked-for it holds."""

    row: int
    names: list[str]
    found: int

    @property
    def filled(self) -> int:
        return sum(bool(name) for name in self.names)


def find_header(head: Sequence[Sequence[str]], settings: Settings) -> Header:
    """Choose the first row that holds the most requested names, or else is not a mere title."""
    if settings.header_row == 0:
        return Header(0, [""] * max(map(len, head), default=0), 0)
    if settings.header_row is not None:
        cells = head[settings.header_row - 1] if settings.header_row <= len(head) else []
        return _as_header(settings.header_row, cells, settings)
    headers = []
    for row, cells in enumerate(head, 1):
        header = _as_header(row, cells, settings)
        if header.found == len(settings.names):
            return header
        headers.append(header)
    widest = max((header.filled for header in headers), default=0)
    return max(
        headers,
        key=lambda header: (header.found, 2 * header.filled > widest),
        default=Header(1, [], 0),
    )


def choose_columns(header: Header, settings: Settings) -> Columns:
    """Match each requested name to one column, or say why it cannot be."""
    if not header.names:
        raise ValueError(f"row {header.row} holds no column names; check --header-row")
    repeats = Counter(header.names)
    names = [
        name
        if repeats[name] == 1 and not _UNUSABLE.fullmatch(name)
        else f"{name} #{position}".strip()
        for position, name in enumerate(header.names, 1)
    ]
    positions: dict[str, int] = {}

    def take(position: int) -> str:
        if names[position] in positions:
            raise ValueError(f"column {quoted(names[position])} is named twice; give it one role")
        positions[names[position]] = position
        return names[position]

    clusters = [take(_position(name, header, settings)) for name in settings.cluster]
    by, rater, frequency, weight = (
        None if name is None else take(_position(name, header, settings))
        for name in (settings.by, settings.rater, settings.frequency, settings.weight_column)
    )
    values = []
    for name in settings.value:
        matches = [at for at in _pattern_matches(name, header.names) if names[at] not in positions]
        values += [take(at) for at in matches or [_position(name, header, settings)]]
    return Columns(values, clusters, by, rater, frequency, weight, positions)


def _as_header(row: int, cells: Sequence[str], settings: Settings) -> Header:
    names = [tidy(cell) for cell in cells]
    folded = {fold(name) for name in names}
    # A bare * matches a title as well as it does a header.
    found = sum(
        fold(name) in folded or bool(name.strip("*") and _pattern_matches(name, names))
        for name in settings.names
    )
    return Header(row, names, found)


def _pattern_matches(pattern: str, names: Sequence[str]) -> list[int]:
    """Find the names that fit a pattern such as ``visit*``, unless one is that very text."""
    if "*" not in pattern or fold(pattern) in (fold(name) for name in names):
        return []
    expression = re.compile(".*".join(map(re.escape, fold(pattern).split("*"))))
    return [at for at, name in enumerate(names) if name and expression.fullmatch(fold(name))]


def _position(wanted: str, header: Header, settings: Settings) -> int:
    exact, folded = tidy(wanted), fold(wanted)
    matches = [at for at, name in enumerate(header.names) if name == exact] or [
        at for at, name in enumerate(header.names) if fold(name) == folded
    ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise ValueError(
            f"{len(matches)} columns are named {quoted(wanted)}; choose one by its position: "
            + listing([f"#{at + 1}" for at in matches])
        )
    if re.fullmatch(r"#[1-9]\d*", wanted) and int(wanted[1:]) <= len(header.names):
        position = int(wanted[1:]) - 1
        if settings.header_row is None and re.fullmatch(r"[-+\d.,]+", header.names[position]):
            warn(
                f"row {header.row} was taken as the header, though it holds the number "
                f"{header.names[position]}; if the file has no header, give --header-row 0"
            )
        return position
    raise ValueError(f"no column {quoted(wanted)}; {_advice(wanted, header)}")


def _advice(wanted: str, header: Header) -> str:
    if not header.filled:
        return f"without a header, name columns by position: '#1' to '#{len(header.names)}'"
    spellings = {fold(name): name for name in header.names if name}
    folded = fold(wanted)
    if "," in folded and all(part.strip() in spellings for part in folded.split(",")):
        return "separate column names with spaces, not commas"
    near = difflib.get_close_matches(folded, spellings, n=3)
    near += [name for name in spellings if folded in name and name not in near]
    columns = f"columns are {listing(list(spellings.values()), 12)}"
    if header.filled == 1 and not header.found:
        return (
            f"row {header.row} is the single cell {listing(list(spellings.values()))}; "
            "give --delimiter or --header-row"
        )
    if near:
        return f"did you mean {listing([spellings[name] for name in near], 4)}? The {columns}"
    if header.found:
        return f"the {columns}"
    return (
        f"the {columns}. If those are not the names, give --header-row, --delimiter or --encoding"
    )
