"""What a score returns."""

from typing import Any, NamedTuple

from rankicc_xp._typing import Array


class Scored(NamedTuple):
    scores: Array  # (..., B, values) with a weighted mean of 0
    fitted: Any = None  # the model behind them, if there is one
