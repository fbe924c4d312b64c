"""The scores whose intraclass correlation is taken, one file a statistic.

A score is a named tuple with two methods. ``at(backend, masses)`` scores each entry of the
layout's values, given their ``(..., B, values)`` weights, which sum to 1. For libraries without
autodiff, ``costs(backend, scored, masses, slopes)`` is minus the gradient of
``sum(slopes * scores)`` in those weights.
"""

from rankicc_xp._core.scores.deviations import Deviations
from rankicc_xp._core.scores.residuals import Residuals
from rankicc_xp._core.scores.ridits import Ridits
from rankicc_xp._core.scores.scored import Scored
from rankicc_xp._core.scores.soft_ranks import SoftRanks

__all__ = ["Deviations", "Residuals", "Ridits", "Score", "Scored", "SoftRanks"]

Score = Ridits | Deviations | Residuals | SoftRanks
