"""Two groups in clustered data: the probabilistic index, and the proportional odds ratio."""

from rankicc_xp._statistics.rank_sum.index import ProbabilisticIndex
from rankicc_xp._statistics.rank_sum.odds_ratio import LogOddsRatio
from rankicc_xp._statistics.rank_sum.permuted import Items, PermutedIndex

__all__ = ["Items", "LogOddsRatio", "PermutedIndex", "ProbabilisticIndex"]
