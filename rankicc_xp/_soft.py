"""`soft_rank_icc`."""

from typing import Any

import numpy as np

from rankicc_xp._backends import Backend, outside_torch_compile
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.scores.soft_ranks import is_crowded
from rankicc_xp._core.scoring import Ranks, Smoothed
from rankicc_xp._icc import estimate_icc
from rankicc_xp._inference.statistic import Interval
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.function import FIXED_WEIGHTS, Function
from rankicc_xp._inputs.options import check_choice, read_smoothing
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._messages import Option
from rankicc_xp._results.singles import SINGLE_MEMBERS
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, collected, reissue, warn

# A change in the ICC that is too small for a warning.
_TOLERATED = 0.05


@outside_torch_compile
def soft_rank_icc(
    x: Any,
    *clusters: Any,
    smoothing: Any = 0.1,
    scale: str = "sd",
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    nan_policy: str = "raise",
    axis: int = 0,
    backend: str | None = None,
    device: Any = None,
) -> Array:
    """Compute a smooth rank ICC that JAX and PyTorch can differentiate in `x`.

    Use it to train features to be repeatable, and report `rank_icc` of held-out clusters. Each
    comparison of two values is softened over a small share of their standard deviation. It costs
    one sort. Parameters that are not listed here are those of `rank_icc`.

    Parameters
    ----------
    x : array_like
        Finite numbers.
    smoothing : float, default 0.1
        The width of a comparison, in units of `scale`. As it falls, the result tends to
        `rank_icc`, and the gradient grows noisy. As it grows, the result tends to `fisher_icc`.
        Under ``jit`` or ``vmap`` it may be a traced scalar.
    scale : {"sd", "robust"}, default "sd"
        The standard deviation of `x`, or its median absolute deviation, which wild values cannot
        inflate. That one leaves out values equal to the median, and costs a second sort.
    weights : str or array_like, default "obs"
        Any but ``"ess"`` and ``"combination"``.

    Returns
    -------
    array
        Shaped as the estimate of `rank_icc` is. It is NaN for a constant outcome.

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> visits = rx.datasets.epilepsy()
    >>> for smoothing in (1e-6, 0.1, 1e6):
    ...     icc = rx.soft_rank_icc("seizures", "patient", data=visits, smoothing=smoothing)
    ...     print(f"{icc:.3f}")
    0.658
    0.679
    0.786
    """
    check_choice("scale", scale, ("sd", "robust"))
    given = Arguments(
        x=x,
        clusters=clusters,
        data=data,
        weights=weights,
        frequency=frequency,
        sampling_weights=sampling_weights,
        sampling_strata=sampling_strata,
        nan_policy=nan_policy,
        axis=axis,
    )
    computing = Computing(backend=backend, device=device)
    request = read_request(given, computing, Interval(), function=SOFT_RANK_ICC)
    smoothing = read_smoothing(request.backend, smoothing, request.weighting)
    scoring = Smoothed(smoothing, robust=scale == "robust")
    with collected() as found:
        result = estimate_icc(request, scoring)
    for warning in found:
        if warning.kind is Kind.SINGLE_MEMBERS:
            # Python shows one text once for each calling line, and minibatches differ in counts.
            warn(warning.kind, f"{SINGLE_MEMBERS} Over a fifth of the rows are left out.")
        else:
            reissue(warning)
    if not scoring.robust and not request.backend.is_traced(result.estimate):
        _warn_of_wild_values(request, scoring, result.estimate)
    return result.estimate


SOFT_RANK_ICC = Function.of(
    soft_rank_icc, ci=(), weights=FIXED_WEIGHTS, ranked=False, differentiable=True
)


def _warn_of_wild_values(request: Request, scoring: Smoothed, estimate: Array) -> None:
    """Warn where the values crowd, and both the robust scale and the ranks give another ICC."""
    backend = request.backend
    misled = backend.to_host(backend.run_uncompiled(_crowded, request.sample))
    n_outcomes = len(misled)
    for other in scoring._replace(robust=True), Ranks():
        if misled.any():
            with collected():  # These were raised for the estimate itself.
                found = backend.to_host(estimate_icc(request, other).estimate)
            differs = np.abs(found - backend.to_host(estimate)) > _TOLERATED
            misled = misled & differs.reshape(-1, n_outcomes).any(axis=0)
    if not misled.any():
        return
    names = request.columns.outcome_names or range(n_outcomes)
    # The text has no figures, so that Python shows it once in a training loop.
    warn(
        Kind.WILD_VALUES,
        "Extreme values inflate the standard deviation, and with it the width of a step, so that "
        f"the soft ICC moves by more than {_TOLERATED}. Check them, or pass ",
        Option("scale", "robust"),
        ".",
        outcomes=[names[index] for index in np.flatnonzero(misled).tolist() if n_outcomes > 1],
    )


def _crowded(backend: Backend, sample: Sample) -> Array:
    weights = backend.full(sample.outcomes.shape[-1:], 1.0)
    for factor in sample.present, sample.frequency, sample.weight, sample.sampling_weight:
        weights = weights if factor is None else weights * backend.as_real(factor)
    return is_crowded(backend, backend.stop_gradient(sample.outcomes), weights)
