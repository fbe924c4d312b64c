"""What `rank_sum_test` and `spearman` share in reading their arguments."""

from collections.abc import Callable
from typing import Any

from rankicc_xp._backends import Backend
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.function import (
    BOOTSTRAP_INTERVALS,
    FIXED_WEIGHTS,
    INTERVALS,
    ITERATIVE_WEIGHTS,
    Function,
)
from rankicc_xp._inputs.options import read_interval
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._messages import Given, Message, Option
from rankicc_xp._typing import Array


def of_two_variables(function: Callable[..., Any], **fields: Any) -> Function:
    """State what a function of two variables takes."""
    return Function.of(
        function,
        ci=("jackknife", "wald"),
        weights=FIXED_WEIGHTS,
        refers_to=(),
        models_strata=True,
        **fields,
    )


def read_two_variables(
    function: Function, given: Arguments, computing: Computing, ci: Any, confidence_level: Any
) -> Request:
    """Read a request with one grouping and a fixed weighting."""
    refused = f" and {function.name} does not take it. "
    if isinstance(given.weights, str) and given.weights in ITERATIVE_WEIGHTS:
        obs, clusters = (Option("weights", w, text=f"weights={w!r}") for w in function.weights)
        problem = Given("weights", given.weights) + " is made for estimating an ICC," + refused
        raise ValueError(Message(problem, "Pass ", obs, " or ", clusters, "."))
    if isinstance(ci, str) and ci in (*INTERVALS, *BOOTSTRAP_INTERVALS) and ci not in function.ci:
        jackknife, wald = (Option("ci", kind, text=f"ci={kind!r}") for kind in function.ci)
        problem = Given("ci", ci) + " belongs to the ICC," + refused
        few = jackknife + " is its interval for few clusters, and "
        raise ValueError(Message(problem, few, wald, " the faster one."))
    interval = read_interval(ci, confidence_level, function.ci)
    return read_request(given, computing, interval, function=function)


def with_gaps(backend: Backend, sample: Sample, missing: Array | None, nan_policy: str) -> Sample:
    """Leave out the rows that are `missing`, or else make their outcomes' results NaN."""
    if missing is None:
        return sample
    if nan_policy != "omit":
        return sample._replace(valid=sample.valid & ~backend.xp.any(missing, axis=-1))
    known = backend.xp.broadcast_to(~missing, sample.outcomes.shape)
    return sample._replace(present=known if sample.present is None else sample.present & known)
