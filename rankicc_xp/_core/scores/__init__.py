"""The scores whose intraclass correlation is taken, one file each."""

from rankicc_xp._core.scores.deviations import Deviations
from rankicc_xp._core.scores.interface import Score, Scored
from rankicc_xp._core.scores.residuals import Residuals
from rankicc_xp._core.scores.ridits import Ridits
from rankicc_xp._core.scores.soft_ranks import SoftRanks

__all__ = ["Deviations", "Residuals", "Ridits", "Score", "Scored", "SoftRanks"]
