"""Match the names that the user gave to the columns of a file."""

import difflib
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property

from rankicc_xp._files.cells import Columns
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import fold, tidy
from rankicc_xp._messages import listing, quoted, warn

# The empty name, and those that Polars would take for a pattern.
_UNUSABLE = re.compile(r"|\*|\^.*\$")


@dataclass(frozen=True)
class Header:
    """Tidied column names, and the number of their row from 1, or 0 if they have none."""

    row: int
    names: list[str]
    _pattern_matches: dict[str, list[int]] = field(default_factory=dict, init=False)

    @cached_property
    def spellings(self) -> dict[str, list[int]]:
        """The positions of each folded name."""
        positions = defaultdict(list)
        for at, name in enumerate(self.names):
            if name:
                positions[fold(name)].append(at)
        return dict(positions)

    @property
    def filled(self) -> int:
        return len(self.names) - self.names.count("")

    def count_found(self, wanted: list[str]) -> int:
        # A bare * or a position matches any row, so it is no evidence of a header.
        distinctive = (name for name in wanted if not re.fullmatch(r"\*+|#\d+(\.\.#\d+)?", name))
        return sum(bool(self.matches(name)) for name in distinctive)

    def matches(self, wanted: str) -> list[int]:
        """Find the columns of a name, a position ``#3``, a pattern ``v*`` or a range ``a..d``."""
        if named := self.named(wanted):
            return named
        if "*" in wanted:
            if wanted not in self._pattern_matches:
                pattern = re.compile(".*".join(map(re.escape, fold(wanted).split("*"))))
                names = filter(pattern.fullmatch, self.spellings)
                self._pattern_matches[wanted] = sorted(
                    at for name in names for at in self.spellings[name]
                )
            return self._pattern_matches[wanted]
        first, _, last = map(self.named, wanted.partition(".."))
        return list(range(first[0], last[-1] + 1)) if first and last else []

    def named(self, wanted: str) -> list[int]:
        """Find the columns of a name or a position. The exact spelling wins."""
        if alike := self.spellings.get(fold(wanted)):
            return [at for at in alike if self.names[at] == tidy(wanted)] or alike
        if re.fullmatch(r"#[1-9]\d{0,8}", wanted) and int(wanted[1:]) <= len(self.names):
            return [int(wanted[1:]) - 1]
        return [at for at, name in enumerate(self.names) if not name] if not wanted else []


def choose_columns(header: Header, settings: Settings) -> Columns:
    """Give each requested name its columns, or say why it has none."""
    if not header.names:
        raise ValueError(f"row {header.row} holds no column names; check --header-row")
    wanted = set(map(fold, settings.names[len(settings.value) :])) - header.spellings.keys()
    if keys := [key for key in settings.partition_keys if fold(key) in wanted]:
        return _choose(Header(header.row, [*header.names, *keys]), settings).without(keys)
    return _choose(header, settings)


def _choose(header: Header, settings: Settings) -> Columns:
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

    places = {
        name: _position(name, header, settings) for name in (*settings.cluster, *settings.strata)
    }
    nested = [places[name] for name in settings.cluster]
    if settings.shares_roles:  # A group that helps to name the clusters is read once, as a group.
        groups = [_position(name, header, settings) for name in settings.by]
        nested = [at for at in nested if at not in groups] or nested
    clusters = list(map(take, dict.fromkeys(nested) if settings.shares_roles else nested))
    # An inner grouping that recurs in every cluster, as a period does, may also be adjusted for.
    # So may any of several columns that name a cluster together.
    inner = set(clusters if settings.shares_roles and clusters[1:] else clusters[1:])

    def take_to_adjust(position: int) -> str:
        if names[position] not in inner:
            return take(position)
        inner.remove(names[position])
        return names[position]

    strata = [
        names[at] if settings.shares_roles and at in nested else take_to_adjust(at)
        for at in map(places.__getitem__, settings.strata)
    ]
    covariates = [take_to_adjust(_position(name, header, settings)) for name in settings.covariates]
    coded = [_position(name, header, settings) for name in settings.categorical]
    covariates += [take_to_adjust(at) for at in coded if names[at] not in covariates]
    subgroups, by = (
        [take(_position(name, header, settings)) for name in wanted]
        for wanted in (settings.subgroups, settings.by)
    )
    # A survey's strata may have any other role of a label as well.
    drawn_in = dict.fromkeys(_position(name, header, settings) for name in settings.sampling_strata)
    sampling_strata = [names[at] if names[at] in positions else take(at) for at in drawn_in]
    rater, frequency, trials, weight, sampling_weight = (
        None if name is None else take(_position(name, header, settings))
        for name in settings.single_columns
    )
    values = []
    for name in settings.value:
        # In a wide table, the columns of one name are repeats of one measurement.
        is_one = len(header.named(name)) == 1 or (header.named(name) and not settings.wide)
        free = [] if is_one else [at for at in header.matches(name) if names[at] not in positions]
        values += [take(at) for at in free or [_position(name, header, settings)]]
    _warn_of_numbers_as_names(header, positions, settings)
    return Columns(
        values,
        clusters,
        strata,
        covariates,
        [names[at] for at in coded],
        subgroups,
        by,
        rater,
        frequency,
        trials,
        weight,
        sampling_weight,
        sampling_strata,
        positions,
        names[0],
        {name: names[at] for name, at in places.items()},
    )


def _position(wanted: str, header: Header, settings: Settings) -> int:
    matches = header.named(wanted)
    if len(matches) > 1:
        raise ValueError(
            f"{len(matches)} columns are named {quoted(wanted)}; choose one by its position: "
            + listing([f"#{at + 1}" for at in matches])
        )
    if not matches:
        raise ValueError(f"no column {quoted(wanted)}; {_advice(wanted, header, settings)}")
    return matches[0]


def _warn_of_numbers_as_names(
    header: Header, positions: dict[str, int], settings: Settings
) -> None:
    """Warn if the header was chosen by position or a bare * alone, and holds a number."""
    if not header.row or settings.header_row is not None or header.count_found(settings.names):
        return
    for at in positions.values():
        if re.fullmatch(r"[-+\d.,]+", header.names[at]):
            warn(
                f"row {header.row} was taken as the header, though it holds the number "
                f"{header.names[at]}; if the file has no header, give --header-row 0"
            )
            return


def _advice(wanted: str, header: Header, settings: Settings) -> str:
    if not header.filled:
        return f"without a header, name columns by position: '#1' to '#{len(header.names)}'"
    spellings = {name: header.names[at[0]] for name, at in header.spellings.items()}
    folded = fold(wanted)
    if "," in folded and all(part.strip() in spellings for part in folded.split(",")):
        return "separate column names with spaces, not commas"
    is_sure = not header.row or header.count_found(settings.names)
    if header.filled == 1 and not is_sure:
        return (
            f"row {header.row} is the single cell {listing(list(spellings.values()))}; "
            "give --delimiter or --header-row"
        )
    short = [name for name in spellings if len(name) <= 2 * len(folded) + 8]
    near = difflib.get_close_matches(folded, short, n=3)
    near = list(dict.fromkeys([*near, *(name for name in spellings if folded in name)]))
    columns = f"columns are {listing(list(spellings.values()), 12)}"
    if settings.transpose:
        return f"with --transpose, --value names the subjects' columns. The {columns}"
    if near:
        return f"did you mean {listing([spellings[name] for name in near], 4)}? The {columns}"
    if is_sure:
        return f"the {columns}"
    return (
        f"the {columns}. If those are not the names, give --header-row, --delimiter or --encoding"
    )
