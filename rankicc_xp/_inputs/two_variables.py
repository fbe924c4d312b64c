"""What `rank_sum_test` and `spearman` share in reading their arguments."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import times
from rankicc_xp._core.sample import Sample
from rankicc_xp._inference.corrections import CORRECTIONS
from rankicc_xp._inference.hypothesis import ALTERNATIVES, Hypothesis
from rankicc_xp._inference.intervals import Bounds
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.function import (
    BOOTSTRAP_INTERVALS,
    FIXED_WEIGHTS,
    INTERVALS,
    ITERATIVE_WEIGHTS,
    Function,
)
from rankicc_xp._inputs.method import read_method
from rankicc_xp._inputs.options import check_choice, check_count, read_real
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._messages import Given, Option, Wording, named, refusal
from rankicc_xp._typing import Array

PERMUTING = Wording("method=PermutationMethod(...)", "--permutations")


def of_two_variables(function: Callable[..., Any], **fields: Any) -> Function:
    """State what a function of two variables takes."""
    return Function.of(
        function,
        ci=("jackknife", "wald"),
        weights=FIXED_WEIGHTS,
        refers_to=(),
        one_grouping=True,
        **{"models_strata": True} | fields,
    )


def read_two_variables(
    function: Function,
    given: Arguments,
    computing: Computing,
    ci: Any,
    confidence_level: Any,
    method: Any = None,
) -> Request:
    """Read a request with one grouping and a fixed weighting.

    If it `permutes`, its ``n_resamples`` is the most arrangements to take, and may be infinite.
    """
    refused = f" and {function.name} does not take it. "
    if isinstance(given.weights, str) and given.weights in ITERATIVE_WEIGHTS:
        obs, clusters = (Option("weights", w, text=f"weights={w!r}") for w in function.weights)
        problem = Given("weights", given.weights) + " is made for estimating an ICC," + refused
        raise refusal(problem, "Pass ", obs, " or ", clusters, ".")
    of_icc = (*INTERVALS, "normal") if function.methods else (*INTERVALS, *BOOTSTRAP_INTERVALS)
    if isinstance(ci, str) and ci in of_icc and ci not in function.ci:
        jackknife, wald = (Option("ci", kind, text=f"ci={kind!r}") for kind in function.ci)
        problem = Given("ci", ci) + " belongs to the ICC," + refused
        few = jackknife + " is its interval for few clusters, and "
        raise refusal(problem, few, wald, " the faster one.")
    interval, resampling = read_method(function, method, ci, confidence_level)
    if resampling is None or resampling.scheme != "permutation":
        return read_request(given, computing, interval, resampling, function=function)
    for argument in ("sampling_weights", "sampling_strata"):
        if getattr(given, argument) is not None:
            reason = ": units that a survey drew unequally cannot be exchanged."
            raise refusal(Given(argument), " does not go with ", PERMUTING, reason)
    most: Any = resampling.n_resamples
    most = (
        most if isinstance(most, float) and most == math.inf else check_count("n_resamples", most)
    )
    resampling = resampling._replace(n_resamples=1)
    request = read_request(given, computing, interval, resampling, function=function)
    return replace(request, n_resamples=most)


def read_hypothesis(
    request: Request, alternative: Any, null_value: Any, correction: Any, bounds: Bounds
) -> Hypothesis:
    """Also check `correction`. The middle of the `bounds` is the value of no association."""
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("correction", correction, CORRECTIONS)
    (low, high), null = bounds, read_real("null_value", null_value)
    if not low < null < high:
        raise ValueError(
            named("null_value") + f" must lie between {low:g} and {high:g}; got {null:g}."
        )
    if request.permutes and null != (low + high) / 2:
        reason = ", which can only test for no association at all."
        raise refusal(Given("null_value", null), " does not go with ", PERMUTING, reason)
    if request.interval.kind is None and not request.permutes:
        asked = alternative != "two-sided", null != (low + high) / 2, correction is not None
        for name in itertools.compress(("alternative", "null_value", "correction"), asked):
            none = Given("ci", None, text="ci=None")
            raise refusal(Given(name), " is about a test, but ", none, " gives none.")
    if alternative != "two-sided" and request.interval.confidence_level <= 0.5:
        raise ValueError(named("confidence_level") + " must exceed 0.5 for a one-sided interval.")
    return Hypothesis(null, alternative)


def with_gaps(backend: Backend, sample: Sample, missing: Array | None, nan_policy: str) -> Sample:
    """Leave out the rows that are `missing`, or else make their outcomes' results NaN."""
    if missing is None:
        return sample
    if nan_policy != "omit":
        return sample._replace(valid=sample.valid & ~backend.xp.any(missing, axis=-1))
    if missing.ndim == 1:  # Outcomes in parts share this, too.
        return sample._replace(frequency=times(sample.frequency, backend.as_real(~missing)))
    known = backend.xp.broadcast_to(~missing, sample.outcomes.shape)
    return sample._replace(present=known if sample.present is None else sample.present & known)
