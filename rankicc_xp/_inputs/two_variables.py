"""What `rank_sum_test` and `spearman` share in reading their arguments."""

import difflib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from rankicc_xp._backends import Backend
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.options import BOOTSTRAP_INTERVALS, read_interval
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._typing import Array

_NOT_RESAMPLED = "Its interval is the jackknife's or the gradient's, so nothing is drawn at random."
_NOT_ITERATED = "It belongs to iterative weights, which are made for estimating an ICC."
_REASONS = {
    **dict.fromkeys(("n_resamples", "rng", "scheme", "multiplicities"), _NOT_RESAMPLED),
    **dict.fromkeys(("tol", "max_iter"), _NOT_ITERATED),
    "alternative": "Its p-values are two-sided. Halve one for an effect in the planned direction.",
    "method": "Choose between ci='jackknife' and ci='wald'.",
    "correction": "Pass the p-values to scipy.stats.false_discovery_control.",
}


def refuse_options(
    function: Callable[..., Any], given: Mapping[str, Any], reasons: Mapping[str, str]
) -> None:
    """Say why `function` lacks a keyword. `reasons` adds to those that both functions share."""
    for option in given:
        known = [
            name
            for name in inspect.signature(function).parameters
            if name not in ("extra", "unsupported")
        ]
        nearest = [f"Did you mean {name}=?" for name in difflib.get_close_matches(option, known, 1)]
        reason = {**_REASONS, **reasons}.get(option, "".join(nearest))
        raise TypeError(f"{function.__name__} does not take {option}=. {reason}".strip())


def read_two_variables(
    name: str, given: Arguments, computing: Computing, ci: Any, confidence_level: Any
) -> Request:
    """Read the request of the function `name`, with one grouping and a fixed weighting."""
    if isinstance(given.weights, str) and given.weights in ("ess", "combination"):
        raise ValueError(
            f"weights={given.weights!r} is made for estimating an ICC, and {name} does not take "
            "it. Pass weights='obs' or weights='clusters'."
        )
    if isinstance(ci, str) and ci in ("auto", "fisher", *BOOTSTRAP_INTERVALS):
        raise ValueError(
            f"ci={ci!r} belongs to the ICC, and {name} does not take it. ci='jackknife' is its "
            "interval for few clusters, and ci='wald' the faster one."
        )
    interval = read_interval(ci, confidence_level, ("jackknife", "wald"))
    return read_request(given, computing, interval, collect_for=name, models_strata=True)


def with_gaps(backend: Backend, sample: Sample, missing: Array | None, nan_policy: str) -> Sample:
    """Leave out the rows that are `missing`, or else make their outcomes' results NaN."""
    if missing is None:
        return sample
    if nan_policy != "omit":
        return sample._replace(valid=sample.valid & ~backend.xp.any(missing, axis=-1))
    known = backend.xp.broadcast_to(~missing, sample.outcomes.shape)
    return sample._replace(present=known if sample.present is None else sample.present & known)
