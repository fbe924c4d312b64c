"""What the user asked to have read. It imports nothing heavy, so ``--help`` stays quick."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The flags of ``rankicc estimate`` that say what to read and how, as they were typed."""

    file: str
    value: Sequence[str]
    cluster: Sequence[str]
    by: str | None
    frequency: str | None
    weight_column: str | None
    wide: bool
    order: Sequence[Sequence[str]]
    missing: Sequence[str]
    keep: Sequence[str]
    fill_down: bool
    sheet: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_format: str | None
    header_row: int | None
    skip_rows: Sequence[range]

    @property
    def names(self) -> list[str]:
        """Every column name asked for."""
        optional = [self.by, self.frequency, self.weight_column]
        return [*self.value, *self.cluster, *(name for name in optional if name is not None)]
