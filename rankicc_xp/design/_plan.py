"""What both kinds of plan share: how they round up, and how they print."""

import math
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from rankicc_xp._results import display


@dataclass(frozen=True, repr=False)
class Plan:
    _title: ClassVar[str]

    def __repr__(self) -> str:
        return display.as_text(self._title, self._columns(), self._notes())

    def _repr_html_(self) -> str:
        return display.as_html(self._title, self._columns(), self._notes())

    def _shown(self) -> dict[str, Any]:
        """Return the fields that apply to this plan."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def _columns(self) -> dict[str, list[str]]:
        shown = self._shown()
        return {"quantity": list(shown), "value": [_rounded(value) for value in shown.values()]}

    def _notes(self) -> list[str]:
        return []


def round_up(value: float) -> int:
    """The ceiling, except that rounding error just above a whole number costs no extra unit."""
    nearest = round(value)
    return nearest if math.isclose(value, nearest, rel_tol=1e-11) else math.ceil(value)


def _rounded(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and value < 1000:
        return f"{value:.4g}"
    return f"{value:,.0f}"
