"""The result classes, and how a result is built, shown and warned about."""

from rankicc_xp._results.agreement.classes import AgreementResult, Reliability
from rankicc_xp._results.classes import (
    BootstrapResult,
    ConfidenceInterval,
    PermutationTestResult,
    RankICCResult,
    _restore,
)
from rankicc_xp._results.compare.classes import ComparisonResult
from rankicc_xp._results.overall import OverallICCResult
from rankicc_xp._results.rank_sum import RankSumResult
from rankicc_xp._results.spearman import SpearmanResult
from rankicc_xp._results.threshold import ThresholdTestResult
from rankicc_xp._warning import RankICCWarning

__all__ = ["BootstrapResult", "ConfidenceInterval", "PermutationTestResult", "RankICCResult"]
__all__ += ["AgreementResult", "Reliability"]
__all__ += ["OverallICCResult", "ThresholdTestResult"]
__all__ += ["ComparisonResult", "RankICCWarning", "_restore"]
__all__ += ["RankSumResult", "SpearmanResult"]

# Stored pickles name these by this module, whichever file defines them.
for _name in __all__:
    globals()[_name].__module__ = __name__
