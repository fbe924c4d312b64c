"""Checks what a call asks to resample: how often, by which scheme, or with which multiplicities."""

import math
from typing import Any

import array_api_compat as compat
import numpy as np

from rankicc_xp._backends import Backend, backend_of
from rankicc_xp._core.draws import Given
from rankicc_xp._inference.resampling import copies_kept
from rankicc_xp._inputs.columns import Columns
from rankicc_xp._inputs.options import check_choice, check_count, check_fits
from rankicc_xp._inputs.placement import move_amounts
from rankicc_xp._typing import Array


def check_scheme(scheme: Any, n_groupings: int, ci: Any, multiplicities: Any) -> None:
    check_choice("scheme", scheme, ("cluster", "two-stage"))
    conflicts = {
        "several groupings": n_groupings > 1,
        "ci='bca'": ci == "bca",
        "multiplicities=": multiplicities is not None,
    }
    for conflict, present in conflicts.items():
        if present and scheme == "two-stage":
            raise ValueError(f"scheme='two-stage' is not defined with {conflict}. Use 'cluster'.")


def read_count(backend: Backend, columns: Columns, n_resamples: Any, *, kept: bool = True) -> int:
    """Refuse, before any work is done, a number of replicates that could not be kept.

    Unless all are `kept`, they take the room of a few outcomes'.
    """
    count, shape = check_count("n_resamples", n_resamples), columns.outcome.values.shape
    results = count * len(columns.labels) * (math.prod(shape) // shape[columns.axis] if kept else 4)
    each = copies_kept(backend) * backend.xp.finfo(backend.real).bits // 8
    check_fits(backend, f"n_resamples={count:,}", results * each)
    return count


def read_multiplicities(backend: Backend, given: Any, n_outermost: int) -> Given:
    if np.ma.is_masked(given):
        raise ValueError("multiplicities has masked entries. Give every cluster a number.")
    if compat.is_numpy_array(given) or not compat.is_array_api_obj(given):
        try:
            given = np.asarray(given)
        except ValueError as error:
            raise ValueError(
                "multiplicities has rows of different lengths. Give every cluster a number."
            ) from error
    if not backend_of(given).xp.isdtype(given.dtype, ("bool", "integral", "real floating")):
        raise TypeError(f"multiplicities must hold real numbers; got dtype {given.dtype}.")
    if given.ndim != 2 or given.shape[0] < 1 or given.shape[1] != n_outermost:
        raise ValueError(
            f"multiplicities must have shape (replicates, {n_outermost}), with a column for each "
            f"outermost cluster in sorted order of label; got {tuple(given.shape)}."
        )
    given = move_amounts(backend, given)
    if backend.is_traced(sound := backend.run(_is_sound, given)):
        return Given(backend.run(_spoil_unsound, given))
    if not backend.to_host(sound):
        raise ValueError("multiplicities has negative, NaN or infinite entries. Pass counts.")
    return Given(given)


def _is_sound(backend: Backend, given: Array) -> Array:
    xp = backend.xp
    if given.dtype == xp.bool:
        return backend.full((), True, xp.bool)
    # A NaN fails both tests, and neither makes an array as large as the caller's.
    return (backend.as_real(xp.min(given)) >= 0) & (backend.as_real(xp.max(given)) < xp.inf)


def _spoil_unsound(backend: Backend, given: Array) -> Array:
    """Nothing can be raised under a trace, so empty those replicates, which makes them NaN."""
    xp = backend.xp
    sound = xp.all(xp.isfinite(given) & (given >= 0), axis=-1, keepdims=True)
    return xp.where(sound, given, xp.zeros_like(given))
