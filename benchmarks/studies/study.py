"""What a study is, and how its cells are seeded and run."""

import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import rankicc_xp as rx

Row = dict[str, Any]


class Study(NamedTuple):
    """The recipe of one table in docs/tables.

    Attributes
    ----------
    cells
        The designs, or named groups of them. A group's name becomes the column "group".
    measure
        ``measure(cell, runs)`` gives a row, or several. It seeds itself from the cell alone, so
        that a cell has the same result whichever others are run, and in whichever process.
    runs
        For every cell, or a function of the cell. None if nothing is simulated.
    """

    cells: Sequence[Any] | Mapping[str, Sequence[Any]]
    measure: Callable[[Any, Any], Row | Iterable[Row]]
    runs: int | Callable[[Any], int] | None

    def listed(self) -> list[tuple[Row, Any]]:
        """Give each cell with the columns that its rows start with."""
        if not isinstance(self.cells, Mapping):
            return [({}, cell) for cell in self.cells]
        return [({"group": name}, cell) for name, cells in self.cells.items() for cell in cells]

    def run(self, index: int, runs: int | None = None) -> list[Row]:
        """Measure one cell, by default with all its runs."""
        start, cell = self.listed()[index]
        runs = runs or (self.runs(cell) if callable(self.runs) else self.runs)
        with warnings.catch_warnings(action="ignore", category=rx.RankICCWarning):
            found = self.measure(cell, runs)
            rows = [found] if isinstance(found, dict) else list(found)
        return [start | {name: _for_csv(value) for name, value in row.items()} for row in rows]


def with_own_runs(measure: Callable[..., Row], cells: list[tuple[Any, ...]]) -> Study:
    """Make a study of cells that list the arguments of `measure`, with the runs last."""
    return Study(cells, lambda cell, runs: measure(*cell[:-1], runs), lambda cell: cell[-1])


def seed_of(*key: object) -> int:
    """Hash the key as it prints. Renaming a cell's class or fields thus changes its draws."""
    return zlib.crc32(str(key[0] if len(key) == 1 else key).encode())


def seeded(*key: object) -> np.random.Generator:
    return np.random.default_rng(seed_of(*key))


def batches(runs: int, size: int) -> list[int]:
    """Split the runs into whole batches, or one short one. A batch is the outcomes of one call."""
    return [size] * (runs // size) or [runs]


def _for_csv(value: object) -> object:
    return " ".join(map(str, value)) if isinstance(value, tuple) else value
