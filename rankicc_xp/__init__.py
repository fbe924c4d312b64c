"""The rank intraclass correlation on NumPy, JAX, CuPy and PyTorch."""

import importlib as _importlib
from typing import TYPE_CHECKING as _TYPE_CHECKING

from rankicc_xp._agreement import agreement
from rankicc_xp._bootstrap import bootstrap
from rankicc_xp._compare import compare
from rankicc_xp._icc import fisher_icc, rank_icc
from rankicc_xp._overall import overall_icc
from rankicc_xp._permutation import permutation_test
from rankicc_xp._rank_sum import rank_sum_test
from rankicc_xp._results import (
    AgreementResult,
    BootstrapResult,
    ComparisonResult,
    ConfidenceInterval,
    OverallICCResult,
    PermutationTestResult,
    RankICCResult,
    RankICCWarning,
    RankSumResult,
    SpearmanResult,
    ThresholdTestResult,
)
from rankicc_xp._soft import soft_rank_icc
from rankicc_xp._spearman import spearman
from rankicc_xp._threshold import threshold_test

if _TYPE_CHECKING:
    from rankicc_xp import datasets, design, plot, simulate

__version__ = "0.4.0"

__all__ = [
    "AgreementResult",
    "BootstrapResult",
    "ComparisonResult",
    "ConfidenceInterval",
    "OverallICCResult",
    "PermutationTestResult",
    "RankICCResult",
    "RankICCWarning",
    "RankSumResult",
    "SpearmanResult",
    "ThresholdTestResult",
    "agreement",
    "bootstrap",
    "compare",
    "datasets",
    "design",
    "fisher_icc",
    "overall_icc",
    "permutation_test",
    "plot",
    "rank_icc",
    "rank_sum_test",
    "simulate",
    "soft_rank_icc",
    "spearman",
    "threshold_test",
]


def __getattr__(name: str) -> object:
    """Import the small modules on first use."""
    if name in __all__:
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
