"""Checks of the options that are not data."""

import math
import numbers
from typing import Any

import array_api_compat as compat
import numpy as np

from rankicc_xp._backends import Backend, backend_of
from rankicc_xp._backends.base.nvidia import CudaBackend
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.memory import too_large
from rankicc_xp._execution.schedule import SMALL_BYTES, Schedule
from rankicc_xp._inference.statistic import Interval
from rankicc_xp._inputs.arguments import Computing
from rankicc_xp._inputs.function import INTERVALS, ITERATIVE_WEIGHTS, Function
from rankicc_xp._messages import Given, Option, Wording, named, refusal
from rankicc_xp._typing import Array


def scalar(argument: str, value: Any) -> Any:
    """Make a Python number of any library's 0-d array, such as a result's. Keep all else."""
    if not compat.is_array_api_obj(value) or value.ndim or isinstance(value, np.str_):
        return value
    if (holder := backend_of(value)).is_traced(value):
        raise TypeError(
            named(argument) + " must be a plain number, and is traced. Close over it, or make it "
            "a static argument."
        )
    return holder.to_host(value).item()


def check_choice(argument: str, value: Any, valid: tuple[str | None, ...]) -> None:
    if not (value is None or isinstance(value, str)) or value not in valid:
        choices = ", ".join(map(repr, valid))
        raise refusal(Given(argument, value), f" is not known. Choose from {choices}.")


def check_count(argument: str, value: Any) -> int:
    value = scalar(argument, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(named(argument) + f" must be a whole number, such as 100; got {value!r}.")
    if value < 1:
        raise ValueError(named(argument) + f" must be at least 1; got {value}.")
    return int(value)


def check_flag(argument: str, value: Any) -> None:
    if not isinstance(scalar(argument, value), bool):
        raise TypeError(named(argument) + f" must be True or False; got {value!r}.")


def check_progress(progress: Any, *, resamples: bool) -> None:
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or None (automatic); got {progress!r}.")
    if progress and not resamples:
        raise ValueError("progress=True shows the progress of resampling, so it needs method=.")


def check_fits(backend: Backend, request: str, needed: int) -> None:
    """Refuse `request` at once if it needs more bytes than the device has free."""
    asks = needed > SMALL_BYTES or isinstance(backend, CudaBackend)  # Its pool may have any limit.
    if asks and needed > (free := backend.free_memory()):
        remedy = "Ask for less, or split the work over several calls."
        raise too_large(request, needed, free, remedy)


def read_interval(ci: Any, confidence_level: Any, kinds: tuple[str, ...] = INTERVALS) -> Interval:
    if isinstance(ci, str) and ci == "auto" and ci not in kinds:
        remedy = Wording('Call rank_icc(..., ci="auto").', "Leave out --bootstrap.")
        problem = Given("ci", ci, text='ci="auto"')
        raise refusal(problem, " does not use the bootstrap. ", remedy)
    check_choice("ci", ci, (*kinds, None))
    level = read_real("confidence_level", confidence_level)
    if not 0 < level < 1:
        hint = f" For {level:g}%, pass {level / 100:g}." if 1 < level < 100 else ""
        raise ValueError(
            named("confidence_level") + f" must lie between 0 and 1; got {level:g}.{hint}"
        )
    return Interval(ci, level)


def read_overall_interval(ci: Any, confidence_level: Any) -> Interval:
    """``"auto"`` is taken too, and means the jackknife."""
    if isinstance(ci, str) and ci in ("wald", "fisher"):
        reason = " would miss an overall ICC, since it ignores the bias that the outcomes share."
        raise refusal(Given("ci", ci), reason, " Pass ", Option("ci", "jackknife"), ".")
    interval = read_interval(ci, confidence_level, ("jackknife", "auto"))
    return interval._replace(kind=interval.kind and "jackknife")


def read_threshold(threshold: Any) -> float:
    if not 0 <= (value := read_real("threshold", threshold)) < 1:
        raise ValueError(
            named("threshold") + f" must be at least 0 and below 1, such as 0.75; got {value:g}."
        )
    return value


def read_weighting(
    function: Function, weights: str | None, n_groupings: int, tol: Any, max_iter: Any
) -> Weighting:
    """Read a weighting's name. An array of weights is part of the sample, not of this."""
    if not 0 < (tol := read_real("tol", tol)) < math.inf:
        raise ValueError(named("tol") + f" must be a positive number, such as 1e-5; got {tol!r}.")
    weighting = Weighting(tol=tol, max_iter=check_count("max_iter", max_iter))
    if weights is None:
        return weighting
    if weights in ITERATIVE_WEIGHTS and n_groupings == 1:
        return weighting._replace(iterative=weights)
    fixed = {"obs": 0, "clusters": n_groupings}
    fixed |= {f"level{depth + 1}": depth for depth in range(n_groupings + 1)}
    if weights in ITERATIVE_WEIGHTS:
        raise ValueError(
            Given("weights", weights)
            + f" is defined for one grouping, and there are {n_groupings}. "
            f"Choose from {', '.join(map(repr, fixed))}."
        )
    iterative = [name for name in function.weights if name not in fixed and n_groupings == 1]
    check_choice("weights", weights, (*fixed, *iterative))
    return weighting._replace(equalised=fixed[weights])


def read_smoothing(backend: Backend, smoothing: Any, weighting: Weighting) -> Array:
    """Read the options of soft ranks. A traced `smoothing` that is not positive gives NaN."""
    if weighting.iterative is not None:
        raise ValueError(
            Given("weights", weighting.iterative)
            + " is found by iteration, which has no gradient. "
            "Pass 'obs', 'clusters' or an array."
        )
    if backend.is_traced(smoothing) and smoothing.ndim == 0:
        return backend.xp.where(smoothing > 0, backend.as_real(smoothing), backend.xp.nan)
    value = read_real("smoothing", smoothing)
    if not 0 < value < math.inf:
        raise ValueError(
            f"smoothing must be a positive number, such as 0.1; got {value:g}. Without any, "
            "use rank_icc."
        )
    # Beyond this, soft ranks are the values themselves to the last bit.
    return backend.from_host(np.array(min(value, 1e15)))


def read_schedule(computing: Computing) -> Schedule:
    batch, executor = computing.batch, computing.executor
    workers = scalar("workers", computing.workers)
    batch = None if batch is None else check_count("batch", batch)
    every_core = workers is None or (isinstance(workers, numbers.Integral) and workers == -1)
    workers = None if every_core else check_count("workers", workers)
    if executor is None:
        return Schedule(batch, workers, None, computing.progress)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask Client; got {executor!r}."
        )
    if getattr(executor, "asynchronous", False):
        raise TypeError("executor is an asynchronous Dask Client. Pass one that is synchronous.")
    return Schedule(batch, workers, executor, computing.progress)


def read_seed(backend: Backend, rng: Any) -> Any:
    try:
        return backend.seed(rng)
    except (TypeError, ValueError) as error:
        raise (TypeError if isinstance(error, TypeError) else ValueError)(
            "rng must be None, a non-negative integer, a numpy.random.Generator, one key on JAX, "
            f"or a torch.Generator on PyTorch; got {rng!r}."
        ) from error


def read_real(argument: str, value: Any) -> float:
    value = scalar(argument, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(named(argument) + f" must be a plain number; got {value!r}.")
    return float(value)
