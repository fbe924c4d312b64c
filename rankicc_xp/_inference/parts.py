"""Outcomes that are never dense as a whole: inference takes each part as a sample of its own."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from rankicc_xp._backends import Backend
from rankicc_xp._core.sample import Sample
from rankicc_xp._execution.schedule import Block, Schedule
from rankicc_xp._trees import map_arrays


@runtime_checkable
class InParts(Protocol):
    """Stands for a sample's `outcomes`. Its `present` then marks the rows that any of them has."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def map_parts(
        self, backend: Backend, function: Callable[..., Any], sample: Sample, schedule: Schedule
    ) -> list[Any]:
        """Call ``function(backend, sample=part, schedule=...)`` for each part, in order."""


def joined(backend: Backend, blocks: list[Block], axis: int) -> Block:
    return backend.run(_concatenated, blocks, axis) if blocks[1:] else blocks[0]


def _concatenated(backend: Backend, blocks: list[Block], axis: int) -> Block:
    return map_arrays(lambda *parts: backend.xp.concat(parts, axis=axis), *blocks)
