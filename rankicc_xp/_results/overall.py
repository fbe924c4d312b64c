"""The result of `overall_icc`, and its warnings."""

from dataclasses import dataclass

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._inference.bootstrap import Bootstrapped
from rankicc_xp._inference.intervals import is_negligible
from rankicc_xp._inputs.request import Request
from rankicc_xp._messages import Advice, Option, Wording, counted
from rankicc_xp._results.building import build_result
from rankicc_xp._results.classes import About, ConfidenceInterval, RankICCResult
from rankicc_xp._results.diagnostics import warn_about_replicates
from rankicc_xp._results.display import from_replicates
from rankicc_xp._statistics.icc.overall import Mean, with_bootstrap
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, warn

# A fault in more than this share of the outcomes may spoil the interval of their mean.
_NOTABLE_SHARE = 0.05
# A 95% interval that is off by this many standard errors covers 92%.
_MOST_OFF = 0.5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OverallICCResult(RankICCResult):
    """What `overall_icc` returns: a `RankICCResult` with one number for each grouping.

    ``estimate`` is the plain mean of the outcomes' ICCs, which with few clusters is too low, so
    report ``bias_corrected_estimate`` beside it. ``n_obs`` and ``n_clusters`` are the most in any
    outcome. There are no ``coefficients`` or ``residuals``, since each outcome has its own.

    Attributes
    ----------
    n_outcomes : integer array
        How many outcomes are in the mean: those with a defined ICC, from three or more outermost
        clusters if any has so many.
    bootstrap_distribution, n_undefined : array or None
        With ``method=``, as in `BootstrapResult`. The bias is then the bootstrap's too.
    """

    n_outcomes: Array
    bootstrap_distribution: Array | None = None
    n_undefined: Array | None = None

    _tabulated = (*RankICCResult._tabulated, "n_outcomes", "n_undefined")

    def _title(self) -> str:
        return super()._title() + from_replicates(self.bootstrap_distribution)


def build_overall(
    request: Request,
    about: About,
    mean: Mean,
    drawn: Bootstrapped | None,
    names: tuple[str, ...] | None = None,
) -> OverallICCResult:
    """Build the result of one mean, or of several along an axis if they have `names`."""
    if request.interval.kind is None:
        mean = mean._replace(bias_corrected=None, standard_error=None, low=None, high=None)
    if drawn is not None:
        mean = request.backend.run(with_bootstrap, mean, drawn)
        warn_about_replicates(request.backend, drawn)
        _warn_about_bias(request, mean)
    _warn_about_outcomes(request.backend, mean)
    _warn_about_means(request.backend, mean, "jackknife" if drawn is None else "bootstrap")
    shape = () if names is None else (len(names),)
    about = about._replace(outcome_names=names or ("overall",), batch_shape=shape, coordinates=())
    n_constant = len(request.columns.constant)
    note = f"Left out {counted(n_constant, 'outcome')} that varied only by rounding error."
    about = about._replace(notes=(note,) * bool(n_constant))
    limits = None if mean.low is None else ConfidenceInterval(mean.low, mean.high)
    return build_result(
        request.backend,
        OverallICCResult,
        about,
        request.label_counts,
        estimate=mean.estimate,
        standard_error=mean.standard_error,
        confidence_interval=limits,
        n_obs=mean.n_obs,
        n_clusters=mean.n_clusters,
        converged=mean.converged,
        bias_corrected_estimate=mean.bias_corrected,
        n_outcomes=mean.n_outcomes,
        _n_single=mean.n_single,
        bootstrap_distribution=drawn and drawn.values,
        n_undefined=drawn and drawn.n_undefined,
    )


def _warn_about_bias(request: Request, mean: Mean) -> None:
    if request.backend.is_traced(mean):
        return
    parts = mean.estimate, mean.bias_corrected, mean.standard_error, mean.n_outermost
    estimate, corrected, error, n = request.backend.all_to_host(parts)
    # Percentiles add the replicates' bias to the estimate's own. BCa moves them by twice the bias,
    # which soon lies beyond the last replicate. The basic interval leaves what is of order 1/n^2.
    bias = np.abs(corrected - estimate)
    off = {"percentile": 2 * bias, "bca": bias, "basic": bias / np.maximum(n, 1) + bias**2}
    if np.any(misses := (off[str(request.interval.kind)] > _MOST_OFF * error) & (error > 0)):
        warn(
            Kind.BIASED_REPLICATES,
            "The bootstrap interval of the overall ICC may miss: the outcomes share a bias, of "
            f"{np.max(bias[misses] / error[misses]):.2g} times the replicates' spread. Leave out ",
            Wording("method=", "--bootstrap"),
            " for the jackknife, which allows for that.",
        )


def _warn_about_outcomes(backend: Backend, mean: Mean) -> None:
    if backend.is_traced(mean):
        return
    n_too_small, averaged = backend.all_to_host((mean.n_too_small, mean.averaged))
    if count := np.max(n_too_small):
        warn(
            Kind.OUTCOMES_LEFT_OUT,
            f"The overall ICC leaves out {'up to ' * (n_too_small.size > 1)}{count:,} outcome(s) "
            "in which fewer than three outermost clusters have a pair, as their ICCs are far too "
            "low.",
        )
    if count := np.max(np.sum(averaged.any(axis=1) & ~averaged.all(axis=1), axis=-1)):
        warn(
            Kind.DIFFERENT_OUTCOMES,
            f"The overall ICCs are means of different outcomes: {count:,} of "
            f"{averaged.shape[-1]:,} are left out of some and not of others, which alone can make "
            "them differ. Keep only the outcomes that have an ICC in every group or slice.",
        )


def _warn_about_means(backend: Backend, mean: Mean, method: str) -> None:
    if mean.low is None or backend.is_traced(mean):
        return
    parts = mean.estimate, mean.standard_error, mean.few_events, mean.dominated
    estimate, error, few_events, dominated = backend.all_to_host(parts)
    if np.any(np.isnan(error) & ~np.isnan(estimate)):
        needs = {
            "jackknife": "three outermost clusters, and some ICC that is defined without any one "
            "of them",
            "bootstrap": "two outermost clusters, and two replicates that are defined",
        }
        warn(
            Kind.NO_INTERVAL,
            f"The overall ICC has no standard error or interval: the {method} needs "
            f"{needs[method]}.",
        )
    if np.any(few_events > _NOTABLE_SHARE):
        warn(
            Kind.FEW_EVENTS,
            f"The interval of the overall ICC may miss: in {np.nanmax(few_events):.0%} of the "
            "outcomes nearly all observations share one value, which biases their ICCs more than "
            f"the {method} can correct. Leave out the outcomes that are so sparse.",
        )
    elif np.any(dominated > _NOTABLE_SHARE):
        warn(
            Kind.DOMINATED,
            "The interval of the overall ICC may be too narrow: a few clusters have most of the "
            "weight.",
            Advice(" Consider ", Option("weights", "clusters"), "."),
        )
    elif np.any(is_negligible(HOST, error, estimate)):
        warn(
            Kind.NO_SPREAD,
            "The interval of the overall ICC may be too narrow: these clusters all give one "
            "value, but others might not.",
        )
