"""Tiered compilation: on a CPU, an eager step is optimised only once its work repays that.

Without LLVM's optimiser a step compiles about five times faster, and runs two to five times more
slowly. Work is counted in bytes of scratch and never timed, so a script repeats its last digits.
"""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from rankicc_xp._backends.jax.releases import get_opaque_trace_state

_UNOPTIMISED = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
# A step is optimised if one call needs OPTIMISE_FROM bytes, or its calls OPTIMISE_AFTER in all.
OPTIMISE_FROM, OPTIMISE_AFTER = 2**26, 2**29


@dataclass
class _Tally:
    work: int = 0


def is_staging() -> bool:
    """Say whether a `jit` is being traced, which records even the steps on known values."""
    if get_opaque_trace_state(None) == _outside_all_traces():
        return False
    return isinstance(jax.device_put(np.int32(0)), jax.core.Tracer)


def repays_optimising(step: Hashable, work: int) -> bool:
    """Count a call of `step`, which names one program."""
    tally = _tally(step)
    tally.work += work
    return work >= OPTIMISE_FROM or tally.work >= OPTIMISE_AFTER


@functools.cache
def unoptimised(function: Callable[..., Any], static_argnums: tuple[int, ...]) -> Any:
    """Do `jax.jit` with options for this function alone. It cannot be called while staging."""
    return jax.jit(function, static_argnums=static_argnums, compiler_options=_known_options())


@functools.cache
def _outside_all_traces() -> Any:
    with jax.core.eval_context():
        return get_opaque_trace_state(None)


@functools.lru_cache(maxsize=4096)
def _tally(step: Hashable) -> _Tally:
    return _Tally()


@functools.cache
def _known_options() -> dict[str, Any]:
    """Leave out any option that this release of XLA lacks."""
    lowered = jax.jit(lambda: None).lower()

    def known(options: dict[str, Any]) -> bool:
        try:
            lowered.compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if known(_UNOPTIMISED):
        return _UNOPTIMISED
    return {name: value for name, value in _UNOPTIMISED.items() if known({name: value})}
