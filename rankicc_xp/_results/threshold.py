"""The result of `threshold_test`, and its warning."""

from dataclasses import dataclass, field

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._inference.corrections import adjusted_pvalues
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inputs.request import Request
from rankicc_xp._results import advice
from rankicc_xp._results.adjusted import model_fields
from rankicc_xp._results.building import build_result, fields_of, report
from rankicc_xp._results.classes import RankICCResult
from rankicc_xp._results.diagnostics import outcomes_in
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, warn


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThresholdTestResult(RankICCResult):
    """What `threshold_test` returns: the fields of `RankICCResult`, and these.

    Attributes
    ----------
    pvalue : array
        One-sided, for an ICC at or below the threshold. It is NaN where the ICC is undefined or
        rests on fewer than three outermost clusters, and such an outcome counts as no test.
    adjusted_pvalue : array
        Select the outcomes where this is below the error rate that you accept. It equals
        ``pvalue`` with ``correction=None``.
    log_pvalue : array
        The natural logarithm. Sort by this, since ``pvalue`` underflows to 0 below about 1e-38 in
        32 bits.
    threshold : float
    """

    pvalue: Array
    adjusted_pvalue: Array
    threshold: float = field(metadata={"static": True})
    log_pvalue: Array | None = None

    _tabulated = (*RankICCResult._tabulated, "pvalue", "adjusted_pvalue")

    def _notes(self) -> list[str]:
        return [*super()._notes(), advice.on_threshold(self.threshold, self._about.correction)]


def build_threshold_test(
    request: Request, fit: Fit, log_pvalue: Array, threshold: float, correction: str | None
) -> ThresholdTestResult:
    backend, about = request.backend, report(request, "Rank ICC", fit, *request.interval)
    pvalue, adjusted, untested = backend.run(_adjusted, fit.estimate, log_pvalue, correction)
    if not backend.is_traced(untested) and np.any(untested := backend.to_host(untested)):
        count = untested.sum(axis=-1).max()
        warn(
            Kind.NO_PVALUE,
            f"The p-value is NaN for {count:,} of {pvalue.shape[1]:,} outcome(s): a test needs "
            "three outermost clusters with a pair.",
            outcomes=outcomes_in(untested.any(axis=0), about),
        )
    fields = fields_of(fit) | model_fields(request, fit)
    fields |= {"pvalue": pvalue, "adjusted_pvalue": adjusted, "log_pvalue": log_pvalue}
    about, settings = about._replace(correction=correction), {"threshold": threshold}
    return build_result(
        backend, ThresholdTestResult, about, request.label_counts, settings, **fields
    )


def _adjusted(
    backend: Backend, estimate: Array, log_pvalue: Array, correction: str | None
) -> tuple[Array, Array, Array]:
    pvalue = backend.xp.exp(log_pvalue)
    untested = backend.xp.isnan(pvalue) & ~backend.xp.isnan(estimate)
    return pvalue, adjusted_pvalues(backend, pvalue, correction), untested
