"""`soft_rank_icc`."""

from typing import Any

from rankicc_xp._backends import outside_torch_compile
from rankicc_xp._core.scoring import Smoothed
from rankicc_xp._icc import estimate_icc
from rankicc_xp._inference.statistic import Interval
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.function import FIXED_WEIGHTS, Function
from rankicc_xp._inputs.options import read_smoothing
from rankicc_xp._inputs.request import read_request
from rankicc_xp._results.diagnostics import SINGLE_MEMBERS
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, collected, reissue, warn


@outside_torch_compile
def soft_rank_icc(
    x: Any,
    *clusters: Any,
    smoothing: Any = 0.1,
    data: Any = None,
    weights: Any = "obs",
    frequency: Any = None,
    sampling_weights: Any = None,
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
        The width of a comparison, in standard deviations of `x`. As it falls, the result tends to
        `rank_icc`, and the gradient grows noisy. As it grows, the result tends to `fisher_icc`.
        Under ``jit`` or ``vmap`` it may be a traced scalar.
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
    given = Arguments(
        x=x,
        clusters=clusters,
        data=data,
        weights=weights,
        frequency=frequency,
        sampling_weights=sampling_weights,
        nan_policy=nan_policy,
        axis=axis,
    )
    computing = Computing(backend=backend, device=device)
    request = read_request(given, computing, Interval(), function=SOFT_RANK_ICC)
    scoring = Smoothed(read_smoothing(request.backend, smoothing, request.weighting))
    with collected() as found:
        result = estimate_icc(request, scoring)
    for warning in found:
        if warning.kind is Kind.SINGLE_MEMBERS:
            # Python shows one text once for each calling line, and minibatches differ in counts.
            warn(warning.kind, f"{SINGLE_MEMBERS} Such units are left out; rank_icc counts them.")
        else:
            reissue(warning)
    return result.estimate


SOFT_RANK_ICC = Function.of(
    soft_rank_icc, ci=(), weights=FIXED_WEIGHTS, ranked=False, differentiable=True
)
