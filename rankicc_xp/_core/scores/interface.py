"""What a score offers. It is a named tuple with two methods.

``at(backend, masses)`` scores each entry of the layout's values, given their ``(..., B, values)``
weights, which sum to 1. For libraries without autodiff, ``negative_vjp(backend, scored, masses,
cotangent)`` is minus the vector-Jacobian product: the gradient of ``-sum(cotangent * scores)`` in
those weights. Its field `ranked` says that the scores lie between -1/2 and 1/2.
"""

from typing import Any, NamedTuple

from rankicc_xp._typing import Array

Score = Any


class Scored(NamedTuple):
    scores: Array  # (..., B, values) with a weighted mean of 0
    fitted: Any = None  # the model behind them, if there is one
